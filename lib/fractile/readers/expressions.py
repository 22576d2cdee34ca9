"""The SQL expressions of a source's ``columns``, evaluated by DuckDB."""

import json
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import pyarrow as pa

from fractile.errors import FractileError
from fractile.files.cells import plain


@cache
def _engine() -> Any:
    import duckdb

    # An expression sees the file's columns and nothing else.
    config: dict[str, Any] = {
        "threads": 1,
        "enable_external_access": False,
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
    }
    return duckdb.connect(config=config)


@cache
def columns_used(expression: str) -> tuple[str, ...] | None:
    """The columns that an expression reads, as it spells them; None if it is not valid SQL."""
    query = "SELECT json_serialize_sql(?::VARCHAR)"
    tree = json.loads(_engine().cursor().execute(query, [f"SELECT ({expression}\n)"]).fetchone()[0])
    if tree["error"] or len(tree["statements"]) != 1:
        return None
    nodes = list(_nodes(tree))
    # A batch is only some of the rows, so nothing may look beyond its own row.
    if any(node.get("class") in ("WINDOW", "SUBQUERY", "STAR") for node in nodes):
        return None
    references = [node["column_names"] for node in nodes if node.get("class") == "COLUMN_REF"]
    return tuple({".".join(parts).lower(): ".".join(parts) for parts in references}.values())


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for child in (
        tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    ):
        yield from _nodes(child)


def evaluate(expression: str, inputs: Mapping[str, pa.Array], length: int, place: str) -> pa.Array:
    """The expression's value in each of ``length`` rows."""
    import duckdb

    with _engine().cursor() as cursor:
        cursor.register("cells", pa.table({**inputs, "row of the file": pa.nulls(length)}))
        try:
            # The second column makes an aggregate an error.
            query = f'SELECT ({expression}\n), "row of the file" FROM cells'
            return plain(cursor.sql(query).to_arrow_table().column(0))
        except (duckdb.BinderException, duckdb.CatalogException) as error:
            cause = str(error).splitlines()[0]
            if "GROUP BY" in cause:
                cause = "it must compute each row from that row alone"
        except duckdb.Error as error:  # Its message may quote a cell.
            cause = f"{type(error).__name__} on some row; TRY_CAST gives null where CAST fails"
    raise FractileError(f"{place}: the expression `{expression}` fails ({cause}). Correct it.")
