"""Replicate weights: which columns they are, what kind they look like, and their scales.

A variance is Σ scale × (replicate's estimate − centre)². Write r for a household's replicate weight
over its own weight. Whatever the kind, the scales are right only if Σ scale × (r − 1)² is about 1
for the typical household. That is how weights are held against the kind that is declared.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fractile.errors import FractileError, coarse, listed
from fractile.numerics.compiling import compiled
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.sampling import replicate_variance
from fractile.project.survey import ReplicateKind, Sampling

Tell = Callable[[str], None]

_FEWEST_TO_JUDGE = 5
_ALIKE = 1.5
"""Totals that differ by less than this factor are on the same scale."""
_MOST_CLUSTERS = 30
"""A larger stratum's rise in a jackknife cannot be told from the effect of calibration."""


@dataclass(frozen=True)
class ReplicateColumns:
    """The columns that hold replicates, and how they become households' weights."""

    names: tuple[str, ...]
    factor: float = 1.0
    multiply: bool = False
    """They are multiples of the household's own weight."""

    def weights(self, values: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Replicates by households, from these columns' values in that shape."""
        return values * (own if self.multiply else self.factor)


@dataclass(frozen=True)
class Replicates:
    kind: ReplicateKind
    columns: ReplicateColumns
    scales: np.ndarray

    @property
    def about_estimate(self) -> bool:
        """The Census Bureau measures successive differences from the full sample's estimate."""
        return self.kind == "sdr"

    def variance(self, estimates: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """From the replicates' estimates, which are the first axis, and the full sample's."""
        return replicate_variance(estimates, self.scales, estimate if self.about_estimate else None)

    def first(self, count: int) -> "Replicates":
        """Fewer of a bootstrap's replicates, whose variance has the same expectation."""
        assert self.kind == "bootstrap", "any other kind is valid only as a whole"
        # The squared deviations of R replicates from their mean add up to R − 1 variances.
        whole = self.scales.mean() * (len(self.scales) - 1)
        columns = replace(self.columns, names=self.columns.names[:count])
        return replace(self, columns=columns, scales=np.full(count, whole / (count - 1)))


@dataclass(frozen=True)
class ColumnSums:
    """The first look at each column that may be a replicate."""

    total: np.ndarray
    weighted: np.ndarray
    """Its sum of products with the weight."""
    squares: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weight: np.ndarray) -> "ColumnSums":
        return cls(values.sum(axis=1), values @ weight, (values**2).sum(axis=1))


@dataclass(frozen=True)
class Pattern:
    """The second look: how the ratios r are spread. Arrays are by replicate."""

    households: int
    squares: np.ndarray
    """Σ (r − 1)²."""
    dropped: int
    unchanged: int
    steady: int
    """Ratios that would be unchanged but for a later calibration."""
    doubled: int
    rises: np.ndarray
    """Σ (r − 1) and Σ (r − 1)² where r is above 1."""
    by_clusters: np.ndarray
    """Σ (r − 1)² again, in a column for each n, by the n/(n − 1) that r is nearest to."""
    moved: int
    """Households whose weight changes in some replicate."""
    ever_dropped: int

    @classmethod
    def of(cls, ratios: np.ndarray) -> "Pattern":
        return cls(ratios.shape[1], *_count_ratios(np.ascontiguousarray(ratios)))

    @property
    def count(self) -> int:
        return len(self.squares)

    @property
    def spread(self) -> float:
        """The mean of (r − 1)², over the households that move at all."""
        return float(self.squares.mean() / max(self.moved, 1))

    def fit(self, scales: np.ndarray) -> float:
        """Σ scale × (r − 1)² for the typical household."""
        return float(scales @ self.squares / max(self.moved, 1))

    def kind(self) -> ReplicateKind:
        entries = self.count * max(self.moved, 1)
        steady = (self.steady - self.count * (self.households - self.moved)) / entries
        if self.dropped and self.count * self.spread < 2.6 + 0.02 * self.count:
            return "jackknife"
        if self.spread > 0.6 and self.dropped > 0.05 * entries:
            return "brr" if self.dropped + self.doubled > 0.9 * entries else "bootstrap"
        if 0.2 < self.spread < 0.35 and steady > 0.3:
            return "sdr"
        return "fay" if self.spread < 0.9 and not self.dropped else "bootstrap"


@compiled()
def _count_ratios(ratios: np.ndarray) -> tuple:
    """The fields of a `Pattern`, in one loop, as a wave may have tens of millions of ratios."""
    count, households = ratios.shape
    squares, rises = np.zeros(count), np.zeros((2, count))
    by_clusters = np.zeros((count, _MOST_CLUSTERS + 1))
    moved, ever_dropped = np.zeros(households, np.bool_), np.zeros(households, np.bool_)
    dropped = unchanged = steady = doubled = 0
    for at in range(count):
        for row in range(households):
            step = ratios[at, row] - 1
            squares[at] += step**2
            dropped += step == -1
            unchanged += abs(step) < 2e-4
            steady += abs(step) < 0.15
            doubled += abs(step - 1) < 0.3
            moved[row] |= abs(step) >= 2e-4
            ever_dropped[row] |= step == -1
            if step > 0:
                rises[0, at] += step
                rises[1, at] += step**2
                by_clusters[at, max(round(min(1 + 1 / step, _MOST_CLUSTERS)), 2)] += step**2
    counts = int(moved.sum()), int(ever_dropped.sum())
    return squares, dropped, unchanged, steady, doubled, rises, by_clusters, counts[0], counts[1]


def choose_columns(
    names: Sequence[str], sums: ColumnSums, weights: np.ndarray, implicates: int, warn: Tell
) -> ReplicateColumns | None:
    """The replicates among some columns. ``weights`` are the sums of their powers 0, 1 and 2.

    Files often hold other series too, such as the times that each household was drawn.
    """
    rows, total, squares = weights
    families: dict[str, list[int]] = {}
    is_weight = sums.weighted**2 > (1 - 1e-10) * sums.squares * squares
    for at, name in enumerate(names):
        # The weight itself is often there as number 0.
        if not (is_weight[at] and re.search(r"(?<!\d)0+$", name)):
            families.setdefault(re.sub(r"\d+(?=\D*$)", "#", name), []).append(at)
    if all(len(members) == 1 for members in families.values()):
        families = {"": [at for (at,) in families.values() if not is_weight[at]]}
    if not (series := [members for members in families.values() if len(members) > 1]):
        warn("there are fewer than two replicate weights, so none is used.")
        return None

    def nearest(members: list[int]) -> tuple[float, int]:
        """A file may give each implicate its household's whole weight, or its own part."""
        size = max(sums.total[members].mean() / total, 1e-300)
        return min((abs(np.log(size / times)), times) for times in {1, implicates})

    chosen = max(series, key=lambda own: (nearest(own)[0] < np.log(_ALIKE), len(own)))
    if others := [name for at, name in enumerate(names) if at not in chosen]:
        warn(
            f"{listed(others, 3)} {'is' if len(others) == 1 else 'are'} not used as replicate "
            f"weights, but only {len(chosen)} columns from {names[chosen[0]]} on. If that is "
            "wrong, keep only the replicates, and name them alike with a number."
        )
    own, (gap, times) = tuple(names[at] for at in chosen), nearest(chosen)
    mean = sums.total[chosen].mean() / rows
    if mean <= 0:
        raise FractileError("The replicate weights are all zero or empty. Check their file.")
    # Weights are larger where the household's own weight is, and multiples of it are not.
    tilt = sums.weighted[chosen].mean() / total / mean
    untilted = tilt - 1 < (squares * rows / total**2 - 1) / 2
    if abs(np.log(mean)) < np.log(_ALIKE) and untilted and squares * rows > 1.01 * total**2:
        warn("the replicate weights average 1, and are taken as multiples of each weight.")
        return ReplicateColumns(own, multiply=True)
    if gap < np.log(_ALIKE):
        return ReplicateColumns(own, implicates / times)
    factor = total * implicates / (mean * rows)
    warn(f"the replicate weights are multiplied by {coarse(factor)}, to add up as the weights do.")
    return ReplicateColumns(own, factor)


def identify(
    sampling: Sampling, columns: ReplicateColumns, pattern: Pattern, note: Tell, warn: Tell
) -> Replicates:
    """The replicates as they are declared, or else as they look. Says what it assumes."""
    if not pattern.moved:
        raise FractileError(
            "Every replicate weight equals the household's own weight, so they show no sampling "
            "error. Load the survey's replicates, or take these out."
        )
    judged = pattern.count >= _FEWEST_TO_JUDGE
    look = pattern.kind() if judged else "bootstrap"
    kind = sampling.replicates or look
    scales = _scales(sampling, kind, pattern, note)
    fit = pattern.fit(scales)
    if judged and sampling.scale is None and not (0.55 < fit < 1.8 and _agree(kind, look)):
        other = f", but like {look} weights" * (look != kind)
        effect = f" Standard errors may be {fit**0.5:.2g} times their true size." * (
            not 0.8 < fit < 1.25
        )
        warn(
            f"the replicate weights do not look like {kind} weights{other}.{effect} Set replicates "
            "under [survey] as the survey's documentation says, or give its formula in scale."
        )
    elif sampling.replicates is None:
        (note if judged and kind == "bootstrap" else warn)(
            f"the replicate weights are taken as {kind} weights"
            f"{', which they look like' * judged}. Confirm or change that with "
            f'replicates = "{kind}" under [survey].'
        )
    return Replicates(kind, columns, scales)


def _agree(kind: ReplicateKind, look: ReplicateKind) -> bool:
    """Some kinds cannot be told apart, and then have the same scales or nearly."""
    families = ({"bootstrap", "brr"}, {"fay", "sdr"})
    return kind == look or any({kind, look} == family for family in families)


def _scales(sampling: Sampling, kind: ReplicateKind, pattern: Pattern, note: Tell) -> np.ndarray:
    count = pattern.count
    if isinstance(sampling.scale, tuple) and len(sampling.scale) != count:
        raise FractileError(
            f"scale under [survey] has {len(sampling.scale)} numbers, but there are {count} "
            "replicates. Give one number, or one for each."
        )
    if sampling.scale is not None:
        return np.broadcast_to(sampling.scale, count).astype(float)
    if kind == "jackknife":
        return _jackknife_scales(pattern, note)
    kept = sampling.fay or 0.0
    if kind == "fay" and sampling.fay is None:
        # Surveys choose a round figure, which their later adjustments to the weights blur.
        kept = float(np.clip(round(20 * (1 - pattern.spread**0.5)) / 20, 0, 0.95))
        note(f"Fay's factor is taken to be {kept:g}. If it is not, set fay under [survey].")
    by_kind: Mapping[str, float] = {"bootstrap": 1 / (count - 1), "sdr": 4 / count}
    return np.full(count, by_kind.get(kind, 1 / (count * (1 - kept) ** 2)))


def _jackknife_scales(pattern: Pattern, note: Tell) -> np.ndarray:
    """(n − 1)/n, where a replicate drops one of n clusters and raises the rest by n/(n − 1).

    A stratified jackknife leaves the other strata as they are. A paired one drops only one of
    each stratum's two clusters, and so has the scale 1.
    """
    count, resting = pattern.count, pattern.households - pattern.moved
    if pattern.unchanged - count * resting >= 0.2 * count * pattern.moved and pattern.spread <= 0.6:
        clusters = np.nan_to_num(1 + ratio(*pattern.rises), nan=count).round().clip(2, count)
    else:
        # Calibration leaves no weight as it was, but a small stratum's rise still stands out.
        sums = pattern.by_clusters.cumsum(axis=1)
        clusters = np.where(sums[:, -1] > 0, (sums > sums[:, -1:] / 2).argmax(axis=1), count)
        strata = (1 / clusters).sum()
        if strata < 3.5 or np.median(clusters) > 10:
            return np.full(count, (count - 1) / count)
    if (clusters == 2).all() and pattern.ever_dropped < 0.75 * pattern.moved:
        note("the jackknife is taken to be paired, with one replicate for each stratum.")
        return np.ones(count)
    note("the jackknife is stratified, and each stratum's number of clusters is read from it.")
    return (clusters - 1) / clusters


def in_numeric_order(names: Sequence[str]) -> list[str]:
    """With w2 before w10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(12), name))
