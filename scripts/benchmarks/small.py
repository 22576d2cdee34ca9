"""Time the commands that should feel quick. The US accounts need `FRACTILE_DATA`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

QUERY = "SELECT year, gini FROM inequality"


def commands(folder: Path) -> dict[str, list[str | Path]]:
    demo = folder / "demo"
    found: dict[str, list[str | Path]] = {
        "--help": ["--help"],
        "demo": ["demo", demo],
        "run, with nothing to do": ["run", "--project", demo],
        "sql": ["sql", QUERY, "--project", demo],
        "report": ["report", folder / "report.html", "--project", demo],
    }
    if data := os.environ.get("FRACTILE_DATA"):
        project = Path(data, "us-wealth.toml")
        found["the US accounts"] = ["run", "--project", project, "--warehouse", folder / "us"]
        wave = folder / "wave.toml"
        file = json.dumps(str(Path(data, "scf/scfp2022s.zip").absolute()))
        wave.write_text(f'engine = "local"\n[[source]]\nreader = "scf"\npath = {file}\n')
        found["load, one SCF wave"] = ["run", "load", "--project", wave]
        asked = ["net_worth", "--by", "age:40,55,70", "--statistic", "median,gini,top10"]
        found["tabulate, on that wave"] = ["tabulate", *asked, "--project", wave]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    times: dict[str, list[float]] = {}
    for _ in range(parser.parse_args().repeats):
        with tempfile.TemporaryDirectory() as folder:
            for name, arguments in commands(Path(folder)).items():
                start = time.perf_counter()
                command = [Path(sys.executable).with_name("fractile"), *arguments]
                subprocess.run(command, check=True, capture_output=True)
                times.setdefault(name, []).append(time.perf_counter() - start)
    for name, seconds in times.items():
        print(f"{name:<26}{median(seconds):7.2f} s, from {min(seconds):.2f} to {max(seconds):.2f}")


if __name__ == "__main__":
    main()
