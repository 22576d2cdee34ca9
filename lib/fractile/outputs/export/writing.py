"""Exporting one table, with the record that goes to the output checker beside it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from fractile import __version__
from fractile.errors import FractileError
from fractile.outputs.disclosure.control import Release
from fractile.outputs.export.formats import WRITERS, Content
from fractile.project.file import Project
from fractile.tables import Table
from fractile.warehouse.query import whole_table
from fractile.warehouse.warehouse import Warehouse


def export_table(
    project: Project,
    warehouse: Warehouse,
    table: Table,
    file: Path,
    run: int | None = None,
    microdata: bool = False,
    warnings: Sequence[str] = (),
) -> str:
    """Write the file and its record. Returns a sentence that says what was written."""
    if (writer := WRITERS.get(file.suffix.lower())) is None:
        raise FractileError(f"{file} must end in one of {', '.join(WRITERS)}, to say its format.")
    if table.disclosure == "microdata" and not microdata:
        raise FractileError(
            f"{table.name} is about single households, so no disclosure rule can make it safe. "
            "Export a table of results, or add --microdata if the file stays in the enclave."
        )
    # A large table goes one slice at a time. No rule looks at its rows.
    in_slices = bool(table.bucket_by and run is None and warehouse.stamps(table))
    rows = warehouse.read(table, slices=[]) if in_slices else whole_table(warehouse, table, run)
    release = Release.of(table, rows, project.general.disclosure)
    pieces: Iterable[pa.Table] = [release.rows]
    if in_slices:
        pieces = (warehouse.read(table, slices=[at]) for at in warehouse.stamps(table))
    count = warehouse.rows(table) if in_slices else release.rows.num_rows
    title = f"{table.name}{' (synthetic data)' * project.general.synthetic}: {table.row}"
    lines = [*(f"Warning: {text}" for text in warnings), *release.record()]
    content = Content(title, release.columns, pieces, count, lines)

    file.parent.mkdir(parents=True, exist_ok=True)
    record = file.with_name(f"{file.name}.disclosure.txt")
    unfinished = file.with_name(f".{os.getpid()}-{file.name}")
    try:
        writer(content, unfinished)
        record.write_text(_record_text(content, run), encoding="utf-8")
        unfinished.replace(file)
    finally:
        unfinished.unlink(missing_ok=True)
    hidden = f"{len(release.hidden):,} of them hidden"
    left_out = f", and left out {release.unnamed:,}" * bool(release.unnamed)
    return f"Wrote {count:,} rows to {file}, {hidden}{left_out}. See {record}."


def _record_text(content: Content, run: int | None) -> str:
    origin = f"Exported by Fractile {__version__}" + (f", as of run {run}." if run else ".")
    columns = [f"- {column.name}: {column.label}" for column in content.columns]
    return "\n".join([content.title, origin, "", *content.record, "", "Columns:", *columns, ""])
