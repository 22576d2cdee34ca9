"""The richest households, which a survey does not sample."""

from fractile.schemas.common import YEAR
from fractile.tables import Column, Table

rich_list = Table(
    name="rich_list",
    row="One household on a published list of the richest, in one year",
    key=(),
    loaded=True,
    disclosure="public",
    columns=(
        YEAR,
        Column("net_worth", "number", "Estimated net worth", "currency", empty="refuse", minimum=0),
    ),
)
