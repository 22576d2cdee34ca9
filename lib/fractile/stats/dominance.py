"""The two largest contributions to each cell of a table, for the dominance rule of disclosure."""

from dataclasses import dataclass

import numpy as np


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
        sizes = np.fmax(np.abs(amounts), 0.0)
        if owners is not None:
            pairs, rows = np.unique(owners.astype(np.int64) * size + cells, return_inverse=True)
            cells, sizes = pairs % size, np.bincount(rows, sizes, len(pairs))
        total = np.bincount(cells, sizes, size).astype(float)
        first, second = np.zeros(size), np.zeros(size)
        np.maximum.at(first, cells, sizes)
        leaders = np.flatnonzero(sizes == first[cells])
        sizes[leaders] = 0
        np.maximum.at(second, cells, sizes)
        shared = np.bincount(cells[leaders], minlength=size) > 1
        return cls(first, np.where(shared, first, second), total)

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
