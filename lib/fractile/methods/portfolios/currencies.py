"""Returns that are quoted in a foreign currency, as a household at home earns them."""

import numpy as np
import pandas as pd

from fractile.errors import FractileError, listed, suggestion
from fractile.methods.portfolios.settings import ExchangeRate, PortfolioSettings
from fractile.pipeline.step import Step
from fractile.schemas.series import series

_FINEST_FIRST = ("daily", "weekly", "monthly")
_LAST_DAYS = 7
"""A daily or weekly rate closes its month if it lies within so many days of the end."""
_BREAK = 2
"""A rate that moves by more than this factor in a month has more often changed its unit."""


def in_home_currency(
    step: Step, returns: pd.DataFrame, classes: pd.DataFrame, settings: PortfolioSettings
) -> pd.DataFrame:
    """``asset_returns`` after 1 + r = (1 + r*) · S(t) / S(t − 1), with S in home currency."""
    quoted = classes.set_index("asset_id")["currency"].dropna().str.strip().str.upper()
    foreign = quoted[~quoted.isin(["", settings.home_currency])]
    currencies = sorted(set(foreign))
    if unknown := [name for name in currencies if name not in settings.exchange_rates]:
        raise FractileError(
            f"Table asset_classes has securities in {listed(unknown)}, but no exchange rate is "
            f'given. In [portfolios], set home_currency = "{unknown[0]}" if the households\' '
            f'amounts are in it. Otherwise add exchange_rates.{unknown[0]} = {{ series = "...", '
            'quoted = "home_per_foreign" }, and load that series.'
        )
    for name in set(settings.exchange_rates) - set(currencies):
        step.unused(f"exchange_rates.{name}", f"no security in asset_classes is in {name}")
    if quoted.empty:
        step.unused("home_currency", "no security in asset_classes has a currency")
    if not currencies:
        return returns

    rates, currency = step.read(series), returns["asset_id"].map(foreign)
    converted = returns["total_return"].to_numpy(float, copy=True)
    for name in currencies:
        rows = np.flatnonzero((currency == name).to_numpy(bool) & ~np.isnan(converted))
        level = _month_ends(rates, name, settings.exchange_rates[name])
        months = pd.PeriodIndex(returns["month"].iloc[rows], freq="M")
        change = level.reindex(months).to_numpy() / level.reindex(months - 1).to_numpy()
        # A total loss is one at any rate.
        change[converted[rows] == -1] = 1
        converted[rows] = (1 + converted[rows]) * change - 1
        if (broken := (change > _BREAK) | (change < 1 / _BREAK)).any():
            step.warn(
                f"The series {settings.exchange_rates[name].series} more than doubles or halves in "
                f"{listed(sorted(map(str, months[broken].unique())))}, and {broken.sum():,} of "
                f"{len(rows):,} returns in {name} take that change. Check that the rate has one "
                "unit throughout, such as per 1 or per 100, and no codes for missing values."
            )
        if lacking := int(np.isnan(change).sum()):
            gaps = sorted(map(str, months[np.isnan(change)].unique()))
            step.warn(
                f"{lacking:,} of {len(rows):,} returns in {name} count as missing: the series "
                f"{settings.exchange_rates[name].series} has no rate for the start or the end of "
                f"{listed(gaps)}."
            )
    step.note(
        f"The returns of {len(foreign):,} securities in {listed(currencies)} are converted to the "
        "home currency. All other returns, the factors and the holdings' values are taken to be "
        "in it."
    )
    return returns.assign(total_return=converted)


def _month_ends(rates: pd.DataFrame, currency: str, rate: ExchangeRate) -> pd.Series:
    """The home price of one unit of the currency, by month."""
    place = f"[portfolios] exchange_rates.{currency}"
    rows = rates[(rates["series_id"] == rate.series) & rates["value"].notna()]
    if rows.empty:
        others = set(rates["series_id"]) - {rate.series}
        hint = suggestion(rate.series, others) if 0 < len(others) <= 20 else "Load it."
        raise FractileError(f"{place}: table series has no value of '{rate.series}'. {hint}")
    rows = rows[rows["frequency"].isin(_FINEST_FIRST)]
    if rows.empty:
        raise FractileError(
            f"{place}: '{rate.series}' is quarterly or annual, and so gives no rate for the end "
            "of each month. Load a daily, weekly or monthly series."
        )
    if (rows["value"] <= 0).any():
        raise FractileError(
            f"{place}: '{rate.series}' has values that are not positive, so it is no exchange "
            "rate. Load levels, not changes, and name codes for missing values under `missing`."
        )
    level = pd.Series([], pd.PeriodIndex([], freq="M"), float)
    for frequency in _FINEST_FIRST:
        found = rows[rows["frequency"] == frequency].sort_values("period")
        days = pd.DatetimeIndex(found["period"])
        closes = (days.days_in_month - days.day < _LAST_DAYS) | (frequency == "monthly")
        values = pd.Series(found["value"].to_numpy(float), days.to_period("M"))[closes]
        level = level.combine_first(values.groupby(level=0).last())
    return level if rate.quoted == "home_per_foreign" else 1 / level
