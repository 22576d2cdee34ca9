"""The tables that a report may show. It reads the warehouse through this class alone."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import pandas as pd

from fractile.errors import FractileError
from fractile.outputs.disclosure.control import SUPPRESSED, Release
from fractile.pipeline.ledger import Entry
from fractile.project.disclosure import Disclosure
from fractile.tables import Table
from fractile.warehouse.history import JobRun, Run, all_runs
from fractile.warehouse.query import whole_table
from fractile.warehouse.warehouse import Warehouse


class Results:
    """Result tables after disclosure control, as they stand or as an earlier run left them."""

    def __init__(self, warehouse: Warehouse, rules: Disclosure, run: Run | None = None) -> None:
        self._warehouse, self._rules, self.run = warehouse, rules, run
        self.releases: dict[str, Release] = {}
        """Every table that was read, for the output checker."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        """A table's rows, none if the project lacks it. A hidden row has no figures."""
        table = self._warehouse.table(name)
        if table.disclosure == "microdata":
            raise TypeError(f"{name} is about single households, and no report may show it")
        if name not in self.releases and self.version(name) is not None:
            rows = whole_table(self._warehouse, table, self.run.number if self.run else None)
            self.releases[name] = Release.of(table, rows, self._rules)
        shown = self.releases[name].rows if name in self.releases else table.schema.empty_table()
        frame = shown.to_pandas(date_as_object=False)
        return frame if SUPPRESSED.name in frame else frame.assign(**{SUPPRESSED.name: False})

    @property
    def tabulations(self) -> list[Table]:
        return self._warehouse.added_by("tabulation")

    def settings(self, job: str) -> Any:
        return (Entry.load(self._warehouse.store, job) or Entry()).settings

    def version(self, name: str) -> int | None:
        if self.run:
            with suppress(FractileError):  # A table that the run has lost is not compared.
                return self.run.version_of(self._warehouse, self._warehouse.table(name))
            return None
        snapshot = self._warehouse.snapshot(self._warehouse.table(name))
        return snapshot.version if snapshot else None

    @cached_property
    def runs(self) -> list[Run]:
        return sorted(all_runs(self._warehouse), key=lambda run: run.number)

    @property
    def latest_jobs(self) -> list[JobRun]:
        """The last time that each job ran."""
        return list({job.job: job for run in self.runs for job in run.jobs}.values())

    def previous(self) -> "Results | None":
        """The results before the last run, unless every earlier run has been cleaned away."""
        kept = [run for run in self.runs[:-1] if run.tables is not None]
        return Results(self._warehouse, self._rules, kept[-1]) if kept else None
