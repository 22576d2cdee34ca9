"""Inputs that the synthetic registry does not have, each with an answer worked out by hand."""

import re

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.methods.returns.settings import Regression
from support.portfolios import ranked
from support.registry import CHECKOUT

MONTHS = pd.period_range("1981-01", "2012-12", freq="M")
MARKET = pd.Series(np.random.default_rng(0).normal(0.006, 0.04, len(MONTHS)), MONTHS)
RF = 1.002**12 - 1


def factors(first="1981", last="2012"):
    market = MARKET[first:last]
    wide = pd.DataFrame({"mkt_rf": market, "rf": 0.002}).rename_axis("month")
    return wide.reset_index().melt("month", var_name="factor")


def excess(year, monthly=MARKET):
    return (1.002 + monthly[str(year)]).prod() - 1 - RF


def homes(years=(2010,), size=4, **columns):
    ids = {"household_id": [f"h{n:03d}" for n in range(size)]}
    return pd.concat(pd.DataFrame(ids | {"year": year} | columns) for year in years)


def run(bench, settings=None, sections=None, **tables):
    ranked(bench, {"factors": factors()} | tables)
    if "holdings" in tables:
        bench.run("portfolios")
    bench.run("returns", returns=settings or {}, **(sections or {}))
    return bench.get("household_returns"), " ".join(bench.notes)


def securities(**positions):
    noise = np.random.default_rng(1).normal(0, 0.08, (2, len(MONTHS)))
    own = {"A": 1.5 * MARKET + noise[0], "B": 0.5 * MARKET + noise[1]}
    returns = (pd.DataFrame(own) + 0.002).rename_axis("month").reset_index()
    held = [
        (2010, h, a, v) for h, pair in positions.items() for a, v in zip("AB", pair, strict=True)
    ]
    return own, {
        "asset_returns": returns.melt("month", var_name="asset_id", value_name="total_return"),
        "holdings": pd.DataFrame(held, columns=["year", "household_id", "asset_id", "value"]),
    }


def test_holdings_describe_only_their_own_value(bench):
    own, tables = securities(h000=(1.0, 0), h001=(1000.0, 0), h002=(4000.0, 0))
    rows, notes = run(bench, households=homes(risky_financial=1000.0), **tables)
    covered = np.array([0.001, 1, 1, 0])
    assert_allclose(rows.imputed_share, 1 - covered, atol=1e-12)
    earned = covered * excess(2011, own["A"]) + (1 - covered) * excess(2011)
    assert_allclose(rows.gross_excess_return, earned)
    mixed = 0.001 * own["A"][:"2010"] + 0.999 * MARKET[:"2010"]
    assert rows.financial_volatility[0] == pytest.approx(12**0.5 * mixed.std(), rel=1e-3)
    assert "fall short of risky_financial" in notes
    assert "exceed risky_financial" in notes


def test_short_positions_earn_what_they_would_if_held_and_never_explode(bench):
    pairs = {"h000": (100.0, -99), "h001": (-100.0, 100), "h002": (50.0, -80), "h003": (100.0, -99)}
    own, tables = securities(**pairs)
    cash = np.array([1000.0, 1000, 1000, 0])
    rows, notes = run(bench, households=homes(cash=cash), **tables)
    values = np.array(list(pairs.values()))
    gains = values @ [excess(2011, own["A"]), excess(2011, own["B"])]
    assert_allclose(rows.gross_excess_return[:3], (gains / (cash + values.sum(axis=1)))[:3])
    assert rows.loc[3, ["gross_excess_return", "net_alpha", "financial_volatility"]].isna().all()
    assert "have no return, as short positions or negative assets" in notes


def test_an_overdraft_that_cancels_the_assets_gives_no_rate(bench):
    rows, _ = run(bench, households=homes(size=2, cash=[-999.0, -100], private_equity=1000.0))
    assert_allclose(rows.gross_excess_return, [np.nan, excess(2011) / 0.9])


