"""What each job last read and wrote. Staleness is the difference between this and the tables."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fractile.cluster.bundle import code_version
from fractile.tables import Table
from fractile.warehouse.additions import Author
from fractile.warehouse.documents import (
    Document,
    load_document,
    load_documents,
    save_document,
    version_of,
)
from fractile.warehouse.snapshot import slice_text
from fractile.warehouse.store import Store
from fractile.warehouse.warehouse import Warehouse

Stamps = dict[str, dict[str, str]]
"""A fingerprint for each table and slice."""

_FOLDER = "_fractile/jobs"

UNFINISHED = ""
"""The stamp of a slice that is about to be written. No real stamp equals it."""


@dataclass
class Entry:
    """One job's entry. It is saved as unfinished before each commit, and as finished after all.

    A run that dies in between therefore leaves the job stale, whichever tables it got to.
    """

    finished: bool = False
    settings: Any = None
    stated: list[str] = field(default_factory=list)
    """The settings that the project file gave, be they the defaults or not."""
    code: str = ""
    inputs: Stamps = field(default_factory=dict)
    outputs: Stamps = field(default_factory=dict)
    needs: Stamps = field(default_factory=dict)
    """For each output slice, a digest of all that it was computed from."""
    left_out: str | None = None
    asked: bool | None = False
    """The job runs because it was asked for by name. ``None`` if that was not recorded."""
    memo: dict[str, Any] = field(default_factory=dict)
    """The job's own, in a form of its own."""

    @property
    def has_run(self) -> bool:
        return bool(self.code or self.outputs)

    @staticmethod
    def path(job: str) -> str:
        return f"{_FOLDER}/{job}.json"

    @classmethod
    def load(cls, store: Store, job: str) -> "Entry | None":
        return load_document(store, cls.path(job), cls._parse)

    @classmethod
    def of_all_jobs(cls, store: Store) -> list["Entry"]:
        return list(load_documents(store, _FOLDER, cls._parse).values())

    def save(self, store: Store, job: str) -> None:
        document = {
            "finished": self.finished,
            "settings": self.settings,
            "stated": self.stated,
            "code": self.code,
            "inputs": self.inputs,
            "outputs": self.outputs,
            "needs": self.needs,
            "left_out": self.left_out,
            "asked": self.asked,
            "memo": self.memo,
        }
        save_document(store, self.path(job), document)

    @classmethod
    def _parse(cls, document: Document) -> "Entry":
        return cls(
            finished=document["finished"],
            settings=document["settings"],
            stated=document.get("stated", []),
            code=document["code"],
            inputs=document["inputs"],
            outputs=document["outputs"],
            needs=document["needs"],
            left_out=document["left_out"],
            asked=None if version_of(document) == 1 else document["asked"],
            memo=document["memo"],
        )

    def slices(self, table: Table) -> set[str]:
        """Those that the job has written or computed, in a table that other jobs may share."""
        return {*self.outputs.get(table.name, {}), *self.needs.get(table.name, {})}


def code_of(author: Author | None) -> str:
    """Fractile's version and, after a space, the user's file with its digest."""
    own = f" {author.file}+{author.digest}" if author and author.file else ""
    return code_version() + own


def stamps_of(warehouse: Warehouse, table: Table) -> dict[str, str]:
    return {slice_text(at): stamp for at, stamp in warehouse.stamps(table).items()}


def plain(value: Any) -> Any:
    """A value as JSON would hold it, with arrays and frames reduced to their digests.

    A class with a method ``plain`` decides for itself.
    """
    if callable(getattr(type(value), "plain", None)):
        return value.plain()
    if isinstance(value, BaseModel):
        return plain(dict(value))
    if is_dataclass(value) and not isinstance(value, type):
        return plain(vars(value))
    if isinstance(value, Mapping):
        return {str(key): plain(member) for key, member in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=str)
    if isinstance(value, list | tuple | range):
        return [plain(member) for member in value]
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        labels = getattr(value, "columns", [])
        return [plain(list(labels)), plain(pd.util.hash_pandas_object(value).to_numpy())]
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return digest(value.tolist())
        return f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if isinstance(value, np.generic):
        return plain(value.item())
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]
