"""Jobs and tables that a project adds, through a family with one member for each entry."""

import json
from dataclasses import fields, replace
from functools import partial
from unittest import mock

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable

import fractile
from fractile.pipeline.job import Job, all_jobs
from fractile.project.file import Project
from fractile.project.settings import Settings
from fractile.schemas.common import RECORDS, YEAR
from fractile.schemas.households import households
from fractile.tables import Cells, Column, Table
from fractile.warehouse.additions import Addition, Author
from fractile.warehouse.staging import Staging
from fractile.warehouse.warehouse import Warehouse
from support.registry import data_files


class Count(Settings):
    name: str
    kind: str = "text"
    sliced: bool = True
    after: str = ""


def counted(part):
    return part.read(households).num_rows


def count(table, step, settings):
    needs = {year: step.stamp(households, at=year) for year in step.slices(households)}
    if not settings.sliced:
        needs = dict.fromkeys(needs, step.stamp(households))
    years = step.outdated([table], needs) if settings.sliced else list(needs)
    counts = step.by_slice(counted, {households: ["debt"]}, years)
    groups = ["a", None] if settings.kind == "text" else [1, None]
    rows = [(year, group, n) for year, n in counts.items() for group in groups]
    columns = (YEAR, Column("part", settings.kind, "A group"), RECORDS)
    key, sliced = ("year", "part"), "year" if settings.sliced else None
    declared = replace(table, key=key, columns=columns, slice_by=sliced, disclosure=Cells())
    step.write(declared, pd.DataFrame(rows, columns=["year", "part", "records"]))


def members(entries, tables):
    for entry in entries:
        table = Table(entry.name, "One group", ("year",), (YEAR,), slice_by="year")
        reads = (tables["households"], *[replace(table, name=entry.after)] * bool(entry.after))
        yield Job(entry.name, partial(count, table), reads=reads, writes=(table,)), entry


@pytest.fixture
def user(user):
    family = Job("count", count, settings=list[Count], members=members)
    user.people(2020, range(12))
    user.people(2021, range(15))
    with mock.patch.dict(all_jobs(), count=family):
        yield user


def entry(name, *more):
    return "\n".join(["[[count]]", f'name = "{name}"', *more])


def stored(user, name, folder="warehouse"):
    delta = DeltaTable(user.folder / folder / name)
    rows = sorted(pa.table(delta.scan()).to_pylist(), key=str)
    return (
        rows,
        json.loads(delta.schema().to_json()),
        delta.metadata().partition_columns,
    )


def opened(user):
    return Warehouse.of(Project.load(user.folder))


def test_a_family_runs_its_members_and_each_reruns_only_for_its_own_changes(user):
    user.project(entry("one"), entry("two"))
    user("run", "count")
    assert user.rows("SELECT DISTINCT job FROM runs ORDER BY 1") == [["load"], ["one"], ["two"]]
    assert user.rows("SELECT year, records FROM one WHERE part IS NULL ORDER BY 1") == [
        ["2020", "12.0"],
        ["2021", "15.0"],
    ]
    assert " count " not in user("status")
    before = data_files("warehouse", "one")
    user.people(2022, range(3))
    assert "one is stale" in user("sql", "FROM one")
    assert "two" not in user("run", "one")
    assert before < data_files("warehouse", "one")
    user.project(entry("one"), entry("two", 'kind = "integer"'))
    assert "one current" in user("status")
    assert [table.name for table in opened(user).added_by("count")] == ["one", "two"]
    with fractile.open_project(user.folder) as project:
        assert len(project.pandas("one")) == 6


def test_the_warehouse_knows_an_added_table_without_the_project(user):
    user.project(entry("order"))
    user("run", "order")
    user.remove("fractile.toml")
    alone = ["--warehouse", "warehouse"]
    assert "Key: year, part" in user("tables", "order", *alone)
    assert "Wrote 4 rows" in user("export", "order", "order.csv", *alone)
    assert "stale" not in user("sql", 'FROM "order"', *alone)
    assert "nothing to remove" in user("clean", *alone)


