"""The template for the euro area, on synthetic files in the layouts that it expects."""

import re
import tomllib
from fnmatch import fnmatchcase
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from fractile import open_project
from support import hfcs
from support.bench import Bench
from support.registry import CHECKOUT

TEMPLATE = (files("fractile.conf") / "templates/euro-hfcs.toml").read_text(encoding="utf-8")
LINES = {
    "deposits": ("da2101", 90),
    "debt_securities": ("da2103", 8),
    "listed_shares": ("da2105", 12),
    "fund_shares": ("da2102", 20),
    "life_insurance": ("da2109", 30),
    "financial_business_wealth": ("da2104 + da1140 / 2", 45),
    "nonfinancial_business_wealth": ("da1121 + da1140 / 2", 35),
    "housing": ("da1110 + da1122", 300),
    "mortgages": ("dl1100", 14),
    "other_loans": ("dl1200", 6),
}
"""Each line's amount in the survey, and its first total in millions."""
TABULATION = '[[tabulation]]\nname = "means"\nof = ["net_worth"]\nstatistics = ["mean"]\n'


def for_spain(text):
    return re.sub(r"(?m)^url = .*", 'path = "dwa.csv"', text.replace("XX", "ES"))


@pytest.fixture(scope="module")
def spain(tmp_path_factory):
    """The template with its optional settings switched on, and the Spanish rows of 2021."""
    bench = Bench(folder := tmp_path_factory.mktemp("euro"))
    hfcs.write_wave(folder, 2017)
    rows = hfcs.write_wave(folder, 2021).query("sa0100 == 'ES'").fillna(0)
    (folder / "dwa.csv").write_text(hfcs.distributional_accounts())
    country = pd.DataFrame({"period": hfcs.QUARTERS.astype(str), "HOUSEHOLDS": 3000, "HICP": 100})
    country.to_csv(folder / "country.csv", index=False)
    text = re.sub(r"(?m)^# ((quarters|households|prices) = )", r"\1", for_spain(TEMPLATE))
    wide = '[[source]]\nreader = "wide"\npath = "country.csv"\n'
    (folder / "fractile.toml").write_text(text + wide + TABULATION)
    bench.run_project(folder, "accounts", "rank", "returns", "means")
    return bench, rows


def accounts(bench, dimension):
    table = bench.get("wealth_accounts").query("dimension == @dimension")
    return table.assign(quarter=pd.PeriodIndex(table["quarter"], freq="Q"))


def test_the_standard_columns_give_the_surveys_net_wealth(spain):
    bench, rows = spain
    loaded = bench.get("households").query("year == 2021").astype({"household_id": int})
    loaded = loaded.sort_values(["implicate", "household_id"])
    assets = loaded.loc[:, "cash":"other_assets"].sum(axis=1)
    np.testing.assert_allclose(assets - loaded["debt"], rows["dn3001"], rtol=1e-9)
    np.testing.assert_allclose(loaded["weight"], rows["hw0010"] / 5)
    assert set(loaded["labour_status"]) >= {"employee", "retired"}


def test_each_lines_total_is_divided_as_in_the_survey(spain):
    bench, rows = spain
    wave = pd.Period("2020Q4")
    found = accounts(bench, "education").query("quarter == @wave and category == 'tertiary'")
    for line, (amount, total) in LINES.items():
        held = rows.eval(amount) * rows["hw0010"]
        share = held[rows["dheduh1"] == 5].sum() / held.sum()
        level = found.set_index("line").loc[line, "level"]
        assert level == pytest.approx(share * total * 1e6 * hfcs.growth(wave), rel=1e-9), line


def test_the_groups_sum_to_the_totals_in_every_quarter(spain):
    sums = accounts(spain[0], "tenure").groupby(["line", "quarter"])["level"].sum()
    for line, (_, total) in (LINES | {"net_worth": ("", 520)}).items():
        expected = [total * 1e6 * hfcs.growth(quarter) for quarter in sums[line].index]
        np.testing.assert_allclose(sums[line], expected, rtol=1e-9)
    assert sums["housing"].index[[0, -1]].astype(str).tolist() == ["2016Q4", "2022Q4"]


def test_the_other_jobs_work_and_use_only_the_replicates(spain):
    bench, rows = spain
    means = open_project(bench.folder).sql("SELECT year, value FROM means")
    expected = np.average(rows["dn3001"], weights=rows["hw0010"])
    assert means.query("year == 2021")["value"].item() == pytest.approx(expected)
    assert bench.get("inequality")["gini"].between(0.2, 0.9).all()
    assert bench.get("household_returns")["gross_expected_excess_return"].notna().all()
    assert any("from 30 bootstrap replicates" in note for note in bench.notes)
    assert not any("not used as replicate" in note for note in bench.notes)


def test_csv_files_and_the_manuals_keys_of_the_sector_accounts_work(bench):
    hfcs.write_wave(bench.folder, 2017, "csv")
    page = (CHECKOUT / "docs/euro-area.md").read_text(encoding="utf-8")
    source = re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]
    keys = tomllib.loads(source)["source"][0]["series"]
    totals = hfcs.ASSET_TOTALS | hfcs.DEBT_TOTALS
    series = {key.replace("*", "ES"): totals[name] for name, key in keys.items()}
    (bench.folder / "qsa.csv").write_text(hfcs.ecb_csv(series))
    text = for_spain(TEMPLATE[: TEMPLATE.index("# The national totals")]).replace(".dta", ".csv")
    (bench.folder / "fractile.toml").write_text(text + source)
    bench.run_project(bench.folder, "accounts")
    sums = accounts(bench, "wealth").groupby(["line", "quarter"])["level"].sum()
    wave = pd.Period("2017Q2")
    assert sums["other_loans", wave] == pytest.approx(6e6 * hfcs.growth(wave))
    assert sums["housing", wave] > 0
    assert any("housing" in note for note in bench.notes)


def test_the_rich_list_and_the_tail_of_the_template_raise_the_top_share(spain, bench):
    hfcs.write_wave(bench.folder, 2017)
    (bench.folder / "dwa.csv").write_text(hfcs.distributional_accounts())
    fortunes = pd.DataFrame({"year": 2017, "net_worth": 5e6 * (10 / np.arange(1, 11)) ** 0.6})
    fortunes.to_csv(bench.folder / "rich_list.csv", index=False)
    text, last = for_spain(TEMPLATE).split("in euros.\n")
    last = re.sub(r"(?m)^# (\[|table|path)", r"\1", last)
    (bench.folder / "fractile.toml").write_text(f"{text}\n{last}fit_from = 80")  # A small sample.
    bench.run_project(bench.folder, "accounts")
    assert bench.get("tail_fit")["synthetic_households"].item() > 0
    top = "line == 'net_worth' and category == 'top1'"
    found, without = (
        accounts(run, "wealth").query(top).sort_values("quarter")["share"].iloc[0]
        for run in (bench, spain[0])
    )
    assert found > without


def test_the_keys_have_the_form_of_the_ecbs_own(data):
    header = (data / "surveys/ecb_portal_download.csv").read_text().splitlines()[0]
    # The download has groups of households, so put the code of all households in their place.
    keys = re.findall(r"\((DWA\.Q\.DE\.S14\.\w+\.LE\.\w+)\.\w+\.EUR\w*(\.S\.N)\)", header)
    keys = {f"{start}._Z.EUR{end}" for start, end in keys}
    globs = tomllib.loads(TEMPLATE)["source"][-1]["series"]
    matches = {name: sum(fnmatchcase(key, glob) for key in keys) for name, glob in globs.items()}
    assert matches == dict.fromkeys(globs, 1) | {"F52": 0}
