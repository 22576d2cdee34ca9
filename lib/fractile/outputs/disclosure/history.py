"""What earlier releases ask of this one, and what this one adds to the record."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence

from fractile.errors import FractileError, listed
from fractile.outputs.disclosure import record
from fractile.outputs.disclosure.corrections import Revision, basis_of, revisions
from fractile.outputs.disclosure.record import Basis, Released, Shown
from fractile.outputs.disclosure.rules import Cell
from fractile.outputs.disclosure.system import CellId, System
from fractile.project.disclosure import Disclosure
from fractile.tables import Table
from fractile.warehouse.history import Run
from fractile.warehouse.warehouse import Warehouse


class ReleaseHistory:
    def __init__(
        self, warehouse: Warehouse, rules: Disclosure, runs: Sequence[Run], is_present: bool
    ) -> None:
        """The ``runs`` end with the one whose tables are to leave."""
        self._warehouse, self._rules, self._runs = warehouse, rules, runs
        self._is_present = is_present
        self._earlier = record.all_released(warehouse.store) if rules.enabled else []
        self._compared: dict[str, list[tuple[int, Revision]]] = {}
        self._narrow: dict[int, set[int]] = defaultdict(set)
        self._cells: dict[Hashable, Shown] = {}
        self._years: set[int] | None = set()
        self._bases: list[Basis] = []

    def beside(self, other: "ReleaseHistory") -> None:
        """Take another run's figures as released, though they are not on record yet."""
        self._earlier.append(Released("", dict(other._cells), None, tuple(other._bases)))

    def basis(self, table: Table | None) -> Basis:
        """The microdata that a table's rows were made from; without a table, the present ones."""
        last = self._runs[-1] if self._runs else None
        if table is None:
            behind = last is None or (self._is_present and last.is_behind(self._warehouse))
            return basis_of(self._warehouse, None if behind else last)
        # A table that was stale when a run ended rests on the microdata of an earlier one.
        fresh = (
            run
            for run in reversed(self._runs)
            if run.state != "unfinished" and table.name not in (run.stale or ())
        )
        return basis_of(self._warehouse, next(fresh, last))

    def narrowly_changed(self, basis: Basis) -> set[int]:
        """The years that have left, and in which few households have changed since."""
        found: set[int] = set()
        for earlier in self._earlier:
            years = {year for year, kind in self._revisions(earlier, basis) if kind == "narrow"}
            years = years if earlier.years is None else years & earlier.years
            self._narrow[earlier.number] |= years
            found |= years
        return found

    def restore(self, system: System, with_absent: bool) -> set[Hashable]:
        """The cells that have left and still hold. ``with_absent`` adds those that no present table
        has, such as the cells of a tabulation that was only printed."""
        known: set[Hashable] = set()
        for earlier in self._earlier:
            absent = [n for n in earlier.cells if isinstance(n, CellId) and n not in system]
            if with_absent and absent:
                changed = {
                    y for y, kind in self._revisions(earlier, self.basis(None)) if kind != "none"
                }
                for name in (name for name in absent if name.period not in changed):
                    system.add(name, Cell(*earlier.cells[name]))
            known |= {
                name
                for name, (value, members, _) in earlier.cells.items()
                if name in system
                and math.isclose(system[name].value, value, rel_tol=1e-9)
                and (system[name].bounded or system[name].members == members)
            }
        return known

    def note(
        self, cells: Mapping[Hashable, Cell], years: Iterable[Collection[int] | None], basis: Basis
    ) -> None:
        """These are about to leave."""
        self._cells |= {name: (c.value, c.members, c.holders) for name, c in cells.items()}
        for own in years:
            self._years = None if own is None or self._years is None else self._years | {*own}
            if basis not in self._bases:
                self._bases.append(basis)

    def enter(self, what: str) -> None:
        years = None if self._years is None else frozenset(self._years)
        released = Released(what, self._cells, years, tuple(self._bases))
        if not self._bases:
            return
        try:
            record.enter(self._warehouse.store, released)
        except OSError as error:
            raise FractileError(
                f"What leaves must be recorded in {self._warehouse.location}/_fractile/releases, "
                f"which cannot be written ({error}). Ask for the right to write there."
            ) from None

    def warnings(self, withheld: set[int]) -> Iterator[str]:
        numbers = [str(n) for n, years in self._narrow.items() if n and years & withheld]
        if numbers:
            yield (
                f"The figures that rest on {listed(list(map(str, sorted(withheld))), 30)} are "
                f"hidden. Some households have changed since release {listed(numbers, 30)}, and "
                "the difference could show by how much. If those figures never left, or the output "
                "checker accepts the risk, use `fractile releases "
                f"{' '.join(f'--forget {number}' for number in numbers)}`."
            )

    def _revisions(self, earlier: Released, now: Basis) -> Iterator[tuple[int, Revision]]:
        for then in earlier.bases:
            if (key := repr([then, now])) not in self._compared:
                self._compared[key] = list(revisions(self._warehouse, then, now, self._rules))
            yield from self._compared[key]
