"""The ``[returns]`` section of the project file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fractile.project.settings import Settings
from fractile.project.survey import WithSurvey

AssetClass = Literal[
    "cash",
    "risky_financial",
    "pension",
    "residential_real_estate",
    "commercial_real_estate",
    "private_equity",
    "other_assets",
]
Winsorised = Literal[
    "gross_excess_return",
    "net_excess_return",
    "gross_expected_excess_return",
    "net_expected_excess_return",
    "gross_alpha",
    "net_alpha",
    "gross_tax_rate",
    "net_tax_rate",
]
DEBT_COST = "debt_cost"


class ClassRisk(Settings):
    """The risk of a class of assets, for households whose own is not known."""

    loadings: dict[str, float] | None = None
    """By factor, such as ``{ mkt_rf = 0.5, real_estate = 0.03 }``; they replace the defaults."""
    idiosyncratic_volatility: float | None = Field(None, ge=0)
    """Yearly standard deviation of the return that no factor explains."""


class Regression(Settings):
    """A regression on bracket dummies. Columns are those of household_returns or households."""

    name: str
    """Its name in ``return_regressions``."""
    outcome: str = "gross_expected_excess_return"
    """The column to explain."""
    within: str | None = None
    """A column that names groups, such as twin pairs, whose effects are absorbed year by year.
    Without it, only year effects are."""
    controls: list[str] = Field(default_factory=list)
    """Numeric columns that enter as they are."""
    dummies: list[str] = Field(default_factory=list)
    """Columns that enter with a dummy for each value but the middle one."""
    sample: str | None = None
    """Use only the rows in which this column has a value."""

    @property
    def columns(self) -> list[str]:
        named = [self.outcome, self.within, *self.controls, *self.dummies, self.sample]
        return [name for name in named if name]

    @model_validator(mode="after")
    def _has_distinct_terms(self) -> Self:
        terms = ["year", "bracket", self.outcome, *self.controls, *self.dummies]
        if len(set(terms)) < len(terms):
            raise ValueError("name a column once; year and bracket are always in the regression")
        return self


class ReturnSettings(WithSurvey):
    """How the returns on households' whole wealth are measured."""

    exclude: list[AssetClass] = Field(default=["other_assets"])
    """Classes left out of wealth. By default, vehicles and other assets with no market return."""
    rerank: bool = False
    """Rank households by their wealth without those classes, rather than as ``rank`` did."""
    classes: dict[AssetClass, ClassRisk] = Field(default_factory=dict)
    """Loadings and idiosyncratic volatility by class, in place of the defaults."""
    premia: dict[str, float] = Field(default_factory=dict)
    """Yearly premia by factor. The rest come from ``portfolios``, else from long-run means in
    ``factors``, else they are 7.9% for the market and 4.1% for ``real_estate``."""
    equity_column: str = "scf_equity"
    """A column of households with all listed equity, held directly or through funds and pensions.
    Where it has a value, it replaces the default loadings of risky financial and pension wealth."""
    pension_equity_column: str = "scf_reteq"
    """The part of that equity which is held through pensions."""
    risk_free_rate: float | None = Field(None, gt=-1)
    """The yearly rate against which spreads are measured, in years that ``factors`` lacks."""
    debt_spread: float = 0.02
    """The cost of debt over the risk-free rate, where that rate or the interest is not known."""
    maximum_debt_rate: float = Field(0.3, gt=0)
    """Interest over year-end debt is capped here, since debt may have been repaid in the year."""
    maximum_leverage: float = Field(20, ge=1)
    """A household whose gross wealth is more than this times its net wealth has no net return."""
    maximum_tax_rate: float = Field(1.0, gt=0)
    """Taxes or credits over wealth are capped here, since wealth may have been near nothing."""
    include_bank_spread: bool = False
    """Count the spread on cash as return, rather than as a payment for banking services. It is
    measured from a column ``interest_received`` of households."""
    interest_deduction: float = Field(0.0, ge=0, le=1)
    """The part of interest paid that comes back as a tax credit, in the tax rate on net wealth."""
    other_taxes: list[str] = Field(default_factory=list)
    """More columns of households, such as a wealth or corporate tax, to report as rates by
    bracket. They do not enter after-tax returns."""
    winsorise: dict[Winsorised, Annotated[float, Field(gt=0, lt=0.5)]] = Field(default_factory=dict)
    """By measure, the fraction of each year's households in each tail that is pulled in."""
    horizons: list[Annotated[int, Field(ge=0)]] = Field(default=[0, 1, 2, 4])
    """Years after the ranking at which ``returns_ahead`` reports expected returns."""
    regressions: list[Regression] = Field(default_factory=list)
    """Regressions to run besides those of the cost of debt."""

    @model_validator(mode="after")
    def _names_regressions_apart(self) -> Self:
        names = [regression.name for regression in self.regressions]
        if len(set(names)) < len(names) or any(name.startswith(DEBT_COST) for name in names):
            raise ValueError(f"each regression needs its own name, not beginning with {DEBT_COST}")
        return self
