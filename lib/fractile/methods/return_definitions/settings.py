"""The ``[return_definitions]`` section of the project file."""

from typing import Literal

from pydantic import Field, field_validator

from fractile.project.survey import WithSurvey


class DefinitionSettings(WithSurvey):
    """Other definitions of returns, and the CAPM test of each."""

    income_over: Literal["opening_wealth", "average_wealth"] = "opening_wealth"
    """What reported income and gains are divided by. Section X.A takes the average of the wealth
    at the year's start and end."""
    minimum_wealth: float = Field(0.0, ge=0)
    """A household with less gross or net wealth than this has no return on it."""
    winsorise: float = Field(0.0, ge=0, lt=0.5)
    """The fraction of each year's returns, in each tail, that is pulled in. X.A takes 0.01."""
    wealth_groups: list[float] = Field(default_factory=list)
    """Thresholds of net wealth that form the groups, in place of the brackets."""
    market: str = "mkt_rf"
    """The factor of the CAPM."""

    @field_validator("wealth_groups")
    @classmethod
    def _in_order(cls, thresholds: list[float]) -> list[float]:
        return sorted(set(thresholds))
