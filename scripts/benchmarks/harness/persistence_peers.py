"""The two-way fixed-effects R² of the table ``panel``, by pyfixest and by sums in DuckDB."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from harness.engines import Engine
from harness.laps import Laps


def by_pyfixest(warehouse: Path) -> Laps:
    """One regression for all households, where the job gives one for each bracket too."""
    import pyfixest

    def r2(panel: pd.DataFrame) -> float:
        fit = pyfixest.feols(
            "value ~ 1 | household + year",
            panel,
            fixef_rm="none",
            copy_data=False,
            store_data=False,
        )
        freedom = len(panel) - panel["household"].max() - panel["year"].nunique()
        return 1 - np.sum(fit.resid() ** 2) / freedom / panel["value"].var()

    row = np.arange(1000)
    r2(pd.DataFrame({"household": row // 4, "year": row % 4, "value": np.sin(row)}))
    yield "start-up", None
    files = ds.dataset(warehouse / "panel", partitioning="hive")
    rows = files.to_table(["year", "household_id", "value"])
    numbers = rows["household_id"].combine_chunks().dictionary_encode().indices
    panel = rows.drop_columns("household_id").append_column("household", numbers).to_pandas()
    del rows
    found = r2(panel)
    yield "persistence", lambda: found


def by_sums(engine: Engine, warehouse: Path, years: list[int]) -> float:
    """From sums by entry bracket and by the pattern of years in which a household is seen."""
    for name in ("panel", "household_brackets"):
        engine.view(name, warehouse / name)
    yearly = [f"y{t}" for t in range(len(years))]
    pivot = [f"sum(value) FILTER (year = {year}) AS y{t}" for t, year in enumerate(years)]
    sums = engine.query(f"""
        SELECT bracket, pattern, count(*) AS households, sum(squares) AS squares,
            sum(total / n) AS means, sum(total * total / n) AS between,
            {", ".join(f"coalesce(sum({y}), 0) AS {y}" for y in yearly)}
        FROM (SELECT household_id, min(year) AS year, bit_or(1 << (year - {years[0]})) AS pattern,
                count(*) AS n, sum(value) AS total, sum(value * value) AS squares,
                {", ".join(pivot)}
              FROM panel GROUP BY household_id)
        LEFT JOIN household_brackets USING (year, household_id) GROUP BY 1, 2""")
    seen = sums["pattern"].to_numpy()[:, None] >> np.arange(len(years)) & 1
    households = sums["households"].to_numpy()
    normal = np.diag(households @ seen) - (seen.T * households / seen.sum(axis=1)) @ seen
    right = sums[yearly].sum().to_numpy() - sums["means"].to_numpy() @ seen
    explained = right @ np.linalg.pinv(normal, 1e-10) @ right
    count, total, squares = (
        (households @ seen).sum(),
        sums[yearly].sum().sum(),
        sums["squares"].sum(),
    )
    freedom = count - households.sum() - len(years) + 1
    variance = (squares - total**2 / count) / (count - 1)
    return 1 - (squares - sums["between"].sum() - explained) / freedom / variance
