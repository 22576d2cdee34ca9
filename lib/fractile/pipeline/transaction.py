"""Committing a job's tables, and keeping its ledger entry true at every moment in between."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from fractile.errors import FractileError
from fractile.pipeline.assumptions import stated
from fractile.pipeline.ledger import UNFINISHED, Entry, code_of, digest, plain, stamps_of
from fractile.schemas.assumptions import assumptions
from fractile.tables import Slice, Table
from fractile.warehouse.additions import Author
from fractile.warehouse.snapshot import parse_slice, slice_text
from fractile.warehouse.staging import Staging
from fractile.warehouse.warehouse import Warehouse


@dataclass(frozen=True)
class Drop:
    """The archived rows to remove: those of some files, or of one year, or both."""

    files: tuple[str, ...] = ()
    """Names or globs."""
    year: int | None = None


@dataclass(frozen=True)
class Scope:
    """What the user asked of a run."""

    run: int = 0
    year: int | None = None
    force: bool = False
    download: bool = False
    """Sources given by address may be fetched; `refresh` fetches even those in the cache."""
    refresh: bool = False
    quick: bool = False
    """The answer is wanted at once, so a large file that may have changed is taken to have."""
    drop: Drop | None = None
    check_lock: Callable[[], None] = lambda: None

    def covers(self, at: Any) -> bool:
        return self.year is None or year_of(at) in (None, self.year)


def year_of(at: Any) -> int | None:
    return at if isinstance(at, int) else getattr(at, "year", None)


class Redeclared(Exception):
    """New rows have other columns or another layout than the stored ones, but cover only some."""


class Transaction:
    def __init__(
        self,
        warehouse: Warehouse,
        job: str,
        settings: Any,
        inputs: Sequence[Table],
        writes: Sequence[Table],
        scope: Scope,
        author: Author | None = None,
    ) -> None:
        """``author`` is given for a job that the project adds."""
        self.warehouse, self.scope = warehouse, scope
        self.entry = Entry.load(warehouse.store, job) or Entry()
        self.view = warehouse.hiding(self._to_replace)
        """What the job reads. It never sees an old result of its own that is to be replaced or
        dropped, so it computes what it would in an empty warehouse."""
        self.staging = Staging(warehouse, self.view, [*writes, assumptions])
        self.versions: dict[str, int] = {}
        """The Delta version of each table that this transaction committed to."""
        self.postponed = False
        """Some work lay outside the run's year, so the job stays out of date."""
        self.job, self._settings, self._stated = job, plain(settings), stated(settings)
        self._writes = [*writes, assumptions]
        """Every job has one slice of ``assumptions``, which bears its name."""
        self._inputs = {table.name: stamps_of(warehouse, table) for table in inputs}
        self._replaced: dict[Table, set[Slice]] = {}
        self._needs: dict[Table, dict[str, str]] = {}
        self._committed: dict[Table, set[Slice]] = {}
        self._unclaimed: dict[Table, set[str]] = {}
        self._author, self._code, self._afresh = author, code_of(author), False
        for table in writes if author else ():
            self._forget(table, keep=stamps_of(warehouse, table))
        snapshots = {table.name: warehouse.snapshot(table) for table in inputs}
        self.provenance = {
            "job": job,
            "run": scope.run,
            "code": self._code,
            "settings": self._settings,
            "inputs": {name: found.version for name, found in snapshots.items() if found},
        }

    def outdated(
        self, tables: Sequence[Table], needs: Mapping[Any, Any], in_any_year: bool = False
    ) -> list[Any]:
        basis = digest([self._settings, self._code])
        digests = {at: digest([basis, need]) for at, need in needs.items()}
        stale = [
            at
            for at in sorted(needs, key=str)
            if self._afresh
            or (self.scope.force and self.scope.covers(at))
            or not all(self._is_current(table, at, digests[at]) for table in tables)
        ]
        chosen = [at for at in stale if in_any_year or self._afresh or self.scope.covers(at)]
        self.postponed |= len(chosen) < len(stale)
        for table in tables:
            self.replace(table, {*chosen, *(self._owned(table) - set(needs))})
            self._needs[table] = {slice_text(at): digests[at] for at in chosen}
        return chosen

    def check_declared(self, tables: Iterable[Table]) -> None:
        """A user's job is stale only when a table that it declares has changed."""
        known = {*self._inputs, *(table.name for table in self._writes)}
        if (
            self._author
            and self._author.file
            and (stray := [t.name for t in tables if t.name not in known])
        ):
            raise FractileError(
                f"{self._author.file}: the job reads {stray[0]}, but does not declare it, so it "
                "would not run again when that table changes. Add it to reads or optional."
            )

    def start_afresh(self) -> None:
        """Discard what was computed. Every slice is then out of date, whatever the run's year."""
        self.staging.clear()
        self._replaced, self._needs, self._committed = {}, {}, {}
        self._afresh, self.postponed = True, False

    def replace(self, table: Table, slices: Collection[Slice]) -> None:
        """Replace those slices and any that get new rows, and leave the table's others alone."""
        self._replaced[table] = set(slices)

    def allow(self, tables: Collection[Table]) -> None:
        """Let the job write tables that only the project names. All their slices stay for now."""
        self._writes = list(dict.fromkeys([*self._writes, *tables]))
        self.staging.allow(tables)
        for table in tables:
            self.replace(table, ())

    def withdraw(self) -> None:
        """Remove the results of a job that does not apply. It is then as if it had never run."""
        self.commit(self._writes)
        Entry(asked=self.entry.asked).save(self.warehouse.store, self.job)

    def finish(self, left_out: str | None = None) -> None:
        """Commit the rest. Results of an earlier run that this one did not renew are removed."""
        if left_out and self.postponed:  # The years left for later may be what the job lacks.
            self.save_as_unfinished()
            return
        if left_out:
            self.staging.clear()
            self._replaced = {table: self._owned(table) for table in self._writes}
            self._needs, self._committed = {}, {}
        self.commit(self._writes)
        entry = self.entry
        for table, needs in self._needs.items():
            entry.needs.setdefault(table.name, {}).update(needs)
        entry.settings, entry.code, entry.inputs = self._settings, self._code, self._inputs
        entry.stated = self._stated
        entry.finished, entry.left_out = not self.postponed, left_out
        entry.save(self.warehouse.store, self.job)

    def commit(self, tables: Sequence[Table] | None = None) -> None:
        """Commit those tables; by default, the ones that have new rows.

        Every table is checked before the first is committed, so a refusal changes nothing.
        """
        tables = tables or [table for table in self._writes if self.staging.touched(table)]
        provenance = json.dumps(self.provenance)
        plans = {table: self._to_replace(table) | self.staging.slices(table) for table in tables}
        redeclared = [t for t in tables if self.warehouse.is_redeclared(self.staging.declared(t))]
        for table in redeclared:
            stored = set(self.warehouse.stamps(table))
            if not self._afresh and (self.postponed or stored - plans[table]):
                raise Redeclared(table.name)
            plans[table] |= stored
        changes = [self.staging.change(table, plans[table], provenance) for table in tables]
        for table in redeclared:
            self._forget(table, keep=())
        self._record(plans, done=False)
        if any(changes):
            self.save_as_unfinished()
        for change in filter(None, changes):
            self.scope.check_lock()
            with (
                self.warehouse.declaring(change.table, self._author, self.scope.run)
                if self._author and change.table != assumptions
                else nullcontext()
            ):
                self.staging.commit(change)
            if snapshot := self.warehouse.snapshot(change.table):
                self.versions[change.table.name] = snapshot.version
        self._record(plans, done=True)
        for table in tables:
            if self._author and table != assumptions:
                self.warehouse.assign(table, self._author)
        self.staging.clear()
        for table, slices in plans.items():
            self._committed.setdefault(table, set()).update(slices)

    def save_as_unfinished(self) -> None:
        self.entry.finished = False
        self.entry.save(self.warehouse.store, self.job)

    def _to_replace(self, table: Table) -> set[Slice]:
        """The slices whose stored rows are from an earlier run, and will not outlast this one."""
        if table not in self._writes:
            return set()
        earlier = self._replaced[table] if table in self._replaced else self._owned(table)
        return earlier - self._committed.get(table, set())

    def _record(self, plans: Mapping[Table, set[Slice]], done: bool) -> None:
        for table, slices in plans.items():
            outputs, stamps = self.entry.outputs.setdefault(table.name, {}), {}
            if done:
                stamps = stamps_of(self.warehouse, table)
            for text in map(slice_text, slices):
                self.entry.needs.get(table.name, {}).pop(text, None)
                if done and text not in stamps:
                    outputs.pop(text, None)
                else:
                    outputs[text] = stamps.get(text, UNFINISHED)

    def _forget(self, table: Table, keep: Collection[str]) -> None:
        """Take slices out of the entry, since an added table may now be sliced another way."""
        outputs = self.entry.outputs.get(table.name, {})
        for text in outputs.keys() - keep:
            del outputs[text]
            self.entry.needs.get(table.name, {}).pop(text, None)

    def _owned(self, table: Table) -> set[Slice]:
        """The slices that this job wrote before, and those that no other job says it wrote."""
        if table == assumptions:
            return {at for at in self.warehouse.stamps(table) if at == self.job}
        if self._author:  # An added table has one job.
            return set(self.warehouse.stamps(table))
        texts = self.entry.slices(table)
        if table not in self._unclaimed:
            strays = stamps_of(self.warehouse, table).keys() - texts
            entries = Entry.of_all_jobs(self.warehouse.store) if strays else []
            self._unclaimed[table] = strays.difference(*(e.slices(table) for e in entries))
        return {parse_slice(table, text) for text in texts | self._unclaimed[table]}

    def _is_current(self, table: Table, at: Slice, need: str) -> bool:
        text = slice_text(at)
        written = self.entry.outputs.get(table.name, {}).get(text)
        recorded = self.entry.needs.get(table.name, {}).get(text)
        return recorded == need and written == stamps_of(self.warehouse, table).get(text)
