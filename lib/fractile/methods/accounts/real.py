"""Amounts in the prices of one year."""

import numpy as np
import pandas as pd

from fractile.errors import FractileError
from fractile.methods.accounts.national import warn_of_jumps
from fractile.methods.accounts.settings import AccountsSettings
from fractile.numerics.timeseries.series import SeriesLibrary, spans
from fractile.pipeline.step import Step


def price_levels(
    step: Step, settings: AccountsSettings, library: SeriesLibrary, quarters: pd.PeriodIndex
) -> np.ndarray:
    """Each quarter's mean prices over those of the base year, and NaN where they are unknown."""
    if settings.prices is None:
        step.unused("price_year", "`prices` names no price index")
        return np.full(len(quarters), np.nan)
    index = library.whole_periods(settings.prices, "quarterly", "mean")
    index = index[index > 0]
    by_year = index.groupby(index.index.year)
    means = by_year.mean()[by_year.size() == 4]
    year, last = settings.price_year, max((quarters[-1] + 1).year - 1, quarters[0].year)
    if year is None:
        year = max((each for each in means.index if each <= last), default=None)
    if year is None or year not in means.index:
        wanted = f"of {year}" if year else f"of any year up to {last}"
        raise FractileError(
            f"[accounts] prices: the series '{settings.prices}' is not positive in all four "
            f"quarters {wanted}. It covers {spans(index.index) or 'no quarter'}. Supply more of "
            "it, or set price_year to a year that it covers."
        )
    if settings.price_year is None:
        step.assume("price_year", int(year), "default", "The year whose prices real amounts have")
        step.note(f"Real amounts are in the prices of {year}. Set price_year to keep one year.")
    if len(absent := quarters.difference(index.index)):
        step.warn(
            f"Real amounts are empty in {spans(absent)}: the price index '{settings.prices}' has "
            "no positive value for those whole quarters. Supply them in table series."
        )
    warn_of_jumps(index.reindex(quarters), f"The price index '{settings.prices}'", 1.25, step.warn)
    return index.reindex(quarters).to_numpy(float) / means[year]
