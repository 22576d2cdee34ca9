"""Rank households by net worth: brackets, thresholds, shares, Gini coefficients and mobility."""

from functools import partial, reduce

import numpy as np

from fractile.balance_sheets import (
    ASSET_CLASSES,
    SHEET_TABLES,
    followed_years,
    read_cutoffs,
    sheet_reads,
)
from fractile.errors import FractileError, NotApplicable
from fractile.pipeline.job import Job, Step, submit
from fractile.ranking import mobility as moves
from fractile.ranking.bracket_sums import sum_brackets
from fractile.ranking.distributions import (
    Census,
    Key,
    Ranges,
    deal,
    exact_gini,
    sort_range,
    take_census,
)
from fractile.ranking.results import MEDIAN, RankedYear
from fractile.ranking.settings import RankSettings, as_cuts
from fractile.schemas import rank as schema
from fractile.schemas.holdings import holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.stats.brackets import bracket_names
from fractile.stats.ranks import Distribution, Probe, settle
from fractile.summaries import add

YEARLY = (
    schema.population,
    schema.household_brackets,
    schema.bracket_wealth,
    schema.bracket_thresholds,
    schema.inequality,
    schema.bracket_characteristics,
    schema.bracket_allocation,
)


def run(step: Step, settings: RankSettings) -> None:
    ranked = years_with_wealth(step)
    years = step.outdated(YEARLY, {year: step.stamp(*SHEET_TABLES, at=year) for year in ranked})
    # Checked before any work, although which years are followed is known only after it.
    moves.year_pairs(settings.mobility, ranked, followed=ranked)
    if years:
        rank_years(step, settings, years)
    step.commit()
    tabulate_mobility(step, settings, ranked)


def years_with_wealth(step: Step) -> list[int]:
    valued = {*step.slices(holdings), *step.slices(imputed_values)}
    years = sorted(step.slices(households))
    ranked = [
        y for y in years if y in valued or {*step.columns(households, at=y)} & {*ASSET_CLASSES}
    ]
    if not ranked:
        raise NotApplicable(
            f"there are no holdings, and households has none of {', '.join(ASSET_CLASSES)}"
        )
    for year in sorted({*years} - {*ranked}):
        step.warn(f"{year} is not ranked: it has no holdings, and no column of assets.")
    return ranked


def rank_years(step: Step, settings: RankSettings, years: list[int]) -> None:
    cuts, window = as_cuts(settings.percentiles), 2 * settings.neighbours + 1
    described = settings.described(step.columns(households))
    censuses, known, ginis = measure(step, years, cuts, window)

    cutoffs = {year: known[year, "net_worth"].cutoffs(cuts) for year in years}
    kernel = partial(sum_brackets, cutoffs=cutoffs, characteristics=described)
    reads = sheet_reads(step, ["income", *described])
    for year, sums in step.by_slice(kernel, reads, years).items():
        census, names = censuses[year], [name for at, name in known if at == year]
        follow = settings.follow_households
        result = RankedYear(
            year,
            cuts,
            census,
            {name: known[year, name] for name in names},
            {name: ginis[year, name] for name in names},
            sums,
            window,
            followed=census.is_registry if follow is None else follow,
        )
        for table, frame in result.tables():
            step.write(table, frame)
        if census.stray_holdings:
            step.warn(f"{year}: {census.stray_holdings:,} holdings have no row in households.")
        if census.blanks:
            step.warn(
                f"{year}: {census.blanks:,} amounts are missing and add nothing to net worth, as "
                "some of the year's files lack a column of assets or debt that others have."
            )


def measure(
    step: Step, years: list[int], cuts: list[float], window: int
) -> tuple[dict[int, Census], dict[Key, Distribution], dict[Key, float]]:
    """Each year's census, and each variable's settled distribution and Gini coefficient."""
    reads = sheet_reads(step, ["implicate", "income"], keys=False)
    censuses = step.by_slice(take_census, reads, years)
    for year in years:
        if not censuses[year].histograms:
            raise FractileError(f"Every weight in households is zero in {year}. Check its source.")
    lorenz: dict[Key, dict[int, np.ndarray]] = {}

    def sort_ranges(probe: Probe) -> list[dict]:
        ranges = {key: Ranges.of(key, censuses[key[0]]) for key in probe.wanted or ()}
        kernel = partial(sort_range, ranges=ranges, probe=probe)
        unsettled = sorted({year for year, _ in ranges})
        sums, histograms = step.by_group(partial(deal, ranges=ranges), reads, kernel, unsettled)
        lorenz.update(sums)
        return [histograms]

    known = settle(
        reduce(add, (census.histograms for census in censuses.values())),
        sort_ranges,
        cuts=lambda key: sorted(cuts + MEDIAN) if key[1] == "net_worth" else MEDIAN,
        margin=window * max(len(census.implicates) for census in censuses.values()),
    )
    return censuses, known, {key: exact_gini(known[key], lorenz.get(key)) for key in known}


def tabulate_mobility(step: Step, settings: RankSettings, ranked: list[int]) -> None:
    cuts = as_cuts(settings.percentiles)
    # A run limited to one year can leave others unranked, or ranked by other percentiles.
    done = {year for year, found in read_cutoffs(step).items() if list(found.cuts) == cuts}
    surveyed = done.intersection(ranked).difference(followed_years(step))
    if surveyed and settings.follow_households is None and len(ranked) > 1:
        step.note(
            f"{len(surveyed)} of {len(ranked)} years have unequal weights or implicates, so they "
            "are taken for a survey whose ids do not follow households, and have no mobility. "
            "For a panel survey, set follow_households = true under [rank]."
        )
    followed = [year for year in ranked if year not in surveyed]
    pairs = [p for p in moves.year_pairs(settings.mobility, ranked, followed) if done.issuperset(p)]
    stamps = {year: step.stamp(schema.household_brackets, at=year) for year in done}
    needs = {end: [(a, stamps[a], stamps[b]) for a, b in pairs if b == end] for _, end in pairs}
    ends = step.outdated([schema.mobility], needs)
    if pairs := [pair for pair in pairs if pair[1] in ends]:
        names = bracket_names(cuts)
        kernel = partial(moves.count_moves, pairs=pairs, names=names)
        years = sorted({year for pair in pairs for year in pair})
        for pair, counts in step.by_bucket(kernel, moves.READS, years).items():
            matrix = moves.transition_matrix(pair, counts, names)
            step.write(schema.mobility, matrix)
            if not matrix["households"].any():
                step.warn(f"No household_id is in both {pair[0]} and {pair[1]}.")


JOB = Job(
    "rank",
    run,
    settings=RankSettings,
    reads=(households,),
    optional=(holdings, imputed_values),
    writes=(*YEARLY, schema.mobility),
)

if __name__ == "__main__":
    submit(JOB)
