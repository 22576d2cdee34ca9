"""Folders that can hold rows are closed to other users, and those of dead runs are removed."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from fractile.cluster.classic import _output_to
from fractile.cluster.local import LocalCluster
from fractile.errors import FractileError
from fractile.project.file import Storage
from fractile.project.scratch import OWNER, scratch_folder
from fractile.warehouse.query import query_duckdb
from fractile.warehouse.reach import check_shared
from fractile.warehouse.store import ArrowStore, HadoopStore
from fractile.warehouse.warehouse import Warehouse

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")

DIES = """
import os, sys
from fractile.project.scratch import scratch_folder
folder = scratch_folder("shuffle", sys.argv[1])
open(folder.name + "/rows", "w").close()
os._exit(0)
"""


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def open_umask():
    before = os.umask(0)
    yield
    os.umask(before)


@pytest.fixture
def abandoned(tmp_path):
    subprocess.run([sys.executable, "-c", DIES, tmp_path], check=True)
    (rows,) = tmp_path.glob("*/rows")
    return rows.parent


def test_a_dead_runs_folder_is_swept_and_a_live_ones_is_not(tmp_path, abandoned, open_umask):
    with scratch_folder("sql", tmp_path) as first, scratch_folder("sql", tmp_path) as second:
        assert {str(folder): mode(folder) for folder in tmp_path.iterdir()} == {
            first: 0o700,
            second: 0o700,
        }
    assert list(tmp_path.iterdir()) == []


def test_a_folder_is_left_unless_it_is_surely_our_own_dead_runs(tmp_path, abandoned, monkeypatch):
    def survives(folder=abandoned):
        scratch_folder("sql", tmp_path).cleanup()
        return (folder / "rows").exists()

    owner = json.loads((abandoned / OWNER).read_text())
    for text in (json.dumps(owner | {"machine": "another"}), "{", "[]"):
        (abandoned / OWNER).write_text(text)
        assert survives()
    (abandoned / OWNER).unlink()
    assert survives()
    (abandoned / OWNER).write_text(json.dumps(owner))
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: abandoned.stat().st_uid + 1)
        assert survives()
    abandoned.chmod(0o777)
    assert survives()
    abandoned.chmod(0o700)
    kept = abandoned.rename(tmp_path / "fractile-kept")
    abandoned.symlink_to(kept)
    assert survives(kept)
    abandoned.unlink()
    kept.rename(abandoned)
    assert not survives()


def test_a_new_warehouse_is_closed_and_a_teams_folder_stays_open(tmp_path, open_umask):
    new, shared = tmp_path / "above" / "new", tmp_path / "shared"
    shared.mkdir(0o770)
    for folder in (new, shared):
        ArrowStore(str(folder)).save("_fractile/warehouse.json", {})
    assert (mode(new), mode(shared)) == (0o700, 0o770)
    assert mode(shared / "_fractile") & 0o070 == 0o070


def test_sparks_log_opens_neither_a_new_warehouse_nor_a_cache(tmp_path, open_umask):
    (tmp_path / "cache").mkdir(0o755)
    for log in ("new/_fractile/spark.log", "cache/spark.log"):
        with _output_to(tmp_path / log):
            pass
    assert (mode(tmp_path / "new"), mode(tmp_path / "cache/spark.log")) == (0o700, 0o600)


def test_an_executor_that_is_shut_out_says_how_to_let_it_in(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(FractileError, match="open its folder to a group"):
        check_shared(str(tmp_path))


def test_a_query_spills_into_a_scratch_folder(tmp_path):
    warehouse = Warehouse(str(tmp_path / "warehouse"), Storage(), LocalCluster())
    query = f"SELECT file FROM glob(current_setting('temp_directory') || '/{OWNER}')"
    (marker,) = query_duckdb(warehouse, query)["file"].to_pylist()
    assert not Path(marker).parent.exists()


@pytest.mark.spark
def test_sparks_own_folders_are_closed_and_marked_for_sweeping(cluster):
    context = cluster.session.context
    blocks = context._jsc.sc().env().blockManager().diskBlockManager().localDirs()
    for folder in (Path(blocks[0].getAbsolutePath()), Path(context._temp_dir).parent):
        assert mode(folder) == 0o700
        assert json.loads((folder / OWNER).read_text())["pid"] == os.getpid()


@pytest.mark.spark
def test_a_warehouse_that_hadoop_makes_is_closed_too(cluster, tmp_path):
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared").chmod(0o770)
    for name in ("above/new", "shared"):
        HadoopStore(f"file://{tmp_path}/{name}", cluster).save("_fractile/warehouse.json", {})
    assert (mode(tmp_path / "above/new"), mode(tmp_path / "shared")) == (0o700, 0o770)
