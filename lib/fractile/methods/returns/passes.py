"""The driver's side of the passes: first over each year, then over all years together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

import pandas as pd

from fractile.methods.balance_sheets import sheet_reads
from fractile.methods.following import LINKS, by_household
from fractile.methods.returns import panel, reads, results, tasks
from fractile.methods.returns.context import OWN_RISK, ReturnContext, tax_columns
from fractile.methods.returns.debt import OWN_RATES
from fractile.methods.returns.estimates import RegressionEstimate
from fractile.methods.returns.implicates import PooledImplicates
from fractile.methods.returns.regressions import DEBT_REGRESSIONS
from fractile.methods.returns.settings import Regression
from fractile.methods.returns.survey_errors import SurveyErrors, Variances
from fractile.methods.survey.stored import stored_designs
from fractile.numerics.stats.brackets import bracket_names
from fractile.numerics.stats.moments import median_bracket, moments_table, pool, winsorising_bounds
from fractile.numerics.stats.ranks import RankPass, find_cutoffs
from fractile.numerics.summaries import add
from fractile.pipeline.step import Step
from fractile.schemas import returns as out
from fractile.schemas.holdings import holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.rank import bracket_thresholds, household_links
from fractile.schemas.survey import scf_details
from fractile.tables import Table

DECILES = [tenth / 10 for tenth in range(1, 10)]


def bring_taxes_forward(step: Step, context: ReturnContext) -> None:
    """Store each year's taxes under the year before, whose wealth earned what was taxed."""
    taxes = tax_columns(context.settings)
    names = {year: [n for n in taxes if n in context.columns[year]] for year in context.followed}
    needs = {
        year - 1: step.stamp(households, household_links, at=year)
        for year in context.followed
        if year - 1 in context.followed and names[year]
    }
    if years := step.outdated([out.household_taxes], needs):
        columns, later = {households: [*households.key, *taxes]}, [year + 1 for year in years]
        if step.has(household_links):
            emit = partial(tasks.taxes_under_previous_ids, names=names)
            step.regroup(emit, columns | LINKS, tasks.file_taxes, later)
        else:
            step.by_slice(partial(tasks.bring_taxes_forward, names=names), columns, later)


def analyse_years(step: Step, context: ReturnContext) -> Iterator[pd.DataFrame]:
    """Write households' returns, and give the rows of ``bracket_returns``, in outdated years."""
    sources = (households, holdings, imputed_values, bracket_thresholds, out.household_taxes)
    needs = {
        year: [
            step.stamp(*sources, *OWN_RISK, scf_details, at=year),
            [pricing, context.debt_rates[year], year in context.taxed_ahead],
        ]
        for year, pricing in context.pricing.items()
    }
    years = step.outdated([out.household_returns, out.bracket_returns], needs)
    if not years:
        return
    context = _with_quantiles(step, context, years)
    findings = step.by_slice(
        partial(tasks.analyse, context=context), reads.for_years(step, context), years
    )
    for year, found in findings.items():
        rows = moments_table(found.measures, ["measure"], bracket_names(context.cutoffs[year].cuts))
        yield rows.assign(year=year)
    counts = reduce(add, (found.counts for found in findings.values()))
    for note in results.rule_notes(counts, context.settings):
        step.note(note)
    for warning in (*results.rule_warnings(counts), *results.input_warnings(counts, findings)):
        step.warn(warning)


def _with_quantiles(step: Step, context: ReturnContext, years: list[int]) -> ReturnContext:
    """Find the cut-offs that are wanted beyond ``rank``'s: of debt, of wealth and of returns."""
    settings = context.settings

    def scan(kernel: partial, columns: reads.ColumnsRead) -> RankPass:
        return lambda probe: step.by_slice(partial(kernel, probe=probe), columns, years).values()

    if {"interest_paid", *OWN_RATES} & {*step.columns(households), *step.columns(scf_details)}:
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


