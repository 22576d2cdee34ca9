"""The ``[tail]`` section of the project file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fractile.project.settings import Assumed
from fractile.project.survey import WithSurvey


class TailSettings(WithSurvey):
    """Adds the rich that a survey misses to `rank`, tabulations and `accounts`, as synthetic
    households. An empty section is enough."""

    impose_from: Annotated[float, Assumed(plausible=(98, 99.99))] = Field(99.8, ge=90, lt=100)
    """The percentile of net worth up to which the survey is trusted. Above it, a Pareto law says
    how many households there are."""

    fit_from: float | None = Field(None, ge=50, lt=100)
    """The percentile from which the law is fitted. By default each year's sample decides: it is the
    highest of 99.5, 99, 98 and 95 that leaves enough households below impose_from."""

    scaled: tuple[str, ...] = ()
    """Columns of households that grow with a synthetic household's fortune, as its assets and
    debt do. All others keep the donor's values."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.fit_from and self.fit_from >= self.impose_from:
            raise ValueError("fit_from must be below impose_from, such as 98 and 99.8")
        return self

    @property
    def cuts(self) -> list[float]:
        """Each place where the fit may start, in order, and then where the law is imposed."""
        rest = 100 - self.impose_from
        starts = [self.fit_from] if self.fit_from else [100 - n * rest for n in (25, 10, 5, 2.5)]
        return [round(each / 100, 12) for each in (*starts, self.impose_from) if each >= 50]
