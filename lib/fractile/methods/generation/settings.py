"""The ``[generation]`` and ``[generation_study]`` sections of the project file."""

from typing import Annotated, Literal

from pydantic import Field

from fractile.project.settings import Assumed, Settings
from fractile.project.survey import WithSurvey


class GenerationSettings(WithSurvey):
    """Average returns over a generation."""

    lifespan: Annotated[int, Assumed(plausible=(10, 80))] = Field(36, ge=1)
    """The years over which a generation invests."""
    logarithm: Literal["taylor", "exact"] = "taylor"
    """Whether estimators #1 and #2 take r − r²/2 for the log return, as the paper does, or
    ln(1 + r), which is less biased."""
    premium_years: float | None = Field(None, gt=0)
    """The years behind the factor premia, for estimators #2 and #4. By default, those over which
    each premium was estimated."""


class StudySettings(Settings):
    """The Monte Carlo study of the estimators. The defaults are the paper's."""

    panels: int = Field(10_000, ge=2)
    """How many panels are simulated."""
    dynasties: int = Field(500, ge=10)
    """Dynasties in each panel."""
    years: int = Field(8, ge=2)
    """The length of a panel."""
    long_years: int = Field(11, ge=2)
    """The length of a second panel, on which estimator #6 is also tried."""
    missing: float = Field(0.14, ge=0, le=0.5)
    """The chance that a dynasty is not seen in a year."""
    lifespan: int = Field(36, ge=1)
    """The years over which a generation invests."""
    premium_years: int = Field(33, ge=2)
    """The years from which estimators #2 and #4 estimate the premium."""
    seed: int = Field(0, ge=0)
    """Seed of the random draws."""
