"""Expected and realised returns on gross and net wealth, before and after tax, by bracket."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from math import isnan

from fractile.balance_sheets import followed_years, read_cutoffs, sheet_reads
from fractile.pipeline.job import Job, Step, submit
from fractile.portfolios.factors import by_month
from fractile.returns import panel, reads, reports, tasks
from fractile.returns.estimates import Estimate
from fractile.returns.pricing import Market
from fractile.returns.regressions import DEBT_REGRESSIONS
from fractile.returns.settings import Regression, ReturnSettings
from fractile.returns.tasks import Context
from fractile.returns.wealth import INTEREST_RECEIVED
from fractile.schemas import returns as out
from fractile.schemas.holdings import factors, holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.portfolios import LOADING, factor_premia, household_portfolios
from fractile.schemas.rank import bracket_thresholds, population
from fractile.stats.brackets import bracket_names
from fractile.stats.moments import median_bracket, moments_table, pool, winsorising_bounds
from fractile.stats.ranks import Scan, find_cutoffs
from fractile.summaries import add

OWN_RISK = (household_portfolios, out.household_exposures)
DECILES = [tenth / 10 for tenth in range(1, 10)]
ROWS_PER_SHARD = 2_000_000


def run(step: Step, settings: ReturnSettings) -> None:
    reads.check_columns(step, settings)
    context = read_context(step, settings)
    bring_taxes_forward(step, context)
    analyse_years(step, context)
    step.commit()
    pooled = pool(step.read(out.bracket_returns), ["bracket", "measure"])
    step.write(out.pooled_returns, reports.with_within_share(pooled))
    analyse_panel(step, context)


def read_context(step: Step, settings: ReturnSettings) -> Context:
    columns = [name for table in OWN_RISK for name in step.columns(table)]
    loaded_on = [name.removeprefix(LOADING) for name in columns if name.startswith(LOADING)]
    owned = {"cash", "risky_financial", *step.columns(households), *step.columns(imputed_values)}
    monthly = by_month(step.read(factors))
    market = Market(monthly, step.read(factor_premia), owned, loaded_on, settings)
    cutoffs = read_cutoffs(step)
    # Realised returns for only those without securities would describe no one in particular.
    portfolios = {year: step.columns(household_portfolios, at=year) for year in cutoffs}
    pricing = {
        year: market.pricing(year, realised="volatility" not in known or "excess_return" in known)
        for year, known in portfolios.items()
    }
    for note in reports.market_notes(market, pricing):
        step.note(note)
    followed = followed_years(step)
    with_bank_rates = [
        year
        for year, each in pricing.items()
        if INTEREST_RECEIVED in step.columns(households, at=year) and not isnan(each.risk_free_rate)
    ]
    return Context(
        settings, pricing, cutoffs, followed if len(followed) > 1 else [], with_bank_rates
    )


def bring_taxes_forward(step: Step, context: Context) -> None:
    names = tasks.tax_columns(context.settings)
    needs = {
        year - 1: step.stamp(households, at=year)
        for year in context.followed
        if year - 1 in context.followed and {*names} & {*step.columns(households, at=year)}
    }
    if years := step.outdated([out.household_taxes], needs):
        kernel = partial(tasks.bring_taxes_forward, names=names)
        step.by_slice(kernel, {households: [*households.key, *names]}, [y + 1 for y in years])
    step.commit()


def analyse_years(step: Step, context: Context) -> None:
    """Write the yearly tables, for the years whose households or market data have changed."""
    sources = (households, holdings, imputed_values, bracket_thresholds, out.household_taxes)
    needs = {
        year: [step.stamp(*sources, *OWN_RISK, at=year), pricing, year in context.followed]
        for year, pricing in context.pricing.items()
    }
    years = step.outdated([out.household_returns, out.bracket_returns], needs)
    if not years:
        return
    context = with_quantiles(step, context, years)
    findings = step.by_slice(
        partial(tasks.analyse, context=context), reads.for_years(step, context), years
    )
    for year, found in findings.items():
        rows = moments_table(found.measures, ["measure"], bracket_names(context.cutoffs[year].cuts))
        step.write(out.bracket_returns, rows.assign(year=year))
    counts = reduce(add, (found.counts for found in findings.values()))
    for note in reports.rule_notes(counts, context.settings):
        step.note(note)


def with_quantiles(step: Step, context: Context, years: list[int]) -> Context:
    """Find the cut-offs that are wanted beyond ``rank``'s: of debt, of wealth and of returns."""
    settings = context.settings

    def scan(kernel: partial, columns: reads.Reads) -> Scan:
        return lambda probe: step.by_slice(partial(kernel, probe=probe), columns, years).values()

    if "interest_paid" in step.columns(households):
        debts = scan(partial(tasks.count_debt), {households: ["weight", "debt"]})
        context = replace(context, debt_deciles=find_cutoffs(debts, DECILES))
    if settings.rerank:
        wealth = scan(partial(tasks.count_wealth, settings=settings), sheet_reads(step, keys=False))
        cuts = context.cutoffs[years[0]].cuts.tolist()
        context = replace(context, cutoffs={**context.cutoffs, **find_cutoffs(wealth, cuts)})
    if settings.winsorise:
        measures = scan(
            partial(tasks.count_measures, context=context), reads.for_years(step, context)
        )
        context = replace(context, bounds=winsorising_bounds(measures, settings.winsorise))
    return context


