"""Time the accounts job on a synthetic registry: all years at once, and then one new year.

python scripts/benchmarks/accounts.py --households 4750000 --years 8
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from deltalake import DeltaTable

from fractile.synthetic.delivery import write_registry
from fractile.synthetic.registry import LINES, Registry

PROJECT = """
warehouse = "warehouse"
[[source]]
table = "households"
path = "registry/households_{year}*.parquet"
[[source]]
table = "series"
path = "registry/series.parquet"
"""


def timed(label: str, command: str, project: Path, job: str) -> None:
    start = time.perf_counter()
    subprocess.run([command, "run", job, "--project", project], check=True, capture_output=True)
    print(f"{label}: {time.perf_counter() - start:.1f} s, with start-up")


def check(folder: Path, year: int) -> None:
    """The top 1% share against a plain sort, and the dimensions' sums against each other."""
    files = sorted((folder / "registry").glob(f"households_{year}*"))
    rows = pd.concat(pd.read_parquet(path, columns=list(LINES)) for path in files)
    wealth = np.sort(rows.sum(axis=1) - 2 * rows["debt"]).astype(float)
    held = np.append(0, wealth.cumsum())
    expected = 1 - np.interp(0.99 * len(wealth), np.arange(len(held)), held) / held[-1]
    table = DeltaTable(folder / "warehouse/wealth_accounts").to_pyarrow_dataset().to_table()
    accounts = table.to_pandas().astype({"quarter": str}).query("line == 'net_worth'")
    found = accounts.query(f"quarter == '{year}-10-01' and category == 'top1'")["share"].item()
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    np.testing.assert_allclose(accounts.groupby(["quarter", "dimension"])["share"].sum(), 1)
    print(f"top 1% share in {year}: {found:.6f}, as a sort of all households gives")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--households", type=int, default=1_000_000, help="in each year")
    parser.add_argument("--years", type=int, default=8)
    parser.add_argument("--command", default="fractile", help="the program to time")
    arguments = parser.parse_args()
    years = tuple(range(2000, 2000 + arguments.years))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        project = write_registry(Registry(arguments.households, years), folder, map, "parquet")
        project.write_text(PROJECT)
        newest = list((folder / "registry").glob(f"households_{years[-1]}*"))
        for path in newest:
            path.rename(folder / path.name)
        timed("load", arguments.command, project, "load")
        timed(f"accounts, {len(years) - 1} years", arguments.command, project, "accounts")
        for path in newest:
            (folder / path.name).rename(path)
        timed("load, a new year", arguments.command, project, "load")
        timed("accounts, a new year", arguments.command, project, "accounts")
        check(folder, years[-1])


if __name__ == "__main__":
    main()
