"""The SQL expressions of a source's ``columns``, whose names ignore case."""

from collections.abc import Mapping

import pyarrow as pa

from fractile.errors import FractileError
from fractile.expressions import ExpressionError, parse, select
from fractile.files.cells import plain


def columns_used(expression: str) -> tuple[str, ...] | None:
    """The columns that an expression reads, as it spells them; None if it is not valid SQL."""
    try:
        return tuple({name.lower(): name for name in parse(expression).columns}.values())
    except ExpressionError:
        return None


def evaluate(expression: str, inputs: Mapping[str, pa.Array], length: int, place: str) -> pa.Array:
    """The expression's value in each of ``length`` rows."""
    try:
        return plain(select(inputs, length, [expression])[0])
    except ExpressionError as cause:
        raise FractileError(
            f"{place}: the expression `{expression}` fails ({cause}). Correct it."
        ) from None
