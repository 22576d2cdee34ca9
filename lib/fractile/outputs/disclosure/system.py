"""The cells behind all tables, and the sums that tie them together.

A cell is known by what it is about, not by the table that shows it. So the top 1% of the accounts
is the sum of the top brackets, and a tabulation's region is the accounts' region.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from fractile.outputs.disclosure.rules import Cell, shares_of, union

RANK, BREAK, VALUE = "rank:", "break:", "value:"
"""How an axis begins that cuts a column at percentiles, or at fixed values, or not at all."""
COUNT = "count"
"""How the items begin that are numbers of households."""

_SLIVER = 50

Interval = tuple[float, float]
Group = tuple[tuple[str, Any], ...]
"""Axes in order, each with a label: text, None, or the two ends of an interval."""


class CellId(NamedTuple):
    period: Any
    population: str
    """Empty for all households, and otherwise the condition that they meet."""
    item: str
    group: Group = ()

    def without(self, axis: str) -> "CellId":
        return self._replace(group=tuple(each for each in self.group if each[0] != axis))

    def within(self, axis: str, label: Any) -> "CellId":
        return self._replace(group=tuple(sorted([*self.without(axis).group, (axis, label)])))

    def __str__(self) -> str:
        places = (_in_words(*place) for place in self.group)
        where = self.population and f"where {self.population}"
        return ", ".join(filter(None, [str(self.period), self.item, where, *places]))


@dataclass(frozen=True)
class Sum:
    """``total`` is the sum of the ``members``, each times its factor."""

    total: int
    members: tuple[int, ...]
    factors: tuple[float, ...] | None = None
    overlapping: bool = False
    """The members are different amounts of the same households."""


class System:
    def __init__(self) -> None:
        self.cells: list[Cell] = []
        self.ids: list[Hashable] = []
        self.numbers: dict[Hashable, int] = {}
        self.sums: dict[Sum, None] = {}
        self.followers: dict[int, list[int]] = defaultdict(list)
        """For a group's count, the cells that are hidden with it, as their rows show it too."""
        self.series: list[tuple[list[int], int]] = []
        """Cells in order, with how many of their linear combinations a reader can work out."""

    def __getitem__(self, name: Hashable) -> Cell:
        return self.cells[self.numbers[name]]

    def __contains__(self, name: Hashable) -> bool:
        return name in self.numbers

    def add(self, name: Hashable, cell: Cell) -> int:
        """A cell that two tables show is as sensitive as either of them says."""
        if (number := self.numbers.get(name)) is None:
            number = self.numbers[name] = len(self.cells)
            self.cells.append(cell)
            self.ids.append(name)
        elif (known := self.cells[number]).kind in ("margin", "inner") and cell.kind != "margin":
            self.cells[number] = cell
        elif known.kind == cell.kind == "shown":
            known.members = min(known.members, cell.members)
            known.holders = min(known.holders, cell.holders) or max(known.holders, cell.holders)
            known.shares = tuple(map(max, known.shares, cell.shares))
            known.worth = max(known.worth, cell.worth)
        return number

    def relate(
        self,
        total: Hashable,
        members: Iterable[Hashable],
        factors: Sequence[float] | None = None,
        overlapping: bool = False,
    ) -> None:
        numbers = tuple(self.numbers[member] for member in members)
        own = tuple(factors) if factors and any(factor != 1 for factor in factors) else None
        self.sums[Sum(self.numbers[total], numbers, own, overlapping)] = None

    def together(self, numbers: Sequence[int], overlapping: bool) -> Cell:
        """Their union. A household at a percentile may be counted in the brackets on both sides."""
        cell = union([self.cells[n] for n in numbers], overlapping)
        names = [(self.ids[n], self.cells[n]) for n in numbers if not overlapping]
        for count in ("members", "holders"):
            spans = {
                (axis, *label)
                for name, own in names
                if isinstance(name, CellId) and getattr(own, count)
                for axis, label in name.group
                if axis.startswith(RANK) and isinstance(label, tuple)
            }
            shared = {(a, low) for a, low, _ in spans} & {(a, high) for a, _, high in spans}
            if shared:
                setattr(cell, count, max(getattr(cell, count) - len(shared), 1))
        return cell

    def take_apart(self, whole: Hashable, part: Hashable) -> None:
        """Add the rest of a cell, unless their counts show that the other is no part of it."""
        a, b = self[whole], self[part]
        if a.members > b.members and a.holders >= b.holders:
            self.add(rest := ("rest", whole, part), _difference(a, b))
            self.relate(whole, [part, rest])

    def combine(self, names: Iterable[Hashable], known: int) -> None:
        self.series.append(([self.numbers[n] for n in names if n in self], known))

    def follow(self, count: Hashable, cell: Hashable) -> None:
        self.followers[self.numbers[count]].append(self.numbers[cell])

    def partition(self, ids: Sequence[CellId], cells: Sequence[Cell]) -> None:
        """Add the cells of a table whose groups divide a population, with all of its margins."""
        level = dict(zip(ids, cells, strict=True))
        while level:
            for name, cell in level.items():
                if name.item.startswith(COUNT) and all(a.startswith(RANK) for a, _ in name.group):
                    cell = replace(cell, kind="known" if name.group else cell.kind)
                self.add(name, cell)
            lines: dict[tuple[CellId, str], list[CellId]] = defaultdict(list)
            for name in level:
                for axis, _ in name.group:
                    lines[name.without(axis), axis].append(name)
            margins: dict[CellId, Cell] = {}
            for (margin, _), members in lines.items():
                if margin not in margins:
                    margins[margin] = replace(union([level[m] for m in members]), kind="margin")
                    self.add(margin, margins[margin])
                self.relate(margin, members)
            level = margins

    def complete(self, minimum: int) -> None:
        """Tie together the tables that were added, wherever they describe the same households."""
        named = [name for name in self.ids if isinstance(name, CellId)]
        self._overlap_intervals(named)
        self._compare_populations(named, minimum)
        self._tie_copies(named)

    def _overlap_intervals(self, named: Sequence[CellId]) -> None:
        """Where one column is cut in several ways, each interval is a sum of the narrowest ones."""
        families: dict[tuple[CellId, str], list[tuple[float, float]]] = defaultdict(list)
        for name in named:
            for axis, label in name.group:
                if isinstance(label, tuple):
                    families[name.without(axis), axis].append(label)
        for (whole, axis), spans in families.items():
            narrowest = list(pairwise(sorted({end for span in spans for end in span})))
            if {*spans} <= {*narrowest}:
                continue
            cells = {span: self[whole.within(axis, span)] for span in spans}
            below = _sums_below(cells)
            for span in (span for span in narrowest if span not in cells):
                self.add(whole.within(axis, span), _between(span, cells, below))
            for low, high in {*spans} - {*narrowest}:
                inside = [own for own in narrowest if low <= own[0] and own[1] <= high]
                self.relate(
                    whole.within(axis, (low, high)), [whole.within(axis, own) for own in inside]
                )

    def _compare_populations(self, named: Sequence[CellId], minimum: int) -> None:
        """One condition may lie within another. Their difference is then a cell too."""
        alike: dict[CellId, list[CellId]] = defaultdict(list)
        for name in named:
            if self[name].bounded:
                alike[name._replace(population="")].append(name)
        for names in alike.values():
            for small, large in combinations(sorted(names, key=lambda n: self[n].members), 2):
                a, b = self[large], self[small]
                nested = large.population == "" or a.members - b.members < minimum
                if nested:
                    self.take_apart(large, small)

    def _tie_copies(self, named: Sequence[CellId]) -> None:
        """A condition, or another expression, may pick the very households of some group."""
        equal: dict[Hashable, list[CellId]] = defaultdict(list)
        for name in named:
            if (cell := self[name]).bounded and cell.value and not name.item.startswith(COUNT):
                equal[name.period, name.item, f"{cell.value:.9e}", cell.members].append(name)
        for first, *others in equal.values():
            ways = {(n.population, *(axis for axis, _ in n.group)) for n in (first, *others)}
            for other in others if len(ways) > len(others) else ():
                self.relate(first, [other])


