"""What each statistic is: its name, the sums that it needs, and its formula in those sums.

Every sum adds up over the ranges of a group that is too large for one task.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fractile.errors import FractileError, suggestion
from fractile.numerics.stats.ordered import Ordered
from fractile.numerics.stats.quantiles import ratio

Sums = Mapping[Hashable, np.ndarray]
"""By the name of a sum, or by a name and a cut. The last axis is the groups."""

ADDITIVE = ("count", "total", "share")
"""A group with no rows has these as zero."""
_PLAIN = (*ADDITIVE, "mean", "ratio", "sd", "gini", "theil", "palma")
_PALMA = (0.4, 0.9)


@dataclass(frozen=True)
class Statistic:
    name: str
    kind: str
    """One of the plain names, ``quantile``, ``poverty``, or ``part`` for a share between ranks."""
    low: float = 0.0
    high: float = 1.0
    """Also a quantile's rank, and the poverty line's fraction of the median."""

    @classmethod
    def named(cls, text: str) -> "Statistic":
        name = text.strip().lower()
        spelt = {"median": "p50", "poverty": "poverty60"}.get(name, name)
        if name in _PLAIN:
            return cls(name, name)
        if name in ("min", "max", "p0", "p100"):
            raise FractileError(
                f"There is no statistic '{text}', as an extreme is one household's value. Ask for "
                "a quantile, such as p1 or p99."
            )
        if not (found := re.fullmatch(r"(p|top|bottom|poverty)(\d+(?:[._]\d+)?)", spelt)):
            known = (*_PLAIN, "median", "p90", "top10", "bottom50", "poverty60")
            hint = {"sum": "total", "std": "sd", "avg": "mean", "n": "count"}.get(name, name)
            raise FractileError(f"There is no statistic '{text}'. {suggestion(hint, known)}")
        word, percent = found[1], float(found[2].replace("_", "."))
        if not 0 < percent < (np.inf if word == "poverty" else 100):
            raise FractileError(
                f"In the statistic '{text}', give a percentage above 0 and below 100."
            )
        if word == "top":
            return cls(name, "part", low=round(1 - percent / 100, 14))
        kinds = {"p": "quantile", "bottom": "part", "poverty": "poverty"}
        return cls(name, kinds[word], high=round(percent / 100, 14))

    @property
    def cuts(self) -> tuple[float, ...]:
        """The ranks at which it divides a group's total."""
        if self.kind == "part":
            return tuple(cut for cut in (self.low, self.high) if 0 < cut < 1)
        return _PALMA if self.kind == "palma" else ()

    @property
    def needs_order(self) -> bool:
        return self.kind in ("quantile", "part", "gini", "palma")

    def value(self, sums: Sums) -> np.ndarray:
        """NaN where it is not defined, such as a share of a total that is not positive."""
        weight, total = sums["weight"], sums["total"]

        def below(cut: float) -> np.ndarray:
            return sums["below", cut] if 0 < cut < 1 else cut * total

        match self.kind:
            case "count":
                return weight
            case "total":
                return total
            case "share":
                return ratio(total, total.sum(axis=-1, keepdims=True))
            case "mean":
                return ratio(total, weight)
            case "ratio":
                return ratio(total, sums["denominator"])
            case "sd":
                return np.sqrt(ratio(sums["squares"].clip(0), weight))
            case "quantile":
                return np.where(weight > 0, sums["quantile", self.high], np.nan)
            case "part":
                return ratio(below(self.high) - below(self.low), total)
            case "palma":
                return ratio(total - below(_PALMA[1]), below(_PALMA[0]))
            case "gini":
                return ratio(sums["gini"], weight * total) - 1
            case "theil":
                mean = ratio(total, weight)
                return ratio(sums["entropy"], total) - np.log(np.where(mean > 0, mean, np.nan))
            case _:
                return ratio(sums["poor", self.high], weight)


def sums_of(
    rows: Ordered,
    statistics: Iterable[Statistic],
    denominator: np.ndarray | None,
    median: np.ndarray | None,
) -> dict[Hashable, np.ndarray]:
    """The sums that those statistics need. ``median`` is the population's, for each group."""
    sums: dict[Hashable, np.ndarray] = {"weight": rows.weight, "total": rows.total}
    for each in statistics:
        for cut in each.cuts:
            if ("below", cut) not in sums:
                sums["below", cut] = rows.held_below(cut)
        if each.kind == "ratio":
            sums["denominator"] = _dot(rows.w, denominator)
        elif each.kind == "sd":
            mean = np.nan_to_num(ratio(rows.total, rows.weight))
            sums["squares"] = _dot(rows.w, (rows.x - mean[..., None]) ** 2)
        elif each.kind == "quantile":
            sums["quantile", each.high] = rows.quantile(each.high) * rows.holds(each.high)
        elif each.kind == "gini":
            # Σ wx(2C − w), where C is the cumulative weight.
            sums["gini"] = 2 * _dot(rows.held, rows.cumulative) - _dot(rows.held, rows.w)
        elif each.kind == "theil":
            sums["entropy"] = _dot(rows.held, logarithm(rows.x))
        elif each.kind == "poverty":
            assert median is not None
            sums["poor", each.high] = _dot(rows.w, is_poor(rows.x, each, median))
    return sums


def logarithm(values: np.ndarray) -> np.ndarray:
    """As Theil's index takes it: a zero adds nothing, and a negative value leaves it undefined."""
    return np.log(np.where(values > 0, values, np.where(values == 0, 1, np.nan)))


def is_poor(values: np.ndarray, statistic: Statistic, median: np.ndarray) -> np.ndarray:
    """Strictly below the line, as Eurostat has it."""
    return values < statistic.high * median[..., None]


def _dot(a: np.ndarray, b: np.ndarray | None) -> np.ndarray:
    assert b is not None
    return np.einsum("...n,...n->...", a, b)
