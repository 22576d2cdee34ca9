"""The ``[persistence]`` section of the project file."""

from pydantic import field_validator

from fractile.errors import suggestion
from fractile.project.survey import WithSurvey
from fractile.schemas.returns import RETURN_MEASURES, household_returns


class PersistenceSettings(WithSurvey):
    """What to decompose, beside every measure in the table panel."""

    measures: tuple[str, ...] = RETURN_MEASURES
    """Numeric columns of household_returns."""

    @field_validator("measures")
    @classmethod
    def _are_columns(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        valid = [column.name for column in household_returns.columns if column.kind == "number"]
        for name in names:
            if name not in valid:
                raise ValueError(f"household_returns has no '{name}'. {suggestion(name, valid)}")
        return tuple(dict.fromkeys(names))
