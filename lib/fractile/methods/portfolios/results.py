"""From what the tasks found to the job's small tables and notes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fractile.errors import coarse, coarse_count
from fractile.methods.portfolios.assets import Securities, basis_of
from fractile.methods.portfolios.factors import months_of
from fractile.methods.portfolios.tasks import PortfolioContext, PortfolioSums
from fractile.numerics.stats.brackets import bracket_names
from fractile.numerics.stats.moments import moments_table
from fractile.numerics.stats.quantiles import ratio
from fractile.schemas.portfolios import bracket_portfolios, held_assets, monthly_alphas
from fractile.tables import Table


def yearly_tables(
    year: int, found: PortfolioSums, context: PortfolioContext
) -> dict[Table, pd.DataFrame]:
    brackets = bracket_names(context.cutoffs[year].cuts)
    alphas = moments_table(found.alphas, ["portfolio", "month"], brackets)
    alphas = alphas.assign(
        month=months_of(year + 1)[alphas["month"].to_numpy(int) - 1], alpha=12 * alphas["mean"]
    )
    tables = {
        bracket_portfolios: moments_table(found.measures, ["portfolio", "measure"], brackets),
        monthly_alphas: alphas,
        held_assets: _held_assets(year, found, context),
    }
    return {table: rows.assign(year=year)[table.names] for table, rows in tables.items()}


def _held_assets(year: int, found: PortfolioSums, context: PortfolioContext) -> pd.DataFrame:
    model, outcomes = context.model, context.years_ahead[year].outcomes
    listed, unlisted = np.flatnonzero(found.listed[:, 0]), found.unlisted
    rows = np.append(listed, np.full(len(unlisted), -1))
    positions, value = np.vstack([found.listed[listed], unlisted]).T
    held = {
        "asset_id": model.ids.take(listed).to_pylist() + list(unlisted.index),
        "positions": positions,
        "value": value,
        "basis": basis_of(model.estimated[rows]),
        "missing_months": np.nan if outcomes is None else outcomes.missing_months[rows],
    }
    return pd.DataFrame(held)


def warnings(year: int, found: PortfolioSums, context: PortfolioContext) -> Iterator[str]:
    if found.stray_portfolios:
        yield (
            f"{year}: {found.stray_portfolios:,} ids in holdings are not in households. Their "
            "portfolios are measured, but have no weight and count in no bracket."
        )
    hedged = (
        "have short positions that leave no positive value, or less than "
        f"1/{context.maximum_leverage:g} of long plus short (maximum_leverage in [portfolios]). "
        "Their returns and risk per unit of value are empty, and in no bracket's mean."
    )
    if found.hedged_portfolios:
        yield (
            f"{year}: {coarse_count(found.hedged_portfolios)} portfolios {hedged} "
            "Table hedged_portfolios has them per unit of long plus short."
        )
    if found.hedged_subportfolios:
        count = coarse_count(found.hedged_subportfolios)
        yield f"{year}: {count} stock or fund portfolios {hedged}"


def coverage_notes(held: pd.DataFrame, securities: Securities) -> Iterator[str]:
    """How much of the holdings' value rests on something other than its own returns."""
    borrowed = held[held["basis"] == "class"]
    if len(borrowed):
        some = coarse_count(borrowed["asset_id"].nunique(), held["asset_id"].nunique())
        share = borrowed["value"].sum() / held["value"].sum()
        yield (
            f"{some.capitalize()} held securities have too short a history and take their class's "
            f"loadings. They are {coarse(share, percent=True)} of the value of all holdings."
        )
    covered = held[held["missing_months"].notna()]
    if missing := (covered["value"] * covered["missing_months"]).sum():
        share = missing / 12 / covered["value"].sum()
        yield (
            f"By value, {coarse(share, percent=True)} of the holdings' monthly returns are not in "
            "asset_returns. They are taken to be what the factors imply."
        )
    if years := sorted(set(held["year"]) - set(covered["year"])):
        yield (
            f"Holdings of {', '.join(map(str, years))} have no realised return: "
            "asset_returns and factors do not cover all of the following year."
        )
    if unmatched := securities.unmatched_returns:
        yield f"{unmatched:,} returns fall in months without factors and are in no regression."


def clustered_alphas(monthly: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Table 16: the regression of monthly alphas on bracket dummies, clustered by month.

    A cluster's score depends only on each bracket's weight and mean in that month.
    """
    from scipy.special import stdtr

    tables = []
    for portfolio, rows in monthly.groupby("portfolio"):
        cells = rows.pivot(index="month", columns="bracket", values=["alpha", "households"])
        share = (cells["households"] / cells["households"].sum()).fillna(0)
        alpha = (share * cells["alpha"]).sum()
        scores = (share * (cells["alpha"] - alpha)).fillna(0)
        correction = len(scores) / (len(scores) - 1)
        gaps = scores.sub(scores.get(reference, np.nan), axis=0)
        gap_stderr = np.sqrt(correction * (gaps**2).sum(skipna=False))
        t = ratio((alpha - alpha.get(reference, np.nan)).abs(), gap_stderr)
        table = {
            "portfolio": portfolio,
            "alpha": alpha,
            "stderr": np.sqrt(correction * (scores**2).sum()),
            "p_value_vs_median": 2 * stdtr(len(scores) - 1, -t),
            "months": cells["alpha"].count(),
            "records": rows.groupby("bracket")["records"].max(),
        }
        tables.append(pd.DataFrame(table).rename_axis("bracket").reset_index())
    return pd.concat(tables)
