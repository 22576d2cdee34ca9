"""Mortality, for the present values of pensions, annuities and life insurance."""

from fractile.schemas.common import YEAR
from fractile.tables import Column, Table

life_table = Table(
    name="life_table",
    row="One single year of age in a period life table",
    key=("year", "sex", "age"),
    loaded=True,
    disclosure="public",
    columns=(
        YEAR,
        Column("sex", "text", "Sex; the sexes of a year are blended", optional=True, default="all"),
        Column("age", "integer", "Age", "years", minimum=0, maximum=130),
        Column(
            "death_probability",
            "number",
            "Probability of dying within a year",
            "fraction",
            empty="refuse",
            minimum=0,
            maximum=1,
        ),
    ),
)
