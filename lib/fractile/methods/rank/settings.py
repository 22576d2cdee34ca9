"""The ``[rank]`` section of the project file."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from fractile.errors import FractileError, suggestion
from fractile.project.survey import WithSurvey
from fractile.schemas.households import households

USUAL_CHARACTERISTICS = ("age", "education", "race")


def _increasing(percentiles: tuple[float, ...]) -> tuple[float, ...]:
    if not percentiles or any(low >= high for low, high in pairwise([0, *percentiles, 100])):
        raise ValueError("give increasing numbers between 0 and 100, such as [50, 90, 99]")
    return percentiles


Percentiles = Annotated[tuple[float, ...], AfterValidator(_increasing)]


def as_cuts(percentiles: Percentiles) -> list[float]:
    """As fractions that equal their decimal spelling, so that SQL can test lower_rank = 0.999."""
    return [round(percentile / 100, 14) for percentile in percentiles]


class RankSettings(WithSurvey):
    """Brackets of net worth, and what is reported about them."""

    percentiles: Percentiles = (
        *(10, 20, 30, 40, 50, 60, 70, 80, 90),
        *(95, 97.5, 99, 99.5, 99.9, 99.99),
    )
    """Where one bracket ends and the next begins, in percent. Other jobs use these brackets too."""

    characteristics: tuple[str, ...] | None = None
    """Columns of households to average by bracket, beside wealth and income. A text column gives
    the fraction with each value. By default age, education and race, where the data have them."""

    follow_households: bool | None = None
    """Whether an id names the same household in every year. By default it does in a registry,
    where a year's rows all weigh the same and have one implicate, and does not in a survey. Years
    that previous_id links are followed unless this is false."""

    mobility: tuple[tuple[int, int], ...] | None = None
    """Pairs of years, such as [[2000, 2007]], for the mobility matrix. By default each year with
    the next, and the first with the last."""

    neighbours: int = Field(10, ge=1, le=1000)
    """Households on each side of a threshold or median that its blurred version averages."""

    @field_validator("mobility")
    @classmethod
    def _earlier_year_first(
        cls, pairs: tuple[tuple[int, int], ...] | None
    ) -> tuple[tuple[int, int], ...] | None:
        if any(first >= last for first, last in pairs or ()):
            raise ValueError("each pair needs the earlier year first, such as [2000, 2007]")
        return pairs

    def described(self, columns: list[str]) -> list[str]:
        """The characteristics to average, given the columns of households that hold values."""
        available = [name for name in columns if name not in households.key]
        if self.characteristics is None:
            return [name for name in USUAL_CHARACTERISTICS if name in available]
        for name in self.characteristics:
            if name not in available:
                raise FractileError(
                    f"characteristics under [rank] names '{name}', for which households has no "
                    f"values. {suggestion(name, available)}"
                )
        return list(self.characteristics)
