"""Every statistic of a tabulation by brute force, in exact fractions where order matters."""

import math
from fractions import Fraction

import numpy as np

STATISTICS = [
    *("count", "total", "share", "mean", "sd", "median", "p10", "p99.5"),
    *("top10", "top0.1", "bottom50", "gini", "theil", "palma", "poverty60"),
]


def quantile(x, w, cut):
    pairs = sorted((a, Fraction(str(b))) for a, b in zip(x, w, strict=True) if b > 0)
    target, passed = Fraction(str(cut)) * sum(b for _, b in pairs), 0
    return next(a for a, b in pairs if (passed := passed + b) >= target)


def held_by_poorest(x, w, cut):
    left, held = cut * sum(w), 0
    for a, b in sorted(zip(x, w, strict=True)):
        held, left = held + a * min(b, left), max(left - b, 0)
    return held


def over(amount, total):
    return amount / total if total > 0 else math.nan


def by_brute_force(x, w, everyone=None):
    """``everyone`` is the population's values and weights, if this is a group within it."""
    x, w = np.asarray(x, float), np.asarray(w, float)
    all_x, all_w = everyone or (x, w)
    weight, total = w.sum(), w @ x
    mean = total / weight
    terms = [a * b * math.log(a / mean) for a, b in zip(x, w, strict=True) if a > 0 < mean]
    return {
        "count": weight,
        "total": total,
        "share": over(total, np.dot(all_x, all_w)),
        "mean": mean,
        "sd": math.sqrt(w @ (x - mean) ** 2 / weight),
        "median": quantile(x, w, 0.5),
        "p10": quantile(x, w, 0.1),
        "p99.5": quantile(x, w, 0.995),
        "top10": over(-held_by_poorest(-x, w, 0.1), total),
        "top0.1": over(-held_by_poorest(-x, w, 0.001), total),
        "bottom50": over(held_by_poorest(x, w, 0.5), total),
        "gini": over(w @ np.abs(x[:, None] - x) @ w / (2 * weight), total),
        "theil": over(sum(terms), total) if x.min() >= 0 else math.nan,
        "palma": over(-held_by_poorest(-x, w, 0.1), held_by_poorest(x, w, 0.4)),
        "poverty60": w @ (x < 0.6 * quantile(all_x, all_w, 0.5)) / weight,
    }


def assert_exact(table, frame, variable, by, weight="weight", tolerance=1e-9):
    """A table of ``STATISTICS`` against the rows that it was made from."""
    rows = frame[frame[variable].notna() & (frame[weight] > 0)]
    everyone, found = (rows[variable], rows[weight]), table.set_index([*by, "statistic"])
    groups = rows.groupby(by) if by else [((), rows)]
    for key, own in groups:
        for name, expected in by_brute_force(own[variable], own[weight], everyone).items():
            value, records = found.loc[(*key, name) if by else name, ["value", "records"]]
            assert records == len(own), (key, name)
            assert np.isclose(value, expected, tolerance, tolerance, True), (key, name, value)
    assert len(table.query("records > 0")) == len(groups) * len(STATISTICS)
