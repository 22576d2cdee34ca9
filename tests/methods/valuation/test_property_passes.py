"""Returns on property where prices, rents and assessments are planted."""

import numpy as np
import pandas as pd
import pytest

from fractile.synthetic.unrecorded import annual_series

YEARS, SAFE = range(2000, 2008), 0.02
DRIFT = {"port": 0.03, "mine": -0.03}
NATION = pd.Series({year: 0.03 + 0.05 * np.sin(year) for year in range(1966, 2012)})


@pytest.fixture
def towns(monthly_factors):
    """Two towns with one owner each. Rent is as large as the safe return."""
    sales = pd.DataFrame(
        {"year": year, "area": town, "price": 100 * (1 + NATION.loc[2001:year] + drift).prod()}
        for town, drift in DRIFT.items()
        for year in YEARS
        for _ in range(25)
    ).assign(kind="primary", tax_value=80.0)
    owned = sales.query("year < 2007").drop_duplicates(["year", "area"]).drop(columns="price")
    owned = owned.assign(household_id=owned["area"], property_id="1")
    return {
        "households": owned[["year", "household_id"]],
        "properties": owned,
        "property_sales": sales,
        "factors": monthly_factors(SAFE, real_estate=NATION + SAFE),
    }


def by_town(bench, column="real_estate_return"):
    return bench.get("household_valuations").pivot(index="year", columns="household_id")[column]


def appreciation(town):
    return (NATION.loc[2001:2007] + DRIFT[town]).to_numpy()


def told(bench, words):
    return any(words in note for note in bench.notes)


def test_a_town_keeps_its_own_trend_and_a_short_sample_gives_no_long_run_mean(valuing, towns):
    bench = valuing(towns)
    for town in DRIFT:
        assert by_town(bench)[town].to_numpy() == pytest.approx(appreciation(town) + SAFE)
    assert by_town(bench, "capitalised_return_trend").isna().all(axis=None)
    assert told(bench, "have no long-run trend")
    assert not told(bench, "every owner's alpha")
    assumed = bench.get("assumptions").set_index("setting")
    assert assumed["value"]["real_estate.rent"] == "factor"
    assert assumed["country"]["real_estate.property_volatility"] == "Sweden"


def test_a_rent_unlike_the_factors_is_warned_of_until_a_yield_is_loaded(
    valuing, towns, monthly_factors
):
    towns["factors"] = monthly_factors(SAFE, real_estate=NATION + 0.06)
    assert told(valuing(towns), "every owner's alpha")
    towns["series"] = annual_series(rental_yield=pd.Series(0.06, YEARS))
    bench = valuing(towns)
    assert by_town(bench)["port"].to_numpy() == pytest.approx(appreciation("port") + 0.06)
    assert not told(bench, "every owner's alpha")


def test_a_long_price_history_gives_the_trend_the_loading_and_the_rent(valuing, towns):
    past = 1.5 * NATION.loc[:2000]
    towns["property_indices"] = pd.DataFrame(
        {"area": "port", "year": past.index, "price_index": (1 + past).cumprod()}
    )
    bench = valuing(towns, real_estate={"premium": 0.04})
    growth = pd.concat([past.iloc[1:], NATION.loc[2001:2007] + DRIFT["port"]])
    loading, trend = np.polyfit(NATION[growth.index], growth, 1)[0], growth.loc[1974:2003].mean()
    found = bench.get("household_valuations").set_index(["year", "household_id"]).loc[2003]
    assert found["real_estate_loading"]["port"] == pytest.approx(loading)
    assert found["capitalised_return_trend"]["port"] == pytest.approx(trend - SAFE)
    assert found["real_estate_return"].to_dict() == pytest.approx(
        {
            "port": growth[2004] + SAFE + 0.04 * loading - trend,
            "mine": NATION[2004] + DRIFT["mine"] + SAFE,
        }
    )


