"""The unbroken runs of periods in which each household of a panel is seen, and sums over them."""

from typing import NamedTuple

import numpy as np

from fractile.numerics.compiling import compiled


class Spells(NamedTuple):
    """Household h has ``edges[bounds[h] : bounds[h + 1]]``: see :func:`spell_edges`."""

    bounds: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, starts: np.ndarray, periods: np.ndarray, seen: np.ndarray) -> "Spells":
        return cls(*spell_edges(starts, periods, seen))

    def overlaps(
        self, groups: np.ndarray, weight: np.ndarray, shape: tuple[int, int]
    ) -> np.ndarray:
        """``[g, t, s, k]``: Σ weight / Tᵏ for k from 0 to 2, over the households of group g that
        are seen in both t and s. T counts a household's periods, and ``shape`` is the numbers of
        groups and of periods."""
        # Running sums along both axes of periods fill in each rectangle from its corners.
        sums = _corners(*self, groups, weight, *shape).cumsum(axis=1).cumsum(axis=2)[:, :-1, :-1]
        # Where nobody is seen in both periods, they leave rounding error and not 0.
        return sums[..., 1:] * (sums[..., :1] > 0)


def run_starts(labels: np.ndarray) -> np.ndarray:
    """Where each run of equal labels starts, and where the last one ends."""
    is_first = np.ones(len(labels) + 1, bool)
    is_first[1:-1] = labels[1:] != labels[:-1]
    return np.flatnonzero(is_first)


@compiled()
def spell_edges(
    starts: np.ndarray, periods: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each household's edges start, and the edges of all spells.

    Household h has the rows from ``starts[h]`` up to ``starts[h + 1]``, of which only those that
    are ``seen`` count. Its edges are ``edges[bounds[h] : bounds[h + 1]]``: for each spell, the
    first period and the period after the last. Periods 0, 1, 2 and 5 give 0, 3, 5, 6.

    Add 1 at each even edge and −1 at each odd one, and the running sum over periods is 1 exactly
    where the household is seen. So a sum over a spell costs two additions, whatever its length.
    """
    bounds = np.zeros(len(starts), np.int64)
    edges = np.empty(2 * len(periods), np.uint32)
    count = 0
    for household in range(len(starts) - 1):
        following = -1
        for row in range(starts[household], starts[household + 1]):
            if seen[row]:
                if periods[row] != following:
                    edges[count] = periods[row]
                    count += 2
                following = periods[row] + 1
                edges[count - 1] = following
        bounds[household + 1] = count
    return bounds, edges[:count]


@compiled()
def _corners(
    bounds: np.ndarray,
    edges: np.ndarray,
    groups: np.ndarray,
    weight: np.ndarray,
    group_count: int,
    period_count: int,
) -> np.ndarray:
    """The corners of a count of households, and then of the three sums.

    A household adds the same amount to every pair of periods in which it is seen. Each two of its
    spells make a rectangle of such pairs. Only the four corners are marked, with alternating
    signs, so a household seen for T years in a row costs 4 additions and not T².
    """
    corners = np.zeros((group_count, period_count + 1, period_count + 1, 4))
    for household, group in enumerate(groups):
        first, last, seen = bounds[household], bounds[household + 1], 0.0
        for i in range(first, last, 2):
            seen += edges[i + 1] - edges[i]
        if seen == 0:
            continue
        w, inverse = weight[household], 1 / seen
        for i in range(first, last):
            for j in range(first, last):
                # Even edges open a spell and odd ones close it. Two of a kind make a plus.
                sign = 1 - 2 * ((i + j) % 2)
                corners[group, edges[i], edges[j], 0] += sign
                corners[group, edges[i], edges[j], 1] += sign * w
                corners[group, edges[i], edges[j], 2] += sign * w * inverse
                corners[group, edges[i], edges[j], 3] += sign * w * inverse**2
    return corners
