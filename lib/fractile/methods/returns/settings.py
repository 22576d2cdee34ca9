"""The ``[returns]`` section of the project file."""

from collections.abc import Collection
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from fractile.methods.portfolios.settings import PortfolioSettings
from fractile.project.expressions import Sql, inputs, parse
from fractile.project.settings import Assumed, Settings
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
    """A regression with year effects. A variable is a column of household_returns or households,
    or a SQL expression of them, such as `ln(net_wealth)`."""

    name: str
    """Its name in ``return_regressions``."""
    outcome: str = "gross_expected_excess_return"
    """The variable to explain."""
    brackets: bool = True
    """Whether there is a dummy for each bracket of net worth."""
    within: str | None = None
    """A column that names groups, such as twin pairs, whose effects are absorbed year by year.
    Without it, only year effects are."""
    controls: list[str] = Field(default_factory=list)
    """Numeric variables that enter as they are."""
    dummies: list[str] = Field(default_factory=list)
    """Variables that enter with a dummy for each value but the middle one."""
    sample: str | None = None
    """Use only the rows in which this column has a value."""
    where: Sql | None = None
    """Use only the rows that meet this condition."""

    @property
    def columns(self) -> list[str]:
        """The variables that a row must have."""
        named = [self.outcome, self.within, *self.controls, *self.dummies, self.sample]
        return [name for name in named if name]

    def expressions(self, stored: Collection[str]) -> list[str]:
        """The variables that must be computed. A stored column may have any name."""
        return [text for text in self.columns if text not in stored and _is_expression(text)]

    def inputs(self, stored: Collection[str]) -> list[str]:
        """The stored columns that it reads."""
        computed = self.expressions(stored)
        read = inputs([*computed, *filter(None, [self.where])])
        return [*(name for name in self.columns if name not in computed), *map(str.lower, read)]

    @model_validator(mode="after")
    def _has_distinct_terms(self) -> Self:
        terms = [self.outcome, *self.controls, *self.dummies]
        if "year" in terms:
            raise ValueError("leave out year, since every regression has year effects")
        if "bracket" in terms:
            raise ValueError("leave out bracket, since brackets = true gives a dummy for each")
        if twice := next((name for name in terms if terms.count(name) > 1), None):
            raise ValueError(f"name a column once; {twice} is named twice")
        if not (self.brackets or self.controls or self.dummies):
            raise ValueError("without brackets, name something in controls or dummies")
        return self


def _is_expression(text: str) -> bool:
    return not text.isidentifier() and not parse(text).fault


class ReturnSettings(WithSurvey):
    """How the returns on households' whole wealth are measured."""

    exclude: list[AssetClass] = Field(default=["other_assets"])
    """Classes left out of wealth. By default, vehicles and other assets with no market return."""
    rerank: bool = False
    """Rank households by their wealth without those classes, rather than as ``rank`` did."""
    classes: dict[AssetClass, ClassRisk] = Field(default_factory=dict)
    """Loadings and idiosyncratic volatility by class, in place of the defaults."""
    premia: dict[str, float] = Field(default_factory=dict)
    """Yearly premia by factor. The rest follow ``[portfolios]``, which by default takes the
    means in ``factors``. Failing that, 7.9% for the market and 4.1% for ``real_estate``."""
    equity_column: str = "scf_equity"
    """A column of households with all listed equity, held directly or through funds and pensions.
    Where it has a value, it replaces the default loadings of risky financial and pension wealth."""
    pension_equity_column: str = "scf_reteq"
    """The part of that equity which is held through pensions."""
    risk_free_rate: Annotated[float | None, Assumed(plausible=(-0.02, 0.3))] = Field(None, gt=-1)
    """The yearly rate against which spreads are measured, in years that ``factors`` lacks."""
    debt_rates: Annotated[dict[str, float | str], Assumed(plausible=(-0.02, 0.35))] = Field(
        default_factory=dict
    )
    """For debt whose interest is not known: columns of households that are parts of ``debt``,
    each with its yearly rate as a fraction, or with the id of a series in percent."""
    debt_spread: Annotated[float, Assumed(plausible=(-0.02, 0.25))] = 0.02
    """The cost over the risk-free rate of any other debt whose interest is not known."""
    maximum_debt_rate: Annotated[float, Assumed(plausible=(0.05, 2))] = Field(0.3, gt=0)
    """Interest over year-end debt is capped here, since debt may have been repaid in the year."""
    maximum_leverage: float = Field(20, ge=1)
    """A household whose assets, with its short positions, are more than this times its net wealth
    has no net return. The same holds for gross and for financial wealth."""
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
    prices: str | None = None
    """The id of a price index in the table ``series``, for real returns."""
    horizons: list[Annotated[int, Field(ge=0)]] = Field(default=[0, 1, 2, 4])
    """Years after the ranking at which ``returns_ahead`` reports expected returns."""
    regressions: Annotated[list[Regression], Assumed(listed=False)] = Field(default_factory=list)
    """Regressions to run besides those of the cost of debt."""
    portfolios: Annotated[PortfolioSettings, Assumed(listed=False)] = Field(
        PortfolioSettings(), exclude=True
    )

    @model_validator(mode="before")
    @classmethod
    def _take_the_premia_of_portfolios(cls, given: Any, info: ValidationInfo) -> Any:
        section = ((info.context or {}).get("sections") or {}).get("portfolios")
        if isinstance(given, dict) and "portfolios" in given and info.context:
            raise ValueError("portfolios is a section of its own: write [portfolios]")
        if isinstance(given, dict) and isinstance(section, dict):
            with suppress(ValueError):  # That section's own check reports its faults.
                shared = {key: section[key] for key in PortfolioSettings.shared if key in section}
                return given | {"portfolios": PortfolioSettings(**shared)}
        return given

    @model_validator(mode="after")
    def _names_regressions_apart(self) -> Self:
        names = [regression.name for regression in self.regressions]
        if len(set(names)) < len(names) or any(name.startswith(DEBT_COST) for name in names):
            raise ValueError(f"each regression needs its own name, not beginning with {DEBT_COST}")
        return self
