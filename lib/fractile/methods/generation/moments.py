"""The sums over a panel of returns from which every estimator follows.

Each estimator is made of two moments of some variable: its cross-sectional variance within a
year, and its cross-sectional covariance between two years. Both come from sums over the pairs of
years in which a household is seen, so gaps need no special care and tasks' sums simply add up.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from fractile.methods.persistence.cautions import influence
from fractile.numerics.compiling import compiled
from fractile.numerics.spells import Spells, run_starts

LOWEST_RETURN = -0.99
"""A leveraged household can lose more than everything, and such a return has no logarithm."""

# The variables whose moments are kept. After them come the loadings, in units of factor risk.
LOG, EXPECTED, DEVIATION, ALPHA, RETURN, LOADINGS = range(6)


@dataclass(frozen=True)
class ReturnPanel:
    """Household-years, with each household's rows together. Returns are yearly (A-35)."""

    household: np.ndarray
    period: np.ndarray
    """Numbered from 0."""
    group: np.ndarray
    """Numbered from 0. Like the weight, it is the same in all of a household's rows."""
    weight: np.ndarray
    expected: np.ndarray
    """The expected return, risk-free rate included."""
    deviation: np.ndarray
    """What the factors' surprises added to it."""
    alpha: np.ndarray
    """What no factor explains."""
    exposure: np.ndarray
    """Rows by factors: loadings on uncorrelated factors of unit variance."""
    unobserved: np.ndarray | None = None
    """The variance of a further residual, which the return leaves out."""
    own: np.ndarray | None = None
    """The weight q of ``persistence.weights``, if it is not the weight itself."""
    records: np.ndarray | None = None
    """An implicate's part of one observed household."""

    def where(self, kept: np.ndarray) -> "ReturnPanel":
        if kept.all():
            return self
        columns = {name: each for name, each in vars(self).items() if each is not None}
        return ReturnPanel(**{name: each.compress(kept, axis=0) for name, each in columns.items()})


@dataclass(frozen=True)
class PanelSums:
    """Weighted sums by group. ``[g, t, s]`` is over the households seen in both t and s."""

    overlaps: np.ndarray
    """Σ1, Σ1/T and Σ1/T², where T counts a household's years."""
    own_overlaps: np.ndarray
    """The same with the weights q."""
    first: np.ndarray
    """For each variable, the sum of its values in t."""
    cross: np.ndarray
    """For each variable, the sum of its values in t times those in s."""
    log_by_node: np.ndarray
    """``[g, t, node]``: the sum of log returns, were the factors at that node of the cubature."""
    log_squares: np.ndarray
    """``[g, t]``: the sum of squared log returns, expected over the factors."""
    means: np.ndarray
    """``[g, t]``: the sum of households' mean returns, each over its number of years."""
    totals: np.ndarray
    """``[g]``: records, and the sum of squares of households' mean returns."""
    unobserved: np.ndarray
    """``[g]``: the sums of the variance that is left out of returns, of log returns, and of
    households' mean returns."""
    influence: np.ndarray
    """``[g]``: the sums by which ``cautions.few_decide`` finds outliers."""

    @property
    def weight(self) -> np.ndarray:
        return self.overlaps[..., 0]

    @property
    def freedom(self) -> np.ndarray:
        """For each pair of years, the weight that is left once their means are taken out."""
        left = self.weight - self.own_overlaps[..., 0] / np.where(self.weight > 0, self.weight, 1)
        return np.where(left > 1e-10 * self.weight, left, 0)

    def of_groups(self, groups: int | slice) -> "PanelSums":
        """One group, or several as one, with the first axis gone."""
        pooled = isinstance(groups, slice)
        sums = (array[groups] for array in vars(self).values())
        return PanelSums(*(array.sum(axis=0) if pooled else array for array in sums))


