"""Running a source's query in Spark SQL, so that no message or log quotes a row."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.cluster.base import Held
from fractile.errors import FractileError
from fractile.project.locations import with_scheme
from fractile.tables import RAW_FILE, Table
from fractile.warehouse.rows import pack
from fractile.warehouse.warehouse import Warehouse

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from fractile.cluster.session import Session

_BLOCK_BYTES = 16 << 20
_YEAR, _HASH = "(year)", "(hash)"
_SECRET = re.compile(
    r"""(?i)(\b\w*(?:password|pwd|token|secret)\b['"`]?[\s=]*)('[^']*'|"[^"]*"|[^\s&;'"]+)"""
)
_OPTIONS = {
    # Without this, an overflow or a failed cast would give a wrong number or a null, in silence.
    "spark.sql.ansi.enabled": "true",
    "spark.sql.caseSensitive": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "65536",
    # With this on, Spark 4.2.0 hangs when a Python function gets columns straight from Parquet.
    "spark.sql.execution.arrow.pythonUDF.columnarInput.enabled": "false",
}
_REMEDIES = {
    "CAST_INVALID_INPUT": "Some text is not of the type that it is cast to or compared with. "
    "try_cast gives null there.",
    "DIVIDE_BY_ZERO": "try_divide gives null there.",
    "ARITHMETIC_OVERFLOW": "Cast the whole numbers to DOUBLE first.",
    "SCALAR_SUBQUERY_TOO_MANY_ROWS": "A subquery that must give one row gives several.",
}


def without_passwords(text: str) -> str:
    return _SECRET.sub(r"\1…", text)


class YearOfResult(NamedTuple):
    digest: str
    """The same for the same rows, in whatever order."""
    size: int


@dataclass(frozen=True)
class QueryResult:
    """A query's rows, held on the executors as blocks of one year each."""

    years: Mapping[int | None, YearOfResult]
    _session: "Session"
    _blocks: "DataFrame"

    def blocks(self, year: int | None) -> Held:
        frame = self._blocks
        own = frame["year"].isNull() if year is None else frame["year"] == year
        return self._session.hold(frame.where(own).select("block"))

    def release(self) -> None:
        self._session.release(self._blocks)