def test_sales_in_every_other_year_give_values_but_no_return(valuing, towns):
    for name in ("households", "properties", "property_sales"):
        towns[name] = towns[name].query("year % 2 == 0")
    bench = valuing(towns)
    assert bench.get("imputed_values")["residential_real_estate"].count() == 8
    assert bench.get("property_prices")["appreciation"].isna().all()
    assert by_town(bench).isna().all(axis=None)
    assert told(bench, "needs sales in two years running")


def test_own_returns_and_rents_replace_the_markets_and_gains_add_up(valuing, towns):
    home = towns["properties"].query("year == 2000 and area == 'port'").iloc[0].to_dict()
    rows = [
        {"household_id": "given", "total_return": 0.5, "net_rent": 9.0},
        {"household_id": "lets", "net_rent": 4.0},
        {"household_id": "both", "total_return": -0.1, "tax_value": 240.0},
        {"household_id": "both", "property_id": "2"},
    ]
    towns["properties"] = pd.DataFrame([home | row for row in rows])
    towns["households"] = {"year": 2000, "household_id": ["both", "given", "lets"]}
    bench = valuing(towns)
    found = bench.get("household_valuations").merge(bench.get("imputed_values"))
    gains, up = found["real_estate_return"] * found["residential_real_estate"], appreciation("port")
    assert gains.to_list() == pytest.approx([-30 + 100 * (up[0] + SAFE), 50, 100 * up[0] + 4])
    assert found["real_estate_return_basis"].to_list() == ["mixed", "given", "rent"]


def test_one_known_return_does_not_describe_a_households_other_property(valuing, towns):
    home = towns["properties"].iloc[[0, 0]].assign(year=2007, property_id=["1", "2"])
    towns["properties"] = home.assign(total_return=[0.5, np.nan])
    towns["households"] = home[["year", "household_id"]].head(1)
    bench = valuing(towns)
    assert bench.get("household_exposures")["total_return"].isna().all()
    assert told(bench, "only some of their properties have one")


def reassessed(towns, factor_of):
    """Each town has 25 properties, all owned and all sold each year. ``factor_of`` gives the
    growth since 2000 of a property's tax value."""
    sales = towns["property_sales"]
    number = sales.groupby(["area", "year"]).cumcount()
    size = np.exp(number / 25)
    factor = [factor_of(*each) for each in zip(sales["year"], sales["area"], number, strict=True)]
    sales = sales.assign(price=sales["price"] * size, tax_value=80 * size * factor)
    sales["property_id"] = sales["area"] + number.astype(str)
    owned = sales.drop(columns="price").assign(household_id=sales["property_id"])
    households = owned[["year", "household_id"]]
    return towns | {"property_sales": sales, "properties": owned, "households": households}


