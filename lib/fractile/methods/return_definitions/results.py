"""From groups' yearly moments to the paper's tables 35 to 39."""

import numpy as np
import pandas as pd

from fractile.methods.return_definitions.returns import BANK_YIELD
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.regression import least_squares

ROUNDING = 1e-26
"""Returns that are all the same can have this variance."""

_CAPM = ("alpha", "beta", "alpha_stderr", "beta_stderr", "capm_r2")


def group_capm(returns: np.ndarray, market: np.ndarray) -> dict[str, float]:
    """A group's mean excess return, regressed on the market's over at least three years (A-76)."""
    seen = ~np.isnan(market)
    if seen.sum() < 3:
        return dict.fromkeys(_CAPM, np.nan)
    y = returns[seen]
    fit = least_squares(np.column_stack([np.ones(len(y)), market[seen]]), y)
    r2 = 1 - float(ratio(fit.residual_squares, len(y) * y.var()))
    return dict(zip(_CAPM, [*fit.coefficients, *fit.stderr, r2], strict=True))


def over_the_years(yearly: pd.DataFrame, market: pd.Series) -> pd.DataFrame:
    """A row for each measure and bracket. ``market`` is by the year in which it is earned."""
    rows = []
    for (measure, bracket), years in yearly.groupby(["measure", "bracket"]):
        # The interest on bank accounts is that of the year which has ended.
        earned = market.reindex(years["year"] + (measure != BANK_YIELD)).to_numpy()
        capm = group_capm(years["mean"].to_numpy(), earned)
        rows.append({"measure": measure, "bracket": bracket, **_pooled(years), **capm})
    return pd.DataFrame(rows)


def _pooled(years: pd.DataFrame) -> dict[str, float]:
    share = years["households"] / years["households"].sum()
    mean, assumed = share @ years["mean"], share @ years["assumed"]
    observed = share @ years["std"] ** 2
    within = observed * (observed > ROUNDING) + assumed
    return {
        "mean": mean,
        "std": np.sqrt(within),
        "total_std": np.sqrt(within + share @ (years["mean"] - mean) ** 2),
        "assumed_share": assumed and assumed / within,
        "coverage": min(years["households"].sum() / years["population"].iloc[0], 1),
        "years": len(years),
        "records": years["records"].max(),
    }


def by_definition(rows: pd.DataFrame) -> pd.DataFrame:
    """With each measure's name split into its definition and the wealth that it is a return on."""
    names = rows["measure"].str.split("/", expand=True).set_axis(["definition", "wealth"], axis=1)
    return rows.drop(columns="measure").join(names)
