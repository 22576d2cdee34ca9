"""A wave's replicate weights: the survey's own, or drawn to suit the way it was sampled.

What was drawn into the sample, a household or a cluster of them, is a *draw* here. In each
replicate it gets a sign e = ±1, and its weight is multiplied by

    1 + ½ √(n/(n − 1)) √c (e − √c ē),    ē = Σ √c e / Σ c.

The sums are over the n draws of its stratum, and c is the finite population correction. Four times
the variance over replicates then has the expectation of ``ClusterSample``'s variance. The half
keeps the weights positive.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from fractile.errors import FractileError
from fractile.methods.accounts.bootstrap import blocks
from fractile.methods.survey.design import SampleDesign
from fractile.methods.survey.stored import sample_rows
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.draws import id_keys, uniform
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.sampling import cluster_factors
from fractile.schemas.households import households
from fractile.warehouse.part import Part

MOST_DRAWS = 2 * 10**8
"""Rows times replicates. A large sample gets fewer replicates, down to `FEWEST_REPLICATES`."""
FEWEST_REPLICATES = 50
MOST_STRATA = 10_000
STEP = 0.5


@dataclass(frozen=True)
class StratumSigns:
    """Sums over each stratum's draws. Those of different tasks merge with ``+``."""

    sums: pd.DataFrame
    """By the stratum's key: draws, those not taken whole, Σ c, and each replicate's Σ √c e."""

    def __post_init__(self) -> None:
        _check_strata(len(self.sums))

    def __add__(self, other: "StratumSigns") -> "StratumSigns":
        return StratumSigns(self.sums.add(other.sums, fill_value=0))

    @property
    def lone(self) -> int:
        """Sampled strata that have a single draw."""
        return int(((self.sums[0] == 1) & (self.sums[1] > 0)).sum())

    def of(self, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For draws in these strata: √(n/(n − 1)), or 0 if taken whole, and ē by replicate."""
        sums = self.sums.to_numpy()[self.sums.index.get_indexer(strata)]
        draws, sampled, mass = sums[:, :3].T
        # A draw that is alone in its stratum is measured from zero.
        sums[:, 3:] *= np.nan_to_num(ratio(draws > 1, mass))[:, None]
        return np.sqrt(cluster_factors(draws)) * (sampled > 0), sums[:, 3:]


@dataclass(frozen=True)
class Resampling:
    """How a wave is resampled."""

    seed: int
    year: int
    design: SampleDesign
    scales: np.ndarray
    """One for each replicate. A full registry has none."""
    signs: StratumSigns | None = None
    """Of drawn replicates, once a pass has added them up."""

    @classmethod
    def of(
        cls, design: SampleDesign, year: int, wanted: int, seed: int, note: Callable[[str], None]
    ) -> "Resampling":
        if design.method == "census":
            return cls(seed, year, design, np.empty(0))
        if supplied := design.replicates:
            if supplied.kind == "bootstrap" and wanted < len(supplied.scales):
                note(
                    f"the accounts use the first {wanted} of the {len(supplied.scales)} bootstrap "
                    "replicates, rescaled. To use all, raise replicates under [accounts]."
                )
                supplied = supplied.first(wanted)
            return cls(seed, year, replace(design, replicates=supplied), supplied.scales)
        count = min(wanted, max(MOST_DRAWS * design.copies // design.rows, FEWEST_REPLICATES))
        if count < wanted:
            note(f"the sample is large, so the accounts draw fewer than {wanted} replicates.")
        return cls(seed, year, design, np.full(count, 1 / (STEP**2 * (count - 1))))

    @property
    def replicates(self) -> int:
        return len(self.scales)

    @property
    def is_drawn(self) -> bool:
        return self.design.method in ("households", "clusters")

    @property
    def about_estimate(self) -> bool:
        return bool(self.design.replicates and self.design.replicates.about_estimate)

    def multiples(self, part: Part) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of the sample's rows, and what each replicate multiplies their weights by.

        With ``about_estimate``, the full sample follows the replicates.
        """
        rows, weight = self._sample(part)
        if self.design.replicates:
            columns = sample_rows(part, self.design.columns, [self.year])
            centre = np.ones((int(self.about_estimate), len(rows)))
            for at in blocks(np.arange(len(rows))):
                supplied = self.design.replicate_weights(columns.take(rows[at]), weight[at])
                yield rows[at], np.vstack([supplied / weight[at], centre[:, at]]).T
            return
        assert self.signs is not None
        draws, draw_of_row = self.draws(part)
        strata, keys, root = draws["stratum"].to_numpy(), draws["key"].to_numpy(), self._root(draws)
        for at in blocks(np.arange(len(rows))):
            own = draw_of_row[at]
            factor, mean = self.signs.of(strata[own])
            # In place, since fresh memory for each of these steps costs more than its arithmetic.
            steps = self._signs(keys[own])
            steps -= np.multiply(mean, root[own, None], out=mean)
            steps *= (STEP * factor * root[own])[:, None]
            yield rows[at], np.add(steps, 1, out=steps)

    def draws(self, part: Part) -> tuple[pa.Table, np.ndarray]:
        """The draws that a task's sample is in, and the one of each of its rows."""
        (rows, weight), table, design = self._sample(part), part.read(households), self.design
        ids = table[design.cluster or "household_id"].take(rows).cast(pa.string())
        strata = np.zeros(len(rows), np.uint64)
        if design.strata:
            names = table[design.strata].take(rows).cast(pa.string())
            # Surveys number their clusters anew in each stratum.
            strata, ids = id_keys(names), pc.binary_join_element_wise(names, ids, "\x1f")
        return _distinct(strata, id_keys(ids), weight)

    def add_signs(self, draws: pa.Table) -> StratumSigns:
        """Over draws of which no other task has any."""
        strata, stratum = np.unique(draws["stratum"].to_numpy(), return_inverse=True)
        _check_strata(len(strata))
        keys, root = draws["key"].to_numpy(), self._root(draws)
        sampled = ~self.design.taken_whole(numbers(draws, "heaviest"))
        counts = [np.bincount(stratum, each, len(strata)) for each in (None, sampled, root**2)]
        signs = np.zeros((len(strata), self.replicates))
        for at in blocks(np.arange(len(keys))):
            present, row = np.unique(stratum[at], return_inverse=True)
            members = sparse.csr_array((root[at], (row, np.arange(len(at)))))
            signs[present] += members @ self._signs(keys[at])
        return StratumSigns(pd.DataFrame(np.column_stack([*counts, signs]), strata))

    def _sample(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have a weight in the first implicate, and their households' weights."""
        table = part.read(households)
        weight = numbers(table, "weight") * self.design.copies
        taken = weight > 0
        if self.design.implicates:
            taken &= table["implicate"].to_numpy() == self.design.implicates[0]
        return np.flatnonzero(taken), weight[taken]

    def _root(self, draws: pa.Table) -> np.ndarray:
        """√c. Only households that were drawn one by one have a correction."""
        if self.design.method != "households":
            return np.ones(len(draws))
        return np.sqrt(self.design.correction(numbers(draws, "heaviest")))

    def _signs(self, keys: np.ndarray) -> np.ndarray:
        drawn = uniform(self.seed, f"bootstrap/{self.year}", keys, self.replicates)
        return np.copysign(1, np.subtract(0.5, drawn, out=drawn), out=drawn)


def household_signs(part: Part, resamplings: Mapping[Any, Resampling]) -> StratumSigns:
    resampling = resamplings[part.slice]
    return resampling.add_signs(resampling.draws(part)[0])


def emit_clusters(
    part: Part, resamplings: Mapping[Any, Resampling], shards: int
) -> Iterator[tuple[tuple[int, int], pa.Table]]:
    """A cluster's households lie in many buckets, and it must be counted once."""
    draws = resamplings[part.slice].draws(part)[0]
    shard = draws["key"].to_numpy() % np.uint64(shards)
    for each in np.unique(shard):
        yield (part.slice, int(each)), draws.filter(shard == each)


def cluster_signs(
    shard: tuple[int, int], draws: pa.Table, resamplings: Mapping[Any, Resampling]
) -> dict[int, StratumSigns]:
    draws = _distinct(*(column.to_numpy() for column in draws.columns))[0]
    return {shard[0]: resamplings[shard[0]].add_signs(draws)}


def _distinct(
    strata: np.ndarray, keys: np.ndarray, weight: np.ndarray
) -> tuple[pa.Table, np.ndarray]:
    keys, first, draw = np.unique(keys, return_index=True, return_inverse=True)
    heaviest = np.zeros(len(keys))
    np.maximum.at(heaviest, draw, weight)
    return pa.table({"stratum": strata[first], "key": keys, "heaviest": heaviest}), draw


def _check_strata(count: int) -> None:
    if count > MOST_STRATA:
        raise FractileError(
            f"The accounts allow for at most {MOST_STRATA:,} strata in a year. Check strata under "
            "[survey], or merge neighbouring ones."
        )
