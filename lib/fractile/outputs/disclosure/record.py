"""The warehouse's record of what has left it, which every later pattern must respect."""

import base64
import json
import uuid
import zlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from fractile.errors import FractileError, listed
from fractile.outputs.disclosure.system import CellId
from fractile.warehouse.documents import Document, load_documents, save_document
from fractile.warehouse.store import Store

_FOLDER = "_fractile/releases"

Basis = dict[str, Any]
"""The microdata behind some figures: a run's number, and each table's stamp of each year."""

Shown = tuple[float, float, float]
"""A cell's value, members and holders."""


@dataclass(frozen=True)
class Released:
    """What one export, report, release or checked tabulation showed."""

    what: str
    cells: Mapping[Hashable, Shown]
    years: frozenset[int] | None
    """Those that its figures rest on; None for all."""
    bases: tuple[Basis, ...]
    number: int = 0
    time: str = field(default_factory=lambda: datetime.now(UTC).strftime("%Y-%m-%d %H:%M"))

    def document(self) -> Document:
        cells = json.dumps([[_plain(name), *shown] for name, shown in self.cells.items()])
        return {
            "number": self.number,
            "time": self.time,
            "what": self.what,
            "years": None if self.years is None else sorted(self.years),
            "bases": self.bases,
            "cells": base64.b64encode(zlib.compress(cells.encode())).decode(),
        }

    @classmethod
    def parse(cls, document: Document) -> "Released":
        cells = json.loads(zlib.decompress(base64.b64decode(document["cells"])))
        return cls(
            document["what"],
            {_named(name): tuple(shown) for name, *shown in cells},
            None if document["years"] is None else frozenset(document["years"]),
            tuple(document["bases"]),
            document["number"],
            document["time"],
        )


def all_released(store: Store) -> list[Released]:
    return list(load_documents(store, _FOLDER, Released.parse).values())


def enter(store: Store, released: Released) -> None:
    """Two commands at once may take the same number, but never the same file."""
    numbers = [int(path.rpartition("/")[2][:6]) for path in store.document_paths(_FOLDER)]
    number = max(numbers, default=0) + 1
    document = released.document() | {"number": number}
    save_document(store, f"{_FOLDER}/{number:06d}-{uuid.uuid4().hex[:8]}.json", document)


def forget(store: Store, numbers: Iterable[int]) -> None:
    paths: dict[int, list[str]] = {}
    for path in store.document_paths(_FOLDER):
        paths.setdefault(int(path.rpartition("/")[2][:6]), []).append(path)
    if unknown := [str(number) for number in numbers if number not in paths]:
        known = listed(list(map(str, paths)), 30) or "none"
        raise FractileError(f"There is no release {listed(unknown)}. On record: {known}.")
    for path in (path for number in numbers for path in paths[number]):
        store.delete(path)


def _plain(name: Hashable) -> Any:
    return {"cell": name} if isinstance(name, CellId) else name


def _named(plain: Any) -> Any:
    if isinstance(plain, dict):
        return CellId(*_named(plain["cell"]))
    return tuple(map(_named, plain)) if isinstance(plain, list) else plain
