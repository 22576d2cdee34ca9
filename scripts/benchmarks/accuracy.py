"""Run the jobs at their default settings on synthetic registries with none, each and all of the
features, and print their errors against the truth, in percent."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import fractile
from fractile.synthetic.features import FEATURES
from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.project import hidden_registry, write_project
from harness.accuracy import Comparison

REGISTRIES = ("none", *FEATURES, "all")


def figures(registry: Registry) -> dict[str, dict[str, float]]:
    tables, truth = hidden_registry(registry, max(registry.households // 10, 1))
    with tempfile.TemporaryDirectory() as folder:
        file = write_project(tables, Path(folder), f'engine = "local"\n{registry.design}')
        with fractile.open_project(file) as project:
            project.run("returns")
            results = Comparison(project.pandas, truth)
            return {
                "Values: absolute error": results.value_errors(of_total=False),
                "Values: error of the total": results.value_errors(of_total=True),
                "Realised returns: absolute error": results.return_errors(),
                "Realised returns: error of the mean": results.return_bias(),
                "Realised returns: value without one": results.unanswered(),
                "Realised returns: relative error of their dispersion": results.dispersion(),
                "Mean return on gross wealth by bracket: error": results.bracket_means(),
                "Shares of net worth: error": results.top_shares(),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("registries", nargs="*", help=f"some of {', '.join(REGISTRIES)}")
    parser.add_argument("--households", type=int, default=5000, help="in each of 2001 to 2005")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    years, size = range(2001, 2006), options.households
    registries = {
        name: Registry(size, years, options.seed, features=() if name == "none" else name)
        for name in options.registries or REGISTRIES
    }
    found = {name: figures(registry) for name, registry in registries.items()}
    for title in next(iter(found.values())):
        table = pd.DataFrame({name: each[title] for name, each in found.items()}).T
        print(f"\n{title}\n{(100 * table).to_string(float_format='{:.1f}'.format)}")


if __name__ == "__main__":
    main()
