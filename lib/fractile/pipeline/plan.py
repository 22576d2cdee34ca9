"""Which jobs are out of date, and why."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from fractile.cluster.bundle import code_version
from fractile.errors import listed
from fractile.pipeline.configuration import Configuration, section_of
from fractile.pipeline.job import Job, Outlook, all_jobs, job_named, suppliers
from fractile.pipeline.ledger import Entry, plain, stamps_of
from fractile.pipeline.transaction import Scope
from fractile.tables import Table
from fractile.warehouse.warehouse import Warehouse


@dataclass(frozen=True)
class Verdict:
    job: Job
    state: Literal["current", "stale", "left out"]
    reasons: Sequence[str] = ()
    fills: Collection[Table] = ()
    warnings: Sequence[str] = ()


class Planner:
    def __init__(
        self, configuration: Configuration, warehouse: Warehouse, named: Sequence[str], scope: Scope
    ) -> None:
        self._configuration, self._warehouse, self._scope = configuration, warehouse, scope
        self.named = [job_named(name) for name in named]

    @property
    def jobs(self) -> list[Job]:
        """The named jobs and all they need; with none named, every job."""
        everything = list(all_jobs().values())
        needed = set(self.named or everything)
        for job in reversed(everything):
            if job in needed and self._is_wanted(job):
                needed.update(suppliers(job, everything))
        return [job for job in everything if job in needed]

    def scope(self, job: Job) -> Scope:
        """``--force`` with names applies to those jobs, not to what they need."""
        return replace(self._scope, force=self._scope.force and job in (self.named or [job]))

    def forecast(self) -> Iterator[Verdict]:
        """What a run would do, taking every stale job to change all it writes."""
        coming: dict[Table, str] = {}
        for job in self.jobs:
            verdict = self.judge(job, coming)
            coming |= dict.fromkeys(verdict.fills, job.name)
            yield verdict

    def judge(self, job: Job, coming: Mapping[Table, str]) -> Verdict:
        """A job's state, given the tables that earlier jobs are yet to write."""
        if lacking := self._lacking(job, coming):
            return Verdict(job, "left out", [lacking], warnings=self._leftovers(job))
        settings, entry = self._configuration.settings(job), self.entry(job)
        if job.outlook:
            outlook = job.outlook(settings, entry or Entry(), self._warehouse, self.scope(job))
        else:
            outlook = Outlook(self._reasons(job, settings, entry, coming), job.writes)
        if outlook.reasons:
            return Verdict(job, "stale", outlook.reasons, outlook.tables, outlook.warnings)
        if entry and entry.left_out:
            return Verdict(job, "left out", [entry.left_out])
        return Verdict(job, "current", warnings=outlook.warnings)

    def entry(self, job: Job) -> Entry | None:
        return Entry.load(self._warehouse.store, job.name)

    def _is_wanted(self, job: Job) -> bool:
        return not job.opt_in or job in self.named or self._configuration.mentions(job)

    def _leftovers(self, job: Job) -> list[str]:
        """A section that is taken out of the file leaves its job's tables for others to read."""
        read = {table for other in all_jobs().values() for table in other.inputs}
        left = [t.name for t in job.writes if t in read and self._warehouse.stamps(t)]
        if self._is_wanted(job) or not left:
            return []
        return [
            f"The project file has no [{section_of(job)}] section, but other jobs go on reading "
            f"its {listed(left)}. To be rid of that, run once with the section empty."
        ]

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

    def _reasons(
        self, job: Job, settings: Any, entry: Entry | None, coming: Mapping[Table, str]
    ) -> list[str]:
        if self.scope(job).force:
            return ["forced"]
        if entry is None:
            return ["has not run yet"]
        if not entry.finished:
            return ["its last run did not cover everything"]
        reasons = []
        if (now := plain(settings)) != entry.settings:
            both = isinstance(now, dict) and isinstance(entry.settings, dict)
            reasons.append(f"settings changed{_differences(entry.settings, now) if both else ''}")
        if entry.code != code_version():
            reasons.append("Fractile's code changed")
        for table in job.inputs:
            before, stamps = entry.inputs.get(table.name, {}), stamps_of(self._warehouse, table)
            if before != stamps:
                reasons.append(f"{table.name} changed{_differences(before, stamps)}")
            elif table in coming:
                reasons.append(f"{coming[table]} will write {table.name}")
        for table in job.writes:
            stamps = stamps_of(self._warehouse, table)
            if any(stamps.get(at) != s for at, s in entry.outputs.get(table.name, {}).items()):
                reasons.append(f"{table.name} was changed from outside")
        return reasons


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    keys = sorted(key for key in {*before, *after} if key and before.get(key) != after.get(key))
    return f" ({listed(keys)})" if keys else ""
