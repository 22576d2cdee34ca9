"""What a derivation is given, and what it says of a table."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fractile.outputs.disclosure.rules import cells_of
from fractile.project.disclosure import Disclosure
from fractile.tables import Table

Reveals = Sequence[Hashable]
Unions = Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]


class StoredResults(Protocol):
    """The warehouse, as it stands or as an earlier run left it."""

    rules: Disclosure

    @property
    def tabulations(self) -> list[Table]: ...

    def frame(self, table: Table) -> pd.DataFrame:
        """A table's rows in the order of its key; none if the project lacks it."""

    def settings(self, job: str) -> Any:
        """Those with which the job last ran, as plain values. None if it has not."""


@dataclass
class Derived:
    """One table's rows. A row is shown only if no cell that it reveals is hidden."""

    reveals: list[Reveals]
    """For each row. The first is the row's own cell, if it has one. Rows may share a list."""
    reasons: list[str | None]
    """For each row, a rule that hides it by itself."""
    unnamed: np.ndarray | None = None
    """The rows that are left out, as their keys name a rare category."""
    unions: Unions | None = None
    """From the rows and which of them are shown, further rows that follow from the shown ones."""
    years: list[Collection[int]] | None = None
    """For each row, the years whose households it rests on, if its key does not say."""
    by_column: dict[str, list[Reveals]] = field(default_factory=dict)
    """Columns that reveal more than the rest of their row, and are emptied by themselves."""
    too_close: dict[str, np.ndarray] = field(default_factory=dict)
    """Columns that are emptied in those rows, whatever else is hidden."""
    remarks: list[str] = field(default_factory=list)
    """For the checker."""


def own_reasons(rows: pd.DataFrame, rules: Disclosure, **counts: str) -> list[str | None]:
    """The rules applied to each row's own counts and shares."""
    return [cell.reason(rules) for cell in cells_of(rows, None, **counts)]


def error_shows_largest(
    rows: pd.DataFrame, value: str, stderr: str, rules: Disclosure
) -> np.ndarray:
    """Where one household makes nearly all of a sum's variance, the error is its amount."""
    if not {stderr, "top_one_share"} <= {*rows}:
        return np.zeros(len(rows), bool)
    largest = rows["top_one_share"].astype(float) * rows[value].astype(float).abs()
    return ((rows[stderr].astype(float) - largest).abs() < rules.protection * largest).to_numpy()


def rare_rows(
    rows: pd.DataFrame,
    key: Sequence[str],
    named: Sequence[str],
    rules: Disclosure,
    parts: Sequence[str] = (),
) -> np.ndarray:
    """The rows whose value in a ``named`` column too few households ever have, such as an id.

    The households of a value are summed over those columns and any further ``parts``.
    """
    rare, others = np.zeros(len(rows), bool), [n for n in key if n not in (*named, *parts)]
    for name in named:
        holders = rows.groupby([*others, name], dropna=False)["records"].transform("sum")
        most = holders.groupby(rows[name]).transform("max")
        rare |= (most < rules.minimum_households - 1e-9).to_numpy(bool)
    return rare


def columns(rows: pd.DataFrame, *names: str) -> Iterable[tuple[Any, ...]]:
    """Each row's values as Python's own, with None for what is missing."""
    values = (rows[name].astype(object).where(rows[name].notna(), None).tolist() for name in names)
    return zip(*values, strict=True) if names else [()] * len(rows)
