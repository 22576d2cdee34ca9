"""From group totals in a few waves to each group's share of each line in every quarter.

This is section 3 and appendix C of Batty and others. Arrays run over waves or quarters, then
groups, then lines.

For each line, a group's holding per household is regressed on quarterly indicators, and the
residuals are spread between the waves. Times the group's size, this gives its share of the line.
Only shares are kept: the levels come from the national totals. All groups have the same
regressors, so one linear map from waves to quarters serves them all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from fractile.methods.accounts.settings import InterpolationMethod, Target
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.regression import independent_columns
from fractile.numerics.timeseries import gls

Indicators = Mapping[str, np.ndarray]
"""Quarterly series by name."""

# A dozen waves locate ρ only roughly, so a finer search would add nothing but time.
RHO_GRID = (0.0, 0.3, 0.5, 0.7, 0.8, 0.87, 0.92, 0.95, 0.97, 0.99)
TREND_QUARTERS = 36
"""A cohort's trend is that of up to nine years. One interval of a survey is mostly noise."""
SPARE_WAVES = 4
"""An indicator is tried only if the waves outnumber the indicators and the constant by this."""


@dataclass(frozen=True)
class Waves:
    """What the household files say about the groups of one dimension."""

    quarters: np.ndarray
    """Each wave's place among the quarters."""
    households: np.ndarray
    """Waves by groups."""
    amounts: np.ndarray
    """Waves by groups by lines. Never negative."""
    cohorts: bool = False

    def __getitem__(self, which: np.ndarray) -> "Waves":
        return Waves(
            self.quarters[which], self.households[which], self.amounts[which], self.cohorts
        )

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each group's fraction of households."""
        return self.households / self.households.sum(axis=1, keepdims=True)

    def sizes_in(self, quarters: np.ndarray) -> np.ndarray:
        """Group sizes by a monotone cubic spline (footnote 21), continued in a straight line."""
        if len(self.quarters) == 1:
            return np.repeat(self.sizes, len(quarters), axis=0)
        inside = quarters.clip(self.quarters[0], self.quarters[-1])
        slopes = np.diff(self.sizes, axis=0) / np.diff(self.quarters)[:, None]
        beyond = (quarters - inside)[:, None]
        sizes = PchipInterpolator(self.quarters, self.sizes)(inside)
        sizes = (sizes + beyond * np.where(beyond < 0, slopes[0], slopes[-1])).clip(0)
        return sizes / sizes.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class LineModel:
    """How one line is interpolated."""

    method: InterpolationMethod
    target: Target
    per_household: np.ndarray
    """The national total per household, by quarter."""
    indicators: Indicators
    rho: float = 0.0

    def benchmarks(self, waves: Waves, line: int) -> tuple[np.ndarray, np.ndarray]:
        """The waves that observe the line, and Y: each group's holding per household in them.

        Y is those waves by groups. Under the target ``relative`` it is divided by the mean over
        all households, so that growth common to all groups need not be explained.
        """
        totals = waves.amounts[:, :, line].sum(axis=1)
        seen = np.flatnonzero(totals > 0)
        scale = totals if self.target == "relative" else waves.households.sum(axis=1)
        values = ratio(waves.amounts[seen, :, line], waves.sizes[seen] * scale[seen, None])
        # A generation not yet born has no holding per household, so other waves supply it.
        for column in values.T:
            known = ~np.isnan(column)
            column[:] = np.interp(seen, seen[known], column[known]) if known.any() else 0
        return seen, values

    def interpolator(self, observed: np.ndarray, quarters: np.ndarray) -> gls.Interpolator:
        """The regression of equation (2) on ``quarters``, which include the ``observed`` ones."""
        own = [self.per_household] if self.target == "level" else []
        series = np.array([each[quarters] for each in (*own, *self.indicators.values())], float)
        # Arrays cannot be keys of a cache, so they are passed as tuples and bytes.
        errors = self.method, len(self.per_household), self.rho
        return _interpolator(
            errors, tuple(observed.tolist()), tuple(quarters.tolist()), series.tobytes()
        )


@dataclass(frozen=True)
class LineFit:
    """One line, interpolated for every group."""

    seen: np.ndarray
    """The positions of the waves in which any household holds the line."""
    benchmarks: np.ndarray
    """Y: those waves by groups."""
    interpolator: gls.Interpolator
    sizes: np.ndarray
    """Each group's fraction of households: quarters by groups."""
    weights: np.ndarray
    """What each wave's Y counts for in each quarter's."""

    @cached_property
    def holdings(self) -> np.ndarray:
        """γ of appendix C, up to a factor common to the groups."""
        return (self.weights @ self.benchmarks).clip(0) * self.sizes

    @cached_property
    def shares(self) -> np.ndarray:
        """ω of appendix C. If every group's estimate is zero, shares follow the groups' sizes."""
        total = self.holdings.sum(axis=1, keepdims=True)
        return np.where(total > 0, ratio(self.holdings, total), self.sizes)


