"""The ``[valuation]`` section of the project file."""

from typing import Annotated, Literal

from pydantic import Field

from fractile.project.settings import Assumed, Settings

SWEDEN = "Sweden"


class PensionSettings(Settings):
    """Funded pensions, from the table ``persons``."""

    method: Literal["contributions", "saez_zucman"] = "contributions"
    """Workers share their part in proportion to capitalised contributions, or to earnings."""
    total: str = "pension"
    """The series of national funded pension wealth."""
    retiree_share: Annotated[float, Field(ge=0, le=1)] | Literal["continuous"] | None = None
    """Retirees' part of the total. ``"continuous"`` gives the same mean wealth just before and
    just after retirement. By default it is estimated from that condition; where the data do not
    allow that, it is 0.42 with contributions and 0.6 with ``saez_zucman``."""
    retirement_age: Annotated[int, Assumed(country=SWEDEN, plausible=(50, 75))] = Field(
        65, ge=30, le=100
    )
    """The usual age of retirement. From it, only those with earnings have a worker's claim."""
    return_index: str = "pension_return_index"
    """The series that contributions grow with: a total return index of pension funds' assets."""
    average_wage: str = "average_wage"
    """The series of the national average wage, to extend earnings backwards."""


class BankSettings(Settings):
    """Unreported balances, from the table ``bank_accounts``."""

    total: str = "bank_deposits"
    """The series of households' national bank balances."""


class RealEstateSettings(Settings):
    """Real estate, from the tables ``properties`` and ``property_sales``."""

    minimum_sales: int = Field(25, ge=1)
    """Areas are pooled until each market has this many sales in every year."""
    property_volatility: Annotated[float | None, Assumed(plausible=(0, 0.3))] = Field(None, ge=0)
    """Yearly standard deviation of a property's return around its market's. By default it is
    estimated from repeat sales, and is 0.08 where there are too few."""
    property_tax: Annotated[float, Assumed(plausible=(0, 0.05))] = 0.0
    """Yearly property tax over value, κ, which the user cost adds to the rental yield."""
    interest_tax_credit: Annotated[float, Assumed(plausible=(0, 0.05))] = 0.0
    """Yearly tax credit on interest over value, τ, which the user cost takes from it."""
    rental_yield: str | None = None
    """The series of the national net rental yield; by default ``rental_yield``, if it is loaded.
    Without one, rent follows from the user cost of housing."""
    commercial_tax_advantage: Annotated[float, Assumed(plausible=(-0.05, 0.05))] = 0.0
    """What is taken from that yield for farmland and other nonresidential property."""
    premium: Annotated[float | None, Assumed(plausible=(0, 0.1))] = None
    """The yearly premium of the factor ``real_estate``; by default, its mean over all months."""
    trend_years: int = Field(30, ge=2)
    """A market's long-run appreciation is its mean over this many past years. With fewer than half
    of them known, it is empty."""


class FirmSettings(Settings):
    """Private equity, from the tables ``firm_owners``, ``private_firms`` and ``listed_firms``."""

    discount: Annotated[float, Assumed(country=SWEDEN, plausible=(0, 0.6))] = Field(
        0.25, ge=0, lt=1
    )
    """The discount on nonfinancial assets for being hard to sell."""
    small_listed: float = Field(0.005, ge=0, lt=1)
    """The smallest listed firms, with this part of all listed assets, give no multiples."""
    corporate_tax: Annotated[float, Assumed(country=SWEDEN, plausible=(0, 0.6))] = Field(
        0.28, ge=0, le=1
    )
    """The rate at which interest is deducted, θ."""
    winsorise: float = Field(0.0001, ge=0, lt=0.5)
    """The fraction of firms' returns, in each tail, that is pulled in."""
    factors: list[str] | None = Field(None, min_length=1)
    """The factors to load on. Give the same as in ``[portfolios]``; the default is the same."""
    minimum_months: int = Field(24, ge=3)
    """A listed firm with fewer returns than this lends no risk profile."""
    pseudo_firms: int = Field(100, ge=1)
    """Risk profiles drawn for each firm."""
    simulated_years: int = Field(100, ge=20)
    """Years, of twelve months each, over which each pseudo-firm is simulated."""
    maximum_leverage: float = Field(20.0, ge=1)
    """The most that assets over equity can be in a firm's risk and return, and in ratios to its
    equity. A firm with more is treated as if it had less debt."""


class ValuationSettings(Settings):
    """Valuation of what a registry does not record. A part runs if its tables are loaded."""

    series_unit: float = Field(1.0, gt=0)
    """Households' currency in one unit of the national totals: 1e6 if they are in millions."""
    seed: int = Field(0, ge=0)
    """Seed of the pooling of areas and of the simulation of firms."""
    pensions: PensionSettings = PensionSettings()
    """The section ``[valuation.pensions]``."""
    bank_accounts: BankSettings = BankSettings()
    """The section ``[valuation.bank_accounts]``."""
    real_estate: RealEstateSettings = RealEstateSettings()
    """The section ``[valuation.real_estate]``."""
    firms: FirmSettings = FirmSettings()
    """The section ``[valuation.firms]``."""
