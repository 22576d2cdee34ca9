"""Which jobs are out of date, and why."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from fractile.errors import FractileError, listed
from fractile.pipeline.assumptions import stated, without_effect
from fractile.pipeline.catalog import Job, Outlook, in_order, stand_in, suppliers
from fractile.pipeline.configuration import Configuration, section_of
from fractile.pipeline.ledger import Entry, code_of, plain, stamps_of
from fractile.pipeline.transaction import Scope
from fractile.schemas.assumptions import assumptions
from fractile.tables import Table
from fractile.warehouse.additions import Author
from fractile.warehouse.warehouse import Warehouse

_UNFINISHED = "its last run did not cover everything"


@dataclass(frozen=True)
class Verdict:
    job: Job
    state: Literal["current", "stale", "left out"]
    reasons: Sequence[str] = ()
    fills: Collection[Table] = ()
    warnings: Sequence[str] = ()
    lacking: str | None = None
    """Why the job does not apply to the project. If it is stale, it has results that must go."""
    memo: dict[str, Any] | None = None
    fault: str | None = None
    """What is wrong with a file of the user's own, so that the job cannot start."""


class Planner:
    def __init__(
        self, configuration: Configuration, warehouse: Warehouse, named: Sequence[str], scope: Scope
    ) -> None:
        self._configuration, self._warehouse, self._scope = configuration, warehouse, scope
        self._tables = {table for job in configuration.jobs for table in job.writes}
        self._gone = self._jobs_taken_out()
        self.named = [job for name in named for job in configuration.named(name)]
        families = {job.author.family for job in self._gone if job.author}
        if empty := [n for n in named if not configuration.named(n) and n not in families]:
            raise FractileError(f"{empty[0]} cannot run: the project file has no [[{empty[0]}]].")
        self._all = not named

    @property
    def jobs(self) -> list[Job]:
        """The named jobs and all they need; with none named, every job."""
        everything = self._everything()
        needed = set(everything if self._all else self.named)
        for job in reversed(everything):
            if job in needed and self._is_wanted(job):
                needed.update(suppliers(job, everything))
        return [job for job in everything if job in needed] + self._gone

    def scope(self, job: Job) -> Scope:
        """``--force`` with names applies to those jobs, not to what they need."""
        return replace(self._scope, force=self._scope.force and (self._all or job in self.named))

    def forecast(self) -> Iterator[Verdict]:
        """What a run would do, taking every stale job to change all it writes."""
        coming: dict[Table, str] = {}
        for job in self.jobs:
            verdict = self.judge(job, coming)
            coming |= dict.fromkeys(verdict.fills, job.name)
            yield verdict

    def stale(self) -> dict[str, str]:
        """The names of the tables that a run would write, each with its job and the reasons."""
        found: dict[str, str] = {}
        for verdict in self.forecast():
            name = verdict.job.name
            why = f"{name}: {'; '.join(verdict.reasons)}"
            found |= {table.name: why for table in verdict.fills}
            if verdict.state == "stale":
                found.setdefault(assumptions.name, why)
            elif verdict.state == "current" and self.is_restated(verdict.job):
                found.setdefault(assumptions.name, f"{name}: the source of a setting changed")
        return found

    def judge(self, job: Job, coming: Mapping[Table, str]) -> Verdict:
        """A job's state, given the tables that earlier jobs are yet to write."""
        entry, abandoned = self.entry(job), self.abandoned(job)
        if fault := self._fault(job, entry):
            return Verdict(job, "stale", [fault], [*job.writes, *self._held_back(job)], fault=fault)
        if job in self._gone:
            lacking: str | None = "it is no longer in the project"
            reason = f"its results must go, since {lacking}"
            return Verdict(job, "stale", [reason], abandoned, lacking=lacking)
        if lacking := self._lacking(job, coming):
            left = [table for table in job.writes if self._has_rows(job, table)] + abandoned
            if left or job.name in self._warehouse.stamps(assumptions):
                reason = f"its results must go, since it does not apply any more: {lacking}"
                return Verdict(job, "stale", [reason], left, lacking=lacking)
            return Verdict(job, "left out", [lacking], (), self._idle(job, lacking), lacking)
        outlook = self._outlook(job, entry, coming)
        dropped = [f"{table.name} must go, since the job no longer has it" for table in abandoned]
        if reasons := [*outlook.reasons, *dropped]:
            return Verdict(job, "stale", reasons, [*outlook.tables, *abandoned], outlook.warnings)
        if entry and entry.left_out:
            return Verdict(job, "left out", [entry.left_out])
        return Verdict(job, "current", warnings=outlook.warnings, memo=outlook.memo)

    def entry(self, job: Job) -> Entry | None:
        return Entry.load(self._warehouse.store, job.name)

    def abandoned(self, job: Job) -> list[Table]:
        """The tables that a job added to the warehouse, and that the project has no more."""
        if self._configuration.added.unread:  # Any table may be in a file that cannot be read.
            return []
        return [
            each.table
            for each in self._warehouse.additions.values()
            if each.author.job == job.name and not each.removed and each.table not in self._tables
        ]

    def is_kept_by_name(self, job: Job) -> bool:
        """Whether a job that needs a section has none, but is or once was asked for by name."""
        if not job.opt_in or self._configuration.mentions(job):
            return False
        if job in self.named or (entry := self.entry(job)) is None:
            return job in self.named
        if entry.asked is not None:
            return entry.asked
        # Format 1 does not say. Without a section, the job would have run with its defaults.
        defaults = plain(self._configuration.settings(job))
        if isinstance(defaults, dict) and isinstance(entry.settings, dict):
            return all(defaults.get(key, value) == value for key, value in entry.settings.items())
        return defaults == entry.settings

    def _everything(self) -> list[Job]:
        return self._configuration.jobs

    def is_restated(self, job: Job) -> bool:
        """Whether defaults were written into the project file, or taken out, since the job ran."""
        if job.name not in self._warehouse.stamps(assumptions) or not (entry := self.entry(job)):
            return False
        return entry.stated != stated(self._configuration.settings(job))

    def _idle(self, job: Job, lacking: str) -> list[str]:
        """A warning if the project has settings for a job that does not apply to it."""
        if job.author or job in self.named or not self._configuration.mentions(job):
            return []
        settings = self._configuration.settings(job)
        shared = {"survey", *getattr(settings, "shared", ())}
        keys = {name.partition(".")[0] for name in stated(settings)} - shared
        names = [f"[{section_of(job)}] {key}" for key in sorted(keys)]
        return [without_effect(names, f"the job {job.name} {lacking}")] if names else []

    def _recorded(self) -> list[Job]:
        """The added jobs that the warehouse has tables of, as far as its records describe them."""
        tables: dict[Author, list[Table]] = {}
        for each in self._warehouse.additions.values():
            if not each.removed:
                tables.setdefault(each.author, []).append(each.table)
        return [stand_in(author, own) for author, own in tables.items()]

    def _jobs_taken_out(self) -> list[Job]:
        present = {job.name for job in self._configuration.jobs}
        gone = {job.name: job for job in self._recorded() if job.name not in present}
        return [replace(job, writes=()) for job in gone.values() if self.abandoned(job)]

    def _held_back(self, unread: Job) -> list[Table]:
        """The stored tables that the project lacks because of what this job stands in for."""
        if not unread.author or unread not in self._configuration.added.unread:
            return []
        return [
            each.table
            for each in self._warehouse.additions.values()
            if (each.author.family, each.author.file) == (unread.author.family, unread.author.file)
            and not (each.removed or each.table in self._tables)
        ]

    def _fault(self, job: Job, entry: Entry | None) -> str | None:
        added = self._configuration.added
        for unread in added.unread:
            for table in self._held_back(unread):
                if entry and table.name in entry.inputs:
                    return f"It reads {table.name}, so first correct {unread.name}."
        return added.faults.get(job)

    def _has_rows(self, job: Job, table: Table) -> bool:
        if job.author:
            return bool(self._warehouse.stamps(table))
        return bool((entry := self.entry(job)) and entry.outputs.get(table.name))

    def _is_wanted(self, job: Job) -> bool:
        return not job.opt_in or self._configuration.mentions(job) or self.is_kept_by_name(job)

    def _lacking(self, job: Job, coming: Collection[Table]) -> str | None:
        def there(table: Table) -> bool:
            return table in coming or bool(self._warehouse.stamps(table))

        if not self._is_wanted(job):
            return f"the project file has no {section_of(job)} section"
        if missing := [table.name for table in job.reads if not there(table)]:
            return f"needs {', '.join(missing)}"
        if job.any_of and not any(map(there, job.any_of)):
            return f"needs {' or '.join(table.name for table in job.any_of)}"
        return None

    def _outlook(self, job: Job, entry: Entry | None, coming: Mapping[Table, str]) -> Outlook:
        settings, scope = self._configuration.settings(job), self.scope(job)
        if job.outlook:
            return job.outlook(settings, entry or Entry(), self._warehouse, scope)
        if scope.force:
            return Outlook(["forced"], job.writes)
        return Outlook(self._reasons(job, plain(settings), entry, coming), job.writes)

    def _reasons(
        self, job: Job, settings: Any, entry: Entry | None, coming: Mapping[Table, str]
    ) -> list[str]:
        if entry is None or not entry.has_run:
            return ["has not run yet"]
        if not entry.finished:
            return [_UNFINISHED]
        reasons = []
        if settings != entry.settings:
            both = isinstance(settings, dict) and isinstance(entry.settings, dict)
            changed = _differences(entry.settings, settings) if both else ""
            reasons.append(f"settings changed{changed}")
        reasons += _changes_of_code(job, entry)
        for table in (table for table in job.inputs if job.may_read(table, settings)):
            before, stamps = entry.inputs.get(table.name, {}), stamps_of(self._warehouse, table)
            if before != stamps:
                reasons.append(f"{table.name} changed{_differences(before, stamps)}")
            elif table in coming:
                reasons.append(f"{coming[table]} will write {table.name}")
        for table in (*job.writes, assumptions):
            stamps = stamps_of(self._warehouse, table)
            if any(stamps.get(at) != s for at, s in entry.outputs.get(table.name, {}).items()):
                reasons.append(f"{table.name} was changed from outside")
            elif (added := self._warehouse.additions.get(table.name)) and (
                added.author != job.author or added.removed
            ):
                reasons.append(f"{table.name} was last written by {added.author.job}")
        return reasons