def fit_lines(waves: Waves, models: Sequence[LineModel], quarters: np.ndarray) -> list[LineFit]:
    sizes = waves.sizes_in(quarters)
    fits = []
    for line, model in enumerate(models):
        seen, values = model.benchmarks(waves, line)
        interpolator = model.interpolator(waves.quarters[seen], quarters)
        weights = interpolator.weights
        # Any other regressor already carries a trend of its own into later quarters.
        if waves.cohorts and model.target == "relative" and not model.indicators:
            weights = weights + _trend(waves.quarters[seen], quarters)
        fits.append(LineFit(seen, values, interpolator, sizes, weights))
    return fits


def _trend(observed: np.ndarray, quarters: np.ndarray) -> np.ndarray:
    """The weights that go on, after the last wave, at the mean rate of the years before it."""
    weights, last = np.zeros((len(quarters), len(observed))), observed[-1]
    if len(observed) > 1:
        start = min(observed.searchsorted(last - TREND_QUARTERS), len(observed) - 2)
        ahead = (quarters - last).clip(0) / (last - observed[start])
        weights[:, -1], weights[:, start] = ahead, -ahead
    return weights


def allocate(fits: Sequence[LineFit], totals: np.ndarray) -> np.ndarray:
    """Appendix C: each quarter's national totals, divided among the groups by their shares."""
    return np.stack([fit.shares for fit in fits], axis=2) * totals[:, None, :]


def choose_indicators(waves: Waves, line: int, candidates: LineModel) -> LineModel:
    """Add indicators one at a time, for as long as they predict left-out waves clearly better.

    Clearly means by more than the gain's standard error over the waves: with a dozen waves and
    several candidates, one of them often gains a little by chance.
    """
    seen, values = candidates.benchmarks(waves, line)
    observed, sizes = waves.quarters[seen], waves.sizes[seen]

    def losses(chosen: Indicators) -> np.ndarray:
        """For each wave, the squared error of its shares as predicted from the other waves."""
        model = replace(candidates, indicators=chosen)
        missed = model.interpolator(observed, observed).leave_one_out(values)
        predicted, actual = (values - missed).clip(0) * sizes, values * sizes
        errors = ratio(predicted, predicted.sum(1)[:, None]) - actual / actual.sum(1)[:, None]
        return np.sum(errors**2, axis=1)

    chosen: dict[str, np.ndarray] = {}
    others = dict(candidates.indicators)
    while others and len(seen) >= len(chosen) + 2 + SPARE_WAVES:
        present = losses(chosen)
        gains = {name: present - losses(chosen | {name: others[name]}) for name in others}
        best = max(gains, key=lambda name: np.nan_to_num(gains[name].mean(), nan=-np.inf))
        if not gains[best].mean() > gains[best].std(ddof=1) / np.sqrt(len(seen)) + 1e-14:
            break
        chosen[best] = others.pop(best)
    return replace(candidates, indicators=chosen)


def with_method(
    waves: Waves, models: Sequence[LineModel], method: InterpolationMethod
) -> list[LineModel]:
    """The lines' regressions under another model of their errors. Denton's has no indicators."""
    if method == "denton":
        return [replace(model, method=method, indicators={}) for model in models]
    return [choose_rho(waves, at, replace(each, method=method)) for at, each in enumerate(models)]


def choose_rho(waves: Waves, line: int, model: LineModel) -> LineModel:
    """The ρ of highest likelihood. The groups share it, so that their estimates add up."""
    if model.method not in ("chow-lin", "litterman"):
        return model
    seen, values = model.benchmarks(waves, line)
    # A constant series fits perfectly at any ρ, and its rounding error would decide the choice.
    observed, moving = waves.quarters[seen], values[:, np.ptp(values, axis=0) > 0]
    return max(
        (replace(model, rho=rho) for rho in RHO_GRID),
        key=lambda each: each.interpolator(observed, observed).log_likelihood(moving),
    )


@lru_cache(maxsize=256)
def _interpolator(
    errors: tuple[InterpolationMethod, int, float],
    observed: tuple[int, ...],
    quarters: tuple[int, ...],
    series: bytes,
) -> gls.Interpolator:
    """Cached, since most lines have the same waves and indicators, and so the same linear maps."""
    observe = np.equal.outer(observed, quarters).astype(float)
    covariance = _covariance(*errors)[np.ix_(quarters, quarters)]
    design = np.column_stack(
        [np.ones(len(quarters)), *np.frombuffer(series).reshape(-1, len(quarters))]
    )
    if errors[0] == "denton":
        # Its one regressor is the national total per household, or else the constant.
        own = design[:, -1] if design[:, -1].min() > 0 else design[:, 0]
        return gls.Interpolator(observe, own[:, None], covariance * np.outer(own, own))
    if design.shape[1] > 1:
        # Indicators that differ by quarter can still be collinear in the few quarters of the waves.
        design = design[:, independent_columns(observe @ design)]
    return gls.Interpolator(observe, design, covariance)


@lru_cache(maxsize=2 * len(RHO_GRID) + 2)
def _covariance(method: InterpolationMethod, quarters: int, rho: float) -> np.ndarray:
    process = gls.autoregressive if method == "chow-lin" else gls.integrated
    return process(quarters, rho)
