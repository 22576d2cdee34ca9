"""Any input table, from files whose columns are named like its own or mapped to them."""

from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field, field_validator, model_validator

from fractile.errors import suggestion
from fractile.files import Findings, Rows, TableFile, column_name, open_table
from fractile.files.cells import any_of, is_numeric
from fractile.files.findings import IdShape, Trait
from fractile.readers.base import Batches, Piece, Reader, Source
from fractile.readers.binding import (
    Binding,
    Expression,
    bind,
    inputs_of,
    is_near_miss,
    names_mentioned,
)
from fractile.readers.expressions import evaluate
from fractile.readers.time_series import start_periods
from fractile.schemas.series import series
from fractile.tables import Table, all_tables, table_named


class TableSource(Source):
    """Files with one row for each row of an input table."""

    columns: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    """For a column of the table, its name in the files or a SQL expression. `{year}` stands for
    the file's year. Of a list, the first that a file's columns allow is used."""
    other_columns: bool | tuple[str, ...] = True
    """Whether a table that takes undeclared columns keeps them, or a list of those to keep."""
    text_columns: tuple[str, ...] = ()
    """Undeclared columns that hold codes, though they look like numbers."""
    id_width: int | None = Field(None, ge=1, le=100)
    """Pads household ids with zeros to this length, for files that stored them as numbers."""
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
    def _fits_its_table(self) -> Self:
        inputs = [name for name, table in all_tables().items() if table.loaded]
        if self.table is None:
            raise ValueError(f"a source needs a `reader` or a `table`: {', '.join(inputs)}")
        if self.table not in inputs:
            raise ValueError(f"'{self.table}' is no input table. {suggestion(self.table, inputs)}")
        table = table_named(self.table)
        for target in self.columns.keys() - table.names:
            misspelt = any(is_near_miss(target, name) for name in table.names - self.columns.keys())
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
        return (table_named(str(source.table)),)

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        source, year = piece.file.source, piece.file.year
        assert isinstance(source, TableSource)
        (table,) = self.tables(source)
        choices = {
            target: tuple(text.replace("{year}", str(year or "{year}")) for text in texts)
            for target, texts in source.columns.items()
        }
        with open_table(piece, findings, {*table.names, *names_mentioned(choices)}) as file:
            binding, problems = bind(table, choices, file, ["year"] if year else [])
            for problem in problems:
                findings.refuse(f"{file.file}: {problem}")
            if not binding:
                return
            plan = _Plan(table, source, file, binding)
            for rows in file.batches(plan.columns, plan.numbers):
                # Cells are checked even if columns are amiss, so that one report has it all.
                conformed = _with_year(table, rows, plan.apply(rows), year)
                if not problems:
                    yield table, _completed(table, source, rows, conformed)


