from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fractile.numerics.stats.quantiles import cutoffs
from fractile.numerics.stats.ranks import BINS, Probe, find_cutoffs, settle
from fractile.numerics.summaries import add

CUTS = [0.1, 0.25, 0.5, 0.9, 0.99, 0.9999]


class Tasks:
    """Values dealt out to tasks, with a record of what each pass sent back."""

    def __init__(self, values, weights, count):
        self.parts = [(values[i::count], weights[i::count]) for i in range(count)]
        self.largest = []

    def __call__(self, probe):
        answers = [probe.count("x", *part) for part in self.parts]
        self.largest.append(max(len(answer["x"].codes) for answer in answers if answer))
        return answers

    def settled(self, cuts, bins, margin=0):
        first = reduce(add, self(Probe(bins=bins)))
        return settle(first, self, cuts, margin, bins)["x"]


def awkward(seed, size=3000):
    random = np.random.default_rng(seed)
    kinds = [
        random.lognormal(10, 3, size),
        -random.lognormal(5, 3, size),
        np.zeros(size) * random.choice([-1, 1], size),
        1e6 + random.integers(0, 200, size) * np.spacing(1e6),
        random.normal(size=size) * 1e-300,
    ]
    chosen = random.choice(5, size, p=random.dirichlet(np.ones(5)))
    return np.choose(chosen, kinds), random.choice([0, 0.1, 1, 37.3], size)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("tasks", "bins"), [(1, BINS), (3, 8), (7, 64)])
def test_cutoffs_equal_those_of_a_full_sort_however_rows_are_dealt(seed, tasks, bins):
    values, weights = awkward(seed)
    found = Tasks(values, weights, tasks).settled(CUTS, bins).cutoffs(CUTS)
    expected = cutoffs(values, weights, CUTS)
    assert_array_equal(found.thresholds, expected.thresholds)
    assert_allclose(found.below, expected.below, atol=1e-14)
    assert_array_equal(found.membership(values).label, expected.membership(values).label)


def test_a_million_pareto_values_with_a_mass_at_zero_take_two_small_passes():
    values = np.random.default_rng(0).pareto(1.5, 1_000_000) + 1
    values[:300_000] = 0
    tasks = Tasks(values, np.ones(len(values)), 4)
    found = find_cutoffs(tasks, CUTS)["x"]
    assert_array_equal(found.thresholds, np.sort(values)[[round(c * 1e6) - 1 for c in CUTS]])
    assert len(tasks.largest) == 2
    assert max(tasks.largest) <= BINS


def test_each_key_has_its_own_cuts_and_one_without_mass_is_left_out():
    values = np.arange(1.0, 101)

    def scan(probe):
        weights = {"a": None, "b": None, "empty": np.zeros(100)}
        return [probe.count(key, values, weights[key]) for key in weights]

    found = find_cutoffs(scan, {"a": [0.5], "b": [0.1, 0.9]}.get)
    assert {key: list(found[key].thresholds) for key in found} == {"a": [50], "b": [10, 90]}


@pytest.mark.parametrize("bins", [8, BINS])
def test_neighbourhoods_are_centred_and_move_inward_at_the_ends(bins):
    values = np.random.default_rng(1).lognormal(size=1000).round(2)
    cuts = [0.001, 0.3, 0.5, 0.9999]
    known = Tasks(values, np.ones(1000), 3).settled(cuts, bins, margin=11)
    ordered = np.sort(values)
    expected = [ordered[start : start + 11].mean() for start in (0, 294, 494, 989)]
    assert_allclose(known.windows(cuts, 11).means, expected)
    assert np.isnan(known.windows(cuts, 1001).means).all()
