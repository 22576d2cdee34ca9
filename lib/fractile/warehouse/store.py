"""Small documents beside the tables, and file listings, on either kind of file system."""

import json
import os
import sys
import time
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

from fractile.cluster.base import Cluster
from fractile.errors import FractileError
from fractile.project.locations import create_closed, filesystem, with_scheme


class Store(ABC):
    """Files under the warehouse's folder, by relative path."""

    def __init__(self, location: str) -> None:
        self.location = location

    def load(self, path: str) -> Any:
        """The JSON document at ``path``, or ``None`` if there is none."""
        content = self.read(path)
        try:
            return None if content is None else json.loads(content)
        except ValueError:
            raise self.damaged(path) from None

    def damaged(self, path: str) -> FractileError:
        return FractileError(
            f"{self.location}/{path} is damaged. Restore it from a backup, or remove it."
        )

    def save(self, path: str, document: Any) -> None:
        self.write(path, json.dumps(document, indent=1).encode())

    def documents(self, folder: str) -> dict[str, Any]:
        loaded = {path: self.load(path) for path in self.document_paths(folder)}
        return {path: document for path, document in loaded.items() if document is not None}

    def document_paths(self, folder: str) -> list[str]:
        return sorted(path for path in self.sizes(folder) if path.endswith(".json"))

    @abstractmethod
    def sizes(self, folder: str) -> dict[str, int]:
        """Every file below a folder, with its size in bytes."""

    @abstractmethod
    def delete(self, path: str) -> None: ...

    @abstractmethod
    def read(self, path: str) -> bytes | None: ...

    @abstractmethod
    def write(self, path: str, content: bytes) -> None:
        """Replace a file of text in one step: a reader sees the old one or the new one."""


class ArrowStore(Store):
    def __init__(self, location: str) -> None:
        super().__init__(location)
        self._system, self._root = filesystem(location)

    def sizes(self, folder: str) -> dict[str, int]:
        from pyarrow.fs import FileSelector

        selector = FileSelector(f"{self._root}/{folder}", allow_not_found=True, recursive=True)
        found = self._system.get_file_info(selector)
        return {i.path.removeprefix(f"{self._root}/"): i.size for i in found if i.is_file}

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._system.delete_file(f"{self._root}/{path}")

    def read(self, path: str) -> bytes | None:
        try:
            with self._system.open_input_stream(f"{self._root}/{path}") as source:
                return source.read()
        except FileNotFoundError:
            return None

    def write(self, path: str, content: bytes) -> None:
        target = f"{self._root}/{path}"
        if self._system.type_name in ("s3", "gcs"):
            with self._system.open_output_stream(target) as sink:
                sink.write(content)
            return
        create_closed(self.location)
        self._system.create_dir(os.path.dirname(target))
        unfinished = f"{target}.{uuid.uuid4().hex}.tmp"
        try:
            with self._system.open_output_stream(unfinished) as sink:
                sink.write(content)
            self._replace(unfinished, target)
        except OSError:
            self.delete(unfinished.removeprefix(f"{self._root}/"))
            raise

    def _replace(self, source: str, target: str) -> None:
        """Windows refuses for as long as a reader has the file open."""
        for _ in range(50 if sys.platform == "win32" else 0):
            with suppress(PermissionError):
                return self._system.move(source, target)
            time.sleep(0.1)
        return self._system.move(source, target)


class HadoopStore(Store):
    """Through the JVM, with Hadoop's connectors and credentials."""

    def __init__(self, location: str, cluster: Cluster) -> None:
        super().__init__(location)
        spark = cluster.delta_session()
        jvm: Any = spark._jvm
        self._jvm = jvm
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        root = jvm.org.apache.hadoop.fs.Path(with_scheme(location, "s3a"))
        self._system = root.getFileSystem(self._conf)
        self._root = self._system.makeQualified(root)

    def sizes(self, folder: str) -> dict[str, int]:
        if not self._system.exists(self._path(folder)):
            return {}
        sizes, prefix = {}, f"{self._root.toUri().getPath()}/"
        listing = self._system.listFiles(self._path(folder), True)
        while listing.hasNext():
            file = listing.next()
            sizes[file.getPath().toUri().getPath().removeprefix(prefix)] = file.getLen()
        return sizes

    def delete(self, path: str) -> None:
        self._system.delete(self._path(path), False)

    def read(self, path: str) -> bytes | None:
        if not self._system.exists(self._path(path)):
            return None
        source = self._system.open(self._path(path))
        try:
            return bytes(self._jvm.org.apache.commons.io.IOUtils.toByteArray(source))
        finally:
            source.close()

    def write(self, path: str, content: bytes) -> None:
        # Delta's own log store knows how each file system replaces a file atomically.
        store = self._jvm.org.apache.spark.sql.delta.storage.DelegatingLogStore(self._conf)
        lines = self._jvm.java.util.ArrayList()
        lines.add(content.decode().removesuffix("\n"))
        iterator = self._jvm.scala.collection.JavaConverters.asScalaIterator(lines.iterator())
        if not self._system.exists(self._root):
            closed = self._jvm.org.apache.hadoop.fs.permission.FsPermission("700")
            self._system.mkdirs(self._root.getParent())
            self._system.mkdirs(self._root, closed)
        self._system.mkdirs(self._path(path).getParent())
        store.write(self._path(path), iterator, True, self._conf)

    def _path(self, path: str) -> Any:
        return self._jvm.org.apache.hadoop.fs.Path(self._root, path)
