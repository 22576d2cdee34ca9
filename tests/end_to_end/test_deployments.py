"""The demo as users deploy it. Every way must give what the installed, offline run gives."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import boto3
import psutil
import pyarrow as pa
import pyspark
import pytest
from deltalake import DeltaTable
from moto.server import ThreadedMotoServer

from support.deployment import ONLY_LOOPBACK, environment_without_fractile, free_port
from support.own_jobs import DEBTORS, SETTING, write_jobs
from support.registry import CHECKOUT, FRACTILE, assert_same, contents, succeed

pytestmark = [pytest.mark.spark, pytest.mark.xdist_group("deployments")]


def install(python, *arguments):
    succeed(
        [
            python,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-index",
            "--ignore-installed",
            *arguments,
        ]
    )
    return python.with_name("fractile")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the checkout's files, so that building leaves nothing in the checkout."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("lib", "jobs", "schemas", "conf"):
        ignored = shutil.ignore_patterns("__pycache__", "*.egg-info")
        shutil.copytree(CHECKOUT / name, folder / name, ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--message", "All"]):
        succeed([*git, *command])
    return folder


@pytest.fixture(scope="module")
def demo(source, tmp_path_factory):
    """The demo from a built wheel and a folder of jars, with no network where that can be had."""
    folder = tmp_path_factory.mktemp("offline")
    succeed(
        [
            sys.executable,
            "-m",
            "build",
            "--wheel",
            "--no-isolation",
            "-o",
            folder / "wheels",
            source,
        ]
    )
    succeed([*FRACTILE, "jars", folder / "jars"])
    python = environment_without_fractile(folder / "environment")
    fractile = install(python, "--find-links", folder / "wheels", "fractile")
    cut_off = shutil.which("unshare") and not subprocess.run([*ONLY_LOOPBACK, "true"]).returncode
    closed = {"FRACTILE_JARS": str(folder / "jars"), "FRACTILE_CACHE": str(folder / "cache")}
    command = [*(ONLY_LOOPBACK if cut_off else []), fractile]

    def run(*arguments, **variables):
        return succeed([*command, *arguments], cwd=folder, env=os.environ | closed | variables)

    run.cut_off, run.folder = cut_off, folder / "demo"
    run.installed, run.variables = fractile, closed
    run.done = run("demo", "--households", "2000")
    run.tables = contents(run.folder / "warehouse")
    return run


def test_the_installed_demo_prints_results_and_keeps_sparks_noise_in_a_log(demo):
    assert "top1" in demo.done.stdout
    assert "synthetic" in demo.done.stdout
    assert "WARN" not in demo.done.stdout + demo.done.stderr
    assert "WARN" in (demo.folder / "warehouse" / "_fractile" / "spark.log").read_text()
    expected = {"bracket_wealth", "wealth_accounts", "household_portfolios", "variance_components"}
    assert expected <= set(demo.tables)


def test_delta_on_spark_works_with_nothing_but_loopback(demo):
    if not demo.cut_off:
        pytest.skip("network namespaces are not allowed here")
    query = "SELECT count(DISTINCT year) AS years FROM households"
    answer = demo("sql", query, "--project", "demo", "--engine", "spark", "--format", "csv")
    assert answer.stdout.split() == ["years", "8"]


def test_a_second_run_and_a_query_start_no_jvm(demo):
    no_java = {"JAVA_HOME": "/nowhere"}
    assert "up to date" in demo("run", "--project", "demo", **no_java).stderr
    assert "gini" in demo("sql", "FROM inequality", "--project", "demo", **no_java).stdout


def test_an_installation_from_a_git_url_has_the_same_files_as_the_wheel(demo, source, tmp_path):
    python = environment_without_fractile(tmp_path / "environment")
    fractile = install(python, "--no-build-isolation", f"git+{source.as_uri()}")
    # The code's digest is part of what makes a result current.
    again = succeed([fractile, "demo", demo.folder, "--households", "2000"])
    assert "up to date" in again.stderr
    assert again.stdout == demo.done.stdout


@pytest.fixture(scope="module")
def standalone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    variables = os.environ | {"PORT": str(free_port()), "PYTHON": sys.executable}
    script = CHECKOUT / "scripts" / "cluster"
    url = succeed([script, "start", folder], env=variables).stdout.strip()
    yield url, folder
    succeed([script, "stop", folder])


def busy_executor(folder):
    """An executor of our own cluster's first worker, once a Python task runs in it."""
    worker = psutil.Process(int((folder / "worker-1.pid").read_text()))
    return next((e for e in worker.children() if len(e.children(recursive=True)) > 1), None)


