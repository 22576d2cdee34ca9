import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from fractile.errors import FractileError, NotApplicable
from fractile.synthetic.market import FACTORS
from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded import annual_series
from fractile.synthetic.unrecorded.housing import PROPERTY_VOLATILITY
from fractile.synthetic.unrecorded.project import HIDDEN, errors, hidden_registry, write_project
from support.bench import Bench

KEY = ["year", "household_id"]
REAL_ESTATE = ["residential_real_estate", "commercial_real_estate"]


@pytest.fixture(scope="module")
def registry():
    return hidden_registry(Registry(3000, [2003, 2004]), firms=300)


def valued_on(folder, tables, buckets=2, **settings):
    bench = Bench(folder, buckets)
    for name, rows in tables.items():
        bench.put(name, rows)
    bench.run("valuation", valuation=settings)
    return bench


@pytest.fixture(scope="module")
def valued(tmp_path_factory, registry):
    bench = valued_on(tmp_path_factory.mktemp("valued"), registry[0])
    for job in ("rank", "portfolios", "returns", "valuation_summary"):
        bench.run(job)
    return bench


@pytest.mark.parametrize(
    ("column", "absolute", "of_total"),
    [
        ("pension", 0.05, 1e-12),
        ("cash", 0.2, 1e-12),
        ("residential_real_estate", 0.1, 0.02),
        ("commercial_real_estate", 0.1, 0.02),
        ("private_equity", 0.16, 0.05),
    ],
)
def test_each_imputation_recovers_the_hidden_truth(valued, registry, column, absolute, of_total):
    found = errors(valued.get("imputed_values"), registry[1], column)
    assert found[0] < absolute
    assert abs(found[1]) < of_total


@pytest.mark.parametrize(("column", "series"), [("pension", "pension"), ("cash", "bank_deposits")])
def test_pensions_and_bank_balances_add_up_to_their_national_totals(
    valued, registry, column, series
):
    totals = registry[0]["series"].query("series_id == @series")["value"]
    sums = valued.get("imputed_values").groupby("year")[column].sum()
    assert sums.to_list() == pytest.approx(totals.to_list(), rel=1e-12)


def test_bank_balances_follow_the_regression_of_the_reported_ones(valued, registry):
    rows = registry[0]["households"].merge(valued.get("imputed_values"), on=KEY)
    rows = rows.merge(registry[0]["bank_accounts"], how="left").query("year == 2003")
    homes = rows[REAL_ESTATE].sum(axis=1)
    small, seen = rows["cash"].mean() / 1000, rows["balance"].notna()
    income, homes = np.log(small + rows["income"]), np.log(small + homes)
    terms = [rows["age"], rows["age"] ** 2, income, income**2, homes]
    x = sm.add_constant(np.column_stack([*terms, np.log(small + rows["risky_financial"])]))
    predicted = sm.OLS(np.log(rows["balance"][seen]), x[seen]).fit().predict(x[~seen])
    assert np.ptp(np.log(rows["cash"][~seen]) - predicted) < 1e-6
    assert rows["cash"][seen].equals(rows["balance"][seen])


def test_property_markets_are_thick_and_their_risk_is_recovered(valued, registry):
    prices, markets = valued.get("property_prices"), valued.get("property_markets")
    assert prices["records"].min() >= 25
    assert markets.query("kind == 'secondary'")["market"].nunique() in range(2, 25)
    assert prices["property_volatility"].unique() == pytest.approx(
        [PROPERTY_VOLATILITY] * 4, abs=0.015
    )
    homes = prices.query("kind == 'primary' and year == 2003").merge(markets).set_index("area")
    error = homes["loading"] - registry[1]["housing"]["areas"].set_index("area")["loading"]
    assert (error**2).mean() ** 0.5 < 0.15


def test_an_area_is_marked_if_only_sales_name_it(valued, bench):
    assert not valued.get("property_markets")["from_sales"].any()
    for table in ("households", "properties", "property_sales"):
        bench.put(table, valued.get(table).query("year == 2003"))
    bench.put("factors", valued.get("factors"))
    bench.run("valuation")
    assert set(bench.get("property_markets")["from_sales"]) == {True}


def test_private_firms_loadings_are_those_of_their_assets_levered(valued, registry):
    firms = valued.get("firm_values").set_index(["year", "firm_id"]).loc[2003]
    truth = registry[1]["firms"]["firms"].set_index(["year", "firm_id"]).loc[2003]
    for factor in FACTORS:
        error = firms[f"loading_{factor}"] * firms["equity"] / firms["assets"] - truth[factor]
        assert (error**2).mean() ** 0.5 < 0.06


@pytest.fixture(scope="module")
def stakes(valued, registry):
    rows = registry[0]["firm_owners"].merge(valued.get("firm_values"))
    return rows.assign(value=rows["stake"] * rows["equity"]).query("year == 2003")


