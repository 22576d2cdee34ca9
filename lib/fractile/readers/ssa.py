"""The Social Security Administration's yearly table of wage earners by net compensation."""

import re
from dataclasses import replace

import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.files import Findings, Rows, read_grid
from fractile.readers.base import Batches, Piece, Reader
from fractile.schemas.wages import wage_benchmarks

_ROW = re.compile(
    r"(?P<bracket>\$?(?P<threshold>[\d,]+\.\d\d)\s*(?:[-–—]+\s*\$?[\d,]+\.\d\d|and over))"
    r"\s+(?P<number>\S+)\s+\S+\s+\S+\s+(?P<aggregate_amount>\S+)"
)


class SsaReader(Reader):
    """SSA's wage statistics, as a text file or a workbook that has `{year}` in its name."""

    name = "ssa"
    writes = (wage_benchmarks,)

    def parse(self, piece: Piece, findings: Findings) -> Batches:
        name, year = piece.member.name, piece.file.year
        if year is None:
            raise FractileError(f"{name}: does not name its year. Put {{year}} in the path.")
        # A pasted table has tabs or spaces between its columns, and commas inside its numbers.
        usual = {"delimiter": "\t", "decimal": "."}
        piece = replace(piece, options=piece.options.model_copy(update=usual))
        grid = read_grid(piece, findings)
        found = {n: match for n, row in enumerate(grid, 1) if (match := _ROW.match(" ".join(row)))}
        columns = {name: [match[name] for match in found.values()] for name in _ROW.groupindex}
        ends = columns["bracket"][:1] + columns["bracket"][-1:]
        is_whole = ends and "0.01" in ends[0] and ends[1].endswith("and over")
        if not is_whole or max(found) - min(found) >= len(found):
            raise FractileError(
                f"{name}: is not SSA's whole table, with a row for each interval from "
                "'0.01 - 4,999.99' to the one that ends 'and over'. Save the table again."
            )
        rows = Rows.from_text(piece, findings, columns, list(found))
        mean = pc.divide(rows.numbers("aggregate_amount"), rows.numbers("number"))
        named = {"bracket": "bracket", "threshold": "threshold", "earners": "number"}
        computed = {"year": [year] * len(rows), "mean_wage": mean}
        yield wage_benchmarks, rows.conform(wage_benchmarks, named | computed)


READER = SsaReader()
