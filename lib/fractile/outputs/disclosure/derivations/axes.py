"""Where a table's groups lie, in terms that every table shares."""

import re
from collections.abc import Iterable
from itertools import pairwise
from math import inf
from typing import Any

from fractile.methods.accounts.recipe import UNKNOWN
from fractile.methods.dimensions import Dimension
from fractile.outputs.disclosure.system import BREAK, RANK, VALUE

Place = tuple[str, Any]
"""An axis and a label."""

_BIRTH_YEAR = "year-age"


class Axis:
    """One way to group. Whole numbers are intervals of width one, so they fit within any breaks."""

    def __init__(self, dimension: Dimension, values: Iterable[Any], per: str = "") -> None:
        """``values`` are the groups that there are. ``per`` sets apart cuts of amounts per head."""
        self._column, self._spans = spelt(dimension.column), dict[Any, Any]()
        if dimension.categories:
            self._name = (RANK if dimension.percentiles else BREAK) + self._column
            self._name += per if dimension.percentiles or self._column != "age" else ""
            ends = (0.0, 100.0) if dimension.percentiles else (-inf, inf)
            cuts = [ends[0], *(dimension.percentiles or dimension.breaks), ends[1]]
            self._spans = dict(zip(dimension.categories, pairwise(cuts), strict=True))
            return
        labels = {_label(value) for value in values if value is not None} - {UNKNOWN}
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", label) for label in labels)
        self._name = (BREAK if whole else VALUE) + self._column
        self._spans = {text: (float(text), float(text) + 1) if whole else text for text in labels}

    def place(self, value: Any, year: int | None = None) -> Place:
        """With a ``year``, a range of birth years is that year's range of ages."""
        span = None if value is None else self._spans.get(_label(value))
        if year is None or self._name != BREAK + _BIRTH_YEAR:
            return self._name, span
        return BREAK + "age", span and tuple(year + 1 - _whole(end) for end in reversed(span))


def spelt(expression: str | None) -> str:
    """An expression without the differences that do not change its meaning."""
    pieces = (expression or "").split("'")
    pieces[::2] = ["".join(piece.lower().replace('"', "").split()) for piece in pieces[::2]]
    return "'".join(pieces)


def _label(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _whole(end: float) -> float:
    return end if abs(end) == inf else -(-end // 1)
