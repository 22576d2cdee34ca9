"""One year's factors, premia and class loadings, settled on the driver."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.errors import FractileError, suggestion
from fractile.methods.portfolios.factors import FactorYear
from fractile.methods.portfolios.premia import MARKET, RISK_FREE, Premium, premia_at
from fractile.methods.portfolios.settings import PortfolioSettings
from fractile.methods.returns.settings import ClassRisk, ReturnSettings
from fractile.schemas.returns import REAL_ESTATE

DEFAULT_PREMIA = {MARKET: 0.079, REAL_ESTATE: 0.041}
"""The US premia that Bach, Calvet and Sodini's Table 28 implies."""

# Pensions are looked through to the funds' assets as in Table 7, panel B. The volatility of real
# estate follows from section IV.B, and that of private equity from the top rows of Tables 21, 22.
_DEFAULT_RISK: dict[str, tuple[dict[str, float], float]] = {
    "cash": ({}, 0.0),
    "risky_financial": ({MARKET: 1.0}, 0.0),
    "pension": ({MARKET: 0.508, REAL_ESTATE: 0.032}, 0.0),
    "residential_real_estate": ({REAL_ESTATE: 1.0}, 0.09),
    "commercial_real_estate": ({REAL_ESTATE: 1.0}, 0.09),
    "private_equity": ({MARKET: 1.0}, 0.4),
    "other_assets": ({}, 0.0),
}


@dataclass(frozen=True)
class Pricing:
    """All that a task must know about the market at the end of a year. NaN is unknown."""

    factors: list[str]
    """The first is the market."""
    premia: np.ndarray
    covariance: np.ndarray
    class_loadings: Mapping[str, np.ndarray]
    class_variance: Mapping[str, float]
    risk_free_rate: float
    """Over the year that has ended, like the interest that households paid and received."""
    next_year: FactorYear
    inflation: float = np.nan
    """Over the next year."""


class Market:
    """The factors that anything loads on, and what the project knows about them."""

    def __init__(
        self,
        monthly: pd.DataFrame,
        benchmark: str | None,
        owned: Collection[str],
        loaded_on: Iterable[str],
        settings: ReturnSettings,
    ) -> None:
        """Households have the classes ``owned``, and loadings of their own on ``loaded_on``."""
        self.monthly, self._settings = monthly, settings
        self.market = benchmark or settings.portfolios.benchmark or MARKET
        self.risk = {name: self._class_risk(name) for name in _DEFAULT_RISK if name in owned}
        """Each class's loadings and idiosyncratic volatility."""
        by_class = (name for loadings, _ in self.risk.values() for name in loadings)
        self.factors = list(dict.fromkeys([self.market, *sorted({*loaded_on, *by_class})]))
        self.unobserved = [name for name in self.factors if name not in monthly]
        """Factors that the table ``factors`` lacks."""
        shared = settings.portfolios.premia
        known = {*self.factors, *DEFAULT_PREMIA}
        for section, names in {
            "returns": settings.premia.keys() - known,
            "portfolios": shared.keys() - known - {*monthly} if isinstance(shared, dict) else set(),
        }.items():
            if names:
                raise FractileError(
                    f"[{section}] premia: nothing loads on '{min(names)}'. "
                    + suggestion(min(names), self.factors)
                )

    def pricing(self, year: int, realised: bool = True) -> Pricing:
        """Without ``realised``, or with a month of any factor missing, next year is unknown."""
        known = self.premia(year)
        premia = np.array([known[name].value for name in self.factors])
        next_year = FactorYear.of(self.monthly, self.factors, year + 1)
        unobserved = np.isin(self.factors, self.unobserved)
        next_year.returns[:, unobserved] = premia[unobserved] / 12
        if not realised or np.isnan(next_year.returns).any() or unobserved[0]:
            next_year.risk_free[:] = np.nan
        past = self.monthly[self.monthly.index.year <= year].reindex(columns=self.factors)
        risk_free = self.risk_free_rate(year)
        if np.isnan(risk_free) and self._settings.risk_free_rate is not None:
            risk_free = self._settings.risk_free_rate
        return Pricing(
            factors=self.factors,
            premia=premia,
            covariance=12 * past.cov(min_periods=2).to_numpy(),
            class_loadings={
                name: np.array([loadings.get(factor, 0.0) for factor in self.factors])
                for name, (loadings, _) in self.risk.items()
            },
            class_variance={name: volatility**2 for name, (_, volatility) in self.risk.items()},
            risk_free_rate=risk_free,
            next_year=next_year,
        )

    def risk_free_rate(self, year: int) -> float:
        return FactorYear.of(self.monthly, [], year).risk_free_return

    def premia(self, year: int) -> dict[str, Premium]:
        """Of every factor that is loaded or loaded on. Each source overrules those before it."""
        rule = self._settings.portfolios
        known = (
            {n: Premium(v, "default") for n, v in DEFAULT_PREMIA.items() if n in self.factors}
            | premia_at(year, self.monthly, PortfolioSettings())
            | (chosen := premia_at(year, self.monthly, rule))
            | (given := {n: Premium(v, "project") for n, v in self._settings.premia.items()})
        )
        if name := next((name for name in self.factors if name not in known), None):
            raise FractileError(
                f"[returns]: assets load on '{name}', which has no premium. Load it into the table "
                f"factors, or give its premium in premia. {suggestion(name, known)}"
            )
        if self.market in self.monthly and self.market not in chosen | given:
            raise FractileError(
                f"Table factors has no month of {self.market} for the premium of {year}, in the "
                "window that premia, first_month and last_month of [portfolios] leave. Load "
                "earlier months, or change those settings."
            )
        return {name: premium for name, premium in known.items() if name != RISK_FREE}

    def _class_risk(self, name: str) -> tuple[dict[str, float], float]:
        given = next((v for k, v in self._settings.classes.items() if k == name), ClassRisk())
        loadings, volatility = _DEFAULT_RISK[name]
        loadings = {self.market if k == MARKET else k: value for k, value in loadings.items()}
        if given.idiosyncratic_volatility is not None:
            volatility = given.idiosyncratic_volatility
        return loadings if given.loadings is None else given.loadings, volatility
