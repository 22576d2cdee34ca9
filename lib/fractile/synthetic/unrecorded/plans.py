"""When each synthetic person retires, and how the pension is paid in, invested and paid out.

Without features everyone follows one rule, which is the rule that ``valuation`` assumes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.numerics.stats import draws
from fractile.synthetic.features import Features
from fractile.synthetic.market import SyntheticMarket

RETIREMENT_AGE, EARLIEST_RETIREMENT, LAST_WORKING_AGE = 65, 55, 74
EARLY, WORKING, UNCOVERED = 0.3, 0.3, 0.2
"""The parts who retire early, who work beside their pension, and who have no funded plan."""
LUMP_SUM, FIXED_TERM = 0.2, 0.15
"""The parts who take half of their fund at retirement, and all of it within ten years."""


@dataclass(frozen=True)
class Plans:
    """Results have a row for each person, and one column or a column for each year."""

    ids: pd.Series
    seed: int
    features: Features

    def _trait(self, name: str) -> np.ndarray:
        return draws.uniform(self.seed, name, self.ids)[:, None]

    def _among(self, feature: str, part: float) -> np.ndarray:
        return (self._trait(feature) < part) & (feature in self.features)

    def retirement_age(self) -> np.ndarray:
        early = np.ceil((RETIREMENT_AGE - EARLIEST_RETIREMENT) * self._trait("years early"))
        return RETIREMENT_AGE - self._among("early_retirees", EARLY) * early.astype(np.int64)

    def works_beside_pension(self, age: np.ndarray) -> np.ndarray:
        able = (age >= self.retirement_age()) & (age <= LAST_WORKING_AGE)
        return able & self._among("working_pensioners", WORKING)

    def employment(self, usual: np.ndarray, from_ages: np.ndarray) -> np.ndarray:
        """The national rates of five-year age groups, given those without early or late work."""
        span = RETIREMENT_AGE - EARLIEST_RETIREMENT
        gone = np.clip((from_ages + 3 - EARLIEST_RETIREMENT) / span, 0, 1)
        retired = EARLY * gone * ("early_retirees" in self.features)
        # About half of those past the retirement age are young enough to work.
        able = np.where(from_ages < RETIREMENT_AGE, retired, 0.5)
        return usual * (1 - retired) + WORKING * able * ("working_pensioners" in self.features)

    def contribution_factor(self, ability: np.ndarray) -> np.ndarray:
        """The own rate over the national one. It rises with pay, and is one on average."""
        if "pension_plans" not in self.features:
            return np.ones_like(ability)
        generosity = (0.4 + 1.2 * self._trait("generosity")) * np.exp(0.25 * ability - 0.13)
        return generosity * ~self._among("pension_plans", UNCOVERED) / (1 - UNCOVERED)

    def funds(
        self, index: np.ndarray, years: np.ndarray, market: SyntheticMarket | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The published return index, and each person's own.

        Own funds hold from 10% to 90% in the stock market, and have their own fees and luck. They
        follow ``index`` in the years before the market begins.
        """
        if "pension_plans" not in self.features or market is None:
            return index, index[None, :]
        usual = np.append(index[0], index[1:] / index[:-1])

        def growth(monthly: np.ndarray) -> np.ndarray:
            known = 1 + market.yearly(monthly).reindex(years).to_numpy()
            return np.where(np.isnan(known), usual, known)

        safe, stocks = growth(market.risk_free), growth(market.risk_free + market.factors[:, 0])
        share, fee = 0.1 + 0.8 * self._trait("equity share"), 0.015 * self._trait("fee")
        luck = 0.03 * draws.normal(self.seed, "fund", self.ids, len(years))
        own = (safe + share * (stocks - safe) - fee) * np.exp(luck - 0.03**2 / 2)
        return np.cumprod((safe + stocks) / 2 - 0.0075), np.cumprod(own, axis=1)

    def drawn(self, age: np.ndarray) -> np.ndarray:
        """Minus the log of the part of a fund that is left after all payments up to each age."""
        payments = np.maximum(age - self.retirement_age() + 1, 0)
        if "pension_payouts" not in self.features:
            return 0.04 * payments  # 1/26 of what is left, each year.
        choice = self._trait("pension_payouts")
        expected_years = np.maximum(20 * np.exp(-0.055 * (age - RETIREMENT_AGE)), 2)
        part = np.where(
            choice > 1 - FIXED_TERM, 1 / np.maximum(11 - payments, 1), 1 / expected_years
        )
        part = np.where((choice < LUMP_SUM) & (payments == 1), 0.5, part)
        # A thousandth of an emptied fund stays, as the log of nothing is not a number.
        return -np.cumsum((payments > 0) * np.log1p(-np.minimum(part, 0.999)), axis=1)
