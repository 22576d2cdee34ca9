"""A pandas or Spark frame as the rows of a tabulation."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fractile.cluster.base import Cluster, Record
from fractile.cluster.spark import SparkCluster
from fractile.cluster.threads import ThreadCluster
from fractile.errors import FractileError, suggestion
from fractile.methods.survey.design import IMPLICATE, REPLICATE, WEIGHT, Year
from fractile.methods.tabulation.groups import as_key
from fractile.methods.tabulation.households import TOTALS
from fractile.project.expressions import as_numbers
from fractile.schemas.households import households
from fractile.warehouse.rows import pack, unpack
from fractile.warehouse.spark_rows import quoted

BLOCK_ROWS = 500_000
_BLOCK_BYTES = 32 << 20


class FrameColumns:
    """The names in a frame. As in SQL, letter case matters only where two names need it to."""

    def __init__(self, frame: Any) -> None:
        if not (isinstance(frame, pd.DataFrame) or is_spark(frame)):
            raise FractileError(
                f"tabulate takes a pandas or a Spark DataFrame, not {type(frame).__name__}."
            )
        self.names = list(map(str, frame.columns))
        self.orders: dict[str, list[str]] = {}
        """For pandas' ordered categories, their names in their own order."""
        if is_spark(frame):
            numbers = ("tinyint", "smallint", "int", "bigint", "float", "double", "decimal")
            self._numeric = {name for name, kind in frame.dtypes if kind.startswith(numbers)}
        else:
            kinds = zip(self.names, frame.dtypes, strict=True)
            self._numeric = {name for name, kind in kinds if kind.kind in "iuf"}
            for name, kind in zip(self.names, frame.dtypes, strict=True):
                if getattr(kind, "ordered", False) and kind.categories.dtype.kind == "O":
                    self.orders[name] = list(map(str, kind.categories))

    def resolve(self, name: str) -> str:
        found = [own for own in self.names if own == name]
        found = found or [own for own in self.names if own.lower() == name.lower()]
        if len(found) > 1:
            raise FractileError(f"The frame has several columns called '{name}'. Keep one.")
        if not found:
            raise FractileError(
                f"The frame has no column '{name}'. {suggestion(name, self.names)} Write text in "
                "single quotes, and use reset_index() for a level of the index."
            )
        return found[0]

    def check_order(self, column: str) -> None:
        if (order := self.orders.get(column, [])) != sorted(order):
            raise FractileError(
                f"SQL would compare the categories of '{column}' by the alphabet, not in their own "
                f"order. List those that you mean, as in {column} IN ('a', 'b')."
            )

    def is_amount(self, column: str) -> bool | None:
        if declared := households.column(column.lower()):
            return declared.unit == "currency"
        return True if column.lower() in TOTALS else None if column in self._numeric else False


@dataclass(frozen=True)
class Roles:
    """The columns of a frame that say how it was sampled."""

    weight: str | None
    implicate: str | None
    replicates: tuple[str, ...]
    year: str | None
    """Each of its values is a population of its own."""
    unweighted: float = 1.0
    """Each row's weight, where no column holds it."""

    @property
    def columns(self) -> list[str]:
        return [*filter(None, [self.weight, self.implicate, self.year]), *self.replicates]


class FrameRows:
    """Blocks of a frame's rows, in this process or held on Spark's executors."""

    def __init__(
        self, cluster: Cluster, blocks: Sequence[Any], columns: Collection[str], roles: Roles
    ) -> None:
        self._cluster, self._blocks, self._columns, self._roles = cluster, blocks, columns, roles

    def years(self) -> list[Year]:
        if self._roles.year is None:
            return [None]
        found = self._run([partial(_years, self._roles.year)]) or set()
        if None in found or len(found) > _MOST_YEARS:
            raise FractileError(
                f"The column '{self._roles.year}' must hold a year in every row, and at most "
                f"{_MOST_YEARS} different ones. Correct it, or give the group another name."
            )
        return sorted(found)

    def weigh_households_alike(self) -> None:
        """Without weights, a household's implicates together weigh 1."""
        count = len(set().union(*self.scan(_implicates, [IMPLICATE], self.years()).values()))
        self._roles = replace(self._roles, unweighted=1 / max(count, 1))

    def columns(self, year: Year) -> Collection[str]:
        return self._columns

    def replicate_columns(self, year: Year) -> Sequence[str]:
        return self._roles.replicates

    def scan(
        self,
        kernel: Callable[[Year, pa.Table], Any],
        columns: Sequence[str],
        years: Sequence[Year],
    ) -> dict[Year, Any]:
        pieces = partial(_pieces, self._roles, columns, years)
        found = self._run([partial(_scan, pieces, kernel)]) or {}
        return {year: found[year] for year in years if year in found}

    def shuffle(
        self,
        emit: Callable[[Year, pa.Table], Iterable[tuple[Hashable, pa.Table]]],
        kernel: Callable[[Any, pa.Table], Any],
        columns: Sequence[str],
        years: Sequence[Year],
    ) -> Any:
        pieces = partial(_pieces, self._roles, columns, years)
        return self._run([partial(_emit, pieces, emit), partial(_reduce, kernel)])

    def _run(self, phases: Sequence[Callable[[Any], Iterable[Record]]]) -> Any:
        return self._cluster.run(self._blocks, phases, _SHUFFLE_WIDTH, keep=False)[0]


