"""What must hold on any registry."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.bench import Bench
from support.portfolios import ranked, small_world

ESTIMATES = ("bracket_portfolios", "pooled_portfolios", "monthly_alphas", "bracket_alphas")


@pytest.fixture(scope="module")
def world():
    """With fees, controlling blocks, and holdings that do not add up to risky_financial."""
    tables, rng = small_world(seed=4, size=60), np.random.default_rng(4)
    households, holdings = tables["households"], tables["holdings"]
    return tables | {
        "households": households.assign(
            weight=rng.integers(1, 3, len(households)),
            risky_financial=rng.lognormal(3, 1, len(households)),
        ),
        "holdings": holdings.assign(voting_share=rng.uniform(0, 0.06, len(holdings))),
        "asset_classes": tables["asset_classes"].assign(fee=rng.uniform(0, 0.02, 21)),
    }


def run(folder, tables):
    bench = ranked(Bench(folder, buckets=1), tables)
    bench.run("portfolios", portfolios={"winsorise_alphas": 0.05})
    return bench


@pytest.fixture(scope="module")
def done(tmp_path_factory, world):
    return run(tmp_path_factory.mktemp("properties"), world)


def assert_same_estimates(one, other):
    for table in ESTIMATES:
        a, b = (bench.get(table).drop(columns="records") for bench in (one, other))
        pd.testing.assert_frame_equal(a, b, rtol=1e-8, atol=1e-8, obj=table)


def test_a_weight_of_two_is_two_rows(tmp_path, world, done):
    twice = world["households"].query("weight == 2")
    theirs = world["holdings"].merge(twice[["year", "household_id"]])
    households, holdings = (
        pd.concat([world[name], rows.assign(household_id=rows.household_id + "b")])
        for name, rows in (("households", twice), ("holdings", theirs))
    )
    tables = world | {"households": households.assign(weight=1), "holdings": holdings}
    assert_same_estimates(run(tmp_path, tables), done)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_the_unit_of_the_currency_changes_nothing(tmp_path, world, done, unit):
    households, holdings = world["households"].copy(), world["holdings"]
    households[households.columns.drop(["year", "household_id", "weight"])] *= unit
    tables = {"households": households, "holdings": holdings.assign(value=unit * holdings.value)}
    assert_same_estimates(run(tmp_path, world | tables), done)


def test_equal_portfolios_of_any_size_have_no_dispersion(tmp_path, world):
    households = world["households"].drop(columns="risky_financial").query("cash > 0")
    mix = pd.DataFrame({"asset_id": ["A00", "A04", "A06", "X1"], "part": [2, 1, -0.3, 0.1]})
    rows = households.merge(mix, "cross").assign(value=lambda rows: rows.cash * rows.part)
    holdings = rows[["year", "household_id", "asset_id", "value"]]
    bench = run(tmp_path, world | {"households": households, "holdings": holdings})
    assert_allclose(bench.get("bracket_portfolios")["std"], 0, atol=1e-12)
    spread = bench.get("monthly_alphas").groupby(["month", "portfolio"]).alpha.std()
    assert_allclose(spread, 0, atol=1e-12)


def test_gains_add_up_to_those_of_one_household_that_holds_everything(tmp_path, world, done):
    def gains(bench):
        plain, hedged = map(bench.get, ("household_portfolios", "hedged_portfolios"))
        rows = pd.concat([plain, hedged.assign(value=hedged.gross_value)])
        rates = rows[["excess_return", "alpha", "expected_excess_return", "fee"]]
        return rates.mul(rows.value, axis=0).groupby(rows.year).sum()

    everything = world["holdings"].groupby(["year", "asset_id"], as_index=False).value.sum()
    one = run(tmp_path, world | {"holdings": everything.assign(household_id="H1")})
    assert len(done.get("hedged_portfolios"))
    assert_allclose(gains(done), gains(one), rtol=1e-10)
