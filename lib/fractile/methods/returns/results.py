"""Within and between decompositions, and what the user is told about the rules that applied."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fractile.errors import coarse_count
from fractile.methods.returns.pricing import Market, Pricing
from fractile.methods.returns.settings import ReturnSettings
from fractile.numerics.stats.moments import ALL
from fractile.numerics.stats.quantiles import ratio


def with_within_share(pooled: pd.DataFrame) -> pd.DataFrame:
    """Var(x) = E[Var(x | bracket)] + Var(E[x | bracket]): the first term's share (VI.C.2)."""
    whole = pooled["bracket"] == ALL
    squares = pooled["households"] * pooled["std"] ** 2
    within = squares.mask(whole, 0).groupby(pooled["measure"]).transform("sum")
    return pooled.assign(within_share=ratio(within, squares.where(whole)))


def tax_slopes(pooled: pd.DataFrame) -> pd.DataFrame:
    """Table 26's slopes, and footnote 18: β = s·β_within + (1 − s)·β_between.

    ``pooled`` has the moments of a return, a tax rate and their sum, which give the covariance.
    """
    cells = pooled.pivot(
        index=["measure", "bracket"], columns="variable", values=["std", "households", "records"]
    )
    weight, variance = cells["households", "sum"], cells["std"] ** 2
    squares = weight * variance["return"]
    products = weight * (variance["sum"] - variance["return"] - variance["tax"]) / 2
    whole = pd.Series(cells.index.get_level_values("bracket") == ALL, cells.index)
    within_squares, within_products = (
        sums.mask(whole, 0).groupby("measure").transform("sum").where(whole)
        for sums in (squares, products)
    )
    between_squares = (squares - within_squares).where(lambda left: left > 1e-12 * squares)
    slopes = {
        "slope": ratio(products, squares),
        "slope_within": ratio(within_products, within_squares),
        "slope_between": (products - within_products) / between_squares,
        "within_share": ratio(within_squares, squares),
        "households": weight,
        "records": cells["records", "sum"],
    }
    return pd.DataFrame(slopes).reset_index()


def rule_notes(counts: Mapping[str, int], settings: ReturnSettings) -> Iterator[str]:
    """How many rows of the years just computed each rule touched."""
    rules = {
        "no_assets": "have no assets, and so no return",
        "no_net_wealth": "have assets but no positive net wealth, and so no net return",
        "leveraged": f"have no net return as leverage exceeds {settings.maximum_leverage:g} "
        "(maximum_leverage)",
        "assumed_spread": f"are taken to pay a spread of {settings.debt_spread:.1%} on their debt "
        "(debt_spread), as interest_paid or the risk-free rate is not known",
        "capped_rate": f"have their interest rate capped at {settings.maximum_debt_rate:.0%} "
        "(maximum_debt_rate)",
        "capped_tax": f"have their tax rate capped at {settings.maximum_tax_rate:.0%} "
        "(maximum_tax_rate)",
        "no_bank_spread": "have no return, as include_bank_spread is set but interest_received or "
        "the risk-free rate is not known",
    }
    for name, rule in rules.items():
        if counts.get(name):
            some = coarse_count(counts[name], counts["rows"])
            yield f"{some.capitalize()} household rows {rule}."


def market_notes(market: Market, pricing: Mapping[int, Pricing]) -> Iterator[str]:
    if assumed := market.assumed_premia:
        premia = " and ".join(f"{premium:.1%} on {name}" for name, premium in assumed.items())
        yield f"The table factors cannot give these premia, so they are the defaults: {premia}."
    unknown = [year for year, each in pricing.items() if np.isnan(each.next_year.risk_free_return)]
    if unknown:
        yield (
            f"Wealth of {', '.join(map(str, unknown))} has no realised return: "
            "the market data do not cover all of the following year."
        )
    if market.unobserved and len(unknown) < len(pricing):
        yield (
            f"The table factors lacks {', '.join(market.unobserved)}. Where a household's own "
            "return is not known, realised returns take it to have earned its premium."
        )
