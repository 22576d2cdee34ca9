"""What the accounts tell disclosure control, against brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from support.bench import Bench
from support.contributors import SHARES, contributors, exposed_survey
from support.ranking import fractions
from support.surveys import WEALTH_GROUPS, series_rows

CHECKS = ["holders", *SHARES]
LINES = ["cash", "pension", "private_equity", "debt"]
YEARS = [2000, 2001, 2002]
TOTALS = pd.DataFrame(1e9, pd.period_range("2000Q4", "2003Q1", freq="Q"), LINES)
TOTALS["debt"] = 1e3


@pytest.fixture(scope="module")
def accounts(tmp_path_factory):
    """Nobody holds private equity in the middle wave."""
    bench, waves = Bench(tmp_path_factory.mktemp("accounts"), buckets=3), {}
    for year in YEARS:
        stored = exposed_survey(year)[0]
        stored["private_equity"] *= year != 2001
        bench.put("households", stored)
        assets = stored.cash + stored.pension + stored.private_equity
        scales = (TOTALS.iloc[0] * [1, 1, 1, -1] / (stored.weight @ stored[LINES])).replace(
            np.inf, 0
        )
        waves[year] = stored.assign(
            ranked_by=stored[LINES] @ scales,
            assets=assets,
            liabilities=stored.debt,
            net_worth=assets - stored.debt,
        )
    bench.put("series", series_rows(TOTALS))
    bench.run("accounts", accounts={"replicates": 2})
    return bench, waves


def by_wealth(bench, table, *index):
    rows = bench.get(table)
    rows = rows.query("dimension == 'wealth'") if "dimension" in rows else rows
    return rows.set_index(list(index)).sort_index()


def test_a_household_is_one_contributor_to_a_group_even_at_a_cut(accounts):
    bench, rows = accounts[0], accounts[1][2000]
    split = fractions(rows.ranked_by, rows.weight, [0.5, 0.9, 0.99])
    at_cut = pd.Series((split[:, 0] > 1e-9) & (split[:, 0] < 1 - 1e-9)).groupby(rows.household_id)
    assert (at_cut.any() & ~at_cut.all()).any()
    found = by_wealth(bench, "group_totals", "year", "category", "line").loc[2000]
    expected = [
        contributors(rows, rows.get(line, 0 * rows.cash), split[:, WEALTH_GROUPS.index(group)])
        for group, line in found.index
    ]
    assert_allclose(found[CHECKS], expected, atol=1e-6)


def test_the_reconciliation_has_the_exact_contributors_of_all_households(accounts):
    bench, waves = accounts
    found = bench.get("accounts_reconciliation").set_index(["year", "line"])
    expected = [contributors(waves[year], waves[year][line]) for year, line in found.index]
    assert_allclose(found[CHECKS], expected, atol=1e-6)
    assert_allclose(found.records, [(waves[y].weight > 0).sum() / 3 for y, _ in found.index])


def test_a_quarter_is_as_exposed_as_the_nearest_waves_that_have_its_line(accounts):
    waves = by_wealth(accounts[0], "group_totals", "line", "category", "year")
    found = by_wealth(accounts[0], "wealth_accounts", "line", "category", "quarter")
    for (line, group, quarter), cell in found.iterrows():
        years = [2000, 2002] if line == "private_equity" else YEARS
        time = quarter.year + (quarter.quarter - 4) / 4
        before = max(year for year in years if year <= time)
        after = min((year for year in years if year >= time), default=before)
        near = waves.loc[line, group].loc[[before, after]]
        assert cell.holders == min(near.holders[near.holders > 0], default=0)
        assert list(cell[SHARES]) == list(near[SHARES].max())
    lone = found.loc["private_equity"].xs(pd.Period("2001Q4"), level="quarter")
    assert lone.level.sum() > 0
    assert (lone.top_one_share[lone.level > 0] == 1).all()


@pytest.mark.parametrize(
    "table", ["accounts_errors", "accounts_validation", "accounts_sensitivity"]
)
def test_the_checks_have_the_shares_of_net_worth(accounts, table):
    waves = by_wealth(accounts[0], "group_totals", "line", "year", "category").loc["net_worth"]
    found = by_wealth(accounts[0], table, "category").reset_index()
    if "quarter" in found:
        found = found[found.quarter.dt.quarter == 4].assign(year=found.quarter.dt.year)
    assert len(found) >= 8
    assert_allclose(found[SHARES], waves.loc[zip(found.year, found.category, strict=True), SHARES])


def test_the_copies_that_stand_for_a_rich_list_are_their_donors(bench):
    (bench.folder / "mine.toml").write_text(
        'rich_list = true\n[lines.cash]\ntotal = "cash"\namount = "cash"'
    )
    wave = {"year": 2000, "household_id": list("aabb"), "implicate": [1, 2] * 2, "weight": 0.5}
    bench.put("households", pd.DataFrame(wave).assign(cash=[90.0, 90, 10, 10]))
    bench.put("series", series_rows(TOTALS))
    bench.put("rich_list", pd.DataFrame({"year": 2000, "net_worth": [5000.0, 9000]}))
    bench.run("accounts", accounts={"recipe": "mine.toml"})
    found = bench.get("accounts_reconciliation").set_index("line").loc["cash"]
    assert found.amount == pytest.approx(14_100)
    assert_allclose(np.array(found[CHECKS], float), [2, 0.9, 1, 1])
