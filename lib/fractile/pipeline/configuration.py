"""A project's jobs and each one's settings, checked all together before any work starts."""

from dataclasses import dataclass, field, replace
from typing import Any, get_origin

from fractile.errors import FractileError, suggestion
from fractile.pipeline.catalog import Job, all_jobs, in_order
from fractile.pipeline.names import name_problems
from fractile.project.file import General, Project, refuse
from fractile.project.settings import unknown_key, validated
from fractile.tables import all_tables
from fractile.warehouse.additions import Author


def _built_in() -> list[Job]:
    return [job for job in all_jobs().values() if not job.members]


@dataclass(frozen=True)
class Configuration:
    project: Project
    _given: dict[str, Any]
    jobs: list[Job] = field(default_factory=_built_in)
    """Fractile's jobs and those that the project adds, each after those that it needs."""
    _members: dict[Job, Any] = field(default_factory=dict)
    """The members of families, each with its own settings."""

    @classmethod
    def of(cls, project: Project) -> "Configuration":
        models = {section_of(job): job.settings for job in all_jobs().values() if job.settings}
        problems = [
            unknown_key(key, [*models, *General.model_fields])
            for key in project.sections
            if key not in models
        ]
        given = {
            key: _validated(models[key], section, key, project, problems)
            for key, section in project.sections.items()
            if key in models
        }
        refuse(project.file, problems)
        members = cls(project, given)._members_of_families()
        refuse(project.file, name_problems(list(members)))
        return cls(project, given, in_order([*_built_in(), *members]), members)

    def named(self, name: str) -> list[Job]:
        """The job of that name, or the members of that family."""
        families = [job.name for job in all_jobs().values() if job.members]
        if name in families:
            return [job for job in self.jobs if job.author and job.author.family == name]
        if found := [job for job in self.jobs if job.name == name]:
            return found
        names = [*families, *(job.name for job in self.jobs)]
        raise FractileError(f"There is no job '{name}'. {suggestion(name, names)}")

    def mentions(self, job: Job) -> bool:
        return job in self._members or section_of(job) in self._given

    def settings(self, job: Job) -> Any:
        """The job's section, or its defaults."""
        if job in self._members:
            return self._members[job]
        if job.settings is None or self.mentions(job):
            return self._given.get(section_of(job))
        problems: list[str] = []
        empty: Any = [] if get_origin(job.settings) is list else {}
        defaults = _validated(job.settings, empty, section_of(job), self.project, problems)
        refuse(self.project.file, problems)
        return defaults

    def _members_of_families(self) -> dict[Job, Any]:
        found = {}
        for family in all_jobs().values():
            if family.members and self.mentions(family):
                try:
                    for job, settings in family.members(self.settings(family), all_tables()):
                        found[replace(job, author=Author(job.name, family.name))] = settings
                except FractileError as error:
                    refuse(self.project.file, [str(error)])
        return found


def section_of(job: Job) -> str:
    return job.section or job.name


def _validated(model: Any, given: Any, key: str, project: Project, problems: list[str]) -> Any:
    survey = project.general.survey
    return validated(model, given, key, project.folder, problems, project.files, survey)
