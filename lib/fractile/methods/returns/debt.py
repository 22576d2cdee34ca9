"""What debt costs over the risk-free rate: the household's own rate, or else its kind's."""

import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pyarrow as pa

from fractile.errors import FractileError
from fractile.methods.balance_sheets import BalanceSheet
from fractile.methods.returns.settings import ReturnSettings
from fractile.numerics.alignment import align, gather, numbers
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.timeseries.series import SeriesLibrary

SCF_KINDS = {
    "scf_nh_mort": ("mortgage", "mortgage_rate"),
    "scf_resdbt": ("mortgage", "property_loan_rate"),
    "scf_heloc": ("mortgage", "credit_line_rate"),
    "scf_othloc": ("personal", "credit_line_rate"),
    "scf_ccbal": ("card", "card_rate"),
    "scf_veh_inst": ("vehicle", "vehicle_loan_rate"),
    "scf_edn_inst": ("mortgage", "education_loan_rate"),
    "scf_oth_inst": ("personal", "other_loan_rate"),
    "scf_odebt": ("mortgage", None),
}
"""The columns that add up to the SCF's debt. Each has a section of ``conf/us-rates.toml``, and the
column of ``scf_details`` with the household's own rate. Student loans, and loans against pensions,
insurance and shares, are guaranteed or secured, and have no series of their own."""
OWN_RATES = list(dict.fromkeys(own for _, own in SCF_KINDS.values() if own))


@dataclass(frozen=True)
class DebtRates:
    """One year's rates. NaN is unknown."""

    risk_free: float
    spreads: Mapping[str, float]
    """By column of households that holds a kind of debt."""


@dataclass(frozen=True)
class DebtCost:
    """A household to an element; NaN without debt."""

    spread: np.ndarray
    own: np.ndarray
    """The spread rests on the household's interest or rates, for at least half of its debt."""
    by_kind: np.ndarray
    flat: np.ndarray
    """Some of the debt is of no known kind, and takes ``debt_spread``."""
    partly_flat: np.ndarray
    """The same, and the rest of it is of a known kind."""
    capped: np.ndarray
    overstated: np.ndarray
    """The kinds add up to more than the debt."""
    free: np.ndarray
    """The spread rests on an interest of zero."""
    earning: np.ndarray
    """The spread rests on a negative interest."""
    negative: Mapping[str, np.ndarray]
    """By kind, its amount is negative and is taken as zero."""


@cache
def _us_rates() -> dict[str, dict[int, float]]:
    text = (files("fractile.conf") / "us-rates.toml").read_text(encoding="utf-8")
    return {
        kind: {int(year): rate / 100 for year, rate in rates.items()}
        for kind, rates in tomllib.loads(text).items()
    }


def us_spread(kind: str, year: int) -> float:
    rates = _us_rates()
    nearest = min(rates[kind], key=lambda wave: abs(wave - year))
    return rates[kind][nearest] - rates["risk_free"][nearest]


def debt_rates(
    year: int,
    risk_free: float,
    columns: Collection[str],
    library: SeriesLibrary,
    settings: ReturnSettings,
) -> DebtRates:
    """The rates of a year whose households have ``columns``."""
    spreads = {
        name: us_spread(kind, year) for name, (kind, _) in SCF_KINDS.items() if name in columns
    }
    if spreads and np.isnan(risk_free):
        risk_free = _us_rates()["risk_free"].get(year, np.nan)
    for name, rate in settings.debt_rates.items():
        if name not in columns:
            continue
        if isinstance(rate, str):
            published = library.get(rate, "annual")
            rate = float(published.set_axis(published.index.year).get(year, np.nan)) / 100
        if np.isnan(rate - risk_free):
            lacking = (
                "the risk-free rate is not known. Load rf into factors, or set risk_free_rate"
                if np.isnan(risk_free)
                else f"series '{settings.debt_rates[name]}' does not cover the year. Extend it"
            )
            raise FractileError(f"[returns] debt_rates: {name} has no spread in {year}: {lacking}.")
        spreads[name] = rate - risk_free
    return DebtRates(risk_free, spreads)


def debt_cost(
    sheet: BalanceSheet,
    interest: np.ndarray,
    details: pa.Table,
    rates: DebtRates,
    settings: ReturnSettings,
) -> DebtCost:
    """Interest paid comes first, then the rates of the full SCF file, then those by kind."""
    most, debt = settings.maximum_debt_rate - rates.risk_free, sheet.debt
    known, rated, cost = np.zeros((3, len(debt)))
    capped = np.zeros(len(debt), bool)
    at = align(sheet.rows, details) if len(details) else None
    for name, spread in rates.spreads.items():
        amount = np.nan_to_num(numbers(sheet.rows, name)).clip(0)
        own = np.full(len(debt), np.nan)
        if at is not None and (column := SCF_KINDS.get(name, ("", None))[1]):
            own = gather(numbers(details, column), at) - rates.risk_free
        known += amount
        rated += amount * ~np.isnan(own)
        capped |= (amount > 0) & (own > most)
        cost += amount * np.where(np.isnan(own), spread, np.minimum(own, most))
    rest = np.maximum(debt - known, 0)
    mixed = ratio(cost + rest * settings.debt_spread, known + rest)

    paid = ratio(interest, debt) - rates.risk_free
    unpaid = (debt > 0) & np.isnan(paid)
    own = (debt > 0) & (~unpaid | (rated >= (known + rest) / 2))
    flat, paying = unpaid & (rest > 1e-4 * debt), (debt > 0) & ~unpaid
    return DebtCost(
        spread=np.where(unpaid, mixed, np.minimum(paid, most)),
        own=own,
        by_kind=unpaid & (known > rated),
        flat=flat,
        partly_flat=flat & (known > 0),
        capped=np.where(unpaid, capped, paid > most),
        overstated=unpaid & (known > 1.01 * debt),
        free=paying & (interest == 0),
        earning=paying & (interest < 0),
        negative={name: unpaid & (numbers(sheet.rows, name) < 0) for name in rates.spreads},
    )
