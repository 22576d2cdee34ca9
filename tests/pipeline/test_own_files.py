"""Job files of the user's own, in the form that needs no Spark."""

import json
import os
import shutil

import pytest

import fractile
from fractile.pipeline.configuration import Configuration
from fractile.project.file import Project
from support.bench import InlineCluster
from support.own_jobs import DEBTORS, SAVERS, write_jobs
from support.registry import data_files

JOBS = 'jobs = ["jobs/*.py"]'
DOUBLED = """
from fractile.pipeline.job import Job, project_table
from fractile.schemas.common import YEAR
from fractile.tables import Column, Table

savers = project_table("savers")
doubled = Table("doubled", "One year", ("year",), (YEAR, Column("households", "number", "Twice")))

def run(step, settings):
    step.write(doubled, step.read(savers).eval("households = 2 * households"))

JOB = Job("doubled", run, reads=(savers,), writes=(doubled,))
"""
COPIED = """
from fractile.pipeline.job import Job
from fractile.schemas.common import HOUSEHOLD_ID, YEAR
from fractile.schemas.households import households
from fractile.tables import Table

key = ("year", "household_id")
copied = Table("copied", "One household", key, (YEAR, HOUSEHOLD_ID), "year", "household_id")

def run(step, settings):
    step.by_slice(lambda part: part.write(copied, part.read(households)), {households: key})

JOB = Job("copied", run, reads=(households,), writes=(copied,))
"""


@pytest.fixture
def user(user):
    user.write("h_2020.csv", "household_id,cash,debt", "h1,5,0", "h2,50,0", "h3,70,9")
    user.write("h_2021.csv", "household_id,cash,debt", "h1,5,0", "h2,50,0")
    for file in user.folder.glob("*.csv"):
        os.utime(file, (1e9, 1e9))
    user.project(JOBS, "[savers]\nabove = 10")
    write_jobs(user.folder, savers=SAVERS, doubled=DOUBLED, copied=COPIED)
    return user


def run(user, **options):
    return user("run", "doubled", "copied", **options)


def line_of(text, words):
    return text[: text.index(words)].count("\n") + 1


def test_own_jobs_run_in_order_and_only_for_what_changed(user):
    run(user)
    assert user.rows("FROM doubled ORDER BY 1") == [["2020", "4.0"], ["2021", "2.0"]]
    assert user.rows("SELECT count(*) FROM copied") == [["5"]]
    assert "single households" in user.refusal("export", "savers", "savers.csv")
    before = data_files("warehouse", "savers")
    user.write("h_2022.csv", "household_id,cash,debt", "h1,50,0")
    run(user)
    assert before < data_files("warehouse", "savers")
    assert "up to date" in run(user)


def test_an_edited_file_makes_its_job_stale_and_changes_the_provenance(user):
    run(user)
    assert "stale" not in user("sql", "FROM doubled, savers, copied")
    write_jobs(user.folder, doubled=DOUBLED.replace("2 *", "3 *"))
    assert "jobs/doubled.py changed" in user("sql", "FROM doubled")
    assert "stale" not in user("sql", "FROM savers, copied")
    run(user)
    assert user.rows("SELECT job FROM runs WHERE run = 2") == [["doubled"]]
    codes = user.rows("SELECT DISTINCT code FROM runs WHERE job = 'doubled'")
    assert ["jobs/doubled.py+" in code for (code,) in codes] == [True, True]
    user.remove("fractile.toml")
    assert "stale" not in user("sql", "FROM doubled", "--warehouse", "warehouse")


def test_a_table_that_a_job_no_longer_has_loses_its_rows(user):
    run(user)
    write_jobs(user.folder, doubled=DOUBLED.replace('Table("doubled"', 'Table("twice"'))
    assert "doubled must go" in run(user)
    assert (len(user.rows("FROM twice")), user.rows("FROM doubled")) == (2, [])
    assert "up to date" in run(user)


def test_a_job_cannot_read_a_table_that_it_does_not_declare(user):
    write_jobs(user.folder, doubled=DOUBLED.replace("reads=(savers,)", "optional=()"))
    assert "reads savers, but does not declare it" in user("run", "doubled", status=2)


def test_a_renamed_job_keeps_its_table(user):
    run(user)
    write_jobs(user.folder, doubled=DOUBLED.replace('Job("doubled"', 'Job("double"'))
    user("run", "double")
    assert len(user.rows("FROM doubled")) == 2
    assert "up to date" in user("run", "double")


COUNTING = '    return rows["weight"]'
WRITING = "    step.write(savers"


