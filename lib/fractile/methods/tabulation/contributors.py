"""What disclosure control must know of each figure: how many households it rests on, and how much
of it the three largest hold.

The top 1% of a group of 50 is half of one household, so its share counts one contributor, not 50.
"""

from collections.abc import Hashable, Iterable

import numpy as np

from fractile.methods.tabulation.statistics import Statistic, Sums, is_poor
from fractile.numerics.stats.dominance import KEPT, Largest
from fractile.numerics.stats.ordered import Ordered
from fractile.numerics.stats.quantiles import ratio

WINDOW = 21
"""The households around a quantile whose mean is shown in its place."""


def tallies_of(
    rows: Ordered,
    statistics: Iterable[Statistic],
    denominator: np.ndarray | None,
    median: np.ndarray | None,
) -> dict[Hashable, np.ndarray]:
    """All add up over a group's ranges, except that the largest amounts must be merged."""
    found: dict[Hashable, np.ndarray] = {"rows": rows.batch.counts, **_amounts("own", rows.held)}
    for each in statistics:
        for cut in each.cuts:
            found["rows below", cut] = _rows_below(rows, cut)
        if each.kind == "ratio":
            found |= _amounts("other", rows.w * denominator)
        elif each.kind == "sd":
            found |= _amounts("square", rows.held * rows.x)
        elif each.kind == "quantile":
            found["rows below", each.high] = _rows_below(rows, each.high)
            mean, shares = _window(rows, each.high)
            found["blurred", each.high] = mean * rows.holds(each.high)
            found |= _by_rank("window", each.high, shares * rows.holds(each.high))
        elif each.kind == "poverty":
            assert median is not None
            poor = is_poor(rows.x, each, median) & rows.batch.filled
            found["poor rows", each.high] = poor.sum(axis=-1)
    return found


def merged_largest(a: Sums, b: Sums) -> dict[Hashable, np.ndarray]:
    """The tallies of the largest amounts, over two sets of rows."""
    found: dict[Hashable, np.ndarray] = {}
    for name in _summed(a, "square"):
        found |= _by_rank("largest", name, (_largest(a, name) + _largest(b, name)).amounts)
    return found


def contributors(statistic: Statistic, sums: Sums) -> np.ndarray:
    rows = sums["rows"]
    if statistic.kind in ("count", "quantile"):
        return rows
    if statistic.kind == "poverty":
        poor = sums["poor rows", statistic.high]
        counts = [poor, rows - poor]
    else:
        counts = [sums["holders", name] for name in _summed(sums)]
    for cut in statistic.cuts:
        below = sums["rows below", cut]
        counts += [np.minimum(below + 1, rows), rows - below]
    # That no household has something says as much as the number of all of them.
    return np.min([np.where(count > 0, count, rows) for count in counts], axis=0)


def largest_shares(statistic: Statistic, sums: Sums) -> np.ndarray:
    """The part of the largest one, two and three households, along a new first axis."""
    if statistic.kind in ("count", "poverty"):
        return np.zeros((KEPT, *sums["rows"].shape))
    if statistic.kind == "quantile":
        return _ranked(sums, "window", statistic.high)
    squared = ["square"] * (statistic.kind == "sd")
    shares = [_largest(sums, name).shares for name in _summed(sums, *squared)]
    for cut in statistic.cuts:
        # Whichever side is asked for, the total gives away the side above the cut.
        above = np.abs(sums["total"] - sums["below", cut])
        shares.append(ratio(_ranked(sums, "largest", "own").cumsum(axis=0), above))
    return np.nan_to_num(shares).max(axis=0).clip(0, 1)


def group_total(statistic: Statistic, sums: Sums) -> np.ndarray:
    """The sum that adds up over groups, and that the statistic gives away."""
    special = {"poverty": ("poor", statistic.high), "sd": ("absolute", "square")}
    return sums[special.get(statistic.kind, "total")]


def window_from(statistic: Statistic, sums: Sums) -> np.ndarray:
    """The place of the first household in a quantile's window, counted from 1."""
    if statistic.kind != "quantile":
        return np.full(sums["rows"].shape, np.nan)
    first = sums["rows below", statistic.high] - WINDOW // 2
    return first.clip(max=sums["rows"] - WINDOW).clip(0) + 1.0


def _summed(sums: Sums, *more: str) -> list[str]:
    return [name for name in ("own", "other", *more) if ("absolute", name) in sums]


def _by_rank(
    kind: str, which: Hashable, values: Iterable[np.ndarray]
) -> dict[Hashable, np.ndarray]:
    """A tally is one number for each cell, so each of the three ranks has its own."""
    return {(kind, which, rank): each for rank, each in enumerate(values)}


def _ranked(sums: Sums, kind: str, which: Hashable) -> np.ndarray:
    return np.array([sums[kind, which, rank] for rank in range(KEPT)])


def _largest(sums: Sums, name: str) -> Largest:
    return Largest(_ranked(sums, "largest", name), sums["absolute", name])


def _amounts(name: str, weighted: np.ndarray) -> dict[Hashable, np.ndarray]:
    sizes = np.abs(weighted)
    found: dict[Hashable, np.ndarray] = {
        ("holders", name): np.count_nonzero(sizes, axis=-1),
        ("absolute", name): sizes.sum(axis=-1),
    }
    for rank in range(KEPT):
        at = np.arange(len(sizes)), sizes.argmax(axis=-1)
        found["largest", name, rank], sizes[at] = sizes[at], 0
    return found


def _rows_below(rows: Ordered, cut: float) -> np.ndarray:
    """The rows before the one at the cut. Those of a tie are taken to weigh alike, so that their
    order does not matter."""
    counts, groups = rows.batch.counts, np.arange(len(rows.x))
    if rows.span and not rows.holds(cut):
        return counts * (rows.span.below < cut * rows.span.whole - 1e-9 * rows.span.whole)
    value = rows.quantile(cut)[:, None]
    first = np.count_nonzero(rows.x < value, axis=-1)
    last = np.minimum(np.count_nonzero(rows.x <= value, axis=-1), counts) - 1
    start = rows.cumulative[groups, first] - rows.w[groups, first]
    passed = np.nan_to_num(
        ratio(rows.weight_at(cut) - start, rows.cumulative[groups, last] - start)
    )
    return first + np.clip(np.ceil(passed * (last - first + 1) - 1e-6) - 1, 0, last - first)


def _window(rows: Ordered, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean around a quantile, and its largest values' shares. At an end it moves inward."""
    counts = rows.batch.counts[:, None]
    first = (_rows_below(rows, cut)[:, None].astype(int) - WINDOW // 2).clip(max=counts - WINDOW)
    places = first.clip(0) + np.arange(WINDOW)
    values = np.take_along_axis(rows.x, np.minimum(places, counts - 1), 1) * (places < counts)
    largest = Largest.among(np.abs(values).T, np.abs(values).sum(axis=1))
    return values.sum(axis=1) / np.minimum(counts[:, 0], WINDOW), largest.shares
