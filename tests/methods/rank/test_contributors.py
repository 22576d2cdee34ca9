"""What the tables of rank tell disclosure control, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.bench import Bench
from support.contributors import SHARES, contributors, exposed_survey, largest_shares
from support.ranking import fractions

CUTS, NAMES = [0.2, 0.5, 0.9, 0.99], ["P0-P20", "P20-P50", "P50-P90", "P90-P99", "P99-P100"]
SETTINGS = {"percentiles": [20, 50, 90, 99], "neighbours": 5}
CHECKS = ["holders", *SHARES]


@pytest.fixture(scope="module", params=[1, 3], ids=["one implicate", "three implicates"])
def ranked(request, tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("rank"), buckets=3)
    stored, rows = exposed_survey(2000, request.param)
    bench.put("households", stored)
    bench.run("rank", rank=SETTINGS)
    split = fractions(rows.net_worth, rows.weight, CUTS)
    return bench, rows, dict(zip(NAMES, split.T, strict=True)) | {"all": np.ones(len(rows))}


def test_brackets_and_inequality_know_their_holders_and_largest_households(ranked):
    bench, rows, split = ranked
    found = bench.get("bracket_wealth").set_index("bracket").loc[NAMES]
    expected = [contributors(rows, rows.net_worth, split[name]) for name in NAMES]
    assert_allclose(found[CHECKS], expected, atol=1e-6)
    assert (found.holders < found.records).any()
    found = bench.get("inequality").set_index("variable")
    assert_allclose(
        found[CHECKS], [contributors(rows, rows[name]) for name in found.index], atol=1e-6
    )


def test_an_asset_counts_its_holders_beside_the_brackets_households(ranked):
    bench, rows, split = ranked
    found = bench.get("bracket_allocation").set_index(["bracket", "asset_class"])
    expected = [contributors(rows, rows[name], split[bracket]) for bracket, name in found.index]
    assert_allclose(found[CHECKS], expected, atol=1e-6)
    assert list(found.loc[("all", "private_equity"), CHECKS]) == [1, 1, 1, 1]
    assert list(found.records) == list(found.holders)
    everyone = [contributors(rows, rows.year, split[bracket])[0] for bracket, _ in found.index]
    assert_allclose(found.group_records, everyone, atol=1e-6)


def test_a_characteristics_mean_times_its_households_is_its_total(ranked):
    bench, rows, split = ranked
    found = bench.get("bracket_characteristics").set_index(["characteristic", "bracket"])
    college = (rows.education == "college").astype(float).where(rows.education.notna())
    for name, values in {
        "age": rows.age,
        "income": rows.income,
        "education=college": college,
    }.items():
        for bracket, fraction in split.items():
            cell, mass = found.loc[name, bracket], rows.weight * fraction
            holders, *shares = contributors(rows, values, fraction)
            assert cell.households == pytest.approx(mass[values.notna()].sum())
            assert np.nan_to_num(cell["mean"]) * cell.households == pytest.approx(
                (mass * values).sum()
            )
            assert cell.holders == pytest.approx(holders, abs=1e-6)
            assert_allclose(list(cell[SHARES]), [np.nan] * 3 if "=" in name else shares)


@pytest.mark.parametrize("implicates", [1, 3])
def test_a_window_is_described_exactly_or_with_implicates_on_the_safe_side(bench, implicates):
    stored, rows = exposed_survey(2000, implicates)
    bench.put("households", stored.assign(weight=1.0))
    bench.run("rank", rank=SETTINGS)
    ordered, size = rows.sort_values("net_worth"), 11 * implicates
    found = bench.get("bracket_thresholds").set_index("lower_rank")
    for cut, cell in found.iterrows():
        start = min(int(np.ceil(cut * len(rows) - 1e-9)) - 1 - size // 2, len(rows) - size)
        window = ordered.iloc[start : start + size]
        sizes = window.net_worth.abs()
        assert cell.blurred_threshold == pytest.approx(window.net_worth.mean())
        assert cell.window_from == start // implicates + 1
        assert cell.window_to == (start + size - 1) // implicates + 1
        assert cell.holders == pytest.approx((sizes > 0).sum() / implicates, abs=1e-6)
        worst = [sizes.nlargest(n * implicates).sum() / (sizes.sum() or 1) for n in (1, 2, 3)]
        assert_allclose(list(cell[SHARES]), worst)
        true = largest_shares(sizes.groupby(window.household_id).sum())
        assert (cell[SHARES] >= np.array(true) - 1e-12).all()
    assert found.top_one_share[0.99] > 0.999
    assert found.window_to[0.99] == 150
    medians = bench.get("inequality").set_index("variable").median_top_two_share
    assert medians["net_worth"] == found.top_two_share[0.5] > 0


def test_too_few_households_have_no_window(bench):
    bench.put("households", exposed_survey(2000, 1, size=8)[0])
    bench.run("rank", rank=SETTINGS)
    found = bench.get("bracket_thresholds")
    assert len(found) == 4
    assert found[["blurred_threshold", *CHECKS, "window_from", "window_to"]].isna().all(axis=None)
