"""The driver's side of a tabulation, whatever holds the rows."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from fractile.errors import FractileError, listed
from fractile.methods.survey.design import Remarks, SampleDesign, SampleRows, Year, about
from fractile.methods.tabulation import tasks, uncertainty
from fractile.methods.tabulation.groups import MOST_GROUPS, GroupIndex
from fractile.methods.tabulation.question import Question
from fractile.methods.tabulation.results import TabulatedYear
from fractile.methods.tabulation.selection import YearCutoffs
from fractile.methods.tabulation.tasks import CellSums, Shards, TabulationPlan, YearMeasure
from fractile.numerics.stats.ordered import WeightSpan
from fractile.numerics.stats.ranks import Distribution, Histogram, Probe, find_cutoffs

SHARD_ROWS = 1_000_000
"""About the most values that one task sorts. A shard may hold twice that, or one larger tie."""
LARGEST_SAMPLE = 250_000_000
"""Households times (replicates + 20), in one implicate of a year, for standard errors."""


class TabulatedRows(SampleRows, Protocol):
    def shuffle(
        self,
        emit: Callable[[Year, pa.Table], Iterable[tuple[Hashable, pa.Table]]],
        kernel: Callable[[Any, pa.Table], Any],
        columns: Sequence[str],
        years: Sequence[Year],
    ) -> Any:
        """Bring together the rows emitted under each key, and add up the kernel of each key's."""


def tabulate_years(
    source: TabulatedRows,
    question: Question,
    designs: Mapping[Year, SampleDesign],
    errors: bool,
    remarks: Remarks,
) -> list[TabulatedYear]:
    """For each year in which any household meets the condition."""
    if not designs:
        return []
    plan = TabulationPlan(question, designs)
    plan = replace(plan, cutoffs=_cutoffs(source, plan))
    plan = _with_groups(source, plan, remarks)
    if not plan.groups:
        return []
    sums = _sums(source, plan)
    variances = _variances(source, plan, remarks) if errors else None
    return [TabulatedYear(year, plan, sums, variances) for year in plan.groups]


def warn_of_gaps(years: Iterable[TabulatedYear], remarks: Remarks) -> None:
    for each in years:
        for text in each.warnings():
            remarks.warn(each.year, text)


def _cutoffs(source: TabulatedRows, plan: TabulationPlan) -> YearCutoffs:
    question = plan.question
    ranked = [grouping.column for grouping in question.by if grouping.percentiles]
    ranked += [measure.expression for measure in question.measures if measure.has("poverty")]

    def count(probe: Probe) -> Iterable[Any]:
        years = [y for y in plan.designs if any(key[0] == y for key in probe.wanted or [[y]])]
        kernel = partial(tasks.count_ranks, plan=plan, probe=probe)
        return source.scan(kernel, question.columns(ranked), years).values()

    def cuts(key: tuple[Any, ...]) -> list[float]:
        percentiles = question.by[key[1]].percentiles if len(key) == 2 else [50]
        return [round(percentile / 100, 14) for percentile in percentiles]

    return find_cutoffs(count, cuts) if ranked else {}


def _with_groups(source: TabulatedRows, plan: TabulationPlan, remarks: Remarks) -> TabulationPlan:
    question, found, observed = plan.question, {}, {}
    kernel = partial(tasks.count_groups, plan=plan)
    counted = source.scan(kernel, question.columns(question.grouped), list(plan.designs))
    for year in plan.designs:
        own = counted[year]
        if own.groups.table is None:
            names = listed([grouping.heading for grouping in question.by])
            text = f"there are more than {MOST_GROUPS:,} groups by {names}, which is the limit."
            raise FractileError(
                f"{about([year], text)} Use fewer columns, or cut one at breaks or percentiles, "
                "as in age:30,65 or income:p50,p90."
            )
        for reason, count in own.left_out.items():
            if count:
                remarks.warn(year, f"{count:,} rows are left out, as {reason}.")
        if own.fractional_people and question.people == question.per:
            remarks.warn(
                year,
                f"`{question.per}` is not a whole number of people. With an equivalence scale, "
                "give the household's members in people.",
            )
        if len(own.groups.table):
            found[year] = GroupIndex.of(own.groups.table)
            if own.observed:
                observed[year] = GroupIndex.of(own.observed.table).rows
        else:
            remarks.warn(year, "no household is left to tabulate.")
    return replace(plan, groups=found, observed=observed)


