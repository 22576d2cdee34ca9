"""Reading one piece of a file: large tables go to the shuffle, small ones to the driver."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from fractile.loading.inventory import Unit
from fractile.loading.jumps import Totals, totals_of
from fractile.readers.base import Findings, Piece
from fractile.readers.catalog import reader_for
from fractile.tables import Table
from fractile.warehouse.layout import by_slice
from fractile.warehouse.part import Output
from fractile.warehouse.rows import conform
from fractile.warehouse.snapshot import slice_text


@dataclass(frozen=True)
class Assignment:
    key: str
    piece: Piece
    only: Collection[Unit] | None
    """For a file that is unchanged, the units that it is being read again for."""


@dataclass
class Haul:
    """What reading has found. Tasks' hauls add up."""

    findings: Findings = field(default_factory=Findings)
    units: dict[str, set[Unit]] = field(default_factory=dict)
    totals: dict[Unit, Totals] = field(default_factory=dict)
    small: dict[str, list[tuple[str, pa.Table]]] = field(default_factory=dict)
    """The rows of tables that have no buckets, each batch with its file's name."""


def read_piece(assignment: Assignment, output: Output) -> Iterator[Haul]:
    """Yields after each batch, so that the task holds one batch at a time."""
    file, findings = assignment.piece.file, Findings()
    for table, batch in reader_for(file.source).read(assignment.piece, findings):
        if findings.counts or findings.refusals:
            continue  # Nothing will be stored, but the rest of the problems are still wanted.
        for at, rows in by_slice(table, conform(table, batch, complete=False)):
            unit = (table.name, slice_text(at))
            if assignment.only is None or unit in assignment.only:
                yield _deliver(assignment, table, unit, rows, output)
    yield Haul(findings)


def _deliver(
    assignment: Assignment, table: Table, unit: Unit, rows: pa.Table, output: Output
) -> Haul:
    haul = Haul(units={assignment.key: {unit}})
    if not table.bucket_by:
        haul.small[table.name] = [(assignment.piece.file.name, rows)]
        return haul
    output.write(table, rows)
    if table.slice_by == "year":
        haul.totals[unit] = totals_of(table, rows)
    return haul
