"""Fractile as a client of a Spark Connect server, which has no Fractile and no RDDs."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from deltalake import DeltaTable

from fractile.cluster.installation import Installation
from fractile.cluster.jars import fetch_jars
from fractile.cluster.versions import Jar
from fractile.project.locations import cache_folder
from support.deployment import environment_without_fractile, free_port
from support.own_jobs import DEBTORS, SAVERS, write_jobs
from support.registry import CHECKOUT, FRACTILE, contents, python, succeed

pytestmark = [pytest.mark.spark, pytest.mark.xdist_group("connect")]

CLIENT = """
import json, fractile
from pyspark.sql import SparkSession
spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
"""
SOURCES = """
[[source]]
raw = "people"
path = "people_{year}.csv"
text_columns = ["balance"]
[[source]]
table = "households"
query = '''SELECT year, family AS household_id, sum(CAST(balance AS DOUBLE) * rate) AS cash
           FROM people CROSS JOIN rates GROUP BY year, family'''
[[source]]
table = "holdings"
query = "SELECT year, family AS household_id, person AS asset_id, 1 AS value FROM people"
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, spark = tmp_path_factory.mktemp("connect"), Installation.find()
    options = []
    if not spark.provides("spark-connect_", {}):
        jar = Jar("org.apache.spark", f"spark-connect_{spark.scala}", spark.version)
        options = ["--jars", *fetch_jars(cache_folder() / "jars", (jar,))]
    workers = environment_without_fractile(folder / "environment")
    variables = {"PORT": str(free_port()), "PYTHON": sys.executable, "PYSPARK_PYTHON": str(workers)}
    script = CHECKOUT / "scripts" / "cluster"
    yield succeed([script, "connect", folder, *options], env=os.environ | variables).stdout.strip()
    succeed([script, "stop", folder])


def test_the_demo_equals_the_embedded_run_with_no_java_on_the_client(server, reference, tmp_path):
    project = reference.project(tmp_path, head='spark."spark.executor.instances" = 40')
    client = os.environ | {"SPARK_REMOTE": server, "JAVA_HOME": "/nowhere"}
    done = succeed([*FRACTILE, "run"], cwd=project, env=client)
    assert "cannot change spark.executor.instances" in done.stderr
    reference.assert_equals(project / "warehouse")
    checks = succeed([*FRACTILE, "doctor"], cwd=project, env=client).stdout
    assert all(name in checks for name in ("server", "executors", "Delta"))


