"""How far hidden cells could be from their values, without changing anything that is shown.

A *deviation* adds something to each cell, so that every sum still holds and no cell changes sign.
A *demand* asks for one in which a sensitive cell moves up, or down, by its protection. The linear
programme here finds one. Cells that no sum connects are independent, so each connected *part* of
the system has demands of its own in the same programme.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from fractile.outputs.disclosure.system import System

RANGE = 1e3
"""No cell moves more than this many times the demand, which keeps the programme well scaled."""
NOISE = 1e-6
_REWARD = 1e9


@dataclass(frozen=True)
class Demands:
    cell: np.ndarray
    step: np.ndarray
    """How far, with its sign."""

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: np.ndarray) -> "Demands":
        return Demands(self.cell[which], self.step[which])

    def met_by(self, deviation: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """A movement far below the ``unit`` in which it was found could be rounding."""
        large = np.abs(self.step) >= unit[self.cell] / RANGE
        return large & (deviation[self.cell] / self.step > 1 - 1e-4)


class Programme:
    def __init__(self, system: System) -> None:
        rows, columns, entries = [], [], []
        for row, each in enumerate(system.sums):
            rows += [row] * (1 + len(each.members))
            columns += [each.total, *each.members]
            entries += [-1.0, *(each.factors or [1.0] * len(each.members))]
        shape = len(system.sums), len(system.cells)
        self.matrix = sparse.csc_array((entries, (rows, columns)), shape)
        touching = abs(self.matrix)
        graph = sparse.block_array([[None, touching.T], [touching, None]], format="csr")
        self.part = connected_components(graph, directed=False)[1][: shape[1]]
        values = np.array([cell.value for cell in system.cells])
        bounded = np.array([cell.bounded for cell in system.cells], bool)
        self.room_up = np.where(bounded & (values < 0), -values, np.inf)
        self.room_down = np.where(bounded & (values >= 0), values, np.inf)
        for each in system.sums:
            if (total := system.cells[each.total]).kind == "known" and not each.factors:
                at = list(each.members)
                self.room_up[at] = np.minimum(self.room_up[at], (total.value - values[at]).clip(0))

    def solve(
        self, demands: Demands, cost: np.ndarray, unbounded: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cheapest deviation that meets as much of the demands as can be met, and the unit of
        each cell's part. ``cost`` is that of moving a cell, and infinite if it cannot move."""
        units = np.zeros(self.part.max() + 1)
        np.maximum.at(units, self.part[demands.cell], np.abs(demands.step))
        unit = units[self.part]
        moving = np.flatnonzero((unit > 0) & np.isfinite(cost))
        deviation = np.zeros(len(cost))
        if not len(demands := demands[np.isfinite(cost[demands.cell])]):
            return deviation, unit
        room = np.array([self.room_up[moving], self.room_down[moving]]) / unit[moving]
        if unbounded is not None:
            room[:, unbounded[moving]] = np.inf
        room = room.clip(max=RANGE)
        # A cell that has little room is hidden for little gain, so it costs more for each unit.
        costs = (cost[moving] / room.clip(1e-4, 1)).clip(max=_REWARD / 1e3)

        at, way = moving.searchsorted(demands.cell), (demands.step < 0).astype(int)
        asked = np.minimum(np.abs(demands.step) / unit[demands.cell], room[way, at])
        reward = (_REWARD if cost[moving].any() else 1) / np.maximum(asked, 1 / RANGE)
        room[way, at] -= asked
        costs[1 - way, at] += reward
        matrix = self.matrix[:, moving]
        matrix = matrix.tocsr()[np.unique(matrix.indices)].tocsc()
        signs = np.sign(demands.step)
        found = linprog(
            np.concatenate([*costs, -reward]),
            A_eq=sparse.hstack([matrix, -matrix, matrix[:, at] * signs]),
            b_eq=np.zeros(matrix.shape[0]),
            bounds=np.column_stack([np.zeros(room.size + len(at)), np.append(room, asked)]),
        )
        if found.status == 0:  # Otherwise no demand counts as met, which is the safe side.
            up, down, own = np.split(found.x, [len(moving), 2 * len(moving)])
            deviation[moving] = up - down
            deviation[demands.cell] += signs * own
        return deviation * unit, unit

    def unmet(self, demands: Demands, hidden: np.ndarray) -> Demands:
        """Set aside most of those that the hidden cells already meet, many in each programme."""
        cost, random = np.where(hidden, 0, np.inf), np.random.default_rng(0)
        while len(demands) > _FEW * len(np.unique(self.part[demands.cell])):
            # A cell can go only one way at a time.
            order = random.permutation(len(demands))
            tried = demands[order[np.unique(demands.cell[order], return_index=True)[1]]]
            met = demands.met_by(*self.solve(tried, cost))
            demands = demands[~met]
            if met.sum() < max(2, len(demands) / 50):
                break
        return demands


_FEW = 2
