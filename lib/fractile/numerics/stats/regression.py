"""Weighted least squares, from data or from cross-products that tasks have summed.

No intercept is added. As in Stata and R, a regressor that earlier ones explain is dropped, and
its coefficient is NaN. ``y`` is one outcome, or a matrix with one in each column.
"""

from dataclasses import dataclass

import numpy as np

from fractile.numerics.stats.quantiles import ratio

COLLINEAR = 1e-11
"""A regressor is dropped when earlier ones leave less than this of its sum of squares.

That is 3e-6 of its length. Cross-products summed over millions of rows are exact only to about
1e-13, so a smaller remainder could be rounding. Data in memory would allow a finer test, but a
regression should keep the same regressors whichever way it is computed.
"""


@dataclass(frozen=True)
class Fit:
    """A fitted regression."""

    coefficients: np.ndarray
    bread: np.ndarray
    """The inverse of X′WX, with zeros for dropped regressors."""
    residual_squares: np.ndarray
    """The weighted sum of squared residuals."""
    count: float
    """Observations with a positive weight."""

    @property
    def kept(self) -> np.ndarray:
        return np.diag(self.bread) > 0

    @property
    def degrees_of_freedom(self) -> float:
        return self.count - int(self.kept.sum())

    @property
    def residual_variance(self) -> np.ndarray:
        """The unbiased variance of an error of weight 1; NaN if no degree of freedom is left."""
        freedom = self.degrees_of_freedom
        return self.residual_squares / (freedom if freedom > 0 else np.nan)

    @property
    def stderr(self) -> np.ndarray:
        """Classical standard errors, in the shape of the coefficients."""
        scale = np.where(self.kept, np.diag(self.bread), np.nan)
        return np.sqrt(np.multiply.outer(scale, self.residual_variance))

    def predict(self, x: np.ndarray) -> np.ndarray:
        return x[..., self.kept] @ self.coefficients[self.kept]

    def clustered_stderr(self, meat: np.ndarray, clusters: float) -> np.ndarray:
        """Cluster-robust standard errors of one outcome, with Stata's small-sample factor.

        ``meat`` is the sum over clusters of ss′, where s sums x times the weighted residual.
        """
        if clusters < 2 or self.degrees_of_freedom <= 0:
            return np.full(len(self.bread), np.nan)
        factor = clusters / (clusters - 1) * (self.count - 1) / self.degrees_of_freedom
        variance = factor * np.diag(self.bread @ meat @ self.bread)
        return np.sqrt(np.where(self.kept, np.maximum(variance, 0), np.nan))


@dataclass(frozen=True)
class CrossProducts:
    """X′WX, X′Wy and y′Wy. Those of different rows merge with ``+``."""

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    count: float

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> "CrossProducts":
        x, y, count = _scaled(x, y, weights)
        return cls(x.T @ x, x.T @ y, (y * y).sum(axis=0), count)

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        return CrossProducts(
            self.xx + other.xx, self.xy + other.xy, self.yy + other.yy, self.count + other.count
        )

    def solve(self) -> Fit:
        kept = independent_columns(_square_root(self.xx))
        block = np.ix_(kept, kept)
        scale = np.sqrt(np.diag(self.xx)[kept])
        scales = np.outer(scale, scale)
        bread = np.zeros(self.xx.shape)
        bread[block] = np.linalg.inv(self.xx[block] / scales) / scales
        coefficients = bread @ self.xy
        residual_squares = np.maximum(self.yy - (coefficients * self.xy).sum(axis=0), 0)
        coefficients[~kept] = np.nan
        return Fit(coefficients, bread, residual_squares, self.count)


def least_squares(x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> Fit:
    """Regress ``y`` on the columns of ``x``, by QR, which keeps more digits than sums do."""
    x, y, count = _scaled(x, y, weights)
    kept = independent_columns(x)
    q, r = np.linalg.qr(x[:, kept])
    inverse, projection = np.linalg.inv(r), q.T @ y
    coefficients = np.full((x.shape[1], *y.shape[1:]), np.nan)
    coefficients[kept] = inverse @ projection
    bread = np.zeros((x.shape[1], x.shape[1]))
    bread[np.ix_(kept, kept)] = inverse @ inverse.T
    return Fit(coefficients, bread, ((y - q @ projection) ** 2).sum(axis=0), count)


def replicate_shifts(fit: Fit, products: np.ndarray) -> np.ndarray:
    """Replicates by regressors: how far the coefficients move under other weights.

    ``products`` has each replicate's cross-products of the regressors and, last, one outcome. A
    coefficient that a replicate does not identify is NaN. To drop a regressor instead would change
    the meaning of others, such as dummies whose reference the replicate lacks.
    """
    kept = np.flatnonzero(fit.kept)
    # In these units the fit's own X′WX is the identity, so a lost direction stands out.
    units = np.linalg.cholesky(fit.bread[np.ix_(kept, kept)])
    xx = products[:, kept[:, None], kept]
    scores = (products[:, kept, -1] - xx @ fit.coefficients[kept]) @ units
    values, vectors = np.linalg.eigh(units.T @ xx @ units)
    lost, directions = np.abs(values) < 1e-7, units @ vectors
    steps = np.einsum("rk,rkd->rd", scores, vectors) / np.where(lost, np.inf, values)
    unknown = np.einsum("rkd,rd->rk", directions**2, lost) > 1e-9 * np.diag(fit.bread)[kept]
    shifts = np.full((len(products), len(fit.bread)), np.nan)
    shifts[:, kept] = np.where(unknown, np.nan, np.einsum("rkd,rd->rk", directions, steps))
    return shifts


def independent_columns(x: np.ndarray) -> np.ndarray:
    """For each column, whether the columns before it leave more than `COLLINEAR` unexplained."""
    # Gram-Schmidt on the columns themselves. Elimination on X′X would square the rounding error,
    # and could keep more columns than there are rows when two of them are close.
    columns = np.array(x.T, float, order="C")
    kept, rank = np.zeros(len(columns), bool), 0
    for j, column in enumerate(columns):
        basis, left = columns[:rank], column
        for _ in range(2):  # The second projection removes the rounding error of the first.
            left = left - (basis @ left) @ basis
        kept[j] = left @ left > COLLINEAR * (column @ column)
        if kept[j]:
            columns[rank], rank = left / np.linalg.norm(left), rank + 1
    return kept


def _square_root(xx: np.ndarray) -> np.ndarray:
    """Columns with the same lengths and angles as those of X, from X′X alone."""
    length = np.sqrt(np.diag(xx))
    # At a common length, a rate is as precise as an amount in dollars. An empty column stays 0.
    cosines = np.nan_to_num(ratio(xx, np.outer(length, length)))
    values, vectors = np.linalg.eigh(cosines)
    return np.sqrt(values.clip(0))[:, None] * vectors.T * length


def _scaled(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """The rows times the root of their weights, and how many of them carry weight."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if weights is None:
        return x, y, len(x)
    root = np.sqrt(weights)
    return x * root[:, None], (y.T * root).T, int(np.count_nonzero(root))
