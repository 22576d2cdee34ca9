"""Locations: local paths and storage URLs, handled alike."""

import atexit
import os
import re
import socket
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlparse
from urllib.request import url2pathname

from fractile.cache import private_cache
from fractile.errors import FractileError
from fractile.project.scratch import scratch_folder

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem


def scheme(location: str) -> str:
    """The URL scheme, or an empty string for a local path."""
    found = re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", location)
    return found[1].lower() if found else ""


def resolve(location: str, folder: Path) -> str:
    """A URL as it stands, or an absolute path, taking a relative one from ``folder``."""
    if scheme(location) == "file":
        location = local_path(location)
    if scheme(location):
        return location.rstrip("/")
    # Arrow lists files with forward slashes on Windows too, and they are matched against this.
    return os.path.abspath(folder / Path(location).expanduser()).replace(os.sep, "/")


def local_path(url: str) -> str:
    """The path of a ``file:`` URL. On Windows, its host may be a drive or a file server."""
    host, path = urlparse(url)[1:3]
    if host.lower() not in ("", "localhost", socket.gethostname().lower()):
        if os.name != "nt":
            raise FractileError(
                f"{url} names a machine, '{host}'. Write file:/// with three slashes before an "
                "absolute path, or write the path alone."
            )
        path = f"/{host}{path}" if host.endswith(":") else f"////{host}{path}"
    return url2pathname(path).replace(os.sep, "/")


def with_scheme(location: str, s3: str) -> str:
    """The location with S3 spelt as a client wants it: Hadoop says ``s3a``, Arrow ``s3``."""
    return re.sub(r"^s3[an]?://", f"{s3}://", location)


def filesystem(location: str) -> tuple["FileSystem", str]:
    """Arrow's file system for a location, and the path within it."""
    from pyarrow import ArrowException, fs

    location = with_scheme(location, "s3")
    if not scheme(location):
        return fs.LocalFileSystem(), location
    if scheme(location) == "s3":
        # Without a region, Arrow would ask Amazon for it even when the store is elsewhere.
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        endpoint = os.environ.get("AWS_ENDPOINT_URL")
        if region or endpoint:
            store = fs.S3FileSystem(region=region, endpoint_override=endpoint)
            return store, location.removeprefix("s3://")
    if scheme(location) == "hdfs" and find_spec("hdfs_native"):
        from fractile.project.hdfs import open_hdfs

        adopt_spark_user()
        return open_hdfs(location)
    try:
        return fs.FileSystem.from_uri(location)
    except (ArrowException, OSError) as error:
        if scheme(location) == "hdfs":
            raise FractileError(
                f"{location} cannot be opened without the package hdfs-native. Install it (`pip "
                "install hdfs-native`) here and in the executors' environment. Arrow's own client "
                f"was tried in its place: {error}"
            ) from None
        raise FractileError(
            f"Arrow cannot open {location}: {error}. Check the URL and the credentials. For a "
            'warehouse that only Hadoop can open, set io = "spark" under [storage].'
        ) from None


def create_closed(location: str | Path) -> None:
    """Make a folder that only this user can enter. One that exists keeps its permissions.

    Object stores have no folders, and their own policies say who can read.
    """
    location = str(location)
    if not scheme(location):
        Path(location).mkdir(0o700, parents=True, exist_ok=True)
    elif scheme(location) == "hdfs" and find_spec("hdfs_native"):
        system, path = filesystem(location)
        system.handler.create_closed(path)


def adopt_spark_user() -> None:
    """Be to HDFS whom Spark's JVM is. Without Kerberos, YARN runs containers under its own name."""
    if user := os.environ.get("SPARK_USER"):
        os.environ.setdefault("HADOOP_USER_NAME", user)


def cache_folder() -> Path:
    """Where downloads are kept: ``FRACTILE_CACHE``, or else a folder of the user's own."""
    if chosen := os.environ.get("FRACTILE_CACHE"):
        return Path(chosen).absolute()
    return private_folder()


def private_folder() -> Path:
    """The cache, if only this user can write it. At worst, a folder that ends with the process."""
    return private_cache() or passing_folder()


@cache
def passing_folder() -> Path:
    """A scratch folder that lasts as long as this process."""
    try:
        folder = scratch_folder("process")
    except OSError:
        raise FractileError(
            "Neither the home folder nor a temporary folder can be written on this machine. Set "
            "FRACTILE_CACHE to a folder that only you can write."
        ) from None
    atexit.register(folder.cleanup)
    return Path(folder.name)
