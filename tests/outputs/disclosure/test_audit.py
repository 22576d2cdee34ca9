"""A reader who has every released file learns nothing close about a few synthetic households."""

import io
import os
import subprocess
import sys
import tarfile

import pandas as pd
import pytest

from support.audit import Reader, revised, told_apart
from support.planted import LINES, PROJECT, TABULATIONS, deliver, deliver_totals, registry
from support.registry import CHECKOUT

RELEASED = "b693b49"
"""A release that protected each table, quarter and dimension by itself."""
JOBS = ["rank", "accounts"]


def start(user, seed, size, project=PROJECT, **options):
    households = registry(seed, size, **options)
    user.project(project)
    deliver(user.folder, households)
    deliver_totals(user.folder, households, seed)
    return reader_of(user, households)


def reader_of(user, households):
    return Reader(households, pd.read_csv(user.folder / "series.csv"))


def export(user, reader, table, *options):
    file = user.folder / "exports" / f"{table}.csv"
    user("export", table, file, *options)
    reader.read(file, **TABULATIONS.get(table, {}))


def tabulate(user, reader, variable, *by, where=""):
    options = [word for each in by for word in ("--by", each)] + ["--where", where] * bool(where)
    statistics = "count,total,mean,share,median"
    user("tabulate", variable, *options, "--statistic", statistics, "--checked", "--format", "csv")
    file = user.folder / f"tabulation_{len(reader.texts)}.csv"
    file.write_text(user.printed.out)
    reader.read(file, by, where)


def assert_none(findings):
    assert not findings, "\n".join([f"{len(findings)} findings", *findings])


def assert_safe(reader):
    assert_none(reader.findings())
    assert reader.sensitive
    assert reader.equations


@pytest.mark.parametrize(
    ("seed", "size", "years", "fortune"),
    [(1, 300, 2, 1e9), (2, 2_345, 3, 1e8), (3, 50_000, 2, 1e9)],
)
def test_a_whole_release_leaves_every_sensitive_cell_its_interval(user, seed, size, years, fortune):
    reader = start(user, seed, size, years=range(2020, 2020 + years), fortune=fortune)
    user("run", *JOBS, *TABULATIONS)
    user("release", "out")
    assert_safe(reader.read_folder(user.folder / "out" / "release", TABULATIONS))


def test_the_brackets_are_safe_when_they_are_computed_after_the_accounts_have_left(user):
    reader = start(user, 4, 12_000, fortune=6e8)
    user("run", "accounts")
    export(user, reader, "wealth_accounts")
    export(user, reader, "accounts_reconciliation")
    user("run", "rank")
    export(user, reader, "bracket_allocation")
    export(user, reader, "bracket_wealth")
    tabulate(user, reader, "private_equity", "net_worth:p50,p99.8")
    assert_safe(reader)


@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
def test_separate_exports_and_tabulations_are_safe_together(user, order):
    reader = start(user, 5, 900, project=PROJECT.partition("[[tabulation]]")[0])
    user("run", "accounts")
    steps = [
        lambda: tabulate(user, reader, "cash", "region", "net_worth:p50,p89.5"),
        lambda: tabulate(user, reader, "cash", "education", where="age >= 41"),
        lambda: export(user, reader, "group_totals"),
        lambda: tabulate(user, reader, "cash", "education", "age:40"),
        lambda: tabulate(
            user, reader, "private_equity", "net_worth:100000", where="region = 'east'"
        ),
    ]
    for step in steps[::order]:
        step()
    assert_safe(reader)


