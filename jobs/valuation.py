"""Value the pensions, bank balances, real estate and private firms that a registry lacks."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fractile.balance_sheets import sheet_reads
from fractile.errors import FractileError, NotApplicable
from fractile.pipeline.job import Job, Step, submit
from fractile.portfolios.factors import RISK_FREE, by_month
from fractile.schemas import valuation as results
from fractile.schemas import valuation_inputs as records
from fractile.schemas.holdings import asset_returns, factors, holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.returns import REAL_ESTATE, household_exposures
from fractile.schemas.series import series
from fractile.tables import Table
from fractile.timeseries.series import SeriesLibrary
from fractile.valuation import bank_accounts, firms, imputation, pensions
from fractile.valuation.earnings import AgeProfile, EarningsModel, Nation
from fractile.valuation.private_equity import PrivateEquity, add_risk, factor_history, index_table
from fractile.valuation.property_prices import find_markets
from fractile.valuation.real_estate import Rates, RealEstate, market_returns
from fractile.valuation.settings import ValuationSettings
from fractile.valuation.yearly import compounded, national, yearly_factors

PARTS = (records.persons, records.bank_accounts, records.properties, records.firm_owners)
HOUSEHOLDS_PER_GROUP = 300_000


@dataclass(frozen=True)
class Inputs:
    """What the parts of the job share."""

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


def run(step: Step, settings: ValuationSettings) -> None:
    given = Inputs(step, settings, SeriesLibrary(step.read(series)), by_month(step.read(factors)))
    years = sorted({year for table in PARTS for year in given.years(table)})
    if not years:
        raise NotApplicable("no year of households is in the tables that it would be valued from")
    warn_of_unmatched_years(step)

    prices = price_pensions(given) if given.years(records.persons) else {}
    homes = price_real_estate(given) if given.years(records.properties) else {}
    balances = model_balances(given, homes) if given.years(records.bank_accounts) else {}
    stakes = price_firms(given) if given.years(records.firm_owners) else {}

    reads = given.reads(results.household_pension_claims, *PARTS[1:])
    index: dict[int, dict[str, float]] = {}
    for year in years:
        # A pass for each year, since a year's firms are too many to send to other years' tasks.
        models = imputation.Models(
            homes.get(year), stakes.get(year), balances.get(year), prices.get(year)
        )
        unused, sums = step.by_slice(partial(imputation.impute, models=models), reads, [year])[year]
        index |= {year: sums} if sums else {}
        for reason, count in unused.items():
            if count:
                step.warn(f"In {year}, {count:,} {reason}, and are left out.")
    if index:
        step.write(results.private_equity_index, index_table(index, yearly_factors(given.monthly)))


def warn_of_unmatched_years(step: Step) -> None:
    wanted = set(step.slices(households))
    for table in filter(step.has, PARTS):
        if bare := sorted(wanted - set(step.slices(table))):
            step.warn(f"Table {table.name} lacks {', '.join(map(str, bare))}: nothing is imputed.")
        # Persons' other years are their earnings histories.
        if table is not records.persons and (idle := sorted(set(step.slices(table)) - wanted)):
            step.warn(
                f"Table {table.name} has rows for {', '.join(map(str, idle))}, but households has "
                "none: they are left out."
            )


def price_pensions(given: Inputs) -> dict[int, np.ndarray]:
    step, settings, years = given.step, given.settings.pensions, given.years(records.persons)
    totals = given.totals(settings.total, years)
    funding = fund_pensions(given) if settings.method == "contributions" else None
    claim = partial(
        pensions.write_claims, years=years, funding=funding, retirement_age=settings.retirement_age
    )
    sums = step.by_bucket(claim, {records.persons: None}, None if funding else years)
    step.commit()
    groups = 1 + step.rows(households) // len(step.slices(households)) // HOUSEHOLDS_PER_GROUP
    emit = partial(pensions.by_household, groups=groups)
    step.regroup(emit, {results.person_pension_claims: None}, pensions.sum_members)
    step.commit()

    claims = step.by_slice(
        imputation.total_claims, given.reads(results.household_pension_claims), years
    )
    prices = {}
    for year in years:
        if homeless := int(sums[year][0]):
            step.warn(f"In {year}, {homeless:,} persons have no household_id, and are left out.")
        share = pensions.retiree_share(year, sums[year], settings)
        if settings.retiree_share == "continuous":
            step.note(f"In {year}, retirees hold {share:.1%} of pension wealth.")
        prices[year] = pensions.claim_prices(year, totals[year], share, claims[year])
    return prices


def fund_pensions(given: Inputs) -> pensions.Funding:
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


def price_real_estate(given: Inputs) -> dict[int, RealEstate]:
    step, settings, years = given.step, given.settings.real_estate, given.years(records.properties)
    given.require(records.properties, records.property_sales)
    yearly = yearly_factors(given.monthly).reindex(columns=[RISK_FREE, REAL_ESTATE])
    sales, borders = step.read(records.property_sales), step.read(records.area_neighbours)
    seed = given.settings.seed
    markets = find_markets(sales, borders, yearly[REAL_ESTATE], settings, seed, step.note)
    step.write(results.property_markets, markets.areas)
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
    given: Inputs, homes: dict[int, RealEstate]
) -> dict[int, bank_accounts.BalanceModel]:
    years = given.years(records.bank_accounts)
    totals = given.totals(given.settings.bank_accounts.total, years)
    reads = given.reads(records.bank_accounts, records.properties)
    sums = given.step.by_slice(
        partial(imputation.balance_evidence, real_estate=homes), reads, years
    )
    fits = {year: bank_accounts.fit_balances(year, sums[year][0]) for year in years}
    predict = partial(imputation.predicted_balances, real_estate=homes, fits=fits)
    predicted = given.step.by_slice(predict, reads, years)
    return {
        year: bank_accounts.meet_total(year, fit, totals[year], sums[year][1], predicted[year])
        for year, fit in fits.items()
    }


def price_firms(given: Inputs) -> dict[int, PrivateEquity]:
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
                f"{capped:,} of {len(simulated):,} firm-years are simulated with assets of "
                f"{settings.maximum_leverage:g} times equity (maximum_leverage), but have more."
            )
    step.write(results.firm_values, firms.table(valued))
    return {year: PrivateEquity.of(valued, year) for year in years}


JOB = Job(
    "valuation",
    run,
    settings=ValuationSettings,
    reads=(households,),
    any_of=PARTS,
    optional=(
        holdings,
        series,
        factors,
        asset_returns,
        records.age_groups,
        records.property_sales,
        records.area_neighbours,
        records.private_firms,
        records.listed_firms,
    ),
    writes=(
        imputed_values,
        household_exposures,
        results.household_valuations,
        results.person_pension_claims,
        results.household_pension_claims,
        results.property_markets,
        results.property_prices,
        results.firm_values,
        results.private_equity_index,
    ),
)

if __name__ == "__main__":
    submit(JOB)
