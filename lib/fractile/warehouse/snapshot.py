"""One version of a table, as its Delta log describes it."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pyarrow as pa

from fractile.tables import Slice, Table

BUCKET = "bucket"

# Earlier runs stay queryable until `fractile clean` says otherwise, whatever a VACUUM assumes.
TABLE_PROPERTIES = {
    "delta.logRetentionDuration": "interval 36500 days",
    "delta.deletedFileRetentionDuration": "interval 36500 days",
    "delta.checkpointInterval": "10",
    "delta.dataSkippingNumIndexedCols": "-1",
}


@dataclass(frozen=True)
class DataFile:
    path: str
    """Relative to the table's folder."""
    slice: Slice
    bucket: int | None
    rows: int
    filled: frozenset[str]
    """The columns that hold any value."""
    deleted: int = 0
    """Rows hidden by a deletion vector."""


@dataclass(frozen=True)
class Snapshot:
    version: int
    schema: pa.Schema
    files: tuple[DataFile, ...]
    plain: bool
    """No Delta feature is on that a bare Parquet reader or writer would get wrong."""

    @cached_property
    def stamps(self) -> dict[Slice, str]:
        """A fingerprint of each slice, in order. Data files never change, so their names serve."""
        names: dict[Slice, list[str]] = {}
        for file in self.files:
            if file.rows > file.deleted:
                names.setdefault(file.slice, []).append(f"{file.path}-{file.deleted}")
        return {at: _digest(sorted(names[at])) for at in ordered(names)}

    def files_of(self, slices: Collection[Slice] | None) -> list[DataFile]:
        return [file for file in self.files if slices is None or file.slice in slices]


def ordered(slices: Iterable[Slice]) -> list[Slice]:
    """Slices of one table in their natural order, in which period 9 comes before period 10."""
    return sorted(slices, key=lambda at: (at if isinstance(at, int) else 0, slice_text(at)))


def partition_columns(table: Table) -> list[str]:
    return [*filter(None, [table.slice_by, BUCKET if table.bucket_by else None])]


def stored_schema(table: Table, schema: pa.Schema) -> pa.Schema:
    """The columns of the Delta table: those of the rows, then the bucket."""
    if not table.bucket_by:
        return schema
    comment = {"comment": f"crc32({table.bucket_by}) modulo the warehouse's number of buckets"}
    return schema.append(pa.field(BUCKET, pa.int32(), metadata=comment))


def slice_text(at: Slice) -> str:
    return "" if at is None else str(at)


def parse_slice(table: Table, text: str) -> Slice:
    if (column := table.column(table.slice_by or "")) is None:
        return None
    if column.kind == "text":
        return text
    return int(text) if column.kind == "integer" else date.fromisoformat(text)


def _digest(names: list[str]) -> str:
    return hashlib.sha256("\n".join(names).encode()).hexdigest()[:16]


def is_plain(reader_version: int, writer_version: int) -> bool:
    return reader_version == 1 and writer_version <= 2


def filled_columns(
    schema: pa.Schema, rows: int | None, nulls: Mapping[str, int | None] | None
) -> frozenset[str]:
    """The columns of a file that hold a value, going by its statistics if it has any."""
    if rows is None or not nulls:
        return frozenset(schema.names)
    return frozenset(name for name, count in nulls.items() if count is not None and count < rows)
