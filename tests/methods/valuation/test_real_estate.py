from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fractile.errors import FractileError
from fractile.methods.valuation.property_prices import PriceRecords, find_markets
from fractile.methods.valuation.real_estate import Rates, RealEstate, market_returns
from fractile.methods.valuation.settings import RealEstateSettings

YEARS = np.arange(1995, 2004)
RNG = np.random.default_rng(0)
FACTOR = pd.Series(RNG.normal(0.04, 0.05, len(YEARS)), YEARS)
GROWTH = {
    ("primary", "north"): 0.5 * FACTOR + RNG.normal(0, 0.01, len(YEARS)),
    ("primary", "south"): 1.5 * FACTOR + RNG.normal(0, 0.01, len(YEARS)),
    ("farmland", "south"): FACTOR + RNG.normal(0, 0.02, len(YEARS)),
}
SETTINGS = RealEstateSettings(
    minimum_sales=1,
    property_volatility=0.1,
    property_tax=0.01,
    interest_tax_credit=0.004,
    commercial_tax_advantage=0.005,
    trend_years=10,
)


def sales():
    """A sale a year in each market. Tax values are 100, and are raised to 150 in 2000."""
    return pd.concat(
        pd.DataFrame(
            {
                "year": YEARS,
                "kind": kind,
                "area": area,
                "property_id": None,
                "price": 120 * (1 + growth).cumprod().to_numpy(),
                "tax_value": np.where(YEARS < 2000, 100.0, 150.0),
                "previous_tax_value": np.where(YEARS == 2000, 100.0, np.nan),
            }
        )
        for (kind, area), growth in GROWTH.items()
    ).reset_index(drop=True)


def records():
    borders = pd.DataFrame(columns=["area", "neighbour"])
    return PriceRecords(sales(), borders, pd.DataFrame(), FACTOR)


@pytest.fixture(scope="module")
def markets():
    return find_markets(records(), SETTINGS, 0, mock.Mock())


def value(markets, owned, year=2001):
    returns = market_returns(markets, year, Rates(0.03, 0.04, 0.035), SETTINGS)
    blank = {"household_id": "h", "net_rent": None, "total_return": None}
    properties = pa.Table.from_pylist(
        [blank | {"kind": k, "area": a, "tax_value": 300.0} for k, a in owned]
    )
    households = pa.table({"household_id": ["h", "renter"], "implicate": [1, 1]})
    return RealEstate(year, markets, returns).value(properties, households)


def test_appreciation_is_measured_across_a_reassessment(markets):
    for market, growth in GROWTH.items():
        assert markets.appreciation.loc[market][1:].to_list() == pytest.approx(growth[1:].to_list())


def test_a_portfolio_has_the_value_risk_and_returns_of_its_properties(markets):
    valued = value(markets, GROWTH)
    growth = pd.DataFrame(GROWTH)
    worth = 2 * 120 * (1 + growth).cumprod().loc[2001].to_numpy()
    assert valued.values["residential_real_estate"] == pytest.approx(
        [worth[:2].sum(), np.nan], nan_ok=True
    )
    assert valued.values["commercial_real_estate"][0] == pytest.approx(worth[2])

    share, growth = worth / worth.sum(), growth[1:]
    (beta, _), squares, *_ = np.polyfit(FACTOR[1:], growth @ share, 1, full=True)
    own = 0.1**2 * share @ share
    betas, trend = np.polyfit(FACTOR[1:], growth, 1)[0], growth.loc[:2001].mean().to_numpy()
    let = 0.006 + betas[2] * 0.04
    expected = {
        "real_estate_return": share @ (growth.loc[2002] + np.array([0.035, 0.035, 0.03])),
        "real_estate_loading": beta,
        "property_volatility": own**0.5,
        "property_variance_share": own / (own + squares[0] / 6),
        "capitalised_return_capm": share @ [*(betas[:2] * 0.04 - 0.03), let],
        "capitalised_return_trend": share @ [*(trend[:2] - 0.03), let],
        "capitalised_return_model_free": share @ (trend + np.array([0, 0, 0.03])) - 0.03,
    }
    assert {name: found[0] for name, found in valued.measures.items()} == pytest.approx(expected)
    farm = growth.loc[2002].iloc[2] + 0.03
    assert valued.exposures["commercial_real_estate"]["total_return"][0] == pytest.approx(farm)


@pytest.mark.parametrize("area", ["elsewhere", None])
def test_a_property_in_an_unknown_area_takes_the_national_multiplier(markets, area):
    sold = sales().query("kind == 'primary' and year == 2001")
    found = value(markets, [("primary", area), ("farmland", "south")]).values
    assert found["residential_real_estate"][0] == pytest.approx(sold["price"].sum())


def test_without_borders_thin_areas_are_pooled_by_price():
    settings = SETTINGS.model_copy(update={"minimum_sales": 2})
    tell = mock.Mock()
    pooled = find_markets(records(), settings, 0, tell)
    assert pooled.areas["kind"].to_list() == ["primary", "primary"]
    assert pooled.areas["market"].nunique() == 1
    tell.note.assert_any_call(
        "The whole country has fewer than 2 sales of farmland property (minimum_sales) in one year."
    )


@pytest.mark.parametrize(("kind", "year"), [("rental", 2001), ("primary", 2010)])
def test_property_that_no_sale_prices_is_refused(markets, kind, year):
    with pytest.raises(FractileError, match=f"has {kind} property in {year}"):
        value(markets, [(kind, "north")], year)
