"""Time the `persistence` job against pyfixest, on the panel of a synthetic registry.

Both start from Parquet files. The job gives every estimate for all households and for each entry
bracket; pyfixest fits the one two-way regression, in memory (about 300 bytes a row).
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest

import fractile
from fractile.synthetic.delivery import write_registry
from fractile.synthetic.registry import MEASURE, VARIANCES, Registry


def r2_by_pyfixest(panel: pd.DataFrame) -> float:
    """The adjusted R² with household and year effects."""
    fit = pyfixest.feols("value ~ 1 | household_id + year", panel, fixef_rm="none")
    freedom = len(panel) - panel["household_id"].nunique() - panel["year"].nunique() + 1
    return 1 - np.sum(fit.resid() ** 2) / freedom / panel["value"].var()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=1_000_000, help="in each of 8 years")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        file = write_registry(Registry(arguments.households), folder, map, "parquet")
        # Returns are left out, so that both sides decompose one measure.
        kept = ("[[source]]\n" + text for text in file.read_text().split("[[source]]\n")[1:])
        sources = [text for text in kept if '"households"' in text or '"panel"' in text]
        file.write_text("".join([*sources, "[persistence]\nmeasures = []\n"]))
        with fractile.open_project(file, warehouse=folder / "warehouse") as project:
            project.run("persistence")
            start = time.perf_counter()
            project.run("persistence", force=True)
            print(f"fractile {time.perf_counter() - start:8.1f} s")
            found = project.pandas("variance_components").set_index(["measure", "bracket"])

        def read() -> pd.DataFrame:
            files = list((folder / "warehouse/panel").glob("year=*/*/*.parquet"))
            return pd.read_parquet(files, columns=["year", "household_id", "value"])

        r2_by_pyfixest(read().head(1000))
        start = time.perf_counter()
        r2 = r2_by_pyfixest(read())
        print(f"pyfixest {time.perf_counter() - start:8.1f} s")

    everyone = found.loc[MEASURE, "all"]
    for name, truth in VARIANCES.items():
        print(f"{name}: {everyone[name] / truth:.4f} times the true one")
    if abs(everyone["r2_both"] - r2) > 1e-8:
        sys.exit(f"The job's R² is {everyone['r2_both']}, and pyfixest's is {r2}.")


if __name__ == "__main__":
    main()
