"""Columns that keep one name and one meaning in every table."""

from collections.abc import Iterable
from typing import Any

from fractile.tables import Column

YEAR = Column(
    "year", "integer", "Year; balance sheets are as of its end", minimum=1800, maximum=2200
)
QUARTER = Column("quarter", "quarter", "First day of the quarter")
MONTH = Column("month", "month", "First day of the month")
HOUSEHOLD_ID = Column(
    "household_id", "text", "The household, the same in every table and, without previous_id, year"
)
IMPLICATE = Column(
    "implicate",
    "integer",
    "Copy of a multiply imputed household; 1 where there is only one",
    optional=True,
    default=1,
    minimum=1,
)
BRACKET = Column("bracket", "text", "Bracket of the net worth distribution, such as P90-P95")
RECORDS = Column("records", "number", "Households observed in the cell, unweighted", "count")
HOLDERS = Column(
    "holders",
    "number",
    "Households observed whose amount is not zero, unweighted",
    "count",
    optional=True,
)
TOP_ONE_SHARE = Column(
    "top_one_share",
    "number",
    "The largest household's part of the cell's absolute amounts",
    "fraction",
    optional=True,
)
TOP_TWO_SHARE = Column(
    "top_two_share",
    "number",
    "The two largest households' part of the cell's absolute amounts",
    "fraction",
)
TOP_THREE_SHARE = Column(
    "top_three_share",
    "number",
    "The three largest households' part of the cell's absolute amounts",
    "fraction",
    optional=True,
)
TOP_SHARES = (TOP_ONE_SHARE, TOP_TWO_SHARE, TOP_THREE_SHARE)


def top_shares(shares: Iterable[Any]) -> dict[str, Any]:
    """The columns of ``TOP_SHARES`` by name, from their three values in that order."""
    return {column.name: share for column, share in zip(TOP_SHARES, shares, strict=True)}
