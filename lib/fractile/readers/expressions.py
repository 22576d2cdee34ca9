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
def _syntax(expression: str) -> list[dict[str, Any]] | None:
    """The nodes of an expression's syntax tree; None if it is not valid SQL."""
    with _engine().cursor() as cursor:
        cursor.execute("SELECT json_serialize_sql(?::VARCHAR)", [f"SELECT ({expression}\n)"])
        tree = json.loads(cursor.fetchone()[0])
    return None if tree["error"] or len(tree["statements"]) != 1 else list(_nodes(tree))


def columns_used(expression: str) -> tuple[str, ...] | None:
    """The columns that an expression reads, as it spells them; None if it is not valid SQL."""
    if (nodes := _syntax(expression)) is None:
        return None
    names = [".".join(node["column_names"]) for node in nodes if node.get("class") == "COLUMN_REF"]
    return tuple({name.lower(): name for name in names}.values())


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for child in tree:
            yield from _nodes(child)


def evaluate(expression: str, inputs: Mapping[str, pa.Array], length: int, place: str) -> pa.Array:
    """The expression's value in each of ``length`` rows."""
    import duckdb

    def failure(cause: str) -> FractileError:
        return FractileError(f"{place}: the expression `{expression}` fails ({cause}). Correct it.")

    # A batch is only some of the rows, so nothing may look beyond its own row.
    beyond_its_row = failure("it must compute each row from that row alone")
    if any(
        node.get("class") in ("WINDOW", "SUBQUERY", "STAR") for node in _syntax(expression) or ()
    ):
        raise beyond_its_row
    with _engine().cursor() as cursor:
        cursor.register("cells", pa.table({**inputs, "row of the file": pa.nulls(length)}))
        try:
            # The second column makes an aggregate an error.
            query = f'SELECT ({expression}\n), "row of the file" FROM cells'
            values = plain(cursor.sql(query).to_arrow_table().column(0))
        except (duckdb.BinderException, duckdb.CatalogException) as error:
            cause = str(error).splitlines()[0]
            raise (beyond_its_row if "GROUP BY" in cause else failure(cause)) from None
        except duckdb.Error as error:  # Its message may quote a cell.
            kind = type(error).__name__
            raise failure(f"{kind} on some row; TRY_CAST gives null where CAST fails") from None
    if len(values) != length:
        raise beyond_its_row
    return values