def analyse_panel(step: Step, context: ReturnContext) -> Iterator[tuple[Table, pd.DataFrame]]:
    """The results that follow households over the years, each with its table."""
    settings, cutoffs = context.settings, context.cutoffs[max(context.cutoffs)]
    brackets, reference = bracket_names(cutoffs.cuts), median_bracket(cutoffs)
    has_spreads = "debt_spread" in step.columns(out.household_returns)
    regressions = [*(DEBT_REGRESSIONS if has_spreads else ()), *settings.regressions]
    clustered = [each for each in regressions if not each.within]
    years = step.slices(out.household_returns)
    designs = stored_designs(step, settings.survey, years) if regressions else {}
    implicates = PooledImplicates.of(designs, step.warn)
    summarise = partial(
        panel.summarise,
        brackets=brackets,
        horizons=settings.horizons,
        followed=context.followed,
        regressions=clustered,
        implicates=implicates,
    )
    found = by_household(
        step, summarise, reads.for_panel(step, clustered, [*panel.TAXED, *panel.TAXED.values()])
    )
    ahead = moments_table(found.ahead, ["year", "horizon", "measure"], brackets)
    yield out.returns_ahead, pool(ahead, ["horizon", "bracket", "measure"])
    if len(taxes := moments_table(found.taxes, ["year", "measure", "variable"], brackets)):
        pooled = pool(taxes, ["measure", "variable", "bracket"])
        yield out.tax_sensitivity, results.tax_slopes(pooled)

    sums, estimates = found.sums | _within_groups(step, regressions, implicates, None), {}
    for each in regressions:
        if own := {at: run for (name, at), run in sums.items() if name == each.name}:
            estimates[each.name] = RegressionEstimate(
                each, own, implicates.count, brackets, reference
            )
        elif each in settings.regressions:
            step.warn(f"Regression '{each.name}' is left out: no rows have all that it needs.")
    if estimates and any(each.method == "census" for each in designs.values()):
        step.note("In a full registry, regressions' standard errors describe the model.")
    variances = SurveyErrors(step, designs, context.followed, implicates, estimates).variances()
    designed = {name for name, _ in variances}
    others = {name: each for name, each in estimates.items() if name not in designed}
    variances |= _clustered_variances(step, others, implicates)
    for name, estimate in estimates.items():
        within = {at: variances[name, at] for at in estimate.fits}
        yield out.return_regressions, estimate.table(within)


def _clustered_variances(
    step: Step, estimates: Mapping[str, RegressionEstimate], implicates: PooledImplicates
) -> Variances:
    """Clustered by household, or by the group whose effects are absorbed."""
    regressions = [each.regression for each in estimates.values()]
    coefficients = {
        (name, at): each.coefficients(at) for name, each in estimates.items() for at in each.fits
    }
    scores = _within_groups(step, regressions, implicates, coefficients)
    if clustered := [each for each in regressions if not each.within]:
        score = partial(
            panel.score, regressions=clustered, implicates=implicates, coefficients=coefficients
        )
        scores |= by_household(step, score, reads.for_panel(step, clustered))
    return {run: estimates[run[0]].clustered_variance(run[1], own) for run, own in scores.items()}


def _within_groups(
    step: Step,
    regressions: Sequence[Regression],
    implicates: PooledImplicates,
    coefficients: panel.Coefficients,
) -> panel.Passed:
    """One pass of each regression whose groups, such as twin pairs, cut across buckets."""
    shards = 1 + step.rows(out.household_returns) // panel.ROWS_PER_SHARD
    found: panel.Passed = {}
    for each in (each for each in regressions if each.within):
        links = LINKS if each.within == "household_id" and step.has(household_links) else {}
        emit = partial(panel.emit_members, regression=each, shards=shards, linked=bool(links))
        kernel = partial(
            panel.regress_within, regression=each, implicates=implicates, coefficients=coefficients
        )
        found |= step.by_group(emit, reads.for_panel(step, [each]) | links, kernel) or {}
    return found
