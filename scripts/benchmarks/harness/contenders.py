"""Each way of doing the registry's jobs, as laps of one process."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.dataset as ds

import fractile
from fractile.cluster.spark import SparkCluster
from fractile.project.file import Project
from fractile.synthetic.registry import LINES, MEASURE
from harness import events, persistence_peers, portfolios_sql, rank_sql
from harness.engines import DuckDB, Engine, Spark
from harness.laps import Laps
from harness.workspace import YEARS, Workspace

PANEL_ALONE = "persistence, panel alone"
_YEARLY = {"households": "income", "holdings": "value", "panel": "value"}
_LOADED = "SELECT " + ", ".join(f"(SELECT sum(abs({c})) FROM {t})" for t, c in _YEARLY.items())
_ANSWERS = {
    "load": _LOADED,
    "rank": "SELECT gini FROM inequality WHERE variable = 'net_worth' ORDER BY year",
    "portfolios": f"{portfolios_sql.CHECK} household_portfolios",
    "persistence": f"""SELECT r2_both FROM variance_components
        WHERE measure = '{MEASURE}' AND bracket = 'all'""",
}
_SHEET = ["household_id", "weight", *LINES]
_PORTFOLIOS = ["household_id", "value", "excess_return", "idiosyncratic_volatility", "loading_hml"]
_READS = {
    "rank": {"households": [*_SHEET, "age", "income"]},
    "portfolios": {"households": _SHEET, "holdings": ["household_id", "asset_id", "value"]},
    "returns": {
        "households": [*_SHEET, "interest_paid", "capital_tax"],
        "household_portfolios": [*_PORTFOLIOS, "loading_mkt_rf", "loading_smb"],
    },
    "persistence": {
        "panel": ["measure", "household_id", "value"],
        "household_brackets": ["household_id", "bracket"],
    },
    "accounts": {"households": [*_SHEET, "age", "income", "education"]},
}


def ours(space: Workspace) -> Laps:
    """Every job from CSV files, into a new warehouse."""
    whole = space.project("whole", events.logging_to(space.events))
    panel_alone = space.project("panel", "\n[persistence]\nmeasures = []\n")
    cluster = SparkCluster(Project.load(whole).spark_options, space.folder / "spark.log")
    # Starts the Python workers, and has them import what every job needs.
    cluster.map(lambda name: bool(import_module(name)), ["fractile.methods.balance_sheets"] * 8)
    yield "start-up", None
    for lap in ("load", "rank", "portfolios", "returns", PANEL_ALONE, "persistence"):
        with fractile.open_project(panel_alone if lap == PANEL_ALONE else whole) as project:
            project.run(lap.partition(",")[0])
            yield lap, None
    with fractile.open_project(whole) as project:
        for lap in ("accounts", "dynamics", "generation"):
            project.run(lap)
            yield lap, None
    cluster.close()


def our_answer(space: Workspace, lap: str) -> np.ndarray | None:
    """Asked from another process, so that the query's memory is not taken for the driver's."""
    with fractile.open_project(space.folder) as project:
        return _answer(project.sql, lap)


def release(space: Workspace) -> Laps:
    """The whole command: every table, the report and the checker's papers."""
    command: list[str | Path] = [Path(sys.executable).with_name("fractile"), "release", space.peer]
    subprocess.run([*command, "--project", space.folder], check=True, capture_output=True)
    yield "release", None


def ninth_year(space: Workspace) -> Laps:
    space.deliver_ninth(True)
    with fractile.open_project(space.folder) as project:
        project.run()
        last = "SELECT job, seconds FROM runs WHERE run = (SELECT max(run) FROM runs)"
        yield "run", lambda: dict(project.sql(last).to_numpy())


def arrow(space: Workspace) -> Laps:
    """Only reading each job's input columns, on all cores."""
    yield "start-up", None
    as_text = pyarrow.csv.ConvertOptions(column_types={"household_id": pa.string()})
    for file in (file for table in _YEARLY for y in YEARS for file in space.files(table, y)):
        pyarrow.csv.read_csv(file, convert_options=as_text)
    yield "load", None
    for lap, reads in _READS.items():
        for table, columns in reads.items():
            for _ in ds.dataset(space.warehouse / table).to_batches(columns):
                pass
        yield lap, None


def duckdb_load(space: Workspace) -> Laps:
    out = space.peer
    engine = DuckDB(out)
    engine.connection.execute("SET preserve_insertion_order = true")
    yield "start-up", None
    for table in _YEARLY:
        (out / table).mkdir(parents=True)
        for year in YEARS:
            rows = engine.connection.read_csv(
                space.files(table, year),
                dtype={"household_id": "VARCHAR"},
            )
            key = "household_id, asset_id" if table == "holdings" else "household_id"
            rows.order(key).write_parquet(str(out / table / f"{year}.parquet"))
        engine.view(table, out / table)
    yield "load", partial(_answer, engine.query, "load")


def sql(space: Workspace, name: str, laps: list[str]) -> Laps:
    """Those laps in DuckDB or in Spark, from the loaded tables."""
    out, warehouse, market = space.peer, space.warehouse, space.folder / "market"
    engine: Engine = DuckDB(out) if name == "DuckDB" else Spark(out)
    yield "start-up", None
    securities = portfolios_sql.estimate(space.registry)
    portfolios_sql.write_market(securities, YEARS, market)
    yield "not counted", None
    for number, lap in enumerate(laps):
        found: Any = None
        if lap.startswith("portfolios"):
            folder, whole = out / str(number), lap == "portfolios"
            portfolios_sql.analyse(engine, securities, warehouse, market, folder, YEARS, whole)
            yield lap, partial(portfolios_sql.answer, engine, folder)
            continue
        if lap == "rank":
            found = rank_sql.whole_job(engine, warehouse, out / str(number))
        elif lap == "persistence":
            found = persistence_peers.by_sums(engine, warehouse, YEARS)
        else:
            found = rank_sql.net_worth_alone(engine, warehouse)
        yield lap, partial(np.asarray, found)


def _answer(query: Callable[[str], Any], lap: str) -> np.ndarray | None:
    return query(_ANSWERS[lap]).to_numpy(float).ravel() if lap in _ANSWERS else None
