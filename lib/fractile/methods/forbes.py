"""The Forbes 400 from three figures a year, for projects that have not loaded the list itself."""

import tomllib
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.optimize import brentq


@cache
def _figures() -> dict[str, dict[str, float]]:
    return tomllib.loads((files("fractile.conf") / "forbes-400.toml").read_text(encoding="utf-8"))


def forbes_400(year: int) -> np.ndarray:
    """That year's fortunes in dollars, smallest first. It is empty for a year without figures."""
    if (known := _figures().get(str(year))) is None:
        return np.empty(0)
    return 1e6 * pareto_fortunes(int(known["count"]), known["minimum"], known["total"])


def pareto_fortunes(count: int, minimum: float, total: float) -> np.ndarray:
    """The fortunes on the one Pareto line that starts at that minimum and has that total."""
    steps = count / np.arange(count, 0, -1)
    power = brentq(lambda b: minimum * np.sum(steps**b) - total, 0, 10, xtol=1e-15)
    return minimum * steps**power