def test_a_notebook_runs_queries_through_delta_and_gets_its_session_back(server, tmp_path):
    (tmp_path / "fractile.toml").write_text(f'[storage]\nio = "spark"\nbuckets = 2\n{SOURCES}')
    people = pd.DataFrame({"person": range(30), "family": [n // 4 for n in range(30)]})
    for year in (2020, 2021):
        people.assign(balance=people["person"] * year).to_csv(
            tmp_path / f"people_{year}.csv", index=False
        )
    program = """
spark.conf.set("spark.sql.ansi.enabled", "false")
spark.sql("CREATE TEMPORARY VIEW rates AS SELECT 2.0D AS rate")
with fractile.open_project() as project:
    project.run("load")
    total = project.spark("households").selectExpr("sum(cash)").collect()[0][0]
    open("people_2022.csv", "w").write("person,family,balance\\n1,1,SECRET\\n")
    try:
        project.run("load")
    except fractile.FractileError as error:
        refusal = str(error)
views = [row.viewName for row in spark.sql("SHOW VIEWS").collect()]
print(json.dumps([total, refusal, views, spark.conf.get("spark.sql.ansi.enabled")]))
"""
    done = succeed(python(CLIENT + program, server), cwd=tmp_path)
    total, refusal, views, ansi = json.loads(done.stdout)
    assert total == 2 * people["person"].sum() * (2020 + 2021)
    assert "CAST_INVALID_INPUT" in refusal
    assert "SECRET" not in done.stdout + done.stderr
    assert (views, ansi) == (["rates"], "false")
    stored = contents(tmp_path / "warehouse")
    expected = 2 * 2021 * people.groupby("family")["person"].sum()
    assert list(stored["households"].query("year == 2021")["cash"]) == list(expected)
    assert len(stored["holdings"]) == 60
    columns = DeltaTable(tmp_path / "warehouse" / "holdings").schema().fields
    assert all(column.metadata["comment"] for column in columns)


def test_jobs_of_the_users_own_run_on_the_server(server, user):
    user.write("h_2020.csv", "household_id,income,debt,cash", "h1,1,9,5", "h2,1,2,0", "h3,1,0,5")
    user.project('jobs = ["jobs/*.py"]')
    user("run", "load")
    failing = DEBTORS.replace("def debtors", "def failing").replace("ratio > 3", "int(f'x{ratio}')")
    write_jobs(user.folder, debtors=DEBTORS, savers=SAVERS, failing=failing)
    command, client = [*FRACTILE, "run", "debtors", "savers", "failing"], {"SPARK_REMOTE": server}
    done = subprocess.run(command, env=os.environ | client, capture_output=True, text=True)
    assert "jobs/failing.py, line 7: It fails on some row with ValueError" in done.stderr
    assert "'x" not in done.stderr
    assert user.rows("SELECT burden FROM debtors ORDER BY household_id") == [["heavy"], ["light"]]
    assert user.rows("SELECT households FROM savers") == [["2.0"]]


def test_large_items_many_tasks_and_failures_pass_through_frames(server):
    program = """
from pathlib import Path
from fractile.cluster.spark import SparkCluster

cluster = SparkCluster({}, Path("unused"), spark)
large = [bytes([n]) * (5 << 20) for n in range(3)]
assert cluster.map(lambda each: each * 2, large) == [each * 2 for each in large]
phases = [lambda n: [(n % 7, n)], lambda group: [(None, {group[0]: sorted(group[1])})]]
assert cluster.run(range(100), phases, 70, False)[0] == {k: [*range(k, 100, 7)] for k in range(7)}
try:
    cluster.map(float, [f"household {4700 + 11}"])
except RuntimeError as error:
    print(error)
"""
    done = succeed(python(CLIENT + program, server))
    assert "ValueError: (message withheld" in done.stdout
    assert "4711" not in done.stdout + done.stderr


def test_a_frame_is_tabulated_on_the_server_and_no_view_is_left(server):
    program = """
frame = spark.range(0, 100, 1, 3).selectExpr("id AS x", "id % 2 AS odd", "5 AS w")
table = fractile.tabulate(frame, "x", "odd", "w", ["total", "median"])
print(json.dumps([list(table.value), table.stderr[0], spark.sql("SHOW VIEWS").count()]))
"""
    values, error, views = json.loads(succeed(python(CLIENT + program, server)).stdout)
    assert (values, views) == ([5 * 2450, 48, 5 * 2500, 49], 0)
    even = pd.Series([x * (x % 2 == 0) for x in range(100)])
    assert error == pytest.approx(500 * even.sem() * (1 - 1 / 5) ** 0.5)


def test_an_address_where_no_server_listens_is_refused_at_once(reference, tmp_path):
    address = f"sc://127.0.0.1:{free_port()}/;token=SECRET"
    project = reference.project(tmp_path, head=f'spark.remote = "{address}"')
    done = subprocess.run([*FRACTILE, "run"], cwd=project, capture_output=True, text=True)
    assert done.returncode == 2
    assert "No Spark Connect server answers at 127.0.0.1" in done.stderr
    assert "SECRET" not in done.stderr


def test_two_projects_on_one_server_never_get_each_others_tables(server, tmp_path):
    program = """
from pathlib import Path
from fractile.project.file import Project
from fractile.warehouse.query import query_spark
from fractile.warehouse.warehouse import Warehouse

for name, cash in (("a b'å", 1), ("other", 2)):
    Path(name).mkdir()
    Path(name, "h_2020.csv").write_text(f"household_id,cash\\nh,{cash}\\n")
    Path(name, "fractile.toml").write_text('[[source]]\\ntable="households"\\npath="h_{year}.csv"')
    project, warehouse = fractile.open_project(name), Warehouse.of(Project.load(name))
    project.run("load")
    print(query_spark(warehouse, "SELECT cash FROM households")[0][0])
    try:
        print(project.register("both") == project.register("both") == ["households"])
    except fractile.FractileError as error:
        print(error)
"""
    said = succeed(python(CLIENT + program, server), cwd=tmp_path).stdout.splitlines()
    assert said[:3] == ["1.0", "True", "2.0"]
    assert "both.households already, and it is not this warehouse's" in said[3]
