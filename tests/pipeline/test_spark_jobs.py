"""Jobs that are PySpark functions."""

import zlib

import pandas as pd
import pytest
from deltalake import DeltaTable

from support.own_jobs import BURDENS, DEBTORS, write_jobs
from support.registry import data_files

pytestmark = pytest.mark.spark

HEAD = "from pyspark.sql import functions as F\nfrom fractile.pipeline.job import spark_job\n"


@pytest.fixture
def user(user):
    rows = [f"h{n},{n % 3},{n}" for n in range(30)]
    user.write("h_2020.csv", "household_id,income,debt", *rows)
    user.write("people.csv", "year,family,balance", "2020,12345678901,2.5", "2021,7,1")
    raw = '[[source]]\nraw = "people"\npath = "people.csv"'
    user.project('jobs = ["jobs/*.py"]', "[storage]\nbuckets = 2", raw)
    write_jobs(user.folder, debtors=DEBTORS)
    user("run", "load")
    return user


def job(name, body, declaration='reads=["households"], key=["year", "household_id"]'):
    """Its body is on line 5."""
    return f"{HEAD}@spark_job({declaration})\ndef {name}(h):\n    return {body}\n"


def test_the_manuals_functions_give_checked_tables_and_rerun_by_year(user, cluster):
    user.cluster = cluster
    write_jobs(user.folder, burdens=BURDENS)
    user("run", "debtors")
    before = data_files("warehouse", "debtors")
    user.write("h_2021.csv", "household_id,income,debt", "h1,1,9", "h2,1,0")
    user("run", "count_burdens")
    assert before < data_files("warehouse", "debtors")
    assert user.rows("FROM burdens ORDER BY ALL") == [
        ["2020", "heavy", "17.0"],
        ["2020", "light", "3.0"],
        ["2020", "unknown", "9.0"],
        ["2021", "heavy", "1.0"],
    ]
    assert DeltaTable("warehouse/debtors").metadata().partition_columns == ["year", "bucket"]
    places = user.rows("SELECT household_id, bucket FROM debtors")
    assert all(zlib.crc32(name.encode()) % 2 == int(bucket) for name, bucket in places)
    assert "single households" in user.refusal("export", "debtors", "debtors.csv")
    user("export", "burdens", "burdens.csv")
    assert pd.read_csv("burdens.csv").query("year == 2021")["records"].isna().all()


def test_numbers_of_a_raw_table_become_years_and_ids(user, cluster):
    user.cluster = cluster
    body = 'h.selectExpr("year", "family AS household_id", "CAST(balance AS DECIMAL(9, 2)) AS b")'
    declaration = 'reads=["raw_people"], key=["year", "household_id"]'
    write_jobs(user.folder, debtors=job("families", body, declaration))
    user("run", "families")
    assert user.rows("SELECT year, household_id, b FROM families ORDER BY 1") == [
        ["2020", "12345678901", "2.5"],
        ["2021", "7", "1.0"],
    ]


def test_failures_name_their_line_and_no_household(user, cluster):
    user.cluster = cluster
    failures = {
        "unknown": ('h.select("dept")', "line 5: [UNRESOLVED_COLUMN"),
        "in_udf": (
            'h.withColumn("x", F.udf(lambda v: int(v))("household_id"))',
            "line 5: It fails on some row with ValueError",
        ),
        "bad_cast": ('h.withColumn("x", h.household_id.cast("int"))', "CAST_INVALID_INPUT"),
        "repeats": ("h.union(h)", "repeat the key (year, household_id)"),
        "no_key": ('h.drop("year")', "line 3: The result lacks year"),
        "unnamed": ('h.groupBy("year", "household_id").sum("debt")', "called sum(debt)"),
        "nested": ('h.withColumn("x", F.array("debt"))', "has the type array<double>"),
        "no_frame": ("None", "The function returns NoneType"),
    }
    write_jobs(user.folder, **{name: job(name, body) for name, (body, _) in failures.items()})
    printed = user.refusal("run", *failures)
    said = f"\n{user.printed.err.partition('fractile: ')[2]}"
    for name, (_, words) in failures.items():
        assert words in said.partition(f"\n{name}: jobs/{name}.py, ")[2].partition("\n")[0], said
    assert "'h" not in printed
