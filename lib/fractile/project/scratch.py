"""Temporary folders that other users cannot open, and that a later run removes if this one dies."""

import json
import os
import shutil
import socket
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

OWNER = ".fractile-owner"
"""The file in a scratch folder that names its process. A folder without one is never swept."""
_PREFIXES = ("fractile-", "blockmgr-", "spark-")


def scratch_folder(
    purpose: str, parent: str | Path | None = None
) -> "tempfile.TemporaryDirectory[str]":
    """A new folder, by default among the temporary files."""
    folder = tempfile.TemporaryDirectory(prefix=f"fractile-{purpose}-", dir=parent)
    claim(Path(folder.name))
    return folder


def claim(folder: Path) -> None:
    """Close a folder that ends with this process, and sweep away those of dead runs beside it."""
    # Some file systems have no modes. Who may enter is then decided where they are mounted.
    with suppress(PermissionError):
        folder.chmod(0o700)
    sweep(folder.parent)
    owner = {"folder": folder.name, "machine": machine(), "pid": os.getpid()}
    (folder / OWNER).write_text(json.dumps(owner), "utf-8")


def sweep(parent: Path) -> None:
    """Remove this user's scratch folders whose processes are known to be gone."""
    with suppress(OSError):  # A shared folder may let its users write in it, but not list it.
        for name in os.listdir(parent):
            if name.startswith(_PREFIXES) and _is_abandoned(parent / name):
                shutil.rmtree(parent / name, ignore_errors=True)


def machine() -> str:
    """Where process ids mean the same: containers may share a host name but not their ids."""
    namespace = "/proc/self/ns/pid"
    return socket.gethostname() + (os.readlink(namespace) if os.path.islink(namespace) else "")


def _is_abandoned(folder: Path) -> bool:
    try:
        if not _is_own(folder.lstat()):
            return False
        owner = json.loads((folder / OWNER).read_text("utf-8"))
        here = (owner["folder"], owner["machine"]) == (folder.name, machine())
        # If another process has been given the same id, the folder waits for that one to end.
        return here and psutil.Process(owner["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        return False


def _is_own(found: os.stat_result) -> bool:
    """A folder, and no link to one, in which nobody else can have named the owner."""
    if not stat.S_ISDIR(found.st_mode):
        return False
    return sys.platform == "win32" or (found.st_uid == os.geteuid() and not found.st_mode & 0o022)
