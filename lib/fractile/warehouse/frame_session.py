"""Tables as Spark frames for a user's function, and its result on its way back."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING, Any

from fractile.cluster.blame import REMEDY, Blamed, blamed, own_place
from fractile.project.locations import with_scheme
from fractile.tables import RAW_FILE, Slice, Table
from fractile.warehouse.spark_rows import quoted
from fractile.warehouse.sql_session import SqlSession, unglobbed, without_plan, without_values
from fractile.warehouse.warehouse import Warehouse

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# What Spark says of a plan or of a wrong call, before it has seen any row.
_BEFORE_ROWS = re.compile(r"\[(NOT_[A-Z_]+|CANNOT_CONVERT_COLUMN_INTO_BOOL|ATTRIBUTE_NOT_\w+)\]")
_OF_PLANS = ("AnalysisException", "ParseException")


class FrameSession(SqlSession):
    def frame(self, view: Warehouse, table: Table, year: int | None) -> "DataFrame":
        """A table's rows, without the columns of its layout. ``year`` applies if it has years."""
        from pyspark.sql import functions
        from pyspark.sql.pandas.types import from_arrow_type

        table, snapshot = view.as_stored(table), view.snapshot(table)
        assert snapshot is not None
        kinds = {f.name: from_arrow_type(f.type).simpleString() for f in view.schema(table)}
        kinds.pop(RAW_FILE, None)
        layout = ", ".join(f"{quoted(name)} {kind}" for name, kind in kinds.items())
        folder = f"{with_scheme(view.location, 's3a')}/{table.name}"

        def read(slices: list[Slice]) -> "DataFrame":
            paths = [unglobbed(f"{folder}/{file.path}") for file in snapshot.files_of(slices)]
            rows = self._spark.read.schema(layout).parquet(*paths)
            if (name := table.slice_by or "") not in kinds:
                return rows
            return rows.withColumn(name, functions.lit(slices[0]).cast(kinds[name]))

        slices = [at for at in snapshot.stamps if table.slice_by != "year" or year in (None, at)]
        if not slices:
            rows = self._spark.createDataFrame([], layout)
        elif view.through_spark(table):
            view.cluster.delta_session()
            rows = (
                self._spark.read.format("delta")
                .option("versionAsOf", snapshot.version)
                .load(folder)
            )
        elif table.slice_by in kinds:
            # The files are known, which spares Delta's own start, but do not hold their slice.
            rows = reduce(lambda a, b: a.union(b), (read([at]) for at in slices))
        else:
            rows = read(slices)
        rows = rows.selectExpr(
            *(
                quoted(n) if n in rows.columns else f"CAST(NULL AS {kind}) AS {quoted(n)}"
                for n, kind in kinds.items()
            )
        )
        return rows if year is None or "year" not in kinds else rows.where(rows["year"] == year)

    @staticmethod
    def is_frame(value: Any) -> bool:
        return type(value).__module__.startswith("pyspark.sql") and hasattr(value, "mapInArrow")

    @contextmanager
    def blaming(self, file: str, otherwise: str) -> Iterator[None]:
        """Explain any failure by a line of the user's file, and keep Spark's words out of logs."""
        with self._session.silenced():
            try:
                yield
            except self._session.errors as error:
                raise _spark_failure(error, file, otherwise) from None
            except Exception as error:
                raise blamed(error, otherwise) from None


def _spark_failure(error: Exception, file: str, otherwise: str) -> Blamed:
    text, name = str(error), re.escape(file)
    # A function that ran on an executor leaves a traceback. An expression leaves its call site.
    raised = re.search(
        rf'(?s:.*)File "(?:{name}|<dynamic-code>)", line (\d+).*\n(?:\s.*\n)*([\w.]+)', text
    )
    line = raised or re.search(rf"{name}:(\d+)", text)
    place = f"{file}, line {line[1]}" if line else own_place(error) or otherwise
    if os.environ.get("FRACTILE_DEBUG"):
        return Blamed(f"{place}: {text}")
    if type(error).__name__ in _OF_PLANS or _BEFORE_ROWS.match(text):
        return Blamed(f"{place}: {without_plan(text).rstrip('.')}. {REMEDY}")
    return Blamed(f"{place}: {without_values(text, raised[2] if raised else None)} {REMEDY}")
