"""Households' securities, and the market data that describes them."""

from fractile.schemas.common import HOUSEHOLD_ID, MONTH, YEAR
from fractile.tables import Column, Table

ASSET_ID = Column("asset_id", "text", "The security, by ISIN or any other code")
FACTOR = Column("factor", "text", "Name of the factor; the risk-free rate is rf")

holdings = Table(
    name="holdings",
    row="One household's position in one security at the end of a year",
    key=("year", "household_id", "asset_id"),
    slice_by="year",
    bucket_by="household_id",
    loaded=True,
    columns=(
        YEAR,
        HOUSEHOLD_ID,
        ASSET_ID,
        Column("value", "number", "Market value", "currency", empty="zero"),
        Column(
            "voting_share",
            "number",
            "The position's part of the company's votes",
            "fraction",
            optional=True,
            minimum=0,
            maximum=1,
        ),
    ),
)

asset_returns = Table(
    name="asset_returns",
    row="One security's return in one month",
    key=("month", "asset_id"),
    loaded=True,
    disclosure="public",
    columns=(
        MONTH,
        ASSET_ID,
        Column("total_return", "number", "Return with dividends", "fraction", minimum=-1),
    ),
)

asset_classes = Table(
    name="asset_classes",
    row="One security",
    key=("asset_id",),
    loaded=True,
    disclosure="public",
    columns=(
        ASSET_ID,
        Column("asset_class", "text", "Kind of security", choices=("stock", "fund", "bond")),
        Column(
            "currency",
            "text",
            "Currency of its returns in asset_returns; empty for the home currency",
            optional=True,
        ),
        Column(
            "fee",
            "number",
            "Yearly fee, which its returns are already net of",
            "fraction a year",
            optional=True,
            minimum=0,
        ),
    ),
)

factors = Table(
    name="factors",
    row="One factor's return in one month",
    key=("month", "factor"),
    loaded=True,
    disclosure="public",
    columns=(MONTH, FACTOR, Column("value", "number", "Return over the month", "fraction")),
)
