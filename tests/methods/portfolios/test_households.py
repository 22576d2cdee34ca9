"""Portfolios small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from support.portfolios import ranked

MONTHS = pd.period_range("2010-01", "2019-12", freq="M", name="month")
RNG = np.random.default_rng(3)
FACTORS = pd.DataFrame({"mkt_rf": RNG.normal(0.01, 0.04, 120), "rf": 0.001}, MONTHS)
RETURNS = pd.DataFrame(
    FACTORS[["mkt_rf"]].to_numpy() + RNG.normal(0, 0.06, (120, 4)), MONTHS, list("ABCD")
)
SAFE = 1.001**12
DAYS = pd.bdate_range("2009-12-01", "2019-12-31")
KRONOR = pd.Series(8 * np.exp(RNG.normal(0, 0.006, len(DAYS)).cumsum()), DAYS)
MONTH_ENDS = KRONOR.groupby(DAYS.to_period("M")).last()


def run(bench, positions, returns=RETURNS, sheets=None, classes=None, more=None, **settings):
    """``positions`` has each household's values by security, at the end of 2018."""
    rows = [(name, *each) for name, own in positions.items() for each in own.items()]
    holdings = pd.DataFrame(rows, columns=["household_id", "asset_id", "value"]).assign(year=2018)
    households = pd.DataFrame({"household_id": list(positions), "year": 2018, "cash": 1000.0})
    returns = returns.rename_axis(columns="asset_id").stack().dropna().rename("total_return")
    tables = {
        "households": households.assign(**sheets or {}),
        "holdings": holdings,
        "asset_returns": returns.reset_index(),
        "factors": FACTORS.rename_axis(columns="factor").stack().rename("value").reset_index(),
    }
    if classes:
        tables["asset_classes"] = pd.DataFrame({"asset_id": list("ABCD")} | classes)
    for name, change in (more or {}).items():
        tables[name] = change(tables[name]) if callable(change) else change
    ranked(bench, tables).run("portfolios", portfolios=settings)
    return bench.get("household_portfolios").set_index("household_id")


def means(bench, portfolio="risky"):
    rows = bench.get("bracket_portfolios").query("bracket == 'all' and portfolio == @portfolio")
    return rows.set_index("measure")["mean"]


def said(bench, text):
    return any(text in note for note in bench.notes)


def growth(returns):
    return (1 + returns.loc["2019"]).prod()


def test_a_pair_of_long_and_short_earns_the_difference_of_what_its_legs_earn(bench):
    positions = {"pair": {"A": 100, "B": -99}, "short": {"A": -50}, "mild": {"A": 150, "B": -100}}
    found = run(bench, positions | {"none": {"A": 0}})
    a, b = growth(RETURNS)[["A", "B"]] - SAFE
    hedged = bench.get("hedged_portfolios").set_index("household_id")
    assert dict(hedged.gross_value) == {"pair": 199, "short": 50}
    assert_allclose(hedged.gross_value * hedged.excess_return, [100 * a - 99 * b, -50 * a])
    risk = np.sqrt(12) * (100 * RETURNS.A - 99 * RETURNS.B).std()
    assert 199 * hedged.volatility["pair"] == pytest.approx(risk)
    assert dict(found.excess_return.dropna()) == {"mild": pytest.approx(3 * a - 2 * b)}
    assert means(bench).excess_return == pytest.approx(3 * a - 2 * b)
    assert means(bench).participation == 0.75
    assert bench.get("monthly_alphas").query("bracket == 'all'").households.eq(1).all()
    assert said(bench, "less than 1/5 of long plus short")

    found = run(bench, positions, maximum_leverage=200)
    assert found.excess_return["pair"] == pytest.approx(100 * a - 99 * b)
    assert list(bench.get("hedged_portfolios").household_id) == ["short"]


def test_no_share_is_taken_of_financial_wealth_that_is_next_to_nothing(bench):
    positions = {"hedged": {"A": 100, "B": -99}, "overdrawn": {"A": 100}, "plain": {"A": 100}}
    classes = {"asset_class": ["stock", "fund", None, None]}
    found = run(bench, positions, sheets={"cash": [0, -99.9, 300]}, classes=classes)
    assert dict(found.risky_share.dropna()) == {"plain": 0.25}
    assert means(bench, "stock").risky_share == 0.25
    assert said(bench, "but no financial wealth or less than 1/5")


def test_half_of_an_old_and_half_of_its_young_twin_have_their_mean_risk(bench):
    returns = RETURNS.assign(A=RETURNS.A * np.where(MONTHS.year < 2015, 3, 1), B=RETURNS.A["2017":])
    found = run(bench, {"old": {"A": 2}, "new": {"B": 2}, "both": {"A": 1, "B": 1}}, returns)
    risk = found.idiosyncratic_volatility
    assert risk["both"] == pytest.approx((risk["old"] + risk["new"]) / 2, rel=1e-6)


