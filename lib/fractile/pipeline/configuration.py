"""Each job's settings, checked all together before any work starts."""

from dataclasses import dataclass
from typing import Any, get_origin

from fractile.pipeline.catalog import Job, all_jobs
from fractile.project.file import General, Project, refuse
from fractile.project.settings import unknown_key, validated


@dataclass(frozen=True)
class Configuration:
    project: Project
    _given: dict[str, Any]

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
        return cls(project, given)

    def mentions(self, job: Job) -> bool:
        return section_of(job) in self._given

    def settings(self, job: Job) -> Any:
        """The job's section, or its defaults."""
        if job.settings is None or self.mentions(job):
            return self._given.get(section_of(job))
        problems: list[str] = []
        empty: Any = [] if get_origin(job.settings) is list else {}
        defaults = _validated(job.settings, empty, section_of(job), self.project, problems)
        refuse(self.project.file, problems)
        return defaults


def section_of(job: Job) -> str:
    return job.section or job.name


def _validated(model: Any, given: Any, key: str, project: Project, problems: list[str]) -> Any:
    survey = project.general.survey
    return validated(model, given, key, project.folder, problems, project.files, survey)
