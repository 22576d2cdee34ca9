"""Results on standard output: an aligned table, CSV or JSON."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING, Any

from fractile.release.spreadsheets import FORMULA_START

if TYPE_CHECKING:
    import pyarrow as pa

TABLE_ROWS = 10_000
"""A table is aligned in memory. CSV and JSON stream, and have no limit."""


def print_result(result: "pa.Table", form: str) -> None:
    names, rows = result.schema.names, _rows(result)
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(map(_inert, row) for row in rows)
    elif form == "json":
        _print_json(names, rows)
    elif names:
        print_table(names, list(islice(rows, TABLE_ROWS)))
        if next(rows, None) is not None:
            print(f"Only the first {TABLE_ROWS:,} rows; --format csv gives all.", file=sys.stderr)


def print_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Numbers to the right and text to the left. Nothing is cut to fit the terminal."""
    columns = [_column(name, [row[at] for row in rows]) for at, name in enumerate(names)]
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _column(name: str, values: list[Any]) -> list[str]:
    numeric = any(isinstance(v, int | float | Decimal) and not isinstance(v, bool) for v in values)
    decimals = _decimals([v for v in values if isinstance(v, float) and math.isfinite(v)])
    cells = [_cell(value, decimals) for value in values]
    width = max(map(len, [name, *cells]))
    return [
        text.rjust(width) if numeric else text.ljust(width) for text in (name, "-" * width, *cells)
    ]


def _decimals(values: list[float]) -> int:
    """Enough for six digits of the largest value and three of the smallest, without idle zeros."""
    sizes = [math.floor(math.log10(abs(value))) for value in values if value]
    most = max(0, 5 - max(sizes), min(6, 2 - min(sizes))) if sizes else 0
    return next((d for d in range(most) if all(round(v, d) == v for v in values)), most)


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, float):
        return f"{value:,.{decimals}f}" if decimals <= 12 else f"{value:.5e}"
    # Text from a file must not be able to steer the terminal.
    text = "" if value is None else str(value)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _rows(result: "pa.Table") -> Iterator[tuple[Any, ...]]:
    for batch in result.to_batches(TABLE_ROWS):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _print_json(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("[", end="")
    for position, row in enumerate(rows):
        record = dict(zip(names, map(_json_value, row), strict=True))
        print("," * bool(position), json.dumps(record, default=str), sep="\n", end="")
    print("\n]")


def _json_value(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inert(value: Any) -> Any:
    return re.sub(FORMULA_START, r"'\1", value) if isinstance(value, str) else value