def corrected(households, change):
    """The registry with one ordinary household of the last year changed, added or removed."""
    last = households[households.year == households.year.max()]
    row = last.index[len(last) // 2]
    if change == "removed":
        return households.drop(row)
    other = households.loc[[row]].assign(cash=households.cash[row] + 77_777)
    if change == "changed":
        return pd.concat([households.drop(row), other]).sort_index()
    return pd.concat([households, other.assign(household_id="new")], ignore_index=True)


def leave(user, reader, way, *options):
    folder = user.folder / f"out_{len(list(user.folder.glob('out_*')))}"
    if way == "report":
        user("report", folder / "report.html")
        reader.read_folder(folder)
    elif way == "export":
        export(user, reader, "group_totals", *options)
    else:
        user("release", folder, *options)
        reader.read_folder(folder / "release")


@pytest.mark.parametrize(
    ("change", "old", "new", "first"),
    [
        ("changed", "release", "release", "old"),
        ("added", "report", "export", "old"),
        ("removed", "release", "report", "new"),
    ],
)
def test_two_runs_do_not_give_away_the_household_by_which_they_differ(
    user, change, old, new, first
):
    project = PROJECT.partition("[rank]")[0] + "[rank]\npercentiles = [50, 90, 99]\n"
    before = start(user, 6, 1_500, project=project, fortune=0)
    user("run", *JOBS)
    if first == "old":
        leave(user, before, old)
    households = corrected(registry(6, 1_500, fortune=0), change)
    deliver(user.folder, households)
    after = reader_of(user, households)
    user("run", *JOBS)
    leave(user, after, new)
    if first == "new":
        leave(user, before, old, "--run", 1)
    assert (before if first == "old" else after).equations
    assert_none(told_apart(before, after) + revised(before, after))
    assert "Revisions to shares of net worth" not in after.tables


def test_little_is_hidden_of_a_large_registry_with_nothing_planted(user):
    reader = start(user, 7, 50_000, fortune=0)
    user("run", *JOBS, *TABULATIONS)
    user("release", "out", "--no-report")
    reader.read_folder(user.folder / "out" / "release", TABULATIONS)
    hidden = {name: rows.suppressed.mean() for name, rows in reader.tables.items()}
    assert not reader.tables["wealth_accounts"].query("dimension == 'wealth'").suppressed.any()
    assert hidden["wealth_accounts"] < 0.05
    assert hidden["by_region"] == hidden["by_education_and_age"] == 0
    # The two top brackets of sixteen, whose union is shown in their place.
    assert max(hidden["bracket_wealth"], hidden["bracket_allocation"]) < 0.15
    assert "P99.9-P100" in set(reader.tables["bracket_wealth"].dropna(subset="share").bracket)
    assert_safe(reader)


def brackets(folder, households, hidden):
    """A reader of a table of four brackets in 2020, made here with some of them hidden."""
    worth = (households[LINES[:-1]].sum(axis=1) - households.debt).sort_values().to_numpy()
    cuts = [(0, 50), (50, 90), (90, 99), (99, 100)]
    rows = pd.DataFrame({"year": 2020, "bracket": [f"P{low}-P{high}" for low, high in cuts]})
    rows["net_worth"] = [worth[3 * low : 3 * high].sum() for low, high in cuts]
    rows["share"] = rows.net_worth / worth.sum()
    rows.loc[rows.bracket.isin(hidden), ["net_worth", "share"]] = None
    rows.to_csv(folder / "bracket_wealth.csv", index=False)
    reader = Reader(households, pd.DataFrame(columns=["period", "series_id", "value"]))
    return reader.read_folder(folder)


def test_the_audit_finds_a_cell_that_is_shown_or_that_shares_give_away(tmp_path):
    households = registry(8, 300, years=[2020], fortune=0)
    (shown,) = brackets(tmp_path, households, []).findings()
    assert shown.startswith("a sensitive cell is shown: 2020 [rank in [(99.0, 100.0)]]")
    above, below = brackets(tmp_path, households, ["P99-P100"]).findings()
    assert "only 0.0% above" in above
    assert "only 0.0% below" in below
    assert_safe(brackets(tmp_path, households, ["P90-P99", "P99-P100"]))


def test_the_audit_finds_a_correction_that_two_tables_give_away(tmp_path):
    households = registry(8, 300, years=[2020], fortune=0)
    before, again, after = (
        brackets(tmp_path, each, ["P90-P99", "P99-P100"])
        for each in (households, households, corrected(households, "changed"))
    )
    assert told_apart(before, again) == revised(before, again) == []
    assert told_apart(before, after)
    assert revised(before, after)


EXPORTS = """
import sys
import fractile
from support.bench import inline_cli

assert fractile.__file__.startswith(sys.argv[1])
exports = [["export", table, f"exports/{table}.csv"] for table in sys.argv[2:]]
for command in [["run", "rank", "accounts"], *exports]:
    try:
        inline_cli(command)
    except SystemExit as stop:
        assert not stop.code
"""


def test_the_audit_fails_on_exports_that_were_protected_table_by_table(user):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a clone")
    folders = ["lib", "jobs", "schemas", "conf", "tests/support"]
    archive = subprocess.run(
        ["git", "-C", CHECKOUT, "archive", RELEASED, *folders], capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"the commit {RELEASED} is not in this clone")
    old = user.folder / "released"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(old, filter="data")
    for package in ("jobs", "schemas", "conf"):
        (old / package).rename(old / "lib" / "fractile" / package)
    reader = start(user, 1, 2_000, project=PROJECT.partition("[[tabulation]]")[0])
    tables = ["bracket_wealth", "bracket_allocation", "bracket_thresholds", "wealth_accounts"]
    path = os.pathsep.join([str(old / "lib"), str(old / "tests")])
    subprocess.run(
        [sys.executable, "-c", EXPORTS, old, *tables],
        env=os.environ | {"PYTHONPATH": path},
        check=True,
    )
    reader.ranks_after_scaling = False  # That release ranks by reported net worth.
    for table in tables:
        reader.read(user.folder / "exports" / f"{table}.csv")
    findings = reader.findings()
    assert {finding.partition(":")[0] for finding in findings} >= {
        "a hidden cell is too closely known",
        "a rare category is named",
        "a window gives a billionaire's wealth",
    }
