"""The driver's side: which years can be fitted, their thresholds, and what the user must hear."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np
import pandas as pd

from fractile.errors import FractileError, coarse, listed, suggestion
from fractile.methods.balance_sheets import sheet_reads
from fractile.methods.forbes import forbes_400
from fractile.methods.survey.design import Remarks, SampleDesign, Year, about, find_designs
from fractile.methods.survey.stored import StoredSample
from fractile.methods.tail import tasks
from fractile.methods.tail.law import list_exponent, two_digits
from fractile.methods.tail.settings import TailSettings
from fractile.methods.tail.tasks import MISMATCH, TailOutcome, TailYear
from fractile.numerics.stats.ranks import Probe, settle
from fractile.numerics.summaries import add
from fractile.pipeline.step import Step
from fractile.project.settings import US
from fractile.project.survey import Sampling, Survey
from fractile.schemas.households import households
from fractile.schemas.rich_list import rich_list
from fractile.schemas.tail import tail_households

USUAL_EXPONENTS = (1.1, 2.2)
SHORT_LIST = 30

Fortunes = Mapping[int, np.ndarray]
"""Each year's list, in order."""


def check_scaled(step: Step, names: Sequence[str]) -> None:
    available = [name for name in step.columns(households) if not tail_households.column(name)]
    for name in names:
        if name not in available:
            cause = "is not scaled in this way" if tail_households.column(name) else "has no values"
            raise FractileError(
                f"scaled under [tail] names '{name}', which {cause}. {suggestion(name, available)}"
            )


def read_fortunes(step: Step, years: Sequence[int]) -> Fortunes:
    """A wave of the Survey of Consumer Finances that has no list takes the Forbes 400."""
    lists = step.read(rich_list).groupby("year")["net_worth"]
    loaded = {int(year): np.sort(own.to_numpy()) for year, own in lists}
    scf = [year for year in years if "scf_networth" in step.columns(households, at=year)]
    built_in = {y: own for y in scf if y not in loaded and len(own := forbes_400(y))}
    if built_in:
        named = listed(list(map(str, built_in)), 15)
        meaning = f"In {named}, fortunes that have its count, minimum and total"
        step.assume("rich_list", "Forbes 400", "default", meaning, US)
    return loaded | built_in


def fit_years(
    step: Step, settings: TailSettings, years: Sequence[int], fortunes: Fortunes, remarks: Remarks
) -> pd.DataFrame:
    """Write the synthetic households of those years, and return the rows of ``tail_fit``."""
    covered = [year for year in years if year in fortunes]
    known = _describe(step, settings, covered, fortunes, remarks) if covered else {}
    outcomes = {year: TailOutcome(refusal=_refusal(own)) for year, own in known.items()}
    if possible := [year for year, outcome in outcomes.items() if not outcome.refusal]:
        send = partial(tasks.send_top, years=known, scaled=settings.scaled)
        complete = partial(tasks.complete_year, years=known, scaled=settings.scaled)
        outcomes |= step.regroup(send, sheet_reads(step, settings.scaled), complete, possible)
    rows = []
    for year in years:
        row: dict[str, object] = {"year": year, "outcome": "no list"}
        if year in fortunes:
            own, outcome = fortunes[year], outcomes.get(year, _NO_WEIGHT)
            row |= {"outcome": "not fitted" if outcome.refusal else "fitted", **outcome.figures}
            row |= {"listed": len(own), "list_minimum": own[0], "list_exponent": list_exponent(own)}
            _caution(year, outcome, len(own), remarks)
        rows.append(row)
    return pd.DataFrame(rows)


_NO_WEIGHT = TailOutcome(refusal="every weight is zero.")


class _Weights(StoredSample):
    """The fit uses no replicates, so it does not pay for reading them."""

    def replicate_columns(self, year: Year) -> Sequence[str]:
        return []


def _designs(step: Step, survey: Survey, years: Sequence[int]) -> dict[int, SampleDesign]:
    plain = Survey(years={year: Sampling(weights=survey.of(year).weights) for year in years})
    designs = find_designs(_Weights(step), plain, years, Remarks())
    if relative := [year for year, design in designs.items() if not design.counts]:
        text = (
            "the weights are only relative to each other, but a rich list counts households, so "
            "[tail] cannot join the two. Scale the weights to the country's number of households "
            'under `columns` in the source, and take weights = "relative" out of [survey].'
        )
        raise FractileError(about(sorted(relative), text))
    return designs


def _describe(
    step: Step, settings: TailSettings, years: Sequence[int], fortunes: Fortunes, remarks: Remarks
) -> dict[int, TailYear]:
    designs, reads = _designs(step, settings.survey, years), sheet_reads(step, keys=False)
    cuts = settings.cuts

    def scan(probe: Probe) -> list[dict]:
        wanted = [year for year in designs if probe.wants(year)]
        return list(step.by_slice(partial(tasks.count_wealth, probe=probe), reads, wanted).values())

    found = {}
    for year, wealth in settle(reduce(add, scan(Probe()), {}), scan, cuts).items():
        *starts, high = map(two_digits, wealth.cutoffs(cuts).thresholds)
        low = tuple(each for each in starts if 0 < each < high)
        population = float(wealth.weight.sum())
        found[year] = TailYear(fortunes[year], low, high, population, designs[year].implicates)
        if designs[year].method == "census":
            remarks.warn(
                year,
                "every household weighs 1, as in a full registry, whose own top is usually better "
                "than a Pareto law. If this is a sample, give it weights that count households.",
            )
    return found


def _refusal(known: TailYear) -> str | None:
    if not known.thresholds:
        return (
            "net worth is not positive at fit_from, or hardly higher at impose_from. Choose other "
            "percentiles under [tail]."
        )
    if known.fortunes[0] <= known.imposed_from:
        return f"the list's smallest fortune is not above the survey's at impose_from. {MISMATCH}"
    return None


def _caution(year: int, outcome: TailOutcome, names: int, remarks: Remarks) -> None:
    if outcome.refusal:
        remarks.warn(year, f"no synthetic households are added, as {outcome.refusal}")
        return
    exponent, (least, most) = outcome.figures["exponent"], USUAL_EXPONENTS
    if not least <= exponent <= most:
        side = f"below {least:g}" if exponent < least else f"above {most:g}"
        heavy = " At 1 or less, the largest fortunes on the list decide every mean and top share."
        remarks.warn(
            year, f"the exponent is {side}, which is unusual.{heavy * (exponent <= 1)} {MISMATCH}"
        )
    if (lost := 1 - outcome.figures["weight_factor"]) > 0.01:
        remarks.warn(
            year,
            f"to make room for the tail, all other weights fall by {coarse(lost, percent=True)}, "
            f"which is much. {MISMATCH}",
        )
    if names < SHORT_LIST:
        remarks.warn(
            year,
            f"the list has fewer than {SHORT_LIST} names, so the law is uncertain, and standard "
            "errors do not show that. Use a longer list if there is one.",
        )
