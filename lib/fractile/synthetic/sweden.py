"""The shape of Swedish household wealth, 2000 to 2007, as functions of a household's rank.

The figures are from the online appendix of Bach, Calvet and Sodini (2020). A rank is given as a
normal score, so that the top 0.01% is as easy to interpolate as the middle.
"""

import numpy as np
from scipy.special import ndtri

_CUTS = np.array([10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 97.5, 99, 99.5, 99.9, 99.99]) / 100
_MIDPOINTS = ndtri((np.append(0, _CUTS) + np.append(_CUTS, 1)) / 2)

# Table 2, in thousand kronor, in 2000 and 2007. Its tenth percentile of 2007 is zero, which has
# no growth rate, so that of 2000 stands for it.
_THRESHOLDS = np.array([
    [5, 40, 149, 286, 451, 684, 1012, 1496, 2395, 3480, 4889, 7678, 11214, 30595, 148723],
    [5, 57, 234, 484, 771, 1180, 1733, 2557, 4133, 6021, 8427, 13212, 19174, 56822, 315551],
])  # fmt: skip
_GROWTH_OUTSIDE_TABLE = 0.03
_TOP_SLOPE = 3.6
"""Rise of log wealth per unit of score in the top 0.01%; it gives table 5's mean there."""

IN_DEBT, PENNILESS = ndtri(0.075), ndtri(0.09)
"""Scores below the first have negative net worth; those between the two own and owe nothing."""

PERSISTENCE = 0.945 ** (1 / 7)
"""Yearly autocorrelation of the score, which gives table 3's mobility over seven years."""

# Table 21, in percent of gross wealth, by bracket. The first bracket's debt is a residual here.
SHARES: dict[str, list[float]] = {
    "cash": [40, 59, 26, 15, 13, 12, 11, 11, 10, 9.3, 8.6, 7.9, 7.3, 6.8, 5.1, 2.9],
    "risky_financial": [4.9, 8, 15, 8.8, 7, 8.2, 9.2, 11, 13, 15, 17, 20, 21, 22, 18, 18],
    "pension": [38, 28, 40, 48, 49, 39, 33, 28, 23, 19, 15, 12, 8.4, 5, 1.7, 0.4],
    "residential_real_estate": [16, 5, 18, 26, 29, 38, 43, 45, 45, 43, 39, 33, 26, 17, 6.9, 2],
    "commercial_real_estate": [1, 0.2, 0.6, 1, 1.3, 2.1, 3, 4.5, 7, 10, 14, 17, 18, 17, 19, 14],
    "private_equity": [0.2, 0.1, 0.3, 0.4, 0.4, 0.6, 0.8, 1.1, 1.8, 3.2, 5.6, 10, 19, 32, 49, 62],
}
LEVERAGE = [20, 20, 26, 23, 19, 19, 17, 15, 11, 9.1, 7.9, 7.2, 6.7, 6.3, 5.8, 3.9]

# Percent who own each asset. Private equity follows table 5 and risky assets section III.B; the
# paper does not tabulate the others.
OWNERS: dict[str, list[float]] = {
    "cash": [100] * 16,
    "risky_financial": [30, 30, 50, 52, 55, 64, 72, 82, 90, 93, 95, 96, 96, 97, 97, 97],
    "pension": [85, 70, 90, 97, *[100] * 12],
    "residential_real_estate": [26, 8, 30, 45, 52, 68, 80, 88, 92, 94, 95, 95, 95, 95, 95, 95],
    "commercial_real_estate": [2, 0.5, 2, 3, 4, 6, 9, 13, 19, 27, 35, 42, 46, 48, 52, 55],
    "private_equity": [1, 0.2, 0.7, 1.2, 1.5, 2.2, 3.2, 4.6, 7.3, 12, 19, 30, 45, 62, 77, 85],
}

# Table 4: the head's age, and percent with a high school degree and with higher education.
AGE = [34, 31, 38, 51, 57, 57, 58, 59, 60, 60, 60, 59, 58, 57, 56, 56]
HIGH_SCHOOL = [79, 81, 84, 69, 63, 66, 67, 68, 72, 78, 81, 83, 84, 85, 86, 89]
HIGHER_EDUCATION = [23, 32, 31, 24, 21, 24, 26, 29, 34, 40, 46, 50, 51, 49, 49, 56]

# Table 5: labour, pension and capital income together, in thousand kronor.
INCOME = [234, 138, 231, 249, 260, 308, 349, 395, 461, 559, 678, 845, 1115, 1752, 3962, 16542]


def at(score: np.ndarray, by_bracket: list[float] | list[int]) -> np.ndarray:
    """A figure tabulated by bracket, interpolated between the brackets' midpoints."""
    return np.interp(score, _MIDPOINTS, by_bracket)


def price_level(year: int) -> float:
    """Nominal amounts in ``year`` over those of 2004."""
    return float(np.exp(_GROWTH_OUTSIDE_TABLE * (year - 2004)))


def net_worth(score: np.ndarray, year: int) -> np.ndarray:
    """The net worth, in kronor, at each score."""
    inside = min(max(year, 2000), 2007)
    first, last = np.log(1000 * _THRESHOLDS)
    logs = first + (last - first) * (inside - 2000) / 7 + _GROWTH_OUTSIDE_TABLE * (year - inside)
    knots = ndtri(_CUTS)
    above = np.exp(np.interp(score, knots, logs) + _TOP_SLOPE * np.maximum(score - knots[-1], 0))
    above *= np.clip((score - PENNILESS) / (knots[0] - PENNILESS), 0, 1)
    return np.where(score < IN_DEBT, 500_000 * price_level(year) * (score - IN_DEBT), above)
