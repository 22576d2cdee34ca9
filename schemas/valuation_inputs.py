"""Records from which the ``valuation`` job values what a registry does not."""

from dataclasses import replace

from fractile.schemas.common import HOUSEHOLD_ID, YEAR
from fractile.schemas.holdings import ASSET_ID
from fractile.tables import Column, Table

RESIDENTIAL = ("primary", "secondary")
COMMERCIAL = ("farmland", "rental", "other")

PERSON_ID = Column("person_id", "text", "The person, the same in every year")
FIRM_ID = Column("firm_id", "text", "The firm, the same in every year and table")
KIND = Column(
    "kind",
    "text",
    "Kind of property. The owner lives in a primary or secondary home, and lets the others",
    empty="refuse",
    choices=(*RESIDENTIAL, *COMMERCIAL),
)
AREA = Column("area", "text", "Municipality or other district; empty if not known", optional=True)


def _needed(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, "currency", empty="refuse", minimum=0)


def _optional(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, "currency", optional=True)


def _own_return(of: str) -> Column:
    meaning = f"Your own figure for next year's return on {of}; it replaces the computed one"
    return Column("total_return", "number", meaning, "fraction a year", optional=True, minimum=-1)


def _flag(name: str, meaning: str) -> Column:
    return Column(name, "flag", meaning, optional=True)


persons = Table(
    name="persons",
    row="One person in one year, as far back as tax returns go",
    key=("year", "person_id"),
    slice_by="year",
    bucket_by="person_id",
    loaded=True,
    columns=(
        YEAR,
        PERSON_ID,
        replace(HOUSEHOLD_ID, meaning="The household, in the years of households", optional=True),
        Column("birth_year", "integer", "Year of birth", empty="refuse", minimum=1700),
        Column("sex", "text", "Sex, coded as in age_groups", optional=True),
        Column("education", "text", "Highest education", optional=True),
        Column("earnings", "number", "Income from work", "currency", empty="zero"),
        replace(_optional("pension_income", "Pensions received"), empty="zero"),
    ),
)

age_groups = Table(
    name="age_groups",
    row="National averages for one sex and age group in one year since pensions were first funded",
    key=("year", "sex", "from_age"),
    loaded=True,
    disclosure="public",
    columns=(
        YEAR,
        Column("sex", "text", "Sex, or all", optional=True, default="all"),
        Column("from_age", "integer", "The group runs from this age to the next", minimum=0),
        Column(
            "contribution_rate",
            "number",
            "Contributions to funded pensions over earnings",
            "fraction",
            empty="refuse",
            minimum=0,
            maximum=1,
        ),
        Column(
            "employment_rate",
            "number",
            "Part of the group that works; needed to extend earnings backwards",
            "fraction",
            optional=True,
            minimum=0,
            maximum=1,
        ),
    ),
)

bank_accounts = Table(
    name="bank_accounts",
    row="One bank account at the end of a year. A household with no row has one unreported account",
    key=("year", "household_id", "account_id"),
    slice_by="year",
    bucket_by="household_id",
    loaded=True,
    columns=(
        YEAR,
        HOUSEHOLD_ID,
        Column("account_id", "text", "The account, or its holder", optional=True, default="1"),
        Column("balance", "number", "The balance; empty if unreported", "currency", minimum=0),
    ),
)

properties = Table(
    name="properties",
    row="One household's part of one property at the end of a year",
    key=("year", "household_id", "property_id"),
    slice_by="year",
    bucket_by="household_id",
    loaded=True,
    columns=(
        YEAR,
        HOUSEHOLD_ID,
        Column("property_id", "text", "The property"),
        KIND,
        AREA,
        _needed("tax_value", "Assessed value of the household's part"),
        _optional("net_rent", "Next year's rent of that part, received or imputed, net of costs"),
        _own_return("the property, rent included"),
    ),
)

property_sales = Table(
    name="property_sales",
    row="One sale of a property",
    key=(),
    loaded=True,
    columns=(
        YEAR,
        KIND,
        AREA,
        Column("property_id", "text", "The property, to find repeat sales", optional=True),
        _needed("price", "Price paid"),
        _needed("tax_value", "Assessed value in the year of the sale"),
        _optional("previous_tax_value", "Assessed value the year before, if it was different"),
    ),
)

property_indices = Table(
    name="property_indices",
    row="A published price index for one kind of property and area, best over thirty years or more",
    key=("kind", "area", "year"),
    loaded=True,
    disclosure="public",
    columns=(
        Column(
            "kind",
            "text",
            "Kind of property",
            optional=True,
            default="all",
            choices=(*KIND.choices, "all"),
        ),
        Column("area", "text", "As in properties; or national", optional=True, default="national"),
        YEAR,
        Column("price_index", "number", "Level of prices, without rent, on any base", minimum=0),
    ),
)

area_neighbours = Table(
    name="area_neighbours",
    row="Two areas that share a border, in either order",
    key=("area", "neighbour"),
    loaded=True,
    disclosure="public",
    columns=(Column("area", "text", "An area"), Column("neighbour", "text", "An area next to it")),
)

_ACCOUNTS = (
    YEAR,
    FIRM_ID,
    Column("sector", "text", "Industry, such as a two-digit code", empty="refuse"),
    _needed("financial_assets", "Book value of cash and securities"),
    _needed("nonfinancial_assets", "Book value of all other assets"),
    _needed("debt", "Financial debt"),
    _optional("tangible_assets", "Book value of land, buildings and equipment"),
    _optional("earnings", "The year's earnings after tax"),
    _flag("invests_abroad", "The firm has direct investments abroad"),
)

private_firms = Table(
    name="private_firms",
    row="One unlisted firm's accounts at the end of a year",
    key=("year", "firm_id"),
    loaded=True,
    columns=(
        *_ACCOUNTS,
        _optional("book_equity", "Book value of equity; if empty, assets less financial debt"),
        replace(_optional("net_payout", "Dividends and buybacks less new capital"), empty="zero"),
        _optional("interest_paid", "Interest paid over the year, on all liabilities"),
        Column("workers", "number", "Employees", "count", optional=True, minimum=0),
        _flag("bankrupt", "The firm filed for bankruptcy soon after these accounts, its last"),
        _own_return("the equity, payouts included"),
    ),
)

listed_firms = Table(
    name="listed_firms",
    row="One listed firm's accounts and market value at the end of a year",
    key=("year", "firm_id"),
    loaded=True,
    disclosure="public",
    columns=(
        *_ACCOUNTS,
        _needed("market_value", "Market value of equity"),
        replace(ASSET_ID, meaning="The firm's share in asset_returns", optional=True),
        _flag("investment_company", "Its risk stands for that of private firms' financial assets"),
    ),
)

firm_owners = Table(
    name="firm_owners",
    row="One household's stake in one unlisted firm at the end of a year",
    key=("year", "household_id", "firm_id"),
    slice_by="year",
    bucket_by="household_id",
    loaded=True,
    columns=(
        YEAR,
        HOUSEHOLD_ID,
        FIRM_ID,
        Column(
            "stake",
            "number",
            "Part of the equity",
            "fraction",
            empty="refuse",
            minimum=0,
            maximum=1,
        ),
    ),
)
