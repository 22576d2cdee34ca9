"""Time every job of a synthetic registry, beside DuckDB, plain Spark SQL and pyfixest.

Then the same at a tenth of the size, and the run that adds a ninth year.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from harness import contenders, events, persistence_peers
from harness.contenders import PANEL_ALONE
from harness.laps import Lap, Stopwatch, agree
from harness.workspace import Workspace

PEERS = ["arrow", "load", "duckdb", "narrow", "spark", "pyfixest"]
NARROW = ["rank, net worth alone", "portfolios, risky alone"]
THREE = ["start-up", "rank", "portfolios", "persistence"]


def total(laps: dict[str, Lap]) -> float:
    return sum(lap.seconds for name, lap in laps.items() if name != PANEL_ALONE)


def run_ours(space: Workspace, watch: Stopwatch) -> dict[str, Lap]:
    name, clear = f"Fractile, {space.households:,}", [space.warehouse, space.events]
    laps = watch.race(name, partial(contenders.ours, space), clear)
    print(f"  in all {total(laps):.1f} s. {events.summary(space.events, space.warehouse)}")
    return laps


def run_peers(space: Workspace, watch: Stopwatch, ours: dict[str, Lap], names: list[str]) -> None:
    sql = partial(contenders.sql, space)
    peers = {
        "arrow": ("Arrow, reading only", partial(contenders.arrow, space)),
        "load": ("DuckDB", partial(contenders.duckdb_load, space)),
        "duckdb": ("DuckDB", partial(sql, "DuckDB", THREE[1:])),
        "narrow": ("DuckDB", partial(sql, "DuckDB", NARROW)),
        "spark": ("Spark SQL", partial(sql, "Spark", ["rank", *NARROW])),
        "pyfixest": ("pyfixest", partial(persistence_peers.by_pyfixest, space.warehouse)),
    }
    # The peers decompose one measure, so ours is timed on that one too.
    same = ours | {"persistence": ours[PANEL_ALONE]}
    for name in names:
        theirs = watch.race(*peers[name], [space.peer])
        for lap, found in theirs.items():
            job = lap.partition(",")[0]
            if job in same and job != "start-up":
                if found.answer is not None:
                    tolerance = 1e-8 if job == "persistence" else 1e-9
                    agree(lap, contenders.our_answer(space, job), np.ravel(found.answer), tolerance)
                print(f"  {lap}: {found.seconds / same[job].seconds:.2f} times Fractile's time")
        if name == "duckdb":
            a, b = (sum(laps[lap].seconds for lap in THREE) for laps in (theirs, same))
            print(f"  the three, with start-up: {a:.1f} s against {b:.1f} s, {a / b:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=4_750_000, help="in each year")
    parser.add_argument("--folder", type=Path, help="keep the files here, and reuse them")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--no-scaling", action="store_true", help="skip the tenth and the ninth")
    Stopwatch.add_options(parser)
    options = parser.parse_args()
    watch = Stopwatch(options.repeats, options.patience)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if not options.no_scaling:
            tenth = run_ours(Workspace.under(folder, options.households // 10), watch)
        space = Workspace.under(folder, options.households)
        ours = run_ours(space, watch)
        watch.race("Fractile", partial(contenders.release, space), [space.peer])
        run_peers(space, watch, ours, options.peers)
        if not options.no_scaling:
            print(f"Ten times the households take {total(ours) / total(tenth):.1f} times as long.")
            ninth = Stopwatch(1, 0).race(
                "Fractile, a ninth year", partial(contenders.ninth_year, space)
            )
            jobs = ", ".join(f"{job} {seconds:.1f}" for job, seconds in ninth["run"].answer.items())
            print(f"  {total(ninth) / total(ours):.0%} of the full run: {jobs}")


if __name__ == "__main__":
    main()
