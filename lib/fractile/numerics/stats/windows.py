"""The households around a cut-off, whose mean is published in its place."""

from dataclasses import dataclass

import numpy as np

from fractile.numerics.stats.dominance import KEPT, Largest


@dataclass(frozen=True)
class Windows:
    """One window for each cut. All that it gives is NaN where there are too few rows to fill it.

    Only the rows' values are known, and not whose they are. So with implicates, the counts and
    shares are the least safe ones that those values allow.
    """

    start: np.ndarray
    """How many rows lie before each window."""
    values: np.ndarray
    """Cuts by rows."""
    implicates: int
    """The most rows that a household has."""

    @property
    def means(self) -> np.ndarray:
        return self.values.mean(axis=1)

    @property
    def holders(self) -> np.ndarray:
        """The households whose value is not zero. A row is its part of one household."""
        return np.abs(np.sign(self.values)).sum(axis=1) / self.implicates

    @property
    def shares(self) -> np.ndarray:
        """As ``Largest.shares``, unweighted, as if the largest rows were one household's."""
        sizes = np.sort(np.abs(self.values))
        households = sizes.reshape(len(sizes), -1, self.implicates).sum(axis=2).T
        candidates = np.vstack([households, np.zeros((KEPT, len(sizes)))])
        return Largest.among(candidates, sizes.sum(axis=1)).shares

    @property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last household that each window touches, counted from 1 at the bottom."""
        end = self.start + self.values.shape[1]
        return np.floor(self.start / self.implicates) + 1, np.ceil(end / self.implicates)
