"""The jobs in a file of the user's own."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from fractile.cluster.blame import OWN_MODULE, REMEDY, blamed, own_place
from fractile.errors import FractileError, NotApplicable
from fractile.pipeline.catalog import Job, all_jobs
from fractile.pipeline.own_tables import check_declaration
from fractile.pipeline.spark_jobs import SparkFunction
from fractile.pipeline.step import Step
from fractile.pipeline.transaction import Redeclared
from fractile.tables import Table
from fractile.warehouse.additions import Author


def jobs_in(file: str, text: str, folder: Path) -> list[Job]:
    """``file`` is as the project names it. A fault in it is refused with its place."""
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    values = vars(_executed(file, text, folder, digest)).values()
    found = dict.fromkeys(v for v in values if isinstance(v, Job) and v not in all_jobs().values())
    if not found:
        raise FractileError(
            f"{file} has no job. Put @spark_job(...) above a function or write JOB = Job(...), or "
            "take the file out of `jobs` in the project file."
        )
    jobs = []
    for job in found:
        function = job.run.function if isinstance(job.run, SparkFunction) else job.run
        code = getattr(inspect.unwrap(function), "__code__", None)
        place = f"{file}, line {code.co_firstlineno}" if code else file
        try:
            _check(job)
        except Exception as error:
            raise blamed(error, place) from None
        author = Author(job.name, file=file, digest=digest)
        jobs.append(replace(job, run=partial(_guarded, job.run, place), author=author))
    return jobs


def _executed(file: str, text: str, folder: Path, digest: str) -> ModuleType:
    """The module cannot be imported afterwards, so its functions are pickled whole, with all
    that they use. That is how they reach the executors."""
    module = ModuleType(f"{OWN_MODULE}{digest}:{file}")
    module.__file__ = str(folder / file)
    sys.modules[module.__name__] = module  # Dataclasses and settings look their module up.
    try:
        # What the file prints must not land among the rows of a query.
        with redirect_stdout(sys.stderr):
            exec(compile(text, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise FractileError(_at_import(error, file)) from None
    finally:
        sys.modules.pop(module.__name__, None)
    return module


def _at_import(error: BaseException, file: str) -> str:
    """No table has been read yet, so the error's own words are safe."""
    place, cause, remedy = own_place(error) or file, str(error), REMEDY
    if isinstance(error, FractileError):
        return f"{place}: {error}"
    if isinstance(error, SyntaxError) and error.filename == file:
        place, cause = f"{file}, line {error.lineno}", error.msg
    if isinstance(error, ModuleNotFoundError):
        remedy = "Install that package on every machine, or move the code into this file."
    return f"{place}: {type(error).__name__}: {cause.rstrip('.')}. {remedy}"


def _check(job: Job) -> None:
    if job.members or job.outlook:
        raise FractileError("Only Fractile's own jobs have members or an outlook. Take that out.")
    for tables in (job.reads, job.any_of, job.optional, job.writes):
        if not isinstance(tables, tuple | list) or not all(isinstance(t, Table) for t in tables):
            raise FractileError(
                "What a Job reads and writes must be tuples of tables, such as "
                'reads=(households, project_table("debtors")).'
            )
    for table in job.writes:
        check_declaration(table)


def _guarded(run: Callable[[Step, Any], None], place: str, step: Step, settings: Any) -> None:
    """A failure of the user's code is a refusal, which stops only the jobs that need this one."""
    try:
        run(step, settings)
        step.commit()
    except (NotApplicable, Redeclared):
        raise
    except (Exception, SystemExit) as error:
        step.transaction.staging.clear()
        if isinstance(error, OSError) and not own_place(error):
            raise
        raise blamed(error, place) from None
