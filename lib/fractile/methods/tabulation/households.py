"""Tabulating a warehouse: the columns that its households offer, and the passes over them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fractile.errors import FractileError, suggestion
from fractile.methods.balance_sheets import (
    ASSET_CLASSES,
    SHEET_TABLES,
    cutoffs_of,
    read_sheet,
    sheet_reads,
    years_with_assets,
)
from fractile.methods.survey.design import OWN_WEIGHT, OWNER, SYNTHETIC, WEIGHT, SampleDesign, Year
from fractile.methods.survey.stored import Assemble, StoredSample, on_rows, sample_reads
from fractile.methods.synthetic_rich import TAIL_TABLES, FittedTail
from fractile.numerics.alignment import align, numbers
from fractile.numerics.stats.brackets import Cutoffs, bracket_names
from fractile.numerics.stats.draws import id_keys
from fractile.pipeline.step import Step
from fractile.project.expressions import inputs
from fractile.schemas.holdings import holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.portfolios import LOADING, household_portfolios
from fractile.schemas.rank import bracket_thresholds, household_brackets
from fractile.schemas.returns import household_returns
from fractile.schemas.tail import tail_fit
from fractile.tables import Table
from fractile.warehouse.part import Part
from fractile.warehouse.staging import Reads

TOTALS = ("net_worth", "gross_wealth")
_BRACKET = "household_brackets.bracket"
_BY_BARE_NAME = (household_returns, household_portfolios)


def is_by_household(table: Table) -> bool:
    """Whether it has at most one row for each row of ``households``, in the same bucket."""
    laid_out = (table.slice_by, table.bucket_by) == ("year", "household_id")
    return laid_out and table.key in (households.key, households.key[:2])


def tables_named(expressions: Iterable[str], tables: Mapping[str, Table]) -> list[Table]:
    """Those beside ``households`` that the expressions may read, as far as declarations tell."""
    found: list[Table] = []
    for name in (name.lower() for name in inputs(expressions)):
        table, dot, _ = name.partition(".")
        if dot:
            found += [tables[table]] if table in tables and is_by_household(tables[table]) else []
        elif name == "bracket":
            found.append(household_brackets)
        elif name in (*TOTALS, *ASSET_CLASSES):
            found += SHEET_TABLES
        elif not households.column(name):
            found += [t for t in _BY_BARE_NAME if t.column(name) or name.startswith(LOADING)]
    return [table for table in dict.fromkeys(found) if table != households]


class StoredHouseholds(StoredSample):
    """A column of another table than ``households`` goes by ``table.column``."""

    def __init__(
        self, step: Step, joined: Iterable[Table] = (), tail: FittedTail | None = None
    ) -> None:
        super().__init__(step)
        self.tail = tail or FittedTail()
        self._tables = {table.name: table for table in (households, *joined)}
        self._own = step.columns(households)
        self.with_assets = set(years_with_assets(step))

    def completed(self, designs: Mapping[Year, SampleDesign]) -> dict[Year, SampleDesign]:
        """The designs of the observed households, for the rows that this offers."""
        return {
            year: replace(own, common_weight=None, has_tail=True) if year in self.tail else own
            for year, own in designs.items()
        }

    def resolve(self, name: str) -> str:
        lower = name.lower()
        table, dot, column = lower.partition(".")
        if dot and table in self._tables:
            return self._qualified(self._tables[table], column)
        if lower == "bracket":
            return self._qualified(household_brackets, lower)
        sheet = [*TOTALS, *self._completed] if self.with_assets else []
        if lower in (*sheet, *self._own):
            return lower
        if lower == "synthetic" and self.step.has(tail_fit):
            return SYNTHETIC
        results = [table for table in _BY_BARE_NAME if table.name in self._tables]
        holders = [table for table in results if lower in self.step.columns(table)]
        if len(holders) > 1:
            both = " or ".join(f"{table.name}.{lower}" for table in holders)
            raise FractileError(f"Two tables have a column '{name}'. Write {both}.")
        if holder := next(iter(holders + [t for t in results if t.column(lower)]), None):
            return self._qualified(holder, lower)
        if dot:
            raise FractileError(
                f"In '{name}', '{table}' is no table with one row for each household and year."
            )
        known = [*sheet, "bracket", *self._own]
        if households.column(lower) or lower in TOTALS:
            raise FractileError(f"households has no values in column '{name}'. Load some first.")
        raise FractileError(
            f"households has no column '{name}'. {suggestion(name, known)} Write a column of "
            "another table as table.column, and text in single quotes."
        )

    def check_order(self, column: str) -> None:
        """A warehouse's columns are ordered as SQL orders them."""

    def is_amount(self, column: str) -> bool | None:
        if column == SYNTHETIC:
            return False
        table, name = self._place(column)
        if declared := table.column(name):
            is_known = declared.unit or table.loaded or declared.kind not in ("number", "integer")
            return declared.unit == "currency" if is_known else None
        return True if column in TOTALS else False if name.startswith(LOADING) else None

    def tables(self, columns: Iterable[str]) -> list[Table]:
        """Those that some columns are made from."""
        found = [self._place(column)[0] for column in columns]
        sheet = SHEET_TABLES if {*columns} & {*TOTALS, *ASSET_CLASSES} else ()
        return list(dict.fromkeys([households, *found, *sheet, *TAIL_TABLES]))

    def reading(self, columns: Sequence[str]) -> tuple[Reads, Assemble]:
        reads, assemble = self._observed([name for name in columns if name != SYNTHETIC])
        if not self.tail and SYNTHETIC not in columns:
            return reads, assemble
        cutoffs = cutoffs_of(self.step.read(bracket_thresholds)) if _BRACKET in columns else {}
        joined = [name for name in columns if self._place(name)[0] != households]
        whole = partial(
            _with_tail, observed=assemble, tail=self.tail, joined=joined, cutoffs=cutoffs
        )
        return self.tail.reads(reads), whole

    def _observed(self, columns: Sequence[str]) -> tuple[Reads, Assemble]:
        places = {column: self._place(column) for column in columns}
        joined = {column: place for column, place in places.items() if place[0] != households}
        sheet = [column for column in columns if column in (*TOTALS, *self._completed)]
        plain = [c for c in columns if c not in (*joined, *sheet)]
        reads, own = sample_reads(plain), super().reading(plain)[1]
        if sheet:
            delivered = [name for name in sheet if name in self._own]
            more = sheet_reads(self.step, [*reads[households], *delivered], keys=False)
            reads |= more
        for table, name in joined.values():
            reads[households] += households.key
            reads[table] = [*reads.get(table, []), *table.key, name]
        assemble = partial(
            _assemble, own=own, sheet=sheet, joined=joined, with_assets=self.with_assets
        )
        return reads, assemble

    def shuffle(
        self,
        emit: Callable[[Year, pa.Table], Iterable[tuple[Hashable, pa.Table]]],
        kernel: Callable[[Any, pa.Table], Any],
        columns: Sequence[str],
        years: Sequence[Year],
    ) -> Any:
        reads, assemble = self.reading(columns)
        return self.step.by_group(partial(on_rows, emit, assemble), reads, kernel, years)

    @property
    def _completed(self) -> list[str]:
        """The classes of assets that other tables may add to."""
        imputed = self.step.columns(imputed_values)
        held = ["risky_financial"] * self.step.has(holdings)
        return [name for name in ASSET_CLASSES if name in (*imputed, *held)]

    def _place(self, column: str) -> tuple[Table, str]:
        table, dot, name = column.partition(".")
        return (
            (self._tables[table], name) if dot and table in self._tables else (households, column)
        )

    def _qualified(self, table: Table, column: str) -> str:
        if not self.step.has(table):
            raise FractileError(
                f"'{column}' is a column of {table.name}, which has no rows. `fractile status` "
                "says which job is missing, and `fractile run` runs it."
            )
        if column not in (known := self.step.columns(table)):
            raise FractileError(
                f"{table.name} has no values in a column '{column}'. {suggestion(column, known)}"
            )
        return column if table == households else f"{table.name}.{column}"


