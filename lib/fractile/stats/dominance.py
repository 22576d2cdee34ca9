"""The two largest contributions to each cell of a table, for the dominance rule of disclosure."""

from dataclasses import dataclass

import numpy as np
from numba import njit


@dataclass(frozen=True)
class TopTwo:
    """For each cell, its two largest absolute amounts and the sum of them all.

    Summaries of different households merge with ``+``.
    """

    first: np.ndarray
    second: np.ndarray
    total: np.ndarray

    @classmethod
    def of(
        cls, cells: np.ndarray, amounts: np.ndarray, size: int, owners: np.ndarray | None = None
    ) -> "TopTwo":
        """Summarise weighted ``amounts`` by ``cells``, numbered below ``size``. NaN adds nothing.

        Where a household has several rows, as implicates, ``owners`` numbers the households, and
        its rows in a cell count as one contribution.
        """
        amounts = np.asarray(amounts, float)
        if len(cells) != len(amounts) or (
            len(cells) and not 0 <= cells.min() <= cells.max() < size
        ):
            raise ValueError("Each amount needs a cell, numbered from 0 and below the size.")
        if owners is not None:
            pairs, rows = np.unique(owners.astype(np.int64) * size + cells, return_inverse=True)
            cells, amounts = pairs % size, np.bincount(rows, np.fmax(np.abs(amounts), 0.0))
        return cls(*_top_two(cells, amounts, size))

    def __add__(self, other: "TopTwo") -> "TopTwo":
        runner_up = np.minimum(self.first, other.first)
        return TopTwo(
            np.maximum(self.first, other.first),
            np.maximum(runner_up, np.maximum(self.second, other.second)),
            self.total + other.total,
        )

    def combine(self, fractions: np.ndarray) -> "TopTwo":
        """Regroup the cells: ``fractions[i, j]`` of old cell i goes to new cell j."""
        candidates = np.vstack([self.first[:, None] * fractions, self.second[:, None] * fractions])
        second, first = np.sort(candidates, axis=0)[-2:]
        return TopTwo(first, second, self.total @ fractions)

    @property
    def share(self) -> np.ndarray:
        """The two largest households' part of each cell; 0 for a cell that holds nothing."""
        return np.minimum((self.first + self.second) / np.where(self.total > 0, self.total, 1), 1)


@njit(cache=True)
def _top_two(cells: np.ndarray, amounts: np.ndarray, size: int) -> np.ndarray:
    found = np.zeros((3, size))
    first, second, total = found[0], found[1], found[2]
    for row in range(len(cells)):
        cell, amount = cells[row], abs(amounts[row])
        total[cell] += 0.0 if np.isnan(amount) else amount
        if amount > second[cell]:
            first[cell], second[cell] = max(amount, first[cell]), min(amount, first[cell])
    return found
