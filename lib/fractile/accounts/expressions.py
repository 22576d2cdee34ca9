"""A recipe's SQL expressions, evaluated over Arrow columns."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Annotated, Any

import duckdb
import numpy as np
import pyarrow as pa
from pydantic import AfterValidator

from fractile.accounts.recipe import quoted
from fractile.actuarial.basis import Basis
from fractile.actuarial.reserves import permanent_share
from fractile.errors import FractileError

_ONE_ROW = "A recipe's expressions see one row at a time. Use no aggregate, window or subquery."


def inputs(expressions: Iterable[str], variables: Mapping[str, str] | None = None) -> list[str]:
    """The columns that the expressions and variables read, apart from earlier variables."""
    needed: list[str] = []
    defined: set[str] = set()
    for name, text in [*(variables or {}).items(), *(("", text) for text in expressions)]:
        needed += [column for column in _columns(_parse(text)) if column not in defined]
        defined.add(name)
    return list(dict.fromkeys(needed))


def _valid(text: str) -> str:
    inputs([text])
    return text


Sql = Annotated[str, AfterValidator(_valid)]
"""A setting that holds an expression."""


def evaluate(
    rows: pa.Table,
    expressions: Sequence[str],
    variables: Mapping[str, str] | None = None,
    basis: Basis | None = None,
) -> list[pa.ChunkedArray]:
    """Each expression's value in every row. ``basis`` supplies the actuarial functions."""
    bare = {text: _bare_column(text) for text in expressions}
    found = {
        text: rows[name]
        for text, name in bare.items()
        if name in rows.column_names and name not in (variables or {})
    }
    if computed := [text for text in bare if text not in found]:
        found |= zip(computed, _query(rows, computed, variables or {}, basis), strict=True)
    return [found[text] for text in expressions]


def numbers(values: pa.ChunkedArray, expression: str) -> np.ndarray:
    """Doubles, with NaN for whatever is missing or infinite."""
    try:
        doubles = values.cast(pa.float64(), safe=False).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise FractileError(
            f"The recipe needs a number from `{expression}`, which gives {values.type}. "
            "Convert it, for example with TRY_CAST(... AS DOUBLE)."
        ) from None
    infinite = np.isinf(doubles)
    return np.where(infinite, np.nan, doubles) if infinite.any() else doubles


def _query(
    rows: pa.Table, expressions: Sequence[str], variables: Mapping[str, str], basis: Basis | None
) -> list[pa.ChunkedArray]:
    key = () if basis is None else (tuple(basis.death_probability), basis.interest_rate)
    with _engine(*key).cursor() as connection:
        try:
            connection.register("source", rows)
            source, names = "source", set(rows.column_names)
            for name, text in variables.items():
                others = f"* EXCLUDE ({quoted(name)})" if name in names else "*"
                source = f"(SELECT {others}, {_sql(text)} AS {quoted(name)} FROM {source})"
            listed = ", ".join(map(_sql, expressions))
            result = connection.sql(f"SELECT {listed} FROM {source}").to_arrow_table()
        except (duckdb.BinderException, duckdb.CatalogException) as error:
            reason = str(error).splitlines()[0]
            raise FractileError(f"An expression of the recipe is not valid. {reason}") from None
        except duckdb.Error as error:
            # The engine's own message may quote a household's value.
            raise FractileError(
                f"An expression of the recipe fails on some rows ({type(error).__name__}). "
                "Guard it with CASE, TRY_CAST or TRY(...)."
            ) from None
    if len(result) != len(rows):
        raise FractileError(_ONE_ROW)
    return result.columns


@lru_cache(maxsize=16)
def _engine(
    death_probability: tuple[float, ...] = (), interest_rate: float = 0.0
) -> duckdb.DuckDBPyConnection:
    """One thread, as Spark gives each task one core; no files, as a recipe is only arithmetic."""
    engine = duckdb.connect(config={"threads": 1, "enable_external_access": False})
    if not death_probability:
        return engine
    basis = Basis(np.array(death_probability), interest_rate)

    def life_annuity(age: pa.Array, start_age: pa.Array) -> pa.Array:
        return pa.array(basis.life_annuity(np.asarray(age), np.asarray(start_age)))

    def last_survivor_annuity(age: pa.Array, spouse_age: pa.Array) -> pa.Array:
        return pa.array(basis.last_survivor_annuity(np.asarray(age), np.asarray(spouse_age)))

    def permanent_reserve_share(term_in_force: pa.Array) -> pa.Array:
        return pa.array(permanent_share(basis, np.asarray(term_in_force)))

    register: Callable[..., Any] = engine.create_function
    for function in (life_annuity, last_survivor_annuity, permanent_reserve_share):
        arguments = ["DOUBLE"] * function.__code__.co_argcount
        register(function.__name__, function, arguments, "DOUBLE", type="arrow")
    return engine


def _name(text: str) -> str:
    """A lone word is a column's name, even one that SQL reserves, such as ``group``."""
    return quoted(text) if text.isidentifier() else text


def _sql(text: str) -> str:
    # The line break ends a trailing comment.
    return f"({_name(text)}\n)"


@cache
def _parse(text: str) -> dict[str, Any]:
    with _engine().cursor() as connection:
        answer = connection.execute(
            "SELECT json_serialize_sql(?)", [f"SELECT {_name(text)}"]
        ).fetchall()
    tree = json.loads(answer[0][0])
    nodes = [statement["node"] for statement in tree.get("statements", [])]
    if len(nodes) != 1 or len(nodes[0].get("select_list", [])) != 1:
        reason = tree.get("error_message", "it must be a single expression")
        raise FractileError(f"The recipe's `{text}` is not valid SQL: {reason}. Correct it.")
    return nodes[0]["select_list"][0]


def _bare_column(text: str) -> str | None:
    node = _parse(text)
    return node["column_names"][-1] if node["class"] == "COLUMN_REF" else None


def _columns(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        if node.get("class") in ("WINDOW", "SUBQUERY"):
            raise FractileError(_ONE_ROW)
        if node.get("class") == "COLUMN_REF":
            yield node["column_names"][-1]
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _columns(child)
