"""The driver's side of the passes that rank each year."""

from collections.abc import Collection, Iterator
from functools import partial, reduce

import numpy as np

from fractile.errors import FractileError, NotApplicable
from fractile.methods.balance_sheets import ASSET_CLASSES, sheet_reads
from fractile.methods.rank.bracket_sums import sum_brackets
from fractile.methods.rank.distributions import (
    Ranges,
    YearSummary,
    YearVariable,
    deal,
    exact_gini,
    sort_range,
    summarise_year,
)
from fractile.methods.rank.own_totals import TOTALS, difference_warnings, how_to_rank
from fractile.methods.rank.results import MEDIAN, RankedYear
from fractile.methods.rank.settings import RankSettings, as_cuts
from fractile.methods.rank.uncertainty import standard_errors
from fractile.methods.survey.design import Remarks
from fractile.numerics.stats.ranks import Distribution, Probe, settle
from fractile.numerics.summaries import add
from fractile.pipeline.step import Step
from fractile.schemas.holdings import holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.warehouse.staging import Reads


def years_with_wealth(step: Step) -> list[int]:
    valued = {*step.slices(holdings), *step.slices(imputed_values)}
    years = sorted(step.slices(households))
    ranked = [
        y for y in years if y in valued or {*step.columns(households, at=y)} & {*ASSET_CLASSES}
    ]
    if not ranked:
        reason = f"there are no holdings, and households has none of {', '.join(ASSET_CLASSES)}"
        advice = how_to_rank(step.columns(households))
        raise NotApplicable(f"{reason}.{advice}".removesuffix("."))
    for year in sorted({*years} - {*ranked}):
        advice = how_to_rank(step.columns(households, at=year))
        step.warn(f"{year} is not ranked: it has no holdings, and no column of assets.{advice}")
    return ranked


def rank_years(
    step: Step, settings: RankSettings, years: list[int], linked: Collection[int], remarks: Remarks
) -> Iterator[RankedYear]:
    """The ``linked`` years are joined to another by ``previous_id``."""
    cuts, window = as_cuts(settings.percentiles), 2 * settings.neighbours + 1
    described = settings.described(step.columns(households))
    reads = sheet_reads(step, ["implicate", "income"], keys=False)
    totals = [name for name in TOTALS if name in step.columns(households)]
    summaries = step.by_slice(
        summarise_year, reads | {households: [*reads[households], *totals]}, years
    )
    if empty := [year for year in years if not summaries[year].histograms]:
        raise FractileError(f"Every weight in households is zero in {empty[0]}. Check its source.")
    for year in years:
        _warn_of_own_totals(step, year, summaries[year])
    known, ginis = _settle(step, reads, summaries, cuts, window)
    errors = standard_errors(step, settings.survey, summaries, cuts, remarks)

    cutoffs = {year: known[YearVariable(year, "net_worth")].cutoffs(cuts) for year in years}
    kernel = partial(sum_brackets, cutoffs=cutoffs, characteristics=described)
    follow = settings.follow_households
    for year, sums in step.by_slice(
        kernel, sheet_reads(step, ["income", *described]), years
    ).items():
        keys = [key for key in known if key.year == year]
        yield RankedYear(
            year,
            cuts,
            summaries[year],
            {key.name: known[key] for key in keys},
            {key.name: ginis[key] for key in keys},
            sums,
            window,
            followed=(summaries[year].is_registry or year in linked) if follow is None else follow,
            errors=errors.get(year, {}),
        )


def _warn_of_own_totals(step: Step, year: int, summary: YearSummary) -> None:
    columns = step.columns(households, at=year)
    summed = year in step.slices(holdings) and "risky_financial" not in columns
    completed = summed or year in step.slices(imputed_values)
    for warning in difference_warnings(year, summary.differences, columns, completed):
        step.warn(warning)


def _settle(
    step: Step, reads: Reads, summaries: dict[int, YearSummary], cuts: list[float], window: int
) -> tuple[dict[YearVariable, Distribution], dict[YearVariable, float]]:
    """Each variable's distribution, exact around the cuts, and its Gini coefficient."""
    lorenz: dict[YearVariable, dict[int, np.ndarray]] = {}

    def sort_ranges(probe: Probe) -> list[dict]:
        ranges = {key: Ranges.of(key, summaries[key.year]) for key in probe.wanted or ()}
        kernel = partial(sort_range, ranges=ranges, probe=probe)
        unsettled = sorted({key.year for key in ranges})
        found = step.by_group(partial(deal, ranges=ranges), reads, kernel, unsettled)
        lorenz.update(found.lorenz)
        return [found.histograms]

    known = settle(
        reduce(add, (summary.histograms for summary in summaries.values())),
        sort_ranges,
        cuts=lambda key: sorted(cuts + MEDIAN) if key.name == "net_worth" else MEDIAN,
        margin=window * max(len(summary.implicates) for summary in summaries.values()),
    )
    return known, {key: exact_gini(known[key], lorenz.get(key)) for key in known}
