"""A real Delta warehouse whose tasks run in this process, so that job tests start no JVM."""

import pickle
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

from pyspark import cloudpickle

from fractile.cluster.base import grouped
from fractile.errors import NotApplicable
from fractile.numerics.summaries import add
from fractile.pipeline.configuration import Configuration
from fractile.pipeline.job import job_named
from fractile.pipeline.runner import run_jobs
from fractile.pipeline.step import Step
from fractile.pipeline.transaction import Scope, Transaction
from fractile.project.file import Project, Storage
from fractile.tables import table_named
from fractile.warehouse.rows import to_frame
from fractile.warehouse.warehouse import Warehouse


def shipped(value):
    """The value as an executor would get it."""
    return pickle.loads(cloudpickle.dumps(value))


class InlineCluster:
    """Does what SparkCluster does, pickling included, one task after another."""

    def __init__(self, *_):
        self.passes = 0

    def map(self, function, items):
        self.passes += 1
        function = shipped(function)
        return [shipped(function(shipped(item))) for item in items]

    def run(self, items, phases, width, keep):
        self.passes += 1
        total = None
        for phase in map(shipped, phases):
            records = []
            for item in items:
                for key, value in phase(shipped(item)):
                    if key is None:
                        total = add(total, shipped(value))
                    else:
                        records.append((key, value))
            # A shuffle keeps no order, so nothing may come to rely on one.
            items = list(grouped(reversed(records)))
        return total, None

    def delta_session(self):
        raise AssertionError("this test needs a JVM")

    session = property(delta_session)

    def has_jvm(self):
        return True

    def progress(self):
        return 0, 0

    def close(self):
        pass


class Bench:
    def __init__(self, folder, buckets=2, io="arrow", cluster=None):
        self.folder = Path(folder)
        storage = Storage(buckets=buckets, io=io)
        self.location = str(self.folder / "warehouse")
        self.warehouse = Warehouse(self.location, storage, cluster or InlineCluster())
        self.warehouse.prepare()
        self.notes = []
        """The text of every note and warning of the last run."""

    def step(self, *writes):
        """A step outside any job. Call ``step.commit()`` to store what it wrote."""
        transaction = Transaction(self.warehouse, "test", None, (), writes, Scope())
        for table in writes:
            transaction.replace(table, ())
        return Step(transaction, self.tell)

    def put(self, table, rows):
        """Store rows, in place of the slices they belong to."""
        step = self.step(_declared(table))
        step.write(_declared(table), rows)
        step.commit()

    def get(self, table):
        table = _declared(table)
        return to_frame(table, self.warehouse.read(table))

    def stamps(self, table):
        """A fingerprint of each slice: it changes exactly when the slice is written again."""
        return self.warehouse.stamps(_declared(table))

    def run(self, job, *, year=None, force=False, **sections):
        """Run one job alone, with the given sections of a project file."""
        job, self.notes = job_named(job), []
        project = Project.parse(sections, self.folder / "fractile.toml", self.location)
        settings = Configuration.of(project).settings(job)
        scope = Scope(year=year, force=force)
        transaction = Transaction(self.warehouse, job.name, settings, job.inputs, job.writes, scope)
        if missing := [table.name for table in job.reads if not self.stamps(table)]:
            raise NotApplicable(f"needs {', '.join(missing)}")
        step = Step(transaction, self.tell)
        job.run(step, settings)
        step.conclude(settings)
        transaction.finish()

    def run_project(self, project, *jobs, year=None, force=False, **sections):
        """``fractile run``, with ``sections`` added to the file. Returns the jobs that ran."""
        project, self.notes = Project.load(project, self.location), []
        project = replace(project, sections=project.sections | sections)
        scope = Scope(year=year, force=force)
        run = run_jobs(Configuration.of(project), self.warehouse, jobs, scope, self)
        return [job.job for job in run.jobs]

    def working(self, verdict):
        return nullcontext()

    def done(self, job):
        self.notes += [text for _, text in job.notes]

    def tell(self, level, text):
        self.notes.append(text)


def _declared(table):
    return table_named(table) if isinstance(table, str) else table


def inline_cli(arguments=None, cluster=None):
    """The command line, with its tasks run in this process, or on a cluster that stays open."""
    from fractile.cli import main

    cluster = cluster or InlineCluster()
    with (
        mock.patch("fractile.warehouse.warehouse.SparkCluster", return_value=cluster),
        mock.patch.object(cluster, "close"),
    ):
        main(arguments)