def test_every_field_of_a_declaration_is_recorded():
    column = Column("a", "text", "A", "u", True, "x", "zero", 1, 2, ("x",), (("y", "x"),), True)
    cells = Cells(("a",), ("t",), {"a": "b"}, ("l",), {"c": "d"}, ("e",), "n", True)
    table = Table("t", "A row", ("a",), (column,), "a", "a", True, True, cells, "own")
    for value in (column, cells, table):
        assert all(getattr(value, each.name) != each.default for each in fields(value))
    read = Addition.parse(Addition(Author("t"), ((1, table),)).document())
    assert vars(read.table) == vars(table)


@pytest.mark.parametrize("year", [[], ["--year", 2021]])
@pytest.mark.parametrize(
    ("first", "then"), [("", 'kind = "integer"'), ("", "sliced = false"), ("sliced = false", "")]
)
def test_a_changed_declaration_replaces_the_table(user, first, then, year):
    user.project(entry("one", first))
    user("run", "one")
    earlier = user.rows("FROM one ORDER BY ALL")
    user.project(entry("one", then))
    user("run", "one", *year)
    user("run", "one", "--warehouse", "fresh")
    assert stored(user, "one") == stored(user, "one", "fresh")
    assert "up to date" in user("run", "one")
    assert user.rows("FROM run_1.one ORDER BY ALL") == earlier
    assert opened(user).table("one", run=1).column("part").kind == "text"
    user("clean", "--keep", 1, "--yes")
    assert stored(user, "one") == stored(user, "one", "fresh")


@pytest.mark.parametrize("committed", [False, True])
def test_the_record_follows_the_rows_when_a_run_dies(user, committed):
    user.project(entry("one"))
    user("run", "one")
    user.project(entry("one", "sliced = false"))
    commit = Staging.commit

    def dying(staging, change):
        if committed:
            commit(staging, change)
        raise RuntimeError("killed")

    with mock.patch.object(Staging, "commit", dying), pytest.raises(RuntimeError):
        user("run", "one")
    assert opened(user).table("one").slice_by == (None if committed else "year")
    user.project(entry("one"))
    user("run", "one")
    assert "up to date" in user("run", "one")
    user("run", "one", "--warehouse", "fresh")
    assert stored(user, "one") == stored(user, "one", "fresh")


def test_a_member_that_is_renamed_loses_its_rows_but_not_its_history(user):
    user.project(entry("one"))
    user("run", "count")
    user.project(entry("two"))
    assert "no longer in the project" in user("sql", "FROM one")
    assert "emptied one" in user("run", "count")
    assert (user.rows("FROM one"), len(user.rows("FROM run_1.one"))) == ([], 4)
    assert [table.name for table in opened(user).added_by("count")] == ["two"]
    assert " one " not in user("status")
    assert "up to date" in user("run", "count")
    user("clean", "--keep", 1, "--yes")
    assert not list(user.folder.glob("warehouse/one/year=*/*.parquet"))
    user.project(entry("one"))
    user("run", "count")
    assert len(user.rows("FROM one")) == 4


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ([entry("rank")], "taken by one of Fractile's jobs"),
        ([entry("inequality")], "taken by one of Fractile's tables"),
        ([entry("one"), entry("one")], "taken by another job or table"),
        *(([entry(name)], "is kept for") for name in ("raw_a", "runs", "run_notes", "run_3")),
        *(([entry(name)], "lower-case") for name in ("One", "a-b", "../a", "")),
        ([entry("a", 'after = "b"'), entry("b", 'after = "a"')], "in a circle"),
        ([], "has no [[count]]"),
    ],
)
def test_bad_names_and_cycles_are_refused(user, entries, said):
    user.project(*entries)
    assert said in user.refusal("run", "count")
