"""The driver's side: fitting each asset's model, and then valuing every household with them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fractile.errors import FractileError, NotApplicable, coarse, coarse_count
from fractile.methods.balance_sheets import sheet_reads
from fractile.methods.portfolios.factors import RISK_FREE
from fractile.methods.valuation import bank_accounts, firms, pensions, tasks
from fractile.methods.valuation.earnings import AgeProfile, EarningsModel, Nation
from fractile.methods.valuation.private_equity import PrivateEquity, add_risk, factor_history
from fractile.methods.valuation.property_prices import find_markets
from fractile.methods.valuation.real_estate import Rates, RealEstate, market_returns
from fractile.methods.valuation.settings import ValuationSettings
from fractile.methods.valuation.yearly import compounded, national, yearly_factors
from fractile.numerics.timeseries.series import SeriesLibrary
from fractile.pipeline.step import Step
from fractile.schemas import valuation as results
from fractile.schemas import valuation_inputs as records
from fractile.schemas.holdings import asset_returns
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.returns import REAL_ESTATE
from fractile.tables import Table

RECORD_TABLES = (records.persons, records.bank_accounts, records.properties, records.firm_owners)
HOUSEHOLDS_PER_GROUP = 300_000


@dataclass(frozen=True)
class ValuationInputs:
    """What the valuations of all the assets share."""

    step: Step
    settings: ValuationSettings
    series: SeriesLibrary
    monthly: pd.DataFrame

    def years(self, table: Table) -> list[int]:
        return sorted(set(self.step.slices(table)) & set(self.step.slices(households)))

    def totals(self, series_id: str, years: list[int]) -> pd.Series:
        return self.settings.series_unit * national(self.series, series_id, years)

    def reads(self, *tables: Table) -> dict[Table, list[str]]:
        sheet = sheet_reads(self.step, bank_accounts.CHARACTERISTICS)
        # The job's own last values must not feed its next ones.
        sheet[imputed_values] = []
        return sheet | {table: table.names for table in tables}

    def require(self, table: Table, *needed: Table) -> None:
        if absent := [other.name for other in needed if not self.step.has(other)]:
            raise FractileError(
                f"Table {table.name} cannot be valued without {' and '.join(absent)}. "
                "Add a [[source]] for each."
            )


def years_to_value(given: ValuationInputs) -> list[int]:
    years = sorted({year for table in RECORD_TABLES for year in given.years(table)})
    if not years:
        raise NotApplicable("no year of households is in the tables that it would be valued from")
    _warn_of_unmatched_years(given.step)
    return years


def value_households(
    given: ValuationInputs, models: dict[int, tasks.Models]
) -> dict[int, dict[str, float]]:
    """Write every household's values. Returns each year's sums for the private equity index."""
    owned = (records.bank_accounts, records.properties, records.firm_owners)
    step, reads = given.step, given.reads(results.household_pension_claims, *owned)
    index_sums = {}
    for year, own in models.items():
        # A pass for each year, since a year's firms are too many to send to other years' tasks.
        found = step.by_slice(partial(tasks.impute, models=own), reads, [year])[year]
        if found.index_sums:
            index_sums[year] = found.index_sums
        for reason, count in found.unused.items():
            if count:
                step.warn(f"In {year}, {count:,} {reason}, and are left out.")
    return index_sums


def _warn_of_unmatched_years(step: Step) -> None:
    wanted = set(step.slices(households))
    for table in filter(step.has, RECORD_TABLES):
        if bare := sorted(wanted - set(step.slices(table))):
            step.warn(f"Table {table.name} lacks {', '.join(map(str, bare))}: nothing is imputed.")
        # Persons' other years are their earnings histories.
        if table is not records.persons and (idle := sorted(set(step.slices(table)) - wanted)):
            step.warn(
                f"Table {table.name} has rows for {', '.join(map(str, idle))}, but households has "
                "none: they are left out."
            )


def price_pensions(given: ValuationInputs) -> dict[int, np.ndarray]:
    step, settings, years = given.step, given.settings.pensions, given.years(records.persons)
    totals = given.totals(settings.total, years)
    funding = _fund_pensions(given) if settings.method == "contributions" else None
    claim = partial(
        pensions.write_claims, years=years, funding=funding, retirement_age=settings.retirement_age
    )
    sums = step.by_bucket(claim, {records.persons: None}, None if funding else years)
    step.commit()
    groups = 1 + step.rows(households) // len(step.slices(households)) // HOUSEHOLDS_PER_GROUP
    emit = partial(pensions.by_household, groups=groups)
    step.regroup(emit, {results.person_pension_claims: None}, pensions.sum_members)
    step.commit()

    claims = step.by_slice(tasks.total_claims, given.reads(results.household_pension_claims), years)
    prices = {}
    for year in years:
        if homeless := sums[year].without_household:
            step.warn(f"In {year}, {homeless:,} persons have no household_id, and are left out.")
        share = pensions.retiree_share(year, sums[year], settings)
        if settings.retiree_share == "continuous":
            step.note(f"In {year}, retirees hold {coarse(share, percent=True)} of pension wealth.")
        prices[year] = pensions.claim_prices(year, totals[year], share, claims[year])
    return prices


def _fund_pensions(given: ValuationInputs) -> pensions.Funding:
    step, settings = given.step, given.settings.pensions
    given.require(records.persons, records.age_groups)
    groups = step.read(records.age_groups)
    observed = pensions.unbroken(step.slices(records.persons))
    funded = range(min(groups["year"].min(), observed[-1]), observed.stop)
    rates = AgeProfile(groups, "contribution_rate", funded)
    index = national(given.series, settings.return_index, funded, positive=True)
    if funded.start >= observed.start:
        return pensions.Funding(rates, index, None)
    wage = national(given.series, settings.average_wage, funded, "mean", positive=True)
    nation = Nation(observed, np.log(wage).diff(), AgeProfile(groups, "employment_rate", funded))
    sums = step.by_bucket(
        partial(pensions.earnings_evidence, nation=nation), {records.persons: None}
    )
    step.note(f"Earnings from {funded.start} to {observed.start - 1} are extended backwards.")
    return pensions.Funding(rates, index, EarningsModel.fit(sums, nation))


def price_real_estate(given: ValuationInputs) -> dict[int, RealEstate]:
    step, settings, years = given.step, given.settings.real_estate, given.years(records.properties)
    given.require(records.properties, records.property_sales)
    yearly = yearly_factors(given.monthly).reindex(columns=[RISK_FREE, REAL_ESTATE])
    sales, borders = step.read(records.property_sales), step.read(records.area_neighbours)
    seed = given.settings.seed
    markets = find_markets(sales, borders, yearly[REAL_ESTATE], settings, seed, step.note)
    mapped = markets.areas["area"].isin({*borders["area"], *borders["neighbour"]})
    step.write(results.property_markets, markets.areas.assign(from_sales=~mapped))
    step.write(results.property_prices, markets.prices())

    premium = 12 * given.monthly.reindex(columns=[REAL_ESTATE])[REAL_ESTATE].mean()
    rents = pd.Series(np.nan, years)
    if settings.rental_yield:
        rents = national(given.series, settings.rental_yield, years, "mean")
    models = {}
    for year in years:
        risk_free = yearly[RISK_FREE].dropna().reindex([year + 1], method="ffill").iloc[0]
        returns = market_returns(markets, year, Rates(risk_free, premium, rents[year]), settings)
        models[year] = RealEstate(year, markets, returns)
    return models


def model_balances(
    given: ValuationInputs, homes: dict[int, RealEstate]
) -> dict[int, bank_accounts.BalanceModel]:
    years = given.years(records.bank_accounts)
    totals = given.totals(given.settings.bank_accounts.total, years)
    reads = given.reads(records.bank_accounts, records.properties)
    sums = given.step.by_slice(partial(tasks.balance_evidence, real_estate=homes), reads, years)
    fits = {year: bank_accounts.fit_balances(year, sums[year].regression) for year in years}
    predict = partial(tasks.predicted_balances, real_estate=homes, fits=fits)
    predicted = given.step.by_slice(predict, reads, years)
    return {
        year: bank_accounts.meet_total(
            year, fit, totals[year], sums[year].reported, predicted[year]
        )
        for year, fit in fits.items()
    }


def price_firms(given: ValuationInputs) -> dict[int, PrivateEquity]:
    step, settings, years = given.step, given.settings.firms, given.years(records.firm_owners)
    given.require(records.firm_owners, records.private_firms, records.listed_firms)
    listed = step.read(records.listed_firms)
    returns = firms.share_returns(step.read(asset_returns), listed)
    peers = firms.comparables(listed, settings.small_listed)
    risk_free = yearly_factors(given.monthly)[RISK_FREE]
    valued = firms.value_firms(step.read(records.private_firms), peers, settings.discount)
    valued = firms.add_returns(valued, peers, compounded(returns), risk_free, settings)
    history = factor_history(given.monthly, settings.factors)
    if returns.empty or history.empty:
        step.note(
            "Without factors and listed firms' returns, private firms take their class's risk."
        )
        valued["idiosyncratic_variance"] = np.nan
    else:
        valued = add_risk(valued, years, listed, returns, history, given.settings, step.map)
        simulated = valued[valued["idiosyncratic_variance"].notna()]
        if capped := (simulated["assets"] > settings.maximum_leverage * simulated["equity"]).sum():
            step.note(
                f"{coarse_count(capped, len(simulated)).capitalize()} firm-years are simulated "
                f"with assets of {settings.maximum_leverage:g} times equity (maximum_leverage), "
                "but have more."
            )
    step.write(results.firm_values, firms.table(valued))
    return {year: PrivateEquity.of(valued, year) for year in years}
