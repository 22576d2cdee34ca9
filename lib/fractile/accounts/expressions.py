"""A recipe's SQL expressions, which may use its variables and the actuarial functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import AfterValidator

from fractile.actuarial.basis import Basis
from fractile.actuarial.reserves import permanent_share
from fractile.errors import FractileError
from fractile.expressions import (
    BEYOND_ITS_ROW,
    ExpressionError,
    Syntax,
    connect,
    parse,
    quoted,
    select,
)

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def inputs(expressions: Iterable[str], variables: Mapping[str, str] | None = None) -> list[str]:
    """The columns that the expressions and variables read, apart from earlier variables."""
    needed: list[str] = []
    defined: set[str] = set()
    for name, text in [*(variables or {}).items(), *(("", text) for text in expressions)]:
        needed += [column for column in _syntax(text).columns if column not in defined]
        defined.add(name)
    return list(dict.fromkeys(needed))


def _valid(text: str) -> str:
    _syntax(text)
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
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    variables = {name: _sql(text) for name, text in (variables or {}).items()}
    bare = {text: _syntax(text).columns[0] for text in expressions if _syntax(text).is_column}
    stored = columns.keys() - variables.keys()
    found = {text: columns[name] for text, name in bare.items() if name in stored}
    if computed := [text for text in dict.fromkeys(expressions) if text not in found]:
        engine = _engine(tuple(basis.death_probability), basis.interest_rate) if basis else None
        try:
            values = select(columns, len(rows), list(map(_sql, computed)), variables, engine)
        except ExpressionError as cause:
            raise FractileError(
                f"An expression of the recipe fails ({cause}). Correct it."
            ) from None
        found |= zip(computed, values, strict=True)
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


@lru_cache(maxsize=16)
def _engine(death_probability: tuple[float, ...], interest_rate: float) -> "DuckDBPyConnection":
    """An engine with the actuarial functions of one basis."""
    engine, basis = connect(), Basis(np.array(death_probability), interest_rate)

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


def _sql(text: str) -> str:
    """A lone word is a column's name, even one that SQL reserves, such as ``group``."""
    return quoted(text) if text.isidentifier() else text


def _syntax(text: str) -> Syntax:
    try:
        syntax = parse(_sql(text))
    except ExpressionError as cause:
        raise FractileError(
            f"The recipe's `{text}` is not valid SQL: {cause}. Correct it."
        ) from None
    if not syntax.within_row:
        raise FractileError(f"The recipe's `{text}` is refused, as {BEYOND_ITS_ROW}.")
    return syntax
