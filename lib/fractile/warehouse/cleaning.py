"""Removing the files that only earlier runs, or attempts that never committed, still hold."""

from dataclasses import dataclass

from fractile.tables import Table, all_tables
from fractile.warehouse.history import Run, all_runs
from fractile.warehouse.warehouse import Warehouse


@dataclass(frozen=True)
class Cleaning:
    """What a clean-up would remove. Plan and carry it out under one hold of the lock."""

    runs: list[Run]
    """The runs whose results could then not be queried any more. Their records stay."""
    files: dict[str, dict[str, int]]
    """For each table, the files and their sizes."""

    @classmethod
    def plan(cls, warehouse: Warehouse, keep_runs: int) -> "Cleaning":
        queryable = [run for run in all_runs(warehouse) if run.tables is not None]
        dropped, kept = queryable[:-keep_runs], queryable[-keep_runs:]
        files = {name: _unused(warehouse, table, kept) for name, table in all_tables().items()}
        return cls(dropped, {name: sizes for name, sizes in files.items() if sizes})

    def carry_out(self, warehouse: Warehouse) -> None:
        # Records first: a run that is still on offer must never lack a file.
        for run in self.runs:
            run.tables = None
            run.save(warehouse)
        for sizes in self.files.values():
            for path in sizes:
                warehouse.store.delete(path)


def _unused(warehouse: Warehouse, table: Table, kept: list[Run]) -> dict[str, int]:
    snapshot = warehouse.snapshot(table)
    used = {file.path.rpartition("/")[2] for file in snapshot.files} if snapshot else set()
    for version in {(run.tables or {}).get(table.name) for run in kept}:
        if snapshot and version is not None and version < snapshot.version:
            used |= warehouse.files_at(table, version)
    return {
        path: size
        for path, size in warehouse.store.sizes(table.name).items()
        if path.endswith(".parquet") and "/_" not in path and path.rpartition("/")[2] not in used
    }
