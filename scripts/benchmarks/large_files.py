"""Time and memory of loading one large CSV file and one large Stata file, at half and full size.

Each load is a whole `fractile run load`, from the start of Spark to the commit. Memory is the peak
of all its processes together. DuckDB, which writes the same rows sorted to Parquet, is the peer.
"""

import argparse
import io
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from deltalake import DeltaTable
from pyarrow import csv

from fractile.schemas.households import ASSETS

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


def load(path: Path) -> tuple[float, float, float]:
    """Seconds, and the peak gigabytes of the Python processes and of the JVM."""
    project = path.with_name("fractile.toml")
    project.write_text(
        f'warehouse = "warehouse"\n[[source]]\ntable = "households"\npath = "{path.name}"\n'
    )
    command = "from fractile.cli import main; main()"
    start = time.perf_counter()
    run = psutil.Popen(
        [sys.executable, "-c", command, "run", "load", "--project", str(project)],
        stdout=subprocess.DEVNULL,
    )
    peaks = np.zeros(2)
    while run.poll() is None:
        now = np.zeros(2)
        with suppress(psutil.Error):
            for process in [run, *run.children(recursive=True)]:
                now[int(process.name() == "java")] += process.memory_info().rss / GB
        peaks = np.maximum(peaks, now)
        time.sleep(0.2)
    if run.returncode:
        sys.exit("The load failed.")
    return time.perf_counter() - start, peaks[0], peaks[1]


def check(warehouse: Path, rows: int, cash: float) -> None:
    households = DeltaTable(warehouse / "households").to_pyarrow_dataset()
    ((count, total),) = duckdb.from_arrow(households).aggregate("count(*), sum(cash)").fetchall()
    if count != rows or not np.isclose(total, cash, rtol=1e-10):
        sys.exit("The table does not hold the file's rows.")


def on_duckdb(path: Path) -> float:
    start = time.perf_counter()
    config: dict = {"memory_limit": "4GB", "temp_directory": f"{path}.spill"}
    with duckdb.connect(config=config) as connection:
        rows = connection.read_csv(str(path), dtype={"household_id": "VARCHAR"})
        rows.order("year, household_id").write_parquet(f"{path}.parquet")
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=float, default=5, help="gigabytes; 0 leaves it out")
    parser.add_argument("--stata", type=float, default=2, help="gigabytes; 0 leaves it out")
    parser.add_argument("--folder", type=Path, help="for scratch files, four times the size")
    arguments = parser.parse_args()
    print("file     GB        rows  seconds  s/GB  Python GB  JVM GB  DuckDB s")
    for kind, write in {"csv": write_csv, "stata": write_stata}.items():
        full = getattr(arguments, kind) * GB
        for size in (full / 2, full) if full else ():
            with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
                path = Path(folder, f"households.{kind}")
                rows, cash = write(path, size)
                gigabytes = path.stat().st_size / GB
                seconds, python, java = load(path)
                check(path.with_name("warehouse"), rows, cash)
                shutil.rmtree(path.with_name("warehouse"))
                peer = f"{on_duckdb(path):10.1f}" if kind == "csv" else ""
                print(
                    f"{kind:<6}{gigabytes:5.2f}{rows:12,}{seconds:9.1f}{seconds / gigabytes:6.1f}"
                    f"{python:11.2f}{java:8.2f}{peer}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
