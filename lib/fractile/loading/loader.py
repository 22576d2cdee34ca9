"""Loading what changed, and only that."""

import math
from collections import Counter
from dataclasses import asdict
from functools import reduce

import pandas as pd

from fractile.errors import FractileError, listed
from fractile.files.findings import IdShape
from fractile.loading.inventory import Inventory, Loaded, Sources, Unit, stamp_of, tables_of
from fractile.loading.jumps import jumps
from fractile.loading.merging import merged, not_delivered
from fractile.loading.reading import Assignment, Haul, read_piece
from fractile.pipeline.job import Outlook
from fractile.pipeline.ledger import Entry
from fractile.pipeline.step import Step
from fractile.pipeline.transaction import Scope
from fractile.readers.base import SourceFile
from fractile.readers.catalog import reader_for
from fractile.summaries import add
from fractile.tables import Table, all_tables
from fractile.warehouse.part import Output
from fractile.warehouse.rows import RepeatedKeys
from fractile.warehouse.snapshot import parse_slice
from fractile.warehouse.warehouse import Warehouse

INPUT_TABLES = tuple(table for table in all_tables().values() if table.loaded)

_PACKED = (".gz", ".zip", ".bz2", ".xz", ".zst", ".parquet", ".xlsx", ".zsav")
_PACKING_RATIO = 4
_SHUFFLE_PARTITION_BYTES = 64 << 20


def outlook(sources: Sources, entry: Entry, warehouse: Warehouse, scope: Scope) -> Outlook:
    inventory = Inventory.take(sources, entry.memo, warehouse, scope)
    names: dict[str, list[str]] = {}
    for key, reason in inventory.changed.items():
        names.setdefault(reason, []).append(inventory.files[key].name)
    for placed in inventory.unmatched:
        reason = "to download" if placed.source.url else "no file matches"
        names.setdefault(reason, []).extend(placed.source.path or [placed.source.reader])
    tables = {table for key in inventory.changed for table in tables_of(inventory.files[key])}
    tables.update(table for placed in inventory.unmatched for table in placed.tables)
    gone = sorted({entry.name for entry in inventory.vanished.values()})
    warning = f"{listed(gone)}: not among the sources' files now. The rows loaded from there stay."
    reasons = [f"{reason}: {listed(files, 3)}" for reason, files in names.items()]
    return Outlook(reasons, tables, [warning] if gone else [])


