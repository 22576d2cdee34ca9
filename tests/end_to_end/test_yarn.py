"""The demo on Hadoop's own YARN and HDFS. Each way must give what the embedded run gives.

The containers have no home that they could write, and get Fractile only from what is shipped.
"""

import gzip
import re
import shutil
import tarfile
import zipfile

import pandas as pd
import pyreadstat
import pytest
import rdata
from deltalake import write_deltalake

from fractile.cache import private_cache
from fractile.cluster.installation import Installation
from support.deployment import environment_without_fractile
from support.hadoop import USER, started_hadoop
from support.registry import FRACTILE, assert_same, contents, python

pytestmark = [pytest.mark.spark, pytest.mark.xdist_group("yarn")]

HOME = f"/user/{USER}"
WITHOUT_JVM = python("from support.bench import inline_cli; inline_cli(sys.argv[1:])")
SMALL = ["--num-executors", "1", "--executor-cores", "2"]
SMALL += ["--executor-memory", "1g", "--driver-memory", "1g"]
for _option in (
    "spark.executor.memoryOverhead=512m",
    "spark.driver.memoryOverhead=512m",
    "spark.sql.shuffle.partitions=2",
    "spark.databricks.delta.snapshotPartitions=1",
    "spark.ui.enabled=false",
    f"spark.yarn.jars=local:{Installation.find().home}/jars/*",
    "spark.driver.extraJavaOptions=-XX:TieredStopAtLevel=1",
    "spark.executor.extraJavaOptions=-XX:TieredStopAtLevel=1",
):
    SMALL += ["--conf", _option]

UPLOAD = """
from pathlib import Path
for file in filter(Path.is_file, Path(sys.argv[1]).rglob("*")):
    path = f"{sys.argv[2]}/{file.relative_to(sys.argv[1])}"
    hdfs.mkdirs(path.rpartition("/")[0], create_parent=True)
    with hdfs.create(path) as sink:
        sink.write(file.read_bytes())
"""


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    with started_hadoop(tmp_path_factory.mktemp("hadoop")) as started:
        yield started


@pytest.fixture(scope="module")
def demo(hadoop, reference):
    """The embedded run's folder, whose registry is on HDFS too."""
    hadoop.python(UPLOAD, reference.folder / "registry", f"{HOME}/registry")
    return reference.folder


@pytest.fixture(scope="module")
def submit(hadoop, demo, tmp_path_factory):
    """Submits with an archive of a Python that borrows the libraries, but has no Fractile."""
    folder = tmp_path_factory.mktemp("environment")
    environment_without_fractile(folder / "python")
    with tarfile.open(folder / "environment.tar.gz", "w:gz") as archive:
        archive.add(folder / "python", ".")
    # This only spares the containers some compiling. In their namespace, they are user 0.
    spare = private_cache(str(hadoop.folder / "tmp" / "fractile-cache-0"))
    shutil.copytree(private_cache() / "numba", spare / "numba")
    command = [*FRACTILE, "submit", "--master", "yarn", "--profile", "yarn", *SMALL]
    return [*command, "--archives", f"{folder}/environment.tar.gz#environment"]


def on_hdfs(hadoop, demo, folder, warehouse, more=""):
    text = (demo / "fractile.toml").read_text()
    text = text.replace('= "registry/', f'= "{hadoop.url}{HOME}/registry/')
    text = text.replace('= "warehouse', f'= "{hadoop.url}{HOME}/{warehouse}')
    (folder / "fractile.toml").write_text(text + more)
    return folder


def tables_on_hdfs(hadoop, warehouse, folder):
    program = "import pandas, support.registry as r\n"
    program += "pandas.to_pickle(r.contents(sys.argv[1]), sys.argv[2])"
    hadoop.python(program, f"{hadoop.url}{HOME}/{warehouse}", folder / "tables.pickle")
    return pd.read_pickle(folder / "tables.pickle")


def final_status(done):
    return re.findall(r"final status: (\w+)", done.stderr)[-1]


@pytest.fixture(scope="module")
def project(hadoop, demo, submit, tmp_path_factory):
    """The demo, run once in cluster mode."""
    folder = on_hdfs(hadoop, demo, tmp_path_factory.mktemp("project"), "arrow")
    assert final_status(hadoop.succeed(submit, folder)) == "SUCCEEDED"
    return folder


def test_cluster_mode_through_arrow_equals_the_embedded_run(hadoop, demo, project):
    assert_same(tables_on_hdfs(hadoop, "arrow", project), contents(demo / "warehouse"))


def test_containers_write_as_the_user_who_submitted(hadoop, project):
    owners = f"print(*{{file.owner for file in hdfs.list_status('{HOME}/arrow', True)}})"
    assert hadoop.python(owners).split() == [USER]


def test_a_new_warehouse_on_hdfs_is_closed_to_other_users(hadoop, project):
    mode = f"print(oct(hdfs.get_file_info('{HOME}/arrow').permission))"
    assert hadoop.python(mode).split() == ["0o700"]


def test_a_driver_with_nothing_to_do_succeeds(hadoop, submit, project):
    assert final_status(hadoop.succeed(submit, project)) == "SUCCEEDED"
    assert "up to date" in hadoop.output()


