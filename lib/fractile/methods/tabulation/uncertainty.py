"""The sampling variance of every figure. One task has one implicate of one year's sample.

With replicate weights, each statistic is computed again for each replicate. Otherwise it is
linearised. So are a jackknife's quantiles and poverty rates, which are not smooth enough for it.
Synthetic households are taken as given: they are the same in every replicate, and in no cluster.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fractile.methods.survey.design import OWN_WEIGHT, SYNTHETIC, SampleDesign, Year
from fractile.methods.tabulation.influence import influence, rank_through
from fractile.methods.tabulation.statistics import ADDITIVE, Statistic, sums_of
from fractile.methods.tabulation.tasks import TabulationPlan, entry_weights
from fractile.numerics.stats.ordered import GroupBatch, Ordered, batches
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.sampling import ClusterSample, Domains

_AT_ONCE = 1 << 20
"""Rows times replicates."""


@dataclass(frozen=True)
class Variances:
    by_statistic: dict[tuple[Year, int, int, str], np.ndarray]
    """By year, measure, implicate and name, for each group."""
    remarks: set[tuple[Year, str]]


def send_sample(
    year: Year, rows: pa.Table, plan: TabulationPlan
) -> Iterator[tuple[Hashable, pa.Table]]:
    """The entries, and then the households outside the population, which the design needs too."""
    own, design = plan.select(year, rows), plan.designs[year]
    entries = own.entries(plan.cutoffs)
    inside = np.arange(len(own.sampled))[own.at][entries.row]
    outside = np.ones(len(own.sampled), bool)
    outside[inside] = False
    row = np.append(inside, np.flatnonzero(outside))

    def padded(values: np.ndarray, absent: float) -> np.ndarray:
        return np.append(values, np.full(len(row) - len(values), absent, values.dtype))

    columns = {
        "first": np.diff(row, prepend=-1) != 0,
        "group": padded(plan.groups[year].numbers(entries.keys, len(entries)), -1),
        "weight": own.sampled_weight[row],
    }
    if design.has_tail:
        columns["weight"] = own.sampled[OWN_WEIGHT].to_numpy()[row] * design.copies
        columns["synthetic"] = own.sampled[SYNTHETIC].to_numpy()[row]
    question = plan.question
    if design.has_tail or question.people or any(each.percentiles for each in question.by):
        columns["entry weight"] = padded(entry_weights(own, entries), 0)
    for position, measure in enumerate(plan.question.measures):
        for name, values in zip(("value", "denominator"), own.values(measure), strict=True):
            if values is not None:
                columns[f"{name} {position}"] = padded(values[entries.row], np.nan)
    table = pa.table(columns | {f"design {n}": own.sampled[n].take(row) for n in design.columns})
    for implicate in range(design.copies):
        alone = (
            table.filter(own.sampled_implicate[row] == implicate) if design.copies > 1 else table
        )
        if len(alone):
            yield (year, implicate), alone


def variances(key: tuple[Year, int], rows: pa.Table, plan: TabulationPlan) -> Variances:
    year, implicate = key
    sample, found = _Sample(rows, plan.designs[year]), {}
    for position, measure in enumerate(plan.question.measures):
        if len((variable := _Variable(sample, position, len(plan.groups[year]))).x):
            for name, variance in variable.variances(measure.statistics).items():
                found[year, position, implicate, name] = variance
    return Variances(found, {(year, text) for text in sample.warnings})


class _Sample:
    """The households of one implicate, and how they were drawn."""

    def __init__(self, rows: pa.Table, design: SampleDesign) -> None:
        self.rows, self.design = rows, design
        first = rows["first"].to_numpy()
        self.household = np.cumsum(first) - 1
        """For each row."""
        self.weight = rows["weight"].to_numpy()[first]
        self.synthetic = rows["synthetic"].to_numpy()[first] if design.has_tail else None
        described = rows.select([f"design {name}" for name in dict.fromkeys(design.columns)])
        self._described = described.rename_columns(list(dict.fromkeys(design.columns)))
        if design.columns and not first.all():
            self._described = self._described.filter(first)
        self.warnings: set[str] = set()

    @cached_property
    def multiples(self) -> np.ndarray:
        """Replicates by households: the replicate's weight over the household's own."""
        weights = self.design.replicate_weights(self._described, self.weight)
        np.divide(weights, self.weight, out=weights)
        if self.synthetic is not None:
            weights[:, self.synthetic] = 1
        return weights

    @cached_property
    def clusters(self) -> tuple[np.ndarray, ClusterSample]:
        """Each household's cluster, and the clusters' strata."""
        if self.synthetic is None:
            return self._clusters(slice(None))
        own, drawn = self._clusters(~self.synthetic)
        # They are one more cluster, in a stratum of its own that has no sampling error.
        cluster = np.full(len(self.weight), len(drawn.stratum))
        cluster[~self.synthetic] = own
        stratum = np.append(drawn.stratum, len(drawn.sizes))
        return cluster, ClusterSample(stratum, np.append(drawn.correction, 0))

    def _clusters(self, at: np.ndarray | slice) -> tuple[np.ndarray, ClusterSample]:
        design, weight = self.design, self.weight[at]
        count = len(weight)
        cluster, stratum = np.arange(count), self._codes(design.strata, at)
        if design.method == "households":
            return cluster, ClusterSample(stratum, design.correction(weight))
        heaviest = np.zeros(stratum.max() + 1)
        np.maximum.at(heaviest, stratum, weight)
        if design.cluster:
            codes, cluster = np.unique(
                stratum * count + self._codes(design.cluster, at), return_inverse=True
            )
            stratum = codes // count
        sampled = ~design.taken_whole(heaviest)
        drawn = ClusterSample(stratum, sampled[stratum].astype(float))
        if not sampled.all():
            self.warnings.add("strata whose households all weigh 1 add no sampling error.")
        if lone := np.count_nonzero((drawn.sizes == 1) & sampled):
            self.warnings.add(
                f"{lone:,} of {len(sampled):,} strata have a single cluster, which makes standard "
                "errors too large. Merge each with a similar stratum."
            )
        return cluster, drawn

    def _codes(self, name: str | None, at: np.ndarray | slice) -> np.ndarray:
        if name is None:
            return np.zeros(len(self.weight), np.int64)[at]
        encoded = self._described[name].combine_chunks().dictionary_encode()
        return np.unique(encoded.indices.to_numpy()[at], return_inverse=True)[1]


class _Variable:
    """The entries of a sample that have a value of one measure."""

    def __init__(self, sample: _Sample, position: int, groups: int) -> None:
        rows, self._sample, self._groups = sample.rows, sample, groups
        known = ~np.isnan(rows[f"value {position}"].to_numpy())
        at = slice(None) if known.all() else np.flatnonzero(known)
        columns = {name: rows[name].to_numpy()[at] for name in ("group", "weight")}
        for name in ("entry weight", f"value {position}", f"denominator {position}"):
            if name in rows.column_names:
                columns[name.removesuffix(f" {position}")] = rows[name].to_numpy()[at]
        self.x, self._denominator = columns["value"], columns.get("denominator")
        self._weight = columns.get("entry weight", columns["weight"])
        self._group, self._household = columns["group"].astype(np.int64), sample.household[at]
        self._replicates = sample.design.replicates

    def variances(self, statistics: Sequence[Statistic]) -> dict[str, np.ndarray]:
        rough = ("quantile", "poverty") if self._is_jackknife else ()
        repeated = [each for each in statistics if self._replicates and each.kind not in rough]
        found = self._from_replicates(repeated) if repeated else {}
        found |= {each.name: self._linearised(each) for each in statistics if each not in repeated}
        # One household, or one cluster, cannot show how much a mean varies.
        units = self._counts if self._replicates else self._domains.clusters
        for each in statistics:
            if each.kind not in ADDITIVE:
                found[each.name] = np.where(units > 1, found[each.name], np.nan)
        return found

    @property
    def _is_jackknife(self) -> bool:
        return self._replicates is not None and self._replicates.kind == "jackknife"

    @cached_property
    def _counts(self) -> np.ndarray:
        synthetic = self._sample.synthetic
        observed = None if synthetic is None else ~synthetic[self._household]
        return np.bincount(self._group, observed, self._groups)

    @cached_property
    def _ordered(self) -> list[Ordered]:
        return [Ordered(each, each.take(self._weight)) for each in batches(self._group, self.x)]

    @cached_property
    def _everyone(self) -> GroupBatch:
        return next(batches(np.zeros(len(self.x), np.uint8), self.x))

    @cached_property
    def _domains(self) -> Domains:
        cluster, drawn = self._sample.clusters
        return drawn.domains(cluster[self._household], self._group, self._groups)

    def _quantile(self, weight: np.ndarray, cut: float) -> np.ndarray:
        """Of the whole population, with an axis of length 1 for the groups."""
        return Ordered(self._everyone, self._everyone.take(weight)).quantile(cut)

    def _own_denominator(self, batch: GroupBatch) -> np.ndarray | None:
        return None if self._denominator is None else batch.take(self._denominator)

    def _estimates(self, statistics: Sequence[Statistic], weight: np.ndarray) -> np.ndarray:
        """Replicates by statistics by groups, for weights that are replicates by entries."""
        poverty = any(each.kind == "poverty" for each in statistics)
        median = self._quantile(weight, 0.5) if poverty else None
        sums: dict[Hashable, np.ndarray] = {}
        for batch in (each.batch for each in self._ordered):
            rows = Ordered(batch, batch.take(weight))
            for name, own in sums_of(
                rows, statistics, self._own_denominator(batch), median
            ).items():
                if name not in sums:
                    sums[name] = np.zeros((len(weight), self._groups))
                sums[name][:, batch.groups] = own
        return np.stack([each.value(sums) for each in statistics], axis=1)

    def _from_replicates(self, statistics: Sequence[Statistic]) -> dict[str, np.ndarray]:
        assert self._replicates is not None
        multiples = self._sample.multiples
        blocks = min(len(multiples), 1 + len(multiples) * len(self.x) // _AT_ONCE)
        estimate = self._estimates(statistics, self._weight[None])[0]
        estimates = np.concatenate(
            [
                self._estimates(statistics, block[:, self._household] * self._weight)
                for block in np.array_split(multiples, blocks)
            ]
        )
        if (np.isnan(estimates) & ~np.isnan(estimate)).any():
            self._sample.warnings.add(
                "some figures are undefined in some replicates, as when a small group has no "
                "weight there. Their standard errors rest on the other replicates."
            )
        variance = self._replicates.variance(estimates, estimate)
        return {each.name: own for each, own in zip(statistics, variance, strict=True)}

    def _linearised(self, statistic: Statistic) -> np.ndarray:
        median = self._quantile(self._weight, 0.5) if statistic.kind == "poverty" else None
        scores = np.zeros(len(self.x))
        for rows in self._ordered:
            batch, denominator = rows.batch, self._own_denominator(rows.batch)
            sums = sums_of(rows, [statistic], denominator, median)
            own = rows.w * influence(statistic, rows, sums, denominator, median)
            assert batch.rows is not None
            scores[batch.rows[batch.filled]] = np.nan_to_num(own[batch.filled])
        if statistic.kind == "share":
            totals = np.bincount(self._group, scores, self._groups)
            scores = ratio(scores, totals.sum())
            return self._variance(scores, -ratio(totals, totals.sum()), scores)
        if median is not None:
            return self._variance(scores, *self._moving_line(statistic.high, median[0]))
        variance = self._variance(scores)
        return (
            self._woodruff(statistic.high, variance) if statistic.kind == "quantile" else variance
        )

    def _variance(
        self,
        scores: np.ndarray,
        loading: np.ndarray | None = None,
        common: np.ndarray | None = None,
    ) -> np.ndarray:
        """Of each group's total of ``scores``, plus its loading on everyone's of ``common``."""
        if self._replicates is not None:
            return self._jackknifed(scores, loading, common)
        variance = self._domains.variance(scores)
        if loading is None or common is None:
            return variance
        cluster, drawn = self._sample.clusters
        totals = np.bincount(cluster[self._household], common, len(drawn.stratum))
        centred = drawn.centred(totals)
        shared = loading**2 * (centred @ totals)
        both = variance + shared + 2 * loading * self._domains.covariance(scores, centred)
        return np.where(both < 1e-12 * (variance + shared), 0, both)

    def _jackknifed(
        self, scores: np.ndarray, loading: np.ndarray | None, common: np.ndarray | None
    ) -> np.ndarray:
        """For scores that are deviations from a group's rate, divided by the group's weight."""
        assert self._replicates is not None
        weight, rates = np.bincount(self._group, self._weight, self._groups), []
        for multiples in (each[self._household] for each in self._sample.multiples):
            sums, mass = (
                np.bincount(self._group, each * multiples, self._groups)
                for each in (scores, self._weight)
            )
            shared = 0 if loading is None or common is None else loading * (common @ multiples)
            rates.append(ratio(sums * weight, mass) + shared)
        return self._replicates.variance(np.array(rates), np.zeros(self._groups))

    def _woodruff(self, cut: float, rank_variance: np.ndarray) -> np.ndarray:
        """A 95% interval of the rank, read off the distribution, and turned into a variance."""
        from scipy.special import stdtrit

        if self._replicates is None:
            freedom = self._domains.degrees_of_freedom.clip(1)
        else:
            # A jackknife's scales add up to its clusters less its strata, which is at least half
            # its replicates. The bounds are for a survey that has scales of its own.
            scales = self._replicates.scales
            freedom = np.full(self._groups, scales.sum().clip(len(scales) / 2, len(scales)))
        widths, variance = stdtrit(freedom, 0.975), np.full(self._groups, np.nan)
        for rows in self._ordered:
            groups, value = rows.batch.groups, rows.quantile(cut)
            rank, error = rank_through(rows, value), np.sqrt(rank_variance[groups])
            tied = ((rows.x == value[:, None]) & rows.batch.filled).sum(axis=1) > 1
            # Deep inside a tie, the quantile stays where it is, however the tie's end may move.
            centre = np.where(tied & (rank - cut > error), cut, rank)
            low, high = centre - widths[groups] * error, centre + widths[groups] * error
            reach = (rows.quantile(high) - rows.quantile(low)) / (2 * widths[groups])
            variance[groups] = np.where((low >= 0) & (high < 1 - 1e-9), reach**2, np.nan)
        return variance

    def _moving_line(self, fraction: float, median: float) -> tuple[np.ndarray, np.ndarray]:
        """How a poverty rate moves with the median: each group's loading, and the median's rank.

        The densities are from a normal kernel, with Silverman's bandwidth from the quartiles.
        """
        weight, through = self._weight, self.x <= median
        ranks = weight * (through - weight @ through / weight.sum()) / weight.sum()
        spread = (self._quantile(weight, 0.75) - self._quantile(weight, 0.25))[0]
        if spread <= 0:
            return np.zeros(self._groups), ranks
        bandwidth = 0.79 * spread * len(self.x) ** -0.2

        def near(value: float) -> np.ndarray:
            return weight * np.exp(-0.5 * ((self.x - value) / bandwidth) ** 2)

        sums = (
            np.bincount(self._group, w, self._groups) for w in (near(fraction * median), weight)
        )
        return -fraction * np.nan_to_num(ratio(*sums)) * weight.sum() / near(median).sum(), ranks