def test_own_returns_replace_the_classs_and_the_rest_is_marked_unobserved(bench):
    own = pd.DataFrame(
        {
            "year": [2010, 2010, 2010, 2011],
            "household_id": ["h000", "h001", "nobody", "h000"],
            "asset_class": "private_equity",
            "total_return": [0.5, -1, 0.1, 0.1],
            "loading_mkt_rf": [None, 3.0, None, None],
        }
    )
    rows, notes = run(bench, households=homes(cash=100.0, private_equity=100.0), own_returns=own)
    earned = np.array([0.5 - RF, -1 - RF, excess(2011), excess(2011)])
    assert_allclose(rows.gross_excess_return, earned / 2)
    assert_allclose(
        rows.gross_alpha, (earned - np.array([1, 3, 1, 1]) * excess(2011)) / 2, atol=1e-15
    )
    assert_allclose(rows.private_equity_excess_return, [*earned[:2], np.nan, np.nan])
    assert_allclose(rows.unobserved_volatility, [0, 0, 0.2, 0.2])
    assert "rows of own_returns are left out" in notes
    assert "own_returns for 2011 give no realised return" in notes
    assert "alpha is zero by construction" in notes


@pytest.mark.parametrize("measure", ["gross_excess_return", "gross_alpha"])
def test_winsorising_one_measure_tames_those_that_contain_it(bench, measure):
    own = homes(size=200, asset_class="private_equity", total_return=[5000.0] + [0.05] * 199)
    sheet = homes(size=200, private_equity=100.0, debt=50.0)
    rows, _ = run(bench, {"winsorise": {measure: 0.01}}, households=sheet, own_returns=own)
    for name in ("gross_excess_return", "gross_alpha", "net_excess_return", "net_alpha"):
        assert rows[name].max() < 2 * abs(rows[name].median()) + 0.2, name


@pytest.mark.parametrize("years", [(2009, 2010, 2011), (2006, 2008, 2010)])
def test_empty_tax_cells_are_zeros_with_or_without_consecutive_years(bench, years):
    sheet = homes(years, 10, cash=1000.0, wealth_tax=[10.0] + [None] * 9)
    _, notes = run(bench, {"other_taxes": ["wealth_tax"]}, households=sheet)
    means = bench.get("pooled_returns").query("bracket == 'all'").set_index("measure")["mean"]
    assert means["gross_wealth_tax_rate"] == pytest.approx(0.001)
    assert "27 empty cells of wealth_tax are taken as zero" in notes
    assert ("never has two years in a row" in notes) == (years[0] == 2006)


def test_a_missing_year_names_the_results_that_it_takes_away(bench):
    sheet = homes((2005, 2006, 2008), cash=1000.0, capital_tax=10.0)
    rows, notes = run(bench, {"horizons": [1, 5]}, households=sheet)
    assert_allclose(rows.groupby("year").gross_tax_rate.mean(), [0.01, np.nan, np.nan])
    assert "Wealth of 2006 has no tax rate" in notes
    assert "no rows for the horizons 5, as no two years lie that far apart" in notes


