"""``fractile release``, and the record of what has left."""

import hashlib
import re

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from fractile.outputs.disclosure import rules
from fractile.outputs.disclosure.papers import INSIDE

REGIONS = {"east": 900, "north": 586, "atoll": 7, "islet": 7}
REASONS = (rules.FEW, rules.DOMINATED, rules.P_PERCENT, rules.SECONDARY, rules.DERIVED)


def deliver(user, year, seed=0):
    rng, regions = np.random.default_rng([year, seed]), np.repeat([*REGIONS], [*REGIONS.values()])
    amounts = rng.lognormal([10, 10, 7], 0.7, (len(regions), 3)).round()
    rows = pd.DataFrame(amounts, columns=["cash", "risky_financial", "debt"]).assign(region=regions)
    rows.to_csv(user.folder / f"h_{year}.csv", index_label="household_id")


def correct_one_household(user, year):
    rows = pd.read_csv(file := user.folder / f"h_{year}.csv")
    rows.loc[5, "cash"] += 1234
    rows.to_csv(file, index=False)


@pytest.fixture
def ranked(user):
    deliver(user, 2020), deliver(user, 2021)
    user("run", "rank")
    return user


def released(user, folder, table="bracket_wealth"):
    user("release", folder, table, "--no-report")
    return pd.read_csv(user.folder / folder / "release" / f"{table}.csv")


def years_shown(rows):
    return sorted(set(rows.loc[~rows["suppressed"], "year"]))


def on_record(user):
    user("releases")
    lines = re.findall(r"^\s*(\d+) .*\d\d:\d\d +(.*)$", user.printed.out, re.MULTILINE)
    return {int(number): " ".join(rest.split()) for number, rest in lines}


def test_the_checkers_papers_are_apart_and_account_for_all_that_leaves(ranked):
    assert "stay inside" in ranked("release", "out")
    leaves, stays = (ranked.folder / "out" / name for name in ("release", "checker"))
    assert set((ranked.folder / "out").iterdir()) == {leaves, stays}
    files = {file.name: file for file in leaves.iterdir()}
    assert {"README.txt", "report.html", "bracket_wealth.csv", "inequality.csv"} <= set(files)
    assert not {"households.csv", "household_brackets.csv"} & set(files)
    papers = {file.name: file.read_text() for file in stays.glob("*.txt")}
    assert set(papers) == {"rules.txt", "tables.txt", "audit.txt", "files.txt"}
    assert all(text.startswith(INSIDE) for text in papers.values())
    assert "at least 10 observed households" in papers["rules.txt"]
    assert "NOT PROTECTED" not in papers["audit.txt"]
    for name, file in files.items():
        text = file.read_text()
        assert not [said for said in (INSIDE, rules.FEW, rules.DERIVED) if said in text], name

    digests = re.findall(r"^([0-9a-f]{64})  (.+)$", papers["files.txt"], re.MULTILINE)
    assert {name: digest for digest, name in digests} == {
        name: hashlib.sha256(file.read_bytes()).hexdigest() for name, file in files.items()
    }


@pytest.mark.parametrize("table", ["bracket_wealth", "bracket_allocation"])
def test_each_hidden_row_has_a_reason_and_an_export_hides_the_same(ranked, table):
    rows = released(ranked, "out", table)
    reasons = pd.read_csv(f"out/checker/reasons/{table}.csv")
    key = list(reasons.columns.drop("reason"))
    assert 0 < len(reasons) < len(rows)
    assert sorted(reasons[key].to_numpy().tolist()) == sorted(
        rows.loc[rows["suppressed"], key].to_numpy().tolist()
    )
    assert rules.FEW in set(reasons["reason"]) <= set(REASONS)
    ranked("export", table, "alone.csv")
    pd.testing.assert_frame_equal(pd.read_csv("alone.csv"), rows, check_exact=True)


def test_no_data_file_says_why_a_row_is_hidden(ranked):
    for form in ("xlsx", "parquet"):
        ranked("release", form, "bracket_wealth", "--format", form, "--no-report")
        ranked("export", "bracket_wealth", f"alone.{form}")
    texts = []
    for name in ("xlsx/release/bracket_wealth.xlsx", "alone.xlsx"):
        book = CalamineWorkbook.from_path(name)
        texts.append(str([book.get_sheet_by_name(each).to_python() for each in book.sheet_names]))
    for name in ("parquet/release/bracket_wealth.parquet", "alone.parquet"):
        table = pq.read_table(name)
        metadata = [table.schema.metadata, *(field.metadata for field in table.schema)]
        texts.append(str([table.to_pydict(), metadata]))
    for text in texts:
        assert "suppressed" in text
        assert not [said for said in (*REASONS, "at least 10", "top_two_share") if said in text]


