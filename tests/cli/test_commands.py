import csv
import io
import json
import os
import shutil

import pytest

import fractile
from fractile.cluster.java import find_java
from support.bench import inline_cli

PROJECT = '[[source]]\ntable = "households"\npath = "h_{year}.csv"\n'


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in the test's folder, checks its exit status and returns its output."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            inline_cli(list(arguments))
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return call


def deliver(folder, scale=1):
    rows = "".join(f"{n},{scale * n}\n" for n in range(1, 21))
    (folder / "h_2001.csv").write_text(f"household_id,cash\n{rows}")
    (folder / "fractile.toml").write_text(PROJECT)


MEAN = "SELECT mean FROM {}inequality WHERE variable = 'net_worth'"


def test_a_query_comes_as_a_table_csv_or_json(cli, tmp_path):
    deliver(tmp_path)
    cli("run")
    query = "SELECT year, sum(cash) / 7e3 AS x, DATE '2020-01-01' AS d FROM households GROUP BY 1"
    assert cli("sql", query).split() == [
        "year",
        "x",
        "d",
        "----",
        "----",
        "-" * 10,
        "2001",
        "0.03",
        "2020-01-01",
    ]
    rows = list(csv.reader(io.StringIO(cli("sql", query, "--format", "csv"))))
    assert rows == [["year", "x", "d"], ["2001", "0.03", "2020-01-01"]]
    assert json.loads(cli("sql", query, "--format", "json")) == [
        {"year": 2001, "x": 0.03, "d": "2020-01-01"}
    ]
    assert json.loads(cli("sql", "SELECT 1 WHERE false", "--format", "json")) == []


def test_earlier_runs_can_be_queried_until_they_are_cleaned_away(cli, tmp_path):
    for scale in (1, 10, 100):
        deliver(tmp_path, scale)
        cli("run")
    assert cli("sql", MEAN.format(""), "--run", "1").split()[-1] == "10.5"
    assert cli("sql", f"SELECT ({MEAN.format('')}) / ({MEAN.format('run_2.')})").split()[-1] == "10"
    assert cli("sql", "SELECT max(run) FROM runs WHERE job = 'rank'").split()[-1] == "3"
    orphan = tmp_path / "warehouse" / "households" / "year=2001" / "bucket=0" / "sorted-x.parquet"
    orphan.write_text("left by a task that was lost")

    listing = cli("clean", "--keep", "2")
    assert "households" in listing
    assert "not be queried: 1." in listing
    assert orphan.exists()
    cli("clean", "--keep", "2", "--yes")
    assert not orphan.exists()
    assert len(list(orphan.parent.iterdir())) == 2
    assert "Runs that can: 2, 3" in cli("sql", MEAN.format(""), "--run", "1", status=2)
    assert cli("sql", "SELECT max(cash) FROM run_2.households").split()[-1] == "200"
    assert "nothing to remove" in cli("clean", "--keep", "2")


def test_status_and_a_dry_run_explain_and_write_nothing(cli, tmp_path):
    deliver(tmp_path)
    assert "new: h_2001.csv" in cli("status")
    assert cli("run", "--dry-run") == cli("status")
    assert not (tmp_path / "warehouse").exists()
    cli("run")
    states = {line.split()[0]: line for line in cli("status").splitlines()}
    assert "current" in states["rank"]
    assert "needs holdings" in states["portfolios"]


def test_the_dictionary_needs_no_project(cli):
    assert "wealth_accounts" in cli("tables")
    assert "Gini coefficient" in cli("tables", "inequality")
    assert "Did you mean 'households'?" in cli("tables", "housholds", status=2)


@pytest.mark.parametrize("template", ["registry", "us-wealth", "us-income", "euro-hfcs"])
def test_every_template_is_a_valid_project_and_is_never_written_over(cli, template):
    cli("init", "--template", template)
    assert "stale" in cli("status")
    assert "exists already" in cli("init", status=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('warehose = "w"', "Unknown key 'warehose'. Did you mean 'warehouse'?"),
        ("[storage]\nbuckts = 2", "storage: Unknown key 'buckts'. Did you mean 'buckets'?"),
        (PROJECT + "colums = {}", "source no. 1: Unknown key 'colums'. Did you mean 'columns'?"),
        (PROJECT.replace("[[source]]", "[source]"), "two brackets"),
        (PROJECT.replace("households", "household"), "'households'"),
        ('[[source]]\nreader = "sfc"\npath = "x"', "Did you mean 'scf'?"),
        ("path = C:\\data", "not valid TOML"),
    ],
)
def test_a_bad_project_file_is_refused_with_the_nearest_name(cli, tmp_path, text, message):
    (tmp_path / "fractile.toml").write_text(text)
    refusal = cli("run", status=2)
    assert "fractile.toml" in refusal
    assert message in refusal


def test_mistakes_exit_with_2_and_a_remedy(cli, tmp_path):
    assert "fractile init" in cli("run", status=2)
    deliver(tmp_path)
    assert "Did you mean 'rank'?" in cli("run", "rnak", status=2)
    assert "no table inequality yet" in cli("sql", "FROM inequality", status=2)
    cli("run")
    assert "Did you mean 'inequality'?" in cli("sql", "FROM inequalty", status=2)
    assert "syntax error" in cli("sql", "SELEC 1", status=2)
    assert "holds another project" in cli("demo", ".", status=2)


def test_a_warehouse_may_lie_in_a_folder_with_an_awkward_name(cli, tmp_path):
    deliver(tmp_path)
    folder = "it's 100% å #1"
    cli("run", "--warehouse", folder)
    deliver(tmp_path, 10)
    cli("run", "--warehouse", folder)
    assert cli("sql", MEAN.format(""), "--warehouse", folder).split()[-1] == "105"


def test_a_project_opens_from_python(cli, tmp_path):
    deliver(tmp_path)
    cli("run")
    with fractile.open_project(tmp_path) as project:
        assert project.run() == []
        assert project.pandas("households")["cash"].sum() == 210
        assert project.sql(MEAN.format(""), run=1)["mean"].tolist() == [10.5]
        with pytest.raises(fractile.FractileError, match="no table holdings yet"):
            project.pandas("holdings")


@pytest.mark.parametrize(
    ("answer", "message"), [(None, "found none"), ('java version "1.8.0_402"', "is Java 8")]
)
def test_missing_or_old_java_gets_one_sentence(cli, tmp_path, monkeypatch, answer, message):
    if answer:
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "java").write_text(f"#!{shutil.which('sh')}\necho '{answer}' >&2\n")
        os.chmod(tmp_path / "bin" / "java", 0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    deliver(tmp_path)
    with pytest.raises(fractile.FractileError, match=f"needs Java 17 or newer.*{message}") as error:
        find_java()
    assert "\n" not in str(error.value)
    assert "1 of the checks failed" in cli("doctor", status=2)