def test_the_private_equity_index_weighs_firms_by_households_stakes(valued, registry, stakes):
    months = registry[0]["factors"].pivot(index="month", columns="factor", values="value")
    months = months[pd.DatetimeIndex(months.index).year == 2004]
    safe = (1 + months["rf"]).prod()
    factors = (1 + months[list(FACTORS)].add(months["rf"], axis=0)).prod() - safe
    matched = sum(stakes[f"loading_{name}"] * factors[name] for name in FACTORS)
    expected = [
        np.average(stakes["total_return"], weights=stakes["value"]) + 1 - safe,
        np.average(matched, weights=stakes["value"]),
        factors["mkt_rf"],
        len(stakes),
    ]
    expected += [expected[0] - expected[1], expected[0] - expected[2]]
    assert valued.get("private_equity_index").iloc[0, 1:].to_list() == pytest.approx(expected)


def test_accounting_performance_is_averaged_by_bracket(valued, registry, stakes):
    books = registry[0]["private_firms"].set_index(["year", "firm_id"])
    now, later = (books.loc[year].loc[stakes["firm_id"]] for year in (2003, 2004))
    equity = now["financial_assets"] + now["nonfinancial_assets"] - now["debt"]
    means = valued.get("bracket_valuations").query("year == 2003 and bracket == 'all'")
    expected = {
        "return_on_equity": (later["earnings"] / equity)[equity > 0].mean(),
        "earnings_yield": (later["earnings"] / stakes["equity"].to_numpy()).mean(),
        "earnings_per_worker": (later["earnings"] / later["workers"]).mean(),
        "private_equity_loading_smb": stakes["loading_smb"].mean(),
    }
    assert means.set_index("measure")["mean"][list(expected)].to_dict() == pytest.approx(expected)


def test_imputed_values_and_their_risk_feed_rank_and_returns(valued, registry):
    rows = registry[0]["households"].merge(valued.get("imputed_values"))
    gross = rows[[*HIDDEN, "risky_financial"]].sum(axis=1)
    ranked = rows[KEY].merge(valued.get("household_brackets"))
    assert ranked["net_worth"].to_numpy() == pytest.approx((gross - rows["debt"]).to_numpy())

    homes = rows[KEY].merge(valued.get("household_valuations"), how="left")["real_estate_loading"]
    own = homes.fillna(0) * rows[REAL_ESTATE].sum(axis=1)
    found = rows[KEY].merge(valued.get("household_returns"))["loading_real_estate"] * gross
    in_pensions = (found - own) / rows["pension"].where(rows["pension"] > 1000)
    assert in_pensions.max() == pytest.approx(in_pensions.min(), abs=1e-9)


def test_values_do_not_depend_on_buckets_row_order_or_an_earlier_run(tmp_path, valued, registry):
    shuffled = {name: rows.sample(frac=1, random_state=0) for name, rows in registry[0].items()}
    other, project = Bench(tmp_path, buckets=3), write_project(shuffled, tmp_path)
    other.run_project(project, "valuation", valuation={"pensions": {"method": "saez_zucman"}})
    other.run_project(project, "valuation")
    for table, key in (("imputed_values", KEY), ("household_exposures", [*KEY, "asset_class"])):
        found, expected = (each.get(table).set_index(key).sort_index() for each in (other, valued))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-7)


def survey():
    """Two implicates of three households: a working couple, a retiree and one with no persons."""
    return {
        "households": pd.DataFrame(
            {"year": 2000, "household_id": list("aabbcc"), "implicate": [1, 2] * 3, "weight": 5.0}
        ),
        "persons": pd.DataFrame(
            {
                "year": 2000,
                "person_id": list("12345"),
                "household_id": ["a", "a", "b", "b", "gone"],
                "birth_year": [1960, 1970, 1930, 1960, 1960],
                "earnings": [20.0, 10, 5, 10, 99],
                "pension_income": [0.0, 0, 7, 0, 0],
            }
        ),
        "series": annual_series(pension=pd.Series({2000: 10.0})),
    }


def test_the_saez_zucman_rule_shares_the_total_by_earnings_and_pension_income(tmp_path):
    bench = valued_on(tmp_path, survey(), series_unit=100, pensions={"method": "saez_zucman"})
    found = bench.get("imputed_values").sort_values("household_id")
    assert found["pension"].to_list() == pytest.approx([30, 30, 70, 70, 0, 0])
    assert found[["cash", "private_equity"]].isna().all(axis=None)
    notes = " ".join(bench.notes)
    assert "1 households named in persons are not in households, and are left out." in notes
    assert "1 households have no row in persons, so their pension is zero" in notes
    assert "retiree_share cannot be estimated. It is 60%, as in the United States" in notes


