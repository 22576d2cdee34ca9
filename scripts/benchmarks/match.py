"""Time `fractile.match` against POT's dense solver, and measure its memory on tax units by cell.

Needs the real files in the folder named by FRACTILE_DATA. Dense POT takes about 4 GB at the
default size.
"""

import argparse
import os
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import fractile

# The paper's matching variables (section 4.1), in each file's own columns.
TAX_VARIABLES = [
    *("e00200", "e01500", "e00900 + e02100", "e00300 + e00400 + e00600"),
    *("e02400", "ssi_ben + tanf_ben", "e02300 + vet_ben"),
]
SCF_VARIABLES = [
    *("wageinc", "ssretinc", "bussefarminc", "intdivinc"),
    *("kginc", "fin + bus", "houses", "debt"),
]


def tax_units(folder: Path) -> pd.DataFrame:
    units = pd.read_csv(folder / "tax_units/cps.csv.gz")
    old = units[["age_head", "age_spouse"]].max(axis=1) >= 65
    earners = (units[["e00200p", "e00200s"]] > 0).sum(axis=1)
    cell = 6 * (units["MARS"] == 2) + 3 * old + earners
    return pd.DataFrame({v: units.eval(v) for v in TAX_VARIABLES}).assign(w=units.s006, cell=cell)


def scf_records(folder: Path) -> pd.DataFrame:
    rows = pd.read_csv(folder / "scf/scfp2019excel.zip").rename(columns=str.lower)
    return pd.DataFrame({v: rows.eval(v) for v in SCF_VARIABLES}).assign(w=rows.wgt, cell=0)


def halves(records: pd.DataFrame, size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    sample = records.sample(2 * size, random_state=0)
    return sample[:size], sample[size:]


def arrays(records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    weights = records["w"].to_numpy(float)
    return records.drop(columns=["w", "cell"]).to_numpy(float), weights / weights.sum()


def solve(left: pd.DataFrame, right: pd.DataFrame) -> tuple[float, float]:
    """The plan's cost, and the largest error of its marginals."""
    (x, a), (y, b) = arrays(left), arrays(right)
    plan = fractile.match(x, y, a, b).tocoo()
    error = max(abs(plan.sum(axis=1) - a).max(), abs(plan.sum(axis=0) - b).max())
    return plan.data @ abs(x[plan.row] - y[plan.col]).sum(axis=1), error


def by_cell(records: pd.DataFrame, size: int) -> None:
    left, right = halves(records, size)
    start = time.perf_counter()
    errors = [solve(rows, right[right.cell == cell])[1] for cell, rows in left.groupby("cell")]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"tax units, {size:,} x {size:,} in {len(errors)} cells "
        f"(largest {left.cell.value_counts().max():,}): {time.perf_counter() - start:.1f} s, "
        f"peak memory {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB, "
        f"marginals within {max(errors):.0e}"
    )


def against_dense(name: str, records: pd.DataFrame, size: int) -> bool:
    import ot

    left, right = halves(records, size)
    (x, a), (y, b) = arrays(left), arrays(right)
    start = time.perf_counter()
    cost, error = solve(left, right)
    middle = time.perf_counter()
    optimum = ot.emd2(a, b, cdist(x, y, "cityblock"), numItermax=10**10)
    ours, dense, gap = middle - start, time.perf_counter() - middle, abs(cost / optimum - 1)
    print(
        f"{name}, {size:,} x {size:,}: {ours:.1f} s, dense POT {dense:.1f} s "
        f"({dense / ours:.1f} times); costs differ by {gap:.0e}, marginals within {error:.0e}"
    )
    return gap < 1e-9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000, help="records a side against POT")
    parser.add_argument("--cells-size", type=int, default=100_000, help="records a side by cell")
    options = parser.parse_args()
    folder = Path(os.environ["FRACTILE_DATA"])
    fractile.match(np.arange(9), np.arange(7))  # Compiles the kernels outside the timings.
    units = tax_units(folder)
    by_cell(units, options.cells_size)  # First, so that the peak is not the dense solver's.
    samples = {"SCF records": scf_records(folder), "tax units": units}
    exact = [against_dense(name, records, options.size) for name, records in samples.items()]
    if not all(exact):
        sys.exit("A cost differs from the dense optimum.")


if __name__ == "__main__":
    main()
