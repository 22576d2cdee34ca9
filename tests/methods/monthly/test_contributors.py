"""The holders and largest households of the monthly groups, against brute force."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from fractile.methods.monthly.groups import RANKS, accounts
from support.contributors import SHARES, largest_shares
from support.ranking import fractions


def test_a_household_is_one_holder_and_one_contributor_whatever_its_adults():
    random = np.random.default_rng(0)
    owner = random.integers(0, 60, 150)
    values = random.integers(-3, 9, 150) * (random.random(150) < 0.3) * 1.0
    values[0] = 1e9
    people = pd.DataFrame({"owner": owner, "weight": random.choice([1, 2.5], 150), "adult": 1})
    for cell in accounts(people, {"wealth": values}, ["individual"], []).itertuples():
        fraction = fractions(values, people.weight, RANKS[cell.category][:2])[:, 1]
        sizes = (people.weight * abs(values) * fraction * (fraction > 1e-9)).groupby(owner).sum()
        assert cell.holders == (sizes > 0).sum()
        assert_allclose([getattr(cell, name) for name in SHARES], largest_shares(sizes))
