"""The tasks that revalue a wave to many quarters at once, and sort its households in each.

A Gini coefficient needs every household's rank. So the values of a large wave are dealt out into
ranges of bounded size, as in ``rank``, and each range is sorted by itself.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fractile.methods.accounts.groups import by_breaks, by_rank
from fractile.methods.accounts.recipe import BASELINE, NET_WORTH
from fractile.methods.accounts.reconciliation import Wave
from fractile.methods.accounts.revaluation import Revaluation, terms
from fractile.methods.accounts.tasks import read_wave
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.brackets import ROUNDING, Cutoffs
from fractile.numerics.stats.quantiles import cumulative_ranks, in_order, lorenz_sums, rows_at
from fractile.numerics.stats.ranks import Distribution, Histogram, Probe
from fractile.numerics.stats.windows import Windows
from fractile.numerics.summaries import add
from fractile.warehouse.part import Part

RANGE_ROWS = 1_000_000
"""About the most values that one task sorts. Only a larger tie makes a larger range."""
_BINS = 1024
"""Of a histogram that only has to say where ranges begin."""


class WaveInQuarter(NamedTuple):
    year: int
    quarter: int
    """Its place among the quarters of the accounts."""


@dataclass(frozen=True)
class WealthGrouping:
    """What places households in their wave's wealth groups."""

    waves: Mapping[int, Wave]
    cutoffs: Mapping[int, Cutoffs]
    lines: list[str]


@dataclass(frozen=True)
class TermSums:
    """What a wave's wealth groups hold."""

    terms: np.ndarray
    """Weighted sums: groups by the terms of :mod:`.revaluation`."""
    rows: int
    extreme_weights: set[float]


