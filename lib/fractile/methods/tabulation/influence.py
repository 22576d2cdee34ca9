"""How much each statistic moves when a household's weight does (Deville's linearisation).

A statistic varies between samples as the weighted total of these values does.
"""

import numpy as np

from fractile.methods.tabulation.statistics import Statistic, Sums, is_poor, logarithm
from fractile.numerics.stats.ordered import Ordered, running_sum
from fractile.numerics.stats.quantiles import ratio


def influence(
    statistic: Statistic,
    rows: Ordered,
    sums: Sums,
    denominator: np.ndarray | None,
    median: np.ndarray | None,
) -> np.ndarray:
    """Groups by rows.

    For a quantile it is that of the rank at which the quantile lies, for a share that of the
    group's total, and for a poverty rate that at a fixed line. The caller adds the rest.
    """
    x, weight, total = rows.x, rows.weight[:, None], rows.total[:, None]
    value = statistic.value(sums)[:, None]

    def below(cut: float) -> np.ndarray:
        """Of the total that the poorest fraction holds, whose threshold moves too."""
        if not 0 < cut < 1:
            return cut * x
        threshold = rows.quantile(cut)[:, None]
        return np.minimum(x - threshold, 0) + cut * threshold

    match statistic.kind:
        case "count":
            return np.ones(x.shape)
        case "total" | "share":
            return x
        case "mean":
            return (x - value) / weight
        case "ratio":
            return ratio(x - value * denominator, sums["denominator"][:, None])
        case "sd":
            return np.nan_to_num(ratio((x - total / weight) ** 2 - value**2, 2 * value * weight))
        case "quantile":
            return ((x <= value) - rank_through(rows, value[:, 0])[:, None]) / weight
        case "part":
            return ratio(below(statistic.high) - below(statistic.low) - value * x, total)
        case "palma":
            bottom, top = statistic.cuts
            return ratio(x - below(top) - value * below(bottom), sums["below", bottom][:, None])
        case "gini":
            pairs = 2 * (x * rows.cumulative + total - running_sum(rows.held))
            return ratio(pairs - (value + 1) * (total + x * weight), weight * total)
        case "theil":
            own = logarithm(x) - ratio(sums["entropy"], rows.total)[:, None] - 1
            return ratio(x * own, total) + 1 / weight
        case _:
            assert median is not None
            return (is_poor(x, statistic, median) - value) / weight


def rank_through(rows: Ordered, values: np.ndarray) -> np.ndarray:
    """The fraction of each group at or below its value."""
    return (rows.w * (rows.x <= values[:, None])).sum(axis=1) / rows.weight
