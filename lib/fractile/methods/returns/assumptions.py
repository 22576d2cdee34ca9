"""What the job's results rest on, which settings have no effect, and what the data cannot give."""

from collections.abc import Iterable

import numpy as np

from fractile.errors import listed
from fractile.methods.portfolios import premia
from fractile.methods.returns.context import ReturnContext, tax_columns
from fractile.methods.returns.debt import OWN_RATES, SCF_KINDS
from fractile.methods.returns.pricing import Market
from fractile.methods.returns.settings import ClassRisk
from fractile.pipeline.step import Step
from fractile.project.settings import US
from fractile.schemas.households import households
from fractile.schemas.returns import own_returns
from fractile.schemas.survey import scf_details

_LOADING, _VOLATILITY, _SPREAD = (-3.0, 3.0), (0.0, 1.0), (-0.05, 0.3)
_INFLATION = (-0.1, 0.3)
_PUBLISHED_RATE = (0.003, 0.35)
"""A series of fractions, which is read as percent, falls below this."""


def declare(step: Step, market: Market, context: ReturnContext) -> None:
    by_year = {year: market.premia(year) for year in context.pricing}
    step.unused("premia", "nothing loads on that factor")
    premia.declare(step, by_year, market.factors, market.market)
    _declare_classes(step, market, context)
    _declare_debt(step, market, context)
    _tell_of_published_rates(step, context)
    _tell_of_inflation(step, context)
    _declare_idle(step, context)
    _tell_of_realised_returns(step, market, context)
    _tell_of_gaps(step, context)


def _declare_classes(step: Step, market: Market, context: ReturnContext) -> None:
    settings = context.settings
    step.unused("classes", "the measured wealth has no such class")
    equity = {"risky_financial": settings.equity_column, "pension": settings.pension_equity_column}
    for name, (loadings, volatility) in market.risk.items():
        given = next((v for k, v in settings.classes.items() if k == name), ClassRisk())
        looked_through = given.loadings is None and all(
            {settings.equity_column, equity.get(name)} <= columns
            for columns in context.columns.values()
        )
        for factor, loading in {} if looked_through else loadings.items():
            step.assume(
                f"classes.{name}.loadings.{factor}",
                loading,
                "default" if given.loadings is None else "project",
                f"The loading of {name} on {factor}, where a household's own is not known",
                country="Sweden" if name == "pension" else None,
                plausible=_LOADING,
            )
        if loadings or volatility or given.idiosyncratic_volatility is not None:
            step.assume(
                f"classes.{name}.idiosyncratic_volatility",
                volatility,
                "default" if given.idiosyncratic_volatility is None else "project",
                f"The yearly standard deviation of the return on {name} that no factor explains, "
                "where a household's own is not known",
                country="Sweden" if volatility else None,
                plausible=_VOLATILITY,
            )
        if given.loadings == {}:
            step.assume(f"classes.{name}.loadings", "none", "project", f"{name} loads on no factor")


def _declare_debt(step: Step, market: Market, context: ReturnContext) -> None:
    settings, used = context.settings, set[str]()
    for year, rates in context.debt_rates.items():
        if _interest_is_used(context, year):
            continue
        used |= rates.spreads.keys()
        for name, spread in rates.spreads.items():
            given = name in settings.debt_rates
            kind = name if given else SCF_KINDS[name][0]
            step.assume(
                f"debt_spreads.{kind}.{year}",
                round(spread, 8),
                "estimated" if given else "default",
                "What that kind of debt costs over the risk-free rate, where a household's own "
                "rate is not known",
                # A rate that the project gives is checked itself, and not once for each year.
                plausible=None if given else _SPREAD,
            )
    if defaults := sorted(used - settings.debt_rates.keys()):
        step.assume(
            "debt_rates",
            "US market rates",
            "default",
            f"The rates of {', '.join(defaults)}: Freddie Mac's for mortgages, and G.19's",
            country=US,
        )
    for name in settings.debt_rates.keys() - used:
        step.unused(f"debt_rates.{name}", "interest_paid is known")
    if "debt" not in step.columns(households):
        step.unused("debt_spread", "households has no debt")
    elif all(_needs_no_flat_spread(context, year) for year in context.pricing):
        step.unused("debt_spread", "the cost of all debt is known, or is given by debt_rates")
    if not np.isnan([market.risk_free_rate(year) for year in context.pricing]).any():
        step.unused("risk_free_rate", "the table factors has rf for every year")


def _needs_no_flat_spread(context: ReturnContext, year: int) -> bool:
    return SCF_KINDS.keys() <= context.columns[year] or _interest_is_used(context, year)


def _interest_is_used(context: ReturnContext, year: int) -> bool:
    known = not np.isnan(context.debt_rates[year].risk_free)
    return known and "interest_paid" in context.columns[year]


