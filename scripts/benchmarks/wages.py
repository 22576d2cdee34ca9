"""Time `fractile run` on synthetic national QCEW files, beside pandas and DuckDB.

The peers read the same CSV files and compute the raw percentiles and those of the 12-month
average. They skip the regression, the tabulations and the breaks, and they store nothing.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psutil

from fractile.synthetic.qcew import Census, write_census
from fractile.synthetic.workforce import Workforce

NATIONAL_WORKERS, NATIONAL_COUNTIES, INDUSTRIES, FIRST_YEAR = 6_000_000, 3200, 1100, 2018
CODES = ["area_fips", "own_code", "industry_code"]
JOBS = ["month1_emplvl", "month2_emplvl", "month3_emplvl"]

SQL = """
WITH cells AS MATERIALIZED (
  SELECT area_fips || own_code || industry_code AS cell, 12 * (year - 1970) + 3 * qtr - 3 AS start,
         [month1_emplvl, month2_emplvl, month3_emplvl] AS counts,
         total_qtrly_wages / (month1_emplvl + month2_emplvl + month3_emplvl) AS wage
  FROM read_csv($files, types = {'area_fips': 'VARCHAR', 'own_code': 'VARCHAR',
       'industry_code': 'VARCHAR', 'disclosure_code': 'VARCHAR', 'year': 'INT', 'qtr': 'INT',
       'agglvl_code': 'INT'})
  WHERE agglvl_code = 78 AND coalesce(disclosure_code, '') = ''
), months AS (
  SELECT start + k AS month, counts[k + 1] AS jobs, wage,
         CASE WHEN count(*) OVER past = 12 THEN avg(wage / level) OVER past END AS average
  FROM cells JOIN prices USING (start), range(3) AS r(k) WHERE counts[k + 1] > 0
  WINDOW past AS (PARTITION BY cell ORDER BY start + k RANGE 11 PRECEDING)
), stages AS MATERIALIZED (
  SELECT stage, month, jobs, CASE stage WHEN 'raw' THEN wage ELSE average END AS value
  FROM months, (VALUES ('raw'), ('smoothed')) AS s(stage) WHERE value IS NOT NULL
), ranked AS (
  SELECT stage, month, value, 100 * jobs / total AS width,
         100 * sum(jobs) OVER (PARTITION BY stage, month ORDER BY value ROWS UNBOUNDED PRECEDING)
           / total AS top
  FROM stages JOIN (SELECT stage, month, sum(jobs) AS total FROM stages GROUP BY ALL)
  USING (stage, month)
), split AS (
  SELECT *, unnest(range(greatest(floor(top - width), 0)::INT, least(ceil(top), 100)::INT)) AS p
  FROM ranked
)
SELECT stage, month, p, sum(value * (least(top, p + 1) - greatest(top - width, p))) AS mean_wage
FROM split GROUP BY ALL ORDER BY ALL
"""


def quarterly_prices(folder: Path) -> pd.DataFrame:
    rows = pd.read_csv(folder / "series.csv").query("series_id == 'CPIAUCSL'")
    start = pd.PeriodIndex(rows["period"], freq="M").asi8 // 3 * 3
    return rows["value"].groupby(start).mean().rename_axis("start").reset_index(name="level")


def with_duckdb(folder: Path) -> np.ndarray:
    connection = duckdb.connect()
    connection.register("prices", quarterly_prices(folder))
    rows = connection.execute(SQL, {"files": str(folder / "qcew/*.csv")}).df()
    return rows.query("stage == 'raw'")["mean_wage"].to_numpy()


def with_pandas(folder: Path) -> np.ndarray:
    types = dict.fromkeys([*CODES, "disclosure_code"], "category")
    columns = [*types, "agglvl_code", "year", "qtr", *JOBS, "total_qtrly_wages"]
    cells = pd.concat(
        pd.read_csv(path, usecols=columns, dtype=types).query(
            "agglvl_code == 78 and disclosure_code.isna()"
        )
        for path in sorted(folder.glob("qcew/*.csv"))
    )
    cells["cell"] = cells.groupby(CODES, observed=True).ngroup()
    cells["start"] = 12 * (cells["year"] - 1970) + 3 * cells["qtr"] - 3
    cells["wage"] = cells["total_qtrly_wages"] / cells[JOBS].sum(axis=1)
    cells = cells[["cell", "start", "wage", *JOBS]].merge(quarterly_prices(folder))
    months = pd.concat(
        cells[["cell", "wage", "level"]].assign(month=cells["start"] + k, jobs=cells[name])
        for k, name in enumerate(JOBS)
    ).query("jobs > 0")
    wide = months.eval("real = wage / level").pivot(index="month", columns="cell")
    average = wide["real"].rolling(12).mean()
    raw, _ = (
        [percentile_means(wages.loc[month], wide["jobs"].loc[month]) for month in wages.index]
        for wages in (wide["wage"], average.dropna(how="all"))
    )
    return np.concatenate(raw)


def percentile_means(wages: pd.Series, jobs: pd.Series) -> np.ndarray:
    wages = wages.dropna().sort_values()
    jobs = jobs[wages.index]
    grid = np.linspace(0, jobs.sum(), 101)
    payroll = np.interp(grid, np.append(0, jobs.cumsum()), np.append(0, (wages * jobs).cumsum()))
    return np.diff(payroll) / np.diff(grid)


def measured(name: str, *command: object) -> float:
    """Run a command, and print its time and the peak memory of all its processes together."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.2)
    seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"{name} failed")
    print(f"{name:<24}{seconds:8.1f} s{peak / 2**30:8.1f} GB", flush=True)
    return seconds


def generate(folder: Path, scale: float, years: int) -> None:
    size = round(scale * NATIONAL_WORKERS), round(scale * NATIONAL_COUNTIES), INDUSTRIES
    workforce = Workforce(*size, years=range(FIRST_YEAR, FIRST_YEAR + years))
    write_census(Census(workforce, jobs_per_worker=25, least_published=4), folder)


def compare(folder: Path) -> None:
    gigabytes = sum(path.stat().st_size for path in folder.glob("qcew/*.csv")) / 1e9
    print(f"{gigabytes:.2f} GB of CSV")
    with tempfile.TemporaryDirectory(dir=folder) as warehouse:
        run = ["-m", "fractile", "run", "wages", "--project", folder, "--warehouse", warehouse]
        ours = measured("fractile", *run)
        query = (
            "SELECT mean_wage FROM wage_percentiles WHERE stage = 'raw' ORDER BY month, percentile"
        )
        sql = [sys.executable, "-m", "fractile", "sql", query, "--format", "csv"]
        sql += map(str, run[4:])
        found = np.array(subprocess.check_output(sql, text=True).split()[1:], "f8")
    for peer in PEERS:
        theirs = measured(peer, __file__, "--folder", folder, "--peer", peer)
        error = np.abs(found / np.load(folder / f"{peer}.npy") - 1).max()
        print(
            f"  fractile takes {ours / theirs:.2f} of that; raw percentiles differ by {error:.0e}"
        )
        assert error < 1e-9


PEERS = {"duckdb": with_duckdb, "pandas": with_pandas}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="1 is the United States")
    parser.add_argument("--years", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the files here, and reuse them")
    parser.add_argument("--peer", choices=PEERS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        where = (options.folder or Path(scratch)).resolve()
        if options.peer:
            np.save(where / f"{options.peer}.npy", PEERS[options.peer](where))
        else:
            if not (where / "fractile.toml").exists():
                generate(where, options.scale, options.years)
            compare(where)
