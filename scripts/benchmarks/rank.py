"""Time the `rank` job against window functions in Spark and DuckDB, on a synthetic registry.

The peers read the warehouse's own Parquet files. They are timed on net worth alone, and then on
more of what the job does: two more Gini coefficients, each household's bracket written to disk,
means by bracket and mobility. They do not split ties, which the job does.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from pyspark.sql import SparkSession

import fractile
from fractile.ranking.settings import RankSettings, as_cuts
from fractile.synthetic.delivery import write_registry
from fractile.synthetic.registry import LINES, Registry

GROSS = " + ".join(line for line in LINES if line != "debt")
VARIABLES = {"net_worth": f"{GROSS} - debt", "gross_wealth": GROSS, "income": "income"}
BRACKET = " + ".join(f"CAST(mid >= {cut} AS INT)" for cut in as_cuts(RankSettings().percentiles))
GINI = "2 * sum(weight * x * mid) / sum(weight * x) - 1 AS gini"

Query = Callable[[str], pd.DataFrame]
Save = Callable[[str], object]


def ranked(variable: str, columns: str = "") -> str:
    """Each row with the midpoint of its weight in its year's distribution."""
    return f"""(
        SELECT year, weight, x, {columns} (sum(weight) OVER (
            PARTITION BY year ORDER BY x ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW
        ) - weight / 2) / total AS mid
        FROM (SELECT *, {VARIABLES[variable]} AS x FROM households)
        JOIN (SELECT year, sum(weight) AS total FROM households GROUP BY year) USING (year)
    )"""


def net_worth_alone(query: Query) -> np.ndarray:
    """Totals and thresholds by bracket. Returns each year's Gini coefficient."""
    sums = "sum(weight * x) AS held, sum(weight * x * mid) AS moment, min(x)"
    brackets = query(f"SELECT year, {BRACKET}, {sums} FROM {ranked('net_worth')} GROUP BY 1, 2")
    years = brackets.groupby("year").sum()
    return (2 * years["moment"] / years["held"] - 1).to_numpy()


def whole_job(query: Query, save: Save) -> None:
    for variable in ("gross_wealth", "income"):
        query(f"SELECT year, {GINI} FROM {ranked(variable)} GROUP BY year")
    described = ", ".join([*LINES, "age", "income"])
    save(
        f"SELECT *, {BRACKET} AS bracket FROM {ranked('net_worth', f'household_id, {described},')}"
    )
    means = ", ".join(f"sum(weight * {name})" for name in ["x", "x * mid", *described.split(", ")])
    query(f"SELECT year, bracket, min(x), {means} FROM labels GROUP BY 1, 2")
    query("""
        SELECT a.year, a.bracket AS origin, b.bracket AS destination, sum(a.weight) FROM labels a
        JOIN labels b ON a.household_id = b.household_id AND a.year + 1 = b.year GROUP BY 1, 2, 3
    """)


def on_duckdb(households: Path, labels: Path) -> tuple[Query, Save]:
    connection = duckdb.connect(config={"temp_directory": f"{labels}.spill"})
    files = connection.read_parquet(f"{households}/year=*/*/*.parquet", hive_partitioning=True)
    files.create_view("households")

    def save(sql: str) -> None:
        connection.sql(sql).write_parquet(str(labels))
        connection.read_parquet(str(labels)).create_view("labels")

    return lambda sql: connection.sql(sql).df(), save


def on_spark(households: Path, labels: Path) -> tuple[Query, Save]:
    spark = SparkSession.active()
    files = spark.read.option("basePath", str(households)).parquet(f"{households}/year=*")
    files.createOrReplaceTempView("households")
    # One sort for each year, with no two years forced into one partition.
    spark.conf.set("spark.sql.shuffle.partitions", "64")

    def save(sql: str) -> None:
        spark.sql(sql).write.parquet(str(labels))
        spark.read.parquet(str(labels)).createOrReplaceTempView("labels")

    return lambda sql: spark.sql(sql).toPandas(), save


def timed(name: str, work: Callable[[], object]) -> object:
    start = time.perf_counter()
    result = work()
    print(f"{name:<34}{time.perf_counter() - start:8.1f} s", flush=True)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=4_750_000, help="in each of 8 years")
    parser.add_argument("--project", type=Path, help="a synthetic registry that is already written")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        registry = Registry(arguments.households)
        file = arguments.project or write_registry(registry, folder, map, "parquet")
        with fractile.open_project(file, warehouse=folder / "warehouse") as project:
            project.run("load")
            project.run("rank", year=min(registry.years))  # starts Spark, compiles kernels
            timed("fractile: whole job", partial(project.run, "rank", force=True))
            found = project.pandas("inequality").query("variable == 'net_worth'")["gini"]
            for name, peer in {"Spark": on_spark, "DuckDB": on_duckdb}.items():
                query, save = peer(folder / "warehouse/households", folder / f"{name}.parquet")
                gini = timed(f"{name}: net worth alone", partial(net_worth_alone, query))
                timed(f"{name}: whole job", partial(whole_job, query, save))
                if not np.allclose(found, np.asarray(gini), rtol=1e-9):
                    sys.exit(f"{name} finds other Gini coefficients.")


if __name__ == "__main__":
    main()
