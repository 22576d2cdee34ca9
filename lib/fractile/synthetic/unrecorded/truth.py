"""Each household's true wealth, and what it gains in the next year, by plain accounting."""

from collections.abc import Iterable

import pandas as pd

from fractile.synthetic.market import SyntheticMarket
from fractile.synthetic.sweden import SHARES
from fractile.synthetic.unrecorded import Hidden

KEY = ["year", "household_id"]
CLASSES = list(SHARES)


def security_gains(holdings: pd.DataFrame, market: SyntheticMarket) -> pd.Series:
    """By year and household, the gain from keeping the year-end positions for a year."""
    returns = pd.concat({year: market.true_returns(year + 1) for year in set(holdings["year"])})
    held = returns.reindex(pd.MultiIndex.from_frame(holdings[["year", "asset_id"]])).to_numpy()
    return holdings.assign(gain=holdings["value"] * held).groupby(KEY)["gain"].sum()


def true_wealth(
    households: pd.DataFrame,
    holdings: pd.DataFrame,
    market: SyntheticMarket,
    parts: Iterable[Hidden],
) -> dict[str, pd.DataFrame]:
    """``values`` and ``gains``, each with a row for each household and year, and a column for each
    class. A gain includes rents, payouts and the risk-free return, which is all that cash earns.

    ``values`` also has ``weight`` and ``debt``. ``gains`` also has ``<class>_specific`` for real
    estate: the part of the gain that single properties do not share with their area.
    """
    values = households.set_index(KEY).reindex(columns=["weight", *CLASSES, "debt"], fill_value=1.0)
    gains = pd.DataFrame({"risky_financial": security_gains(holdings, market)}, values.index)
    for part in parts:
        hidden = part.truth["households"].set_index(KEY)
        values[list(hidden)] = hidden.reindex(values.index, fill_value=0.0)
        if "gains" in part.truth:
            gains = gains.join(part.truth["gains"].set_index(KEY))
    safe = market.yearly(market.risk_free).reindex(households["year"] + 1).to_numpy()
    gains["cash"] = safe * values["cash"]
    return {"values": values.reset_index(), "gains": gains.fillna(0.0).reset_index()}