def test_a_cluster_that_loses_an_executor_equals_the_local_run(demo, standalone, tmp_path):
    url, folder = standalone
    # The executors can only get Fractile from what is shipped to them.
    python = environment_without_fractile(tmp_path / "environment")
    command = [*FRACTILE, "submit", "--master", url, "--profile", "standalone"]
    command += ["--project", demo.folder, "--warehouse", tmp_path / "w", "--executor-memory", "1g"]
    command += ["--conf", f"spark.pyspark.python={python}"]
    variables = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}
    log = tmp_path / "log"
    with (
        log.open("w") as sink,
        subprocess.Popen(command, env=variables, stdout=sink, stderr=sink) as run,
    ):
        # By now shuffle files and data files exist, which the loss must not corrupt.
        while run.poll() is None and not any((tmp_path / "w").glob("holdings/*/*/*.parquet")):
            time.sleep(0.05)
        while run.poll() is None and not (executor := busy_executor(folder)):
            time.sleep(0.05)
        assert run.poll() is None, log.read_text()[-4000:]
        executor.kill()
    assert run.returncode == 0, log.read_text()[-4000:]
    assert "Lost executor" in log.read_text()
    assert_same(contents(tmp_path / "w"), demo.tables)


def test_the_manuals_own_job_runs_on_the_cluster_from_the_wheel(demo, standalone, tmp_path):
    project = shutil.copytree(demo.folder, tmp_path / "project")
    (file := project / "fractile.toml").write_text(SETTING + file.read_text())
    write_jobs(project, debtors=DEBTORS)
    # The executors have neither Fractile nor the job's file, unless they are shipped.
    python = environment_without_fractile(tmp_path / "environment")
    command = [demo.installed, "submit", "debtors", "--master", standalone[0], "--year", "2003"]
    command += ["--profile", "standalone", "--project", project, "--executor-memory", "1g"]
    command += ["--conf", f"spark.pyspark.python={python}"]
    command += ["--conf", f"spark.pyspark.driver.python={demo.installed.with_name('python')}"]
    variables = os.environ | demo.variables | {"SPARK_LOCAL_IP": "127.0.0.1"}
    succeed(command, cwd=tmp_path, env=variables)
    rows = pa.table(DeltaTable(project / "warehouse" / "debtors").scan()).to_pylist()
    owing = demo.tables["households"].query("year == 2003 and debt > 0").set_index("household_id")
    heavy = (owing["income"] != 0) & (owing["debt"] / owing["income"] > 3)
    assert 0 < heavy.sum() < len(owing)
    assert {row["household_id"]: row["burden"] == "heavy" for row in rows} == heavy.to_dict()


def test_plain_spark_submit_runs_a_jobs_file(demo, tmp_path):
    submit = Path(pyspark.__file__).parent / "bin" / "spark-submit"
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    command = [submit, "--master", "local[2]", CHECKOUT / "jobs" / "rank.py", "--year", "2003"]
    command += ["--project", demo.folder, "--warehouse", tmp_path]
    succeed(command, env=os.environ | variables | {"SPARK_HOME": str(submit.parents[1])})
    expected = demo.tables["inequality"].query("year == 2003").reset_index(drop=True)
    assert_same({"inequality": contents(tmp_path)["inequality"]}, {"inequality": expected})


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    settings = {"ENDPOINT_URL": endpoint, "REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}
    for name, value in (settings | {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    store = boto3.resource("s3", endpoint_url=endpoint, region_name="us-east-1")
    yield store.create_bucket(Bucket="fractile")
    server.stop()


def test_sources_and_warehouse_in_an_object_store_equal_the_local_run(demo, bucket, tmp_path):
    for file in (demo.folder / "registry").glob("*.csv"):
        bucket.upload_file(str(file), f"registry/{file.name}")
    text = (demo.folder / "fractile.toml").read_text()
    for name in ("registry/", "warehouse"):
        text = text.replace(f'= "{name}', f'= "s3://fractile/{name}')
    (tmp_path / "fractile.toml").write_text(text)
    succeed([*FRACTILE, "run"], cwd=tmp_path)
    assert_same(contents("s3://fractile/warehouse"), demo.tables)
    assert "up to date" in succeed([*FRACTILE, "run"], cwd=tmp_path).stderr
    answer = succeed([*FRACTILE, "sql", "SELECT max(year) FROM inequality"], cwd=tmp_path)
    assert answer.stdout.split()[-1] == "2007"
