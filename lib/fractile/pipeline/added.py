"""The jobs that a project adds: those of its own files, and the members of families."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fractile.errors import FractileError, suggestion
from fractile.pipeline.catalog import Job, stand_in
from fractile.project.file import Project
from fractile.tables import RAW_PREFIX, Table, all_tables
from fractile.warehouse.additions import Author


@dataclass
class AddedJobs:
    jobs: list[Job] = field(default_factory=list)
    members: dict[Job, Any] = field(default_factory=dict)
    """The members of families, each with its own settings."""
    faults: dict[Job, str] = field(default_factory=dict)
    """Why some cannot run. A file that cannot be used is there as one job that has no tables."""
    unread: list[Job] = field(default_factory=list)
    """The stand-ins for such files, and for the members that need them."""
    words: set[str] = field(default_factory=set)
    """The words of those files, any of which may be the name of a section."""

    @classmethod
    def of_files(cls, project: Project) -> "AddedJobs":
        added = cls()
        for file, text in project.job_files().items():
            from fractile.pipeline.own_files import jobs_in

            try:
                if isinstance(text, FractileError):
                    raise text
                added.jobs += jobs_in(file, text, project.folder)
            except FractileError as fault:
                added._stand_in(Author(file, file=file), str(fault))
                added.words.update(re.findall(r"\w+", f"{file} {text}"))
        return added

    def add_members(self, family: Job, settings: Any) -> None:
        assert family.members is not None
        own = (table for job in self.jobs if job not in self.members for table in job.writes)
        tables = {table.name: table for table in own} | all_tables()
        try:
            members = list(family.members(settings, tables))
        except FractileError as refusal:
            if not self.unread:
                raise
            # An entry may only lack a table from a file that cannot be used.
            if isinstance(settings, list) and len(settings) > 1:
                for entry in settings:
                    self.add_members(family, [entry])
            else:
                self._stand_in(Author(family.name, family.name), f"{refusal}{self._doubt}")
            return
        for member, own_settings in members:
            self.jobs.append(job := replace(member, author=Author(member.name, family.name)))
            self.members[job] = own_settings

    def check_inputs(self, sections: Mapping[str, Any]) -> None:
        """A job that names an unknown table would otherwise be left out for want of it."""
        sources = sections.get("source", ())
        known = {f"{RAW_PREFIX}{source['raw']}" for source in sources if source.get("raw")}
        tables: list[Table] = [table for job in self.jobs for table in job.writes]
        known |= {*all_tables(), *(table.name for table in tables)}
        for job in self.jobs:
            for name in (table.name for table in job.inputs if table.name not in known):
                if job.author and job.author.file:
                    advice = self._doubt or f" {suggestion(name, known)}"
                    self.faults[job] = f"{job.author.file}: There is no table '{name}'.{advice}"

    @property
    def _doubt(self) -> str:
        files = [job.author.file for job in self.unread if job.author and job.author.file]
        return f" First correct {', '.join(files)}, which may have what it needs." * bool(files)

    def _stand_in(self, author: Author, fault: str) -> None:
        self.unread.append(job := stand_in(author))
        self.faults[job] = fault
