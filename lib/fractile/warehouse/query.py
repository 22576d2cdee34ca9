"""SQL over the warehouse, with every table under its bare name.

``run_3.inequality`` is that table as run 3 left it, so one query can set two runs side by side.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fractile.errors import FractileError, suggestion
from fractile.tables import Table, all_tables
from fractile.warehouse.delta_log import open_table
from fractile.warehouse.history import RUN_NOTES, RUNS, history_rows, versions_after
from fractile.warehouse.snapshot import BUCKET, is_plain
from fractile.warehouse.warehouse import Warehouse

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


@dataclass(frozen=True)
class _Mention:
    """A table that a query may be naming. Only those are opened, which keeps a query quick."""

    database: str
    table: Table
    version: int | None


def query_duckdb(warehouse: Warehouse, query: str, run: int | None = None) -> pa.Table:
    import duckdb

    if warehouse.needs_hadoop:
        raise FractileError(
            f"Only Spark can open {warehouse.location}, as [storage] has it. Add --engine spark."
        )
    # An extension would be a download, and many warehouses live on closed networks.
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    # DuckDB would draw it on standard output, among the rows of a slow query.
    connection.execute("SET enable_progress_bar = false")
    for number, mention in enumerate(_mentions(warehouse, query, run)):
        _create_view(connection, warehouse, mention, f"_source_{number}")
    for table in _history_tables(query):
        connection.register(table.name, history_rows(warehouse, table))
    try:
        result = connection.sql(query)
        # Whole, so that an error halfway through is reported before any row is printed.
        return pa.table({}) if result is None else result.to_arrow_table()
    except duckdb.Error as error:
        raise _refusal(warehouse, str(error), r"Table with name (\w+) does not") from None


def query_spark(warehouse: Warehouse, query: str, run: int | None = None) -> pa.Table:
    from pyspark.errors import PySparkException
    from pyspark.sql.functions import to_json

    spark = warehouse.cluster.delta_session()
    try:
        for mention in _mentions(warehouse, query, run):
            _create_spark_table(warehouse, mention)
        for table in _history_tables(query):
            rows = history_rows(warehouse, table)
            spark.createDataFrame(rows).createOrReplaceTempView(table.name)
        result = spark.sql(query)
        # Structs go as JSON, since Arrow refuses some of those that Delta's commands answer with.
        nested = {name: to_json(result[name]) for name, kind in result.dtypes if "struct<" in kind}
        return (result.withColumns(nested) if nested else result).toArrow()
    except PySparkException as error:
        message = str(error).partition("\nJVM stacktrace")[0].partition(";\n")[0]
        raise _refusal(warehouse, message, r"table or view `(\w+)` cannot be found") from None


def query(warehouse: Warehouse, text: str, run: int | None = None) -> pa.Table:
    """With DuckDB, unless only Spark can open the warehouse."""
    return (query_spark if warehouse.needs_hadoop else query_duckdb)(warehouse, text, run)


def whole_table(warehouse: Warehouse, table: Table, run: int | None = None) -> pa.Table:
    """A table's rows in memory, sorted by key."""
    rows = query(warehouse, f"SELECT * FROM {table.name}", run)
    rows = rows.sort_by([(name, "ascending") for name in table.key]) if table.key else rows
    declared = [name for name in table.names if name in rows.column_names]
    return rows.select(declared + [n for n in rows.column_names if n not in (*declared, BUCKET)])


def register(warehouse: Warehouse, database: str) -> list[str]:
    """Enter every table in the Spark session's catalog, as external tables of ``database``."""
    present = [table for table in all_tables().values() if warehouse.snapshot(table)]
    for table in present:
        _create_spark_table(warehouse, _Mention(database, table, None))
    return [table.name for table in present]


def _mentions(warehouse: Warehouse, query: str, run: int | None) -> Iterator[_Mention]:
    words = _words(query)
    runs = {word: int(word[4:]) for word in words if re.fullmatch(r"run_\d+", word)}
    every_table = words & {"show", "information_schema", "duckdb_views"}
    for database, number in {"": run, **runs}.items():
        versions = None if number is None else versions_after(warehouse, number)
        for name, table in all_tables().items():
            if (name in words or every_table) and (versions is None or name in versions):
                yield _Mention(database, table, versions[name] if versions else None)


def _history_tables(query: str) -> list[Table]:
    return [table for table in (RUNS, RUN_NOTES) if table.name in _words(query)]


def _words(query: str) -> set[str]:
    return set(re.findall(r"\w+", query.lower()))


def _create_view(
    connection: "DuckDBPyConnection", warehouse: Warehouse, mention: _Mention, source: str
) -> None:
    delta = open_table(f"{warehouse.store.location}/{mention.table.name}", mention.version)
    if delta is None:
        return
    protocol = delta.protocol()
    plain = is_plain(protocol.min_reader_version, protocol.min_writer_version)
    # Only deltalake's own engine applies deletion vectors, and its stream can be read just once.
    rows: Any = delta.to_pyarrow_dataset() if plain else pa.table(delta.scan())
    connection.register(source, rows)
    database = mention.database or "main"
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {database}")
    connection.execute(f'CREATE VIEW {database}."{mention.table.name}" AS FROM {source}')


def _create_spark_table(warehouse: Warehouse, mention: _Mention) -> None:
    if warehouse.snapshot(mention.table) is None:
        return
    spark, folder = warehouse.cluster.delta_session(), warehouse.spark_way.folder(mention.table)
    database = _quoted(mention.database or "default")
    name = f"{database}.{_quoted(mention.table.name)}"
    spark.sql(f"CREATE DATABASE IF NOT EXISTS {database}")
    if mention.version is not None:
        source = f"delta.{_quoted(folder)} VERSION AS OF {mention.version}"
        spark.sql(f"CREATE OR REPLACE VIEW {name} AS SELECT * FROM {source}")
    else:
        location = folder.replace("\\", "\\\\").replace("'", "\\'")
        spark.sql(f"CREATE TABLE IF NOT EXISTS {name} USING delta LOCATION '{location}'")


def _quoted(identifier: str) -> str:
    return f"`{identifier.replace('`', '``')}`"


def _refusal(warehouse: Warehouse, message: str, unknown_table: str) -> FractileError:
    if not (found := re.search(unknown_table, message)):
        return FractileError(message)
    if (name := found[1].lower()) in all_tables():
        return FractileError(
            f"{warehouse.location} has no table {name} yet: its job has not run, or had no rows "
            "for it. `fractile status` says what is missing."
        )
    present = [table.name for table in all_tables().values() if warehouse.snapshot(table)]
    return FractileError(f"There is no table '{name}'. {suggestion(name, present)}")
