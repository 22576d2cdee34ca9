"""Downloads from FRED, and the FRED-MD and FRED-QD databases: a column of dates, then series."""

import re
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.files import Findings, Rows, TableFile, open_table
from fractile.files.cells import is_text
from fractile.readers.base import Batches, Piece, Reader
from fractile.readers.time_series import SeriesSource, frequency_shown, require_dates, start_periods
from fractile.schemas.series import series

_DATE_COLUMNS = ("observation_date", "date", "sasdate")
_INSTRUCTIONS = r"(?i)^\s*(transform|factors):?\s*$"
"""Rows under the header of FRED-MD and FRED-QD that hold codes, not observations."""


class FredSource(SeriesSource):
    """Downloads from FRED, or the FRED-MD and FRED-QD databases."""

    frequency: Literal["annual", "quarterly", "monthly", "weekly", "daily"] | None = None
    """Needed only where the steps between a series' dates do not show it."""


class FredReader(Reader):
    name = "fred"
    settings = FredSource
    writes = (series,)

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        source = piece.file.source
        assert isinstance(source, FredSource)
        with open_table(piece, findings, _DATE_COLUMNS) as file:
            dated = next((name for name in _DATE_COLUMNS if name in file.names), _DATE_COLUMNS[0])
            file.require([dated])
            ids = {name: _series_id(file, name) for name in _series_columns(file, dated)}
            ids = {name: series_id for name, series_id in ids.items() if source.wants(series_id)}
            if not ids:
                raise FractileError(
                    f"{file.file}: no column holds numbers of a series that the source asks for. "
                    "Check the file and the setting `series`."
                )
            rows = file.whole([dated, *ids], ids)
        if rows is None:
            return
        if is_text(rows.cells[dated]):
            rows = rows.filter(
                pc.invert(pc.match_substring_regex(rows.cells[dated], _INSTRUCTIONS))
            )
        days = require_dates(rows, dated)
        tables = [_series(rows, name, ids[name], days, source.frequency) for name in ids]
        yield series, pa.concat_tables(tables)


def _series_columns(file: TableFile, dated: str) -> list[str]:
    others = [name for name in file.names if name != dated]
    numeric = [name for name in others if len(others) == 1 or file.holds_numbers(name, 0.5)]
    for name in set(others) - set(numeric):
        file.findings.note(file.file, f"column {name} holds no numbers and was left out.")
    return numeric


def _series_id(file: TableFile, name: str) -> str:
    """The id in the header or, for a column called ``value``, in the file's name."""
    spelled = file.spelling(name)
    if name == "value":
        match = re.search(r"[?&](?:series_)?id=(\w+)", file.file)
        spelled = match[1] if match else re.split(r"[. (]", file.file.rpartition("/")[2])[0]
    # FRED's ids are in capitals. FRED-MD has names of its own, such as CLAIMSx and S&P div yield.
    return spelled if "sasdate" in file.names and not spelled.islower() else spelled.upper()


def _series(rows: Rows, name: str, series_id: str, days: pa.Array, stated: str | None) -> pa.Table:
    values = rows.numbers(name)
    if values.null_count == len(values):
        rows.note(f"series {series_id} has no values.")
    # One file may hold several frequencies, but a handful of values shows none.
    own = days.filter(values.is_valid())
    frequency = stated or frequency_shown(own if len(own) > 3 else days)
    if frequency is None and len(own) and not days.null_count:
        raise FractileError(
            f"{rows.portion.member.name}: one date does not show the frequency of {series_id}. "
            'Set it in the source, such as frequency = "quarterly".'
        )
    ids, frequencies = (pa.repeat(text, len(rows)) for text in (series_id, frequency or "daily"))
    periods = start_periods(days, frequencies)
    return pa.table([ids, frequencies, periods, values], series.names).drop_null()


READER = FredReader()
