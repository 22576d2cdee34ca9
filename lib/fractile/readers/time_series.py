"""What the readers of time series share: frequencies, periods, and a choice of series."""

from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.files import Rows
from fractile.files.dates import Grain, first_days
from fractile.readers.base import Source

_GRAINS: dict[str, Grain] = {"annual": "year", "quarterly": "quarter", "monthly": "month"}


class SeriesSource(Source):
    """Files of time series."""

    series: tuple[str, ...] = ("*",)
    """The series to read, by id or by a glob such as `FL15*`."""

    def wants(self, series_id: str) -> bool:
        return any(fnmatchcase(series_id.upper(), pattern.upper()) for pattern in self.series)


def start_periods(days: pa.Array, frequencies: pa.Array) -> pa.Array:
    """The first day of the year, quarter or month that each day lies in."""
    for frequency, grain in _GRAINS.items():
        days = pc.if_else(pc.equal(frequencies, frequency), first_days(days, grain), days)
    return days


def frequency_shown(days: pa.Array) -> str | None:
    """The frequency that the shortest step between the days implies."""
    distinct = np.unique(np.asarray(days.drop_null()))
    steps = np.diff(distinct).astype(int)
    if not len(steps):
        return None
    if steps.min() < 25:
        return "daily" if steps.min() < 5 else "weekly"
    months = np.gcd.reduce(np.diff(distinct.astype("M8[M]")).astype(int))
    return "annual" if months % 12 == 0 else "quarterly" if months % 3 == 0 else "monthly"


def require_dates(rows: Rows, name: str) -> pa.Array:
    days = rows.dates(name)
    rows.refuse(days.is_null(), name, "empty", "Every row needs its date: fill them in.")
    return days
