"""Time a synthetic registry on one and on two workers of a standalone cluster on this machine."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import fractile
from harness import events
from harness.laps import Laps, Stopwatch, agree
from harness.workspace import Workspace

CLUSTER = Path(__file__).parents[1] / "cluster"
FRACTILE = Path(sys.executable).with_name("fractile")
RESULTS = "SELECT gini FROM inequality UNION ALL SELECT std FROM variance_components ORDER BY 1"


def submit(space: Workspace, master: str, workers: int) -> Laps:
    project = space.project("cluster", events.logging_to(space.events))
    command = [FRACTILE, "submit", "--master", master, "--project", project]
    command += ["--profile", "standalone", "--total-executor-cores", str(workers)]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    with fractile.open_project(project) as opened:
        yield "submit", lambda: opened.sql(RESULTS).dropna().to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=4_750_000, help="in each year")
    parser.add_argument("--folder", type=Path, help="keep the files here, and reuse them")
    Stopwatch.add_options(parser)
    options = parser.parse_args()
    watch, laps = Stopwatch(options.repeats, options.patience), []
    with tempfile.TemporaryDirectory() as scratch:
        space = Workspace.under(options.folder or Path(scratch), options.households)
        master = subprocess.check_output([CLUSTER, "start", scratch], text=True).strip()
        try:
            for count in (1, 2):
                name, clear = f"{count} of 2 workers", [space.warehouse, space.events]
                found = watch.race(name, partial(submit, space, master, count), clear)
                laps.append(found["submit"])
                print(f"  {events.summary(space.events, space.warehouse)}")
        finally:
            subprocess.run([CLUSTER, "stop", scratch], check=True)
    agree("one worker and two", laps[0].answer, laps[1].answer)
    print(f"Two workers are {laps[0].seconds / laps[1].seconds:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
