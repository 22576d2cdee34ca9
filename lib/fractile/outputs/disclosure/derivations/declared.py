"""Tables whose declaration as ``Cells`` says all: which key columns add up, and to what."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from fractile.outputs.disclosure.derivations.base import Derived, columns, rare_rows
from fractile.outputs.disclosure.rules import FEW, FREEDOM, cells_of, union
from fractile.outputs.disclosure.system import System
from fractile.project.disclosure import Disclosure
from fractile.tables import Cells, Table

Key = tuple[Any, ...]


def derive(system: System, table: Table, rows: pd.DataFrame, rules: Disclosure) -> Derived:
    declared = table.disclosure
    assert isinstance(declared, Cells)
    ids: list[Key] = [(table.name, *map(str, key)) for key in columns(rows, *table.key)]
    if len(set(ids)) < len(ids):  # A table may have no key.
        ids = [(*name, at) for at, name in enumerate(ids)]
    cells = cells_of(rows, rows[declared.amount] if declared.amount else None)
    for name, cell in zip(ids, cells, strict=True):
        system.add(name, cell)
    reasons: list[str | None] = [None] * len(rows)
    for total, members in _sums(table, declared, rows):
        whole = union([cells[at] for at in members])
        few = any(0 < n < rules.minimum_households - 1e-9 for n in (whole.members, whole.holders))
        if total is None:
            # No row holds this total, so nothing can be hidden to keep it from a reader.
            kind: Any = "known" if whole.reason(rules) and not few else "margin"
            name = ("total", *(ids[at] for at in members))
            system.add(name, replace(whole, kind=kind))
        else:
            cells[total].worth = 20
        system.relate(name if total is None else ids[total], [ids[at] for at in members])
        # Where a line has few households in all, its zeros tell where they are not.
        for at in members if few else ():
            reasons[at] = FEW
    if "degrees_of_freedom" in rows:
        low = (rows["degrees_of_freedom"] < rules.degrees_of_freedom).tolist()
        reasons = [FREEDOM if own else reason for own, reason in zip(low, reasons, strict=True)]
    rare = rare_rows(rows, table.key, declared.parts * declared.hide_rare_parts, rules)
    return Derived([[name] for name in ids], reasons, rare)


def also_revealing(
    derived: Derived, rows: pd.DataFrame, other: Derived, others: pd.DataFrame, by: list[str]
) -> None:
    """Make each row reveal the own cells of all the other rows that agree with it in ``by``."""
    behind: dict[Key, list[Any]] = defaultdict(list)
    for key, reveals in zip(columns(others, *by), other.reveals, strict=True):
        behind[key].append(reveals[0])
    pairs = zip(columns(rows, *by), derived.reveals, strict=True)
    derived.reveals = [[*own, *behind.get(key, ())] for key, own in pairs]


def _sums(table: Table, cells: Cells, rows: pd.DataFrame) -> Iterator[tuple[int | None, list[int]]]:
    """The positions of rows that add up, after that of their total if a row holds it."""
    for part in cells.parts:
        lines: dict[Key, list[int]] = defaultdict(list)
        for at, key in enumerate(columns(rows, *(name for name in table.key if name != part))):
            lines[key].append(at)
        labels = rows[part].tolist()
        parents = [each for (each,) in columns(rows, cells.nested.get(part, part))]
        for line in lines.values():
            if part not in cells.nested:
                total = next((at for at in line if labels[at] in cells.totals), None)
                if members := [at for at in line if labels[at] not in cells.totals]:
                    yield total, members
                continue
            for parent in dict.fromkeys(filter(None, (parents[at] for at in line))):
                total = next((at for at in line if labels[at] == parent), None)
                yield total, [at for at in line if parents[at] == parent]
