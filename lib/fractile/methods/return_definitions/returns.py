"""Each household's excess return under every definition that its data allow (section X.B)."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.methods.balance_sheets import require_numbers
from fractile.methods.persistence.cautions import unobserved_variance
from fractile.methods.return_definitions.settings import DefinitionSettings
from fractile.numerics.alignment import align, gather, numbers
from fractile.numerics.stats.quantiles import ratio

FLOWS = ("capital_income", "realised_gains", "unrealised_gains")
"""Columns of ``households``. Each adds to those before it, for the definitions below."""
FROM_FLOWS = ("yield", "realised", "reported_total")

BANK_YIELD = "yield/cash"

RETURN_COLUMNS = (
    "weight",
    "bracket",
    "gross_wealth",
    "net_wealth",
    "gross_excess_return",
    "net_excess_return",
    "leverage",
    "risk_free_rate",
    "banking_services",
    "bank_spread",
    "private_equity_share",
    "private_equity_excess_return",
    "unobserved_volatility",
)
REPORTED = (*FLOWS, "interest_paid")
HOUSEHOLD_COLUMNS = (*REPORTED, "cash")
VALUATION_COLUMNS = ("private_equity_return", "return_on_equity")


class DefinedReturns(NamedTuple):
    """One definition on one kind of wealth, for each row of ``household_returns``."""

    values: np.ndarray
    """NaN if unknown."""
    concerned: np.ndarray
    """The rows whose values must be known, or else the rest are a selected sample."""
    unobserved: np.ndarray | None = None
    """The variance that a value leaves out."""


def is_priced(measure: str) -> bool:
    """Whether it is the baseline return on all wealth, or a variant, and so rests on factors."""
    definition, wealth = measure.split("/")
    return definition not in FROM_FLOWS and wealth in ("gross", "net")


def excess_returns(
    returns: pa.Table,
    households: pa.Table,
    valuations: pa.Table,
    settings: DefinitionSettings,
    reported: Mapping[str, Collection[int]],
) -> Iterator[tuple[str, DefinedReturns]]:
    """By ``definition/wealth``. ``reported`` has, for each column of ``REPORTED``, the years whose
    households are followed into a next year that has the column."""
    require_numbers(households, FLOWS)
    a_year_on = returns.set_column(
        returns.schema.get_field_index("year"), "year", pc.add(returns["year"], 1)
    )
    closing, later = align(a_year_on, returns), align(a_year_on, households)
    years, risk_free = np.asarray(returns["year"]), numbers(returns, "risk_free_rate")
    known = {name: np.isin(years, list(reported[name])) for name in REPORTED}
    *amounts, interest = (
        np.where(known[name], gather(np.nan_to_num(numbers(households, name)), later), np.nan)
        for name in REPORTED
    )
    gross = numbers(returns, "gross_wealth")
    indebted = gross > numbers(returns, "net_wealth")
    interest = np.where(indebted | known["interest_paid"], interest, 0)

    valued = align(returns, valuations)
    market, books = (gather(numbers(valuations, name), valued) for name in VALUATION_COLUMNS)
    stakes = gross * numbers(returns, "private_equity_share")
    owner, bank = stakes > 0, -gross * numbers(returns, "banking_services")
    saver = gather(numbers(households, "cash"), align(returns, households)) > 0
    accounting = np.where(owner, stakes * (books - market), 0)
    # What each definition adds to the baseline's gain, in currency, and for whom.
    changes = {
        "baseline": (0.0, True),
        "no_banking_services": (bank, saver),
        "accounting": (accounting, owner),
        "accounting_no_banking_services": (accounting + bank, owner),
    }

    leveraged = ~np.isnan(numbers(returns, "leverage"))
    for wealth, cost, defined in (("gross", 0.0, True), ("net", interest, leveraged)):
        opening = numbers(returns, f"{wealth}_wealth")
        eligible = defined & (opening > 0) & (opening >= settings.minimum_wealth)
        base = opening = np.where(eligible, opening, np.nan)
        baseline = numbers(returns, f"{wealth}_excess_return")
        lacking = unobserved_variance(returns, wealth)
        for name, (change, concerned) in changes.items():
            values = baseline + change / opening
            yield f"{name}/{wealth}", DefinedReturns(values, eligible & concerned, lacking)
        if settings.income_over == "average_wealth":
            base = (opening + gather(numbers(returns, f"{wealth}_wealth"), closing)) / 2
        # Without the interest, only those who have no debt would be left.
        concerned = eligible & (known["interest_paid"] | indebted | (wealth == "gross"))
        for name, income in zip(FROM_FLOWS, np.cumsum(amounts, axis=0), strict=True):
            values = ratio(income - cost, base) - risk_free
            yield f"{name}/{wealth}", DefinedReturns(values, concerned)

    components = {
        BANK_YIELD: (numbers(returns, "bank_spread"), saver),
        "baseline/private_equity": (numbers(returns, "private_equity_excess_return"), owner),
        "accounting/private_equity": (books - risk_free, owner),
    }
    for name, (values, holder) in components.items():
        holder = holder & (gross >= settings.minimum_wealth)
        yield name, DefinedReturns(np.where(holder, values, np.nan), holder)