def test_a_total_loss_is_final_and_returns_that_stop_are_reported(bench):
    returns = RETURNS.copy()
    returns.loc["2019-04":, ["A", "B"]] = returns.loc["2018-07":, "C"] = np.nan
    returns.loc["2019-03", "A"] = returns.loc["2018-06", "C"] = -1
    found = run(bench, {name: {name: 10} for name in "ABCD"}, returns)
    loading = bench.get("asset_loadings").set_index("asset_id").loading["B"]
    implied = FACTORS.rf + loading * FACTORS.mkt_rf
    stopped = growth(returns.B.fillna(implied))
    assert_allclose(found.excess_return + SAFE, [0, stopped, 1, growth(RETURNS.D)], atol=1e-12)
    assert found.alpha["B"] == pytest.approx(stopped - growth(implied))
    unobserved = found.unobserved_volatility / found.idiosyncratic_volatility
    assert_allclose(unobserved, [0, np.sqrt(9 / 12), 0, 0])
    held = bench.get("held_assets").set_index("asset_id")
    assert list(held.missing_months) == [0, 9, 0, 0]
    assert dict(held.ending.dropna()) == {"B": "delisted", "C": "written_off"}
    assert said(bench, "held securities stop before")
    assert said(bench, "after a return of -100%")


def test_a_year_with_returns_for_few_holdings_has_no_mean_realised_return(bench):
    returns = RETURNS.copy()
    returns.loc["2019", ["B", "C", "D"]] = np.nan
    classes = {"asset_class": ["stock", "fund", "fund", "fund"]}
    run(bench, {name: {name: 10} for name in "ABCD"}, returns, classes=classes)
    assert means(bench).missing_share == pytest.approx(0.75)
    assert not {"excess_return", "alpha"} & {*means(bench).index, *means(bench, "fund").index}
    assert means(bench, "stock").excess_return == pytest.approx(growth(RETURNS.A) - SAFE)
    assert set(bench.get("bracket_alphas").portfolio) == {"stock"}
    assert said(bench, "by bracket are therefore left empty")


def test_holdings_describe_only_the_risky_wealth_that_they_cover(bench):
    positions = {"sliver": {"A": 1}, "whole": {"A": 1000}, "excess": {"A": 5000}, "none": {}}
    found = run(bench, positions, sheets={"risky_financial": 1000.0}).loc[list(positions)[:3]]
    assert_allclose(found.coverage, [0.001, 1, 5])
    assert_allclose(found.risky_share, [0.0005, 0.5, 0.5])
    assert_allclose(found.return_loss / found.return_loss["whole"], [0.001, 1, 1])
    assert means(bench).coverage == pytest.approx(2.001 / 4)
    for finding in ("but no holdings", "holdings below their", "holdings above their"):
        assert said(bench, finding)


def test_a_year_without_holdings_is_named_and_a_sum_of_holdings_has_no_coverage(bench):
    more = {"households": lambda rows: pd.concat([rows, rows.assign(year=2017)])}
    assert run(bench, {"one": {"A": 1}}, more=more).coverage.isna().all()
    assert said(bench, "Table holdings has no rows for 2017")
    assert not said(bench, "risky_financial")


def rates(values, frequency):
    periods = values.index.to_timestamp() if frequency == "monthly" else values.index
    rows = {"period": periods.date, "value": values.to_numpy()}
    return pd.DataFrame(rows).assign(series_id="FX", frequency=frequency)


def abroad(bench, series, quoted="home_per_foreign", **settings):
    """A is a share in dollars, and B is dollars in a drawer."""
    classes = {"asset_class": ["stock", None, None, None], "currency": ["USD", "usd", "SEK", None]}
    rate = {"USD": {"series": "FX", "quoted": quoted}}
    settings = {"home_currency": "SEK", "exchange_rates": rate} | settings
    positions, returns = {name: {name: 10} for name in "ABCD"}, RETURNS.assign(B=0.0)
    return run(bench, positions, returns, None, classes, {"series": series}, **settings)


@pytest.mark.parametrize(
    ("series", "quoted"),
    [
        (rates(KRONOR, "daily"), "home_per_foreign"),
        (rates(1 / MONTH_ENDS, "monthly"), "foreign_per_home"),
    ],
)
def test_foreign_securities_and_cash_earn_the_change_in_their_currency(bench, series, quoted):
    found = abroad(bench, series, quoted)
    dollar = KRONOR["2019-12-31"] / KRONOR["2018-12-31"]
    expected = growth(RETURNS.assign(B=0)) * [dollar, dollar, 1, 1]
    assert_allclose(found.excess_return + SAFE, expected)
    assert found.volatility["B"] == pytest.approx(np.sqrt(12) * MONTH_ENDS.pct_change().std())


