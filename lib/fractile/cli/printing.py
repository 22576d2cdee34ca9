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

from fractile.outputs.export.spreadsheets import FORMULA_START, NEGATIVE_NUMBER
from fractile.pipeline.printing import print_table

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


def print_warning(text: str) -> None:
    sys.stdout.flush()
    print(f"warning: {text}", file=sys.stderr)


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
    if not isinstance(value, str) or re.fullmatch(NEGATIVE_NUMBER, value):
        return value
    return re.sub(FORMULA_START, r"'\1", value)
