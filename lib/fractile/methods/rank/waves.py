"""The driver's side of following households: which years are joined, how, and their mobility."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import pandas as pd

from fractile.errors import coarse, listed
from fractile.methods.balance_sheets import cutoffs_of, followed_years
from fractile.methods.following import by_household
from fractile.methods.rank import mobility as moves
from fractile.methods.rank import relation
from fractile.methods.rank.distributions import has_registry_weights, weights_and_implicates
from fractile.methods.rank.links import LinkedWave, linked_pairs
from fractile.methods.rank.relation import Pair, Relation
from fractile.methods.rank.settings import RankSettings, as_cuts
from fractile.numerics.stats.brackets import bracket_names
from fractile.pipeline.step import Step
from fractile.schemas import rank as schema
from fractile.schemas.households import PREVIOUS_ID, households


def plan_waves(step: Step, settings: RankSettings) -> list[LinkedWave]:
    """How each year is linked to the one before. Without any links, there are no waves."""
    years, linked = sorted(step.slices(households)), linked_pairs(step)
    if PREVIOUS_ID.name in step.columns(households, at=years[0]):
        step.note(f"{years[0]}: previous_id is not used, as no earlier year is loaded.")
    if not linked:
        return []
    if settings.follow_households is False:
        step.warn(
            "households has previous_id, but follow_households = false under [rank], so there is "
            "no mobility and returns are not followed. To use the links, remove that setting."
        )
    others = [pair for pair in pairwise(years) if pair not in linked]
    stable = _with_stable_ids(step, settings, others) if others else []
    waves = [LinkedWave(years[0])]
    for before, year in pairwise(years):
        if (before, year) in linked:
            waves.append(LinkedWave(year, before))
        elif (before, year) in stable:
            waves.append(LinkedWave(year, before, "household_id"))
        else:
            waves.append(LinkedWave(year))
            step.warn(
                f"{year} has no previous_id, though other years do, so no job follows households "
                f"from {before} to {year}. Give it that column. If its ids are those of {before}, "
                'write columns = { previous_id = "household_id" } in its source, with the name '
                "that the id has in the file."
            )
    if stable:
        step.note(
            f"{listed([str(year) for _, year in stable])}: without previous_id, each household_id "
            "is taken to name the same household as in the loaded year before."
        )
    return waves


def _with_stable_ids(step: Step, settings: RankSettings, pairs: list[Pair]) -> list[Pair]:
    """Those that would be followed in a project without links, unless the data speak against it.

    A registry may be renumbered once, and keep its ids before and after.
    """
    years = {year for pair in pairs for year in pair}
    if settings.follow_households is None:
        found = step.by_slice(weights_and_implicates, {households: ["weight", "implicate"]}, years)
        pairs = [pair for pair in pairs if all(has_registry_weights(*found[y]) for y in pair)]
    if not pairs or settings.follow_households is False:
        return []
    related = step.by_bucket(partial(relation.relate, pairs=pairs), relation.READS, years) or {}
    return [pair for pair in pairs if pair not in related or not related[pair].is_absent]


def transition_matrices(
    step: Step, settings: RankSettings, ranked: list[int], waves: Sequence[LinkedWave]
) -> Iterator[pd.DataFrame]:
    """The rows of ``mobility`` for each pair of years that is out of date."""
    cuts = as_cuts(settings.percentiles)
    # A run limited to one year can leave others unranked, or ranked by other percentiles.
    thresholds = step.read(schema.bracket_thresholds)
    done = {year for year, found in cutoffs_of(thresholds).items() if list(found.cuts) == cuts}
    surveyed = done.intersection(ranked).difference(followed_years(step))
    if surveyed and settings.follow_households is None and len(ranked) > 1 and not waves:
        step.note(
            f"{len(surveyed)} of {len(ranked)} years have unequal weights or implicates, so they "
            "are taken for a survey whose ids do not follow households, and have no mobility. "
            "For a panel survey, set follow_households = true under [rank], or give previous_id "
            "if its waves are numbered afresh."
        )
    followed = [year for year in ranked if year not in surveyed]
    breaks = [wave.year for wave in waves if wave.before is None]
    pairs = moves.year_pairs(settings.mobility, ranked, followed, breaks)
    pairs = [pair for pair in pairs if done.issuperset(pair)]
    stamps = {
        year: step.stamp(schema.household_brackets, schema.household_links, at=year)
        for year in done
    }
    needs = {end: [(a, stamps[a], stamps[b]) for a, b in pairs if b == end] for _, end in pairs}
    ends = step.outdated([schema.mobility], needs)
    if pairs := [(start, end) for start, end in pairs if end in ends]:
        if thresholds["synthetic_share"].notna().any():
            step.note("Mobility leaves out the synthetic households, which cannot be followed.")
        names = bracket_names(cuts)
        kernel = partial(moves.count_moves, pairs=pairs, names=names)
        found = by_household(step, kernel, moves.READS, {year for pair in pairs for year in pair})
        for (start, end), (counts, _) in found.items():
            matrix = moves.transition_matrix((start, end), counts, names)
            if not matrix["households"].any():
                who = "household" if waves else "household_id"
                step.warn(f"No {who} is in both {start} and {end}.")
            yield matrix
        _warn_of_strangers(step, {pair: own for pair, (_, own) in found.items()}, bool(waves))


def _warn_of_strangers(step: Step, relations: Mapping[Pair, Relation], linked: bool) -> None:
    absent = sorted(pair for pair, own in relations.items() if own.is_absent)
    if not absent:
        return
    cases = [f"{coarse(relations[a, b].correlation)} from {a} to {b}" for a, b in absent]
    remedy = (
        "Check that previous_id holds each household's id in the loaded year before, and that no "
        "wave between is missing."
        if linked
        else "If each wave numbers its households afresh, give their ids in the wave before as "
        'previous_id: columns = { previous_id = "…" } in the source. If the years are separate '
        "samples, set follow_households = false under [rank]."
    )
    step.warn(
        "The households that are followed seem not to be the same ones: the rank correlation of "
        f"their net worth is only {listed(cases)}. Mobility, and all else that follows households, "
        f"is then wrong. {remedy}"
    )
