"""Looking up a series of the ``series`` table at the frequency that a method needs."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import Literal

import numpy as np
import pandas as pd

from fractile.errors import FractileError

Frequency = Literal["annual", "quarterly", "monthly"]
Conversion = Literal["sum", "mean", "first", "last"]
"""How a long period's value relates to the short periods in it."""

_CODES = {"annual": "Y", "quarterly": "Q", "monthly": "M", "weekly": "D", "daily": "D"}
_PER_YEAR = {"annual": 1, "quarterly": 4, "monthly": 12, "weekly": 52, "daily": 365}
# Weekends and holidays leave a period's first and last days without a value.
_SLACK = {"weekly": pd.Timedelta(days=7), "daily": pd.Timedelta(days=5)}


class SeriesLibrary:
    """The rows of the ``series`` table, by id. ``note`` is told of every value that is filled."""

    def __init__(self, rows: pd.DataFrame, note: Callable[[str], None] = lambda text: None) -> None:
        self._rows = rows.dropna(subset="value")
        self._positions = self._rows.groupby("series_id").indices
        self._note = note
        self._said: set[str] = set()

    def __contains__(self, series_id: str) -> bool:
        return series_id in self._positions

    def is_annual(self, series_id: str) -> bool:
        """Whether the series is there, and at no finer frequency."""
        at = self._positions.get(series_id)
        return at is not None and set(self._rows["frequency"].iloc[at]) == {"annual"}

    def get(self, series_id: str, frequency: Frequency, how: Conversion = "mean") -> pd.Series:
        """The series at ``frequency``, for the periods that its own values determine.

        A series published at that frequency is taken as it is. A finer one is aggregated by
        ``how``, leaving out incomplete periods. A coarser one is interpolated linearly.
        """
        values = self.whole_periods(series_id, frequency, how)
        if values.empty:
            raise FractileError(
                f"Series '{series_id}' fills no whole {frequency} period. "
                "Supply a longer stretch of it."
            )
        return values

    def whole_periods(self, series_id: str, frequency: Frequency, how: Conversion) -> pd.Series:
        """As ``get``, but empty if the series is too short to fill a period."""
        if series_id not in self:
            near = [name for name in self._positions if name.lower() == series_id.lower()]
            near = near or get_close_matches(series_id, self._positions, n=1, cutoff=0.8)
            raise FractileError(
                f"Table series has no values for '{series_id}'. Add a [[source]] that supplies it."
                + (f" Did you mean '{near[0]}'?" if near else "")
            )
        rows = self._rows.iloc[self._positions[series_id]]
        published = _nearest_frequency(set(rows["frequency"]), frequency)
        rows = rows[rows["frequency"] == published]
        index = pd.DatetimeIndex(rows["period"]).to_period(_CODES[published])
        values = pd.Series(rows["value"].to_numpy(float), index).sort_index()
        if _PER_YEAR[published] > _PER_YEAR[frequency]:
            values = _aggregate(values, published, frequency, how)
        elif published != frequency:
            values = _refine(values, published, frequency, how)
        return values.rename(series_id).rename_axis(None)

    def over(
        self,
        series_id: str,
        periods: pd.PeriodIndex,
        how: Conversion = "mean",
        missing: Literal["fill", "refuse"] = "fill",
    ) -> pd.Series:
        """The series with a value in each of ``periods``, by the rule of ``cover``."""
        frequency: dict[str, Frequency] = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
        values = self.get(series_id, frequency[periods.freqstr[0]], how)
        return cover(values, periods, self._say if missing == "fill" else None)

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._note(text)


def cover(
    values: pd.Series, periods: pd.PeriodIndex, note: Callable[[str], None] | None
) -> pd.Series:
    """``values`` in each of ``periods``: gaps are bridged linearly and the end values are held.

    Each fill is reported to ``note``. Without one, a missing period is refused.
    """
    known = values.dropna().sort_index()
    absent = periods.difference(known.index)
    if absent.empty:
        return known.reindex(periods)
    name = f"Series '{values.name}'"
    needed = f"{periods.min()} to {periods.max()}"
    if known.empty or known.index[0] > periods.max() or known.index[-1] < periods.min():
        raise FractileError(f"{name} has no value from {needed}. Supply one that covers them.")
    if note is None:
        raise FractileError(
            f"{name} has no value in {spans(absent)}, and is needed from {needed}. "
            "Supply the missing periods."
        )
    first, last = known.index[0], known.index[-1]
    if len(early := absent[absent < first]):
        note(f"{name} starts in {first}; its first value stands in for {spans(early)}.")
    if len(inner := absent[(absent > first) & (absent < last)]):
        note(f"{name} has no value in {spans(inner)}; it is interpolated linearly there.")
    if len(late := absent[absent > last]):
        note(f"{name} ends in {last}; its last value stands in for {spans(late)}.")
    filled = np.interp(periods.asi8, known.index.asi8, known.to_numpy(float))
    return pd.Series(filled, periods, name=values.name)


def spans(periods: pd.PeriodIndex, limit: int = 4) -> str:
    """Sorted periods in words, such as ``2001Q1 to 2002Q4, 2004Q2``."""
    starts = np.flatnonzero(np.diff(periods.asi8) != 1) + 1
    runs = np.split(np.arange(len(periods)), starts)
    words = [
        f"{periods[run[0]]}" + (f" to {periods[run[-1]]}" if len(run) > 1 else "") for run in runs
    ]
    more = f" and {len(words) - limit} more spans" if len(words) > limit else ""
    return ", ".join(words[:limit]) + more


def _nearest_frequency(published: set[str], wanted: Frequency) -> str:
    """The wanted frequency, else the coarsest finer one, else the finest coarser one."""
    ordered = sorted(published, key=_PER_YEAR.__getitem__)
    return next((name for name in ordered if _PER_YEAR[name] >= _PER_YEAR[wanted]), ordered[-1])


def _aggregate(values: pd.Series, published: str, wanted: Frequency, how: Conversion) -> pd.Series:
    long = values.index.asfreq(_CODES[wanted])
    result = values.groupby(long).agg(how)
    seen = pd.Series(values.index, long).groupby(level=0).agg(["first", "last", "size"])
    slack = _SLACK.get(published, pd.Timedelta(days=1))
    opens = pd.PeriodIndex(seen["first"]).start_time - result.index.start_time < slack
    closes = result.index.end_time - pd.PeriodIndex(seen["last"]).end_time < slack
    whole = opens & closes
    if published not in _SLACK:
        whole &= seen["size"].to_numpy() == _PER_YEAR[published] // _PER_YEAR[wanted]
    return result[{"first": opens, "last": closes}.get(how, whole)]


def _refine(values: pd.Series, published: str, wanted: Frequency, how: Conversion) -> pd.Series:
    """Place each value at the start, end or middle of its period and join them by lines."""
    code, count = _CODES[wanted], _PER_YEAR[wanted] // _PER_YEAR[published]
    starts, ends = values.index.asfreq(code, "start"), values.index.asfreq(code, "end")
    periods = pd.period_range(
        ends[0] if how == "last" else starts[0], starts[-1] if how == "first" else ends[-1]
    )
    places = starts.asi8 + {"first": 0, "last": count - 1}.get(how, (count - 1) / 2)
    lines = pd.Series(np.interp(periods.asi8, places, values.to_numpy()), periods)
    long = periods.asfreq(_CODES[published])
    if how in ("first", "last"):
        return lines
    # Lines through the midpoints miss each period's mean a little; a shift restores it.
    means = lines - lines.groupby(long).transform("mean") + values.reindex(long).to_numpy()
    return means.dropna() / (count if how == "sum" else 1)
