"""The factors as uncorrelated components, and the years behind each component's premium."""

import numpy as np
import pandas as pd

from fractile.errors import listed
from fractile.pipeline.step import Step
from fractile.schemas.returns import factor_moments


def premium_windows(step: Step, monthly: pd.DataFrame, given: float | None) -> pd.Series:
    """The years over which each factor's premium is a mean; infinite if it was not estimated."""
    if given:
        return pd.Series(given, monthly.columns)
    years = monthly.count() / 12
    if step.has(factor_moments):
        moments = step.read(factor_moments).set_index("factor")
        estimated = (moments["source"] == "estimated") & (moments["months"] > 0)
        years.update((moments["months"].astype(float) / 12).where(estimated, np.inf))
    meaning = "Years behind the premium, by which estimators 2 and 4 allow for its error"
    for factor, own in years[years < np.inf].items():
        step.assume(f"premium_years.{factor}", own, "estimated", meaning)
    if known := list(years.index[years == np.inf]):
        step.note(
            f"The premia of {listed(known)} are not estimated, so estimators 2 and 4 allow for no "
            "error in them. If they are means over some years, set premium_years."
        )
    return years


def components(covariance: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors by components of unit variance, and the years behind each component's premium.

    Means over windows of Tᵢ and Tⱼ years, one inside the other, have the covariance
    Vᵢⱼ / max(Tᵢ, Tⱼ). The components are turned so that these errors are uncorrelated too.
    """
    variances, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(variances, 0))
    if (years == years[0]).all():
        return root, years
    inverse = np.linalg.pinv(root, 1e-6)
    errors, turn = np.linalg.eigh(
        inverse @ (covariance / np.maximum.outer(years, years)) @ inverse.T
    )
    with np.errstate(divide="ignore"):
        return root @ turn, 1 / np.maximum(errors, 0)