def _in_words(axis: str, label: Any) -> str:
    if isinstance(label, tuple):
        label = " to ".join(f"{'P' * axis.startswith(RANK)}{end:.15g}" for end in label)
    return f"{axis.partition(':')[2] or axis} {label}"


def _sums_below(cells: Mapping[Interval, Cell]) -> dict[float, np.ndarray]:
    """The value, members and holders up to each end of an interval."""
    steps: dict[float, list[tuple[float, np.ndarray]]] = defaultdict(list)
    for (low, high), cell in cells.items():
        step = np.array([cell.value, cell.members, cell.holders])
        steps[low].append((high, step))
        steps[high].append((low, -step))
    below: dict[float, np.ndarray] = {}
    last = np.zeros(3)
    for start in sorted(steps):
        # An end that no interval leads to follows a gap, in which there is no household.
        waiting = [] if start in below else [(start, last)]
        while waiting:
            end, sums = waiting.pop()
            if end not in below:
                below[end] = sums
                waiting += [(other, sums + step) for other, step in steps[end]]
        last = below[start]
    return below


def _between(
    span: Interval, cells: Mapping[Interval, Cell], below: Mapping[float, np.ndarray]
) -> Cell:
    """An interval that no table shows."""
    value, members, holders = (below[span[1]] - below[span[0]]).tolist()
    around = [cell for (low, high), cell in cells.items() if low <= span[0] and span[1] <= high]
    if not around or abs(value) <= 1e-9 * max(abs(cell.value) for cell in around):
        return Cell(0.0, max(members, 0), 0, kind="inner" if around and members > 1e-6 else "known")
    # Its largest households are no larger than those of any interval that it lies in. They are
    # taken to be that large where the intervals agree on them, or where it has few holders.
    bounds = [min(own) for own in zip(*(cell.largest for cell in around), strict=True)]
    shared = [a for a in around[0].largest if all(_among(a, cell.largest) for cell in around)]
    largest = bounds if holders < _SLIVER else [*shared, 0, 0, 0][:3]
    return Cell(value, max(members, 1), max(holders, 1), shares_of(largest, abs(value)), "inner")


def _among(amount: float, amounts: Sequence[float]) -> bool:
    return any(abs(amount - other) <= 1e-6 * amount for other in amounts)


def _difference(whole: Cell, part: Cell) -> Cell:
    """The largest households of the whole that the part lacks must be in the rest."""
    rest = [a for a in whole.largest if not _among(a, part.largest)]
    value = whole.value - part.value
    value *= abs(value) > 1e-9 * abs(whole.value)
    shares = shares_of([*rest, 0, 0, 0][:3], abs(value))
    return Cell(value, whole.members - part.members, whole.holders - part.holders, shares, "inner")
