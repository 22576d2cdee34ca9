"""HDFS as one of Arrow's file systems, through ``hdfs-native``, which needs no JVM.

Arrow's own client needs Hadoop's native library and class path. The adapter for fsspec would lose
files' times, cut a path at ``#`` or ``?``, and refuse to replace a file.
"""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyarrow as pa
from hdfs_native import Client, WriteOptions
from pyarrow.fs import FileInfo, FileSelector, FileSystemHandler, FileType, PyFileSystem


def open_hdfs(location: str) -> tuple[PyFileSystem, str]:
    """The file system of an ``hdfs://`` URL, and the path within it."""
    name_node, _, path = location.partition("://")[2].partition("/")
    return _connected(f"hdfs://{name_node}", os.getpid()), f"/{path}"


@cache
def _connected(url: str, process: int) -> PyFileSystem:
    """Each process has a client of its own, since a client's threads do not survive a fork."""
    return PyFileSystem(_Handler(url))


class _Handler(FileSystemHandler):
    def __init__(self, url: str) -> None:
        self._url = url
        # A port means one name node, so there is no other to wait minutes for.
        options = {"dfs.client.failover.max.attempts": "3"} if re.search(r":\d+$", url) else {}
        with self._explained(""):
            self._client = Client(None if url == "hdfs://" else url, options)

    @contextmanager
    def _explained(self, path: str) -> Iterator[None]:
        """The client reports most failures as a ``RuntimeError``, with the server's whole stack."""
        try:
            yield
        except FileNotFoundError:
            raise
        except (OSError, RuntimeError) as error:
            cause = re.split(r"\n|\\n", str(error))[0].replace('\\"', "'")
            cause = re.sub(r'^RPCError\("[\w.]+", "', "", cause).rstrip(".")
            if "AccessControlException" in str(error):
                raise OSError(
                    f"HDFS refuses access to {self._url}{path} ({cause}). Ask for permission, or "
                    "use another folder."
                ) from None
            raise OSError(
                f"HDFS cannot be used at {self._url}{path} ({cause}). Check the name node's "
                "address, HADOOP_CONF_DIR and any Kerberos ticket, on each machine."
            ) from None

    def get_type_name(self) -> str:
        return "hdfs"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: list[str]) -> list[FileInfo]:
        return [self._info(path) for path in paths]

    def _info(self, path: str) -> FileInfo:
        try:
            with self._explained(path):
                return _described(self._client.get_file_info(path))
        except FileNotFoundError:
            return FileInfo(path, FileType.NotFound)

    def get_file_info_selector(self, selector: FileSelector) -> list[FileInfo]:
        try:
            with self._explained(selector.base_dir):
                found = self._client.list_status(selector.base_dir, selector.recursive)
                return list(map(_described, found))
        except FileNotFoundError:
            # Only the folder itself may be absent. Otherwise, part of a listing would be lost.
            if selector.allow_not_found and self._info(selector.base_dir).type == FileType.NotFound:
                return []
            raise

    def create_dir(self, path: str, recursive: bool) -> None:
        with self._explained(path):
            self._client.mkdirs(path, create_parent=recursive)

    def create_closed(self, path: str) -> None:
        if self._info(path).type == FileType.NotFound:
            self.create_dir(path.rpartition("/")[0] or "/", recursive=True)
            with self._explained(path):
                self._client.mkdirs(path, permission=0o700, create_parent=True)

    def delete_file(self, path: str) -> None:
        with self._explained(path):
            if not self._client.delete(path):
                raise FileNotFoundError(path)

    def move(self, source: str, target: str) -> None:
        with self._explained(target):
            self._client.rename(source, target, overwrite=True)

    def open_input_file(self, path: str) -> pa.NativeFile:
        with self._explained(path):
            return pa.PythonFile(_Reader(self._client.read(path), self, path), mode="r")

    open_input_stream = open_input_file

    def open_output_stream(self, path: str, metadata: Any) -> pa.NativeFile:
        options = WriteOptions()
        options.overwrite = True
        with self._explained(path):
            return pa.PythonFile(_Writer(self._client.create(path, options), self, path), mode="w")

    def _unused(self, *arguments: Any, **options: Any) -> None:
        raise NotImplementedError("Fractile neither copies, appends nor removes folders on HDFS.")

    copy_file = open_append_stream = _unused
    delete_dir = delete_dir_contents = delete_root_dir_contents = _unused


def _described(status: Any) -> FileInfo:
    kind, size = (FileType.Directory, None) if status.isdir else (FileType.File, status.length)
    return FileInfo(status.path, kind, size=size, mtime_ns=status.modification_time * 1_000_000)


class _Reader(io.RawIOBase):
    """The client's reader, but one that can stand at or past the end of its file."""

    def __init__(self, file: Any, handler: _Handler, path: str) -> None:
        self._file, self._handler, self._path, self._position = file, handler, path, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = (0, self._position, len(self._file))[whence] + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        left = max(0, len(self._file) - self._position)
        size = left if size < 0 else min(size, left)
        with self._handler._explained(self._path):
            content = self._file.read_range(self._position, size) if size else b""
        self._position += len(content)
        return content


class _Writer(io.RawIOBase):
    """The client's writer, but one that is closed only once."""

    def __init__(self, file: Any, handler: _Handler, path: str) -> None:
        self._file, self._handler, self._path = file, handler, path

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        with self._handler._explained(self._path):
            return self._file.write(bytes(content))

    def close(self) -> None:
        if not self.closed:
            super().close()
            with self._handler._explained(self._path):
                self._file.close()
