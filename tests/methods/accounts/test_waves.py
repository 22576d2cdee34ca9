"""How a year of households is set beside the national totals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.methods.forbes import forbes_400
from support.surveys import WEALTH_GROUPS, series_rows, wealth_shares

QUARTERS = pd.period_range("2000Q1", "2012Q4", freq="Q")


def run(bench, rows, totals, **settings):
    rows = pd.DataFrame(rows)
    number = rows.groupby("year").cumcount() if "year" in rows else rows.index
    bench.put(
        "households", rows.assign(**{"year": 2000} | dict(rows), household_id=number.astype(str))
    )
    if isinstance(totals, dict):
        totals = series_rows(pd.DataFrame(totals, QUARTERS, dtype=float))
    bench.put("series", totals)
    bench.run("accounts", accounts=settings)
    return " ".join(bench.notes)


def found(bench, column="share", dimension="wealth", line="net_worth"):
    rows = bench.get("wealth_accounts").query("dimension == @dimension and line == @line")
    return rows.pivot(index="quarter", columns="category", values=column)


def test_households_are_ranked_after_each_line_is_scaled_to_its_total(bench):
    amounts = np.random.default_rng(0).lognormal(size=(500, 3))
    names, coverage = ["cash", "risky_financial", "debt"], np.array([1.0, 0.3, 0.6])
    rows = pd.DataFrame(amounts * coverage, columns=names)
    run(bench, rows, dict(zip(names, amounts.sum(axis=0), strict=True)))
    assert_allclose(found(bench).iloc[0][WEALTH_GROUPS], wealth_shares(amounts), rtol=1e-9)
    ratios = bench.get("accounts_reconciliation").set_index("line").ratio
    assert_allclose(ratios[names], coverage)


def test_a_recipes_mean_is_that_of_the_waves_own_similar_households(bench):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {
            "year": rng.choice([2000, 2003], 300),
            "weight": rng.uniform(1, 9, 300),
            "age": rng.choice([30, 70, 90], 300),
            "income": rng.lognormal(size=300),
            "covered": rng.random(300).round(),
        }
    )
    rows.loc[rows.age == 90, "covered"] = 1
    recipe = {
        "means": {"usual": {"of": "income", "by": ["age"], "where": "covered = 0"}},
        "optional_columns": ["absent"],
        "lines": {"cash": {"amount": "coalesce(absent, usual, 5)"}},
    }
    run(bench, rows, {"cash": 1000.0}, recipe=recipe)
    others = rows[rows.covered == 0].assign(held=lambda x: x.weight * x.income)
    sums = others.groupby(["year", "age"])[["held", "weight"]].sum()
    usual = rows.join((sums.held / sums.weight).rename("usual"), on=["year", "age"]).usual.fillna(5)
    amounts = bench.get("accounts_reconciliation").query("line == 'cash'").amount
    assert_allclose(amounts, (usual * rows.weight).groupby(rows.year).sum(), rtol=1e-9)


def test_each_wave_has_its_own_quarter_and_the_national_number_of_households(bench):
    rows = {"year": [2001] * 4 + [2005] * 4, "cash": [1.0, 1, 1, 7] * 2, "weight": 0.5}
    totals = {"cash": 5000.0, "HH": np.linspace(1, 3, len(QUARTERS))}
    settings = {"quarters": {2005: "2004Q2", 1990: "1990Q1"}, "households": "HH * 1000"}
    notes = run(bench, rows, totals, **settings)
    basis, counts = found(bench, "basis").bottom50, 1000 * pd.Series(totals["HH"], QUARTERS)
    assert list(map(str, basis.index[basis == "observed"])) == ["2001Q4", "2004Q2"]
    assert_allclose(found(bench, "households").sum(axis=1), counts["2001Q4":])
    amounts = bench.get("accounts_reconciliation").query("line == 'cash'").amount
    assert_allclose(amounts, 2.5 * counts[["2001Q4", "2004Q2"]])
    assert "quarters names 1990, which households lacks" in notes
    with pytest.raises(FractileError, match="Give each later year a later quarter"):
        bench.run("accounts", accounts={"quarters": {2005: "2001Q4"}})
    with pytest.raises(FractileError, match="`HHS` gives no positive numbers"):
        bench.run("accounts", accounts={"households": "HHS"})


def test_a_total_in_another_unit_is_warned_of_and_an_annual_one_is_noted(bench):
    years = pd.date_range("2000", periods=3, freq="YS").date
    homes = {"series_id": "pension", "frequency": "annual", "period": years, "value": 4e-3}
    totals = pd.concat([series_rows(pd.DataFrame({"cash": 5000.0}, QUARTERS)), pd.DataFrame(homes)])
    totals["period"] = pd.to_datetime(totals.period)
    notes = run(bench, {"cash": [1000.0] * 4, "pension": 1000.0}, totals)
    assert "sum of pension is between 500,000 and 1,000,000 times its national total" in notes
    assert "sum of cash" not in notes
    assert "The national total of pension is annual" in notes


@pytest.mark.parametrize("used", [True, False])
def test_every_recipe_uses_a_loaded_rich_list_unless_it_is_switched_off(bench, used):
    bench.put("rich_list", pd.DataFrame({"year": 2000, "net_worth": [4e5, 6e5]}))
    rows = {"year": [2000] * 100 + [2003] * 100, "cash": 10.0, "weight": 1000.0}
    notes = run(bench, rows, {"cash": 2e6}, **({} if used else {"rich_list": False}))
    assert found(bench).top1.iloc[0] == pytest.approx(0.505 if used else 0.01, abs=1e-4)
    assert ("no rich list for 2003, though there is for other waves" in notes) == used
    assert ("rich_list is not used" in notes) != used


def test_the_built_in_forbes_400_has_each_years_count_minimum_and_total(data):
    published = pd.read_csv(data / "scf/rich_list.csv").groupby("year").net_worth
    for year, fortunes in published:
        made = forbes_400(year)
        assert_allclose([len(made), made.min(), made.sum()], fortunes.agg(["size", "min", "sum"]))


def test_a_generations_trend_goes_on_after_the_last_wave(bench):
    """The old spend their wealth at a steady rate, and the young save as much."""
    years = np.repeat([2000, 2003, 2006], 2)
    cash = 100 + np.tile([-4, 4], 3) * (years - 2000.0)
    run(
        bench, {"year": years, "age": years - np.tile([1930, 1970], 3), "cash": cash}, {"cash": 200}
    )
    assert found(bench, dimension="generation").silent["2009Q4"] == pytest.approx(64 / 200)
    assert found(bench, dimension="age")["70plus"]["2009Q4"] == pytest.approx(76 / 200)