@pytest.mark.parametrize(
    ("old", "new", "at", "said"),
    [
        ("def count(part, above):", "def count(part, above)", "def count", "SyntaxError"),
        ("import pandas as pd", "import pandaz as pd", "import pandas", "Install that package"),
        (COUNTING, '    return rows["wait"]', COUNTING, "KeyError: 'wait'"),
        (COUNTING, '    return wait["weight"]', COUNTING, "name 'wait' is not defined"),
        (COUNTING, '    int(f"x{rows.cash.max()}y")\n' + COUNTING, COUNTING, "FRACTILE_DEBUG=1"),
        ('"households": counts', '"other": counts', WRITING, "lack the column households"),
        ('"year": counts.keys()', '"year": 2020', "def run", "repeat their key"),
        ('key=("year",)', 'key=("year", "age")', "def run", "must be among its columns"),
        ("reads=(households,)", 'reads=("households",)', "def run", "tuples of tables"),
    ],
)
def test_a_faulty_file_stops_only_what_needs_it_and_loses_nothing(user, old, new, at, said):
    run(user)
    user.write("h_2021.csv", "household_id,cash,debt", "h1,5,0")
    write_jobs(user.folder, savers=SAVERS.replace(old, new))
    message = user("run", status=2)
    assert f"jobs/savers.py, line {line_of(SAVERS, at)}: " in message
    assert said in message
    assert "0y" not in message
    assert user.rows("SELECT count(*) FROM copied") == [["4"]]
    assert (len(user.rows("FROM savers")), len(user.rows("FROM doubled"))) == (2, 2)
    assert "savers is stale" in user("sql", "FROM savers")


def test_a_missing_file_is_named_and_its_rows_stay(user):
    user.project('jobs = ["jobs/savers.py", "./jobs/copied.py"]', "[savers]")
    user("run", "savers", "copied")
    user.remove("jobs/savers.py")
    assert "There is no job file jobs/savers.py" in user.refusal("run", "savers")
    assert "up to date" in user("run", "copied")
    assert len(user.rows("FROM savers")) == 2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x = 1", "has no job"),
        (DOUBLED.replace('table("savers")', 'table("saver")'), "Did you mean 'savers'?"),
        (DOUBLED.replace('"doubled"', '"holdings"'), "taken by one of Fractile's tables"),
        (COPIED.replace(', "year", "household_id")', ")"), 'needs slice_by="year"'),
        (
            DOUBLED.replace('"Twice")))', '"Twice")), disclosure=Cells())').replace(
                "import Column", "import Cells, Column"
            ),
            "a column of numbers called records",
        ),
        (DEBTORS.replace("def debtors(households)", "def debtors()"), "Write debtors(households)"),
        (DEBTORS.replace('key=["year", ', "key=["), "the key must have the column year"),
    ],
)
def test_a_wrong_declaration_is_explained(user, text, said):
    write_jobs(user.folder, doubled=text)
    user.remove("jobs/copied.py")
    assert said in user("run", status=2)


def test_a_job_may_read_a_raw_table_and_waits_for_it_to_be_loaded(user):
    user.write("raw.csv", "year,households", "2020,4")
    user.project('jobs = ["jobs/doubled.py"]', '[[source]]\nraw = "counts"\npath = "raw.csv"')
    text = DOUBLED.replace('table("savers")', 'table("raw_counts")')
    write_jobs(user.folder, doubled=text.replace("read(savers)", "read(savers, doubled.names)"))
    user("run", "doubled")
    assert user.rows("FROM doubled") == [["2020", "8.0"]]


def test_the_local_engine_runs_steps_and_refuses_a_pyspark_function(user):
    user("run", "load")
    user.project('engine = "local"', JOBS, "[savers]\nabove = 10")
    failing = COPIED.replace("part.write(copied, part.read(households))", "{}[part.slice + 0.5]")
    write_jobs(user.folder, debtors=DEBTORS, copied=failing)
    message = user("run", "savers", "debtors", "copied", status=2)
    assert 'needs Spark, and the project has engine = "local"' in message
    assert f"jobs/copied.py, line {line_of(COPIED, 'step.by_slice')}: KeyError. " in message
    assert user.rows("SELECT households FROM savers ORDER BY year") == [["2.0"], ["1.0"]]


def test_two_open_projects_keep_their_own_jobs(user, monkeypatch):
    monkeypatch.setattr("fractile.warehouse.warehouse.SparkCluster", InlineCluster)
    other = shutil.copytree(user.folder, user.folder.with_name(f"{user.folder.name}-other"))
    write_jobs(other, doubled=DOUBLED.replace("2 *", "10 *"))
    with fractile.open_project(user.folder) as one, fractile.open_project(other) as two:
        assert one.run("doubled") == two.run("doubled") == ["load", "savers", "doubled"]
        assert [list(p.pandas("doubled")["households"]) for p in (one, two)] == [[4, 2], [20, 10]]
        write_jobs(other, doubled=DOUBLED)
        assert two.run("doubled") == ["doubled"]


def test_job_files_reach_a_driver_that_does_not_see_the_folder(user):
    project = Project.load(user.folder)
    here, sent = Configuration.of(project), json.dumps(project.shipped(), default=str)
    shutil.rmtree(user.folder / "jobs")
    there = Configuration.of(Project.received(**json.loads(sent)))
    assert [vars(job.author) for job in there.added.jobs] == [
        vars(job.author) for job in here.added.jobs
    ]
    assert there.settings(*there.named("savers")).above == 10
