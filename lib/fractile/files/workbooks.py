"""Excel and OpenDocument workbooks, as rows of text."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from functools import reduce
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fractile.errors import FractileError, suggestion
from fractile.files import layout, limits
from fractile.files.delimited import FOOTER_NOTE
from fractile.files.findings import Findings
from fractile.files.layout import Grid
from fractile.files.options import Portion
from fractile.files.rows import Style
from fractile.files.table_file import Batch, TableFile

_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>'
    rb"|(?![^>]* t=\"str\")[^>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)"
)
"""In a sheet's XML, a cell that holds an error, or a formula that was never calculated."""


class Workbook:
    def __init__(self, file: str, content: bytes) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self.file = file
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(content)) if content[:2] == b"PK" else None
            self._check_size()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        except (CalamineError, zipfile.BadZipFile):
            raise FractileError(
                f"{file}: is damaged, needs a password, or is an archive within an archive. "
                "Unpack it, or save it again as a plain .xlsx or CSV file."
            ) from None
        self.sheets: list[str] = self._book.sheet_names

    def grid(self, sheet: str) -> Grid:
        from python_calamine import CalamineError

        by_name = {name.strip().lower(): name for name in self.sheets}
        if (name := by_name.get(sheet.strip().lower())) is None:
            raise FractileError(
                f"{self.file}: there is no sheet '{sheet}'. {suggestion(sheet, self.sheets)}"
            )
        try:
            rows = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except CalamineError:
            raise FractileError(f"{self.file}: sheet '{name}' is damaged. Save it again.") from None
        grid = Grid([_as_text(cell) for cell in row] for row in rows)
        self._mark_errors(name, grid)
        return grid

    def best_grid(self, expected: Collection[str]) -> Grid:
        """The one sheet with the most of the expected column names."""
        grids = {sheet: grid for sheet in self.sheets if (grid := self.grid(sheet))}
        if not grids:
            raise FractileError(f"{self.file}: the workbook is empty. Deliver it again.")
        scores = {sheet: layout.find_header(grid, expected)[1] for sheet, grid in grids.items()}
        best = [sheet for sheet, score in scores.items() if score == max(scores.values())]
        if len(best) > 1:
            raise FractileError(
                f"{self.file}: the table could be on any of the sheets {', '.join(best)}. "
                "Name one with the setting `sheet`, in one source for each sheet."
            )
        return grids[best[0]]

    def _mark_errors(self, sheet: str, grid: Grid) -> None:
        """Write #DIV/0! and the like where calamine gives an empty cell, soon to be a zero."""
        if self._archive is None or "xl/workbook.xml" not in self._archive.namelist():
            return
        book, links = (
            ElementTree.fromstring(self._archive.read(f"xl/{part}"))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        entry = next(item for item in book.iterfind(".//{*}sheet") if item.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
        xml = self._archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        if b't="e"' not in xml and b"<f" not in xml:
            return
        for letters, number, error in _UNCOMPUTED.findall(xml):
            row, column = int(number) - 1, reduce(lambda n, c: 26 * n + c - 64, letters, 0) - 1
            if row < len(grid) and column < len(grid[row]):
                grid[row][column] = error.decode() or "#UNCALCULATED"

    def _check_size(self) -> None:
        entries = self._archive.infolist() if self._archive else []
        if sum(entry.file_size for entry in entries) > limits.WHOLE_FILE_BYTES:
            raise FractileError(
                f"{self.file}: the workbook unpacks to more than the limit of "
                f"{limits.WHOLE_FILE_BYTES // limits.MB:,} MB. Save the sheet as CSV."
            )


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bool):
        return str(int(cell))
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        # A spreadsheet keeps 15 digits. The exponent shows that a longer id has lost some.
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.17e}"
    text = repr(cell)
    # A fourth decimal keeps 1.234 from looking like a number with a thousands separator.
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text


class SheetFile(TableFile):
    sampled_whole = True

    def __init__(
        self, portion: Portion, findings: Findings, expected: Collection[str], grid: Grid
    ) -> None:
        super().__init__(portion, findings, expected)
        if not grid:
            raise FractileError(f"{self.file}: the sheet is empty. Check the setting `sheet`.")
        position, _ = layout.find_header(grid, expected)
        self._set_header(grid[position])
        end = len(grid) - layout.footer_length(grid[position + 1 :], len(self.header))
        findings.note(self.file, FOOTER_NOTE, sum(not layout.is_blank(row) for row in grid[end:]))
        kept = [i for i in range(position + 1, end) if not layout.is_blank(grid[i])]
        self._lines = np.array(kept, np.int64) + 1
        self._columns = layout.columns_of([grid[i] for i in kept], range(len(self.header)))
        self._set_sample(self._columns)

    def _read(self, positions: list[int], style: Style) -> Iterator[Batch]:
        yield [self._columns[i] for i in positions], self._lines
