"""The households whose mean stands for a quantile. Two windows that nearly agree give the few
households by which they differ, whichever tables or releases show them."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable

from fractile.outputs.disclosure.rules import Cell
from fractile.outputs.disclosure.system import CellId, System

MANY = 1e6
"""A window's own households are tested apart, so as a cell it passes any count."""

_ITEM = re.compile(r"window (\d+) to (\d+) of (.*)", re.DOTALL)


def add_window(system: System, of: CellId, first: float, last: float) -> CellId:
    """``first`` and ``last`` are places in the order of those households, counted from 1."""
    name = of._replace(item=f"window {first:.0f} to {last:.0f} of {of.item}")
    system.add(name, Cell(1.0, MANY, MANY, worth=0.1, bounded=False))
    return name


def separate_windows(system: System, released: Collection[Hashable], minimum: int) -> None:
    """Of two that differ by too few households, the later one becomes a cell of just those."""
    kept: dict[CellId, list[tuple[int, int]]] = defaultdict(list)
    for name in sorted(system.ids, key=lambda name: name not in released):
        if isinstance(name, CellId) and (found := _ITEM.fullmatch(name.item)):
            first, last, others = int(found[1]), int(found[2]), kept[name._replace(item=found[3])]
            gaps = (abs(first - a) + abs(last - b) for a, b in others)
            if name not in released and (few := [gap for gap in gaps if 0 < gap < minimum]):
                system[name].members = min(few)
            else:
                others.append((first, last))