REASSESSMENTS = {
    "national": lambda year, town, number: 1.4 ** (year >= 2004),
    "downward": lambda year, town, number: 0.7 ** (year >= 2003),
    "regional": lambda year, town, number: 1.5 ** (year >= 2002 + 3 * (town == "mine")),
    "staggered": lambda year, town, number: 1.3 ** ((year - 2000 + number % 3) // 3),
    "yearly": lambda year, town, number: (1 + NATION.loc[2001:year] + 0.02).prod(),
}


@pytest.mark.parametrize("kind", REASSESSMENTS)
@pytest.mark.parametrize("basis", ["properties", "repeat_sales", None])
def test_a_reassessment_is_no_crash(valuing, towns, kind, basis):
    tables = reassessed(towns, REASSESSMENTS[kind])
    if basis != "repeat_sales":
        tables["property_sales"] = tables["property_sales"].drop(columns="property_id")
    if basis != "properties":
        tables["households"] = tables["households"].query("year == 2000")
    bench = valuing(tables)
    prices = bench.get("property_prices").query("market == 'port' and year > 2000")
    error = prices["appreciation"] - appreciation("port")
    if basis:
        assert set(prices["appreciation_basis"]) == {basis}
        # Repeat sales weigh properties alike, and the multiplier weighs them by value.
        rough = (kind, basis) == ("staggered", "repeat_sales")
        assert error.abs().max(skipna=False) < (0.01 if rough else 1e-9)
        assert prices["loading"].to_numpy() == pytest.approx(1, abs=0.05 if rough else 1e-9)
    else:
        assert error.isna().any()
        assert (error.dropna().abs() < 1e-9).all()
        assert told(bench, "seem to have been reassessed")


def test_a_new_wing_and_a_change_in_what_is_sold_are_no_reassessment(valuing, towns):
    tables = reassessed(towns, REASSESSMENTS["national"])
    owned, sales = tables["properties"], tables["property_sales"].drop(columns="property_id")
    for name, year in (("port3", 2002), ("port4", 2004)):
        owned.loc[(owned["property_id"] == name) & (owned["year"] >= year), "tax_value"] *= 2
    sales.loc[sales["year"] == 2006, ["price", "tax_value"]] *= 1.3
    prices = valuing(tables | {"property_sales": sales}).get("property_prices")
    found = prices.query("market == 'port'")["appreciation"][1:]
    assert found.to_numpy() == pytest.approx(appreciation("port"))


def test_a_real_crash_stays_one_and_a_sole_owners_larger_share_is_not_a_boom(valuing, towns):
    sales, owned = towns["property_sales"], towns["properties"].query("area == 'port'").copy()
    sales.loc[sales["year"] >= 2004, "price"] *= 0.7
    owned.loc[owned["year"] >= 2002, "tax_value"] *= 2
    prices = valuing(towns | {"properties": owned}).get("property_prices")
    for town in DRIFT:
        expected = (1 + appreciation(town)) * [1, 1, 1, 0.7, 1, 1, 1] - 1
        found = prices.query("market == @town")["appreciation"][1:]
        assert found.to_numpy() == pytest.approx(expected)


def port_sales(towns, year):
    return towns["property_sales"].query("area == 'port' and year == @year").index


@pytest.mark.parametrize(
    ("column", "count", "times"),
    [
        ("price", 1, 1000),
        ("price", 1, 0.1),
        ("price", 8, 0.01),
        ("price", 15, 1e-6),
        ("tax_value", 1, 1e-3),
        ("previous_tax_value", 1, 1000),
    ],
)
def test_gifts_and_typing_errors_do_not_move_a_market(valuing, towns, column, count, times):
    towns["property_sales"]["previous_tax_value"] = 80.0
    towns["property_sales"].loc[port_sales(towns, 2003)[:count], column] *= times
    bench = valuing(towns, real_estate={"minimum_sales": 10})
    assert by_town(bench)["port"].to_numpy() == pytest.approx(appreciation("port") + SAFE)
    assert told(bench, f"In 2003, {'15 of 400' if count > 10 else 'fewer than 10'} sales are left")
    assert "real_estate.extreme_ratio" in set(bench.get("assumptions")["setting"])


@pytest.mark.parametrize("yearly_sales", [2, 12])
def test_an_area_whose_tax_values_are_all_low_keeps_its_sales(valuing, towns, yearly_sales):
    sales = towns["property_sales"]
    old = sales.query("area == 'port'").groupby("year").head(yearly_sales)
    towns["property_sales"] = pd.concat([sales, old.assign(area="old", tax_value=8.0)])
    bench = valuing(towns)
    assert not told(bench, "sales are left out")
    assert not told(bench, "outside the plausible range")


def test_a_year_of_prices_in_another_unit_is_warned_of(valuing, towns):
    sales = towns["property_sales"]
    sales.loc[sales["year"] == 2003, "price"] *= 1000
    bench = valuing(towns)
    assert told(bench, "-50% to 100% a year, for primary property in 2003 to 2004")
    assert told(bench, "have a loading outside the plausible range")


@pytest.mark.parametrize(
    ("column", "value", "warned"),
    [
        ("total_return", 7.0, True),
        ("total_return", 0.07, False),
        ("net_rent", 3200.0, True),
        ("net_rent", 0.04, True),
        ("net_rent", 4.0, False),
    ],
)
def test_own_returns_and_rents_in_the_wrong_unit_are_warned_of(
    valuing, towns, column, value, warned
):
    towns["properties"][column] = value
    assert told(valuing(towns, buckets=3), f"rows of properties with a {column}") == warned
