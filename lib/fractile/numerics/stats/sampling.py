"""The variance of a survey's estimate: from replicates, from clusters, and from implicates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractile.numerics.stats.quantiles import ratio


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """The mean along the first axis of what is not NaN."""
    return ratio(np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0))


def replicate_variance(
    estimates: np.ndarray, scales: np.ndarray, centre: np.ndarray | None = None
) -> np.ndarray:
    """Σ scale × (estimate − centre)² over the replicates, which are the first axis.

    The centre is by default their mean. A replicate without an estimate adds nothing, as in R's
    ``survey``, and fewer than two estimates give NaN.
    """
    deviations = estimates - (mean_of_known(estimates) if centre is None else centre)
    known = ~np.isnan(deviations)
    variance = np.tensordot(scales, np.where(known, deviations, 0) ** 2, 1)
    return np.where(known.sum(axis=0) > 1, variance, np.nan)


def imputation_factor(implicates: np.ndarray | int) -> np.ndarray | float:
    """1 + 1/M: the mean of M implicates is itself uncertain, by 1/M of their variance."""
    return 1 + 1 / np.maximum(implicates, 1)


def rubin_variance(estimates: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Rubin's rule: the mean variance within implicates, plus 1 + 1/M times that between them.

    Implicates are the first axis. One without an estimate is left out.
    """
    known = ~np.isnan(estimates)
    count = known.sum(axis=0)
    within = ratio(np.where(known, variances, 0).sum(axis=0), count)
    squares = np.nansum((estimates - mean_of_known(estimates)) ** 2, axis=0)
    return within + imputation_factor(count) * squares / np.maximum(count - 1, 1)


def cluster_factors(clusters: np.ndarray) -> np.ndarray:
    """n/(n − 1) for strata of n clusters, and 1 for a cluster that is alone in its stratum."""
    return clusters / np.maximum(clusters - 1, 1)


@dataclass(frozen=True)
class ClusterSample:
    """Clusters that were drawn independently within strata.

    The variance of a total is Σ k (t − t̄)² over the clusters, where t is a cluster's total and t̄
    the mean of those in its stratum, weighted by k. The factor k is n/(n − 1) times the cluster's
    finite population correction. Where corrections differ, this is Hájek's estimator. A cluster
    that is alone in its stratum is measured from zero, which errs on the large side.
    """

    stratum: np.ndarray
    """Each cluster's stratum, numbered from 0."""
    correction: np.ndarray
    """One less each cluster's chance of being drawn; 1 where that is not known."""

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.stratum)

    @cached_property
    def _factor(self) -> np.ndarray:
        return cluster_factors(self.sizes)[self.stratum] * self.correction

    @cached_property
    def _per_mass(self) -> np.ndarray:
        """One over each stratum's sum of k; 0 where there is no mean to take."""
        mass = np.bincount(self.stratum, self._factor)
        return np.nan_to_num(ratio(self.sizes > 1, mass))

    def domains(self, cluster: np.ndarray, group: np.ndarray, groups: int) -> "Domains":
        """For rows in these clusters and groups."""
        clusters, strata = len(self.stratum), len(self.sizes)
        if (cluster[1:] > cluster[:-1]).all():  # Each row is a cluster, so there is nothing to add.
            pair, own_group, own_cluster = None, group, cluster
        else:
            codes, pair = np.unique(group * clusters + cluster, return_inverse=True)
            own_group, own_cluster = np.divmod(codes, clusters)
        layer, layers = own_group, np.arange(groups)
        if strata > 1:
            layer = own_group * strata + self.stratum[own_cluster]
            layers, layer = np.unique(layer, return_inverse=True)
        return Domains(
            self, groups, pair, own_group, own_cluster, layer, *np.divmod(layers, strata)
        )

    def centred(self, totals: np.ndarray) -> np.ndarray:
        """k (t − t̄). Its product with any clusters' totals is their covariance with these."""
        means = np.bincount(self.stratum, self._factor * totals) * self._per_mass
        return self._factor * (totals - means[self.stratum])


@dataclass(frozen=True)
class Domains:
    """Groups within a sample. A cluster that has no row of a group counts as a total of zero.

    A *pair* is the rows of one group in one cluster, and a *layer* those in one stratum.
    """

    sample: ClusterSample
    groups: int
    pair_of_row: np.ndarray | None
    group_of_pair: np.ndarray
    cluster_of_pair: np.ndarray
    layer_of_pair: np.ndarray
    group_of_layer: np.ndarray
    stratum_of_layer: np.ndarray

    @cached_property
    def clusters(self) -> np.ndarray:
        """How many clusters each group is found in."""
        return np.bincount(self.group_of_pair, minlength=self.groups)

    @property
    def degrees_of_freedom(self) -> np.ndarray:
        """Each group's clusters less its strata."""
        return self.clusters - np.bincount(self.group_of_layer, minlength=self.groups)

    @cached_property
    def _factor(self) -> np.ndarray:
        return self.sample._factor[self.cluster_of_pair]

    def variance(self, amounts: np.ndarray) -> np.ndarray:
        """The variance of each group's total of ``amounts``, which are already weighted."""
        totals = self._by_pair(amounts)
        scaled = self._factor * totals
        squares = np.bincount(self.group_of_pair, scaled * totals, self.groups)
        sums = np.bincount(self.layer_of_pair, scaled, len(self.group_of_layer))
        means = sums**2 * self.sample._per_mass[self.stratum_of_layer]
        variance = squares - np.bincount(self.group_of_layer, means, self.groups)
        # Where every cluster has the same total, the two sums differ only by rounding.
        return np.where(variance < 1e-13 * squares, 0, variance)

    def covariance(self, amounts: np.ndarray, centred: np.ndarray) -> np.ndarray:
        """Of each group's total with one over the whole sample, from its ``centred`` totals."""
        products = self._by_pair(amounts) * centred[self.cluster_of_pair]
        return np.bincount(self.group_of_pair, products, self.groups)

    def _by_pair(self, amounts: np.ndarray) -> np.ndarray:
        return amounts if self.pair_of_row is None else np.bincount(self.pair_of_row, amounts)