def test_delivered_cash_is_kept_and_only_unreported_accounts_are_marked(tmp_path):
    ids = list("abcdefgh")
    tables = {
        "households": pd.DataFrame({"year": 2000, "household_id": ids, "cash": 150.0}),
        "bank_accounts": pd.DataFrame(
            {
                "year": 2000,
                "household_id": [*ids[:7], "a"],
                "account_id": ["1"] * 7 + ["2"],
                "balance": [100.0] * 7 + [None],
            }
        ),
        "series": annual_series(bank_deposits=pd.Series({2000: 760.0})),
    }
    found = valued_on(tmp_path, tables).get("imputed_values").set_index("household_id")
    assert found["cash"].to_dict() == pytest.approx({"a": 180, "h": 180})
    with pytest.raises(FractileError, match="more than the national total"):
        valued_on(tmp_path, tables, series_unit=0.5)
    tables["households"]["household_size"] = "5+"
    with pytest.raises(FractileError, match="'household_size' is text"):
        valued_on(tmp_path, tables)


def test_buckets_without_persons_properties_or_stakes_are_no_obstacle(tmp_path):
    tables, truth = hidden_registry(Registry(40, [2003]), firms=5)
    tables["properties"] = tables["properties"].query("kind == 'primary'").head(2)
    tables["property_sales"] = tables["property_sales"].query("kind == 'primary'")
    imputed = valued_on(tmp_path, tables, buckets=8).get("imputed_values")
    assert imputed["residential_real_estate"].count() == 2
    assert errors(imputed, truth, "pension")[1] == pytest.approx(0, abs=1e-12)


def test_without_market_data_property_and_firms_are_valued_but_have_no_risk(tmp_path, registry):
    names = [
        "households",
        "properties",
        "property_sales",
        "firm_owners",
        "private_firms",
        "listed_firms",
    ]
    tables = {name: registry[0][name] for name in names}
    tables["private_firms"] = tables["private_firms"].query("firm_id > 'F000100'")
    bench = valued_on(tmp_path, tables)
    assert bench.get("imputed_values")[[*REAL_ESTATE, "private_equity"]].notna().any().all()
    assert bench.get("household_exposures")["idiosyncratic_variance"].isna().all()
    assert sum("class's risk" in note for note in bench.notes) == 2
    assert any("in a firm that has no accounts" in note for note in bench.notes)


def test_firms_load_on_factors_of_any_name_and_what_is_capped_or_unused_is_told(tmp_path, registry):
    names = ["households", "firm_owners", "private_firms", "listed_firms", "asset_returns"]
    tables = {name: registry[0][name] for name in names}
    tables["households"] = tables["households"].query("year == 2003")
    tables["factors"] = registry[0]["factors"].replace({"factor": {"mkt_rf": "sweden"}})
    bench = valued_on(tmp_path, tables, firms={"maximum_leverage": 1.5, "pseudo_firms": 5})
    firms = bench.get("firm_values").query("year == 2003 and equity > 0")
    assert firms["loading_sweden"].notna().all()
    capped, notes = (firms["assets"] / firms["equity"] > 1.5).sum(), " ".join(bench.notes)
    assert f"{capped} of {len(firms)} firm-years have assets of more than 1.5" in notes
    assert "firm_owners has rows for 2004, but households has none" in notes
    with pytest.raises(FractileError, match="Did you mean 'sweden'"):
        bench.run("valuation", valuation={"firms": {"factors": ["swden"]}})


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {}, "persons cannot be valued without age_groups"),
        ({}, {"method": "saez_zucman", "total": "pensions"}, "Did you mean 'pension'"),
        ({}, {"method": "saez_zucman", "retiree_share": "continuous"}, "cannot be made continuous"),
        ({"pension_income": 0.0}, {"method": "saez_zucman"}, "no retiree"),
    ],
)
def test_pensions_that_cannot_be_shared_out_are_refused(tmp_path, change, settings, message):
    tables = survey()
    tables["persons"] = tables["persons"].assign(**change)
    with pytest.raises(FractileError, match=message):
        valued_on(tmp_path, tables, pensions=settings)


def test_records_of_other_years_value_nothing(tmp_path):
    tables = survey()
    with pytest.raises(NotApplicable):
        valued_on(tmp_path, tables | {"persons": tables["persons"].assign(year=1990)})


@pytest.mark.parametrize("unit", [1e-4, 100, 1e5])
def test_a_pension_total_in_another_unit_is_warned_of(tmp_path, unit):
    bench = valued_on(tmp_path, survey(), series_unit=unit, pensions={"method": "saez_zucman"})
    assert any("set series_unit = 1e6" in note for note in bench.notes) == (unit != 100)
