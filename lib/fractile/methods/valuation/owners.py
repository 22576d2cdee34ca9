"""Summing properties, stakes or accounts over the households that own them."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from fractile.numerics.alignment import align, gather

LEFT_OUT = ", and are left out"


@dataclass(frozen=True)
class Owners:
    """Which row of ``households`` owns each item. Its implicates all own the same."""

    holder: np.ndarray
    """For each item, its household's first row, or -1."""
    first: np.ndarray
    """For each row, its household's first row."""

    @classmethod
    def of(cls, items: pa.Table, households: pa.Table) -> "Owners":
        return cls(
            align(items, households), align(households, households.drop_columns("implicate"))
        )

    @property
    def strays(self) -> int:
        return int((self.holder < 0).sum())

    def count(self, marked: np.ndarray) -> int:
        """The households, each once, whose rows are marked."""
        return len(np.unique(self.first[marked]))

    def weights(self, weight: np.ndarray) -> np.ndarray:
        """For each item, its household's weight over all implicates; 0 if it has none."""
        return gather(np.bincount(self.first, weight, len(self.first)), self.holder, 0.0)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each row's sum over its items."""
        return np.bincount(self.holder + 1, values, len(self.first) + 1)[1:][self.first]

    def blend(self, amounts: np.ndarray, category: np.ndarray, traits: np.ndarray) -> np.ndarray:
        """Each row's sum of its items' amounts times their category's row of ``traits``."""
        used = (self.holder >= 0) & (amounts != 0)
        places = self.holder[used], category[used]
        held = csr_array((amounts[used], places), shape=(len(self.first), len(traits)))
        return (held @ traits)[self.first]


@dataclass
class Valued:
    """What a part of the job says about a task's households. Arrays have an element a row."""

    values: dict[str, np.ndarray] = field(default_factory=dict)
    """By column of ``imputed_values``; NaN where nothing is imputed."""
    exposures: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """By asset class, the columns of ``household_exposures``."""
    measures: dict[str, np.ndarray] = field(default_factory=dict)
    """By column of ``household_valuations``."""
    labels: dict[str, pa.Array] = field(default_factory=dict)
    """By column of text in ``household_valuations``."""
    faults: dict[str, int] = field(default_factory=dict)
    """How many rows something is wrong with, by the words that follow the number in a warning."""
    picked: dict[str, int] = field(default_factory=dict)
    """The same for a note, about households that were picked by their amounts."""
    tallies: dict[str, int] = field(default_factory=dict)
    """Numbers of rows that the driver judges once they are summed over all tasks."""

    def __or__(self, other: "Valued") -> "Valued":
        return Valued(*(mine | vars(other)[name] for name, mine in vars(self).items()))