class _Plan:
    """How one file's columns are read, settled before its first row."""

    def __init__(
        self, table: Table, source: TableSource, file: TableFile, binding: Binding
    ) -> None:
        self.table, self.file = table, file
        self.text = {column_name(name) for name in source.text_columns}
        self.binding = binding | {name: name for name in self._others(source, binding)}
        self.columns = [name for origin in self.binding.values() for name in inputs_of(origin)]
        uses = [
            (name, self._is_number(target, origin, name))
            for target, origin in self.binding.items()
            for name in inputs_of(origin)
        ]
        self.numbers = {name for name, number in uses if number}
        self.inferred = set(self.numbers)
        self.numbers -= {name for name, number in uses if not number}

    def _others(self, source: TableSource, binding: Binding) -> list[str]:
        if not self.table.extra_columns:
            return []
        taken = {*self.table.names, *binding}
        if isinstance(source.other_columns, tuple):
            wanted = {column_name(name) for name in source.other_columns}
        else:
            used = {name for origin in binding.values() for name in inputs_of(origin)}
            wanted = set(self.file.names) - used if source.other_columns else set()
        return [name for name in self.file.names if name in wanted - taken]

    def _is_number(self, target: str, origin: str | Expression, name: str) -> bool:
        column = self.table.column(target)
        if column and isinstance(origin, str):
            return column.kind in ("number", "integer")
        if self._is_code(target) or self.text & {name, target}:
            return False
        return self.file.holds_numbers(name, share=0.5 if column else 1.0)

    def _is_code(self, target: str) -> bool:
        column = self.table.column(target)
        return column is not None and column.kind == "text" and target in self.table.key

    def apply(self, rows: Rows) -> pa.Table:
        columns: dict[str, Any] = {}
        for target, origin in self.binding.items():
            declared = target in self.table.names
            if isinstance(origin, Expression):
                values = self._evaluate(target, origin, rows)
                columns[target] = values if declared else self._extra(target, values, rows)
            else:
                columns[target] = (
                    origin if declared else self._extra(target, self._input(origin, rows), rows)
                )
        return rows.conform(self.table, {k: v for k, v in columns.items() if v is not None})

    def _input(self, name: str, rows: Rows) -> pa.Array:
        if name in self.inferred:
            return rows.numbers(name, otherwise=f'If it is text, set text_columns = ["{name}"].')
        return rows.cells[name] if pa.types.is_temporal(rows.cells[name].type) else rows.text(name)

    def _evaluate(self, target: str, expression: Expression, rows: Rows) -> pa.Array:
        place = f"{self.file.file}, column {target}"
        inputs = {
            spelling: rows.codes(name) if self._is_code(target) else self._input(name, rows)
            for spelling, name in expression.inputs.items()
        }
        values = evaluate(expression.sql, inputs, len(rows), place)
        column = self.table.column(target)
        if column and column.empty == "zero" and values.null_count:
            # In SQL one empty term empties a sum, which would lose the other terms.
            filled = {k: v.fill_null(0) if is_numeric(v) else v for k, v in inputs.items()}
            mended = pc.coalesce(values, evaluate(expression.sql, filled, len(rows), place))
            count = values.null_count - mended.null_count
            rows.note(f"in {{count}} rows, empty terms of {target} count as zero.", count)
            return mended
        return values

    def _extra(self, name: str, values: pa.Array, rows: Rows) -> pa.Array:
        number = is_numeric(values) or pa.types.is_boolean(values.type)
        if values.null_count < len(values):
            trait = Trait(f"Column {name} holds", f'Set text_columns = ["{name}"] in the source.')
            rows.findings.expect_alike(trait, "numbers" if number else "text", self.file.file)
        elif self.file.sampled_whole:  # An empty column has no type to set against other files'.
            return None
        return values.cast(pa.float64() if number else pa.string(), safe=False)


def _with_year(table: Table, rows: Rows, conformed: pa.Table, year: int | None) -> pa.Table:
    if year is None or "year" not in table.names:
        return conformed
    if "year" not in conformed.column_names:
        return conformed.append_column("year", pa.array(np.full(len(rows), year)))
    remedy = "Move those rows to their own year's file, or take {year} out of the source's path."
    rows.refuse(
        pc.not_equal(conformed["year"], year), "year", f"not the file's year, {year}", remedy
    )
    return conformed


def _completed(table: Table, source: TableSource, rows: Rows, conformed: pa.Table) -> pa.Table:
    columns = {name: conformed[name] for name in conformed.column_names}
    if "household_id" in columns:
        columns["household_id"] = _padded(columns["household_id"], source.id_width, rows)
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
    if width:
        ids = pc.if_else(digits, pc.ascii_lpad(ids, width, "0"), ids)
    if digits.null_count == 0 and pc.all(digits).as_py():
        lengths = pc.min_max(pc.binary_length(ids)).as_py()
        name = rows.portion.member.name
        zeros = lengths["min"] > 1 and any_of(pc.starts_with(ids, "0"))
        rows.findings.id_shapes.add(IdShape(name, lengths["min"], lengths["max"], zeros))
    return ids


READER = TableReader()
