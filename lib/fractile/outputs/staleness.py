"""Telling whoever reads a table that it is stale: a run would now give it other rows."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress

from fractile.cluster.bundle import code_version
from fractile.errors import FractileError, listed
from fractile.inputs.loading.contents import settled_signature
from fractile.inputs.readers.base import Source
from fractile.inputs.readers.copies import Copies
from fractile.inputs.readers.locate import find_files
from fractile.pipeline.ledger import Entry, digest
from fractile.project.file import Project
from fractile.project.locations import cache_folder
from fractile.project.named_files import named_files
from fractile.tables import Table
from fractile.warehouse.history import kept_run
from fractile.warehouse.warehouse import Warehouse


def stale_tables(project: Project, warehouse: Warehouse) -> tuple[dict[str, str], str | None]:
    """Why each stale table is so, and what kept the project itself from being checked.

    Working that out takes every job's code, which is slower to import than most queries are to
    answer. So the answer is kept in the user's cache for as long as nothing it rests on changes.
    """
    file = cache_folder() / "stale" / f"{digest(warehouse.location)}.json"
    grounds = None
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        grounds = _grounds(project, warehouse)
        return json.loads(file.read_text())[grounds], None
    stale, obstacle, lasting = _worked_out(project, warehouse)
    if grounds and lasting:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(json.dumps({grounds: stale}))
    return stale, obstacle


def stale_warnings(
    project: Project, warehouse: Warehouse, tables: Iterable[tuple[Table, int | None]]
) -> list[str]:
    """For tables as they stand, or (with a run's number) as that run left them."""
    by_run: dict[int | None, list[Table]] = {}
    for table, run in tables:
        if warehouse.snapshot(table):
            by_run.setdefault(run, []).append(table)
    return [
        warning
        for run, read in by_run.items()
        for warning in (_then(warehouse, run, read) if run else _now(project, warehouse, read))
    ]


def _now(project: Project, warehouse: Warehouse, tables: list[Table]) -> Iterator[str]:
    stale, obstacle = stale_tables(project, warehouse)
    for subject, why in _grouped(stale, tables, "is", "are"):
        yield f"{subject} stale ({why}). `fractile run` brings the tables up to date."
    for table in tables:
        snapshot = warehouse.snapshot(table)
        if snapshot and snapshot.version and not snapshot.stamps and table.name not in stale:
            yield f"{table.name} has no rows any more. `fractile status` says which jobs apply."
    if obstacle:
        yield f"The tables may be stale; they could not be checked against the project: {obstacle}"


def _then(warehouse: Warehouse, number: int, tables: list[Table]) -> Iterator[str]:
    run = kept_run(warehouse, number)
    if run.stale is None and run.state == "failed":
        names = listed([table.name for table in tables])
        yield f"{names} may have been stale after run {number}, which refused a job."
    for subject, why in _grouped(run.stale or {}, tables, "was", "were"):
        yield f"{subject} stale when run {number} ended ({why})."


def _grouped(
    stale: dict[str, str], tables: list[Table], one: str, several: str
) -> Iterator[tuple[str, str]]:
    """The stale ones among the tables as the subjects of sentences, one for each reason."""
    by_reason: dict[str, list[str]] = {}
    for name in (table.name for table in tables if table.name in stale):
        by_reason.setdefault(stale[name], []).append(name)
    for why, names in by_reason.items():
        yield f"{listed(names)} {one if len(names) == 1 else several}", why


def _worked_out(project: Project, warehouse: Warehouse) -> tuple[dict[str, str], str | None, bool]:
    """Reading a table must work without a project file, or with one that has a fault. The
    warehouse's own records are then all there is to go by.

    The flag says whether the answer may be kept. A fault may be mended by installing a package.
    """
    from fractile.pipeline.configuration import Configuration
    from fractile.pipeline.plan import Planner, RecordedPlanner
    from fractile.pipeline.transaction import Scope

    scope, obstacle = Scope(quick=True), None
    warehouse.refresh()
    if project.sections or project.file.exists():
        try:
            configuration = Configuration.of(project)
            stale = Planner(configuration, warehouse, [], scope).stale()
            return stale, None, not configuration.added.faults
        except (FractileError, OSError) as error:
            obstacle = " ".join(str(error).split())
    stale = RecordedPlanner(Configuration(project, {}), warehouse, [], scope).stale()
    return stale, obstacle, not obstacle


def _grounds(project: Project, warehouse: Warehouse) -> str:
    """A digest of all that staleness depends on: code, settings, files, ledger and tables."""
    copies = Copies(warehouse)
    files = [
        (file.name, settled_signature(file))
        for entry in project.sections.get("source", [])
        if "query" not in entry
        for file in find_files(
            Source(path=entry.get("path", ()), url=entry.get("url", ())),
            project.folder,
            cache_folder() / "downloads",
            download=False,
            refresh=False,
            copies=copies,
        )
    ]
    if not all(signature for _, signature in files):
        raise ValueError("a file is too new to be known by its times")
    entries = Entry.of_all_jobs(warehouse.store)
    written = {name for entry in entries for name, slices in entry.outputs.items() if slices}
    logs = {n: warehouse.store.sizes(f"{n}/_delta_log") for n in written}
    recipes = named_files(project.sections, project.folder)
    place = [str(project.file), project.file.exists()]
    settings = [project.general.survey, project.sections, recipes, project.job_files()]
    added = [each.document() for each in warehouse.additions.values()]
    return digest([code_version(), place, settings, files, entries, added, logs])
