"""The `wages` job in pandas and in DuckDB.

From the same CSV files the peers compute the tabulations by county and industry, the 12-month
averages, the regression that fills their gaps, the trim, and the percentiles of those three
stages, and write all of it to Parquet. They check no cell, look for no break, keep no copy of the
input, and stop before the stages that work on a hundred numbers a month.
"""

from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import cg

JOBS = ["month1_emplvl", "month2_emplvl", "month3_emplvl"]
TOTAL_LEVELS = {"area_fips": 70, "industry_code": 18}
FLOOR = 80 * 7.25

READ = """
CREATE TABLE rows AS
SELECT area_fips, own_code, industry_code, agglvl_code, 12 * (year - 1970) + 3 * qtr - 3 AS start,
       disclosure_code IS NOT NULL AS withheld, qtrly_estabs,
       month1_emplvl AS jobs1, month2_emplvl AS jobs2, month3_emplvl AS jobs3,
       total_qtrly_wages / nullif(jobs1 + jobs2 + jobs3, 0) AS wage
FROM read_csv($files, types = {'area_fips': 'VARCHAR', 'own_code': 'INT',
     'industry_code': 'VARCHAR', 'disclosure_code': 'VARCHAR', 'year': 'INT', 'qtr': 'INT',
     'agglvl_code': 'INT'})
WHERE agglvl_code IN (18, 70, 78)
"""
TABULATE = """
SELECT {by}, start, agglvl_code, count(*), count_if(withheld), sum(qtrly_estabs),
       sum(COLUMNS('jobs.')), sum(wage * COLUMNS('jobs.'))
FROM rows WHERE agglvl_code IN (78, {level}) GROUP BY ALL
"""
AVERAGE = """
CREATE TABLE months AS
WITH cells AS (
  SELECT *, area_fips::BIGINT * 10000000 + own_code * 1000000 + industry_code::INT AS cell
  FROM rows JOIN quarters USING (start) WHERE agglvl_code = 78 AND NOT withheld
)
SELECT cell, start + k AS month, CASE k WHEN 0 THEN jobs1 WHEN 1 THEN jobs2 ELSE jobs3 END AS jobs,
       wage, CASE WHEN count(*) OVER past = 12 THEN avg(wage / level) OVER past END AS average
FROM cells, range(3) AS r(k) WHERE jobs > 0
WINDOW past AS (PARTITION BY cell ORDER BY start + k RANGE 11 PRECEDING)
"""
PERCENTILES = f"""
WITH stages AS MATERIALIZED (
  SELECT 'raw' AS stage, month, jobs, wage AS value FROM cells
  UNION ALL SELECT 'smoothed', month, jobs, smoothed FROM cells WHERE smoothed IS NOT NULL
  UNION ALL SELECT 'trimmed', month, jobs, smoothed FROM cells WHERE smoothed >= {FLOOR}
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


def with_duckdb(folder: Path, out: Path) -> None:
    connection, prices = duckdb.connect(), monthly_prices(folder)
    connection.execute("SET enable_progress_bar = false")
    connection.register("quarters", quarterly(prices).reset_index())
    connection.execute(READ, {"files": str(folder / "qcew/*.csv")})
    for by, level in TOTAL_LEVELS.items():
        connection.sql(TABULATE.format(by=by, level=level)).to_parquet(f"{out}/{by}.parquet")
    connection.execute(AVERAGE)
    cells = smooth(connection.table("months").df(), prices)
    connection.register("cells", cells)
    connection.sql("FROM cells").to_parquet(f"{out}/cells.parquet")
    connection.sql(PERCENTILES).to_parquet(f"{out}/percentiles.parquet")


def with_pandas(folder: Path, out: Path) -> None:
    prices, frames = monthly_prices(folder), []
    for path in sorted(folder.glob("qcew/*.csv")):
        rows = read_quarter(path)
        for by, level in TOTAL_LEVELS.items():
            sums = rows[rows["agglvl_code"].isin([78, level])].groupby([by, "agglvl_code"])
            sums.sum(numeric_only=True).to_parquet(out / f"{by}.{path.stem}.parquet")
        rows = rows[(rows["agglvl_code"] == 78) & ~rows["withheld"]]
        area, industry = (rows[by].astype("int64[pyarrow]").astype(int) for by in TOTAL_LEVELS)
        rows = rows[["wage"]].assign(
            cell=area * 10**7 + rows["own_code"] * 10**6 + industry,
            **{name: rows[name] for name in ["start", *JOBS]},
        )
        frames += [
            rows[["cell", "wage"]].assign(month=rows["start"] + k, jobs=rows[name])[rows[name] > 0]
            for k, name in enumerate(JOBS)
        ]
    cells = pd.concat(frames).sort_values("cell", kind="stable", ignore_index=True)
    real = cells["wage"] / (cells["month"] // 3 * 3).map(quarterly(prices))
    unbroken = (cells["cell"].diff(11) == 0) & (cells["month"].diff(11) == 11)
    cells = smooth(cells.assign(average=real.rolling(12).mean().where(unbroken)), prices)
    cells.to_parquet(out / "cells.parquet")
    means = {}
    for month, rows in cells.groupby("month"):
        means["raw", month] = percentile_means(rows.sort_values("wage"), "wage")
        if len(rows := rows.dropna(subset="smoothed").sort_values("smoothed")):
            means["smoothed", month] = percentile_means(rows, "smoothed")
            means["trimmed", month] = percentile_means(rows[rows["smoothed"] >= FLOOR], "smoothed")
    percentiles = pd.concat(means, names=["stage", "month", "p"]).sort_index()
    percentiles.reset_index(name="mean_wage").to_parquet(out / "percentiles.parquet")


def read_quarter(path: Path) -> pd.DataFrame:
    numbers = ["own_code", "agglvl_code", "year", "qtr", "qtrly_estabs", *JOBS, "total_qtrly_wages"]
    columns = [*TOTAL_LEVELS, "disclosure_code", *numbers]
    rows = pd.read_csv(path, usecols=columns, engine="pyarrow", dtype_backend="pyarrow")
    rows = rows[rows["agglvl_code"].isin([78, *TOTAL_LEVELS.values()])]
    rows = rows.astype(dict.fromkeys(numbers, int))
    wage = rows["total_qtrly_wages"] / sum(rows[name] for name in JOBS)
    return rows.assign(
        start=12 * (rows["year"] - 1970) + 3 * rows["qtr"] - 3,
        withheld=(rows["disclosure_code"] == "N").fillna(False).astype(bool),
        wage=wage,
        **{f"payroll{k}": wage * rows[name] for k, name in enumerate(JOBS)},
    )


def percentile_means(ordered: pd.DataFrame, column: str) -> pd.Series:
    jobs, payroll = ordered["jobs"].cumsum(), (ordered[column] * ordered["jobs"]).cumsum()
    grid = np.linspace(0, jobs.iloc[-1], 101)
    lorenz = np.interp(grid, np.append(0, jobs), np.append(0, payroll))
    return pd.Series(np.diff(lorenz) / np.diff(grid))


def monthly_prices(folder: Path) -> pd.Series:
    rows = pd.read_csv(folder / "series.csv").query("series_id == 'CPIAUCSL'")
    return rows["value"].set_axis(pd.PeriodIndex(rows["period"], freq="M").asi8)


def quarterly(prices: pd.Series) -> pd.Series:
    return prices.groupby(prices.index // 3 * 3).mean().rename_axis("start").rename("level")


def smooth(cells: pd.DataFrame, prices: pd.Series) -> pd.DataFrame:
    """Fill each quarter's gaps from its fixed effects. Both peers leave this to SciPy."""
    cell, month, jobs, real = (cells[n].to_numpy() for n in ("cell", "month", "jobs", "average"))
    real = real.copy()
    for rows in cells.groupby(month // 3).indices.values():
        rows = rows[month[rows] >= prices.index[11]]
        if len(rows):
            factors = [cell[rows] // 10**7, cell[rows] // 10**6 % 10, cell[rows] % 10**6]
            real[rows] = filled(real[rows], jobs[rows], [*factors, month[rows]])
    return cells.drop(columns="average").assign(smoothed=real * cells["month"].map(prices))


def filled(wages: np.ndarray, jobs: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    codes = np.column_stack([pd.factorize(factor)[0] for factor in factors])
    codes[:, 1:] += np.cumsum(codes.max(0) + 1)[:-1]
    x = csr_array((np.ones(codes.size), codes.ravel(), np.arange(0, codes.size + 1, len(factors))))
    known = ~np.isnan(wages)
    weighted = x.T @ diags_array(jobs * known, dtype=float)
    xx, xy = weighted @ x, weighted @ np.nan_to_num(np.log(wages))
    seen = xx.diagonal() > 0
    effects, _ = cg(xx, xy, rtol=1e-12, M=diags_array(1 / np.where(seen, xx.diagonal(), 1)))
    return np.where(known, wages, np.exp(x @ np.where(seen, effects, np.nan)))