def _with_tail(
    part: Part,
    observed: Assemble,
    tail: FittedTail,
    joined: Sequence[str],
    cutoffs: Mapping[int, Cutoffs],
) -> pa.Table:
    """Of the ``joined`` columns, a synthetic household has only what ``rank`` would give it."""
    rows, added = observed(part), tail.additions(part)
    if added is None:
        return rows.append_column(SYNTHETIC, pa.repeat(False, len(rows)))
    whole, stored = added.to_rows(rows), part.read(households)
    columns: dict[str, Any] = dict(zip(whole.column_names, whole.columns, strict=True))
    ranked = {f"{household_brackets.name}.{n}": added.made[n] for n in ("weight", "net_worth")}
    if known := cutoffs.get(part.slice):
        labels = known.membership(numbers(added.made, "net_worth")).label
        ranked[_BRACKET] = pa.chunked_array([pa.array(bracket_names(known.cuts)).take(labels)])
    for name in joined:
        kind = rows[name].type
        own = ranked.get(name, pa.chunked_array([pa.nulls(len(added.made), kind)])).cast(kind)
        columns[name] = pa.chunked_array([*rows[name].chunks, *own.chunks], kind)
    marks = {
        WEIGHT: added.weight,
        SYNTHETIC: added.synthetic,
        OWNER: id_keys(stored["household_id"])[added.source].view(np.int64),
        OWN_WEIGHT: numbers(stored, "weight")[added.source],
    }
    return pa.table(columns | marks)


def _assemble(
    part: Part,
    own: Assemble,
    sheet: Sequence[str],
    joined: Mapping[str, tuple[Table, str]],
    with_assets: Collection[int],
) -> pa.Table:
    rows, stored = own(part), part.read(households)
    balance = read_sheet(part) if sheet and part.slice in with_assets else None
    for name in sheet:
        if balance and (name in TOTALS or name in balance.assets):
            values = getattr(balance, name) if name in TOTALS else balance.assets[name]
        else:  # A year without assets has no wealth, unless its file has the total itself.
            known = name in stored.column_names
            values = numbers(stored, name) if known else np.full(len(stored), np.nan)
        rows = rows.append_column(name, pa.array(values, from_pandas=True))
    matches = {table: align(stored, part.read(table)) for table in {t for t, _ in joined.values()}}
    for column, (table, name) in joined.items():
        at = pa.array(matches[table], mask=matches[table] < 0)
        rows = rows.append_column(column, part.read(table)[name].take(at))
    return rows
