"""One writer at a time. Delta's commits cover one table, and a run writes many."""

import getpass
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import psutil

from fractile.errors import FractileError
from fractile.project.scratch import machine
from fractile.warehouse.documents import save_document
from fractile.warehouse.store import Store

_FOLDER = "_fractile/locks"
HEARTBEAT_SECONDS = 15
LEASE_SECONDS = 120
"""How long a run on another machine counts as alive after its last sign of life."""


@contextmanager
def locked(store: Store) -> Iterator["Lock"]:
    lock = Lock(store)
    try:
        lock.acquire()
        yield lock
    finally:
        lock.release()


class Lock:
    """Each contender leaves a claim and then looks for others, so two never both proceed.

    That needs no atomic create, which object stores do not all have. A claim has the same keys in
    every format version, since runs of different releases must see each other.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._path = store, f"{_FOLDER}/{uuid.uuid4().hex}.json"
        self._released, self._writing = threading.Event(), threading.Lock()
        self._claim = {
            "user": _user(),
            "host": socket.gethostname(),
            "machine": machine(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
            "since": datetime.now(UTC).isoformat(timespec="milliseconds"),
        }

    def acquire(self) -> None:
        self._beat()
        rivals = self._rivals()
        # Of two that arrive together, the earlier waits a moment for the later to withdraw.
        for _ in range(20):
            if not rivals or any(rival["since"] <= self._claim["since"] for rival in rivals):
                break
            time.sleep(0.1)
            rivals = self._rivals()
        if rivals:
            first = rivals[0]
            raise FractileError(
                f"{self._store.location} is in use by a run that {first['user']} started at "
                f"{first['since'][:19]} UTC on {first['host']} (process {first['pid']}). Wait for "
                "it to end. If it has died, its lock clears at once on that machine, and within "
                f"{LEASE_SECONDS} seconds elsewhere."
            )
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def check(self) -> None:
        """Refuse to go on if this run stalled for so long that another took it for dead."""
        if self._store.load(self._path) is None:
            raise FractileError(
                f"Another run took over {self._store.location} while this one was stalled. "
                "Nothing more was written; run again when the other has ended."
            )

    def release(self) -> None:
        with self._writing:
            self._released.set()
            self._store.delete(self._path)

    def _rivals(self) -> list[dict[str, Any]]:
        claims = self._store.documents(_FOLDER)
        claims.pop(self._path, None)
        for path in [path for path, claim in claims.items() if not _alive(claim)]:
            self._store.delete(path)
            del claims[path]
        return sorted(claims.values(), key=lambda claim: claim["since"])

    def _beat(self) -> None:
        save_document(self._store, self._path, self._claim | {"beat": time.time()})

    def _keep_alive(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            # Each kind of storage fails with errors of its own. A missed beat is tried again, and
            # one missed for too long is caught by `check`.
            with self._writing, suppress(Exception):
                if not self._released.is_set() and self._store.load(self._path) is not None:
                    self._beat()


def _alive(claim: dict[str, Any]) -> bool:
    within_lease = time.time() - claim["beat"] < LEASE_SECONDS
    if claim["machine"] != machine():
        return within_lease
    try:
        process = psutil.Process(claim["pid"])
        same_process = abs(process.create_time() - claim["born"]) < 5
        return same_process and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:  # macOS and Windows may not show another user's process.
        return within_lease


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):
        return "an unnamed user"
