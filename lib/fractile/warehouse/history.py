"""The record of every run: what it did, and the version at which it left each table."""

import json
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa

from fractile.errors import FractileError
from fractile.tables import Column, Table, all_tables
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
        Column("code", "text", "Fractile's version, with a digest of its files"),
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


@dataclass
class Run:
    number: int
    started: str
    state: str = "unfinished"
    jobs: list[JobRun] = field(default_factory=list)
    tables: dict[str, int] | None = None
    """The version of every table when the run ended; ``None`` if it died or was cleaned away."""

    @classmethod
    def next(cls, warehouse: Warehouse) -> "Run":
        names = [path.rpartition("/")[2] for path in warehouse.store.sizes(_FOLDER)]
        numbers = [int(name[:-5]) for name in names if name.removesuffix(".json").isdigit()]
        return cls(max(numbers, default=0) + 1, datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S"))

    def save(self, warehouse: Warehouse) -> None:
        warehouse.store.save(f"{_FOLDER}/{self.number:06d}.json", asdict(self))

    def close(self, warehouse: Warehouse, state: str) -> None:
        snapshots = {name: warehouse.snapshot(table) for name, table in all_tables().items()}
        self.tables = {name: found.version for name, found in snapshots.items() if found}
        self.state = state
        self.save(warehouse)


def all_runs(warehouse: Warehouse) -> list[Run]:
    return [
        Run(**document | {"jobs": [JobRun(**job) for job in document["jobs"]]})
        for document in warehouse.store.documents(_FOLDER).values()
    ]


def versions_after(warehouse: Warehouse, number: int) -> dict[str, int]:
    """The version of each table as that run left it."""
    kept = {run.number: run.tables for run in all_runs(warehouse) if run.tables is not None}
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
            asdict(job)
            | {"run": run.number, "started": run.started, "reasons": "; ".join(job.reasons)}
            | {name: json.dumps(job.provenance[name]) for name in ("settings", "inputs")}
            | {"code": job.provenance["code"], "outputs": json.dumps(job.versions)}
            for run, job in jobs
        ]
    return pa.Table.from_pylist(rows, table.schema)
