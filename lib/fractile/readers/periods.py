"""The frequency of a time series, and the day that stands for each of its periods."""

import pyarrow as pa
import pyarrow.compute as pc

from fractile.files.dates import Grain, first_days

GRAINS: dict[str, Grain] = {"annual": "year", "quarterly": "quarter", "monthly": "month"}


def start_periods(days: pa.Array, frequencies: pa.Array) -> pa.Array:
    """The first day of the year, quarter or month that each day lies in."""
    for frequency, grain in GRAINS.items():
        days = pc.if_else(pc.equal(frequencies, frequency), first_days(days, grain), days)
    return days
