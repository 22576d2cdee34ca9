import numpy as np
import pytest

from fractile.methods.accounts.groups import group_sums
from fractile.methods.accounts.rich_list import Overlap, combine
from fractile.numerics.stats.brackets import Membership


@pytest.mark.parametrize("seed", range(20))
def test_the_three_largest_households_are_found_across_their_implicates(seed):
    random = np.random.default_rng(seed)
    owners, place = np.repeat(np.arange(8), 3), random.integers(2, size=24)
    amounts = random.integers(-2, 4, (24, 1)).astype(float)
    found = group_sums(Membership.of_codes(place, ["a", "b"]), amounts, *np.ones((2, 24)), owners)
    for at, name in enumerate("ab"):
        sizes = np.bincount(owners, np.abs(amounts[:, 0]) * (place == at))
        assert list(found[name].dominance.amounts[:, 0]) == sorted(sizes, reverse=True)[:3]
        assert found[name].amounts == amounts[place == at].sum()


def test_a_rich_list_and_a_survey_share_the_bins_they_overlap_in():
    # Two cases stand for eight households in the first bin: n/N is 1/4, so the survey's RF is 1/5.
    wealth, weight = np.array([20.0, 110, 120]), np.array([100.0, 4, 4])
    rich = combine(
        Overlap.of(wealth, wealth, weight, np.ones(3), 100), np.array([100.0, 900]), 2000
    )
    np.testing.assert_allclose(rich.reweighting(wealth), [1, 0.2, 0.2])
    assert rich.weight_factor * weight.sum() == pytest.approx(0.8 + 1)
    added = rich.weight_factor * rich.amount_factor * weight @ wealth
    assert added == pytest.approx(0.8 * 100 + 900)