def _sums(source: TabulatedRows, plan: TabulationPlan) -> dict[YearMeasure, CellSums]:
    question, years = plan.question, list(plan.groups)
    columns = question.columns(question.grouped + question.measured)
    if not any(measure.needs_order for measure in question.measures):
        by_year = source.scan(partial(tasks.sum_in_place, plan=plan), columns, years)
        return {key: sums for own in by_year.values() for key, sums in own.items()}
    sizes = {y: np.tile(plan.groups[y].rows, n) / n for y in years if (n := plan.designs[y].copies)}
    large = {year: np.flatnonzero(own > 2 * SHARD_ROWS) for year, own in sizes.items()}
    kernel = partial(tasks.count_large_cells, plan=plan, large=large)
    divided = [year for year in years if len(large[year])]
    histograms = source.scan(kernel, columns, divided) if divided else {}
    shards = {
        (year, position): _shards(
            sizes[year], {c: h for (at, c), h in histograms.get(year, {}).items() if at == position}
        )
        for year in years
        for position in range(len(question.measures))
    }
    plan = replace(plan, shards=shards)
    deal, sum_shard = partial(tasks.deal, plan=plan), partial(tasks.sum_shard, plan=plan)
    return source.shuffle(deal, sum_shard, columns, years) or {}


def _shards(sizes: np.ndarray, histograms: Mapping[int, Histogram]) -> Shards:
    whole = sizes.copy()
    whole[list(histograms)] = 0
    of_cell = ((np.cumsum(whole) - whole) // SHARD_ROWS).astype(np.int64)
    count, edges, spans = int(of_cell.max()) + 1, {}, {}
    for cell, histogram in histograms.items():
        bins = Distribution.of(histogram)
        starts = _range_starts(bins.rows)
        bounds = np.append(0, np.cumsum(np.add.reduceat(bins.weight, starts)))
        of_cell[cell], edges[cell] = count, bins.values[starts[1:]]
        for below, through in pairwise(bounds):
            spans[count], count = WeightSpan(below, through, bounds[-1]), count + 1
    return Shards(of_cell.astype(np.min_scalar_type(count)), edges, spans)


def _range_starts(rows: np.ndarray) -> list[int]:
    """The first bin of each range. None is small, so a quantile has its neighbours at hand."""
    ends, starts = np.cumsum(rows), [0]
    while True:
        last = int(ends.searchsorted(ends[starts[-1]] - rows[starts[-1]] + SHARD_ROWS))
        if last >= len(rows) or ends[-1] - ends[last] < SHARD_ROWS / 2:
            return starts
        starts.append(last + 1)


def _variances(
    source: TabulatedRows, plan: TabulationPlan, remarks: Remarks
) -> dict[Any, np.ndarray]:
    years = []
    for year, design in ((year, plan.designs[year]) for year in plan.groups):
        most = LARGEST_SAMPLE // (20 + (len(design.replicates.scales) if design.replicates else 0))
        if design.method != "census" and design.rows / design.copies > most:
            remarks.warn(
                year,
                f"there are no standard errors, as one task cannot hold a sample of more than "
                f"{most:,} households{' with these replicates' * bool(design.replicates)}.",
            )
        elif design.method != "census":
            years.append(year)
    if not years:
        return {}
    columns = plan.question.columns(plan.question.grouped + plan.question.measured)
    columns = list(dict.fromkeys(columns + [n for y in years for n in plan.designs[y].columns]))
    send = partial(uncertainty.send_sample, plan=plan)
    found = source.shuffle(send, partial(uncertainty.variances, plan=plan), columns, years)
    for year, text in sorted(found.remarks, key=str):
        remarks.warn(year, text)
    return found.by_statistic
