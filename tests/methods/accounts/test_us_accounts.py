"""The recipe us-dfa, on the real summary extracts and on a synthetic full file."""

import runpy
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fractile.errors import FractileError
from fractile.methods.accounts.settings import AccountsSettings
from fractile.outputs.disclosure.control import Control
from fractile.project.expressions import inputs
from support.bench import Bench
from support.files import read, saved
from support.real_data import PROJECTS
from support.scf import COUPLE, full_file
from support.surveys import series_rows

pytestmark = pytest.mark.xdist_group("us_accounts")

RECIPE = AccountsSettings(recipe="us-dfa").recipe


@pytest.fixture(scope="module")
def us(data, tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("us"), buckets=1)
    bench.run_project(data.project(PROJECTS / "us-wealth.toml", bench.folder), "accounts")
    return bench


def test_the_accounts_have_every_quarter_and_group(us):
    rows = us.get("wealth_accounts")
    assert list(rows.quarter.unique()) == list(pd.period_range("1989Q3", "2026Q1", freq="Q"))
    assert rows.groupby("dimension").category.agg(set).to_dict() == {
        "wealth": {"top1", "next9", "next40", "bottom50"},
        "top_wealth": {"top0_1", "next0_9", "bottom99"},
        "income": {"p0_20", "p20_40", "p40_60", "p60_80", "p80_99", "p99_100"},
        "age": {"under40", "40_54", "55_69", "70plus"},
        "education": {"no_high_school", "high_school", "some_college", "college"},
        "race": {"white", "black", "hispanic", "other"},
        "generation": {"silent", "boomer", "gen_x", "millennial"},
    }
    assert rows.query("line == 'net_worth'").share_stderr.notna().all()
    assert rows.query("line != 'net_worth'").level.min() >= 0


def test_every_line_sums_to_the_financial_accounts(us):
    published = us.get("series").query("frequency == 'quarterly'")
    published = published.pivot(index="period", columns="series_id", values="value").to_period("Q")
    sums = us.get("wealth_accounts").pivot_table("level", ["quarter", "dimension"], "line", "sum")
    for name, line in RECIPE.lines.items():
        total = 1e6 * published.filter(inputs([line.total])).sum(axis=1)
        np.testing.assert_allclose(sums[name], total[sums.index.droplevel(1)], rtol=1e-9)


def released(bench):
    table = bench.warehouse.table("wealth_accounts")
    return Control(bench.warehouse).release(table).rows.to_pandas()


def rerun(us, folder, tables, **settings):
    bench = Bench(folder, buckets=1)
    for name in tables:
        bench.put(name, us.warehouse.read(us.warehouse.table(name)))
    bench.run("accounts", accounts={"replicates": 2, "quarterly_inequality": False} | settings)
    return bench


def test_disclosure_control_keeps_the_wealth_groups_and_nearly_all_the_rest(us, tmp_path):
    """This needs every line to have enough holders, so the thinnest is widened."""
    recipe = tomllib.loads((files("fractile.conf") / "recipes/us-dfa.toml").read_text())
    recipe["lines"]["other_loans_held"]["amount"] += " + scf_othfin"
    rows = released(rerun(us, tmp_path, ["households", "series", "rich_list"], recipe=recipe))
    assert not rows.query("dimension == 'wealth'").suppressed.any()
    assert 0 < rows.query("dimension != 'wealth'").suppressed.mean() < 0.05


def test_disclosure_control_hides_a_line_with_one_holder_and_the_sums_that_reveal_it(us):
    totals = us.get("group_totals").query("scenario == 'baseline' and year == 2013")
    thin = "dimension == 'wealth' and category == 'bottom50' and line == 'other_loans_held'"
    assert totals.query(thin).holders.item() == 1
    rows = released(us).query("dimension == 'wealth'")
    rows = rows[pd.to_datetime(rows.quarter).dt.year == 2013]
    hidden = rows.groupby(["category", "line"]).suppressed.all()
    assert hidden["bottom50"][["other_loans_held", "net_worth"]].all()
    assert not rows.query("category == 'top1'").suppressed.any()


def test_the_wealth_groups_are_near_the_published_ones(us, data):
    script = runpy.run_path(Path(__file__).parents[3] / "scripts/compare_dfa.py")
    published = script["published_shares"](data / "dfa/dfa-networth-levels-detail.csv")
    found = script["comparison"](us.get("wealth_accounts"), published)
    assert found["mean_absolute_gap"].max() <= 0.5
    assert found.at["top1", "correlation_of_changes"] >= 0.9


def test_they_are_as_near_without_a_loaded_rich_list(us, data, tmp_path):
    bench = rerun(us, tmp_path, ["households", "series"], recipe="us-dfa")
    assert "rich_list = Forbes 400" in " ".join(bench.notes)
    script = runpy.run_path(Path(__file__).parents[3] / "scripts/compare_dfa.py")
    published = script["published_shares"](data / "dfa/dfa-networth-levels-detail.csv")
    found = script["comparison"](bench.get("wealth_accounts"), published)
    assert found["mean_absolute_gap"].max() <= 0.6


@pytest.fixture
def couple(bench):
    """One synthetic couple of 70 and 62, with 1 in every column of the extract."""
    used = inputs([part.amount for part in RECIPE.parts.values()], RECIPE.variables)
    extract = {name: 1.0 for name in used if name.startswith("scf_")} | {"scf_oresre": 105_000.0}
    identity = {"year": [2019], "household_id": "7", "age": 70, "income": 1.0}
    bench.put("households", pd.DataFrame(identity | extract))
    ids = [inputs([line.total]) for line in RECIPE.lines.values()]
    totals = {name: 1.0 for names in ids for name in names}
    bench.put("series", series_rows(pd.DataFrame(totals, pd.PeriodIndex(["2019Q3"], freq="Q"))))
    return bench


def load_full_file(bench, case):
    path = saved(bench.folder, full_file(2019, [case], COUPLE).to_csv(index=False), "p19i6.csv")
    bench.put("scf_details", read(path, reader="scf_full"))


def test_the_full_file_replaces_the_proxies(couple):
    load_full_file(couple, 71)
    mortality = pd.DataFrame({"year": 2019, "sex": "all", "age": [0], "death_probability": 0.2})
    couple.put("life_table", mortality)
    # Without its residual part, the line shows what the reported pensions are worth.
    recipe = RECIPE.model_dump()
    del recipe["lines"]["pension_entitlements"]["parts"]["current_jobs"]
    couple.run("accounts", accounts={"recipe": recipe, "interest_rate": 0.0, "rich_list": False})
    found = couple.get("accounts_reconciliation").set_index("line")["amount"]
    alone, both = 1 / (1 - 0.8), 1 / (1 - 0.8**2)
    benefits = 12_000 * alone + 6000 * (alone - both) + 4000 * 0.8**5 * alone
    assert found["pension_entitlements"] == pytest.approx(benefits + 0.1e6, rel=1e-4)
    assert found["real_estate"] == pytest.approx(1 + 60_000)
    assert found["noncorporate_business"] == pytest.approx(1 + 40_000 - 0.4 + (509 + 5) / 2)
    assert found["equities_and_funds"] == pytest.approx(2 + 1060 + (9120 + 2080) / 2)
    assert found["depository_and_other_loans"] == pytest.approx(1 + 700)


def test_a_full_file_of_other_households_is_refused(couple):
    load_full_file(couple, 81)
    with pytest.raises(FractileError, match="scf_details lacks 1 of the 1 rows"):
        couple.run("accounts", accounts={"recipe": "us-dfa"})
