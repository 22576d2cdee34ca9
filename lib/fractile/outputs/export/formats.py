"""Writing a released table as CSV, Parquet, Excel or Stata, with its labels and units."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from fractile.errors import FractileError
from fractile.outputs.export.spreadsheets import FORMULA_START, NEGATIVE_NUMBER
from fractile.tables import Column

_EXCEL_ROWS = 1_048_575
_STATA_LABEL = 80


@dataclass(frozen=True)
class Content:
    title: str
    columns: Sequence[Column]
    pieces: Iterable[pa.Table]
    rows: int
    record: Sequence[str]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([column.field for column in self.columns])


def write_csv(content: Content, path: Path) -> None:
    with pyarrow.csv.CSVWriter(path, content.schema) as writer:
        for piece in content.pieces:
            writer.write(pa.table(list(map(_inert, piece.columns)), schema=content.schema))


def write_parquet(content: Content, path: Path) -> None:
    notes = {"title": content.title, "disclosure": json.dumps(list(content.record))}
    schema = content.schema.with_metadata(notes)
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for piece in content.pieces:
            writer.write(piece.cast(schema))


def write_excel(content: Content, path: Path) -> None:
    import xlsxwriter

    if content.rows > _EXCEL_ROWS:
        raise FractileError(
            f"A sheet holds {_EXCEL_ROWS:,} rows and this table has {content.rows:,}. Export it "
            "as .csv, .dta or .parquet."
        )
    options = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd",
    }
    names = [column.name for column in content.columns]
    values = (row.values() for piece in content.pieces for row in piece.to_pylist())
    sheets: dict[str, tuple[list[str], Iterable[Iterable[object]]]] = {
        "data": (names, values),
        "columns": (
            ["column", "unit", "meaning"],
            [(c.name, c.unit, c.meaning) for c in content.columns],
        ),
        "disclosure": ([content.title], [[line] for line in content.record]),
    }
    with xlsxwriter.Workbook(str(path), options) as book:
        for name, (header, rows) in sheets.items():
            sheet = book.add_worksheet(name)
            # The option above leaves array formulas, such as {=1+1}, switched on.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(header) - 1, 18)
            sheet.write_row(0, 0, header, book.add_format({"bold": True}))
            for number, row in enumerate(rows, start=1):
                sheet.write_row(number, 0, list(row))


def write_stata(content: Content, path: Path) -> None:
    frame = pa.concat_tables(content.pieces).to_pandas(date_as_object=False)
    calendars = {"month": "tm", "quarter": "tq", "date": "td"}
    for column in content.columns:
        if column.kind == "text":
            frame[column.name] = frame[column.name].fillna("").astype(str)
        elif column.kind == "flag":
            frame[column.name] = frame[column.name].astype(float)
        elif column.kind == "number":
            frame[column.name] = frame[column.name].mask(frame[column.name].abs() == float("inf"))
    frame.to_stata(
        path,
        version=118,
        write_index=False,
        data_label=content.title[:_STATA_LABEL],
        variable_labels={column.name: _stata_label(column) for column in content.columns},
        convert_dates={c.name: calendars[c.kind] for c in content.columns if c.kind in calendars},
    )


WRITERS: dict[str, Callable[[Content, Path], None]] = {
    ".csv": write_csv,
    ".dta": write_stata,
    ".parquet": write_parquet,
    ".xlsx": write_excel,
}


def _inert(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_string(values.type):
        return values
    guarded = pc.replace_substring_regex(values, FORMULA_START, r"'\1")
    return pc.if_else(pc.match_substring_regex(values, NEGATIVE_NUMBER), values, guarded)


def _stata_label(column: Column) -> str:
    unit = f" [{column.unit}]" if column.unit else ""
    return column.meaning[: _STATA_LABEL - len(unit)] + unit
