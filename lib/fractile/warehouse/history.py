"""The record of every run: what it did, and the version at which it left each table."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa

from fractile.errors import FractileError
from fractile.tables import Column, Table
from fractile.warehouse.documents import (
    Document,
    load_document,
    load_documents,
    save_document,
    version_of,
)
from fractile.warehouse.log_files import commit_path, read_commit, run_that_made
from fractile.warehouse.snapshot import fingerprint
from fractile.warehouse.warehouse import Warehouse

_FOLDER = "_fractile/runs"
_RUN = Column("run", "integer", "Number of the run, from 1")
_JOB = Column("job", "text", "Name of the job")

RUNS = Table(
    name="runs",
    row="One job in one run, with the provenance of what it wrote",
    key=("run", "job"),
    disclosure="public",
    columns=(
        _RUN,
        Column("started", "text", "When the run started, in UTC"),
        _JOB,
        Column("state", "text", "finished, left out, refused, or unfinished if the run died"),
        Column("seconds", "number", "Time that the job took", "seconds"),
        Column("reasons", "text", "Why the job ran"),
        Column("code", "text", "Fractile's version and digest, and the digest of your job's file"),
        Column("settings", "text", "The job's settings, as JSON"),
        Column("inputs", "text", "Delta version of each table read, as JSON"),
        Column("outputs", "text", "Delta version of each table written, as JSON"),
    ),
)
RUN_NOTES = Table(
    name="run_notes",
    row="One note or warning that a job gave in one run",
    key=(),
    disclosure="public",
    columns=(
        _RUN,
        _JOB,
        Column("level", "text", "note or warning"),
        Column("text", "text", "What the job said"),
    ),
)


@dataclass
class JobRun:
    job: str
    reasons: list[str]
    provenance: dict[str, Any]
    state: str = "unfinished"
    seconds: float | None = None
    versions: dict[str, int] = field(default_factory=dict)
    notes: list[tuple[str, str]] = field(default_factory=list)

    def document(self) -> Document:
        return {
            "job": self.job,
            "reasons": self.reasons,
            "provenance": self.provenance,
            "state": self.state,
            "seconds": self.seconds,
            "versions": self.versions,
            "notes": self.notes,
        }

    @classmethod
    def parse(cls, document: Document) -> "JobRun":
        return cls(
            job=document["job"],
            reasons=document["reasons"],
            provenance=document["provenance"],
            state=document["state"],
            seconds=document["seconds"],
            versions=document["versions"],
            notes=[(level, text) for level, text in document["notes"]],
        )


@dataclass
class Run:
    number: int
    started: str
    state: str = "unfinished"
    jobs: list[JobRun] = field(default_factory=list)
    tables: dict[str, int] | None = None
    """The version of every table when the run ended; ``None`` if it died or was cleaned away."""
    fingerprints: dict[str, str] = field(default_factory=dict)
    """Of each table's data files then. A table that is built anew uses its versions again."""
    stale: dict[str, str] | None = None
    """The tables that were out of date then, and why; ``None`` if that was not recorded."""

    @classmethod
    def after(cls, last: "Run | None") -> "Run":
        return cls(last.number + 1 if last else 1, datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S"))

    def save(self, warehouse: Warehouse) -> None:
        document = {
            "number": self.number,
            "started": self.started,
            "state": self.state,
            "jobs": [job.document() for job in self.jobs],
            "tables": self.tables,
            "fingerprints": self.fingerprints,
            "stale": self.stale,
        }
        save_document(warehouse.store, f"{_FOLDER}/{self.number:06d}.json", document)

    @classmethod
    def parse(cls, document: Document) -> "Run":
        if version_of(document) == 1:
            document = document | {"fingerprints": {}, "stale": None}
        return cls(
            number=document["number"],
            started=document["started"],
            state=document["state"],
            jobs=[JobRun.parse(job) for job in document["jobs"]],
            tables=document["tables"],
            fingerprints=document["fingerprints"],
            stale=document["stale"],
        )

    def close(self, warehouse: Warehouse, state: str, stale: dict[str, str] | None) -> None:
        snapshots = {name: warehouse.snapshot(table) for name, table in warehouse.tables().items()}
        stored = {name: found for name, found in snapshots.items() if found}
        self.tables = {name: found.version for name, found in stored.items()}
        self.fingerprints = {
            name: fingerprint(file.name for file in found.files) for name, found in stored.items()
        }
        self.state = state
        self.stale = stale and {name: why for name, why in stale.items() if name in stored}
        self.save(warehouse)

    def is_behind(self, warehouse: Warehouse) -> bool:
        """Whether the tables may have changed since: it died, or a user has edited one."""
        return self.tables is None or any(
            getattr(warehouse.snapshot(table), "version", None) != self.tables[name]
            for name, table in warehouse.tables().items()
            if name in self.tables
        )

    def version_of(self, warehouse: Warehouse, table: Table) -> int | None:
        """The version at which the run left a table, if it had one. Refuses if that is lost."""
        version = (self.tables or {}).get(table.name)
        if version is not None and not self._is_intact(warehouse, table, version):
            raise FractileError(
                f"{table.name} cannot be shown as run {self.number} left it: its folder or some of "
                "its files have been removed or replaced since. Query a later run, or restore the "
                "folder from a backup."
            )
        return version

    def _is_intact(self, warehouse: Warehouse, table: Table, version: int) -> bool:
        snapshot, store = warehouse.snapshot(table), warehouse.store
        on_disk = {path.rpartition("/")[2] for path in store.sizes(table.name)}
        if not snapshot or snapshot.version < version or f"{version:020d}.json" not in on_disk:
            return False
        if not (names := warehouse.files_at(table, version)) <= on_disk:
            return False
        if table.name in self.fingerprints:
            return fingerprint(names) == self.fingerprints[table.name]
        # Format 1 has no fingerprints, but each of Fractile's commits names its run.
        commits = (read_commit(store, commit_path(table, v)) for v in range(version, -1, -1))
        makers = (run_that_made(actions or []) for actions in commits)
        return next((run <= self.number for run in makers if run is not None), False)


def all_runs(warehouse: Warehouse) -> list[Run]:
    return list(load_documents(warehouse.store, _FOLDER, Run.parse).values())


def last_run(warehouse: Warehouse) -> Run | None:
    paths = warehouse.store.document_paths(_FOLDER)
    return load_document(warehouse.store, paths[-1], Run.parse) if paths else None


def kept_run(warehouse: Warehouse, number: int) -> Run:
    """A run whose tables can be queried."""
    kept = {run.number: run for run in all_runs(warehouse) if run.tables is not None}
    if number not in kept:
        choices = ", ".join(map(str, kept)) or "none"
        raise FractileError(
            f"Run {number} cannot be queried: it never ended, was cleaned away, or does not "
            f"exist. Runs that can: {choices}."
        )
    return kept[number]


def history_rows(warehouse: Warehouse, table: Table) -> pa.Table:
    """The rows of ``RUNS`` or ``RUN_NOTES``, which are views of the records."""
    jobs = [(run, job) for run in all_runs(warehouse) for job in run.jobs]
    if table == RUN_NOTES:
        rows: list[dict[str, Any]] = [
            {"run": run.number, "job": job.job, "level": level, "text": text}
            for run, job in jobs
            for level, text in job.notes
        ]
    else:
        rows = [
            job.document()
            | {"run": run.number, "started": run.started, "reasons": "; ".join(job.reasons)}
            | {name: json.dumps(job.provenance[name]) for name in ("settings", "inputs")}
            | {"code": job.provenance["code"], "outputs": json.dumps(job.versions)}
            for run, job in jobs
        ]
    return pa.Table.from_pylist(rows, table.schema)
