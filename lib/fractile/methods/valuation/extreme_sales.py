"""Sales that say nothing of market prices: gifts, transfers within a family and typing errors."""

import numpy as np
import pandas as pd

from fractile.errors import coarse_count
from fractile.methods.valuation.inputs import Teller, in_words

EXTREME_RATIO = 5
"""A sale's ratio of price to tax value may be this many times above or below the usual one."""

_ABSURD_RATIO = 100
_FEWEST_IN_AREA, _FEWEST_IN_NATION = 10, 3


def without_extremes(sales: pd.DataFrame, tell: Teller) -> pd.DataFrame:
    """A multiplier is a ratio of sums, so one wrong amount could decide it."""
    meaning = (
        "A sale is left out if its ratio of price to tax value is more than this many times above "
        "or below the median of its kind, area and year"
    )
    tell.assume("real_estate.extreme_ratio", EXTREME_RATIO, "default", meaning)
    extreme = _extreme(sales, "tax_value") | _extreme(sales, "previous_tax_value")
    if extreme.any():
        tell.warn(
            f"In {in_words(sales['year'][extreme])}, {coarse_count(extreme.sum(), len(sales))} "
            f"sales are left out, as their ratio of price to tax value is over {EXTREME_RATIO} "
            "times above or below the usual one of their area and year. That is right for gifts "
            "and transfers within a family. Otherwise check price and the tax values in "
            "property_sales."
        )
    return sales[~extreme]


def _extreme(sales: pd.DataFrame, tax_value: str) -> pd.Series:
    """An area with few sales in a year is taken to differ from the nation as in all its years."""

    def median(values: pd.Series, within: list[str], fewest: int) -> pd.Series:
        groups = values.groupby([sales[name] for name in within], dropna=False)
        # The mean of the two middle sales could be far from every sale.
        middle = groups.transform("quantile", 0.5, interpolation="higher")
        return middle.where(groups.transform("count") >= fewest)

    logs = np.log(sales["price"] / sales[tax_value].astype(float))
    over_nation = logs - median(logs, ["kind", "year"], _FEWEST_IN_NATION)
    # These go first, since in one area and year they may be most of the sales.
    absurd = over_nation.abs() > np.log(_ABSURD_RATIO)
    rest = over_nation.mask(absurd)
    usual = median(rest, ["kind", "area", "year"], _FEWEST_IN_AREA)
    usual = usual.fillna(median(rest, ["kind", "area"], _FEWEST_IN_AREA)).fillna(0)
    return absurd | ((rest - usual).abs() > np.log(EXTREME_RATIO))
