"""Factor premia: the months behind them, how well those determine them, and Table 6."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.methods.portfolios.settings import PortfolioSettings
from fractile.pipeline.assumptions import Provenance
from fractile.pipeline.step import Step
from fractile.project.settings import US
from fractile.schemas.returns import REAL_ESTATE

RISK_FREE = "rf"
MARKET = "mkt_rf"

LEAST_YEARS = 20
"""With fewer, the standard error of an equity premium is above half of its usual size."""

_OF_A_MARKET, _OF_OTHERS = (0.01, 0.15), (-0.1, 0.15)


@dataclass(frozen=True)
class Premium:
    """One factor's yearly premium, and where it comes from."""

    value: float
    source: Provenance
    months: pd.Series | None = None
    """The monthly returns of which an estimate is the mean."""

    @classmethod
    def of(cls, months: pd.Series) -> "Premium":
        return cls(12 * float(months.mean()), "estimated", months)

    @property
    def stderr(self) -> float:
        return np.nan if self.months is None else 12 * float(self.months.sem())


def in_window(months: pd.PeriodIndex, settings: PortfolioSettings) -> np.ndarray:
    # A bound that is not set is NaT, and no month compares as beyond it.
    first, last = pd.Period(settings.first_month, "M"), pd.Period(settings.last_month, "M")
    return ~((months < first) | (months > last))


def premia_at(year: int, monthly: pd.DataFrame, settings: PortfolioSettings) -> dict[str, Premium]:
    """As of the end of ``year``, for each factor that has a month in the window or is given."""
    known = monthly[in_window(monthly.index, settings)].drop(columns=RISK_FREE, errors="ignore")
    if settings.premia == "expanding":
        known = known[known.index.year <= year]
    given = settings.premia if isinstance(settings.premia, dict) else {}
    estimated = {name: Premium.of(known[name].dropna()) for name in known if known[name].count()}
    return estimated | {name: Premium(value, "project") for name, value in given.items()}


def declare(
    step: Step, by_year: Mapping[int, Mapping[str, Premium]], used: Iterable[str], market: str
) -> None:
    """Enter the premia in ``assumptions``, and warn of those that rest on few years."""
    for name in used:
        own = {year: premia[name] for year, premia in sorted(by_year.items())}
        varies = len({premium.value for premium in own.values()}) > 1
        for year, premium in own.items() if varies else list(own.items())[:1]:
            origin = "" if premium.months is None else f", the mean of {_span(premium.months)}"
            step.assume(
                f"premia.{name}" + f".{year}" * varies,
                premium.value,
                premium.source,
                f"The yearly expected return of the factor {name}{origin}",
                country=US,
                plausible=_OF_A_MARKET if name in (market, REAL_ESTATE) else _OF_OTHERS,
            )
        first = own[min(own)]
        if first.months is not None and len(first.months) < 12 * LEAST_YEARS:
            step.warn(
                f"The premium of {name}, {first.value:.2%} a year, is the mean of only "
                f"{len(first.months) / 12:.3g} years ({_span(first.months)}), and its standard "
                f"error is {first.stderr:.2%}. Every expected return rests on it. Load at least "
                f"{LEAST_YEARS} years of factors, or set premia under [portfolios]."
            )


def moments_of_factors(
    monthly: pd.DataFrame, premia: Mapping[str, Premium], earned_in: Collection[int]
) -> pd.DataFrame:
    """Table 6. ``earned_in`` are the years that follow the households' balance sheets."""
    rows = []
    for name, premium in premia.items():
        whole = (
            monthly[name].dropna() if name in monthly else pd.Series([], monthly.index[:0], float)
        )
        months = whole if premium.months is None else premium.months
        during = whole[whole.index.year.isin(earned_in)]
        rows.append(
            {
                "factor": name,
                "premium": premium.value,
                "source": premium.source,
                "stderr": premium.stderr,
                "volatility": np.sqrt(12) * months.std(),
                "three_year_volatility": _three_year_volatility(months),
                "sample_mean": 12 * during.mean(),
                "first_month": months.index.min().start_time.date() if len(months) else None,
                "last_month": months.index.max().start_time.date() if len(months) else None,
                "months": len(months),
            }
        )
    return pd.DataFrame(rows)


def _three_year_volatility(months: pd.Series) -> float:
    """Table 6's measure for real estate, whose smooth returns hide risk within a year."""
    years = months.groupby(months.index.year).sum(min_count=12).dropna()
    if years.empty:
        return np.nan
    every_year = years.reindex(range(years.index.min(), years.index.max() + 1))
    return float(np.sqrt(3) * every_year.rolling(3).mean().std())


def _span(months: pd.Series) -> str:
    return f"{months.index.min()} to {months.index.max()}"
