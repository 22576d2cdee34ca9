"""The demo on another version of Spark, which `scripts/matrix` installs and `--spark` names."""

import os
from importlib.metadata import version

import pandas as pd
import pytest

from support.registry import CHECKOUT, FRACTILE, contents, python, succeed

pytestmark = pytest.mark.spark

# Loads so many revisions of the series, then the file as it was, then runs the jobs that are named.
# Prints Spark's version, and how many rows of series it reads itself.
REVISE = """
import shutil, tomllib
from pathlib import Path
import pandas as pd
import fractile

revisions, jobs, file = int(sys.argv[1]), sys.argv[2:], Path("registry/series.csv")
storage = tomllib.loads(Path("fractile.toml").read_text())["storage"]
Path("series.toml").write_text(
    f'[[source]]\\ntable = "series"\\npath = "{file}"\\n[storage]\\nio = "{storage["io"]}"'
)
original, rows = file.read_bytes(), pd.read_csv(file)
with fractile.open_project("series.toml") as alone, fractile.open_project() as project:
    for revision in range(revisions):
        rows.assign(value=rows["value"] + revision + 1).to_csv(file, index=False)
        alone.run("load")
    file.write_bytes(original)
    project.run(*jobs)
    series = project.spark("series")
    print(series.sparkSession.version, series.count())
"""
# Goes on to print the medians of the even and of the odd numbers below 100.
TABULATE = """
    frame = series.sparkSession.range(0, 100, 1, 2).selectExpr("id AS x", "id % 2 AS odd")
    print(*fractile.tabulate(frame, "x", "odd", statistics="median").value)
"""


@pytest.fixture(scope="module")
def other(request):
    """Its version, and the folder of its pyspark."""
    name = request.config.getoption("--spark")
    folder = CHECKOUT / ".matrix" / f"spark-{name}"
    if not (folder / "pyspark").is_dir():
        pytest.skip(f"Spark {name} is not installed; `scripts/matrix install {name}` does that")
    return name, folder


def checkpoints(project):
    return list((project / "warehouse" / "series" / "_delta_log").glob("*.checkpoint*.parquet"))


def test_the_arrow_back_end_on_a_platforms_own_spark_equals_the_embedded_run(
    reference, other, tmp_path
):
    name, folder = other
    project = reference.project(tmp_path)
    (tmp_path / "spark-defaults.conf").write_text("spark.sql.session.timeZone Asia/Tokyo")
    platform = os.environ | {"SPARK_HOME": str(folder / "pyspark"), "SPARK_CONF_DIR": str(tmp_path)}
    program = REVISE + '    print(series.selectExpr("current_timezone()").first()[0])\n'
    program += TABULATE
    done = succeed(python(program, 11), cwd=project, env=platform)
    rows = str(len(reference.tables["series"]))
    assert done.stdout.split() == [name, rows, "Asia/Tokyo", "48.0", "49.0"]
    assert checkpoints(project)
    reference.assert_equals(project / "warehouse")


def test_the_spark_back_end_equals_it_too_and_another_version_carries_on(
    reference, other, tmp_path, request
):
    name, folder = other
    job = request.config.getoption("--spark-job")
    project, installed = reference.project(tmp_path, "spark"), {"PYTHONPATH": str(folder)}
    rows = str(len(reference.tables["series"]))
    command = python(REVISE, 11, *filter(None, [job]))
    assert succeed(command, cwd=project, env=os.environ | installed).stdout.split() == [name, rows]
    assert checkpoints(project)
    reference.assert_equals(project / "warehouse", job)

    # This Spark reads the other's checkpoint and replaces its rows, and the other reads those.
    file = project / "registry" / "households_2007.csv"
    households = pd.read_csv(file, dtype={"household_id": str})
    households.assign(cash=3 * households["cash"]).to_csv(file, index=False)
    done = succeed(python(REVISE, 0, "load"), cwd=project)
    assert done.stdout.split() == [version("pyspark"), rows]
    stored = contents(project / "warehouse")["households"].groupby("year")["cash"].sum()
    before = reference.tables["households"].groupby("year")["cash"].sum()
    assert list(stored / before) == pytest.approx([1] * 7 + [3], rel=1e-12)
    query = """SELECT sum(cash), count(*), max(9007199254740993), (SELECT max(run) FROM runs)
               FROM households WHERE year = 2007"""
    command = [*FRACTILE, "sql", query, "--engine", "spark", "--format", "csv"]
    answer = succeed(command, cwd=project, env=os.environ | installed).stdout.split()[-1].split(",")
    assert float(answer[0]) == pytest.approx(3 * households["cash"].sum(), rel=1e-12)
    assert answer[1:] == [str(len(households)), "9007199254740993", "13"]
