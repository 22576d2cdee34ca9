"""Synthetic inputs of the ``valuation`` job, each with the truth that it hides.

They extend the table ``households`` of a synthetic registry that fits in memory.
"""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Hidden:
    tables: dict[str, pd.DataFrame]
    """What the statistician is given, by table."""
    truth: dict[str, pd.DataFrame]
    """What they are not. ``households`` is by year and id, with the columns to be imputed, and
    ``gains`` has what those assets gain in the next year."""


def national_total(households: pd.DataFrame, amounts: pd.DataFrame, column: str) -> pd.Series:
    """A column of ``amounts`` summed by year, with the households' weights if they have any."""
    if "weight" in households:
        amounts = amounts.merge(households[["year", "household_id", "weight"]])
        amounts[column] *= amounts["weight"]
    return amounts.groupby("year")[column].sum()


def annual_series(**series: pd.Series) -> pd.DataFrame:
    """Rows of the table ``series``, from values by year."""
    rows = pd.concat(series, names=["series_id", "year"]).rename("value").reset_index()
    period = pd.to_datetime(rows.pop("year").astype(str)).dt.date
    return rows.assign(frequency="annual", period=period)
