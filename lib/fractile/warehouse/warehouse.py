"""A warehouse: its format, its tables' present state, and the way to reach each."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fractile.cluster.base import Cluster
from fractile.cluster.options import project_options
from fractile.cluster.spark import SparkCluster
from fractile.errors import FractileError
from fractile.locations import cache_folder, scheme
from fractile.project.file import Project, Storage
from fractile.tables import Slice, Table
from fractile.warehouse.delta_log import open_table, read_snapshot
from fractile.warehouse.snapshot import BUCKET, Snapshot
from fractile.warehouse.store import ArrowStore, HadoopStore, Store

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from fractile.warehouse.spark_way import SparkWay
    from fractile.warehouse.way import Way

FORMAT_VERSION = 1
_MANIFEST = "_fractile/warehouse.json"
# A bucket of this much delivered text a year keeps a task within a few hundred megabytes.
_BUCKET_BYTES = 64 << 20


class Warehouse:
    def __init__(self, location: str, storage: Storage, cluster: Cluster) -> None:
        self.location, self.storage, self.cluster = location, storage, cluster
        # A local log and local documents are read without a JVM, whichever way the rows go.
        self.needs_hadoop = storage.io == "spark" and bool(scheme(location))
        self._snapshots: dict[Table, Snapshot | None] = {}
        self._manifest: dict[str, Any] = {}
        self._sized_buckets = 1

    @classmethod
    def of(cls, project: Project, spark: "SparkSession | None" = None) -> "Warehouse":
        """The project's warehouse, on the given Spark session or one that starts when needed."""
        location = project.warehouse
        log_folder = cache_folder() if scheme(location) else Path(location, "_fractile")
        cluster = SparkCluster(project_options(project), log_folder / "spark.log", spark)
        return cls(location, project.general.storage, cluster)

    @cached_property
    def store(self) -> Store:
        """The warehouse's files. Everything goes through here first, so the format is checked."""
        location = self.location
        store = HadoopStore(location, self.cluster) if self.needs_hadoop else ArrowStore(location)
        self._manifest = _checked_manifest(store)
        return store

    def refresh(self) -> None:
        """Forget what was read, since another process may have written in the meantime."""
        self._snapshots.clear()
        self._manifest = _checked_manifest(self.store)

    def prepare(self) -> None:
        """Make ready for writing. Call it with the lock held."""
        self.refresh()
        if not self._manifest:
            self._save_manifest(buckets=None)
        wanted, fixed = self.storage.buckets, self._manifest["buckets"]
        if wanted and fixed and wanted != fixed:
            raise FractileError(
                f"{self.location} has {fixed} buckets, but [storage] asks for {wanted}. "
                "Remove that setting, or run into a new warehouse."
            )

    @property
    def buckets(self) -> int:
        return self._manifest.get("buckets") or self.storage.buckets or self._sized_buckets

    def expect(self, bytes_per_year: float) -> None:
        """Size the buckets for a delivery, unless their number is already settled."""
        self._sized_buckets = 1 << math.ceil(math.log2(max(1, bytes_per_year / _BUCKET_BYTES)))

    def fix_buckets(self) -> None:
        """Record the number of buckets, before the first bucketed table is committed."""
        if self._manifest.get("buckets") is None:
            self._save_manifest(buckets=self.buckets)

    def snapshot(self, table: Table) -> Snapshot | None:
        if table not in self._snapshots:
            folder = f"{self.store.location}/{table.name}"
            if self.needs_hadoop:
                self._snapshots[table] = self.spark_way.snapshot(table)
            else:
                delta = open_table(folder)
                self._snapshots[table] = read_snapshot(table, delta) if delta else None
        return self._snapshots[table]

    def files_at(self, table: Table, version: int) -> set[str]:
        """The names of the data files of an earlier version."""
        if self.needs_hadoop:
            uris = self.spark_way.frame(table, version).inputFiles()
        else:
            delta = open_table(f"{self.location}/{table.name}", version)
            uris = delta.file_uris() if delta else []
        return {uri.rpartition("/")[2] for uri in uris}

    def changed(self, table: Table) -> None:
        self._snapshots.pop(table, None)

    def stamps(self, table: Table) -> dict[Slice, str]:
        """A fingerprint of each slice that has rows."""
        snapshot = self.snapshot(table)
        return snapshot.stamps if snapshot else {}

    def rows(self, table: Table) -> int:
        snapshot = self.snapshot(table)
        return sum(file.rows - file.deleted for file in snapshot.files) if snapshot else 0

    def schema(self, table: Table, columns: Sequence[str] | None = None) -> pa.Schema:
        """Declared and extra columns. One that the table lacks is a number, null throughout."""
        snapshot = self.snapshot(table)
        stored = {field.name: field for field in snapshot.schema} if snapshot else {}
        declared = {field.name: field for field in table.schema}
        fields = declared | {n: f for n, f in stored.items() if n not in declared and n != BUCKET}
        names = list(fields) if columns is None else dict.fromkeys(columns)
        return pa.schema([(n, fields[n].type if n in fields else pa.float64()) for n in names])

    def read(
        self,
        table: Table,
        columns: Sequence[str] | None = None,
        slices: Collection[Slice] | None = None,
    ) -> pa.Table:
        """Rows for the driver, sorted by key."""
        from fractile.warehouse.layout import in_order, order_of
        from fractile.warehouse.parquet import with_key

        schema = self.schema(table, columns)
        if (snapshot := self.snapshot(table)) is None:
            return schema.empty_table()
        rows = self.way(table).read(table, snapshot, with_key(table, schema), slices)
        return in_order(rows, order_of(table))[0].select(schema.names)

    def through_spark(self, table: Table) -> bool:
        """By setting, or because a user switched on a feature such as deletion vectors."""
        if self.storage.io == "spark":
            return True
        snapshot = self.snapshot(table)
        return snapshot is not None and not snapshot.plain

    def way(self, *tables: Table) -> "Way":
        if any(map(self.through_spark, tables)):
            return self.spark_way
        from fractile.warehouse.arrow_way import ArrowWay

        return ArrowWay(self.location)

    @cached_property
    def spark_way(self) -> "SparkWay":
        from fractile.warehouse.spark_way import SparkWay

        return SparkWay(self.location, self.cluster)

    def _save_manifest(self, buckets: int | None) -> None:
        self._manifest = {"format_version": FORMAT_VERSION, "buckets": buckets}
        self.store.save(_MANIFEST, self._manifest)


def _checked_manifest(store: Store) -> dict[str, Any]:
    manifest = store.load(_MANIFEST) or {}
    if manifest.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise FractileError(
            f"{store.location} has format version {manifest['format_version']}, and this Fractile "
            f"reads up to version {FORMAT_VERSION}. Upgrade Fractile; nothing was changed."
        )
    return manifest
