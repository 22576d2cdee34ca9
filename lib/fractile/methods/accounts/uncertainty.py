"""Standard errors of quarterly shares, from sampling and interpolation together.

An estimate misses the truth for two independent reasons: the waves it is made from are noisy, and
even exact waves would not tell what happened between them. Both errors are carried in shares of
lines, which the shares of assets, liabilities and net worth combine linearly.

*Sampling.* A quarter's estimate is a linear map of the waves' Y, the holdings per household. So
each wave's covariance passes through that map, and waves are independent of each other.

*Interpolation.* The regression's residuals show how far holdings move between waves. Each wave's
residuals are treated as one draw of that movement, for all groups and lines together, which keeps
their correlations without estimating a matrix. Residuals also hold sampling noise, which is
subtracted so that it is not counted twice.
"""

from collections.abc import Sequence

import numpy as np

from fractile.methods.accounts.interpolation import LineFit, Waves
from fractile.numerics.stats.quantiles import ratio


def share_stderr(
    waves: Waves, fits: Sequence[LineFit], noise: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Standard errors by quarter and group, for each line and then each combination of lines.

    Args:
        noise: The covariance of a group's line shares in a wave: waves, groups, lines, lines.
        weights: Each line's weight in each combination: quarters, combinations, lines.
    """
    quarters, groups = fits[0].sizes.shape
    variance = np.empty((quarters, groups, len(fits) + weights.shape[1]))
    # The noise is known in shares, but Y is what is interpolated. So an error goes from shares to
    # Y (`from_shares`: waves, groups, lines), from waves to quarters (`carried`: quarters, waves,
    # lines), and back to shares (`to_shares`: quarters, groups, lines).
    to_shares = np.stack([_to_shares(fit) for fit in fits], axis=2)
    from_shares = np.stack([_from_shares(waves, fit) for fit in fits], axis=2)
    carried = np.stack([_by_wave(waves, fit, fit.weights) for fit in fits], axis=2)
    unknown = np.column_stack([_unexplained(waves, fit) for fit in fits])
    # Two degrees of freedom fewer give the variance of Student's t, as σ rests on few waves.
    spare = [max(fit.interpolator.degrees_of_freedom - 2, 1) for fit in fits]
    reach = np.nan_to_num(unknown) / np.sqrt(spare)
    # Quarters, groups, lines, waves. Scaled by `reach`, their squares sum over waves to a variance.
    shocks = np.stack([_shocks(waves, fit) for fit in fits], axis=2) * reach[:, None, :, None]
    explained = _noise_in_shocks(waves, fits, noise, from_shares)
    for group in range(groups):
        factors, own = to_shares[:, group], shocks[:, group]
        sampling = sum(
            _variances(factors * carried[:, wave] * scale, noise[wave, group], weights)
            for wave, scale in enumerate(from_shares[:, group])
        )
        movement = np.sum(np.hstack([own, weights @ own]) ** 2, axis=2)
        interpolation = movement - _variances(factors * reach, explained[group], weights)
        # By chance the residuals can be smaller than sampling alone would make them.
        variance[:, group] = sampling + interpolation.clip(0)
    # Where a line's error cannot be estimated, neither can that of a combination that includes it.
    blind = np.isnan(unknown)
    blind = np.hstack([blind, ((weights != 0) & blind[:, None]).any(axis=2)])
    return np.where(blind[:, None], np.nan, np.sqrt(variance.clip(0)))


def _variances(loadings: np.ndarray, covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Quarters by lines and combinations: the variance of errors scaled by ``loadings``.

    ``loadings`` is quarters by lines, and ``covariance`` is that of the lines' unscaled errors.
    """
    combined = weights * loadings[:, None]
    return np.hstack(
        [loadings**2 * np.diag(covariance), np.sum(combined @ covariance * combined, axis=2)]
    )


def _to_shares(fit: LineFit) -> np.ndarray:
    """Quarters by groups: the change in a share when Y rises by 1 and the total is held fixed."""
    return np.nan_to_num(ratio(fit.sizes, fit.holdings.sum(axis=1, keepdims=True)))


def _from_shares(waves: Waves, fit: LineFit) -> np.ndarray:
    """Waves by groups: the change in Y when a share rises by 1; 0 in waves without the line."""
    sizes = waves.sizes[fit.seen]
    mean = np.sum(fit.benchmarks * sizes, axis=1, keepdims=True)
    return _by_wave(waves, fit, np.nan_to_num(ratio(mean, sizes)).T).T


def _by_wave(waves: Waves, fit: LineFit, columns: np.ndarray) -> np.ndarray:
    """Spread columns for the waves that observe a line over all waves, with zeros between."""
    spread = np.zeros((len(columns), len(waves.quarters)))
    spread[:, fit.seen] = columns
    return spread


def _unexplained(waves: Waves, fit: LineFit) -> np.ndarray:
    """The interpolation error's standard deviation per unit of σ; NaN if σ cannot be estimated."""
    deviation = np.sqrt(np.diag(fit.interpolator.error_covariance).clip(0))
    if not fit.interpolator.degrees_of_freedom:
        deviation[:] = np.nan
    deviation[waves.quarters[fit.seen]] = 0
    return deviation


def _shocks(waves: Waves, fit: LineFit) -> np.ndarray:
    """What each wave's whitened residuals would do to shares: quarters, groups, waves.

    One group's gain is the others' loss, and a movement common to all changes no share.
    """
    residuals = _by_wave(waves, fit, fit.interpolator.innovations(fit.benchmarks).T)
    gains = _to_shares(fit)[:, :, None] * residuals
    return gains - fit.shares[:, :, None] * gains.sum(axis=1, keepdims=True)


def _noise_in_shocks(
    waves: Waves, fits: Sequence[LineFit], noise: np.ndarray, from_shares: np.ndarray
) -> np.ndarray:
    """What sampling alone adds to the residuals' sums of products: groups, lines, lines."""
    whiteners = [fit.interpolator.innovations(np.eye(len(fit.seen))) for fit in fits]
    maps = [
        _by_wave(waves, fit, _by_wave(waves, fit, whiten).T).T
        for fit, whiten in zip(fits, whiteners, strict=True)
    ]
    # maps[j, i, w] is how much of wave w's Y enters residual i of line j. Waves are independent, so
    # the expected product of two lines' residuals has one term for each wave.
    overlap = np.einsum("jiw,kiw->wjk", maps, maps)
    return np.einsum("wjk,wgj,wgk,wgjk->gjk", overlap, from_shares, from_shares, noise)
