"""Any input table, from files whose columns are named like its own or mapped to them."""

from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field, field_validator, model_validator

from fractile.errors import listed, suggestion
from fractile.inputs.files import FileOptions, Findings, Rows, TableFile, column_name, open_table
from fractile.inputs.files.cells import any_of
from fractile.inputs.files.findings import IdShape
from fractile.inputs.files.headers import NOT_A_HEADER, is_amount
from fractile.inputs.files.layout import TOTALS
from fractile.inputs.readers.base import Batches, Piece, Reader, Source
from fractile.inputs.readers.binding import Binding, bind, inputs_of, names_mentioned
from fractile.inputs.readers.conversion import FileConversion
from fractile.inputs.readers.idle import check_table_keys, named_by
from fractile.inputs.readers.near_misses import is_slip
from fractile.inputs.readers.time_series import start_periods
from fractile.schemas.series import series
from fractile.tables import Table, all_tables, raw_table, table_named

_UNPROVEN_HEADER = (
    "the row that is taken for the header could be a row of data. If it is, add a row of column "
    "names, or its values become the names of columns."
)


class TableSource(Source):
    """Files with one row for each row of an input table."""

    query: str | None = None
    """In place of `path`, Spark SQL that gives the rows, from raw tables or from any that the
    Spark session can see."""
    columns: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    """For a column of the table, its name in the files or a SQL expression. `{year}` stands for
    the file's year. Of a list, the first that a file's columns allow is used."""
    other_columns: bool | tuple[str, ...] = True
    """Whether a table that takes undeclared columns keeps them, or a list of those to keep. In the
    list, `wr*` stands for all whose names begin with `wr`."""
    text_columns: tuple[str, ...] = ()
    """Undeclared columns that hold codes, though they look like numbers."""
    id_width: int | None = Field(None, ge=1, le=100)
    """Pads household_id and previous_id with zeros to this length, if stored as numbers."""
    divide_weights_by: int | None = Field(None, ge=1)
    """Needed with several implicates: their number if the weights of each sum to the population,
    or 1 if the weights are already divided."""

    @field_validator("columns", mode="before")
    @classmethod
    def _alternatives(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in columns.items()}
        if not all(
            column_name(key) and texts and all(str(t).strip() for t in texts)
            for key, texts in lists.items()
        ):
            raise ValueError("each entry needs a name and a column or expression")
        return {column_name(key): tuple(map(str, texts)) for key, texts in lists.items()}

    @model_validator(mode="after")
    def _has_a_sound_query(self) -> Self:
        if self.query:
            from fractile.inputs.queries.syntax import read_query  # Slow to import.

            if self.path or self.url or self.raw:
                raise ValueError("a source with a `query` has a `table`, and no `path` or `url`")
            if for_files := self.model_fields_set & FileOptions.model_fields.keys() - {"where"}:
                raise ValueError(f"`{min(for_files)}` goes in the source of the raw table")
            read_query(self.query)
        return self

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.raw:
            if self.id_width or self.divide_weights_by:
                raise ValueError("`id_width` and `divide_weights_by` go beside the `query`")
            return self
        inputs = [name for name, table in all_tables().items() if table.loaded]
        if self.table is None:
            raise ValueError(
                f"a source needs a `reader`, a `raw` or a `table`: {', '.join(inputs)}"
            )
        if self.table not in inputs:
            raise ValueError(f"'{self.table}' is no input table. {suggestion(self.table, inputs)}")
        table = table_named(self.table)
        for target in self.columns.keys() - table.names:
            misspelt = any(is_slip(target, c) for c in table.columns if c.name not in self.columns)
            if not table.extra_columns or (misspelt and self.columns[target] != (target,)):
                raise ValueError(
                    f"{table.name} has no column '{target}'. {suggestion(target, table.names)}"
                )
        return self


class TableReader(Reader):
    name = "table"
    settings = TableSource
    splits = True

    def tables(self, source: Source) -> tuple[Table, ...]:
        return (raw_table(source.raw) if source.raw else table_named(str(source.table)),)

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        source, year = piece.file.source, piece.year
        assert isinstance(source, TableSource)
        (table,) = self.tables(source)
        choices = {
            target: tuple(text.replace("{year}", str(year or "{year}")) for text in texts)
            for target, texts in source.columns.items()
        }
        blanks = {"year": year, "implicate": piece.implicate}
        from_path = {name: value for name, value in blanks.items() if value is not None}
        with open_table(piece, findings, {*table.names, *names_mentioned(choices)}) as file:
            if fault := _header_fault(table, file):
                findings.refuse(f"{file.file}: {fault}")
                return
            if table.is_raw and not file.header_evidence.sure:
                findings.note(file.file, _UNPROVEN_HEADER)
            binding, problems = bind(table, choices, file, from_path)
            for problem in problems:
                findings.refuse(f"{file.file}: {problem}")
            if (problems or not table.is_raw) and not any(map(inputs_of, binding.values())):
                return
            # With a column amiss the header may be a row of data, whose cells must not be named.
            others = [] if problems else _other_columns(table, source, file, binding)
            conversion = FileConversion(
                table, source.text_columns, file, binding | {name: name for name in others}
            )
            check_table_keys(piece, findings, table, conversion.binding)
            if source.query and (unused := sorted({*file.names} - {*conversion.columns})):
                findings.note(file.file, f"{table.name} takes no column {listed(unused)}.")
            for rows in file.batches(conversion.columns, conversion.numbers):
                # Cells are checked even if columns are amiss, so that one report has it all.
                conformed = conversion.apply(rows)
                for name, value in from_path.items():
                    conformed = _with_blank(table, rows, conformed, name, value)
                if table.is_raw and not problems:
                    yield table, conformed
                elif not problems:
                    yield table, _completed(table, source, rows, conformed)