_MOST_YEARS = 1000
_SHUFFLE_WIDTH = 16


def is_spark(frame: Any) -> bool:
    return hasattr(type(frame), "mapInArrow")


@contextmanager
def rows_of(frame: Any, columns: Iterable[str], roles: Roles) -> Iterator[FrameRows]:
    """A Spark frame is computed once, and those columns are kept on the executors meanwhile."""
    names = list(dict.fromkeys([*columns, *roles.columns]))
    if not is_spark(frame):
        rows = _from_pandas(frame, names)
        blocks = [rows.slice(start, BLOCK_ROWS) for start in range(0, len(rows), BLOCK_ROWS)]
        yield FrameRows(ThreadCluster(), blocks, names, roles)
        return
    cluster = SparkCluster({}, Path(), frame.sparkSession)
    # mapInArrow fails on a name with a dot or a backtick, so the columns pass it by number.
    chosen = frame.selectExpr(*(f"{quoted(n)} AS c{at}" for at, n in enumerate(names)), "true AS c")
    packed = chosen.mapInArrow(partial(_packed, [*names, _ROW]), "block binary")
    kept = cluster.session.keep(packed)
    try:
        yield FrameRows(cluster, [cluster.session.hold(kept)], names, roles)
    finally:
        cluster.session.release(kept)
        cluster.close()


_ROW = "(row)"
"""Keeps the number of rows where no column is read."""


def _from_pandas(frame: pd.DataFrame, names: Sequence[str]) -> pa.Table:
    columns: dict[str, Any] = {_ROW: pa.nulls(len(frame))}
    for name in names:
        values = frame.iloc[:, list(map(str, frame.columns)).index(name)]
        kind = values.dtype.categories.dtype if values.dtype == "category" else values.dtype
        if isinstance(kind, pd.IntervalDtype | pd.PeriodDtype):
            values = values.astype(str).where(values.notna())
        try:
            columns[name] = pa.array(values, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
            raise FractileError(
                f"The column '{name}' holds values of several types. Give it one, for example with "
                "astype(str) or pandas.to_numeric."
            ) from None
    return pa.table(columns)


def _packed(names: list[str], batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        waiting.append(batch.rename_columns(names))
        if (size := size + batch.nbytes) >= _BLOCK_BYTES:
            yield _block(waiting)
            waiting, size = [], 0
    if waiting:
        yield _block(waiting)


def _block(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    return pa.record_batch({"block": [pack(pa.Table.from_batches(batches).combine_chunks())]})


def _opened(block: pa.Table | bytes) -> pa.Table:
    return block if isinstance(block, pa.Table) else unpack(block)


def _years(name: str, block: Any) -> Iterator[Record]:
    yield None, set(as_key(_opened(block)[name]).unique()[: _MOST_YEARS + 1].to_pylist())


def _implicates(year: Year, rows: pa.Table) -> set[int]:
    return set(rows[IMPLICATE].unique()[:_MOST_YEARS].to_pylist())


def _pieces(
    roles: Roles, columns: Sequence[str], years: Sequence[Year], block: Any
) -> Iterator[tuple[Year, pa.Table]]:
    """Those columns of a block, by year."""
    given = _opened(block)
    rows = pa.table({name: _column(given, name, roles) for name in columns})
    if roles.year is None:
        yield None, rows
        return
    key = as_key(given[roles.year])
    present = key.unique()
    for year in (year for year in present if year.as_py() in years):
        yield year.as_py(), rows.filter(pc.equal(key, year)) if len(present) > 1 else rows


def _column(rows: pa.Table, name: str, roles: Roles) -> Any:
    stands_for: Mapping[str, str | None] = {WEIGHT: roles.weight, IMPLICATE: roles.implicate}
    if (source := stands_for.get(name, name.removeprefix(REPLICATE))) is None:
        return np.full(len(rows), roles.unweighted if name == WEIGHT else 1)
    values = rows[source]
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if name == IMPLICATE:
        numbers = as_numbers("", values, source)
        if not ((numbers % 1 == 0) & (numbers >= 1)).all():
            raise FractileError(
                f"The column '{source}' must hold a whole number from 1 in every row. Leave out "
                "any copy that is not imputed, such as Stata's number 0."
            )
        return numbers.astype(np.int64)
    if name == WEIGHT or name.startswith(REPLICATE):
        return as_numbers("", values, source)
    if pa.types.is_integer(values.type) and values.type != pa.uint64():
        return values.cast(pa.int64())  # Stata keeps an age in one byte, whose square overflows.
    # Spark tells NaN from null, and pandas does not.
    if pa.types.is_floating(values.type) and pc.any(nan := pc.is_nan(values)).as_py():
        return pc.if_else(nan, None, values)
    return values


def _scan(pieces: Callable[..., Any], kernel: Callable[..., Any], block: Any) -> Iterator[Record]:
    return ((None, {year: kernel(year, rows)}) for year, rows in pieces(block))


def _emit(pieces: Callable[..., Any], emit: Callable[..., Any], block: Any) -> Iterator[Record]:
    return ((key, pack(own)) for year, rows in pieces(block) for key, own in emit(year, rows))


def _reduce(kernel: Callable[..., Any], item: tuple[Any, list[bytes]]) -> Iterator[Record]:
    key, blocks = item
    rows = pa.concat_tables(map(unpack, blocks)).combine_chunks()
    blocks.clear()
    yield None, kernel(key, rows)
