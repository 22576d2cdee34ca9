"""The project's files as they are now, against those that were loaded."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from fractile.errors import FractileError
from fractile.locations import cache_folder
from fractile.pipeline.ledger import digest
from fractile.pipeline.transaction import Scope
from fractile.project.settings import project_folder
from fractile.readers.base import Source, SourceFile
from fractile.readers.catalog import reader_for, source_model
from fractile.readers.locate import find_files
from fractile.tables import Table, all_tables
from fractile.warehouse.snapshot import slice_text
from fractile.warehouse.warehouse import Warehouse

Unit = tuple[str, str]
"""A table and one of its slices: what a load replaces in one piece."""


@dataclass(frozen=True)
class PlacedSource:
    """A source, with the folder that its paths start from."""

    source: Source
    folder: Path

    @property
    def tables(self) -> tuple[Table, ...]:
        return reader_for(self.source).tables(self.source)

    def plain(self) -> Any:
        """For provenance. Addresses may hold keys, and the folder may move without effect."""
        return self.source.model_dump(mode="json", exclude={"url"}, exclude_defaults=True)


def _placed(entry: Any, info: ValidationInfo) -> PlacedSource:
    if not isinstance(entry, dict):
        raise FractileError("A source is a table of keys, under [[source]]")
    source = source_model(entry).model_validate(entry, context=info.context)
    reader_for(source).tables(source)
    return PlacedSource(source, project_folder(info))


Sources = list[Annotated[PlacedSource, PlainValidator(_placed)]]


@dataclass
class Loaded:
    """What the ledger remembers of a file."""

    name: str
    stamp: str
    units: list[Unit]
    id_shapes: list[Any] = field(default_factory=list)


@dataclass
class Inventory:
    files: dict[str, SourceFile]
    loaded: dict[str, Loaded]
    """Both by a key that tells apart two sources reading one file."""
    changed: dict[str, str]
    """The files to read, each with the reason."""
    unmatched: list[PlacedSource]
    """Sources that have no file, and never had."""

    @classmethod
    def take(
        cls, sources: Sources, memo: Mapping[str, Any], warehouse: Warehouse, scope: Scope
    ) -> "Inventory":
        loaded = {
            key: Loaded(**entry | {"units": [tuple(unit) for unit in entry["units"]]})
            for key, entry in memo.get("files", {}).items()
        }
        files, empty = _find(sources, scope)
        stored = {name for name in _tables_in(loaded) if warehouse.snapshot(all_tables()[name])}
        reasons = {key: _reason(f, loaded.get(key), stored, scope) for key, f in files.items()}
        changed = {k: why for k, why in reasons.items() if why and scope.covers(files[k].year)}
        for key in loaded.keys() - files.keys():
            loaded[key].units = [unit for unit in loaded[key].units if _exists(unit, warehouse)]
        loaded = {key: entry for key, entry in loaded.items() if entry.units or key in files}
        orphaned = _tables_in({key: loaded[key] for key in loaded.keys() - files.keys()})
        unmatched = [s for s in empty if not orphaned & {table.name for table in s.tables}]
        return cls(files, loaded, changed, unmatched)

    @property
    def vanished(self) -> dict[str, Loaded]:
        return {key: entry for key, entry in self.loaded.items() if key not in self.files}

    def expected_units(self, key: str) -> set[Unit]:
        """What a file will fill, as far as is known before it is read."""
        file = self.files[key]
        known = set(self.loaded[key].units) if key in self.loaded else set()
        for table in tables_of(file):
            if table.slice_by == "year" and file.year is not None:
                known.add((table.name, slice_text(file.year)))
        return known

    def companions(self, units: Collection[Unit]) -> set[str]:
        """Unchanged files that also fill those units, and so must be read again with them."""
        sharing = {key for key, entry in self.loaded.items() if set(entry.units) & set(units)}
        return (sharing & self.files.keys()) - self.changed.keys()


def tables_of(file: SourceFile) -> tuple[Table, ...]:
    return reader_for(file.source).tables(file.source)


def stamp_of(file: SourceFile) -> str:
    """Changes with the file, and with any setting that bears on how it is read."""
    settings = file.source.model_dump(exclude={"path", "url"}, exclude_defaults=True)
    return f"{file.size}-{file.modified}:{digest([settings, file.year])}"


def _find(sources: Sources, scope: Scope) -> tuple[dict[str, SourceFile], list[PlacedSource]]:
    files, empty, seen = {}, [], Counter[str]()
    for placed in sources:
        found = find_files(
            placed.source,
            placed.folder,
            cache_folder() / "downloads",
            download=scope.download,
            refresh=scope.refresh,
        )
        if not found:
            empty.append(placed)
        for file in found:
            key = f"{file.source.table or file.source.reader}:{file.name}"
            seen[key] += 1
            files[f"{key}:{seen[key]}"] = file
    return files, empty


def _reason(file: SourceFile, known: Loaded | None, stored: set[str], scope: Scope) -> str | None:
    if known is None:
        return "new"
    if scope.force:
        return "forced"
    if not known.stamp or any(table not in stored for table, _ in known.units):
        return "not in the warehouse"
    if known.stamp.partition(":")[0] != stamp_of(file).partition(":")[0]:
        return "changed"
    return "settings changed" if known.stamp != stamp_of(file) else None


def _tables_in(loaded: Mapping[str, Loaded]) -> set[str]:
    return {table for entry in loaded.values() for table, _ in entry.units}


def _exists(unit: Unit, warehouse: Warehouse) -> bool:
    slices: Iterator[str] = map(slice_text, warehouse.stamps(all_tables()[unit[0]]))
    return unit[1] in slices