@dataclass(frozen=True)
class Dealing:
    """How the values of one wave in one quarter are dealt out."""

    window: int
    """The households that the blurred median averages."""
    implicates: int
    weight: float | None
    """The weight of every row, if they all have the same. Then only values are shuffled."""
    edges: tuple[float, ...] = ()
    """The least value of each range but the first."""
    middle: int = 0
    """The range that holds the median, and the whole window around it."""
    cut: float = 0.5
    """The fraction of that range's weight that lies below the median."""

    def in_ranges(self, histogram: Histogram) -> "Dealing":
        bins = Distribution.of(histogram)
        ranks, before = cumulative_ranks(bins.weight), np.append(0, np.cumsum(bins.rows))
        at, margin = rows_at(ranks, 0.5), self.window * self.implicates
        first = max(int(before.searchsorted(before[at] - margin, "right")) - 1, 0)
        end = min(int(before.searchsorted(before[at + 1] + margin)), len(bins.rows))
        starts = np.flatnonzero(np.diff(before[:-1] // RANGE_ROWS)) + 1
        starts = np.union1d(starts[(starts < first) | (starts > end)], [first, end])
        starts = starts[(starts > 0) & (starts < len(bins.rows))]
        # The allowance for rounding is a fraction of all weight, not of the range's.
        cut = (0.5 - ROUNDING - ranks[first]) / (ranks[end] - ranks[first]) + ROUNDING
        middle = int(starts.searchsorted(first, "right"))
        edges = tuple(bins.values[starts].tolist())
        return Dealing(self.window, self.implicates, self.weight, edges, middle, min(cut, 1))


class Middle(NamedTuple):
    median: float
    blurred_median: float
    median_top_two_share: float


@dataclass(frozen=True)
class SortedRanges:
    """What sorting has shown."""

    lorenz: dict[WaveInQuarter, dict[int, np.ndarray]]
    """The sums for the Gini coefficient, by the number of the range."""
    middles: dict[WaveInQuarter, Middle]


Revaluations = Mapping[WaveInQuarter, Revaluation]


class _Households:
    """A task's rows that have weight, in blocks that belong to the wealth groups in one way."""

    def __init__(self, part: Part, grouping: WealthGrouping) -> None:
        wave, rows = read_wave(part, grouping.waves)
        dimension, net_worth = wave.dimensions["wealth"], wave.values(rows, NET_WORTH)
        if dimension.breaks:
            members = by_breaks(net_worth, dimension)
        else:
            cuts = np.array(dimension.percentiles) / 100
            members = by_rank(net_worth, grouping.cutoffs[wave.year], cuts)
        kept = np.flatnonzero(rows.weight > 0)
        # A narrow type makes NumPy's stable sort a radix sort.
        place = members.place[kept].astype(np.min_scalar_type(len(members.split)))
        order = kept[np.argsort(place, kind="stable")]
        self.year, self.weight = wave.year, rows.weight[order]
        self.split = members.split[:, : len(dimension.categories)]
        self.sizes = np.bincount(place, minlength=len(self.split))
        self.blocks = [slice(*ends) for ends in pairwise([0, *np.cumsum(self.sizes)])]
        loadings = dict(zip(wave.recipe.lines, wave.loadings[BASELINE], strict=True))
        self.terms = terms([_amounts(loadings[name], rows.parts)[order] for name in grouping.lines])

    def revalued(
        self, revaluations: Revaluations
    ) -> Iterator[tuple[WaveInQuarter, np.ndarray, np.ndarray]]:
        """Net worth and weights in each quarter. A row that is split mixes its groups' factors."""
        for key, revaluation in revaluations.items():
            if key.year != self.year:
                continue
            net_worth = np.zeros(len(self.weight))
            for block, split in zip(self.blocks, self.split, strict=True):
                # A matrix product rounds by position, and two passes must see the same values.
                factors = np.sum(split[:, None] * revaluation.factors, axis=0)
                for at in filter(factors.item, self.terms):
                    net_worth[block] += factors[at] * self.terms[at][block]
            weight = self.weight
            if revaluation.reweighting is not None:
                weight = weight * np.repeat(self.split @ revaluation.reweighting, self.sizes)
            yield key, net_worth, weight


def _amounts(loadings: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """One line of each row."""
    weighted = [parts[at] * loadings[at] for at in np.flatnonzero(loadings)]
    return reduce(np.add, weighted) if weighted else np.zeros(parts.shape[1])


def count_net_worth(part: Part, waves: Mapping[int, Wave], probe: Probe) -> dict[int, Histogram]:
    wave, rows = read_wave(part, waves)
    return probe.count(wave.year, wave.values(rows, NET_WORTH), rows.weight)


def sum_terms(part: Part, grouping: WealthGrouping) -> TermSums:
    own = _Households(part, grouping)
    sums = np.zeros((len(own.blocks), 2 * len(grouping.lines) + 1))
    for at, amounts in own.terms.items():
        sums[:, at] = [own.weight[block] @ amounts[block] for block in own.blocks]
    extremes = {own.weight.min(), own.weight.max()} if len(own.weight) else set()
    return TermSums(own.split.T @ sums, len(own.weight), extremes)


def count_revalued(
    part: Part, grouping: WealthGrouping, revaluations: Revaluations
) -> dict[WaveInQuarter, Histogram]:
    found: dict[WaveInQuarter, Histogram] = {}
    for key, net_worth, weight in _Households(part, grouping).revalued(revaluations):
        found |= Probe(bins=_BINS).count(key, net_worth, weight)
    return found


def deal(
    part: Part,
    grouping: WealthGrouping,
    revaluations: Revaluations,
    dealings: Mapping[WaveInQuarter, Dealing],
) -> Iterator[tuple[tuple[WaveInQuarter, int], pa.Table]]:
    """Send each value to the task of its range."""
    for key, net_worth, weight in _Households(part, grouping).revalued(revaluations):
        dealing = dealings[key]
        if dealing.edges:
            net_worth, weight = in_order(net_worth, weight)
        rows = pa.table({"value": net_worth} | ({} if dealing.weight else {"weight": weight}))
        starts = [0, *np.searchsorted(net_worth, dealing.edges), len(rows)]
        for number, (start, stop) in enumerate(pairwise(starts)):
            if stop > start:
                yield (key, number), rows.slice(start, stop - start)


def sort_range(
    place: tuple[WaveInQuarter, int], rows: pa.Table, dealings: Mapping[WaveInQuarter, Dealing]
) -> SortedRanges:
    key, number = place
    dealing = dealings[key]
    weights = np.full(len(rows), dealing.weight) if dealing.weight else numbers(rows, "weight")
    values, weights = in_order(numbers(rows, "value"), weights)
    middles = {key: _middle(values, weights, dealing)} if number == dealing.middle else {}
    return SortedRanges({key: {number: lorenz_sums(values, weights)}}, middles)


def sort_whole(
    part: Part,
    grouping: WealthGrouping,
    revaluations: Revaluations,
    dealings: Mapping[WaveInQuarter, Dealing],
) -> SortedRanges:
    """Where one task has all of a wave, nothing need be shuffled."""
    ranges = deal(part, grouping, revaluations, dealings)
    return reduce(add, (sort_range(*each, dealings) for each in ranges), SortedRanges({}, {}))


def _middle(values: np.ndarray, weights: np.ndarray, dealing: Dealing) -> Middle:
    """The median of values in order, with the window that ``Distribution.windows`` would give."""
    ranks, size = cumulative_ranks(weights), dealing.window * dealing.implicates
    median = values[rows_at(ranks, dealing.cut)]
    if len(values) < size:
        return Middle(median, np.nan, np.nan)
    # The rows of a tie are taken to weigh alike, so that their order does not matter.
    start, stop = values.searchsorted(median), values.searchsorted(median, "right")
    left = (ranks[stop] - dealing.cut) / (ranks[stop] - ranks[start])
    after = int(np.clip(left * (stop - start) + 1e-3, 0, stop - start - 1))
    first = np.clip(stop - 1 - after - size // 2, 0, len(values) - size)
    window = Windows(np.array([first]), values[None, first : first + size], dealing.implicates)
    return Middle(median, window.means[0], window.shares[1, 0])
