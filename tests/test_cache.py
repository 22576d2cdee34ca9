"""Code is kept only where others cannot write, and a machine with no such place still runs."""

import os
import pwd
import shutil
import sys
import tempfile

import pytest

from fractile.cache import private_cache
from fractile.cluster.bundle import code_version, package_archive
from fractile.errors import FractileError
from fractile.project import locations
from fractile.project.locations import cache_folder
from support.registry import CHECKOUT, succeed

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it takes Unix's file modes")

KERNEL = """
from fractile.numerics.compiling import compiled

@compiled()
def twice(number):
    return FACTOR * number

print(twice(2), sum(twice.stats.cache_hits.values()))
"""


@pytest.fixture
def spare(tmp_path, monkeypatch):
    """A machine whose home cannot be written, even by root. Returns the folder to fall back on."""
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    for name in ("FRACTILE_CACHE", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path.resolve() / "tmp" / f"fractile-cache-{os.geteuid()}"


def test_a_home_that_can_be_written_holds_the_cache(spare, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache_folder() == tmp_path.resolve() / ".cache" / "fractile"


def test_a_home_that_cannot_be_written_gives_way_to_a_private_temporary_folder(spare):
    assert cache_folder() == spare
    assert package_archive().is_relative_to(spare)
    assert spare.stat().st_mode & 0o777 == 0o700


def test_a_user_whom_the_system_does_not_know_has_a_cache(spare, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HOME")
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    assert cache_folder() == spare


def test_a_shared_cache_holds_downloads_but_no_code(spare, tmp_path, monkeypatch):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o1777)
    monkeypatch.setenv("FRACTILE_CACHE", str(shared))
    assert cache_folder() == shared
    assert package_archive().is_relative_to(spare)


@pytest.mark.parametrize("flaw", ["open", "in an open folder", "a link", "another's"])
def test_a_folder_that_others_could_fill_is_not_used(spare, tmp_path, flaw):
    if flaw == "a link":
        spare.symlink_to(tmp_path)
    else:
        spare.mkdir()
    if flaw == "another's":
        try:
            os.chown(spare, os.geteuid() + 1, -1)
        except OSError:
            pytest.skip("only root can give a folder away")
    elif flaw != "a link":
        (spare if flaw == "open" else spare.parent).chmod(0o777)
    assert private_cache() is None
    assert not package_archive().is_relative_to(spare)


def test_a_machine_with_nowhere_to_write_is_told_the_remedy(spare, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", os.environ["HOME"])
    locations.passing_folder.cache_clear()
    with pytest.raises(FractileError, match="Set FRACTILE_CACHE"):
        cache_folder()


def test_machine_code_is_reused_until_an_imported_constant_changes(spare, tmp_path):
    def run(factor):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "kernel.py").write_text(f"from constants import FACTOR\n{KERNEL}")
        return succeed([sys.executable, "-B", tmp_path / "kernel.py"]).stdout.split()

    assert [run(2), run(2), run(3)] == [["4", "0"], ["4", "1"], ["6", "0"]]
    spare.chmod(0o777)
    assert run(2) == ["4", "0"]


def test_the_shipped_zip_compiles_once_wherever_it_lies_and_passes_itself_on(spare, tmp_path):
    program = """
import numpy as np
from fractile.cluster.bundle import code_version, package_archive
from fractile.numerics.stats.draws import _mix
_mix(np.uint64(1))
print(package_archive(), code_version(), sum(_mix.stats.cache_hits.values()), sep="\\n")
"""
    for hits, container in enumerate((tmp_path / "first", tmp_path / "second")):
        container.mkdir()
        archive = shutil.copy(package_archive(), container)
        # Without `site`, the checkout's own package cannot be found.
        path = [archive, *(entry for entry in sys.path if entry.endswith("site-packages"))]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
        done = succeed([sys.executable, "-S", "-c", program], env=variables, cwd=container)
        assert done.stdout.splitlines() == [archive, code_version(), str(hits)]


def test_no_kernel_leaves_its_caching_to_numba():
    files = [file for name in ("lib", "jobs") for file in (CHECKOUT / name).rglob("*.py")]
    assert [file.name for file in files if "cache=True" in file.read_text("utf-8")] == []
