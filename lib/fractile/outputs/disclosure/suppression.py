"""Which cells of a table to hide, so that no total gives a sensitive one away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fractile.project.disclosure import Disclosure
from fractile.tables import Cells

FEW, DOMINATED, SECONDARY = "too few households", "dominance", "secondary"


@dataclass(frozen=True)
class _Sum:
    """Cells that add up to another cell, or (with none) to a total that a reader may know."""

    members: NDArray[np.intp]
    total: int | None

    @property
    def cells(self) -> NDArray[np.intp]:
        return self.members if self.total is None else np.append(self.members, self.total)


def reasons_to_hide(
    rows: pd.DataFrame, key: Sequence[str], cells: Cells, rules: Disclosure
) -> pd.Series:
    """For each row the rule that hides it, or ``None``."""
    reasons = _primary(rows, cells.counted, rules)
    if not cells.linked:
        return pd.Series(_with_secondary(rows, key, cells, rules, reasons), rows.index)
    ((column, summed),) = cells.linked.items()
    shared = [name for name in key if name != column]
    cell = rows.groupby(shared, dropna=False, sort=False).ngroup().to_numpy()
    whole = rows.iloc[np.unique(cell, return_index=True)[1]][shared]
    whole = whole.assign(records=rows["records"].groupby(cell).min().to_numpy())
    own = _primary(whole, "records", rules)
    spreading = pd.notna(reasons) & rows[column].isin(summed).to_numpy() & pd.isna(own)[cell]
    own[cell[spreading]] = reasons[spreading]
    own = _with_secondary(whole, shared, cells, rules, own)
    return pd.Series(np.where(pd.isna(reasons), own[cell], reasons), rows.index)


def rare_parts(rows: pd.DataFrame, key: Sequence[str], cells: Cells, rules: Disclosure) -> NDArray:
    """The rows that are named by a value which too few households have, such as an id."""
    rare, others = np.zeros(len(rows), bool), [name for name in key if name not in cells.parts]
    for part in cells.parts if cells.hide_rare_parts else ():
        holders = rows.groupby([*others, part], dropna=False)["records"].transform("sum")
        most = holders.groupby([rows[key[0]], rows[part]], dropna=False).transform("max")
        rare |= (most < rules.minimum_households - 1e-9).to_numpy()
    return rare


def _primary(rows: pd.DataFrame, counted: str, rules: Disclosure) -> NDArray[np.object_]:
    reasons, counts = np.full(len(rows), None, object), rows[counted].to_numpy(float)
    if "top_two_share" in rows:
        reasons[rows["top_two_share"].to_numpy(float) > rules.dominance] = DOMINATED
    # An empty cell says nothing about anyone; one whose count is unknown might.
    reasons[(counts != 0) & ~(counts >= rules.minimum_households - 1e-9)] = FEW
    return reasons


def _with_secondary(
    rows: pd.DataFrame,
    key: Sequence[str],
    cells: Cells,
    rules: Disclosure,
    reasons: NDArray[np.object_],
) -> NDArray[np.object_]:
    records = rows["records"].to_numpy(float)
    for block in _blocks(rows, [name for name in key if name not in cells.parts]):
        hidden = pd.notna(reasons[block])
        if cells.parts and hidden.any():
            sums = list(_sums(rows.iloc[block], cells))
            protected = _protect(hidden, sums, records[block], rules.minimum_households)
            reasons[block[protected & ~hidden]] = SECONDARY
    return reasons


def _blocks(rows: pd.DataFrame, by: Sequence[str]) -> list[NDArray[np.intp]]:
    """The positions of the rows that share those columns."""
    if not by:
        return [np.arange(len(rows))]
    return list(rows.groupby(list(by), dropna=False).indices.values())


def _sums(rows: pd.DataFrame, cells: Cells) -> Iterator[_Sum]:
    for part in cells.parts:
        labels = rows[part].to_numpy()
        parents = rows[cells.nested[part]].to_numpy() if part in cells.nested else None
        for line in _blocks(rows, [other for other in cells.parts if other != part]):
            if parents is None:
                is_total = np.isin(labels[line], cells.totals)
                yield _Sum(line[~is_total], next(iter(line[is_total]), None))
                continue
            for parent in pd.Series(parents[line]).dropna().unique():
                total = next(iter(line[labels[line] == parent]), None)
                yield _Sum(line[parents[line] == parent], total)


def _protect(
    primary: NDArray[np.bool_], sums: list[_Sum], records: NDArray[np.float64], minimum: int
) -> NDArray[np.bool_]:
    """Hide further cells, the smallest first, until nothing sensitive can be worked out.

    An empty cell is never chosen: a reader knows that it is zero, so it would protect nothing.
    """
    hidden, is_total = primary.copy(), np.zeros(len(primary), bool)
    is_total[[s.total for s in sums if s.total is not None]] = True
    while True:
        for exposed in _exposed(hidden, sums, records, minimum):
            open_cells = [c for c in exposed.cells if not hidden[c] and records[c] != 0]
            if open_cells:
                # A cell in a sum that already hides something may close a loop and end the search.
                shared = np.zeros(len(hidden), bool)
                for s in sums:
                    shared[s.cells] |= s is not exposed and hidden[s.cells].any()
                hidden[min(open_cells, key=lambda c: (is_total[c], not shared[c], records[c]))] = (
                    True
                )
                break
        else:
            return hidden


def _exposed(
    hidden: NDArray[np.bool_], sums: list[_Sum], records: NDArray[np.float64], minimum: int
) -> Iterator[_Sum]:
    """The sums that give away a hidden cell, or a group of hidden cells with too few households."""
    touched = [s for s in sums if hidden[s.cells].any()]
    for s in touched:
        total_is_known = s.total is None or not hidden[s.total]
        together = np.nansum(records[s.members[hidden[s.members]]])
        if hidden[s.cells].sum() == 1 or (total_is_known and together < minimum):
            yield s
    solved = _solvable(hidden, touched)
    yield from (s for s in touched if solved[s.cells].any())
    # Those have no cell left to hide. Further out there is one, unless hiding all would not help.
    if solved.any():
        reached = solved & ~_solvable(hidden | (records != 0), sums)
        for _ in touched:
            near = [s for s in touched if reached[s.cells].any()]
            yield from near
            for s in near:
                reached[s.cells] |= hidden[s.cells]


def _solvable(hidden: NDArray[np.bool_], sums: list[_Sum]) -> NDArray[np.bool_]:
    """The hidden cells that take one value in every solution of the sums, taken together."""
    position, equations = np.cumsum(hidden) - 1, np.zeros((len(sums), hidden.sum()))
    for equation, s in zip(equations, sums, strict=True):
        equation[position[s.cells[hidden[s.cells]]]] = -1
        equation[position[s.members[hidden[s.members]]]] = 1
    # A cell is determined if it lies in the span of the equations, so that its leverage is 1.
    weights = np.linalg.pinv(equations @ equations.T, 1e-10, hermitian=True) @ equations
    solved = hidden.copy()
    solved[hidden] = (weights * equations).sum(axis=0) > 1 - 1e-7
    return solved
