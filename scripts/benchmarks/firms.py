"""Time the valuation of private firms, each simulated as 100 pseudo-firms over 1,200 months."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import fractile
from fractile.synthetic.market import FACTORS
from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.business import businesses
from fractile.synthetic.unrecorded.project import write_project

YEAR, LARGEST_ERROR = 2003, 0.06


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--firms", type=int, default=100_000)
    count = parser.parse_args().firms
    registry = Registry(20_000, [YEAR])
    households = registry.microdata()["households"].to_pandas()
    hidden = businesses(households, registry.market, count)
    factors = registry.market.tables()["factors"].to_pandas()
    tables = hidden.tables | {"households": households, "factors": factors}
    with (
        tempfile.TemporaryDirectory() as folder,
        fractile.open_project(write_project(tables, Path(folder))) as project,
    ):
        project.run("load")
        start = time.perf_counter()
        project.run("valuation")
        print(f"{count:,} firms: {time.perf_counter() - start:.1f} s")
        firms = project.pandas("firm_values").query("year == @YEAR and equity > 0")

    truth = firms[["year", "firm_id"]].merge(hidden.truth["firms"]).set_axis(firms.index)
    for factor in FACTORS:
        unlevered = firms[f"loading_{factor}"] * firms["equity"] / firms["assets"]
        error = ((unlevered - truth[factor]) ** 2).mean(skipna=False) ** 0.5
        print(f"{factor}: root mean square error of the loading of assets {error:.3f}")
        if not error < LARGEST_ERROR:
            sys.exit(f"That is more than {LARGEST_ERROR}.")


if __name__ == "__main__":
    main()
