"""Small QCEW tables to check by hand, and the direct pandas computations to compare with."""

import numpy as np
import pandas as pd

from support.bench import Bench

CODES = ["area_fips", "own_code", "industry_code"]
JOBS = ["employment_1", "employment_2", "employment_3"]


def cell(area, industry, quarters, wage, jobs=100, owner="5", withheld=False):
    """Rows of ``qcew``. ``quarters`` is a span such as ``2019Q1:2020Q4``; wages are monthly."""
    first, _, last = quarters.partition(":")
    rows = pd.DataFrame({"quarter": pd.period_range(first, last or first, freq="Q")})
    rows = rows.assign(state=area[:2], area_fips=area, own_code=owner, industry_code=industry)
    rows = rows.assign(withheld=withheld, annual=False, establishments=3.0)
    rows = rows.assign(**dict.fromkeys(JOBS, float(jobs)), wages=3.0 * jobs * np.asarray(wage))
    rows.loc[rows["withheld"], [*JOBS, "wages"]] = np.nan
    return rows


def monthly_series(values, first="2015-01", last="2024-12"):
    """Rows of ``series``, from a constant or an array for each id."""
    periods = pd.period_range(first, last, freq="M").to_timestamp()
    return pd.concat(
        pd.DataFrame({"series_id": name, "frequency": "monthly", "period": periods, "value": value})
        for name, value in values.items()
    )


def bench_with(folder, cells, buckets=2, **tables):
    """A warehouse with those cells, constant prices, a minimum wage of 5, and any other tables."""
    bench = Bench(folder, buckets=buckets)
    bench.put("qcew", pd.concat(cells))
    tables.setdefault("series", monthly_series({"CPIAUCSL": 100.0, "FEDMINNFRWG": 5.0}))
    for name, rows in tables.items():
        if rows is not None:
            bench.put(name, rows)
    return bench


def percentile_means(wages, jobs):
    """Means by percentile, as differences of the Lorenz curve."""
    order = np.argsort(np.asarray(wages))
    wages, jobs = np.asarray(wages)[order], np.asarray(jobs, float)[order]
    grid = np.linspace(0, jobs.sum(), 101)
    payroll = np.interp(grid, np.append(0, jobs.cumsum()), np.append(0, (wages * jobs).cumsum()))
    return np.diff(payroll) / np.diff(grid)


def stage(bench, name):
    """A stage's mean wages, with a row for each month and a column for each percentile."""
    rows = bench.get("wage_percentiles").query("stage == @name")
    return rows.pivot(index="month", columns="percentile", values="mean_wage")


def shares(bench, name):
    rows = bench.get("wage_shares").query("stage == @name")
    return rows.pivot(index="month", columns="bracket", values="share")


def smoothed(bench, month):
    """The month's rows of ``wage_cells``, by county and industry."""
    rows = bench.get("wage_cells")
    return rows[rows["month"] == month].set_index(["area_fips", "industry_code"])


def noted(bench, text):
    return any(text in note for note in bench.notes)
