"""The pricing factors: their monthly returns, their premia, and the year that follows a holding."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.errors import FractileError, suggestion
from fractile.methods.portfolios.premia import MARKET, RISK_FREE, in_window, premia_at
from fractile.methods.portfolios.settings import PortfolioSettings
from fractile.schemas.returns import REAL_ESTATE

# No monthly factor has had a standard deviation near 50%; in percent, all equity factors do.
_LARGEST_MONTHLY_DEVIATION = 0.5


def by_month(factors: pd.DataFrame) -> pd.DataFrame:
    """The table ``factors`` with a row for each month and a column for each factor."""
    monthly = factors.pivot(index="month", columns="factor", values="value").astype(float)
    if in_percent := list(monthly.columns[monthly.std() > _LARGEST_MONTHLY_DEVIATION]):
        raise FractileError(
            f"Table factors: {', '.join(in_percent)} move by more than 50% in a typical month, "
            "so they seem to be in percent. Load them as fractions: "
            'columns = { value = "value / 100" }.'
        )
    return monthly.set_axis(pd.PeriodIndex(monthly.index, freq="M"))


def months_of(year: int) -> pd.PeriodIndex:
    return pd.period_range(f"{year}-01", periods=12, freq="M")


def span(months: pd.Index) -> str:
    return f"{months.min()} to {months.max()}" if len(months) else "no month"


@dataclass(frozen=True)
class FactorYear:
    """Twelve months of the risk-free rate and of the factors; NaN where they are not known."""

    risk_free: np.ndarray
    returns: np.ndarray
    """Months by factors."""

    @classmethod
    def of(cls, monthly: pd.DataFrame, names: list[str], year: int) -> "FactorYear":
        table = monthly.reindex(index=months_of(year), columns=[RISK_FREE, *names]).to_numpy(float)
        return cls(table[:, 0].copy(), table[:, 1:].copy())

    @property
    def risk_free_return(self) -> float:
        return float(np.prod(1 + self.risk_free) - 1)

    def excess_return(self, loadings: np.ndarray) -> np.ndarray:
        """The year's return over the risk-free one, compounded from r = rf + β′f.

        Each portfolio is a column of ``loadings``.
        """
        growth = np.prod(1 + self.risk_free[:, None] + self.returns @ loadings, axis=0)
        return growth - (1 + self.risk_free_return)

    def held_for_the_year(self, loadings: np.ndarray) -> np.ndarray:
        """The same for loadings on yearly returns. Large ones would explode if compounded."""
        return self.excess_return(np.eye(len(loadings))) @ loadings


class Factors:
    """The factors of the model that the settings choose."""

    def __init__(self, monthly: pd.DataFrame, settings: PortfolioSettings) -> None:
        self.monthly = monthly
        self.names = _chosen(list(monthly.columns), settings)
        self.benchmark = _benchmark(self.names, settings)
        self.settings = settings
        if isinstance(settings.premia, dict):
            _check_names("premia", settings.premia, [*monthly.columns.drop(RISK_FREE), REAL_ESTATE])
        self._window = monthly[self.in_window(monthly.index)]
        self.history = self._window[[RISK_FREE, *self.names]].dropna()
        """The months of the estimation window in which every factor is known."""

    def in_window(self, months: pd.PeriodIndex) -> np.ndarray:
        return in_window(months, self.settings)

    def premia(self, year: int) -> pd.Series:
        """Yearly premia as of the end of ``year``, of factors outside the model too."""
        known = premia_at(year, self.monthly, self.settings)
        return pd.Series({name: premium.value for name, premium in known.items()}, dtype=float)

    def model_premia(self, year: int) -> np.ndarray:
        premia = self.premia(year)
        if unknown := [name for name in self.names if name not in premia]:
            raise FractileError(
                f"Table factors has no month of {', '.join(unknown)} up to the end of {year}, so "
                'an expanding window is empty. Load earlier months, or set premia = "long_run".'
            )
        return premia[self.names].to_numpy()

    def table(self, years: list[int], months: pd.PeriodIndex) -> pd.DataFrame:
        """``factor_premia``, with volatilities over ``months``."""
        premia = pd.concat({year: self.premia(year) for year in years}, names=["year", "factor"])
        table = premia.rename("premium").reset_index()
        return table.assign(
            volatility=table["factor"].map(np.sqrt(12) * self.monthly.loc[months].std()),
            benchmark=table["factor"] == self.benchmark,
        )


def _chosen(available: list[str], settings: PortfolioSettings) -> list[str]:
    if RISK_FREE not in available:
        raise FractileError(
            "Table factors has no risk-free rate, so excess returns cannot be computed. "
            f"Load it as the factor '{RISK_FREE}'."
        )
    if settings.factors:
        _check_names("factors", settings.factors, available)
        return settings.factors
    if names := [name for name in available if name not in (RISK_FREE, REAL_ESTATE)]:
        return sorted(names, key=lambda name: (name != MARKET, name))
    raise FractileError(f"Table factors has no pricing factor. Load at least one, as '{MARKET}'.")


def _benchmark(names: list[str], settings: PortfolioSettings) -> str:
    if settings.benchmark:
        _check_names("benchmark", [settings.benchmark], names)
        return settings.benchmark
    if MARKET in names:
        return MARKET
    if settings.factors or len(names) == 1:
        return names[0]
    raise FractileError(
        f"No factor is called '{MARKET}', so the market is not known. "
        f"Set benchmark in [portfolios] to one of {', '.join(names)}."
    )


def _check_names(setting: str, names: Iterable[str], valid: list[str]) -> None:
    for name in names:
        if name not in valid:
            raise FractileError(
                f"[portfolios] {setting}: there is no factor '{name}'. {suggestion(name, valid)}"
            )