class SqlSession:
    """It sees the catalogs and views of the cluster's session, and leaves nothing behind there."""

    def __init__(self, warehouse: Warehouse, spark: "SparkSession") -> None:
        self._warehouse, self._session, self._spark = warehouse, warehouse.cluster.session, spark

    @classmethod
    @contextmanager
    def of(cls, warehouse: Warehouse) -> Iterator[Self]:
        with warehouse.cluster.session.scratch(_OPTIONS) as spark:
            yield cls(warehouse, spark)

    def offer(
        self,
        table: Table,
        names: Iterable[str],
        files: Collection[str],
        columns: Mapping[str, bool],
        years: Collection[int] | None,
    ) -> None:
        """Make a view of some files of a raw table. ``columns`` says which hold whole numbers."""
        stored = self._warehouse.schema(table)
        kinds = {f.name: "STRING" if f.type == pa.string() else "DOUBLE" for f in stored}
        del kinds[RAW_FILE]
        items = [
            f"CAST(`{name}` AS BIGINT) AS `{name}`"
            if whole and kinds.get(name) == "DOUBLE"
            else f"{'' if name in kinds else 'NULL AS '}`{name}`"
            for name, whole in columns.items()
        ]
        with self._explained(running=False):
            rows = self._stored(table, files, kinds)
            rows = rows if years is None else rows.where(rows["year"].isin(list(years)))
            for name in names:
                self._session.create_view(name, rows.selectExpr(*items))

    def create_view(self, statement: str) -> None:
        with self._explained(running=False):
            self._spark.sql(statement)

    def columns(self, query: str) -> list[tuple[str, str]]:
        """Each name with its type. No row is read."""
        with self._explained(running=False):
            return self._spark.sql(query).dtypes

    def row(self, query: str) -> dict[str, Any]:
        self.columns(query)
        with self._explained(running=True):
            return self._spark.sql(query).collect()[0].asDict()

    def result(self, query: str, by_year: bool) -> QueryResult:
        self.columns(query)
        with self._explained(running=True):
            return self.held(self._spark.sql(query), by_year)

    def held(self, frame: "DataFrame", by_year: bool) -> QueryResult:
        """Compute a frame's rows, and leave them on the executors."""
        quoted = [f"`{name.replace('`', '``')}`" for name in frame.columns]
        year = "try_cast(CAST(year AS STRING) AS DOUBLE)" if by_year else "NULL"
        # The hash passes over a null, so (5, null) and (null, 5) would be alike.
        hashed = ", ".join([*quoted, *(f"{name} IS NULL" for name in quoted)])
        rows = frame.selectExpr(
            "*", f"try_cast({year} AS INT) AS `{_YEAR}`", f"xxhash64({hashed}) AS `{_HASH}`"
        )
        blocks = rows.mapInArrow(_to_blocks, "year int, hash long, size long, block binary")
        blocks = self._session.keep(blocks)
        found = blocks.drop("block").collect()
        sums: dict[int | None, tuple[int, int]] = defaultdict(lambda: (0, 0))
        for at, digest, size in found:
            sums[at] = ((sums[at][0] + digest) % (1 << 64), sums[at][1] + size)
        years = {at: YearOfResult(f"{digest:016x}", size) for at, (digest, size) in sums.items()}
        return QueryResult(years, self._session, blocks)

    def _stored(self, table: Table, files: Collection[str], kinds: dict[str, str]) -> "DataFrame":
        warehouse, snapshot = self._warehouse, self._warehouse.snapshot(table)
        layout = ", ".join(f"`{name}` {kind}" for name, kind in kinds.items()) or "year DOUBLE"
        if not snapshot or not (chosen := snapshot.files_of(files)):
            return self._spark.createDataFrame([], layout)
        folder = f"{with_scheme(warehouse.location, 's3a')}/{table.name}"
        if not snapshot.plain:
            warehouse.cluster.delta_session()
            reader = self._spark.read.format("delta").option("versionAsOf", snapshot.version)
            rows = reader.load(folder)
            return rows.where(rows[RAW_FILE].isin(list(files)))
        # The files are known, which spares Delta's own start.
        paths = [unglobbed(f"{folder}/{file.path}") for file in chosen]
        return self._spark.read.schema(layout).parquet(*paths)

    @contextmanager
    def _explained(self, running: bool) -> Iterator[None]:
        """Until a query runs, Spark knows only its text, and its own message is safe to show."""
        with self._session.silenced():
            try:
                yield
            except self._session.errors as error:
                text = str(error)
                if running and not os.environ.get("FRACTILE_DEBUG"):
                    raise FractileError(without_values(text)) from None
                raise FractileError(without_plan(text)) from None


def unglobbed(path: str) -> str:
    """Spark takes each path for a glob."""
    return re.sub(r"([*?{}\[\]])", r"\\\1", path)


def without_plan(message: str) -> str:
    return without_passwords(re.split(r"\n\s*(?:JVM stacktrace|at )|;\n", message)[0].strip())


def without_values(message: str, kind: str | None = None) -> str:
    condition = re.search(r"\[([A-Z]+(?:_[A-Z]+)+)[.\]]", message)
    classes = re.findall(r"\b(\w+(?:Exception|Error)):", message)
    kind = kind or (condition[1] if condition else classes[-1] if classes else "an error")
    place = re.search(r"== SQL ?\((line \d+, position \d+)\)", message)
    remedy = _REMEDIES.get(kind, "Spark's message may quote a row; FRACTILE_DEBUG=1 shows it.")
    return f"It fails on some row with {kind}{f', at {place[1]}' if place else ''}. {remedy}"


def _to_blocks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting: list[pa.RecordBatch] = []
    for batch in batches:
        waiting.append(batch)
        if sum(each.nbytes for each in waiting) >= _BLOCK_BYTES:
            yield from _by_year(pa.Table.from_batches(waiting))
            waiting = []
    if waiting:
        yield from _by_year(pa.Table.from_batches(waiting))


def _by_year(rows: pa.Table) -> Iterator[pa.RecordBatch]:
    years = rows[_YEAR].unique()
    for year in years:
        same = pc.equal(rows[_YEAR], year) if year.is_valid else rows[_YEAR].is_null()
        own = rows.filter(same) if len(years) > 1 else rows
        digest = own[_HASH].to_numpy().sum(dtype=np.int64)  # It wraps around, as a hash may.
        own = own.drop_columns([_YEAR, _HASH])
        yield pa.record_batch(
            {
                "year": pa.array([year.as_py()], pa.int32()),
                "hash": [digest],
                "size": [own.nbytes],
                "block": [pack(own)],
            }
        )
