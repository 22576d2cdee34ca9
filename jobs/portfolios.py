"""Factor loadings, risk and performance of securities and of households' portfolios."""

from dataclasses import replace
from functools import partial

from fractile.balance_sheets import read_cutoffs, sheet_reads
from fractile.errors import FractileError
from fractile.pipeline.job import Job, Step, submit
from fractile.pipeline.ledger import digest
from fractile.portfolios import reports
from fractile.portfolios.aggregation import PORTFOLIOS
from fractile.portfolios.assets import Securities
from fractile.portfolios.factors import Factors, by_month, months_of
from fractile.portfolios.performance import Outlook
from fractile.portfolios.settings import PortfolioSettings
from fractile.portfolios.tasks import Context, analyse, count_alphas
from fractile.schemas import portfolios as out
from fractile.schemas.holdings import asset_classes, asset_returns, factors, holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.rank import bracket_thresholds
from fractile.stats.moments import median_bracket, pool, winsorising_bounds

YEARLY = (
    out.household_portfolios,
    out.household_subportfolios,
    out.held_assets,
    out.bracket_portfolios,
    out.monthly_alphas,
)


def run(step: Step, settings: PortfolioSettings) -> None:
    cutoffs = read_cutoffs(step)
    if strays := sorted(set(step.slices(holdings)) - set(cutoffs)):
        raise FractileError(
            f"Table holdings has rows for {', '.join(map(str, strays))}, but households has none "
            "with any weight. Load the households of those years, or leave their holdings out."
        )
    pricing = Factors(by_month(step.read(factors)), settings)
    securities = Securities(
        step.read(asset_returns), step.read(asset_classes), pricing, settings.minimum_months
    )
    outlooks = {year: Outlook.of(securities, year) for year in step.slices(holdings)}
    years = step.outdated(YEARLY, needs(step, securities, outlooks))
    analyse_years(step, Context(securities.model, outlooks, cutoffs, {}), years, settings)
    step.commit()

    held = step.read(out.held_assets)
    # Tasks follow households, so a bucket that has holdings but no household is not visited.
    if step.slices(out.held_assets) == step.slices(holdings) and (
        unseen := step.rows(holdings) - held["positions"].sum()
    ):
        step.warn(f"{unseen:,} holdings belong to no household and are left out.")
    loadings, risk = securities.tables(held["asset_id"])
    step.write(out.asset_loadings, loadings)
    step.write(out.asset_risk, risk)
    step.write(out.factor_premia, pricing.table(list(cutoffs), securities.history.index))
    yearly = step.read(out.bracket_portfolios)
    step.write(out.pooled_portfolios, pool(yearly, list(out.pooled_portfolios.key)))
    if len(monthly := step.read(out.monthly_alphas)):
        reference = median_bracket(cutoffs[max(cutoffs)])
        step.write(out.bracket_alphas, reports.clustered_alphas(monthly, reference))
    for note in reports.coverage_notes(held, securities):
        step.note(note)


def needs(step: Step, securities: Securities, outlooks: dict[int, Outlook]) -> dict[int, list]:
    """What each year depends on. Months outside the window matter to the year before them only."""
    sources = (households, holdings, imputed_values, bracket_thresholds, asset_classes)
    model = digest([securities.history, securities.returns_in(securities.history.index)])
    return {
        year: [
            step.stamp(*sources, at=year),
            model,
            [outlook.premia, outlook.next_year, securities.returns_in(months_of(year + 1))],
        ]
        for year, outlook in outlooks.items()
    }


def analyse_years(
    step: Step, context: Context, years: list[int], settings: PortfolioSettings
) -> None:
    reads = sheet_reads(step) | {holdings: ["year", "household_id", "asset_id", "value"]}
    if settings.winsorise_alphas:
        count = partial(count_alphas, context=context)
        bounds = winsorising_bounds(
            lambda probe: step.by_slice(partial(count, probe=probe), reads, years).values(),
            dict.fromkeys(PORTFOLIOS, settings.winsorise_alphas),
        )
        context = replace(context, alpha_bounds=bounds)
    for year, found in step.by_slice(partial(analyse, context=context), reads, years).items():
        for table, rows in reports.yearly_tables(year, found, context).items():
            step.write(table, rows)
        for warning in reports.warnings(year, found):
            step.warn(warning)


JOB = Job(
    "portfolios",
    run,
    settings=PortfolioSettings,
    reads=(households, holdings, asset_returns, factors, bracket_thresholds),
    optional=(asset_classes, imputed_values),
    writes=(
        *YEARLY,
        out.asset_loadings,
        out.asset_risk,
        out.factor_premia,
        out.pooled_portfolios,
        out.bracket_alphas,
    ),
)

if __name__ == "__main__":
    submit(JOB)
