"""The ``[portfolios]`` section of the project file."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from fractile.project.settings import Settings

Month = Annotated[str, Field(pattern=r"^(1[89]|2[01])\d\d-(0[1-9]|1[0-2])$")]
Currency = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]


class ExchangeRate(Settings):
    """Where the rate of one foreign currency is found."""

    series: str
    """Its ``series_id`` in the table ``series``: daily, weekly, or monthly at the month's end."""
    quoted: Literal["home_per_foreign", "foreign_per_home"]
    """For a Swedish registry, 10 kronor a dollar is ``home_per_foreign``."""


class PortfolioSettings(Settings):
    """The factor model behind households' portfolios."""

    shared: ClassVar[tuple[str, ...]] = ("benchmark", "premia", "first_month", "last_month")
    """These also price the classes of ``returns``, with or without holdings."""

    factors: list[str] | None = Field(None, min_length=1)
    """The factors to regress on: ``["mkt_rf"]`` is the CAPM. By default, all in the table
    ``factors`` but ``rf`` and ``real_estate``."""
    benchmark: str | None = None
    """The market factor, against which return loss is measured. By default ``mkt_rf`` if the
    model has it, else the first of ``factors``."""
    premia: Literal["long_run", "expanding"] | dict[str, float] = "long_run"
    """Each factor's mean over all months, or over those up to the end of each year; or yearly
    values by factor, such as ``{ mkt_rf = 0.06 }``, with long-run means for the rest."""
    first_month: Month | None = None
    """First month used for loadings, covariances and premia, such as ``"1983-07"``."""
    last_month: Month | None = None
    """Last month used for them. Once it is set, new months of returns leave old years alone."""
    minimum_months: int = Field(24, ge=3)
    """A security with fewer returns than this takes its class's loadings."""
    maximum_leverage: float = Field(5.0, ge=1, le=1000)
    """A portfolio whose long plus short positions exceed this multiple of its net value is
    hedged. It is measured in ``hedged_portfolios``, and left out of the means by bracket."""
    winsorise_alphas: float = Field(0.0, ge=0, lt=0.5)
    """The fraction of each year's monthly alphas, in each tail, that is pulled in before they are
    averaged by bracket. Bach, Calvet and Sodini use 0.01."""
    home_currency: Currency | None = None
    """The currency of the households' amounts, as ``asset_classes.currency`` writes it."""
    exchange_rates: dict[Currency, ExchangeRate] = Field(default_factory=dict)
    """For each other currency in ``asset_classes``, its rate, such as
    ``{ USD = { series = "DEXSDUS", quoted = "home_per_foreign" } }``."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.factors and len(set(self.factors) - {"rf"}) < len(self.factors):
            raise ValueError("factors must name each factor once, and not the risk-free rate rf")
        if self.first_month and self.last_month and self.first_month > self.last_month:
            raise ValueError("first_month comes after last_month")
        if self.home_currency in self.exchange_rates:
            raise ValueError(f"{self.home_currency} is the home_currency, so it needs no rate")
        return self
