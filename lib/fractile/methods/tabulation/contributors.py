"""What disclosure control must know of each figure: how many households it rests on, and how much
of it the three largest hold.

The top 1% of a group of 50 is half of one household, so its share counts one contributor, not 50.
A synthetic household is no record, and its amounts are its donor's.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fractile.methods.tabulation.statistics import Statistic, Sums, is_poor
from fractile.numerics.stats.dominance import KEPT, Largest
from fractile.numerics.stats.ordered import GroupBatch, Ordered
from fractile.numerics.stats.quantiles import ratio

WINDOW = 21
"""The households around a quantile whose mean is shown in its place."""


@dataclass(frozen=True)
class RowOwners:
    """Whose the rows of a batch are, in a year with synthetic households."""

    synthetic: np.ndarray
    first: np.ndarray
    """For each row, the place in its group of the first row with the same observed household."""
    filled: np.ndarray

    @classmethod
    def of(cls, batch: GroupBatch, columns: Mapping[str, np.ndarray]) -> "RowOwners":
        owner = columns["owner"][batch.rows]
        order = np.argsort(owner, axis=1, kind="stable")
        ordered = np.take_along_axis(owner, order, 1)
        starts = np.arange(owner.shape[1]) * (ordered != np.roll(ordered, 1, axis=1))
        first = np.empty_like(order)
        leaders = np.take_along_axis(order, np.maximum.accumulate(starts, axis=1), 1)
        np.put_along_axis(first, order, leaders, 1)
        return cls(columns["synthetic"][batch.rows] & batch.filled, first, batch.filled)

    def merged(self, sizes: np.ndarray) -> np.ndarray:
        """With each household's sum in its first place."""
        places = self.first + np.arange(len(sizes))[:, None] * sizes.shape[1]
        return np.bincount(places.ravel(), sizes.ravel(), sizes.size).reshape(sizes.shape)

    def count(self, chosen: np.ndarray) -> np.ndarray:
        """The observed households behind some rows."""
        return np.count_nonzero(self.merged(chosen & self.filled), axis=1)


def tallies_of(
    rows: Ordered,
    statistics: Iterable[Statistic],
    denominator: np.ndarray | None,
    median: np.ndarray | None,
    owners: RowOwners | None = None,
) -> dict[Hashable, np.ndarray]:
    """All add up over a group's ranges, except that the largest amounts must be merged."""
    found: dict[Hashable, np.ndarray] = {"rows": rows.batch.counts}
    found |= _amounts("own", rows.held, owners)
    places = np.arange(rows.x.shape[1])
    if owners:
        found["synthetic rows"] = owners.synthetic.sum(axis=1)
        found["synthetic weight"] = (rows.w * owners.synthetic).sum(axis=1)
        found["owners"] = owners.count(owners.filled)
    for each in statistics:
        for cut in each.cuts:
            found["rows below", cut] = below = _rows_below(rows, cut)
            if owners:
                found["owners through", cut] = owners.count(places <= below[:, None])
                found["owners from", cut] = owners.count(places >= below[:, None])
        if each.kind == "ratio":
            found |= _amounts("other", rows.w * denominator, owners)
        elif each.kind == "sd":
            found |= _amounts("square", rows.held * rows.x, owners)
        elif each.kind == "quantile":
            found["rows below", each.high] = _rows_below(rows, each.high)
            mean, shares = _window(rows, each.high, owners)
            found["blurred", each.high] = mean * rows.holds(each.high)
            found |= _by_rank("window", each.high, shares * rows.holds(each.high))
        elif each.kind == "poverty":
            assert median is not None
            poor = is_poor(rows.x, each, median) & rows.batch.filled
            found["poor rows", each.high] = owners.count(poor) if owners else poor.sum(axis=-1)
    return found


def merged_largest(a: Sums, b: Sums) -> dict[Hashable, np.ndarray]:
    """The tallies of the largest amounts, over two sets of rows."""
    found: dict[Hashable, np.ndarray] = {}
    for name in _summed(a, "square"):
        found |= _by_rank("largest", name, (_largest(a, name) + _largest(b, name)).amounts)
    return found


def contributors(statistic: Statistic, sums: Sums) -> np.ndarray:
    rows = sums.get("owners", sums["rows"])
    if statistic.kind in ("count", "quantile"):
        return rows
    if statistic.kind == "poverty":
        poor = sums["poor rows", statistic.high]
        counts = [poor, rows - poor]
    else:
        counts = [sums["holders", name] for name in _summed(sums)]
    for cut in statistic.cuts:
        below = sums["rows below", cut]
        counts += [
            sums.get(("owners through", cut), np.minimum(below + 1, rows)),
            sums.get(("owners from", cut), rows - below),
        ]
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


def _amounts(
    name: str, weighted: np.ndarray, owners: RowOwners | None
) -> dict[Hashable, np.ndarray]:
    sizes = owners.merged(np.abs(weighted)) if owners else np.abs(weighted)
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


def _window(rows: Ordered, cut: float, owners: RowOwners | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean around a quantile, and its largest values' shares. At an end it moves inward."""
    counts = rows.batch.counts[:, None]
    first = (_rows_below(rows, cut)[:, None].astype(int) - WINDOW // 2).clip(max=counts - WINDOW)
    places = first.clip(0) + np.arange(WINDOW)
    values = np.take_along_axis(rows.x, np.minimum(places, counts - 1), 1) * (places < counts)
    sizes = np.abs(values)
    if owners:
        whose = np.take_along_axis(owners.first, np.minimum(places, counts - 1), 1)
        same = whose[:, :, None] == whose[:, None, :]
        sizes = (same * sizes[:, None, :]).sum(axis=2) * (same.argmax(axis=2) == np.arange(WINDOW))
    largest = Largest.among(sizes.T, sizes.sum(axis=1))
    return values.sum(axis=1) / np.minimum(counts[:, 0], WINDOW), largest.shares
