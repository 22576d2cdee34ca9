"""Time the median, Gini and top share of net worth by 300 groups, beside window functions.

The households are synthetic, over eight years, in municipalities of very unequal size. All
contenders read the warehouse's own Parquet files. Times include start-up.
"""

import argparse
import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from harness.engines import DuckDB, Spark
from harness.laps import Laps, Stopwatch, agree

YEARS = range(2000, 2008)
GROUPS = 300
STATISTICS = ["gini", "median", "top10"]
FRACTILE = Path(sys.executable).with_name("fractile")
PROJECT = f"""
[[source]]
table = "households"
path = "households_{{year}}.parquet"

[[tabulation]]
name = "by_municipality"
of = ["net_worth"]
by = ["municipality"]
statistics = {STATISTICS}
errors = false

[storage]
buckets = 16
"""
# One window serves all three statistics, and each group's weight is joined, not windowed.
QUERY = """
WITH ranked AS (
    SELECT year, municipality, x, weight AS w, sum(weight) OVER (
        PARTITION BY year, municipality ORDER BY x ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW
    ) AS c
    FROM (SELECT *, cash + pension + residential_real_estate - debt AS x FROM households)
), sizes AS (SELECT year, municipality, sum(weight) AS mass FROM households GROUP BY 1, 2)
SELECT sum(w * x * (2 * c - w) / mass) / sum(w * x) - 1 AS gini,
       min(CASE WHEN c >= (0.5 - 1e-11) * mass THEN x END) AS median,
       sum(x * greatest(least(c - 0.9 * mass, w), 0)) / sum(w * x) AS top10
FROM ranked JOIN sizes USING (year, municipality)
GROUP BY year, municipality ORDER BY year, municipality
"""


def prepare(folder: Path, households: int, weighted: bool) -> None:
    """A warehouse that an earlier benchmark left there is used again."""
    if not (folder / "fractile.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        random, sizes = np.random.default_rng(0), 1 / np.arange(3, GROUPS + 3)
        for year in YEARS:
            columns = {
                "household_id": np.arange(households),
                "municipality": random.choice(GROUPS, households, p=sizes / sizes.sum()),
                **({"weight": random.uniform(1, 9, households)} if weighted else {}),
            }
            owners = {"cash": 1, "pension": 0.7, "residential_real_estate": 0.6, "debt": 0.5}
            for name, part in owners.items():
                amounts = random.lognormal(11, 1.5, households).round()
                columns[name] = amounts * (random.random(households) < part)
            pd.DataFrame(columns).to_parquet(folder / f"households_{year}.parquet")
        (folder / "fractile.toml").write_text(PROJECT)
    subprocess.run([FRACTILE, "run", "load", "--project", folder], check=True, capture_output=True)


def _values(*arguments: str | Path) -> np.ndarray:
    text = subprocess.check_output(
        [FRACTILE, *arguments, "--format", "csv"], stderr=subprocess.PIPE
    )
    return pd.read_csv(io.BytesIO(text))["value"].to_numpy()


def command(folder: Path, *options: str) -> Laps:
    asked = ["net_worth", "--by", "municipality", "--statistic", ",".join(STATISTICS)]
    values = _values("tabulate", *asked, *options, "--project", folder)
    yield "all", lambda: values


def job(folder: Path) -> Laps:
    run = [FRACTILE, "run", "by_municipality", "--force", "--project", folder]
    subprocess.run(list(map(str, run)), check=True, capture_output=True)
    query = "SELECT value FROM by_municipality ORDER BY year, municipality, statistic"
    yield "all", partial(_values, "sql", query, "--project", folder)


def windows(folder: Path, kind: type[DuckDB] | type[Spark]) -> Laps:
    engine = kind(folder / "peer")
    engine.view("households", folder / "warehouse" / "households")
    found = engine.query(QUERY)
    yield "all", lambda: found.to_numpy(float).ravel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=4_750_000, help="in each year")
    parser.add_argument("--weighted", action="store_true", help="a sample, with unequal weights")
    parser.add_argument("--folder", type=Path, help="keep the files here, and reuse them")
    Stopwatch.add_options(parser)
    options = parser.parse_args()
    watch = Stopwatch(options.repeats, options.patience)
    with tempfile.TemporaryDirectory() as scratch:
        name = f"tabulation-{options.households}{'-weighted' * options.weighted}"
        folder = (options.folder or Path(scratch)).absolute() / name
        prepare(folder, options.households, options.weighted)
        contenders = {
            "the command": partial(command, folder, "--no-errors"),
            "the job, on Spark": partial(job, folder),
            "DuckDB": partial(windows, folder, DuckDB),
            "Spark's windows": partial(windows, folder, Spark),
        }
        if options.weighted:
            contenders["the command, with standard errors"] = partial(command, folder)
        laps = {name: watch.race(name, each)["all"] for name, each in contenders.items()}
    ours = laps.pop("the command")
    for name, lap in laps.items():
        agree(f"the command and {name}", ours.answer, lap.answer)
        print(f"{name}: {lap.seconds / ours.seconds:.2f} times the command's time.")


if __name__ == "__main__":
    main()
