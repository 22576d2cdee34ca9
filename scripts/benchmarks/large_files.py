"""Time and memory of loading one large CSV file and one large Stata file, at half and full size.

Each load is a whole process, from the start of Spark to the commit.
"""

import argparse
import io
import struct
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import fractile
from fractile.schemas.households import ASSETS
from harness.laps import Laps, Stopwatch, agree

GB = 10**9
YEARS = 8
CHUNK = 200_000
AMOUNTS = [*(column.name for column in ASSETS), "income", "debt", "interest_paid", "capital_tax"]
RECORD = np.dtype(
    [("year", "<i2"), ("household_id", "<i4"), ("age", "<i1"), *((name, "<f8") for name in AMOUNTS)]
)
CSV_ROW_BYTES = 114


def chunks(rows: int) -> Iterator[np.ndarray]:
    """Synthetic households over several years, not sorted by id."""
    rng = np.random.default_rng(0)
    for start in range(0, rows, CHUNK):
        position = np.arange(start, min(start + CHUNK, rows))
        chunk = np.empty(len(position), RECORD)
        year, household = np.divmod(position, -(-rows // YEARS))
        chunk["year"] = 2000 + year
        chunk["household_id"] = 10**9 + household * 7_919_731 % 10**9
        chunk["age"] = rng.integers(18, 100, len(chunk))
        for name in AMOUNTS:
            chunk[name] = rng.lognormal(11, 1.5, len(chunk)).round(2)
        yield chunk


def write_csv(path: Path, size: float) -> tuple[int, float]:
    """Returns the number of rows and their total cash."""
    rows, cash = int(size / CSV_ROW_BYTES), 0.0
    schema = pa.Schema.from_pandas(pd.DataFrame(np.empty(0, RECORD)), preserve_index=False)
    with csv.CSVWriter(path, schema) as writer:
        for chunk in chunks(rows):
            writer.write(pa.table({name: chunk[name] for name in schema.names}))
            cash += chunk["cash"].sum()
    return rows, cash


def write_stata(path: Path, size: float) -> tuple[int, float]:
    """pandas writes a file of one row, and the others are spliced in, to need no memory."""
    rows, cash, buffer = int(size / RECORD.itemsize), 0.0, io.BytesIO()
    pd.DataFrame(np.ones(1, RECORD)).to_stata(buffer, write_index=False, version=118)
    single = bytearray(buffer.getvalue())
    struct.pack_into("<Q", single, single.index(b"<N>") + 3, rows)
    sections = np.frombuffer(single, "<u8", 14, single.index(b"<map>") + 5)
    sections[10:] += (rows - 1) * RECORD.itemsize
    start = single.index(b"<data>") + 6
    with path.open("wb") as stream:
        stream.write(single[:start])
        for chunk in chunks(rows):
            stream.write(chunk.tobytes())
            cash += chunk["cash"].sum()
        stream.write(single[start + RECORD.itemsize :])
    return rows, cash


def load(path: Path, rows: int, cash: float) -> Laps:
    source = f'[[source]]\ntable = "households"\npath = "{path.name}"\n'
    path.with_name("fractile.toml").write_text(source)
    with (
        tempfile.TemporaryDirectory(dir=path.parent) as warehouse,
        fractile.open_project(path.parent, warehouse=warehouse) as project,
    ):
        project.run("load")
        yield "load", None
        found = project.sql("SELECT count(*), sum(cash) FROM households").to_numpy()[0]
        agree("the table's rows and the file's", found, [rows, cash], 1e-10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=float, default=5, help="gigabytes; 0 leaves it out")
    parser.add_argument("--stata", type=float, default=2, help="gigabytes; 0 leaves it out")
    parser.add_argument("--folder", type=Path, help="for scratch files, three times the size")
    Stopwatch.add_options(parser)
    options = parser.parse_args()
    watch = Stopwatch(options.repeats, options.patience)
    for kind, write in {"csv": write_csv, "stata": write_stata}.items():
        full = getattr(options, kind) * GB
        for size in (full / 2, full) if full else ():
            with tempfile.TemporaryDirectory(dir=options.folder) as folder:
                path = Path(folder, f"households.{kind}")
                rows, cash = write(path, size)
                name = f"{path.stat().st_size / GB:.2f} GB of {kind}, {rows:,} rows"
                watch.race(name, partial(load, path, rows, cash))


if __name__ == "__main__":
    main()
