"""The names that a project may give to its jobs and tables."""

import re
from collections.abc import Sequence

from fractile.pipeline.catalog import Job, all_jobs
from fractile.tables import RAW_PREFIX, all_tables

IDENTIFIER = re.compile(r"[a-z][a-z0-9_]*")
_RESERVED = re.compile(rf"{RAW_PREFIX}.*|runs|run_notes|run_\d+")


def name_problems(added: Sequence[Job]) -> list[str]:
    """A job may share its name with a table that it writes, and with nothing else."""
    taken = dict.fromkeys(all_jobs(), "one of Fractile's jobs")
    taken |= dict.fromkeys(all_tables(), "one of Fractile's tables")
    problems = []
    for job in added:
        assert job.author is not None
        place = job.author.file or f"[[{job.author.family}]]"
        for name in dict.fromkeys([job.name, *(table.name for table in job.writes)]):
            if not IDENTIFIER.fullmatch(name):
                cause = "must start with a letter, and have only lower-case letters, digits and _"
            elif _RESERVED.fullmatch(name):
                cause = "is kept for raw tables and for the history of runs"
            elif name in taken:
                cause = f"is taken by {taken[name]}"
            else:
                taken[name] = f"another job or table, in {place}"
                continue
            problems.append(f"{place}: The name '{name}' {cause}. Choose another.")
    return problems
