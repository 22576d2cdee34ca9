"""The US national income and product accounts: BEA's section workbooks and its flat files."""

import re
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.files import Findings, Rows, open_table, sheet_names
from fractile.files.workbooks import Grid, Workbook
from fractile.readers.base import Batches, Piece, Reader
from fractile.readers.time_series import SeriesSource, require_dates
from fractile.schemas.series import series

_FLAT_COLUMNS = ("seriescode", "period", "value")
_PERIOD = re.compile(r"\d{4}(Q[1-4]|M\d\d)?")
_CODE = re.compile(r"(?!ZZZZZZ)[A-Z0-9]{6,}")
"""BEA writes ZZZZZZ on lines that have no series."""


class NipaSource(SeriesSource):
    """BEA's workbooks (`Section1All_xls.xlsx`) or flat files (`NipaDataM.txt`)."""

    sheets: tuple[str, ...] = ("T*",)
    """The workbooks' tables to read, by name or by a glob, such as `T20600-M` or `T1*-Q`."""


class NipaReader(Reader):
    name = "nipa"
    settings = NipaSource
    writes = (series,)

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        source = piece.file.source
        assert isinstance(source, NipaSource)
        read = _workbook if sheet_names(piece.member) else _flat_file
        if not (tables := [table for table in read(piece, findings, source) if len(table)]):
            raise FractileError(
                f"{piece.member.name}: holds none of BEA's tables and series that the source asks "
                "for. Check the file, and the settings `sheets` and `series`."
            )
        # A series stands in several tables, at times rounded differently. The first one counts.
        rows = pa.concat_tables(tables).group_by(series.key, use_threads=False)
        yield series, rows.aggregate([("value", "first")]).rename_columns(series.names)


def _flat_file(piece: Piece, findings: Findings, source: NipaSource) -> list[pa.Table]:
    with open_table(piece, findings, _FLAT_COLUMNS) as file:
        return [_observations(rows, source) for rows in file.batches(_FLAT_COLUMNS)]


def _workbook(piece: Piece, findings: Findings, source: NipaSource) -> list[pa.Table]:
    with piece.member.open() as stream:
        book = Workbook(piece.member.name, stream.read())
    patterns = [source.sheet] if source.sheet else source.sheets
    sheets = [s for s in book.sheets if any(fnmatchcase(s.upper(), p.upper()) for p in patterns)]
    tables = []
    for sheet in sheets:
        if cells := _cells(book.grid(sheet)):
            lines, *columns = zip(*cells, strict=True)
            named = dict(zip(_FLAT_COLUMNS, columns, strict=True))
            tables.append(_observations(Rows.from_text(piece, findings, named, lines), source))
    return tables


def _cells(grid: Grid) -> list[tuple[int, str, str, str]]:
    """Line, code, period and value. A row is: line number, title, code, then the periods."""
    header = next((row for row in grid if row[0] == "Line"), [])
    periods = {j: text for j, text in enumerate(header) if _PERIOD.fullmatch(text)}
    return [
        (line, row[2], period, row[j])
        for line, row in enumerate(grid, start=1)
        if periods and _CODE.fullmatch(row[2])
        for j, period in periods.items()
        if row[j].strip(".")
    ]


def _observations(rows: Rows, source: NipaSource) -> pa.Table:
    codes = rows.codes("seriescode")
    wanted = [code for code in codes.unique().drop_null().to_pylist() if source.wants(code)]
    rows = rows.filter(pc.is_in(codes, pa.array(wanted, pa.string())))
    # BEA groups thousands with commas, so its decimal mark is never in doubt.
    rows.cells = {**rows.cells, "value": pc.replace_substring(rows.text("value"), ",", "")}
    quarterly, monthly = (pc.match_substring(rows.text("period"), letter) for letter in "QM")
    columns = [
        rows.codes("seriescode"),
        pa.array(
            np.select(
                [quarterly.fill_null(False), monthly.fill_null(False)],
                ["quarterly", "monthly"],
                "annual",
            ),
            pa.string(),
        ),
        require_dates(rows, "period"),
        rows.numbers("value"),
    ]
    return pa.table(columns, series.names).drop_null()


READER = NipaReader()