class Loader:
    def __init__(self, step: Step, sources: Sources) -> None:
        self._step, self._transaction = step, step.transaction
        self._memo, self._warehouse = step.transaction.entry.memo, step.transaction.warehouse
        self._inventory = Inventory.take(
            sources, self._memo, self._warehouse, self._transaction.scope
        )

    def load(self) -> None:
        """Read and check every changed file, then commit. A refused file changes nothing."""
        self._refuse_unmatched()
        self._warehouse.expect(_bytes_per_year(list(self._inventory.files.values())))
        haul, units = self._read_changed()
        for table in INPUT_TABLES:
            texts = [text for name, text in units if name == table.name]
            self._transaction.replace(table, [parse_slice(table, text) for text in texts])
        superseded = {unit for unit in sorted(units) if self._supersedes_vanished(unit, haul)}
        for name, batches in haul.small.items():
            table = all_tables()[name]
            self._write_small(table, merged(table, batches), superseded)
        self._commit(haul, superseded)
        for note in haul.findings.notes():
            self._step.note(note)
        self._warn_of_jumps(haul, units)

    def _refuse_unmatched(self) -> None:
        problems = [
            f"No file matches {listed(placed.source.path)}, looking from {placed.folder}. Correct "
            "the source's path, or take the source out."
            for placed in self._inventory.unmatched
        ]
        if problems:
            raise FractileError("\n".join(problems))

    def _read_changed(self) -> tuple[Haul, set[Unit]]:
        """The changed files, with the others of their units.

        A file may turn out to fill a unit that its name did not announce. If other files share
        that unit, all are read again together.
        """
        inventory = self._inventory
        units = {unit for key in inventory.changed for unit in inventory.expected_units(key)}
        units.update(
            (table.name, "")
            for key in inventory.changed
            for table in tables_of(inventory.files[key])
            if not table.slice_by
        )
        while True:
            haul = self._read(units)
            found = set().union(*haul.units.values())
            if not inventory.companions(found - units):
                return haul, units | found
            units |= found
            self._transaction.staging.clear()

    def _read(self, units: set[Unit]) -> Haul:
        inventory, haul = self._inventory, Haul()
        large: list[Assignment] = []
        small: list[Assignment] = []
        for key in [*inventory.changed, *sorted(inventory.companions(units))]:
            file, only = inventory.files[key], None if key in inventory.changed else set(units)
            try:
                pieces = reader_for(file.source).pieces(file)
            except FractileError as refusal:
                haul.findings.refuse(str(refusal))
                continue
            bucketed = any(t.bucket_by and _is_wanted(t, only) for t in tables_of(file))
            (large if bucketed else small).extend(Assignment(key, p, only) for p in pieces)
        haul = reduce(add, (found for a in small for found in read_piece(a, Output())), haul)
        haul = add(haul, self._scatter(large))
        haul.findings.id_shapes.update(
            IdShape(*shape)
            for key in inventory.files.keys() - inventory.changed.keys()
            for shape in (inventory.loaded[key].id_shapes if key in inventory.loaded else [])
        )
        haul.findings.check()
        return haul

    def _scatter(self, assignments: list[Assignment]) -> Haul | None:
        files = {assignment.key: assignment.piece.file for assignment in assignments}
        width = math.ceil(sum(map(_unpacked_size, files.values())) / _SHUFFLE_PARTITION_BYTES)
        try:
            return self._step.scatter(read_piece, assignments, width or 1)
        except RepeatedKeys as refusal:
            names = [
                file.name
                for file in files.values()
                if refusal.table in tables_of(file) and file.year in (None, refusal.at)
            ]
            raise FractileError(f"{listed(names or ['The files'])}: {refusal}") from None

    def _supersedes_vanished(self, unit: Unit, haul: Haul) -> bool:
        """Whether new files take the place of files that are gone, as after a renaming.

        If only some of a unit's files are gone, loading it again would lose their rows.
        """
        inventory, table = self._inventory, all_tables()[unit[0]]
        earlier = {key for key, entry in inventory.loaded.items() if unit in entry.units}
        gone = earlier - inventory.files.keys()
        if not gone or _keeps_rows_by_key(table):
            return False
        newcomers = {key for key, units in haul.units.items() if unit in units} - earlier
        if len(newcomers) >= len(gone) or earlier == gone or self._transaction.scope.force:
            return True
        names = sorted(inventory.loaded[key].name for key in gone)
        raise FractileError(
            f"{listed(names)}: gone, and loading {' '.join(unit).strip()} again would lose the "
            "rows from there. Put the file back, or load without it: `fractile run load --force`."
        )

    def _write_small(self, table: Table, rows: pd.DataFrame, superseded: set[Unit]) -> None:
        unit = (table.name, "")
        orphaned = any(unit in entry.units for entry in self._inventory.vanished.values())
        if orphaned and _keeps_rows_by_key(table):
            kept = not_delivered(table, self._step.read(table), rows)
            if len(kept):
                self._step.write(table, kept)
            else:
                superseded.add(unit)
        self._step.write(table, rows)

    def _commit(self, haul: Haul, superseded: set[Unit]) -> None:
        """The files are recorded without stamps first, so that a death here has them read again."""
        inventory, loaded = self._inventory, self._inventory.loaded
        for key in inventory.changed:
            earlier = loaded[key].units if key in loaded else []
            both = sorted({*earlier, *haul.units.get(key, ())})
            loaded[key] = Loaded(inventory.files[key].name, "", both)
        self._remember()
        self._transaction.commit(INPUT_TABLES)
        for key in inventory.changed:
            file = inventory.files[key]
            shapes = sorted(s for s in haul.findings.id_shapes if s.file.startswith(file.name))
            loaded[key] = Loaded(file.name, stamp_of(file), sorted(haul.units.get(key, ())), shapes)
        for entry in inventory.vanished.values():
            entry.units = [unit for unit in entry.units if unit not in superseded]
        self._remember()

    def _remember(self) -> None:
        self._memo["files"] = {key: asdict(entry) for key, entry in self._inventory.loaded.items()}

    def _warn_of_jumps(self, haul: Haul, units: set[Unit]) -> None:
        remembered = self._memo.setdefault("totals", {})
        for name, text in units:
            remembered.get(name, {}).pop(text, None)
        for (name, text), totals in haul.totals.items():
            remembered.setdefault(name, {})[text] = totals
        for name, years in remembered.items():
            new = [int(text) for table, text in haul.totals if table == name]
            for warning in jumps(name, {int(year): t for year, t in years.items()}, new):
                self._step.warn(warning)


def _keeps_rows_by_key(table: Table) -> bool:
    """In a small table with a key, rows of a vanished file can stay beside those of the others."""
    return bool(table.key) and not table.slice_by and not table.bucket_by


def _is_wanted(table: Table, only: set[Unit] | None) -> bool:
    return only is None or any(name == table.name for name, _ in only)


def _unpacked_size(file: SourceFile) -> int:
    return file.size * (_PACKING_RATIO if file.name.lower().endswith(_PACKED) else 1)


def _bytes_per_year(files: list[SourceFile]) -> int:
    """The largest year's size. A file whose name has no year is taken to hold just one."""
    sizes = Counter[int | str]()
    for file in files:
        if any(table.bucket_by for table in tables_of(file)):
            sizes[file.year or file.name] += _unpacked_size(file)
    return max(sizes.values(), default=0)
