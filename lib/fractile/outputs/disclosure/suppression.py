"""Which cells to hide, so that no sensitive one can be estimated closely from all that is shown."""

import zlib
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from fractile.outputs.disclosure.deviations import NOISE, RANGE, Demands, Programme
from fractile.outputs.disclosure.rules import FEW, SECONDARY, Cell
from fractile.outputs.disclosure.system import System
from fractile.project.disclosure import Disclosure

_MARGIN_WORTH = 1e3
"""Hiding a margin helps only against a reader who does not know it, so that is the last resort."""
_PROBES = 48


@dataclass(frozen=True)
class Suppression:
    reasons: dict[Hashable, str]
    """For each hidden cell."""
    released: Collection[Hashable]
    exposed: list[Hashable]
    """The sensitive cells that no pattern can protect, as when they have left already."""


def suppress(system: System, rules: Disclosure, released: Collection[Hashable] = ()) -> Suppression:
    """``released`` are the cells that have left already, and so cannot be hidden from anyone."""
    search = _Search(system, rules, {system.numbers[name] for name in released})
    search.protect([n for n in search.sensitive if n in system.followers])
    for count in [n for n in system.followers if search.hidden[n]]:
        search.hidden[system.followers[count]] = True
    waiting = [n for n in search.sensitive if n not in system.followers]
    while True:
        search.protect(waiting)
        if not (waiting := search.add_sensitive_unions() or search.widen_series()):
            break
    hidden = np.flatnonzero(search.hidden).tolist()
    reasons = {system.ids[n]: search.sensitive.get(n, SECONDARY) for n in hidden}
    return Suppression(reasons, released, [system.ids[n] for n in search.exposed])


def audit(system: System, rules: Disclosure, pattern: Suppression) -> tuple[int, list[Hashable]]:
    """How many cells are sensitive, and which of them the finished pattern does not protect."""
    shown = {*pattern.released, *(name for name in system.ids if name not in pattern.reasons)}
    search = _Search(system, rules, {system.numbers[name] for name in shown})
    search.hidden[[system.numbers[name] for name in pattern.reasons]] = True
    search.protect(list(search.sensitive))
    return len(search.sensitive), [system.ids[number] for number in search.exposed]


class _Search:
    def __init__(self, system: System, rules: Disclosure, released: set[int]) -> None:
        self._system, self._rules, cells = system, rules, system.cells
        reasons = (cell.reason(rules) for cell in cells)
        self.sensitive = {number: reason for number, reason in enumerate(reasons) if reason}
        self.hidden = np.array([cell.kind in ("inner", "order") for cell in cells], bool)
        self.hidden[list(self.sensitive)] = True
        self.exposed: dict[int, None] = {}
        self._cost = np.array([_cost(*each) for each in zip(system.ids, cells, strict=True)])
        self._cost[list(self.sensitive)] = 0
        self._cost[list(released)] = np.inf
        self._programme = Programme(system)
        self._tried: set[tuple[int, ...]] = set()
        self._sizes = _sizes(system)

    @property
    def _free(self) -> np.ndarray:
        return self.hidden & np.isfinite(self._cost)

    def protect(self, cells: list[int]) -> None:
        """Meet each cell's demands in turn, the largest first, by hiding the cheapest others."""
        programme, demands = self._programme, self._demands(cells)
        ordered = np.array([cell.kind == "order" for cell in self._system.cells], bool)
        while len(demands := programme.unmet(demands, self._free)):
            order = np.lexsort([demands.step, demands.cell, -np.abs(demands.step)])
            first = order[np.unique(programme.part[demands.cell[order]], return_index=True)[1]]
            chosen = demands[first]
            # The order of brackets bounds a thin one as closely as its neighbours happen to lie.
            thin = [n for n in chosen.cell.tolist() if not self._is_dominated(n)]
            loose = ordered & np.isin(programme.part, programme.part[thin])
            deviation, unit = programme.solve(chosen, np.where(self._free, 0, self._cost), loose)
            self.hidden |= np.abs(deviation) > NOISE * unit
            self.exposed |= dict.fromkeys(chosen.cell[~chosen.met_by(deviation, unit)].tolist())
            strict = ~np.isin(programme.part[demands.cell], programme.part[thin])
            done = demands.met_by(deviation, unit) & strict
            done[first] = True
            demands = demands[~done]

    def add_sensitive_unions(self) -> list[int]:
        """Hidden cells whose sum can be worked out must pass the rules together."""
        system, added = self._system, []
        for members, overlapping in list(self._known_sums()):
            cell = system.together(members, overlapping)
            if members not in self._tried and (reason := cell.reason(self._rules)):
                name = ("union", *(system.ids[n] for n in members))
                added.append(number := system.add(name, cell))
                system.relate(name, name[1:], overlapping=overlapping)
                self.sensitive[number] = reason
                self._sizes.append(abs(cell.value) or max(self._sizes[n] for n in members))
            self._tried.add(members)
        if added:
            self.hidden = np.append(self.hidden, np.ones(len(added), bool))
            self._cost = np.append(self._cost, np.zeros(len(added)))
            self._programme = Programme(system)
        return added

    def widen_series(self) -> list[int]:
        """A series must hide more cells than there are equations for them. Its neighbours go."""
        free, added = self._free, []
        for cells, equations in self._system.series:
            hidden = [at for at, number in enumerate(cells) if free[number]]
            others = [
                at for at, n in enumerate(cells) if np.isfinite(self._cost[n]) and not free[n]
            ]
            if hidden and (lacking := equations + 1 - len(hidden)) > 0:
                others.sort(key=lambda at: (min(abs(at - own) for own in hidden), at))
                added += [cells[at] for at in others[:lacking]]
                # They need only as much room as the cell that they stand in for.
                room = [self._sizes[cells[at]] for at in hidden if cells[at] in self.sensitive]
                for number in (cells[at] for at in others[:lacking]):
                    own = self._sizes[number]
                    self._sizes[number] = min(own, max(room, default=own / RANGE))
        self.hidden[added] = True
        self.sensitive |= dict.fromkeys(added, SECONDARY)
        return list(dict.fromkeys(added))

    def _is_dominated(self, number: int) -> bool:
        cell = self._system.cells[number]
        return self.sensitive[number] != FEW or (cell.shares[0] > 0.5 and cell.holders > 2)

    def _demands(self, numbers: list[int]) -> Demands:
        cells = np.array(numbers, int)
        steps = self._rules.protection * np.array([self._sizes[n] for n in numbers])
        up, down = self._programme.room_up[cells], self._programme.room_down[cells]
        both = Demands(
            np.tile(cells, 2), np.append(np.minimum(steps, up), -np.minimum(steps, down))
        )
        return both[both.step != 0]

    def _known_sums(self) -> Iterator[tuple[tuple[int, ...], bool]]:
        """Within each sum, the sets of hidden members whose own sum follows from what is shown."""
        free, cells = self._free, self._system.cells
        movements = np.zeros((len(free), _PROBES))
        movements[free] = _free_movements(self._programme.matrix[:, np.flatnonzero(free)])
        for each in self._system.sums:
            members = np.array([n for n in each.members if free[n]], int)
            if each.factors or len(members) < 2 or any(cells[n].kind == "order" for n in members):
                continue
            if cells[each.total].kind == "known" and len(members) == len(each.members):
                continue
            for together in _balanced(movements[members]):
                if len(together) > 1:
                    yield tuple(sorted(members[together].tolist())), each.overlapping


