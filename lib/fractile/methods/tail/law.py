"""One Pareto law through a survey and a rich list.

The law has N(x) = n (L / x)^α households with a net worth of x or more, where the list has n names
and its smallest fortune is L. So the list fixes one point, and the survey gives α.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal

import numpy as np

EXPONENTS = (0.75, 4.0)
"""Beyond these, survey and list do not describe the same population in the same unit."""
BANDS_PER_DOUBLING = 4
ENOUGH_TO_FIT = 30
"""Households, by Kish's effective number, between the threshold and where the law is imposed."""


@dataclass(frozen=True)
class ParetoLaw:
    listed: int
    minimum: float
    exponent: float

    def above(self, net_worth: np.ndarray | float) -> np.ndarray:
        return self.listed * (self.minimum / np.asarray(net_worth)) ** self.exponent

    def bands(self, start: float) -> np.ndarray:
        """The edges of bands from there to the list, equally wide in logarithms."""
        count = int(np.ceil(BANDS_PER_DOUBLING * np.log2(self.minimum / start) - 1e-9))
        return np.geomspace(start, self.minimum, max(count, 1) + 1)

    def spread(self, low: float, high: float, count: int) -> np.ndarray:
        """The net worth of so many equal groups between two edges, each at its middle rank."""
        ranks = (np.arange(count) + 0.5) / count
        return low * (1 - ranks * (1 - (low / high) ** self.exponent)) ** (-1 / self.exponent)


def choose_threshold(
    candidates: Sequence[float], net_worth: np.ndarray, weight: np.ndarray, implicates: int
) -> float:
    """The highest that has enough of these rows above it, or else the lowest.

    A Pareto law holds better the higher it starts, but fewer households then decide its exponent.
    """
    for threshold in sorted(candidates, reverse=True):
        own = weight[net_worth >= threshold]
        if len(own) and own.sum() ** 2 / (own @ own) / implicates >= ENOUGH_TO_FIT - 1e-6:
            return threshold
    return min(candidates)


def fit_law(
    fortunes: np.ndarray, low: float, high: float, part: float, population: float
) -> ParetoLaw | None:
    """The law by which ``part`` of the households below ``high`` have ``low`` or more.

    That ratio is the survey's. It does not rest on the survey's households above ``high``, of
    which many may be missing. There is no law if its exponent would be outside ``EXPONENTS``.
    """
    from scipy.optimize import brentq

    def law(exponent: float) -> ParetoLaw:
        return ParetoLaw(len(fortunes), float(fortunes.min()), exponent)

    def excess(exponent: float) -> float:
        from_low, from_high = law(exponent).above(np.array([low, high]))
        return from_low - from_high - part * (population - from_high)

    if not excess(EXPONENTS[0]) < 0 < excess(EXPONENTS[1]):
        return None
    return law(brentq(excess, *EXPONENTS, xtol=1e-14))


def list_exponent(fortunes: np.ndarray) -> float:
    """Hill's estimator."""
    spread = np.log(fortunes / fortunes.min()).sum() if fortunes.min() > 0 else 0
    return (len(fortunes) - 1) / spread if spread else np.nan


def two_digits(value: float) -> float:
    """Rounded down, so that a threshold is no household's net worth, and a tie stays above it."""
    exact = Decimal(f"{value:.12g}")
    return float(exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_FLOOR))
