"""Sums by group with the three largest households, for the dominance rules of disclosure."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractile.numerics.compiling import compiled

KEPT = 3
"""How many of a group's largest contributions are kept."""


@dataclass(frozen=True)
class Largest:
    """For each group, its three largest absolute amounts and the sum of them all.

    Summaries of different households merge with ``+``.
    """

    amounts: np.ndarray
    """The first axis is the largest, the second and the third; 0 where a group has fewer."""
    total: np.ndarray

    @classmethod
    def among(cls, candidates: np.ndarray, total: np.ndarray) -> "Largest":
        """From the absolute amounts of three or more households, along the first axis."""
        return cls(np.sort(candidates, axis=0)[::-1][:KEPT], total)

    @classmethod
    def of(
        cls, groups: np.ndarray, amounts: np.ndarray, size: int, owners: np.ndarray | None = None
    ) -> "Largest":
        """Summarise weighted ``amounts`` by ``groups``, numbered below ``size``. NaN adds nothing.

        Where a household has several rows, as implicates, ``owners`` numbers the households, and
        its rows in a group count as one contribution.
        """
        amounts = np.asarray(amounts, float)
        if len(groups) != len(amounts) or (
            len(groups) and not 0 <= groups.min() <= groups.max() < size
        ):
            raise ValueError("Each amount needs a group, numbered from 0 and below the size.")
        return sum_whole_rows(groups, size, amounts[:, None], None, owners).top.column(0)

    def __add__(self, other: "Largest") -> "Largest":
        return self.among(np.concatenate([self.amounts, other.amounts]), self.total + other.total)

    def column(self, index: int) -> "Largest":
        """One column, where the arrays are groups by columns."""
        return Largest(self.amounts[:, :, index], self.total[:, index])

    def combine(self, fractions: np.ndarray) -> "Largest":
        """Form new groups: ``fractions[i, j]`` of old group i goes to new group j.

        No household may be in several old groups, or it would count as several households.
        """
        scaled = self.amounts[:, :, None] * fractions
        return self.among(scaled.reshape(-1, fractions.shape[1]), self.total @ fractions)

    @property
    def shares(self) -> np.ndarray:
        """The part of the largest one, two and three households; 0 where nothing is held."""
        return np.minimum(self.amounts.cumsum(axis=0) / np.where(self.total > 0, self.total, 1), 1)


class GroupTotals(NamedTuple):
    """Sums over the rows of each group. The first axis of every array is the groups."""

    weight: np.ndarray
    households: np.ndarray
    """How many different households have any weight in the group."""
    amounts: np.ndarray
    """Weighted sums, by group and column. A NaN amount makes its sum NaN."""
    holders: np.ndarray
    """By group and column: how many households have an amount that is neither zero nor NaN."""
    top: Largest
    """By group and column. A NaN amount adds nothing here."""


def sum_whole_rows(
    groups: np.ndarray,
    size: int,
    amounts: np.ndarray,
    weight: np.ndarray | None,
    owners: np.ndarray | None,
) -> GroupTotals:
    """As :func:`sum_groups`, where each row belongs wholly to one of ``size`` groups."""
    return _totals(groups, None, size, amounts, weight, owners, None)


def sum_groups(
    place: np.ndarray,
    split: np.ndarray,
    amounts: np.ndarray,
    weight: np.ndarray | None,
    owners: np.ndarray | None,
    records: np.ndarray | None = None,
) -> GroupTotals:
    """Sum ``amounts`` (rows by columns). Row i gives ``split[place[i], g]`` of itself to group g.

    ``owners`` numbers the households; without it, each row is a household of its own. With
    ``records``, each row counts as that much of a holder; without, a household counts once.
    """
    # A place belongs to few of the groups, so only those are listed, place by place.
    places, groups = np.nonzero(split)
    bounds = places.searchsorted(np.arange(len(split) + 1))
    links = bounds.astype(np.uint64), groups.astype(np.uint64), split[places, groups].astype(float)
    return _totals(place, links, split.shape[1], amounts, weight, owners, records)


Links = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Where each place's links start, and each link's group and fraction."""


def _totals(
    place: np.ndarray,
    links: Links | None,
    size: int,
    amounts: np.ndarray,
    weight: np.ndarray | None,
    owners: np.ndarray | None,
    records: np.ndarray | None,
) -> GroupTotals:
    by_row = amounts, weight, owners, records
    if any(each is not None and len(each) != len(place) for each in by_row):
        raise ValueError("Each row needs its amounts, its weight and its household.")
    if owners is not None and (owners[1:] < owners[:-1]).any():
        order = np.argsort(owners, kind="stable")
        place, amounts, owners = place[order], amounts[order], owners[order]
        weight, records = (None if each is None else each[order] for each in (weight, records))
    weights, households, sums, holders, total, ranked = _scan(
        place, links, size, amounts, weight, owners, records
    )
    if records is None:
        holders += ranked[KEPT] > 0
    return GroupTotals(weights, households, sums, holders, Largest.among(ranked, total))


@compiled()
def _scan(
    place: np.ndarray,
    links: Links | None,
    size: int,
    amounts: np.ndarray,
    weight: np.ndarray | None,
    owners: np.ndarray | None,
    records: np.ndarray | None,
) -> tuple[np.ndarray, ...]:
    """One pass over rows that are in order of household.

    The last result is the three largest amounts, and then that of each group's last household,
    which is still to be ranked and, without ``records``, to be counted as a holder.

    numba compiles a version for each argument that is None, so the tests for None cost nothing.
    """
    columns = amounts.shape[1]
    shape = (size, columns)
    weights, households, sums = np.zeros(size), np.zeros(size), np.zeros(shape)
    holders, total, ranked = np.zeros(shape), np.zeros(shape), np.zeros((KEPT + 1, size, columns))
    # A household may have more rows to come. So each group keeps its latest household's absolute
    # amounts in `held`, and ranks them only when another household arrives.
    first, second, third, held = ranked[0], ranked[1], ranked[2], ranked[KEPT]
    holder = np.zeros(size, np.int64)
    for row in range(len(place)):
        # Unsigned indices spare numba its test for negative ones.
        at, one = np.uint64(place[row]), np.uint64(1)
        start, stop = (at, at + one) if links is None else (links[0][at], links[0][at + one])
        for link in range(start, stop):
            group = link if links is None else links[1][link]
            mass = (1.0 if weight is None else weight[row]) * (
                1.0 if links is None else links[2][link]
            )
            if mass == 0:
                continue
            arrives = True
            if owners is not None:
                arrives = households[group] == 0 or holder[group] != owners[row]
                holder[group] = owners[row]
            weights[group] += mass
            households[group] += arrives
            for column in range(columns):
                amount = mass * amounts[row, column]
                complete = absolute = 0.0 if np.isnan(amount) else abs(amount)
                sums[group, column] += amount
                total[group, column] += absolute
                if owners is not None:
                    complete = held[group, column] if arrives else 0.0
                    held[group, column] = absolute if arrives else held[group, column] + absolute
                if records is None:
                    holders[group, column] += complete > 0
                else:
                    holders[group, column] += records[row] * (absolute > 0)
                if complete > third[group, column]:
                    third[group, column] = min(complete, second[group, column])
                    runner_up = min(complete, first[group, column])
                    second[group, column] = max(runner_up, second[group, column])
                    first[group, column] = max(complete, first[group, column])
    return weights, households, sums, holders, total, ranked
