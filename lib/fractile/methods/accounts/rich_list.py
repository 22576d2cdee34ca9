"""Combining a survey with a list of the richest households (DFA, appendix E).

A list gives net worth alone. Its households take the portfolios and characteristics of the
survey's wealthiest, the donors, who are copied with their amounts scaled to the list's mean.
"""

from dataclasses import dataclass

import numpy as np

from fractile.errors import FractileError

BINS = np.array([1, 1.5, 2.5, 5])
"""Where the wealth bins start, in multiples of the list's smallest fortune."""
DONOR_FLOORS = 10.0 ** -np.arange(1, 6)
"""Lower limits to try for donors' wealth, in the same multiples. The first with enough is used."""
ENOUGH_DONORS = 30
EXCESS = 10
"""A list is refused if this many records lie above it, with this many times its households."""


@dataclass(frozen=True)
class Overlap:
    """Sums over the top of the survey. Rows hold records, households and reported net worth."""

    bins: np.ndarray
    donors: np.ndarray

    @classmethod
    def of(
        cls,
        net_worth: np.ndarray,
        reported: np.ndarray,
        weight: np.ndarray,
        records: np.ndarray,
        smallest: float,
    ) -> "Overlap":
        sums = np.vstack([records, weight, weight * reported])
        in_bin = _bin(net_worth, smallest)[:, None] == np.arange(1, len(BINS) + 1)
        return cls(sums @ in_bin, sums @ (net_worth[:, None] >= smallest * DONOR_FLOORS))


@dataclass(frozen=True)
class Combination:
    """What the list changes in the survey."""

    smallest: float
    survey_frequency: np.ndarray
    """RF of equation (6) for the survey's cases in each bin."""
    donor_floor: float
    weight_factor: float
    amount_factor: float

    def reweighting(self, net_worth: np.ndarray) -> np.ndarray:
        return np.append(1, self.survey_frequency)[_bin(net_worth, self.smallest)]


def combine(overlap: Overlap, fortunes: np.ndarray, year: int) -> Combination:
    """Equation (6). The list is complete, so its sampling rate n/N is 1."""
    smallest = float(fortunes.min())
    records, households, _ = overlap.bins
    if records.sum() >= EXCESS and households.sum() > EXCESS * len(fortunes):
        raise FractileError(
            f"The survey of {year} has over {EXCESS} times as many households above the smallest "
            "fortune in rich_list as the list has, and the list would replace them all. Check that "
            "each fortune is in the households' currency and unit, and that the list has every "
            "fortune above its smallest. Or set rich_list = false under [accounts]."
        )
    sampled = np.divide(records, households, out=np.zeros(len(BINS)), where=households > 0)
    frequency = sampled / (sampled + 1)
    listed = 1 - frequency[_bin(fortunes, smallest) - 1]
    enough = np.flatnonzero(overlap.donors[0] >= ENOUGH_DONORS)
    floor = enough[0] if len(enough) else len(DONOR_FLOORS) - 1
    _, donors, donated = overlap.donors[:, floor]
    if not (donated > 0 and smallest > 0):
        raise FractileError(
            f"The rich list and the households of {year} are too far apart to combine. Give "
            "positive fortunes in the households' currency unit, or set rich_list = false under "
            "[accounts]."
        )
    amount_factor = np.average(fortunes, weights=listed) / (donated / donors)
    donor_floor = smallest * DONOR_FLOORS[floor]
    return Combination(smallest, frequency, donor_floor, listed.sum() / donors, amount_factor)


def _bin(net_worth: np.ndarray, smallest: float) -> np.ndarray:
    """From 1 to 4, or 0 below the list."""
    return np.searchsorted(smallest * BINS, net_worth, side="right")
