"""What runs on the executors: one function for each pass of a tabulation.

A *cell* is one group in one implicate. Statistics that need order are taken in *shards*: whole
cells of bounded size together, or one range of the values of a cell that is too large.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from fractile.methods.survey.design import SampleDesign, Year
from fractile.methods.tabulation.contributors import RowOwners, merged_largest, tallies_of
from fractile.methods.tabulation.groups import GroupCounts, GroupIndex
from fractile.methods.tabulation.question import Question
from fractile.methods.tabulation.selection import Entries, Selection, YearCutoffs
from fractile.methods.tabulation.statistics import sums_of
from fractile.numerics.stats.ordered import Ordered, WeightSpan, batches
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.ranks import Histogram, Probe
from fractile.numerics.summaries import add

YearMeasure = tuple[Year, int]


@dataclass(frozen=True)
class Shards:
    """How one year's values of one measure are dealt out."""

    of_cell: np.ndarray
    """The shard of each cell, or of its first range."""
    edges: Mapping[int, np.ndarray]
    """For each cell that is divided, the least value of each range but the first."""
    spans: Mapping[int, WeightSpan]
    """For each shard that is a range."""


@dataclass(frozen=True)
class TabulationPlan:
    """What the driver knows so far, and tells every task."""

    question: Question
    designs: Mapping[Year, SampleDesign]
    cutoffs: YearCutoffs = field(default_factory=dict)
    groups: Mapping[Year, GroupIndex] = field(default_factory=dict)
    shards: Mapping[YearMeasure, Shards] = field(default_factory=dict)
    observed: Mapping[Year, np.ndarray] = field(default_factory=dict)
    """Where there is a tail, each group's entries that are not synthetic."""

    def select(self, year: Year, rows: pa.Table) -> Selection:
        return Selection(year, rows, self.question, self.designs[year])

    def common_weight(self, year: Year) -> float | None:
        """The weight of every entry, if they all have the same. Then only values are shuffled."""
        design, question = self.designs[year], self.question
        split = question.people or any(grouping.percentiles for grouping in question.by)
        return None if split or not design.common_weight else design.common_weight * design.copies

    def medians(self, year: Year, measure: int, cells: np.ndarray) -> np.ndarray | None:
        """For each cell, the median of its implicate's whole population."""
        if not self.question.measures[measure].has("poverty"):
            return None
        found = (self.cutoffs.get((year, measure, n)) for n in range(self.designs[year].copies))
        medians = np.array([each.thresholds[0] if each else np.nan for each in found])
        return medians[cells // len(self.groups[year])]


@dataclass(frozen=True)
class CellSums:
    """Sums for some cells. Those of different rows merge with ``+``."""

    cells: np.ndarray
    sums: dict[Hashable, np.ndarray]

    def over(self, cells: np.ndarray) -> dict[Hashable, np.ndarray]:
        """The sums for cells that are in order and include these."""
        at, spread = cells.searchsorted(self.cells), {n: np.zeros(len(cells)) for n in self.sums}
        for name, values in self.sums.items():
            spread[name][at] = values
        return spread

    def __add__(self, other: "CellSums") -> "CellSums":
        cells = np.union1d(self.cells, other.cells)
        a, b = self.over(cells), other.over(cells)
        sums = {name: a[name] + b[name] for name in a} | merged_largest(a, b)
        if "squares" in sums:  # Each side's squares are about its own mean.
            gap = ratio(a["total"], a["weight"]) - ratio(b["total"], b["weight"])
            sums["squares"] += np.nan_to_num(
                gap**2 * ratio(a["weight"] * b["weight"], sums["weight"])
            )
        return CellSums(cells, sums)


@dataclass(frozen=True)
class Counted:
    groups: GroupCounts
    left_out: dict[str, int]
    fractional_people: int
    observed: GroupCounts | None


def count_ranks(
    year: Year, rows: pa.Table, plan: TabulationPlan, probe: Probe
) -> dict[Hashable, Histogram]:
    """For the cut-offs of percentile groups, and the medians behind poverty lines."""
    own = plan.select(year, rows)
    found: dict[Hashable, Histogram] = {}
    for position, grouping in enumerate(plan.question.by):
        if grouping.percentiles:
            found |= probe.count((year, position), own.numbers(grouping.column), own.weight)
    for position, measure in enumerate(plan.question.measures):
        if measure.has("poverty"):
            values = own.numbers(measure.expression)
            for implicate in range(plan.designs[year].copies):
                at = own.implicate == implicate
                found |= probe.count((year, position, implicate), values[at], own.weight[at])
    return found


def count_groups(year: Year, rows: pa.Table, plan: TabulationPlan) -> Counted:
    own = plan.select(year, rows)
    entries = own.entries(plan.cutoffs)
    fractional = 0 if own.people is None else int(np.count_nonzero(own.people % 1))
    count, marks = partial(GroupCounts.of, entries.keys, len(entries)), own.marks(entries)
    return Counted(count(), own.left_out, fractional, count(~marks["synthetic"]) if marks else None)


def count_large_cells(
    year: Year, rows: pa.Table, plan: TabulationPlan, large: Mapping[Year, np.ndarray]
) -> dict[Hashable, Histogram]:
    """Histograms, from which the driver cuts each of those cells into ranges."""
    found: dict[Hashable, Histogram] = {}
    for position, columns in _measured(year, rows, plan):
        weight = np.broadcast_to(_weight(year, columns, plan), len(columns["cell"]))
        for cell in large[year].tolist():
            at = columns["cell"] == cell
            found |= Probe().count((position, cell), columns["value"][at], weight[at])
    return found


def sum_in_place(year: Year, rows: pa.Table, plan: TabulationPlan) -> dict[YearMeasure, CellSums]:
    """For statistics that need no order, and so no shuffle."""
    measured = _measured(year, rows, plan)
    return {(year, at): _sums(year, at, columns, plan, None) for at, columns in measured}


def deal(year: Year, rows: pa.Table, plan: TabulationPlan) -> Iterator[tuple[Hashable, pa.Table]]:
    """Send each value to the task of its shard."""
    for position, columns in _measured(year, rows, plan):
        shards = plan.shards[year, position]
        shard = shards.of_cell[columns["cell"]]
        for cell, edges in shards.edges.items():
            at = np.flatnonzero(columns["cell"] == cell)
            shard[at] += edges.searchsorted(columns["value"][at], "right").astype(shard.dtype)
        counts, table = np.bincount(shard), pa.table(columns)
        if np.count_nonzero(counts) > 1:
            table = table.take(np.argsort(shard, kind="stable"))
        for number, end in enumerate(np.cumsum(counts).tolist()):
            if counts[number]:
                yield (year, position, number), table.slice(end - counts[number], counts[number])


def sum_shard(
    key: tuple[Year, int, int], rows: pa.Table, plan: TabulationPlan
) -> dict[YearMeasure, CellSums]:
    year, position, shard = key
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    span = plan.shards[year, position].spans.get(shard)
    return {(year, position): _sums(year, position, columns, plan, span)}


def entry_weights(own: Selection, entries: Entries) -> np.ndarray:
    weight = own.weight[entries.row]
    return weight if entries.part is None else weight * entries.part


def _measured(
    year: Year, rows: pa.Table, plan: TabulationPlan
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """For each measure that has any value: the cell, value and weight of the entries that do."""
    own, index, copies = plan.select(year, rows), plan.groups[year], plan.designs[year].copies
    entries = own.entries(plan.cutoffs)
    cell = index.numbers(entries.keys, len(entries))
    cell = cell + own.implicate[entries.row] * len(index) if copies > 1 else cell
    common = {"cell": cell.astype(np.min_scalar_type(copies * len(index)))} | own.marks(entries)
    if plan.common_weight(year) is None:
        common["weight"] = entry_weights(own, entries)
    for position, measure in enumerate(plan.question.measures):
        value, denominator = own.values(measure)
        columns = common | {"value": value[entries.row]}
        if denominator is not None:
            columns["denominator"] = denominator[entries.row]
        if (missing := np.isnan(columns["value"])).any():
            columns = {name: values[~missing] for name, values in columns.items()}
        if len(columns["value"]):
            yield position, columns


def _weight(year: Year, columns: Mapping[str, np.ndarray], plan: TabulationPlan) -> Any:
    return plan.common_weight(year) or columns["weight"]


def _sums(
    year: Year,
    position: int,
    columns: Mapping[str, np.ndarray],
    plan: TabulationPlan,
    span: WeightSpan | None,
) -> CellSums:
    statistics = plan.question.measures[position].statistics
    weight = _weight(year, columns, plan)
    cells, found = [], []
    for batch in batches(columns["cell"], columns["value"], trace=len(columns) > 2):
        rows = Ordered(batch, batch.take(weight), span)
        denominator = batch.take(columns["denominator"]) if "denominator" in columns else None
        given = rows, statistics, denominator, plan.medians(year, position, batch.groups)
        cells.append(batch.groups)
        owners = RowOwners.of(batch, columns) if "owner" in columns else None
        both = sums_of(*given) | tallies_of(*given, owners)
        found.append({name: [sums] for name, sums in both.items()})
    joined = {name: np.concatenate(pieces) for name, pieces in reduce(add, found).items()}
    return CellSums(np.concatenate(cells), joined)
