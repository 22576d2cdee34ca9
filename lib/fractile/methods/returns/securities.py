"""Risky financial wealth: the securities that are known, and the class's risk for the rest."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fractile.methods.balance_sheets import BalanceSheet
from fractile.methods.returns.exposures import Exposure, class_exposure, loadings_of
from fractile.methods.returns.pricing import Pricing
from fractile.methods.returns.settings import ReturnSettings
from fractile.numerics.alignment import align, gather, numbers

PORTFOLIO_COLUMNS = [
    "value",
    "imputed_share",
    "volatility",
    "idiosyncratic_volatility",
    "unobserved_volatility",
    "excess_return",
    "alpha",
]
_RISKY = "risky_financial"
_ROUNDING = 1e-9
_NOTICED = 0.05
"""Holdings that differ from the delivered amount by more than this part of it are counted."""


@dataclass(frozen=True)
class RiskyWealth:
    exposure: Exposure
    deviation: np.ndarray
    """The standard deviation of the gain."""
    partly_covered: np.ndarray
    overcovered: np.ndarray


def risky_wealth(
    sheet: BalanceSheet,
    portfolios: pa.Table,
    hedged: pa.Table,
    pricing: Pricing,
    settings: ReturnSettings,
) -> RiskyWealth:
    """Holdings describe no more than their own value. If they exceed the delivered amount, they
    are scaled down to it; a hedged portfolio, whose net value is next to nothing, never is."""
    amount = sheet.asset(_RISKY)
    own = Exposure.none(len(pricing.factors), len(amount))
    value, covered, variance = np.zeros((3, len(amount)))
    for table, unit in ((portfolios, "value"), (hedged, "gross_value")):
        if not len(table):
            continue
        at = align(sheet.rows, table)
        rows = np.flatnonzero(~np.isnan(gather(numbers(table, "volatility"), at)))
        found = {name: numbers(table, name)[at[rows]] for name in {*PORTFOLIO_COLUMNS, unit}}
        value[rows] = found["value"]
        covered[rows] = amount[rows].clip(0, value[rows]) if unit == "value" else value[rows]
        size = covered[rows] if unit == "value" else found[unit]

        own.loadings[:, rows] = size * np.nan_to_num(loadings_of(table, pricing))[:, at[rows]]
        own.idiosyncratic_variance[rows] = (size * found["idiosyncratic_volatility"]) ** 2
        own.unobserved_variance[rows] = (size * np.nan_to_num(found["unobserved_volatility"])) ** 2
        own.excess_gain[rows] = size * found["excess_return"]
        own.abnormal_gain[rows] = size * found["alpha"]
        own.imputed[rows] = size * found["imputed_share"]
        own.observed[rows] = own.size[rows] = size
        variance[rows] = (size * found["volatility"]) ** 2

    rest = amount - covered
    rest[np.abs(rest) <= _ROUNDING * own.size] = 0
    exposure = class_exposure(_RISKY, sheet, pricing, settings, rest)
    variance += exposure.idiosyncratic_variance + _added_by(exposure, own, pricing)
    exposure += own
    gap = (amount - value) * (value != 0)
    noticed = _NOTICED * np.maximum(np.abs(amount), own.size)
    return RiskyWealth(exposure, np.sqrt(variance.clip(0)), gap > noticed, gap < -noticed)


def _added_by(rest: Exposure, own: Exposure, pricing: Pricing) -> np.ndarray:
    """The factors' variance that the rest adds to the securities': β′Σβ, and twice β′Σβ_own."""
    used, rows = rest.loadings.any(axis=1), np.flatnonzero(rest.loadings.any(axis=0))
    others = used | own.loadings[:, rows].any(axis=1)
    loadings, beside = rest.loadings[:, rows], own.loadings[:, rows]
    added = np.zeros(len(rest.size))
    with_factors = pricing.covariance[np.ix_(others, used)] @ loadings[used]
    added[rows] = np.einsum("kh,kh->h", with_factors, (loadings + 2 * beside)[others])
    return added
