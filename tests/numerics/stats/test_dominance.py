import numpy as np
import pytest
from numpy.testing import assert_allclose

from fractile.numerics.stats.brackets import Membership
from fractile.numerics.stats.dominance import Largest
from fractile.numerics.stats.quantiles import cutoffs


@pytest.mark.parametrize("seed", range(10))
def test_merged_summaries_find_the_three_largest_absolute_amounts(seed):
    random = np.random.default_rng(seed)
    cells, amounts = random.integers(0, 4, 60), random.integers(-9, 9, 60)
    merged = Largest.of(cells[:25], amounts[:25], 5) + Largest.of(cells[25:], amounts[25:], 5)
    sizes = [np.sort(np.abs(amounts[cells == cell])) for cell in range(4)]
    for count, shares in enumerate(merged.shares, 1):
        assert_allclose(shares, [*(size[-count:].sum() / size.sum() for size in sizes), 0])


def test_implicates_of_a_household_are_one_contribution():
    owners = np.array([0, 0, 1, 1, 2, 2])
    top = Largest.of(np.zeros(6, int), np.array([4, 4, 1, np.nan, 0.5, 0.5]), 1, owners)
    assert_allclose(top.shares, [[0.8], [0.9], [1]])


def test_a_split_household_contributes_its_fraction_to_each_bracket():
    values = np.array([1.0, 2, 3, 4, 5, 6, 7])
    members = cutoffs(values, None, [0.5]).membership(values)
    expected = [[3 / 8, 7 / 20], [5 / 8, 13 / 20], [7 / 8, 18 / 20]]
    assert_allclose(members.largest(values).shares, expected)
    assert_allclose(members.largest(values, np.arange(7)).shares, expected)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("in_order", [True, False])
def test_sums_of_split_and_overlapping_groups_equal_those_of_a_dense_matrix(seed, in_order):
    random = np.random.default_rng(seed)
    values = random.choice([0, 1, 2, 3, 4, np.nan], 60)
    weight, amounts = random.integers(0, 3, 60) / 2, random.integers(-3, 5, (60, 2)) / 1
    owners = np.sort(random.integers(0, 15, 60)) if in_order else random.integers(0, 15, 60)
    within = np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, 1]])
    members = cutoffs(values, weight, [0.4, 0.8]).membership(values).merged(within).with_all()
    found = members.sums(amounts, weight, owners)

    mass = weight[:, None] * members.split[members.place]
    owned = np.eye(15)[owners]
    by_household = np.sort(np.einsum("rh,rg,rc->hgc", owned, mass, abs(amounts)), axis=0)
    assert_allclose(found.weight, mass.sum(axis=0))
    assert_allclose(found.households, (owned.T @ mass > 0).sum(axis=0))
    assert_allclose(found.amounts, mass.T @ amounts, atol=1e-12)
    assert_allclose(found.top.amounts, by_household[:-4:-1])
    assert_allclose(found.holders, (by_household > 0).sum(axis=0))
    records = random.random(60)
    in_parts = members.sums(amounts, weight, owners, records).holders
    assert_allclose(in_parts, (records[:, None] * (mass > 0)).T @ (amounts != 0))
    assert_allclose(found.top.total, by_household.sum(axis=0))


def test_the_last_category_is_summed_like_any_other():
    members = Membership.of_codes(np.array([0, 1, 1]), ["a", "b"])
    assert list(members.total(np.array([1.0, 2, 3]))) == [1, 5]
    assert list(members.count(np.ones(3))) == [1, 2]
