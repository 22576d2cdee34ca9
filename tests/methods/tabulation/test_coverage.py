"""The estimate ± 1.96 standard errors holds the truth in 92% to 98% of synthetic samples.

Each sample gives one interval for each of the population's regions. The regions'
households are drawn apart, so their intervals are all but independent. With 1,600 intervals,
chance moves a coverage of 95% by about half a point.
"""

from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy.special import betaincinv, ndtr

import fractile
from support.replicates import DECLARED, as_columns, multiples

STATISTICS = [
    *("count", "total", "share", "mean", "ratio", "sd", "median", "p75"),
    *("top10", "bottom50", "gini", "theil", "palma", "poverty60"),
]
REGIONS, SAMPLES = 80, 20
CLUSTERS = 2520
"""In the population."""


def mildly_skewed(score):
    """Values with a Gini coefficient of about 0.3, from standard normal scores."""
    return betaincinv(2, 4, ndtr(score))


class Population:
    """Clusters with about two households of each region, which resemble each other."""

    def __init__(self, regions=REGIONS, shape=mildly_skewed):
        random = np.random.default_rng(0)
        sizes = random.integers(1, 4, CLUSTERS * regions)
        cluster, region = np.divmod(cell := np.repeat(np.arange(len(sizes)), sizes), regions)
        shared, own = random.normal(size=len(sizes))[cell], random.normal(size=len(cell))
        score = 0.6 * shared + 0.77 * own + 0.8 * (cluster / CLUSTERS - 0.5)
        x = shape(score)
        z = random.uniform(0.5, 1.5, len(x)) * (1 + (score > 0))
        self.rows = pd.DataFrame({"region": region, "y": x * z, "z": z})
        self.score = score
        self.starts = cluster.searchsorted(np.arange(CLUSTERS + 1))

    @cached_property
    def truth(self):
        """By region and statistic, from the textbook's formulas for unweighted values."""
        everyone = self.rows.assign(x=self.rows.y / self.rows.z)
        found, whole, line = {}, everyone.x.sum(), 0.6 * everyone.x.median()
        for region, rows in everyone.groupby("region"):
            x, n = np.sort(rows.x), len(rows)
            lorenz = np.append(0, x.cumsum() / x.sum())
            low, half, high = np.interp([0.4 * n, 0.5 * n, 0.9 * n], np.arange(n + 1), lorenz)
            found[region] = {
                "count": n,
                "total": x.sum(),
                "share": x.sum() / whole,
                "mean": x.mean(),
                "ratio": rows.y.sum() / rows.z.sum(),
                "sd": x.std(),
                "median": np.median(x),
                "p75": np.quantile(x, 0.75),
                "top10": 1 - high,
                "bottom50": half,
                "gini": 1 - (lorenz[1:] + lorenz[:-1]).mean(),
                "theil": np.mean(x / x.mean() * np.log(x / x.mean())),
                "palma": (1 - high) / low,
                "poverty60": np.mean(x < line),
            }
        return pd.DataFrame(found).unstack()

    def by_clusters(self, random, strata, each, kind=None):
        """``each`` clusters drawn with replacement from each of some strata of unequal size."""
        bounds = np.append(0, np.cumsum(np.resize([3, 4, 5], strata)))
        bounds = bounds * CLUSTERS // bounds[-1]
        stratum = np.repeat(np.arange(strata), each)
        drawn = random.integers(bounds[stratum], bounds[stratum + 1])
        at = np.concatenate([np.arange(*self.starts[one : one + 2]) for one in drawn])
        psu = np.repeat(np.arange(len(drawn)), np.diff(self.starts)[drawn])
        weight = np.diff(bounds)[stratum[psu]] / each
        rows = self.rows.iloc[at].assign(w=weight, stratum=stratum[psu], psu=psu)
        rows = rows.reset_index(drop=True)
        if kind is None:
            return rows
        return rows.join(as_columns(multiples(kind, stratum, random, 80)[psu] * weight[:, None]))

    def one_by_one(self, random):
        """A systematic sample from a shuffled list, which takes the richer twice as often."""
        size = 400 * self.rows.region.nunique()
        order = random.permutation(len(self.rows))
        chance = 1.0 + (self.score[order] > 0.5)
        chance *= size / chance.sum()
        at = chance.cumsum().searchsorted(random.random() + np.arange(size))
        return self.rows.iloc[order[at]].assign(w=1 / chance[at])

    def imputed(self, random):
        """Five implicates of a simple random sample in which a quarter of y and z is missing.

        They are filled by Rubin's approximate Bayesian bootstrap, which is a proper imputation.
        """
        size = 250 * self.rows.region.nunique()
        rows = self.rows.iloc[random.choice(len(self.rows), size, replace=False)]
        rows, missing = rows.assign(w=len(self.rows) / size / 5), random.random(size) < 0.25
        values, copies = rows[["y", "z"]].to_numpy(), []
        regions = rows.groupby("region").indices.values()
        for implicate in range(1, 6):
            source = np.arange(size)
            for at in regions:
                donors = random.choice(at[~missing[at]], np.sum(~missing[at]))
                source[at[missing[at]]] = random.choice(donors, np.sum(missing[at]))
            copies.append(
                rows.assign(y=values[source, 0], z=values[source, 1], implicate=implicate)
            )
        return pd.concat(copies)


def replicated(kind, strata, each):
    arguments = {"replicate_weights": "wr*", "survey": DECLARED[kind]}
    return lambda population, random: population.by_clusters(random, strata, each, kind), arguments


DESIGNS = {
    "weights alone": (Population.one_by_one, {}),
    "strata and clusters": (
        lambda population, random: population.by_clusters(random, 21, 8),
        {"survey": {"strata": "stratum", "cluster": "psu"}},
    ),
    "bootstrap": replicated("bootstrap", 21, 6),
    "JK1": replicated("JK1", 1, 90),
    "JKn": replicated("JKn", 12, 8),
    "BRR": replicated("BRR", 63, 2),
    "Fay": replicated("Fay", 63, 2),
    "SDR": replicated("SDR", 63, 2),
    "implicates": (Population.imputed, {"implicate": "implicate"}),
}
"""How a sample is drawn, and how it is declared."""


def coverage(population, design, samples=SAMPLES, statistics=STATISTICS, seed=1):
    """The percentage of intervals that hold the truth. An empty error is a miss."""
    (draw, arguments), random = DESIGNS[design], np.random.default_rng(seed)
    found = pd.concat(
        fractile.tabulate(draw(population, random), "y / z", "region", "w", statistics, **arguments)
        for _ in range(samples)
    ).set_index(["region", "statistic"])
    held = (found.value - population.truth[found.index]).abs() <= 1.96 * found.stderr
    return 100 * held.groupby("statistic").mean()


@pytest.fixture(scope="module")
def population():
    return Population()


@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_hold_the_truth_as_often_as_they_should(population, design):
    found = coverage(population, design)
    assert sorted(found.index) == sorted(STATISTICS)
    assert found[~found.between(92, 98)].to_dict() == {}
