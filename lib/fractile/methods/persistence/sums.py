"""The sums from which every estimate follows. Their size depends on the years, not the households.

The first pass takes deviations from each household's mean, and the second from each year's mean,
which only the first can give. So no variance is a small difference between large numbers. Every
sum is weighted, unless it is said to count records.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fractile.methods.persistence.histories import Histories
from fractile.numerics.compiling import compiled
from fractile.numerics.spells import Spells
from fractile.warehouse.part import Part

ReadHistories = Callable[[Part], Iterable[tuple[str, Histories]]]


@dataclass(frozen=True)
class HouseholdSums:
    """Sums of deviations from households' own means. The first axis is the groups."""

    moments: np.ndarray
    """For each period: Σy, Σ(y − μ̂) and Σ(y − μ̂)², where μ̂ is the household's mean (A-10)."""
    overlaps: np.ndarray
    """For each pair of periods, Σ1, Σ1/T and Σ1/T² over the households seen in both, where T
    counts a household's periods."""
    own_overlaps: np.ndarray | None
    """The same with the weights q of :mod:`.weights`, if those are others."""
    totals: np.ndarray
    """Records of households, records of observations, the observations' unobserved variance, and
    households that have no weight."""

    @property
    def counts(self) -> np.ndarray:
        """H_t, the households in each period."""
        return np.einsum("...tt->...t", self.overlaps[..., 0])

    @property
    def means(self) -> np.ndarray:
        """Each period's mean; 0 for a period without households."""
        return self.moments[..., 0] / np.where(self.counts > 0, self.counts, 1)

    @property
    def has_repeats(self) -> bool:
        """Whether any household is seen in two periods."""
        return bool(np.count_nonzero(self.overlaps[..., 0]) > np.count_nonzero(self.counts))

    @property
    def weightless(self) -> int:
        return int(self.totals[-1, 3])


@dataclass(frozen=True)
class YearSums:
    """Sums of deviations from the periods' means, with a leading axis of groups."""

    squares: np.ndarray
    """The sum of squared deviations, and the sum of the squares of households' parts of it."""
    effects: np.ndarray
    """Seven sums over households: powers 0 to 4 of their mean deviation, then 1/T and 1/T²."""
    changes: np.ndarray
    """For each period: records, Σ1, Σx, Σy, Σx² and Σxy, where y is the change in a household's
    deviation since the period before, and x is the change before that."""


Sums = TypeVar("Sums", HouseholdSums, YearSums)


def of_group(sums: Sums, group: int) -> Sums:
    return type(sums)(*(each if each is None else each[group] for each in vars(sums).values()))  # type: ignore[arg-type]


def about_households(
    part: Part, read: ReadHistories, brackets: int, periods: int
) -> dict[str, HouseholdSums]:
    return {name: household_sums(histories, brackets, periods) for name, histories in read(part)}


def about_years(
    part: Part, read: ReadHistories, centres: Mapping[str, "Centres"]
) -> dict[str, YearSums]:
    return {name: year_sums(each, centres[name]) for name, each in read(part) if name in centres}


def household_sums(histories: Histories, brackets: int, periods: int) -> HouseholdSums:
    """The first pass. The groups are the brackets, and then all households."""
    (weight, own, records), groups = histories.weights, histories.groups
    shape = brackets + 1, periods
    spells = Spells.of(histories.starts, histories.periods, ~np.isnan(histories.values))
    moments, totals = _about_households(
        *histories[:4], weight, records, histories.unobserved, shape
    )
    totals[-1, 3] = histories.weightless
    own_overlaps = None if own is None else spells.overlaps(groups, own, shape)
    sums = HouseholdSums(moments, spells.overlaps(groups, weight, shape), own_overlaps, totals)
    # Until here the last group holds only the households without a bracket. It becomes all.
    for array in vars(sums).values():
        if array is not None:
            array[-1] = array.sum(axis=0)
    return sums


@dataclass(frozen=True)
class Centres:
    """What the second pass needs of the first."""

    means: np.ndarray
    """Groups by periods."""
    waves: np.ndarray
    """Each period's position among those in which the measure is observed at all."""

    @classmethod
    def of(cls, sums: HouseholdSums) -> "Centres":
        return cls(sums.means, np.cumsum(sums.counts[-1] > 0))


def year_sums(histories: Histories, centres: Centres) -> YearSums:
    """The second pass, in which a household counts in its bracket and again among all."""
    weight, _, records = histories.weights
    return YearSums(*_about_years(*histories[:4], weight, records, centres.means, centres.waves))


@compiled()
def _about_households(
    starts: np.ndarray,
    groups: np.ndarray,
    periods: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    records: np.ndarray,
    unobserved: np.ndarray | None,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The moments and totals of a :class:`HouseholdSums`. ``shape`` is groups by periods."""
    moments, totals = np.zeros((shape[0], shape[1], 3)), np.zeros((shape[0], 4))
    for household, group in enumerate(groups):
        total, lacking, seen = 0.0, 0.0, 0
        for row in range(starts[household], starts[household + 1]):
            if not np.isnan(values[row]):
                total, seen = total + values[row], seen + 1
                if unobserved is not None:
                    lacking += unobserved[row]
        if seen == 0:
            continue
        mean, w = total / seen, weight[household]
        for row in range(starts[household], starts[household + 1]):
            if not np.isnan(values[row]):
                moments[group, periods[row], 0] += w * values[row]
                moments[group, periods[row], 1] += w * (values[row] - mean)
                moments[group, periods[row], 2] += w * (values[row] - mean) ** 2
        totals[group, 0] += records[household]
        totals[group, 1] += records[household] * seen
        totals[group, 2] += w * lacking
    return moments, totals


@compiled()
def _about_years(
    starts: np.ndarray,
    groups: np.ndarray,
    periods: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    records: np.ndarray,
    means: np.ndarray,
    waves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrays of a :class:`YearSums`. ``means`` is groups by periods."""
    everyone = len(means) - 1
    squares, effects = np.zeros((len(means), 2)), np.zeros((len(means), 7))
    changes = np.zeros((len(means), len(waves), 6))
    for household, own in enumerate(groups):
        w, record = weight[household], records[household]
        # Each group has its own yearly means, so the sums for all households cannot be added up
        # from those of the brackets. A household is visited once for each.
        for turn in range(1 if own == everyone else 2):
            group = everyone if turn else own
            total = square = last = last_change = 0.0
            seen, streak, wave = 0, 0, -1
            for row in range(starts[household], starts[household + 1]):
                if np.isnan(values[row]):
                    continue
                period = periods[row]
                deviation = values[row] - means[group, period]
                # A year in which nobody is observed, as between surveys, breaks no streak.
                streak = streak + 1 if waves[period] == wave + 1 else 1
                change = deviation - last
                if streak >= 3:  # A change and the one before it need three values in a row.
                    changes[group, period, 0] += record
                    changes[group, period, 1] += w
                    changes[group, period, 2] += w * last_change
                    changes[group, period, 3] += w * change
                    changes[group, period, 4] += w * last_change**2
                    changes[group, period, 5] += w * last_change * change
                total, square, seen = total + deviation, square + deviation**2, seen + 1
                last, last_change, wave = deviation, change, waves[period]
            if seen:
                squares[group, 0] += w * square
                squares[group, 1] += (w * square) ** 2 / record
                inverse, power = 1 / seen, w
                for k in range(5):
                    effects[group, k] += power
                    power *= total * inverse
                effects[group, 5] += w * inverse
                effects[group, 6] += w * inverse**2
    return squares, effects, changes
