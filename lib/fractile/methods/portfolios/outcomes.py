"""What each security earned over one year, for someone who bought it and held it."""

from dataclasses import dataclass

import numpy as np

from fractile.methods.portfolios.assets import Securities
from fractile.methods.portfolios.factors import FactorYear, months_of


@dataclass(frozen=True)
class SecurityOutcomes:
    """Arrays have a row for each of the model's securities."""

    excess_return: np.ndarray
    alpha: np.ndarray
    """The compounded return, less the compounded return that the loadings imply."""
    abnormal_returns: np.ndarray
    """Securities by months: the return less what the loadings imply; 0 where there is none."""
    missing_months: np.ndarray
    """Months that earn what the loadings imply, for want of a return."""
    delisted: np.ndarray
    """The returns have stopped by the end of the year, and not with a total loss."""
    written_off: np.ndarray
    """The last return before the year was a total loss."""

    @classmethod
    def of(cls, securities: Securities, year: int) -> "SecurityOutcomes | None":
        """None if the market data lack a month of the year altogether."""
        months, table = months_of(year), securities.returns
        factors = FactorYear.of(securities.factors.monthly, securities.factors.names, year)
        implied = factors.risk_free + securities.model.loadings @ factors.returns.T
        if np.isnan(implied).any() or not months.isin(table.columns).all():
            return None
        implied = np.maximum(implied, -1)
        returns = table[months].to_numpy()
        seen = ~np.isnan(returns)
        before = _last_return(table.loc[:, table.columns < months[0]].to_numpy())
        written_off = (before == -1) & ~seen.any(axis=1)
        worthless = (np.cumsum(returns == -1, axis=1) > (returns == -1)) | written_off[:, None]
        earned = np.where(worthless, 0.0, np.where(seen, returns, implied))
        growth = np.prod(1 + earned, axis=1)
        missing = ~seen & ~worthless
        return cls(
            excess_return=growth - (1 + factors.risk_free_return),
            alpha=growth - np.prod(1 + implied, axis=1),
            abnormal_returns=np.where(worthless, 0.0, earned - implied),
            missing_months=missing.sum(axis=1),
            delisted=missing[:, -1] & (seen.any(axis=1) | ~np.isnan(before)),
            written_off=written_off,
        )

    @property
    def endings(self) -> np.ndarray:
        return np.array([None, "delisted", "written_off"])[self.delisted + 2 * self.written_off]


def _last_return(returns: np.ndarray) -> np.ndarray:
    """Each row's last value that is not NaN, or NaN."""
    newest_first = np.column_stack([returns[:, ::-1], np.full(len(returns), np.nan)])
    return newest_first[np.arange(len(returns)), np.argmax(~np.isnan(newest_first), axis=1)]