def test_premia_follow_the_portfolios_section_without_holdings(bench):
    sheet = homes((2003, 2010), risky_financial=1.0)
    section = {"portfolios": {"premia": "expanding", "first_month": "1995-01"}}
    rows, notes = run(bench, sections=section, households=sheet)
    premia = [12 * MARKET["1995":end].mean() for end in ("2003", "2010")]
    assert_allclose(rows.groupby("year").gross_expected_excess_return.mean(), premia)
    assert f"{premia[0]:.2%} a year, is the mean of only 9 years (1995-01 to 2003-12)" in notes
    listed = bench.get("assumptions").query("job == 'returns'").set_index("setting")
    assert float(listed.value["premia.mkt_rf.2010"]) == pytest.approx(premia[1], rel=1e-5)

    found, window = bench.get("factor_moments").iloc[0], MARKET["1995":"2010"]
    yearly = window.to_numpy().reshape(-1, 12).sum(axis=1)
    expected = {
        "premium": premia[1],
        "volatility": 12**0.5 * window.std(),
        "stderr": 12**0.5 * window.std() / 16**0.5,
        "three_year_volatility": 3**0.5 * np.convolve(yearly, [1 / 3] * 3, "valid").std(ddof=1),
        "sample_mean": 6 * (MARKET["2004"].mean() + MARKET["2011"].mean()),
        "months": 192,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    with pytest.raises(FractileError, match="no month of mkt_rf for the premium of 2003"):
        bench.run("returns", portfolios={"premia": "expanding", "first_month": "2005-01"})


def test_real_returns_are_deflated_from_one_years_end_to_the_next(bench):
    months = pd.date_range("2009-12-01", "2010-12-01", freq="MS").date
    index = {"series_id": "CPI", "frequency": "monthly", "period": months}
    prices = pd.DataFrame(index | {"value": [100.0, *[300] * 11, 110]})
    sheet = homes((2009, 2010), 1, risky_financial=100.0)
    rows, notes = run(bench, {"prices": "CPI"}, households=sheet, series=prices)
    assert_allclose(rows.gross_real_return, [(1 + RF + excess(2010)) / 1.1 - 1, np.nan])
    assert "Wealth of 2010 has no real return" in notes


def test_a_regression_without_brackets_on_expressions_matches_statsmodels(bench):
    rng, size = np.random.default_rng(2), 300
    drawn = {
        "cash": rng.lognormal(8, 1, size),
        "risky_financial": rng.lognormal(8, 2, size),
        "interest_received": rng.uniform(0, 20, size),
        "iq": rng.integers(1, 4, size).astype(float),
        "age": rng.integers(20, 80, size),
    }
    sheet = pd.concat(
        [
            homes((2009,), size, **drawn),
            homes((2010,), size, **drawn | {"cash": drawn["cash"][::-1]}),
        ]
    )
    regression = {
        "name": "r",
        "outcome": "100 * gross_bank_spread",
        "brackets": False,
        "controls": ["ln(net_wealth)"],
        "dummies": ["iq"],
        "where": "age < 65",
    }
    rows, _ = run(bench, {"regressions": [regression]}, households=sheet)
    rows = rows.merge(sheet).query("age < 65")
    formula = "I(100 * gross_bank_spread) ~ np.log(net_wealth) + C(iq, Treatment(2.0)) + C(year)"
    groups = {"groups": pd.factorize(rows.household_id)[0]}
    fit = smf.ols(formula, rows).fit(cov_type="cluster", cov_kwds=groups)
    table = bench.get("return_regressions").set_index("term")
    assert set(table.index) == {"ln(net_wealth)", "iq=1", "iq=2", "iq=3"}
    names = {"ln(net_wealth)": "np.log(net_wealth)", "iq=3": "C(iq, Treatment(2.0))[T.3.0]"}
    assert_allclose(table.estimate[list(names)], fit.params[list(names.values())], rtol=1e-8)
    assert_allclose(table.stderr[list(names)], fit.bse[list(names.values())], rtol=1e-8)


def test_the_manuals_queries_give_tables_1_and_25(bench):
    page = (CHECKOUT / "docs" / "methods" / "rich-pickings.md").read_text()
    totals, taxes = re.findall(r"^```sql\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[:2]
    sheet = homes(range(2004, 2009), weight=2.0, cash=100.0, capital_tax=3.0, wealth_tax=1.0)
    sheet.loc[sheet.year > 2006, ["capital_tax", "wealth_tax"]] = 2.0, 0.0
    index = pd.period_range("2004Q1", "2008Q4", freq="Q").start_time.date
    national = {"series_id": "cash", "frequency": "quarterly", "period": index, "value": 1000.0}
    run(bench, {"other_taxes": ["wealth_tax"]}, households=sheet, series=pd.DataFrame(national))
    bench.run("accounts")
    engine = duckdb.connect()
    for name in ("bracket_returns", "accounts_reconciliation"):
        engine.register(name, bench.get(name))
    assert ("cash", 800, 1000, 0.8) in engine.sql(totals).fetchall()
    rates = engine.sql(taxes).df().query("bracket == 'all'").sort_values("period")
    assert_allclose(rates[["personal", "without_wealth_tax"]], [[0.03, 0.02], [0.02, 0.02]])


def annual(name, values, first=2009):
    days = pd.date_range(str(first), periods=len(values), freq="YS").date
    return pd.DataFrame({"series_id": name, "frequency": "annual", "period": days, "value": values})


def assumed(bench):
    return bench.get("assumptions").query("job == 'returns'").set_index("setting")


@pytest.mark.parametrize("other_taxes", [[], ["wealth_tax"]])
def test_a_year_whose_cells_were_all_empty_has_unknown_taxes_and_interest(bench, other_taxes):
    sheet = homes(range(2008, 2012), cash=1000.0, debt=100.0, wealth_tax=1.0)
    reported = sheet.year != 2010  # Loading has stored that year's empty cells as zeros.
    sheet = sheet.assign(capital_tax=10.0 * reported, interest_paid=5.0 * reported)
    settings = {"debt_rates": {"debt": 0.07}, "other_taxes": other_taxes}
    rows, notes = run(bench, settings, households=sheet)
    means = rows.groupby("year").mean(numeric_only=True)
    assert_allclose(means.gross_tax_rate, [0.01, np.nan, 0.01, np.nan])
    assert_allclose(means.debt_spread + RF, [0.05, 0.05, np.nan, 0.05])
    assert_allclose(means.assumed_debt_spread + RF, [np.nan, np.nan, 0.07, np.nan])
    assert "In 2010, interest_paid is empty or zero for every household" in notes
    assert "no effect" not in notes
    assert "for free" not in notes


@pytest.mark.parametrize(("weight", "warned"), [(1.0, False), (2.0, True)])
def test_much_debt_without_interest_is_warned_of(bench, weight, warned):
    sheet = homes(size=5, cash=1e3, debt=100.0, interest_paid=[0.0, 5, 5, 5, 5])
    _, notes = run(bench, households=sheet.assign(weight=[weight, 1, 1, 1, 1]))
    assert ("In 2010, over a quarter of all debt" in notes) == warned


@pytest.mark.parametrize(
    ("columns", "rate", "warning"),
    [
        ({"interest_paid": -5.0}, 0.06, "interest_paid is negative"),
        ({"mortgage": -100.0}, 0.06, "mortgage is negative"),
        ({}, "FRACTION", "in 2009, 2010, series 'FRACTION' gives a rate outside"),
        ({}, 3.5, "debt_rates.mortgage is 3.5 in the project file"),
    ],
)
def test_a_wrong_sign_or_unit_of_debt_gets_one_warning(bench, columns, rate, warning):
    sheet = homes((2009, 2010), cash=1e3, debt=100.0, mortgage=100.0).assign(**columns)
    series = annual("FRACTION", [0.06, 0.06])
    _, notes = run(bench, {"debt_rates": {"mortgage": rate}}, households=sheet, series=series)
    assert notes.count(warning) == 1
    assert "debt_spreads" not in notes


def test_only_the_debt_that_is_left_over_is_said_to_take_the_flat_spread(bench):
    sheet = homes(cash=1e3, debt=100.0, mortgage=60.0)
    series = annual("RATE", [6.0, 6.0])
    _, notes = run(bench, {"debt_rates": {"mortgage": "RATE"}}, households=sheet, series=series)
    assert "Only that part is taken to cost a spread of 2.0%" in notes
    assert "on their debt" not in notes
    assert "plausible" not in notes
    assert assumed(bench).source["debt_spreads.mortgage.2010"] == "estimated"


def test_the_cap_on_interest_is_listed_only_if_own_rates_are_used(bench):
    ranked(bench, {"households": homes(cash=1e3, debt=100.0, interest_paid=5.0)}).run("returns")
    assert "maximum_debt_rate" not in assumed(bench).index
    bench.run("returns", returns={"risk_free_rate": 0.01})
    assert "maximum_debt_rate" in assumed(bench).index


def test_a_rebased_price_index_is_named_with_its_year(bench):
    prices = annual("CPI", [275.0, 280, 100])
    _, notes = run(
        bench, {"prices": "CPI"}, households=homes((2009, 2010), cash=1.0), series=prices
    )
    assert "gives an inflation of -64% in 2011, outside" in notes


def test_a_code_among_own_returns_is_counted_and_not_shown(bench):
    own = homes(size=20, asset_class="private_equity", total_return=[9999.0] + [0.05] * 19)
    _, notes = run(bench, households=homes(size=20, private_equity=100.0), own_returns=own)
    assert "Fewer than 10 rows of own_returns, in 2010, have a return above 1,000%" in notes
    assert "9999" not in notes


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (["year"], "has year effects"),
        (["bracket"], "brackets = true"),
        (["age"] * 2, "age is named"),
    ],
)
def test_a_term_that_cannot_enter_a_regression_is_named(controls, message):
    with pytest.raises(ValueError, match=message):
        Regression(name="r", brackets=False, controls=controls)
