"""Excel and OpenDocument workbooks, as rows of text."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError, suggestion
from fractile.inputs.files import layout, limits
from fractile.inputs.files.cells import characters, is_text
from fractile.inputs.files.delimited import FOOTER_NOTE
from fractile.inputs.files.findings import Findings
from fractile.inputs.files.formulas import UNCALCULATED, CellMark, cell_name, open_formulas
from fractile.inputs.files.layout import Grid
from fractile.inputs.files.missing import spellings
from fractile.inputs.files.options import Portion
from fractile.inputs.files.rows import Rows, Style
from fractile.inputs.files.table_file import RowBatch, TableFile

_MOST_CELLS = 100_000_000
"""calamine's limit on the rectangle around a sheet's cells."""
_ERROR = r"^(#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|CALC!|ERROR|GETTING_DATA)|Err:\d{3})$"
"""#N/A and #NULL! are not among them, for FRED and SPSS write these for a missing value."""
_REMEDIES = {
    f"^{UNCALCULATED}$": "The workbook holds formulas that were never calculated. "
    "Open it in a spreadsheet program, recalculate all cells, and save it.",
    _ERROR: "The cells hold an error such as #DIV/0!. Correct them, or list it under `missing`.",
}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError, struct.error),
    *(LookupError, ValueError, OSError),
)


class Workbook:
    def __init__(self, file: str, content: bytes, findings: Findings) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self.file, self._findings = file, findings
        with self._readable(
            "is damaged, needs a password, or is an archive within an archive. "
            "Unpack it, or save it again as a plain .xlsx or CSV file."
        ):
            self._archive = zipfile.ZipFile(io.BytesIO(content)) if content[:2] == b"PK" else None
            self._check_size()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            self._formulas = open_formulas(content, self._archive)
        self.sheets: list[str] = self._book.sheet_names
        about = self._book.sheets_metadata
        self._charts = {sheet.name for sheet in about if sheet.typ == SheetTypeEnum.ChartSheet}

    def grid(self, sheet: str) -> Grid:
        by_name = {name.strip().lower(): name for name in self.sheets}
        if (name := sheet if sheet in self.sheets else by_name.get(sheet.strip().lower())) is None:
            raise FractileError(
                f"{self.file}: there is no sheet '{sheet}'. {suggestion(sheet, self.sheets)}"
            )
        if name in self._charts:
            return Grid()
        with self._readable(f"sheet '{name}' is damaged. Save it again.", name):
            rows = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            marks, zeros = self._formulas.marks(self.sheets.index(name))
        self._findings.note(
            self.file,
            f"on sheet '{name}', {{count}} formulas have the result 0, but the workbook asks to be "
            "recalculated. If they are not truly 0, recalculate it and save it.",
            zeros,
        )
        grid = Grid([_as_text(cell) for cell in row] for row in rows)
        if marks:
            self._mark(name, grid, marks)
        return grid

    def best_grid(self, expected: Collection[str] | None) -> Grid:
        """The sheet with the most of the expected column names, or without any the first.

        It is refused if another sheet may hold more of the same table. Other sheets are noted.
        """
        grids = {sheet: self.grid(sheet) for sheet in self.sheets}
        grids = {s: grid for s, grid in grids.items() if not all(map(layout.is_blank, grid))}
        if not grids:
            raise FractileError(f"{self.file}: the workbook is empty. Deliver it again.")
        tops = {sheet: _Top(grid, expected) for sheet, grid in grids.items()}
        best = max(tops, key=lambda sheet: len(tops[sheet].known))
        rivals = [sheet for sheet, top in tops.items() if sheet == best or top.rivals(tops[best])]
        if len(rivals) > 1:
            raise FractileError(
                f"{self.file}: the table could be on any of the sheets {', '.join(rivals)}. "
                "Name one with the setting `sheet`, in one source for each sheet."
            )
        if others := [f"'{sheet}'" for sheet in grids if sheet != best]:
            self._findings.note(
                self.file,
                f"sheet '{best}' was read, and not {', '.join(others)}. "
                "Each sheet that you want needs a source with the setting `sheet`.",
            )
        return grids[best]

    def _mark(self, sheet: str, grid: Grid, marks: list[CellMark]) -> None:
        """Write #DIV/0! and the like where calamine gives an empty cell or a zero."""
        height = max(len(grid), max(mark.row for mark in marks) + 1)
        width = max(len(grid[0]) if grid else 0, max(mark.column for mark in marks) + 1)
        if height * width > _MOST_CELLS:
            far = max(marks, key=lambda mark: (mark.row + 1) * (mark.column + 1))
            raise self._far_cell(sheet, cell_name(far.row, far.column))
        grid += [[] for _ in range(height - len(grid))]
        for cells in grid:
            cells += [""] * (width - len(cells))
        for row, column, text in marks:
            grid[row][column] = text

    @contextmanager
    def _readable(self, otherwise: str, sheet: str | None = None) -> Iterator[None]:
        from python_calamine import CalamineError

        try:
            yield
        except FractileError:
            raise
        except (CalamineError, *_DAMAGE) as error:
            if "limit exceeded" not in str(error).lower():
                raise FractileError(f"{self.file}: {otherwise}") from None
            cell = self._formulas.farthest(self.sheets.index(sheet)) if sheet else None
            raise self._far_cell(sheet, cell) from None

    def _far_cell(self, sheet: str | None, cell: str | None) -> FractileError:
        where = f"sheet '{sheet}'" if sheet else "a sheet"
        return FractileError(
            f"{self.file}: {where} has something in {f'cell {cell}' if cell else 'a cell'}, so far "
            f"from A1 that it spans more than {_MOST_CELLS:,} cells. Ctrl+End leads there. "
            "Delete the rows and columns outside the table, and save the workbook."
        )

    def _check_size(self) -> None:
        entries = self._archive.infolist() if self._archive else []
        if sum(entry.file_size for entry in entries) > limits.WHOLE_FILE_BYTES:
            raise FractileError(
                f"{self.file}: the workbook unpacks to more than the limit of "
                f"{limits.WHOLE_FILE_BYTES // limits.MB:,} MB. Save the sheet as CSV."
            )


