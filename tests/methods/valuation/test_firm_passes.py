"""Private firms whose outcomes are partly unknown, or whose equity is next to nothing."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fractile.warehouse.query import query

IDS = [f"f{number}" for number in range(10)]
PAGE = Path(__file__).parents[3] / "docs/methods/valuation.md"


@pytest.fixture
def economy(monthly_factors):
    """Ten firms that hold cash, which grows 10% a year. Each has an owner of the same id."""
    keys = pd.MultiIndex.from_product([[2000, 2001, 2002], IDS], names=["year", "firm_id"])
    firms = keys.to_frame(index=False)
    owners = firms.assign(household_id=firms["firm_id"], stake=1.0)
    books = {"sector": "a", "nonfinancial_assets": 0.0, "debt": 0.0}
    return {
        "households": owners[["year", "household_id"]].assign(cash=1.0),
        "firm_owners": owners,
        "private_firms": firms.assign(
            financial_assets=100 * 1.1 ** (firms["year"] - 2000),
            **books,
            net_payout=0.0,
            earnings=10.0,
            workers=2.0,
            bankrupt=False,
        ),
        "listed_firms": {"year": [2000, 2001, 2002], "firm_id": "L", "financial_assets": 0.0}
        | books
        | {"nonfinancial_assets": 1.0, "market_value": 1.0},
        "factors": monthly_factors(0.02, mkt_rf=dict.fromkeys([2001, 2002, 2003], 0.07)),
    }


def told(bench, words):
    return any(words in note for note in bench.notes)


def of(bench, table, year=2000):
    rows = bench.get(table).query("year == @year")
    return rows.set_index("firm_id" if "firm_id" in rows else "household_id")


def test_bankruptcies_alone_give_no_return_and_no_index(valuing, economy):
    firms = economy["private_firms"]
    firms["bankrupt"] = (firms["year"] == 2002) & (firms["firm_id"] == "f0")
    bench = valuing(economy)
    assert of(bench, "firm_values", 2002)["total_return"].isna().all()
    index = bench.get("private_equity_index").set_index("year")
    assert index["excess_return"].to_dict() == pytest.approx({2000: 0.08, 2001: 0.08})
    assert index["over_market"].to_list() == pytest.approx([0.03, 0.03])
    assert told(bench, "private_firms lacks 2003")


def test_the_few_firms_that_have_filed_do_not_stand_for_all(valuing, economy):
    economy["private_firms"] = economy["private_firms"].query("year < 2002 or firm_id < 'f3'")
    bench = valuing(economy)
    assert bench.get("private_equity_index")["year"].to_list() == [2000]
    assert told(bench, "index has no row for 2001")
    bench.run("rank")
    bench.run("valuation_summary")
    means = bench.get("bracket_valuations").query("measure == 'private_equity_return'")
    assert set(means["year"]) == {2000}
    assert told(bench, "In 2001, private_equity_return is left out")
    assert told(bench, "return_on_equity")


def test_a_change_over_two_years_is_no_return(valuing, economy):
    bench = valuing(
        {
            name: rows if name in ("listed_firms", "factors") else rows.query("year != 2001")
            for name, rows in economy.items()
        }
    )
    assert bench.get("firm_values")["total_return"].isna().all()
    assert told(bench, "private_firms lacks 2001, 2003")


@pytest.mark.parametrize("equity", [1e-6, 1.0, 5.0])
def test_a_firm_with_next_to_no_equity_earns_what_it_would_at_the_cap(valuing, economy, equity):
    firms = economy["private_firms"]
    firms.loc[firms["firm_id"] == "f0", "debt"] = 100 - equity
    firms.loc[firms["firm_id"] == "f1", "workers"] = 0.01
    bench = valuing(economy)
    assert of(bench, "firm_values")["total_return"]["f0"] == pytest.approx(20 * 0.1)
    ratios = of(bench, "household_valuations")
    expected = [np.nan, np.nan] if equity < 5 else [2, 2]
    found = ratios.loc["f0", ["return_on_equity", "earnings_yield"]].to_list()
    assert found == pytest.approx(expected, nan_ok=True)
    assert np.isnan(ratios["earnings_per_worker"]["f1"])
    assert told(bench, "more than 20 times equity") == (equity < 5)


def test_some_of_a_households_stakes_do_not_describe_the_others(valuing, economy):
    extra = {"year": 2000, "household_id": ["f0", "f1", "f2"], "firm_id": ["x", "x", "f3"]}
    economy["firm_owners"] = pd.concat(
        [economy["firm_owners"], pd.DataFrame(extra).assign(stake=0.5)]
    )
    households, firms = economy["households"], economy["private_firms"]
    households.loc[households["household_id"] == "f0", "private_equity"] = 900.0
    firms.loc[firms["firm_id"] == "f3", "earnings"] = np.nan
    bench = valuing(economy)
    values = of(bench, "imputed_values")["private_equity"]
    assert "f0" not in values
    assert "f0" not in of(bench, "household_exposures").index
    assert values[["f1", "f2"]].to_list() == [100, 150]
    assert np.isnan(of(bench, "household_valuations")["return_on_equity"]["f2"])
    for words in ("keep their delivered", "too little private_equity", "1 firms add up to more"):
        assert told(bench, words)


def test_owners_gains_add_up_to_the_firms_and_own_returns_replace_computed_ones(valuing, economy):
    rng, firms = np.random.default_rng(0), economy["private_firms"]
    firms["financial_assets"], firms["net_payout"] = rng.uniform(
        [[50], [-5]], [[150], [9]], (2, 30)
    )
    firms.loc[0, "total_return"] = 0.33
    shares = pd.DataFrame(rng.dirichlet(np.ones(10), 10), pd.Index(IDS, name="firm_id"), IDS)
    stakes = shares.rename_axis(columns="household_id").stack().rename("stake").reset_index()
    bench = valuing(economy | {"firm_owners": stakes.assign(year=2000)}, buckets=3)
    now, later = firms[:10], firms[10:20].reset_index()
    gains = later["financial_assets"] + later["net_payout"] - now["financial_assets"]
    gains[0] = 0.33 * now["financial_assets"][0]
    values, returns = of(bench, "imputed_values"), of(bench, "household_exposures")
    assert (values["private_equity"] * returns["total_return"]).sum() == pytest.approx(gains.sum())
    index = bench.get("private_equity_index")["excess_return"][0]
    assert index == pytest.approx(gains.sum() / now["financial_assets"].sum() - 0.02)
    assert of(bench, "firm_values")["return_basis"][:2].to_list() == ["given", "accounts"]
    assert not told(bench, "add up to more than 1")


def test_absent_payouts_and_settings_without_effect_are_warned_of(valuing, economy):
    economy["private_firms"] = economy["private_firms"].drop(columns="net_payout")
    bench = valuing(economy, pensions={"retirement_age": 60}, firms={"pseudo_firms": 5})
    for words in ("no net_payout in 2001 to 2002", "retirement_age has no", "pseudo_firms has no"):
        assert told(bench, words)
    assert told(bench, "describe Sweden: firms.discount = 0.25")
    assert not bench.get("assumptions")["setting"].str.startswith(("pensions", "real")).any()


def test_the_manuals_query_gives_the_sample_statistics_of_table_19(bench):
    percent = {
        "excess_return": [1.69, -21.38, 50.63, 32.94, 35.18, 27.29, -15.77, -53.63],
        "matched_excess_return": [-5.58, -22.15, 63.05, 29.13, 25.42, 27.17, -6.62, -45.71],
        "market_excess_return": [-18.90, -40.01, 30.99, 18.57, 34.57, 25.83, -6.05, -43.14],
    }
    rows = pd.DataFrame(percent) / 100
    rows[["over_matched", "over_market"]] = rows.iloc[:, [0]].to_numpy() - rows.iloc[:, 1:]
    bench.put("private_equity_index", rows.assign(year=range(2000, 2008), records=100.0))
    (text,) = re.findall(r"```sql\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    found = query(bench.warehouse, text).to_pandas().set_index("series").loc[rows.columns]
    assert list(found["mean"]) == pytest.approx([0.0712, 0.0809, 0.0023, -0.0097, 0.0689], abs=1e-4)
    assert list(found["stderr"]) == pytest.approx([0.1254, 0.122, 0.112, 0.0285, 0.0461], abs=1e-4)
    assert list(found["std"][:3]) == pytest.approx([0.3548, 0.3452, 0.3168], abs=1e-4)
    assert list(found["sharpe_ratio"][:3]) == pytest.approx([0.2, 0.23, 0.01], abs=0.005)
    assert list(found["correlation"][1:3]) == pytest.approx([0.97, 0.93], abs=0.005)


def of_f0(economy, year):
    firms = economy["private_firms"]
    return (firms["firm_id"] == "f0") & (firms["year"] == year)


@pytest.mark.parametrize("times", [1000, 0.001])
def test_one_balance_sheet_in_another_unit_does_not_move_the_index(valuing, economy, times):
    economy["private_firms"].loc[of_f0(economy, 2001), "financial_assets"] *= times
    bench = valuing(economy)
    index = bench.get("private_equity_index")
    assert index["excess_return"].to_list() == pytest.approx([0.08, 0.08])
    assert index["records"].to_list() == [9, 9]
    assert told(bench, "In 2000 to 2001, fewer than 10 firm-years are left out of the private")


@pytest.mark.parametrize(("assets", "payout"), [(0.1, 0.0), (1e5, -1e5)])
def test_a_failure_and_new_capital_stay_in_the_index(valuing, economy, assets, payout):
    columns = ["financial_assets", "net_payout"]
    economy["private_firms"].loc[of_f0(economy, 2002), columns] = assets, payout
    bench = valuing(economy)
    expected = (9 * 121 + assets + payout) / 1100 - 1.02
    assert bench.get("private_equity_index")["excess_return"][1] == pytest.approx(expected)
    assert not told(bench, "left out of the private equity index")


def test_absurd_returns_of_a_firm_and_of_the_index_are_warned_of(valuing, economy):
    economy["private_firms"].loc[of_f0(economy, 2001), "net_payout"] = 1e4
    bench = valuing(economy)
    assert told(bench, "In 2000, fewer than 10 firm-years have a return of over 1,000%")
    assert told(bench, "held in 2000, the private equity index has a return outside")


@pytest.mark.parametrize("given", [8.0, 0.08])
def test_firms_returns_in_percent_are_warned_of(valuing, economy, given):
    economy["private_firms"]["total_return"] = given
    assert told(valuing(economy), "total_return / 100") == (given > 1)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
def test_listed_market_values_in_another_unit_are_warned_of(valuing, economy, unit):
    economy["listed_firms"] |= {"market_value": 0.9 * unit, "debt": 0.1}
    economy["private_firms"][["nonfinancial_assets", "debt"]] = 1000.0, 500.0
    bench = valuing(economy)
    assert told(bench, "give market_value in the same unit") == (unit != 1)
    assert told(bench, "are valued at zero") == (unit < 1)
