"""The ``[tail]`` section of the project file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fractile.project.settings import Assumed
from fractile.project.survey import WithSurvey


class TailSettings(WithSurvey):
    """Adds the rich that a survey misses to `rank`, tabulations and `accounts`, as synthetic
    households. An empty section is enough."""

    fit_from: Annotated[float, Assumed(plausible=(90, 99.9))] = Field(98, ge=50, lt=100)
    """The percentile of the survey's net worth from which a Pareto law is taken to hold."""

    impose_from: float = Field(99.8, gt=50, lt=100)
    """The percentile up to which the survey is trusted. Above it, the law says how many
    households there are."""

    scaled: tuple[str, ...] = ()
    """Columns of households that grow with a synthetic household's fortune, as its assets and
    debt do. All others keep the donor's values."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.fit_from >= self.impose_from:
            raise ValueError("fit_from must be below impose_from, such as 98 and 99.8")
        return self
