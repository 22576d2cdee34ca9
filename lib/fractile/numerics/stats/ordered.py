"""Many groups' values, each group in order, arranged so that one formula serves them all.

Groups of about the same size are the rows of one matrix, filled up with rows that weigh nothing.
Every sum then runs along the last axis, and replicate weights are simply a further axis in front.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractile.numerics.stats.brackets import ROUNDING

_BATCH = 1 << 17
"""About the most values in one matrix, so that it stays in the processor's cache."""
_BLOCK = 512
"""Long running sums are taken in blocks, which keeps their rounding far below ``ROUNDING``."""


@dataclass(frozen=True)
class GroupBatch:
    """Some groups, one to a row of each matrix."""

    groups: np.ndarray
    counts: np.ndarray
    values: np.ndarray
    """In order. The largest is repeated to fill the row."""
    rows: np.ndarray | None
    """Where each value came from, if that was asked for."""

    @cached_property
    def filled(self) -> np.ndarray:
        return np.arange(self.values.shape[1]) < self.counts[:, None]

    def take(self, column: np.ndarray | float) -> np.ndarray:
        """A column of the rows in the values' order, or one number for all; zero in the filling."""
        return (column[..., self.rows] if np.ndim(column) else column) * self.filled  # type: ignore[index]


def batches(group: np.ndarray, values: np.ndarray, trace: bool = True) -> Iterator[GroupBatch]:
    """Every group that has rows. Without ``trace``, only values are sorted, which is quicker."""
    counts = np.bincount(group)
    # A narrow type makes NumPy's stable sort a radix sort.
    order = np.argsort(group.astype(np.min_scalar_type(len(counts)), copy=False), kind="stable")
    starts, present = np.cumsum(counts) - counts, np.flatnonzero(counts)
    classes = np.ceil(4 * np.log2(counts[present]))
    for size in np.unique(classes):
        alike = present[classes == size]
        width = counts[alike].max()
        width += -width % _BLOCK * (width > 8 * _BLOCK)
        for groups in np.array_split(alike, min(len(alike), -(-len(alike) * width // _BATCH))):
            own = counts[groups]
            places = np.minimum(np.arange(width), own[:, None] - 1)
            rows = order[starts[groups, None] + places]
            found = values[rows]
            found[places < np.arange(width)] = np.inf
            if trace:
                rows = np.take_along_axis(rows, np.take_along_axis(found.argsort(), places, 1), 1)
                yield GroupBatch(groups, own, values[rows], rows)
            else:
                found.sort()
                largest = found[np.arange(len(own)), own - 1, None]
                yield GroupBatch(groups, own, np.minimum(found, largest, out=found), None)


@dataclass(frozen=True)
class WeightSpan:
    """Where some consecutive values lie in a group that is too large for one task, by weight."""

    below: float
    through: float
    whole: float


@dataclass(frozen=True)
class Ordered:
    """A batch with its weights. With a ``span``, each result is that span's part of a sum."""

    batch: GroupBatch
    w: np.ndarray
    span: WeightSpan | None = None

    @property
    def x(self) -> np.ndarray:
        return self.batch.values

    @cached_property
    def held(self) -> np.ndarray:
        return self.w * self.x

    @cached_property
    def weight(self) -> np.ndarray:
        return self.w.sum(axis=-1)

    @cached_property
    def total(self) -> np.ndarray:
        return self.held.sum(axis=-1)

    @cached_property
    def cumulative(self) -> np.ndarray:
        """The group's weight up to and including each row."""
        running = running_sum(self.w)
        return running + self.span.below if self.span else running

    def weight_at(self, cut: float | np.ndarray) -> np.ndarray:
        return cut * (np.full_like(self.weight, self.span.whole) if self.span else self.weight)

    def holds(self, cut: float) -> bool:
        """Whether the quantile is among these values."""
        span = self.span
        return span is None or span.below < (cut - ROUNDING) * span.whole <= span.through

    def position(self, cut: float | np.ndarray) -> np.ndarray:
        """The first row whose cumulative weight reaches the cut, or else the last."""
        target = np.maximum(self.weight_at(cut - ROUNDING), 1e-300)
        before = np.count_nonzero(self.cumulative < target[..., None], axis=-1)
        return np.minimum(before, self.batch.counts - 1)

    def quantile(self, cut: float | np.ndarray) -> np.ndarray:
        return self.x[np.arange(len(self.x)), self.position(cut)]

    def held_below(self, cut: float) -> np.ndarray:
        """The total of the poorest fraction ``cut``. The weight that straddles it is split."""
        above = self.cumulative - self.weight_at(cut)[..., None]
        np.clip(above, 0, self.w.clip(0), out=above)
        return np.einsum("...gn,gn->...g", np.subtract(self.w, above, out=above), self.x)


def running_sum(terms: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    if terms.shape[-1] <= _BLOCK or terms.shape[-1] % _BLOCK:
        return terms.cumsum(axis=-1)
    sums = terms.reshape(*terms.shape[:-1], -1, _BLOCK).cumsum(axis=-1)
    sums[..., 1:, :] += sums[..., :-1, -1:].cumsum(axis=-2)
    return sums.reshape(terms.shape)
