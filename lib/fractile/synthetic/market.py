"""A synthetic securities market whose factor loadings and residual covariance are known."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fractile.synthetic.delistings import Delistings

FACTORS = ("mkt_rf", "smb", "hml")
PREMIA = np.array([0.08, 0.01, 0.04])
"""Yearly; the delivered factors have exactly these means."""
VOLATILITIES = np.array([0.20, 0.10, 0.11])
RISK_FREE = 0.03
REAL_ESTATE_PREMIUM, REAL_ESTATE_VOLATILITY = 0.04, 0.07
"""The national real estate index is delivered as a further factor, on which no security loads."""

LANES = 20
"""Asset ``i`` is in lane ``i % LANES``. A household takes at most one asset from each lane."""

_YEARS_OF_FACTORS, _YEARS_OF_RETURNS, _INDUSTRIES = 25, 10, 8
# Each class's part of the assets, mean and spread of loadings, and yearly residual volatility.
_CLASSES = {
    "fund": (0.3, (0.85, 0.05, 0.0), (0.15, 0.15, 0.15), 0.06),
    "bond": (0.1, (0.05, 0.0, 0.0), (0.03, 0.02, 0.02), 0.03),
    "stock": (0.6, (1.0, 0.3, 0.2), (0.3, 0.4, 0.4), 0.28),
}


class SyntheticMarket:
    """Monthly factors and asset returns, from long before ``first`` to the year after ``last``.

    The truth is in ``loadings`` (assets by ``FACTORS``) and ``residual_covariance()``. Alphas are
    zero. Assets marked in ``short`` have 6 to 18 months of returns, the others at least 60.
    With ``delistings``, some end after the year ``first``, each followed by a new security with the
    same risk, whose id has an N added.
    """

    def __init__(
        self, assets: int, first: int, last: int, seed: int, delistings: bool = False
    ) -> None:
        rng = np.random.default_rng([seed, 1])
        self.months = pd.period_range(f"{first - _YEARS_OF_FACTORS}-01", f"{last + 1}-12", freq="M")
        shocks = rng.standard_normal((len(self.months), len(FACTORS))) * VOLATILITIES / np.sqrt(12)
        self.factors = shocks - shocks.mean(axis=0) + PREMIA / 12
        cycle = np.sin(np.arange(len(self.months)) / 15 + rng.uniform(0, 2 * np.pi))
        self.risk_free = (RISK_FREE + 0.012 * cycle) / 12

        shares, means, spreads, volatilities = map(np.array, zip(*_CLASSES.values(), strict=True))
        self._row_edges = np.round(np.cumsum([0, *shares]) * (assets // LANES)).astype(int)
        row = np.arange(assets) // LANES
        kind = np.searchsorted(self._row_edges, row, side="right") - 1
        self.asset_ids = np.array([f"A{number:05d}" for number in range(assets)])
        self.classes = np.array(list(_CLASSES))[kind]
        self.loadings = means[kind] + spreads[kind] * rng.standard_normal((assets, len(FACTORS)))
        self._volatility = volatilities[kind] * rng.uniform(0.7, 1.3, assets) / np.sqrt(12)
        self._industry = rng.integers(_INDUSTRIES, size=assets)

        least_held = np.isin(row + 1, self._row_edges)
        self.short = least_held & (np.arange(assets) % 5 == 0)
        longest = 12 * (last + 2 - first + _YEARS_OF_RETURNS)
        listed_late = np.where(rng.random(assets) < 0.3, rng.integers(0, 72, assets), 0)
        self._history = np.where(self.short, rng.integers(6, 19, assets), longest - listed_late)
        housing = rng.standard_normal(len(self.months)) * REAL_ESTATE_VOLATILITY / np.sqrt(12)
        self.real_estate = housing - housing.mean() + REAL_ESTATE_PREMIUM / 12
        self._seed = seed
        start = 12 * (_YEARS_OF_FACTORS + 1)
        self.delistings = (
            Delistings.drawn(self.asset_ids, self.classes, start, seed)
            if delistings
            else Delistings.never(assets, len(self.months))
        )

    def ids_in(self, year: int) -> np.ndarray:
        """The securities that can be held at the end of a year, in the order of ``asset_ids``."""
        return self._ids(self.delistings.month < np.sum(self.months.year <= year))

    def yearly(self, monthly: np.ndarray) -> pd.Series:
        """Monthly returns compounded, by year."""
        return pd.Series(1 + monthly).groupby(self.months.year).prod() - 1

    def true_returns(self, year: int) -> pd.Series:
        """By id, the return on a security that is bought just before a year and kept through it.

        What a delisted security leaves earns the risk-free rate for the rest of the year.
        """
        months, last = np.flatnonzero(self.months.year == year)[:, None], self.delistings.month
        ended = (last >= months[0]) & (months > last)
        returns = np.where(ended, self.risk_free[months], self._returns()[months[:, 0]])
        return pd.Series((1 + returns).prod(axis=0) - 1, self.ids_in(year - 1))

    def residual_covariance(self) -> np.ndarray:
        """Yearly. Residuals of one industry have a correlation of a quarter."""
        same_industry = self._industry[:, None] == self._industry
        correlation = 0.25 * same_industry + 0.75 * np.eye(len(self.asset_ids))
        return 12 * correlation * np.outer(self._volatility, self._volatility)

    def pick(self, lane: np.ndarray, kind: np.ndarray, taste: np.ndarray) -> np.ndarray:
        """The asset in each lane of class ``kind`` (fund 0, bond 1, stock 2), for a uniform
        ``taste``. The first assets of a class are by far the most held."""
        first, count = self._row_edges[kind], np.diff(self._row_edges)[kind]
        return (first + (count * taste * taste).astype(np.int64)) * LANES + lane

    def surprise(self, months: np.ndarray) -> float:
        """The market's unexpected return, summed over the months marked in a mask."""
        return float((self.factors[months, 0] - PREMIA[0] / 12).sum())

    def tables(self) -> dict[str, pa.Table]:
        """``asset_returns``, ``asset_classes`` and ``factors``."""
        days = self.months.to_timestamp().to_numpy().astype("datetime64[D]")
        position, last = np.arange(len(days))[:, None], self.delistings.month
        listed = position >= len(days) - self._history
        listed &= (position != last) | self.delistings.recorded
        replaced = last < len(days)
        month, asset = np.nonzero(listed)
        names = [*FACTORS, "real_estate", "rf"]
        return {
            "asset_returns": pa.table(
                {
                    "month": days[month],
                    "asset_id": self._ids(position > last)[month, asset],
                    "total_return": self._returns()[listed].round(6),
                }
            ),
            "asset_classes": pa.table(
                {
                    "asset_id": np.append(self.asset_ids, self._ids(replaced)[replaced]),
                    "asset_class": np.append(self.classes, self.classes[replaced]),
                }
            ),
            "factors": pa.table(
                {
                    "month": days.repeat(len(names)),
                    "factor": names * len(days),
                    "value": np.column_stack(
                        [self.factors, self.real_estate, self.risk_free]
                    ).ravel(),
                }
            ),
        }

    def _ids(self, replaced: np.ndarray) -> np.ndarray:
        return np.where(replaced, np.char.add(self.asset_ids, "N"), self.asset_ids)

    def _returns(self) -> np.ndarray:
        rng = np.random.default_rng([self._seed, 2])
        industry = rng.standard_normal((len(self.months), _INDUSTRIES))[:, self._industry]
        shocks = 0.5 * industry + np.sqrt(0.75) * rng.standard_normal(industry.shape)
        systematic = self.risk_free[:, None] + self.factors @ self.loadings.T
        usual = np.maximum(systematic + self._volatility * shocks, -1)
        last = np.arange(len(self.months))[:, None] == self.delistings.month
        return np.where(last, (1 + usual) * (1 - self.delistings.loss) - 1, usual)
