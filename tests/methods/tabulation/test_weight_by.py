import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fractile
from fractile.errors import FractileError


def median(values, weights):
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]


def test_returns_by_group_are_weighted_by_wealth_in_a_stored_tabulation(user):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        rng.lognormal(8, 1, (400, 3)), columns=["cash", "risky_financial", "weight"]
    )
    rows = rows.assign(household_id=range(400), region=rng.choice(["n", "s"], 400))
    rows.loc[0, ["cash", "risky_financial"]] = 1e9, 1e9
    rows.to_csv(user.folder / "h_2020.csv", index=False)
    user.project(
        '[[tabulation]]\nname = "earned"\nof = "gross_expected_excess_return"\nby = "region"',
        'weight_by = "household_returns.gross_wealth"',
    )
    user("run")
    for region, own in rows.groupby("region"):
        wealth = (own.cash + own.risky_financial).to_numpy()
        earned, weights = (
            0.079 * own.risky_financial.to_numpy() / wealth,
            own.weight.to_numpy() * wealth,
        )
        found = user.rows(f"SELECT value FROM earned WHERE region = '{region}' ORDER BY statistic")
        expected = [np.average(earned, weights=weights), median(earned, weights)]
        assert_allclose(np.ravel(found).astype(float), expected, rtol=1e-9)

    # The mean of the region with the billionaire is that household's own return.
    user("export", "earned", "earned.csv")
    shown = pd.read_csv(user.folder / "earned.csv").set_index(["region", "statistic"]).value
    assert np.isnan(shown[rows.region[0], "mean"])


def test_the_error_of_a_value_weighted_mean_is_that_of_a_ratio_of_totals():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"r": rng.normal(size=200), "v": rng.lognormal(size=200), "w": 50.0})
    weighted = fractile.tabulate(rows, "r", weight="w", statistics="mean", weight_by="v")
    ratio = fractile.tabulate(rows, "(r * v) / v", weight="w", statistics="ratio")
    assert_allclose(weighted[["value", "stderr"]], ratio[["value", "stderr"]], rtol=1e-9)
    with pytest.raises(FractileError, match="count cannot be weighted by"):
        fractile.tabulate(rows, "r", statistics="count", weight_by="v")
