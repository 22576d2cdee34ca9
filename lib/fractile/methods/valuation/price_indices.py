"""Published price indices, which reach further back than a registry's sales (IV.C)."""

import pandas as pd

from fractile.errors import FractileError, listed
from fractile.methods.valuation.inputs import Teller

NATIONAL, ALL_KINDS = "national", "all"


def index_growth(
    indices: pd.DataFrame, areas: pd.DataFrame, markets: pd.MultiIndex, tell: Teller
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Markets by years: the mean growth of the indices of a market's areas, and the nation's.

    An index for the market's kind comes before one for all kinds.
    """
    if indices.empty:
        return pd.DataFrame(index=markets, dtype=float), pd.DataFrame(index=markets, dtype=float)
    if (indices["price_index"] <= 0).any():
        raise FractileError(
            "Table property_indices has a price_index of zero. It must be a level of prices, not "
            "a rate of growth. Leave the cell empty where it is unknown."
        )
    years = pd.RangeIndex(indices["year"].min(), indices["year"].max() + 1, name="year")
    level = indices.pivot(index=["kind", "area"], columns="year", values="price_index")
    level = level.reindex(columns=years).astype(float)
    growth = level / level.shift(axis=1) - 1

    def of(places: pd.DataFrame) -> pd.DataFrame:
        own, general = (
            growth.reindex(pd.MultiIndex.from_frame(rows[["kind", "area"]])).set_axis(places.index)
            for rows in (places, places.assign(kind=ALL_KINDS))
        )
        return own.fillna(general).groupby([places["kind"], places["market"]]).mean()

    nation = markets.to_frame(index=False).assign(area=NATIONAL)
    members = pd.concat([areas, nation[nation["market"] == NATIONAL]], ignore_index=True)
    if idle := sorted(set(indices["area"]) - set(members["area"])):
        tell.warn(
            f"Table property_indices has areas that are in no market, and are left out: "
            f"{listed(idle)}. Code them as in property_sales."
        )
    inside = level.notna().cummax(axis=1) & level.notna().iloc[:, ::-1].cummax(axis=1)[years]
    if (inside & level.isna()).any(axis=None):
        tell.warn(
            "Table property_indices has gaps. An index gives growth only where it has two years "
            "running, so supply every year."
        )
    return of(members).reindex(markets), of(nation).reindex(markets)
