"""Passes over the tables, and the rows they leave waiting for a commit."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fractile.cluster.base import Stage
from fractile.tables import Slice, Table
from fractile.warehouse import stages
from fractile.warehouse.layout import by_slice
from fractile.warehouse.part import Output, Part
from fractile.warehouse.rows import Rows, conform, joined, merged_schema, selected
from fractile.warehouse.stages import Outcome, Sink, Written
from fractile.warehouse.warehouse import Warehouse
from fractile.warehouse.way import Change, Scan

if TYPE_CHECKING:
    from pyspark import RDD

Reads = Mapping[Table, Sequence[str] | None]


class Staging:
    """Nothing here is visible in a table until its ``Change`` is committed."""

    def __init__(self, warehouse: Warehouse, writable: Collection[Table]) -> None:
        self._warehouse, self._writable = warehouse, writable
        self._rows: dict[Table, list[pa.Table]] = {}
        self._written: list[Written] = []
        self._kept: list[RDD] = []

    def write(self, table: Table, rows: Rows) -> None:
        self._check_writable([table.name])
        self._rows.setdefault(table, []).append(conform(table, rows))

    def scan(
        self,
        kernel: Callable[[Part], Any],
        reads: Reads,
        slices: Collection[Slice] | None,
        by_slice: bool,
    ) -> Any:
        scan = self._scan(reads, slices, by_slice)
        if not scan.tasks:
            return None
        items, open_part = self._warehouse.way(*reads).parts(scan)
        return self._run(items, [partial(stages.scan, open_part, kernel, by_slice, self._sink)], 1)

    def scatter(
        self, function: Callable[[Any, Output], Any], items: Sequence[Any], width: int
    ) -> Any:
        if not items:
            return None
        sink = self._sink
        chain = [partial(stages.produce, function, sink), partial(stages.settle, sink)]
        return self._run(list(items), chain, width)

    def regroup(
        self,
        emit: Callable[[Part], Iterable[tuple[Any, pa.Table]]],
        reads: Reads,
        kernel: Callable[..., Any],
        slices: Collection[Slice] | None,
        writes: bool,
    ) -> Any:
        scan, sink = self._scan(reads, slices, by_slice=True), self._sink
        if not scan.tasks:
            return None
        items, open_part = self._warehouse.way(*reads).parts(scan)
        chain: list[Stage] = [partial(stages.emit_groups, open_part, emit)]
        if writes:
            chain += [partial(stages.reduce_group, kernel, sink), partial(stages.settle, sink)]
        else:
            chain += [partial(stages.summarise_group, kernel)]
        # One bucket is small data: all its slices then fit in a task.
        return self._run(items, chain, len(scan.tasks) if scan.buckets > 1 else 1)

    def touched(self, table: Table) -> bool:
        return table in self._rows or any(item.table == table.name for item in self._written)

    def slices(self, table: Table) -> set[Slice]:
        """The slices that have new rows."""
        found = {item.place[0] for item in self._written if item.table == table.name}
        for rows in self._rows.get(table, []):
            if table.slice_by:
                found.update(rows[table.slice_by].unique().to_pylist())
            elif rows.num_rows:
                found.add(None)
        return found

    def change(self, table: Table, replaced: Collection[Slice], provenance: str) -> Change | None:
        """The commit that puts the new rows in place of those slices, unless it changes nothing."""
        warehouse, before = self._warehouse, self._warehouse.snapshot(table)
        written = [item for item in self._written if item.table == table.name]
        rows = [joined(table, self._rows[table])] if table in self._rows else []
        present = set(warehouse.stamps(table))
        slices = (set(replaced) & present) | self.slices(table)
        if before and rows and not written and not table.bucket_by:
            rows[0], slices = self._without_unchanged(table, rows[0], slices)
        if not slices and (before or not rows):
            return None
        schemas = [piece.schema for piece in rows] + [item.extra_columns for item in written]
        whole = present <= slices
        if before and not whole:
            schemas.append(before.schema)
        schema, buckets = merged_schema(table, schemas), warehouse.buckets
        kept = self._kept if written else []
        return Change(
            table, schema, None if whole else slices, provenance, buckets, rows, written, kept
        )

    def commit(self, change: Change) -> None:
        warehouse, table = self._warehouse, change.table
        if table.bucket_by:
            warehouse.fix_buckets()
        warehouse.way(table).commit(change, warehouse.snapshot(table))
        warehouse.changed(table)

    def clear(self) -> None:
        self._rows, self._written, self._kept = {}, [], []

    @property
    def _sink(self) -> Sink:
        names = frozenset(t.name for t in self._writable if self._warehouse.through_spark(t))
        return Sink(self._warehouse.location, self._warehouse.buckets, names)

    def _scan(self, reads: Reads, slices: Collection[Slice] | None, by_slice: bool) -> Scan:
        warehouse = self._warehouse
        if small := [table.name for table in reads if not table.bucket_by]:
            raise ValueError(f"{small[0]} has no buckets: read it on the driver")
        return Scan(
            schemas={table: warehouse.schema(table, columns) for table, columns in reads.items()},
            snapshots={table: warehouse.snapshot(table) for table in reads},
            slices=list(warehouse.stamps(next(iter(reads))) if slices is None else slices),
            by_slice=by_slice,
            buckets=warehouse.buckets,
        )

    def _run(self, items: "Sequence[Any] | RDD", chain: Sequence[Stage], width: int) -> Any:
        keep = bool(self._sink.through_spark)
        outcome, kept = self._warehouse.cluster.run(items, chain, width, keep)
        outcome = outcome or Outcome()
        self._check_writable({item.table for item in outcome.written})
        self._written += outcome.written
        if kept is not None and outcome.written:
            self._kept.append(kept)
        return outcome.result

    def _check_writable(self, names: Iterable[str]) -> None:
        if stray := set(names) - {table.name for table in self._writable}:
            raise ValueError(f"the job does not declare that it writes {', '.join(sorted(stray))}")

    def _without_unchanged(
        self, table: Table, rows: pa.Table, slices: set[Slice]
    ) -> tuple[pa.Table, set[Slice]]:
        """Leave out slices that came out as they are, so that nothing downstream reruns."""
        stored = self._warehouse.read(table, slices=slices)
        if stored.column_names != rows.column_names:
            return rows, slices
        old = dict(by_slice(table, selected(stored, rows.schema)))
        new = dict(by_slice(table, rows))
        same = {at for at in new if at in old and new[at].equals(old[at])}
        changed = [piece for at, piece in new.items() if at not in same]
        return pa.concat_tables([rows.slice(0, 0), *changed]), slices - same