def cubature(factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that integrate any polynomial of degree 5 in standard normals exactly.

    The square of r − r²/2 has degree 4 in the factors. This is Stroud's rule, with 2K² + 1 nodes.
    """
    unit, reach = np.eye(factors), factors + 2
    axes = [sign * np.sqrt(reach) * axis for axis in unit for sign in (1, -1)]
    corners = [
        np.sqrt(reach / 2) * (one * a + other * b)
        for a, b in combinations(unit, 2)
        for one, other in product((1, -1), repeat=2)
    ]
    weights = [2 * reach] + [(4 - factors) / 2] * len(axes) + [1] * len(corners)
    return np.array([np.zeros(factors), *axes, *corners]), np.array(weights) / reach**2


def panel_sums(panel: ReturnPanel, groups: int, periods: int, exact: bool) -> PanelSums:
    """Sum a panel. The log return is ln(1 + r) if ``exact``, else r − r²/2."""
    nodes, node_weights = cubature(panel.exposure.shape[1])
    by_node, squares = np.zeros((groups, periods, len(nodes))), np.zeros((groups, periods))
    values = np.empty((len(panel.period), LOADINGS + panel.exposure.shape[1]))
    _gather(panel.expected, panel.deviation, panel.alpha, panel.exposure, values)
    unobserved, starts = np.zeros((groups, 3)), run_starts(panel.household)
    cell, lacking = (panel.group, panel.period, panel.weight), panel.unobserved
    rule = nodes.T.copy(), node_weights
    _integrate(*cell, values, lacking, *rule, exact, by_node, squares, unobserved)

    entries, shape = starts[:-1], (groups, periods)
    group, weight = panel.group[entries], panel.weight[entries]
    records = np.ones(len(entries)) if panel.records is None else panel.records[entries]
    spells = Spells.of(starts, panel.period, np.ones(len(values), bool))
    overlaps = own = spells.overlaps(group, weight, shape)
    if panel.own is not None:
        own = spells.overlaps(group, panel.own[entries], shape)
    half, steps, means, totals = _pair(
        starts, *spells, group, weight, records, panel.period, values, lacking, unobserved, shape
    )
    # Where no household is seen in both years, the running sum leaves rounding error and not 0.
    first = steps.cumsum(axis=2)[:, :, :-1] * (overlaps[..., :1] > 0)
    outliers = influence(starts, group, weight, records, panel.period, values[:, RETURN], shape)
    return PanelSums(
        overlaps, own, first, _mirrored(half), by_node, squares, means, totals, unobserved, outliers
    )


def _mirrored(half: np.ndarray) -> np.ndarray:
    """Sums for both (t, s) and (s, t), from sums that hold each pair in one order only."""
    whole, periods = half + half.swapaxes(1, 2), np.arange(half.shape[1])
    whole[:, periods, periods] /= 2
    return whole


@compiled()
def _gather(
    expected: np.ndarray,
    deviation: np.ndarray,
    alpha: np.ndarray,
    exposure: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill ``values`` (rows by variables) in one pass. NumPy would need a pass for each column."""
    for row in range(len(values)):
        values[row, EXPECTED], values[row, DEVIATION] = expected[row], deviation[row]
        values[row, ALPHA] = alpha[row]
        values[row, RETURN] = expected[row] + deviation[row] + alpha[row]
        for factor in range(exposure.shape[1]):
            values[row, LOADINGS + factor] = exposure[row, factor]


@compiled(fastmath=True)
def _integrate(
    group: np.ndarray,
    period: np.ndarray,
    weight: np.ndarray,
    values: np.ndarray,
    lacking: np.ndarray | None,
    nodes: np.ndarray,
    node_weights: np.ndarray,
    exact: bool,
    by_node: np.ndarray,
    squares: np.ndarray,
    unobserved: np.ndarray,
) -> None:
    """Fill in each row's log return, averaged over what the factors might have done.

    One short history of the factors would be a noisy guide to a generation. So the surprise that
    occurred is replaced by each of the cubature's ``nodes`` (factors by nodes) in turn. A
    residual of variance ``lacking`` is integrated out in closed form.
    """
    returns = np.empty(len(node_weights))
    for row in range(len(values)):
        returns[:] = values[row, EXPECTED] + values[row, ALPHA]
        for factor in range(len(nodes)):
            exposure = values[row, LOADINGS + factor]
            for node in range(len(returns)):
                returns[node] += exposure * nodes[factor, node]
        sums = by_node[group[row], period[row]]
        mean = square = 0.0
        variance = 0.0 if lacking is None else lacking[row]
        if variance > 0:
            spread = 0.0
            for node in range(len(returns)):
                log, around = _log_moments(returns[node], variance, exact)
                sums[node] += weight[row] * log
                mean += node_weights[node] * log
                square += node_weights[node] * log * log
                spread += node_weights[node] * around
            unobserved[group[row], 0] += weight[row] * variance
            unobserved[group[row], 1] += weight[row] * spread
        else:
            for node in range(len(returns)):
                r = returns[node]
                log = np.log1p(max(r, LOWEST_RETURN)) if exact else r - r * r / 2
                sums[node] += weight[row] * log
                mean += node_weights[node] * log
                square += node_weights[node] * log * log
        # The model gives alpha a mean of zero and no memory. Between years, its linear
        # term would therefore add nothing but noise.
        values[row, LOG] = mean - values[row, ALPHA] * (1 - values[row, EXPECTED])
        squares[group[row], period[row]] += weight[row] * square


@compiled(inline="always")
def _log_moments(r: float, variance: float, exact: bool) -> tuple[float, float]:
    """The mean and variance of the log return, where the return has mean ``r`` and this variance.

    The return is normal under r − r²/2, as in the paper. Under ln(1 + r) it is lognormal, since a
    normal one could lose more than everything.
    """
    if exact:
        gross = 1 + max(r, LOWEST_RETURN)
        spread = np.log1p(variance / gross**2)
        return np.log(gross) - spread / 2, spread
    return r - (r * r + variance) / 2, (1 - r) ** 2 * variance + variance**2 / 2


@compiled()
def _pair(
    starts: np.ndarray,
    edge_bounds: np.ndarray,
    edges: np.ndarray,
    group: np.ndarray,
    weight: np.ndarray,
    records: np.ndarray,
    period: np.ndarray,
    values: np.ndarray,
    lacking: np.ndarray | None,
    unobserved: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cross-products, steps, means and totals, as :class:`PanelSums` needs them.

    The first are symmetric in t and s, so each pair of periods is added in one order only.
    The sum of values is not: a value in t counts for every s in which the household is seen. It
    is added where a spell starts and subtracted where it ends, and the caller sums along s.
    """
    (groups, periods), variables = shape, values.shape[1]
    cross = np.zeros((groups, periods, periods, variables))
    steps = np.zeros((groups, periods, periods + 1, variables))
    means, totals = np.zeros((groups, periods)), np.zeros((groups, 2))
    for household in range(len(starts) - 1):
        # Unsigned indices spare numba its test for negative ones in the inner loops.
        start, stop = np.uint64(starts[household]), np.uint64(starts[household + 1])
        g, w, total = np.uint64(group[household]), weight[household], 0.0
        for row in range(start, stop):
            t, total = np.uint64(period[row]), total + values[row, RETURN]
            for edge in range(edge_bounds[household], edge_bounds[household + 1]):
                s, signed = edges[edge], -w if edge % 2 else w
                for variable in range(variables):
                    steps[g, t, s, variable] += signed * values[row, variable]
            for other in range(row, stop):
                s = np.uint64(period[other])
                for variable in range(variables):
                    cross[g, t, s, variable] += w * values[row, variable] * values[other, variable]
        inverse = 1 / (stop - start)
        for row in range(start, stop):
            means[g, np.uint64(period[row])] += w * total * inverse**2
            if lacking is not None:
                unobserved[g, 2] += w * lacking[row] * inverse**2
        totals[g, 0] += records[household]
        totals[g, 1] += w * (total * inverse) ** 2
    return cross, steps, means, totals
