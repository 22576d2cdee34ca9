"""The record of the tables that a project adds, by which they are read without the project."""

from dataclasses import dataclass, field, replace
from typing import Any

from fractile.tables import Cells, Column, Table
from fractile.warehouse.documents import Document


@dataclass(frozen=True)
class Author:
    """A job that a project adds: a member of a family, or one from a file of the user's own."""

    job: str
    family: str = ""
    file: str = ""
    digest: str = field(default="", compare=False)
    """Of the file's text. It is part of a commit's provenance, not of this record."""


@dataclass(frozen=True)
class Addition:
    author: Author
    declarations: tuple[tuple[int, Table], ...]
    """Each with the first run that stored the table so. The last is the present one."""
    awaits: int | None = None
    """The Delta version that makes the last declaration true, until it is known to exist."""
    removed: bool = False
    """It was taken out of the project, and only earlier runs have rows of it."""

    @property
    def table(self) -> Table:
        return self.declarations[-1][1]

    def as_of(self, run: int) -> Table:
        return next((t for since, t in reversed(self.declarations) if since <= run), self.table)

    def settled(self, committed: bool) -> "Addition | None":
        """What is true once it is known whether the awaited commit was made."""
        declarations = self.declarations if committed else self.declarations[:-1]
        return replace(self, declarations=declarations, awaits=None) if declarations else None

    def document(self) -> Document:
        return {
            "job": self.author.job,
            "family": self.author.family,
            "file": self.author.file,
            "declarations": [
                {"run": run} | _table_document(table) for run, table in self.declarations
            ],
            "awaits": self.awaits,
            "removed": self.removed,
        }

    @classmethod
    def parse(cls, document: Document) -> "Addition":
        return cls(
            Author(document["job"], document["family"], document["file"]),
            tuple((each["run"], _parse_table(each)) for each in document["declarations"]),
            document["awaits"],
            document["removed"],
        )


def declared_alike(one: Table, other: Table) -> bool:
    """Tables are equal by name. This compares all the rest."""
    return _table_document(one) == _table_document(other)


def _table_document(table: Table) -> Document:
    cells = table.disclosure
    return {
        "name": table.name,
        "row": table.row,
        "key": list(table.key),
        "columns": [_column_document(column) for column in table.columns],
        "slice_by": table.slice_by,
        "bucket_by": table.bucket_by,
        "loaded": table.loaded,
        "extra_columns": table.extra_columns,
        "disclosure": _cells_document(cells) if isinstance(cells, Cells) else cells,
        "private_rows": table.private_rows,
    }


def _parse_table(document: Document) -> Table:
    cells: Any = document["disclosure"]
    return Table(
        name=document["name"],
        row=document["row"],
        key=tuple(document["key"]),
        columns=tuple(map(_parse_column, document["columns"])),
        slice_by=document["slice_by"],
        bucket_by=document["bucket_by"],
        loaded=document["loaded"],
        extra_columns=document["extra_columns"],
        disclosure=_parse_cells(cells) if isinstance(cells, dict) else cells,
        private_rows=document.get("private_rows"),
    )


def _column_document(column: Column) -> Document:
    return {
        "name": column.name,
        "kind": column.kind,
        "meaning": column.meaning,
        "unit": column.unit,
        "optional": column.optional,
        "default": column.default,
        "empty": column.empty,
        "minimum": column.minimum,
        "maximum": column.maximum,
        "choices": list(column.choices),
        "codes": [list(pair) for pair in column.codes],
        "other_id": column.other_id,
    }


def _parse_column(document: Document) -> Column:
    return Column(
        name=document["name"],
        kind=document["kind"],
        meaning=document["meaning"],
        unit=document["unit"],
        optional=document["optional"],
        default=document["default"],
        empty=document["empty"],
        minimum=document["minimum"],
        maximum=document["maximum"],
        choices=tuple(document["choices"]),
        codes=tuple((code, choice) for code, choice in document["codes"]),
        other_id=document["other_id"],
    )


def _cells_document(cells: Cells) -> Document:
    return {
        "parts": list(cells.parts),
        "totals": list(cells.totals),
        "nested": dict(cells.nested),
        "labels": list(cells.labels),
        "blurred": dict(cells.blurred),
        "changes": list(cells.changes),
        "amount": cells.amount,
        "hide_rare_parts": cells.hide_rare_parts,
    }


def _parse_cells(document: Document) -> Cells:
    return Cells(
        parts=tuple(document["parts"]),
        totals=tuple(document["totals"]),
        nested=document["nested"],
        labels=tuple(document["labels"]),
        blurred=document["blurred"],
        changes=tuple(document["changes"]),
        amount=document.get("amount"),
        hide_rare_parts=document["hide_rare_parts"],
    )
