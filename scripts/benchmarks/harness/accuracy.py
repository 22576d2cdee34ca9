"""The jobs' results on a synthetic registry, beside the truth that it hides."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fractile.synthetic.unrecorded.project import HIDDEN, Frames, errors
from fractile.synthetic.unrecorded.truth import CLASSES, KEY

Read = Callable[[str], pd.DataFrame]
PROPERTY = ["residential_real_estate", "commercial_real_estate"]
TOPS = {"top 10%": 0.9, "top 1%": 0.99}
GROUPS = {"P0-P50": 0.5, "P50-P90": 0.9, "P90-P99": 0.99, "P99-P100": 1.0}


class Comparison:
    """Each method returns figures by name, as fractions. All are weighted."""

    def __init__(self, read: Read, truth: dict[str, Frames]) -> None:
        self.read, self.truth = read, truth
        self.values, self.gains = (truth["wealth"][x].set_index(KEY) for x in ("values", "gains"))
        self.weight = self.values["weight"]
        self.imputed = read("imputed_values").set_index(KEY).reindex(self.values.index).fillna(0)
        self.returns = read("household_returns").set_index(KEY).reindex(self.values.index)
        self.worth = self.values[CLASSES].sum(axis=1) - self.values["debt"]
        self.found, self.true = self._found_returns(), self._true_returns()

    def value_errors(self, of_total: bool) -> dict[str, float]:
        imputed = self.imputed.reset_index()
        return {name: errors(imputed, self.truth, name)[of_total] for name in HIDDEN}

    def return_errors(self) -> dict[str, float]:
        """The mean absolute error, weighted by true value."""
        gap = (self.found - self.true).abs()
        return {name: _mean(gap[name], self._amount(name)) for name in gap}

    def return_bias(self) -> dict[str, float]:
        """The error of the mean return, weighted by true value."""
        gap = self.found - self.true
        return {name: _mean(gap[name], self._amount(name)) for name in gap}

    def unanswered(self) -> dict[str, float]:
        """The part of the true value that has no realised return."""
        return {name: _mean(self.found[name].isna(), self._amount(name)) for name in self.found}

    def top_shares(self) -> dict[str, float]:
        """The mean over years of the error in the share of net worth."""
        brackets = self.read("bracket_wealth").query("bracket != 'all'")
        rank, total = self._rank(self.worth), self.weight * self.worth
        step = self.weight / self.weight.groupby("year").transform("sum")
        figures = {}
        for name, cut in TOPS.items():
            inside = ((rank - cut) / step).clip(0, 1)
            true = (inside * total).groupby("year").sum() / total.groupby("year").sum()
            found = brackets[brackets["lower_rank"] >= cut - 1e-9].groupby("year")["share"].sum()
            figures[name] = (found - true).mean()
        return figures

    def bracket_means(self) -> dict[str, float]:
        """The error in the mean return on gross wealth. Each side ranks by its own net worth."""
        worth = self.read("household_brackets").set_index(KEY)["net_worth"]
        sides = [(self.found, self._rank(worth)), (self.true, self._rank(self.worth))]
        figures = {}
        for (name, high), low in zip(GROUPS.items(), [0, *GROUPS.values()], strict=False):
            found, true = (
                _mean(side["gross"], self.weight * rank.between(low, high, "right"))
                for side, rank in sides
            )
            figures[name] = found - true
        return figures

    def dispersion(self) -> dict[str, float]:
        """The standard deviation of returns within a year, over the true one, less one."""
        figures = {}
        for name in self.found:
            found, true = self.found[name], self.true[name]
            known = found.notna() & true.notna()
            figures[name] = self._spread(found[known]) / self._spread(true[known]) - 1
        return figures

    def _found_returns(self) -> pd.DataFrame:
        rows, exposures = self.returns, self.read("household_exposures")
        own = exposures.pivot(index=KEY, columns="asset_class", values="total_return")
        own, safe = own.reindex(rows.index), rows["risk_free_rate"]
        held = self.imputed[PROPERTY]
        on_property = (own[PROPERTY] * held).mask(held == 0, 0).sum(axis=1, skipna=False)
        on_securities = rows["financial_wealth"] * rows["financial_excess_return"]
        on_property /= _positive(held.sum(axis=1))
        found = {
            "securities": safe + on_securities / _positive(self.values["risky_financial"]),
            "real_estate": on_property,
            "areas": on_property,
            "private_equity": own["private_equity"],
            "gross": safe + rows["gross_excess_return"],
        }
        return pd.DataFrame(found)

    def _true_returns(self) -> pd.DataFrame:
        """``areas`` is the return on real estate without the shocks to single properties."""
        gains, values = (
            pd.DataFrame({name: rows[classes].sum(axis=1) for name, classes in _CLASSES_OF.items()})
            for rows in (self.gains, self.values)
        )
        gains["areas"] -= self.gains.filter(like="_specific").sum(axis=1)
        return gains / values.where(values > 0)

    def _amount(self, name: str) -> pd.Series:
        return self.weight * self.values[_CLASSES_OF[name]].sum(axis=1)

    def _rank(self, worth: pd.Series) -> pd.Series:
        weights = self.weight.reindex(worth.sort_values().index).groupby("year")
        return (weights.cumsum() / weights.transform("sum")).reindex(self.weight.index)

    def _spread(self, returns: pd.Series) -> float:
        weight = self.weight.reindex(returns.index)
        means = (weight * returns).groupby("year").sum() / weight.groupby("year").sum()
        return float(np.sqrt(_mean(returns.sub(means, level="year") ** 2, weight)))


_CLASSES_OF = {
    "securities": ["risky_financial"],
    "real_estate": PROPERTY,
    "areas": PROPERTY,
    "private_equity": ["private_equity"],
    "gross": CLASSES,
}


def _positive(amounts: pd.Series) -> pd.Series:
    return amounts.where(amounts > 0)


def _mean(values: pd.Series, weights: pd.Series) -> float:
    known = values.notna()
    return float(np.average(values[known], weights=weights[known]))