def analyse_panel(step: Step, context: Context) -> None:
    settings, cutoffs = context.settings, context.cutoffs[max(context.cutoffs)]
    brackets, reference = bracket_names(cutoffs.cuts), median_bracket(cutoffs)
    has_spreads = "debt_spread" in step.columns(out.household_returns)
    regressions = [*(DEBT_REGRESSIONS if has_spreads else ()), *settings.regressions]
    by_household = [each for each in regressions if not each.within]
    summarise = partial(
        panel.summarise,
        brackets=brackets,
        horizons=settings.horizons,
        followed=context.followed,
        regressions=by_household,
    )
    found = step.by_bucket(
        summarise, reads.for_panel(by_household, [*panel.TAXED, *panel.TAXED.values()])
    )
    ahead = moments_table(found.ahead, ["year", "horizon", "measure"], brackets)
    step.write(out.returns_ahead, pool(ahead, ["horizon", "bracket", "measure"]))
    if len(taxes := moments_table(found.taxes, ["year", "measure", "variable"], brackets)):
        pooled = pool(taxes, ["measure", "variable", "bracket"])
        step.write(out.tax_sensitivity, reports.tax_slopes(pooled))

    sums = found.sums | within_groups(step, regressions, None)
    for each in settings.regressions:
        if each.name not in sums:
            step.warn(f"Regression '{each.name}' is left out: no rows have all that it needs.")
    regressions = [each for each in regressions if each.name in sums]
    estimates = {r.name: Estimate(r, sums[r.name], brackets, reference) for r in regressions}
    coefficients = {name: estimate.coefficients for name, estimate in estimates.items()}
    scores = within_groups(step, regressions, coefficients)
    if by_household := [each for each in regressions if not each.within]:
        score = partial(panel.score, regressions=by_household, coefficients=coefficients)
        scores |= step.by_bucket(score, reads.for_panel(by_household))
    for name, estimate in estimates.items():
        step.write(out.return_regressions, estimate.table(scores[name]))


def within_groups(
    step: Step, regressions: Sequence[Regression], coefficients: panel.Coefficients
) -> panel.Passed:
    """One pass of each regression whose groups, such as twin pairs, cut across buckets."""
    shards = 1 + step.rows(out.household_returns) // ROWS_PER_SHARD
    found: panel.Passed = {}
    for each in (each for each in regressions if each.within):
        emit = partial(panel.emit_members, regression=each, shards=shards)
        kernel = partial(panel.regress_within, regression=each, coefficients=coefficients)
        found |= step.by_group(emit, reads.for_panel([each]), kernel) or {}
    return found


JOB = Job(
    "returns",
    run,
    settings=ReturnSettings,
    reads=(households, bracket_thresholds, population),
    optional=(holdings, imputed_values, factors, factor_premia, *OWN_RISK),
    writes=(
        out.household_taxes,
        out.household_returns,
        out.bracket_returns,
        out.pooled_returns,
        out.tax_sensitivity,
        out.returns_ahead,
        out.return_regressions,
    ),
)

if __name__ == "__main__":
    submit(JOB)