def _cost(name: Hashable, cell: Cell) -> float:
    """Small cells go first. An empty one is never chosen, since a reader may know that it is."""
    if cell.kind in ("inner", "order"):
        return 0
    if cell.kind == "known" or not cell.holders > 0:
        return np.inf
    # Equal costs are told apart by name, so that the pattern does not depend on the rows' order.
    tie = zlib.crc32(repr(name).encode()) / 2**32
    worth = _MARGIN_WORTH if cell.kind == "margin" else cell.worth
    return worth * (1 + np.log1p(cell.members) + tie / 1000)


def _sizes(system: System) -> list[float]:
    """What protection is measured against. For a zero, it is one household's typical amount."""
    sizes = [abs(cell.value) for cell in system.cells]
    for each in system.sums:
        total = system.cells[each.total]
        for number in each.members if not (each.factors or each.overlapping) else ():
            sizes[number] = sizes[number] or abs(total.value) / max(total.members, 1)
    return sizes


def _free_movements(matrix: sparse.csc_array) -> np.ndarray:
    """Random deviations that leave every sum as it is: cells by probes. A sum of cells can be
    worked out if and only if it is zero in all of them."""
    matrix = matrix.tocsr()[np.unique(matrix.indices)]
    probes = np.random.default_rng(0).normal(size=(matrix.shape[1], _PROBES))
    if not matrix.shape[0]:
        return probes
    # Sums repeat each other, so the projection is damped, and repeated until that has no effect.
    damped = splu(sparse.csc_array(matrix @ matrix.T + 1e-8 * sparse.eye_array(matrix.shape[0])))
    for _ in range(4):
        probes -= matrix.T @ damped.solve(matrix @ probes)
    return probes


def _balanced(movements: np.ndarray) -> Iterator[np.ndarray]:
    """The smallest sets of rows that add up to zero. Of very many rows, only all are tried."""
    labels = np.zeros(len(movements), int)
    if 2 < len(movements) < _PROBES - 4:
        left, sizes, _ = np.linalg.svd(movements)
        fixed = left[:, np.count_nonzero(sizes > NOISE) :]
        labels = connected_components(np.abs(fixed @ fixed.T) > NOISE)[1]
    for label in range(labels.max() + 1):
        if np.abs(movements[labels == label].sum(axis=0)).max() < NOISE:
            yield np.flatnonzero(labels == label)
