"""The driver's half of a regression: from the tasks' sums to coefficients and their errors."""

import numpy as np
import pandas as pd

from fractile.methods.returns.regressions import RegressionSums, Scores
from fractile.methods.returns.settings import Regression
from fractile.numerics.stats.regression import CrossProducts, Fit


class RegressionEstimate:
    """A regression that is solved from the first pass, and reported after the second."""

    def __init__(
        self, regression: Regression, sums: RegressionSums, brackets: list[str], reference: str
    ) -> None:
        self._regression, self._sums = regression, sums
        products = sums.products.fillna(0)
        present = [name for name in brackets if ("bracket", name) in products]
        self._reported = [("bracket", name) for name in present]
        references = {("bracket", reference if reference in present else _middle(present))}
        for name in regression.dummies:
            levels = _in_order([level for column, level in products if column == name])
            self._reported += [(name, level) for level in levels]
            references.add((name, _middle(levels)))
        self._reported += [(name, "") for name in regression.controls]
        self._references = references

        years = [term for term in products if term[0] == "year"]
        self._terms = years + [term for term in self._reported if term not in references]
        outcome = (regression.outcome, "")
        self._fit: Fit = CrossProducts(
            products.loc[self._terms, self._terms].to_numpy(),
            products.loc[self._terms, outcome].to_numpy(),
            np.asarray(products.loc[outcome, outcome]),
            sums.observations,
        ).solve()
        self.coefficients = pd.Series(
            self._fit.coefficients, pd.MultiIndex.from_tuples(self._terms)
        )

    def table(self, scores: Scores) -> pd.DataFrame:
        """The rows of ``return_regressions``."""
        meat = scores.meat.fillna(0).loc[self._terms, self._terms].to_numpy()
        # Effects nested in the clusters cost no degree of freedom here, as in Stata's reghdfe.
        errors = self._fit.clustered_stderr(meat, scores.clusters)
        terms = pd.MultiIndex.from_tuples(self._reported)
        estimates = self.coefficients.reindex(terms).mask(terms.isin(self._references), 0.0)
        return pd.DataFrame(
            {
                "regression": self._regression.name,
                "outcome": self._regression.outcome,
                "term": [_label(*term) for term in terms],
                "estimate": estimates,
                "stderr": pd.Series(errors, self.coefficients.index).reindex(terms),
                "adjusted_r2": self._adjusted_r2(),
                "observations": self._sums.observations,
                "records": self._sums.rows.max().reindex(terms),
                "degrees_of_freedom": self._degrees_of_freedom(scores.clusters),
            }
        )

    def _degrees_of_freedom(self, clusters: int) -> float:
        """Absorbed effects are nested in the clusters, so they count only against the residuals."""
        # Without absorbed groups, the clusters are the households. With them, the fullest year's
        # households stand for all.
        units = min(clusters, self._sums.rows.max().max()) if self._sums.absorbed else clusters
        residual = self._fit.degrees_of_freedom
        return max(min(units - (self._fit.count - residual), residual - self._sums.absorbed), 0)

    def _adjusted_r2(self) -> float:
        weight, total, squares = self._sums.outcome
        variation = squares - total**2 / weight
        freedom = self._fit.degrees_of_freedom - self._sums.absorbed
        if freedom <= 0 or variation <= 1e-12 * squares:
            return np.nan
        return float(1 - self._fit.residual_squares / freedom * (self._fit.count - 1) / variation)


def _in_order(levels: list[str]) -> list[str]:
    try:
        return sorted(levels, key=float)
    except ValueError:
        return sorted(levels)


def _middle(levels: list[str]) -> str:
    return levels[(len(levels) - 1) // 2]


def _label(column: str, level: str) -> str:
    return level if column == "bracket" else f"{column}={level}" if level else column