class _Top:
    """What the top of a sheet says about the table on it."""

    def __init__(self, grid: Grid, expected: Collection[str] | None) -> None:
        position, _ = layout.find_header(grid, expected or ())
        self.searched = expected is not None
        self.names = {layout.column_name(cell) for cell in grid[position]} - {""}
        self.known = self.names.intersection(expected or ())
        self.first = _shape(grid[position])
        below = (row for row in grid[position + 1 :] if not layout.is_blank(row))
        self.below = _shape(next(below, []))

    def rivals(self, best: "_Top") -> bool:
        """Whether this sheet may hold rows of the same table as the ``best``."""
        if self.names == best.names or (self.searched and len(self.known) == len(best.known)):
            return True
        if not self.known:  # Rows that did not fit on one sheet go on without a header.
            return self.first == best.below and len(self.first) > 1 and any(self.first)
        # A summary shares some columns with the table, but not its ids.
        ids = {name for name in best.known if name.endswith("_id")}
        return len(self.known) > 1 and bool(self.below) and (not ids or bool(ids & self.known))


def _shape(row: layout.Fields) -> list[bool]:
    return [layout.is_figure(cell) for cell in row[: layout.filled_width(row)]]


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
    sampled_whole = finds_header = True

    def __init__(
        self, portion: Portion, findings: Findings, expected: Collection[str], grid: Grid
    ) -> None:
        super().__init__(portion, findings, expected)
        if not grid:
            raise FractileError(f"{self.file}: the sheet is empty. Check the setting `sheet`.")
        position, _ = layout.find_header(grid, expected)
        self._set_header(grid[position])
        # A total is a total, whether or not its formulas were calculated.
        last = grid[max(position + 1, len(grid) - layout.FOOTER_SEARCH_ROWS - 1) :]
        last = [["0" if cell == UNCALCULATED else cell for cell in row] for row in last]
        end = len(grid) - layout.footer_length(last, len(self.header))
        findings.note(self.file, FOOTER_NOTE, sum(not layout.is_blank(row) for row in grid[end:]))
        kept = [i for i in range(position + 1, end) if not layout.is_blank(grid[i])]
        self._lines = np.array(kept, np.int64) + 1
        self._columns = layout.columns_of([grid[i] for i in kept], range(len(self.header)))
        self._set_sample(self._columns)

    def batches(self, columns: Iterable[str], numbers: Iterable[str] = ()) -> Iterator[Rows]:
        for rows in super().batches(columns, numbers):
            for name, cells in rows.cells.items():
                if is_text(cells) and any(clue in characters(cells) for clue in (b"#", b"Err:")):
                    _refuse_errors(rows, name)
            yield rows

    def _read(self, positions: list[int], style: Style) -> Iterator[RowBatch]:
        yield [self._columns[i] for i in positions], self._lines


def _refuse_errors(rows: Rows, name: str) -> None:
    """An error must not pass for an id or a word, nor turn a column of numbers into text."""
    cause = "not a number" if name in rows.style.marks else "not known"
    cells, codes = rows.cells[name], spellings(rows.style.missing.get(name, ()))
    listed = pc.is_in(cells, pa.array(codes, pa.string()))
    for pattern, remedy in _REMEDIES.items():
        rows.refuse(
            pc.and_not(pc.match_substring_regex(cells, pattern), listed), name, cause, remedy
        )
