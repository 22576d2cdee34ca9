"""The change in the variance of log financial wealth, split by its causes (A-79)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fractile.methods.balance_sheets import record_shares
from fractile.methods.persistence.cautions import unobserved_variance
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.quantiles import ratio

COLUMNS = (
    "financial_wealth",
    "financial_expected_excess_return",
    "financial_excess_return",
    "financial_volatility",
)


@dataclass(frozen=True)
class VarianceSums:
    """Weighted cross-products, with a constant first."""

    wealth: np.ndarray
    """Of log financial wealth, over the households for which it is positive."""
    returns: np.ndarray
    """Of log wealth, the expected log return and the innovation, where all three are known."""
    unobserved: float
    """The weighted sum, over those, of the variance that the innovation leaves out."""
    records: float
    left_out: int
    """Rows with positive financial wealth and no log return."""


def expected_log_return(gross_return: np.ndarray, volatility: np.ndarray) -> np.ndarray:
    """E ln R for a lognormal R with this mean and standard deviation."""
    return _log(gross_return) - np.log1p(ratio(volatility, gross_return) ** 2) / 2


def sum_variances(rows: pa.Table) -> VarianceSums:
    weights, riskless = numbers(rows, "weight"), 1 + numbers(rows, "risk_free_rate")
    wealth, premium, excess, volatility = (numbers(rows, name) for name in COLUMNS)
    expected = expected_log_return(riskless + premium, volatility)
    realised, spread = _log(riskless + excess), np.zeros(len(rows))
    if (lacking := unobserved_variance(rows, "financial")) is not None:
        # The true return is lognormal around the one that the loadings imply.
        spread = np.log1p(lacking * ratio(1, riskless + excess) ** 2)
    innovation = realised - spread / 2 - expected
    terms = np.array([np.ones(len(rows)), _log(wealth), expected, innovation])
    positive = (wealth > 0) & (weights > 0)
    complete = positive & ~np.isnan(terms[3])
    return VarianceSums(
        _cross_products(terms[:2], weights, positive),
        _cross_products(terms, weights, complete),
        weights[complete] @ spread[complete],
        record_shares(rows)[complete].sum(),
        int(positive.sum() - complete.sum()),
    )


def campbell(start: VarianceSums, end: VarianceSums | None) -> dict[str, float]:
    """A row of ``variance_dynamics``."""
    moments, variance = _covariances(start.returns), _covariances(start.wealth)[0, 0]
    assumed = start.unobserved / start.returns[0, 0]
    moments[2, 2] += assumed
    terms = {
        "var_expected": moments[1, 1],
        "var_innovation": moments[2, 2],
        "covariance_term": 2 * moments[0, 1],
    }
    return terms | {
        "variance": variance,
        "predicted_change": sum(terms.values()),
        "zero_saving_change": moments.sum() - moments[0, 0],
        "observed_change": _covariances(end.wealth)[0, 0] - variance if end else np.nan,
        "records": round(start.records, 6),
        "assumed_share": assumed and assumed / moments[2, 2],
    }


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _cross_products(terms: np.ndarray, weights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    kept = np.where(chosen, terms, 0)
    return (kept * weights) @ kept.T


def _covariances(products: np.ndarray) -> np.ndarray:
    means = ratio(products, products[0, 0])
    covariances = means[1:, 1:] - np.outer(means[0, 1:], means[0, 1:])
    # What is the same for all households leaves only the rounding of its square.
    varies = ~(np.diag(covariances) <= 1e-11 * np.diag(means)[1:] + 1e-26)
    return np.where(np.outer(varies, varies), covariances, 0)
