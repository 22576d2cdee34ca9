"""Run the `valuation` job on a synthetic registry, and measure how well it recovers the truth."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import fractile
from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.project import HIDDEN, errors, hidden_registry, write_project


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=20_000, help="in each of 2 years")
    households = parser.parse_args().households
    tables, truth = hidden_registry(Registry(households, [2003, 2004]), max(households // 10, 1))
    with (
        tempfile.TemporaryDirectory() as folder,
        fractile.open_project(write_project(tables, Path(folder))) as project,
    ):
        project.run("load")
        start = time.perf_counter()
        project.run("valuation")
        print(f"valuation {time.perf_counter() - start:.1f} s")
        imputed = project.pandas("imputed_values")

    found = {column: errors(imputed, truth, column) for column in HIDDEN}
    for column, (absolute, total) in found.items():
        print(f"{column:24} absolute error {absolute:6.1%}   error of the total {total:+.2%}")
    if max(abs(found[column][1]) for column in ("cash", "pension")) > 1e-9:
        sys.exit("Bank balances or pensions miss their national total.")


if __name__ == "__main__":
    main()