def _header_fault(table: Table, file: TableFile) -> str | None:
    """A raw table expects no names, so nothing else would stop a row of data from giving them."""
    if table.is_raw and not file.typed and any(map(is_amount, file.header)):
        return (
            "the row that was taken for its header holds numbers. Add a row of column names, or "
            "delete any title that is as wide as the table."
        )
    return NOT_A_HEADER if file.header_evidence.refuted else None


def _other_columns(
    table: Table, source: TableSource, file: TableFile, binding: Binding
) -> list[str]:
    """The undeclared columns to keep."""
    if not table.extra_columns or not source.other_columns:
        return []
    if isinstance(source.other_columns, tuple):
        wanted = {name for given in source.other_columns for name in named_by(given, file.names)}
    else:
        wanted = set(file.names).difference(*map(inputs_of, binding.values()))
    wanted -= {*table.names, *binding}
    return [name for name in file.names if name in wanted]


def _with_blank(table: Table, rows: Rows, conformed: pa.Table, name: str, value: int) -> pa.Table:
    """With the year or the implicate that the file's name gives."""
    if name not in table.names and not table.is_raw:
        return conformed
    if name not in conformed.column_names or conformed[name].type == pa.null():
        others = conformed.drop_columns([name] * (name in conformed.column_names))
        return others.append_column(name, pa.array(np.full(len(rows), value)))
    own = conformed[name]
    differs = pc.not_equal(own, str(value) if own.type == pa.string() else value)
    remedy = (
        f"Move those rows to their own {name}'s file, or take {{{name}}} out of the source's path."
    )
    rows.refuse(differs.fill_null(True), name, f"not the file's {name}, {value}", remedy)
    return conformed


def _completed(table: Table, source: TableSource, rows: Rows, conformed: pa.Table) -> pa.Table:
    columns = {name: conformed[name] for name in conformed.column_names}
    if "household_id" in columns:
        columns["household_id"] = _padded(columns["household_id"], source.id_width, rows)
    for name in (c.name for c in table.columns if c.other_id and c.name in columns):
        columns[name] = _with_zeros(columns[name], source.id_width)
    if "weight" in table.names and source.divide_weights_by:
        weights = columns.get("weight", pa.array(np.ones(len(rows))))
        columns["weight"] = pc.divide(weights, float(source.divide_weights_by))
    elif (
        "weight" in table.names
        and "implicate" in columns
        and any_of(pc.greater(columns["implicate"], 1))
    ):
        rows.findings.refuse(
            f"{rows.portion.member.name}: has several implicates. Set `divide_weights_by` to their "
            "number if the weights of each sum to the population, or to 1 if they are divided."
        )
    if table == series:
        columns["period"] = start_periods(columns["period"], columns["frequency"])
    return pa.table(columns)


def _padded(ids: pa.ChunkedArray, width: int | None, rows: Rows) -> pa.ChunkedArray:
    """Ids of at least ``width`` digits. Their lengths are recorded, to see if zeros were lost."""
    digits = pc.ascii_is_decimal(ids)
    if not pc.all(digits).as_py():
        totals = pc.is_in(ids, pa.array(TOTALS))
        rows.refuse(totals, "household_id", "the label of a total", "Delete the rows of totals.")
    if width and any_of(digits):
        rows.findings.effects.used(rows.portion, "id_width")
        ids = _with_zeros(ids, width)
    if digits.null_count == 0 and pc.all(digits).as_py():
        lengths = pc.min_max(pc.binary_length(ids)).as_py()
        name = rows.portion.whole
        zeros = lengths["min"] > 1 and any_of(pc.starts_with(ids, "0"))
        rows.findings.id_shapes.add(IdShape(name, lengths["min"], lengths["max"], zeros))
    return ids


def _with_zeros(ids: pa.ChunkedArray, width: int | None) -> pa.ChunkedArray:
    if not width:
        return ids
    return pc.if_else(pc.ascii_is_decimal(ids), pc.ascii_lpad(ids, width, "0"), ids)


READER = TableReader()