class RecordedPlanner(Planner):
    """For a warehouse without its project: takes settings and files to be as they last were."""

    def abandoned(self, job: Job) -> list[Table]:
        return []

    def is_restated(self, job: Job) -> bool:
        return False

    def _everything(self) -> list[Job]:
        known, added = self._warehouse.tables(), []
        for job in self._recorded():
            names = (self.entry(job) or Entry()).inputs
            added.append(replace(job, optional=tuple(known[n] for n in names if n in known)))
        return in_order([*self._configuration.jobs, *added])

    def _is_wanted(self, job: Job) -> bool:
        return not job.opt_in or (self.entry(job) or Entry()).has_run

    def _outlook(self, job: Job, entry: Entry | None, coming: Mapping[Table, str]) -> Outlook:
        if job.outlook:
            return Outlook([_UNFINISHED] if entry and not entry.finished else [], job.writes)
        return Outlook(self._reasons(job, entry and entry.settings, entry, coming), job.writes)


def _changes_of_code(job: Job, entry: Entry) -> Iterator[str]:
    ours_before, _, own_before = entry.code.partition(" ")
    ours, _, own = code_of(job.author).partition(" ")
    if ours != ours_before:
        yield "Fractile's code changed"
    if job.author and job.author.digest and own != own_before:
        yield f"{job.author.file} changed"


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    keys = sorted(key for key in {*before, *after} if key and before.get(key) != after.get(key))
    return f" ({listed(keys)})" if keys else ""
