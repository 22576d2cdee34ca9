"""Cells tabulated by county and by industry, against the totals that the files hold."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fractile.stats.quantiles import ratio
from fractile.wages.panel import ALL_OWNERS, JOBS, NATION

Tabulation = dict[int, pd.DataFrame]
"""By quarter, sums that merge across tasks, indexed by month and code."""


def tabulate(rows: pd.DataFrame, by: str, quarters: Iterable[int]) -> Tabulation:
    """Sum a task's rows by ``area_fips`` or ``industry_code``."""
    is_total = rows["own_code"] == ALL_OWNERS if by == "area_fips" else rows["area_fips"] == NATION
    rows = rows.assign(
        is_total=is_total & rows["counted"], is_cell=rows["is_cell"] & rows["counted"]
    )
    spans = {q: slice(*np.searchsorted(rows["quarter"], [q, q + 1])) for q in quarters}
    return {quarter: _sums(rows.iloc[span], by, quarter) for quarter, span in spans.items()}


def _sums(rows: pd.DataFrame, by: str, quarter: int) -> pd.DataFrame:
    labels, code = rows[by].cat.categories, rows[by].cat.codes.to_numpy()
    is_cell, withheld = rows["is_cell"].to_numpy(), rows["withheld"].to_numpy()
    published = np.flatnonzero(is_cell & ~withheld)
    totals = np.flatnonzero(rows["is_total"].to_numpy() & ~withheld)

    def total(chosen: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(code[chosen], values, len(labels))

    jobs = np.array([rows[name].to_numpy()[published] for name in JOBS])
    wage = np.nan_to_num(ratio(rows["wages"].to_numpy()[published], jobs.sum(0)))
    cells, establishments = total(is_cell), np.nan_to_num(rows["establishments"].to_numpy())
    sums = {
        "cells": np.tile(cells, 3),
        "withheld_cells": np.tile(cells - total(published), 3),
        "establishments": np.tile(total(is_cell, establishments[is_cell]), 3),
        "employment": np.concatenate([total(published, month) for month in jobs]),
        "payroll": np.concatenate([total(published, month * wage) for month in jobs]),
        "total_employment": np.concatenate(
            [total(totals, rows[n].to_numpy()[totals]) for n in JOBS]
        ),
    }
    index = pd.MultiIndex.from_product([3 * quarter + np.arange(3), labels], names=["month", by])
    table = pd.DataFrame(sums, index, dtype=float)
    return table[(table["cells"] > 0) | (table["total_employment"] > 0)]


def coverage(sums: pd.DataFrame) -> pd.DataFrame:
    """The rows of ``wage_areas`` or ``wage_industries``."""
    return _rows(_with_covered(sums))


def national_coverage(areas: pd.DataFrame, industries: pd.DataFrame) -> pd.DataFrame:
    """The rows of ``wage_coverage``: against county totals, or else national industry totals."""
    by_area, by_industry = (_with_covered(s).groupby("month").sum() for s in (areas, industries))
    return _rows(by_area.where(by_area["total_employment"] > 0, by_industry, axis=0))


def _with_covered(sums: pd.DataFrame) -> pd.DataFrame:
    """Only the jobs whose total is known count towards coverage."""
    return sums.assign(covered=sums["employment"].where(sums["total_employment"] > 0, 0))


def _rows(sums: pd.DataFrame) -> pd.DataFrame:
    rows = sums.reset_index()
    months = pd.PeriodIndex.from_ordinals(rows["month"], freq="M")
    rows = rows.astype({"cells": int, "withheld_cells": int}).assign(
        month=months,
        quarter=months.asfreq("Q"),
        total_employment=rows["total_employment"].where(rows["total_employment"] > 0),
        coverage=ratio(rows["covered"], rows["total_employment"]),
        mean_wage=ratio(rows["payroll"], rows["employment"]),
    )
    return rows.drop(columns=["covered", "payroll"])