def test_rare_categories_are_pooled_and_never_named(user):
    user.project('[rank]\ncharacteristics = ["region"]')
    deliver(user, 2020)
    user("run", "rank"), user("release", "out")
    rows = pd.read_csv("out/release/bracket_characteristics.csv").query("bracket == 'all'")
    means = rows.set_index("characteristic")["mean"].filter(like="region=")
    expected = {"region=east": 900, "region=north": 586, "region=(other)": 14}
    assert (1500 * means).to_dict() == pytest.approx(expected)
    for file in (user.folder / "out" / "release").iterdir():
        assert not re.search("atoll|islet", file.read_text(), re.IGNORECASE), file.name


def test_figures_are_rounded_on_request_and_keys_are_not(ranked):
    exact = released(ranked, "exact")
    ranked.project("[disclosure]\nrounding = 2")
    rounded = released(ranked, "rounded")
    for name in ("net_worth", "share", "households"):
        np.testing.assert_array_equal(rounded[name], [float(f"{v:.2g}") for v in exact[name]])
    assert not rounded["net_worth"].equals(exact["net_worth"])
    kept = ["year", "bracket", "lower_rank", "suppressed"]
    pd.testing.assert_frame_equal(rounded[kept], exact[kept])
    assert "2 significant digits" in (ranked.folder / "rounded/release/README.txt").read_text()


def test_every_release_and_export_is_on_record_until_it_is_forgotten(ranked):
    assert "Nothing is on record" in ranked("releases")
    released(ranked, "a"), released(ranked, "b")
    ranked("export", "bracket_wealth", "c.csv")
    what = {1: "release to a", 2: "release to b", 3: "export of bracket_wealth"}
    assert on_record(ranked) == {number: f"{text} 2020, 2021" for number, text in what.items()}
    assert "no release 7" in ranked.refusal("releases", "--forget", 1, "--forget", 7)
    ranked("releases", "--forget", 2)
    assert list(on_record(ranked)) == [1, 3]


def test_a_narrow_correction_hides_its_year_until_the_release_is_forgotten(ranked):
    first = released(ranked, "first")
    correct_one_household(ranked, 2021)
    ranked("run", "rank")
    second = released(ranked, "second")
    assert "fractile releases --forget 1" in " ".join(ranked.printed.err.split())
    assert second.query("year == 2021")["net_worth"].isna().all()
    pd.testing.assert_frame_equal(second.query("year == 2020"), first.query("year == 2020"))
    assert rules.REVISED in set(pd.read_csv("second/checker/reasons/bracket_wealth.csv")["reason"])

    ranked("releases", "--forget", 1)
    third = released(ranked, "third")
    assert years_shown(third) == [2020, 2021]
    assert third["net_worth"].sum() - first["net_worth"].sum() == pytest.approx(1234)


def test_a_wide_correction_and_a_new_year_pass(ranked):
    first = released(ranked, "first")
    deliver(ranked, 2021, seed=1), deliver(ranked, 2022)
    ranked("run", "rank")
    second = released(ranked, "second")
    assert "--forget" not in ranked.printed.err
    assert years_shown(second) == [2020, 2021, 2022]
    before, after = (rows.query("year == 2021")["net_worth"].sum() for rows in (first, second))
    assert before != after


def test_a_stale_table_is_not_released_and_its_export_says_so(ranked):
    correct_one_household(ranked, 2021)
    assert "up to date" in ranked.refusal("release", "out")
    assert not list(ranked.folder.glob("*out"))
    assert "is stale" in ranked("export", "bracket_wealth", "old.csv")
    assert "is stale" in (ranked.folder / "old.csv.disclosure.txt").read_text()
    ranked("run", "rank")
    assert years_shown(released(ranked, "out")) == [2020]


def test_a_refused_release_leaves_no_file_and_no_record(ranked):
    (ranked.folder / "used").mkdir()
    ranked.write("used/notes.txt", "mine")
    before = set(ranked.folder.iterdir())
    for said, *arguments in [
        ("not an empty folder", "used"),
        ("not an empty folder", "used/notes.txt"),
        ("single households", "out", "bracket_wealth", "households"),
        ("Run its job first", "out", "wealth_accounts"),
        ("no_such_table", "out", "no_such_table"),
    ]:
        assert said in ranked.refusal("release", *arguments)
    assert set(ranked.folder.iterdir()) == before
    assert [file.read_text() for file in (ranked.folder / "used").iterdir()] == ["mine\n"]
    assert on_record(ranked) == {}