def test_a_rate_that_changes_its_unit_is_named_with_the_month(bench):
    abroad(bench, rates(MONTH_ENDS, "monthly"))
    assert not said(bench, "doubles or halves")
    per_hundred = MONTH_ENDS.where(MONTH_ENDS.index < "2019-05", 100 * MONTH_ENDS)
    abroad(bench, rates(per_hundred, "monthly"))
    assert said(bench, "FX more than doubles or halves in 2019-05, and 2 of 240 returns in USD")


def test_a_month_without_a_closing_rate_costs_two_returns(bench):
    abroad(bench, rates(KRONOR.drop(KRONOR["2019-05-15":"2019-05-31"].index), "daily"))
    assert list(bench.get("held_assets").missing_months) == [2, 2, 0, 0]
    assert said(bench, "4 of 240 returns in USD count as missing")


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"exchange_rates": {}}, "securities in USD, but no exchange rate"),
        ({}, {"home_currency": None}, 'set home_currency = "SEK"'),
        ({"series_id": "FX1"}, {}, "series has no value of 'FX'"),
        ({"frequency": "quarterly"}, {}, "quarterly or annual"),
        ({"value": -0.01}, {}, "not positive"),
    ],
)
def test_a_currency_without_a_usable_rate_is_refused(bench, change, settings, message):
    with pytest.raises(FractileError, match=message):
        abroad(bench, rates(MONTH_ENDS, "monthly").assign(**change), **settings)


def test_fees_are_measured_and_not_taken_from_returns_a_second_time(bench):
    classes = {"asset_class": ["stock", "fund", "fund", "fund"], "fee": [None, 0.02, 0.01, None]}
    positions = {"direct": {"A": 1000}, "mixed": {"A": 500, "B": 500}, "unknown": {"D": 3000}}
    found = run(bench, positions | {"saver": {}}, classes=classes)
    assert_allclose(found.fee, [0, 0.01, 0.015])
    assert_allclose(found.fee_loss, [0, 10 / 2000, 45 / 4000])
    saved = found.return_loss - found.net_opportunity_cost
    assert_allclose(saved, [15 / 2000, 5 / 2000, 0], atol=1e-15)
    assert found.excess_return["unknown"] == pytest.approx(growth(RETURNS.D) - SAFE)
    assert means(bench).fee_loss == pytest.approx(found.fee_loss.sum() / 4)
    assert means(bench, "fund").fee == pytest.approx(0.0175)
    assert said(bench, "1 of 3 funds have no fee")
    assert bench.get("assumptions").set_index("setting").value["typical_fee"] == "0.015"


@pytest.mark.parametrize("fees", [[0, 0.01, 0.01, 1.4], [0, 0.04, 0.07, 0.2]])
def test_fees_in_percent_are_refused(bench, fees):
    with pytest.raises(FractileError, match="seem to be in percent"):
        run(bench, {"one": {"A": 1}}, classes={"asset_class": "fund", "fee": fees})


def test_the_idiosyncratic_share_without_blocks_is_that_of_the_other_positions(bench):
    positions = {"a": {"B": 2, "C": 1}, "b": {"A": 90, "B": 1, "D": 1}, "c": {"A": 5}}
    run(bench, {"a": positions["a"], "b": {"B": 1, "D": 1}})
    expected = means(bench).idiosyncratic_share
    assert "idiosyncratic_share_without_blocks" not in means(bench)
    votes = [0.05, None, 0.3, 0.001, None, 0.051]
    run(bench, positions, more={"holdings": lambda rows: rows.assign(voting_share=votes)})
    assert means(bench).idiosyncratic_share_without_blocks == pytest.approx(expected)
    assert means(bench).idiosyncratic_share > expected + 0.05


def test_stockholders_with_five_stocks_are_counted_and_borrowed_loadings_are_on_record(bench):
    classes = pd.DataFrame({"asset_id": list("ABCDE"), "asset_class": "stock"})
    positions = {"five": dict.fromkeys("ABCDE", 1), "four": dict.fromkeys("ABCDX", 1), "no": {}}
    run(bench, positions, more={"asset_classes": classes})
    assert_allclose(means(bench, "stock")[["participation", "five_or_more"]], [2 / 3, 1 / 2])
    assumed = bench.get("assumptions").set_index("setting").value
    slopes = np.polyfit(FACTORS.mkt_rf, RETURNS, 1)[0]
    assert float(assumed["class.stock.loading_mkt_rf"]) == pytest.approx(slopes.mean(), rel=1e-5)
