"""Refusing a task on a machine that does not reach the warehouse."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from fractile.errors import FractileError
from fractile.project.locations import scheme

MANIFEST = "_fractile/warehouse.json"
"""The driver writes this before it starts any task."""


def check_shared(location: str) -> None:
    """A task would otherwise make the folder on its own disk, and leave its rows there."""
    if not scheme(location) and os.path.isdir(location) and not os.access(location, os.X_OK):
        raise FractileError(
            f"{socket.gethostname()} runs tasks as a user who may not enter the warehouse "
            f"{location}. A new warehouse is closed to other users: open its folder to a group "
            "that you share with the executors."
        )
    if not scheme(location) and not os.path.isfile(f"{location}/{MANIFEST}"):
        raise FractileError(
            f"{socket.gethostname()} does not see the warehouse {location}. Put it on storage that "
            "every machine of the cluster can read at the same path, or name a URL such as "
            "s3://bucket/warehouse with --warehouse."
        )


@contextmanager
def reaching(location: str) -> Iterator[None]:
    """Explain the failures that no further attempt would mend. Others are left to be retried."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError) or "ACCESS_DENIED" in str(error):
            raise FractileError(
                f"{socket.gethostname()} is denied access to the warehouse {location} ({error}). "
                "Give every machine of the cluster its own credentials or rights for it."
            ) from None
        if isinstance(error, FileNotFoundError):
            check_shared(location)
        raise