def test_a_driver_that_refuses_fails_and_its_message_can_be_found(hadoop, submit, tmp_path):
    source = f'[[source]]\ntable = "households"\npath = "{hadoop.url}{HOME}/absent_{{year}}.csv"'
    (tmp_path / "fractile.toml").write_text(f'warehouse = "{hadoop.url}{HOME}/none"\n{source}')
    done = hadoop.run(submit, tmp_path)
    assert (done.returncode, final_status(done)) == (2, "FAILED")
    assert re.search(r"yarn logs -applicationId application_\d+_\d+", done.stderr.splitlines()[-1])
    assert re.search("fractile: .*absent_", hadoop.output(), re.DOTALL)


def test_status_sql_and_export_read_hdfs_without_java(hadoop, project):
    def fractile(*arguments):
        done = hadoop.succeed([*FRACTILE, *arguments], project, JAVA_HOME="/nowhere")
        assert "stale" not in done.stdout + done.stderr
        return done.stdout

    assert "current" in fractile("status")
    assert fractile("sql", "SELECT max(year) FROM inequality").split()[-1] == "2007"
    fractile("export", "inequality", "inequality.csv")
    assert "gini" in (project / "inequality.csv").read_text()


def test_client_mode_through_both_back_ends_equals_the_embedded_run(hadoop, demo, submit, tmp_path):
    client = [*submit, "--deploy-mode", "client"]
    # Delta on Spark takes seconds for each table, so Arrow writes the later jobs' many small ones.
    on_hdfs(hadoop, demo, tmp_path, "client", '\n[storage]\nio = "spark"\n')
    hadoop.succeed([*client, "rank"], tmp_path)
    on_hdfs(hadoop, demo, tmp_path, "client")
    assert "rank: " not in hadoop.succeed(client, tmp_path).stdout
    assert_same(tables_on_hdfs(hadoop, "client", tmp_path), contents(demo / "warehouse"))


def write_every_format(folder):
    """A year of households in each format. Returns the paths for a project file."""

    def rows(year):
        ids = [f"h{number}" for number in range(50)]
        return pd.DataFrame({"household_id": ids, "cash": [year + n / 4 for n in range(50)]})

    rows(2001).to_csv(folder / "h #_2001.csv", index=False)
    (folder / "h #_2002.csv.gz").write_bytes(gzip.compress(rows(2002).to_csv(index=False).encode()))
    with zipfile.ZipFile(folder / "h #_2003.zip", "w") as archive:
        archive.writestr("households.csv", rows(2003).to_csv(index=False))
    rows(2004).to_parquet(folder / "h #_2004.parquet")
    rows(2005).to_feather(folder / "h #_2005.feather")
    rows(2006).to_stata(folder / "h #_2006.dta", write_index=False, version=118)
    pyreadstat.write_sav(rows(2007), str(folder / "h #_2007.sav"))
    pyreadstat.write_xport(rows(2008), str(folder / "h #_2008.xpt"))
    rows(2009).to_excel(folder / "h #_2009.xlsx", index=False, engine="xlsxwriter")
    rdata.write_rds(folder / "h #_2010.rds", rows(2010))
    rows(2011).assign(year=2011).to_parquet(folder / "dataset", partition_cols=["year"])
    write_deltalake(folder / "delta", rows(2012).assign(year=2012), partition_by="year")
    return ["h #_{year}.*", "dataset", "delta"]


def test_every_format_loads_from_hdfs_and_clean_removes_what_was_replaced(hadoop, tmp_path):
    (files := tmp_path / "files").mkdir()
    paths = write_every_format(files)
    hadoop.python(UPLOAD, files, f"{HOME}/formats")
    # Without a name node, a URL means Hadoop's default file system.
    for name, root in (("local", files), ("remote", f"hdfs://{HOME}/formats")):
        sources = (f'[[source]]\ntable = "households"\npath = "{root}/{path}"\n' for path in paths)
        text = f'warehouse = "{root}-warehouse"\n{"".join(sources)}'
        (tmp_path / f"{name}.toml").write_text(text)
        hadoop.succeed([*WITHOUT_JVM, "run", "load", "--project", f"{name}.toml"], tmp_path)
    remote = ["--project", "remote.toml"]
    hadoop.succeed([*WITHOUT_JVM, "run", "load", "--force", *remote], tmp_path)
    cleaned = hadoop.succeed([*FRACTILE, "clean", "--keep", "1", "--yes", *remote], tmp_path)
    assert "Removed." in cleaned.stdout
    listing = f"print(*(f.path for f in hdfs.list_status('{HOME}/formats-warehouse', True)))"
    assert hadoop.python(listing).count("/sorted-") == 12
    expected = contents(f"{files}-warehouse")
    assert expected["households"]["year"].nunique() == 12
    assert_same(tables_on_hdfs(hadoop, "formats-warehouse", tmp_path), expected)


@pytest.mark.parametrize(
    ("location", "message"),
    [
        ("{}/forbidden", f"HDFS refuses access to .*/forbidden.*user={USER}.*Ask for permission"),
        ("hdfs://localhost:1/w", "HDFS cannot be used at hdfs://localhost:1/w.*name node's"),
        ("hdfs://no-such-service/w", "HDFS cannot be used at hdfs://no-such.*HADOOP_CONF_DIR"),
    ],
)
def test_a_warehouse_that_cannot_be_used_gets_one_line(hadoop, tmp_path, location, message):
    command = [*FRACTILE, "clean", "--warehouse", location.format(hadoop.url)]
    done = hadoop.run(command, tmp_path)
    assert done.returncode == 2, done.stderr
    assert re.fullmatch(f"fractile: {message}.*\n", done.stderr), done.stderr