def _tell_of_published_rates(step: Step, context: ReturnContext) -> None:
    low, high = _PUBLISHED_RATE
    for name, series in context.settings.debt_rates.items():
        doubtful = [
            year
            for year, rates in context.debt_rates.items()
            if name in rates.spreads
            and not _interest_is_used(context, year)
            and not low <= rates.spreads[name] + rates.risk_free <= high
        ]
        if doubtful and isinstance(series, str):
            step.warn(
                f"debt_rates.{name}: in {_years(doubtful)}, series '{series}' gives a rate outside "
                f"the plausible range of {low:.1%} to {high:.0%}. A series is read in percent, so "
                '6 is 6%. Load one of fractions with columns = { value = "100 * value" }.'
            )


def _tell_of_inflation(step: Step, context: ReturnContext) -> None:
    low, high = _INFLATION
    rises = {year + 1: context.pricing[year].inflation for year in _realised(context)}
    if doubtful := [f"{x:.0%} in {year}" for year, x in rises.items() if x < low or x > high]:
        step.warn(
            f"Series '{context.settings.prices}' gives an inflation of {listed(doubtful)}, outside "
            f"the plausible range of {low:.0%} to {high:.0%}. Real returns rest on it. Check that "
            "the series is a price index with one base year, and not a rate of inflation."
        )


def _declare_idle(step: Step, context: ReturnContext) -> None:
    settings, columns = context.settings, {n for own in context.columns.values() for n in own}
    needs = {
        "equity_column": settings.equity_column,
        "pension_equity_column": settings.equity_column,
        "interest_deduction": "interest_paid",
    }
    for setting, column in needs.items():
        if column not in columns:
            step.unused(setting, f"households has no column {column}")
    if not columns & {"interest_paid", *SCF_KINDS}:
        step.unused("maximum_debt_rate", "households has no column interest_paid")
    elif not {*OWN_RATES} & {*step.columns(scf_details)} and not any(
        _interest_is_used(context, year) for year in context.pricing
    ):
        step.unused("maximum_debt_rate", "no household's own interest rate is used")
    if "capital_tax" not in columns:
        taxes = ("winsorise.gross_tax_rate", "winsorise.net_tax_rate")
        for setting in ("maximum_tax_rate", "interest_deduction", *taxes):
            step.unused(setting, "households has no column capital_tax")
    if not _realised(context):
        for name in (n for n in settings.winsorise if "tax" not in n and "expected" not in n):
            step.unused(f"winsorise.{name}", "no year has realised returns")
        step.unused("prices", "no year has realised returns")
    if not context.followed:
        step.unused("horizons", "households are not followed from year to year")


def _tell_of_realised_returns(step: Step, market: Market, context: ReturnContext) -> None:
    realised, settings = _realised(context), context.settings
    if unknown := sorted(context.pricing.keys() - realised):
        step.note(
            f"Wealth of {_years(unknown)} has no realised return: "
            "the market data do not cover all of the following year."
        )
    if market.unobserved and realised:
        step.note(
            f"The table factors lacks {', '.join(market.unobserved)}. Where a household's own "
            "return is not known, realised returns take it to have earned its premium."
        )
    if unused := sorted({*step.slices(own_returns)} - {*realised}):
        step.warn(
            f"The rows of own_returns for {_years(unused)} give no realised return. Their year is "
            "that of the balance sheet, and factors must cover all of the year after it."
        )
    lacking = [year for year in realised if np.isnan(context.pricing[year].inflation)]
    if settings.prices and lacking:
        step.warn(
            f"Wealth of {_years(lacking)} has no real return: series '{settings.prices}' lacks "
            "the end of that year or of the next. Extend the series."
        )


def _tell_of_gaps(step: Step, context: ReturnContext) -> None:
    """Results that need a later year of the same households."""
    years, settings = context.followed, context.settings
    taxed = [year for year in years if context.columns[year] & {*tax_columns(settings)}]
    if taxed and not context.taxed_ahead:
        step.note(
            "The panel never has two years in a row, so each tax rate is the year's own taxes "
            "over the wealth at its end."
        )
    elif taxed and (lacking := [year for year in years[:-1] if year + 1 not in taxed]):
        step.warn(
            f"Wealth of {_years(lacking)} has no tax rate and no return after tax. They need the "
            "taxes of the following year, which households lacks."
        )
    absent = [h for h in settings.horizons if h and not any(y + h in years for y in years)]
    if years and absent:
        apart = sorted({later - year for year in years for later in years if later > year})
        tell = step.warn if "horizons" in settings.model_fields_set else step.note
        tell(
            f"returns_ahead has no rows for the horizons {_years(absent)}, as no two years lie "
            f"that far apart. For horizons, choose among {_years(apart)}."
        )


def _realised(context: ReturnContext) -> list[int]:
    known = context.pricing.items()
    return [year for year, each in known if not np.isnan(each.next_year.risk_free_return)]


def _years(years: Iterable[int]) -> str:
    return ", ".join(map(str, years))
