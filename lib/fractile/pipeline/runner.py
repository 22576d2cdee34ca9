"""A run: the jobs that are out of date, in order, under the warehouse's lock."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from typing import Any, Protocol

from fractile.errors import FractileError, NotApplicable
from fractile.pipeline.assumptions import restated
from fractile.pipeline.catalog import Job, suppliers
from fractile.pipeline.configuration import Configuration
from fractile.pipeline.plan import Planner, Verdict
from fractile.pipeline.step import Step
from fractile.pipeline.transaction import Redeclared, Scope, Transaction
from fractile.schemas.assumptions import assumptions
from fractile.warehouse.history import JobRun, Run, last_run
from fractile.warehouse.lock import locked
from fractile.warehouse.rows import to_frame
from fractile.warehouse.warehouse import Warehouse


class Observer(Protocol):
    """Hears how a run is going."""

    def working(self, verdict: Verdict) -> AbstractContextManager[None]: ...

    def done(self, job: JobRun) -> None: ...

    def tell(self, level: str, text: str) -> None: ...


def run_jobs(
    configuration: Configuration,
    warehouse: Warehouse,
    named: Sequence[str],
    scope: Scope,
    observer: Observer,
) -> Run:
    """Bring the warehouse up to date.

    A job that refuses its input stops only the jobs that need it; the refusals are raised last.
    """
    with _explaining_storage_errors(warehouse), locked(warehouse.store) as lock:
        warehouse.prepare()
        last = last_run(warehouse)
        run = Run.after(last)
        scope = replace(scope, run=run.number, check_lock=lock.check, download=not scope.drop)
        planner = Planner(configuration, warehouse, named, scope)
        runner = _Runner(configuration, warehouse, planner, observer, run)
        for job in planner.jobs:
            runner.consider(job)
        # The last record must be of the tables as they are, since `clean` keeps what it holds.
        if run.jobs or (last and last.is_behind(warehouse)):
            stale = None
            with suppress(FractileError, OSError):  # A source that this run had no need to reach.
                stale = Planner(configuration, warehouse, [], Scope(quick=True)).stale()
            run.close(warehouse, "failed" if runner.refusals else "finished", stale)
    if runner.refusals:
        raise FractileError("\n".join(runner.refusals))
    return run


def stop_keeping(configuration: Configuration, warehouse: Warehouse, name: str) -> None:
    """Forget that a job was asked for by name. The next run then removes its results."""
    job = next(iter(configuration.named(name)), None)
    with _explaining_storage_errors(warehouse), locked(warehouse.store):
        warehouse.prepare()
        planner = Planner(configuration, warehouse, [], Scope())
        if not (job and (entry := planner.entry(job)) and planner.is_kept_by_name(job)):
            raise FractileError(
                f"{name} is not kept for having been asked for by name. To be rid of its results, "
                "take its section or its inputs out of the project, and run."
            )
        replace(entry, asked=False).save(warehouse.store, name)


def perform(
    job: Job, settings: Any, transaction: Transaction, tell: Callable[[str, str], None]
) -> str | None:
    """Run a job and commit its tables. Returns why it does not apply, if it finds so."""
    notes: list[tuple[str, str]] = []

    def attempt() -> str | None:
        left_out = None
        try:
            step = Step(transaction, lambda *note: notes.append(note))
            job.run(step, settings)
            step.conclude(settings)
        except NotApplicable as reason:
            left_out = str(reason)
            notes.append(("note", left_out))
        transaction.finish(left_out)
        return left_out

    try:
        return attempt()
    except Redeclared as table:
        notes[:] = [("note", f"{table} is declared in a new way, so all of it is computed again.")]
        transaction.start_afresh()
        return attempt()
    finally:
        for note in notes:
            tell(*note)


class _Runner:
    def __init__(
        self,
        configuration: Configuration,
        warehouse: Warehouse,
        planner: Planner,
        observer: Observer,
        run: Run,
    ) -> None:
        self._configuration, self._warehouse, self._planner = configuration, warehouse, planner
        self._observer, self._run = observer, run
        self._blocked: list[Job] = []
        self.refusals: list[str] = []

    def consider(self, job: Job) -> None:
        if suppliers(job, self._blocked):
            self._blocked.append(job)
            return
        verdict = self._planner.judge(job, coming={})
        if verdict.fault:
            self._blocked.append(job)
            is_file = job.author and job.author.file == job.name
            self.refusals.append(verdict.fault if is_file else f"{job.name}: {verdict.fault}")
            return
        left_out = verdict.reasons[0] if verdict.state == "left out" else None
        if verdict.state == "stale":
            left_out = self._execute(verdict)
        else:
            self._remember(verdict)
            self._restate(verdict)
        # A job that ran has given its own warnings, which are true of the tables as it left them.
        if verdict.state != "stale" or job in self._blocked:
            for warning in verdict.warnings:
                self._observer.tell("warning", warning)
        if left_out and job in self._planner.named:
            self.refusals.append(f"{job.name} cannot run: {left_out}")

    def _remember(self, verdict: Verdict) -> None:
        """Save what has changed about a job that need not run."""
        job = verdict.job
        if (job.opt_in or verdict.memo) and (entry := self._planner.entry(job)):
            now = replace(entry, asked=self._planner.is_kept_by_name(job))
            if verdict.memo:
                now = replace(now, finished=True, memo=verdict.memo)
            if now != entry:
                now.save(self._warehouse.store, job.name)

    def _restate(self, verdict: Verdict) -> None:
        """A default that is written out changes no result, only its source in ``assumptions``."""
        job, warehouse = verdict.job, self._warehouse
        if verdict.state == "current" and self._planner.is_restated(job):
            settings, scope = self._configuration.settings(job), self._planner.scope(job)
            change = Transaction(warehouse, job.name, settings, job.inputs, (), scope, job.author)
            rows = to_frame(assumptions, warehouse.read(assumptions, None, [job.name]))
            change.staging.write(assumptions, restated(rows, settings))
            change.finish()

    def _execute(self, verdict: Verdict) -> str | None:
        """Run one job. Returns why it was left out, if it was."""
        job, started, left_out = verdict.job, time.perf_counter(), verdict.lacking
        settings = None if left_out else self._configuration.settings(job)
        abandoned, scope = self._planner.abandoned(job), self._planner.scope(job)
        writes = [*job.writes, *abandoned]
        transaction = Transaction(
            self._warehouse, job.name, settings, job.inputs, writes, scope, job.author
        )
        transaction.entry.asked = self._planner.is_kept_by_name(job)
        record = JobRun(job.name, list(verdict.reasons), transaction.provenance)
        self._run.jobs.append(record)
        self._run.save(self._warehouse)

        def tell(level: str, text: str) -> None:
            record.notes.append((level, text))

        with self._observer.working(verdict):
            try:
                if left_out:
                    transaction.withdraw()
                else:
                    left_out = perform(job, settings, transaction, tell)
                for table in abandoned:
                    if not self._warehouse.stamps(table):
                        self._warehouse.assign(table, None)
                record.state = "left out" if left_out else "finished"
            except FractileError as refusal:
                record.state = "refused"
                self._blocked.append(job)
                self.refusals.append(f"{job.name}: {refusal}")
        record.seconds, record.versions = time.perf_counter() - started, transaction.versions
        self._observer.done(record)
        return left_out


@contextmanager
def _explaining_storage_errors(warehouse: Warehouse) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if "No space left on device" in str(error):
            remedy = "Free some space (`fractile clean` removes what earlier runs left)"
        elif isinstance(error, OSError):
            remedy = "Check the location and your rights to it, or name another with --warehouse"
        else:
            raise
        raise FractileError(
            f"The run into {warehouse.location} stopped: {error}. {remedy}, then run again. "
            "Every table is whole, and the next run goes on from here."
        ) from None
