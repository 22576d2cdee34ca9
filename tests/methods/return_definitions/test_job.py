import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.synthetic.registry import Registry
from support.bench import Bench

KEY = ["year", "household_id"]


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    bench, rng = Bench(tmp_path_factory.mktemp("definitions")), np.random.default_rng(0)
    tables = Registry(150, range(2000, 2006)).tables()
    rows = tables["households"].to_pandas()

    def around(mean, base):
        return rows[base] * rng.normal(mean, 0.01, len(rows))

    tables["households"] = rows.assign(
        interest_received=around(0.01, "cash"),
        capital_income=around(0.02, "cash"),
        realised_gains=around(0.03, "risky_financial"),
        unrealised_gains=around(0.05, "pension"),
    )
    owners = rows.loc[rows["private_equity"] > 0, KEY]
    tables["household_valuations"] = owners.assign(private_equity_return=0.1, return_on_equity=0.25)
    for name, table in tables.items():
        bench.put(name, table)
    for job in ("rank", "portfolios", "returns"):
        bench.run(job)
    return bench


@pytest.fixture(scope="module")
def rows(bench):
    """Each household-year, with next year's columns beside it as ``later_…``."""
    now = bench.get("households").merge(bench.get("household_returns"))
    later = now.assign(year=now["year"] - 1).set_index(KEY).add_prefix("later_")
    return now.join(later, on=KEY)


def results(bench, **settings):
    bench.run("return_definitions", return_definitions=settings)
    return bench.get("alternative_returns").set_index(["definition", "wealth", "bracket"])


@pytest.fixture(scope="module")
def table(bench):
    return results(bench)


def test_each_definition_has_the_mean_and_spread_of_its_formula(rows, table):
    bank = (rows["cash"] * rows["bank_spread"]).fillna(0)
    books = 0.15 * rows["private_equity"]
    realised = rows["later_capital_income"] + rows["later_realised_gains"]
    gross, net = rows["gross_wealth"], rows["net_wealth"].where(rows["leverage"].notna())
    formulas = {
        ("baseline", "net"): rows["net_excess_return"],
        ("no_banking_services", "gross"): rows["gross_excess_return"] + bank / gross,
        ("accounting", "gross"): rows["gross_excess_return"] + books / gross,
        ("accounting_no_banking_services", "net"): rows["net_excess_return"] + (bank + books) / net,
        ("realised", "net"): (realised - rows["later_interest_paid"]) / net
        - rows["risk_free_rate"],
        ("yield", "gross"): rows["later_capital_income"] / gross.where(gross > 0)
        - rows["risk_free_rate"],
    }
    for key, values in formulas.items():
        deviations = values - values.groupby(rows["year"]).transform("mean")
        row = table.loc[(*key, "all")]
        found = [row["mean"], row["std"] * np.sqrt(1 - row["assumed_share"])]
        assert found == pytest.approx([values.mean(), deviations.std(ddof=0)]), key


def test_the_capm_test_regresses_a_brackets_yearly_mean_on_the_market(bench, rows, table):
    months = bench.get("factors").pivot(index="month", columns="factor", values="value")
    yearly = pd.DataFrame({"market": 1 + months["rf"] + months["mkt_rf"], "safe": 1 + months["rf"]})
    yearly = yearly.groupby(months.index.year).prod()
    means = rows.query("bracket == 'P80-P90'").groupby("year")["gross_excess_return"].mean()
    market = (yearly["market"] - yearly["safe"])[means.index + 1]
    fit = sm.OLS(means.to_numpy(), sm.add_constant(market.to_numpy())).fit()
    columns = ["alpha", "beta", "alpha_stderr", "beta_stderr", "capm_r2"]
    found = table.loc[("baseline", "gross", "P80-P90"), columns].to_list()
    assert found == pytest.approx([*fit.params, *fit.bse, fit.rsquared])


def test_explanatory_power_equals_regressions_on_dummies(rows, table):
    data = rows.assign(
        r=rows["gross_excess_return"] + 0.15 * rows["private_equity"] / rows["gross_wealth"]
    )
    data = data.dropna(subset="r")
    fits = (smf.ols(f"r ~ C(year){more}", data).fit() for more in ("", " + C(household_id)"))
    found = table.loc[("accounting", "gross", "all"), ["r2_year", "r2_both"]].to_list()
    total, assumed = data["r"].var(), (data["unobserved_volatility"] ** 2).mean()
    expected = [1 - (fit.mse_resid + assumed) / (total + assumed) for fit in fits]
    assert found == pytest.approx(expected)


def test_foundations_are_grouped_by_thresholds_and_their_income_is_over_average_wealth(bench, rows):
    table = results(
        bench,
        income_over="average_wealth",
        minimum_wealth=1000,
        winsorise=0.05,
        wealth_groups=[1e6, 1e5],
    )
    income = rows[["later_capital_income", "later_realised_gains", "later_unrealised_gains"]]
    average = (rows["gross_wealth"] + rows["later_gross_wealth"]) / 2
    values = (
        income.sum(axis=1) / average.where(rows["gross_wealth"] >= 1000) - rows["risk_free_rate"]
    )
    values = (
        values.dropna()
        .groupby(rows["year"])
        .transform(lambda year: year.clip(*np.quantile(year, [0.05, 0.95], method="inverted_cdf")))
    )
    means = table.loc["reported_total", "gross"]["mean"]
    assert set(means.index) == {"below 100000", "100000 to 1000000", "from 1000000", "all"}
    assert means["from 1000000"] == pytest.approx(values[rows["net_wealth"] >= 1e6].mean())


def test_the_settings_of_returns_are_not_counted_twice(tmp_path, bench):
    other = Bench(tmp_path)
    for name in ("households", "household_valuations", "factors"):
        other.put(name, bench.get(name))
    other.run("rank")
    means = []
    for include in (False, True):
        other.run(
            "returns", returns={"include_bank_spread": include, "exclude": ["private_equity"]}
        )
        means.append(results(other)["mean"])
    assert means[1]["no_banking_services"].equals(means[1]["baseline"])
    assert_allclose(means[1]["no_banking_services"], means[0]["no_banking_services"], atol=1e-12)
    assert means[0]["accounting"].equals(means[0]["baseline"])


def test_an_unknown_market_factor_is_refused(bench):
    with pytest.raises(FractileError, match="Did you mean 'mkt_rf'"):
        results(bench, market="mktrf")


def test_table_39_has_bank_accounts_and_private_equity_and_the_spread_of_all_years(rows, table):
    savers = rows.dropna(subset="bank_spread")
    fits = (
        smf.ols(f"bank_spread ~ C(year){more}", savers).fit() for more in ("", "+C(household_id)")
    )
    by_year, both = (fit.rsquared_adj for fit in fits)
    found = table.loc[("yield", "cash", "all"), ["r2_year", "r2_household", "total_std"]]
    assert found.to_list() == pytest.approx(
        [by_year, both - by_year, savers.bank_spread.std(ddof=0)]
    )

    owners = rows[rows["private_equity"] > 0]
    books = table.loc["accounting", "private_equity", "all"]
    assert books["mean"] == pytest.approx(0.25 - owners["risk_free_rate"].mean())
    assert books["coverage"] == pytest.approx(len(owners) / len(rows))


def test_private_equity_at_market_values_is_that_of_its_owners(tmp_path, bench):
    returns = bench.get("household_returns")
    own = np.random.default_rng(1).normal(0.1, 0.2, len(returns))
    own = pd.Series(own).where(returns["private_equity_share"] > 0)
    changed = returns.assign(private_equity_excess_return=own)
    found = results(with_changed(tmp_path, bench, household_returns=changed))
    found = found.loc[("baseline", "private_equity", "all"), ["mean", "total_std"]]
    assert found.to_list() == pytest.approx([own.mean(), own.std(ddof=0)])


def with_changed(folder, bench, **tables):
    other = Bench(folder)
    inputs = "households household_valuations factors population bracket_thresholds"
    for name in (*inputs.split(), "household_returns"):
        other.put(name, tables[name] if name in tables else bench.get(name))
    return other


def test_an_empty_cell_is_zero_and_a_year_without_the_column_is_unknown(tmp_path, bench, rows):
    given = bench.get("households")
    realises = given["household_id"].map(lambda name: sum(name.encode()) % 5 == 0)
    given["realised_gains"] = given["realised_gains"].where(realises & (given["year"] != 2003))
    other = with_changed(tmp_path, bench, households=given)
    found = results(other).loc["realised", "gross", "all"]

    later = given.assign(year=given["year"] - 1).query("year != 2002")
    later = later[[*KEY, "capital_income", "realised_gains"]].fillna(0)
    both = rows[[*KEY, "gross_wealth", "risk_free_rate"]].query("gross_wealth > 0").merge(later)
    values = both.eval("(capital_income + realised_gains) / gross_wealth - risk_free_rate")
    assert (found["mean"], found["years"]) == (pytest.approx(values.mean()), 4)
    assert found["coverage"] == pytest.approx(len(both) / (~rows["year"].isin([2002, 2005])).sum())
    blanks = (~realises & ~given["year"].isin([2000, 2003])).sum()
    assert any(f"{blanks} of realised_gains" in note for note in other.notes)
    assert any(note.startswith("2002: the returns realised on gross") for note in other.notes)


def test_a_year_in_which_owners_accounts_are_unknown_is_left_out(tmp_path, bench, rows):
    valued = bench.get("household_valuations")
    valued.loc[valued["year"] == 2005, "return_on_equity"] = np.nan
    other = with_changed(tmp_path, bench, household_valuations=valued)
    found, early = results(other).loc["accounting", "gross", "all"], rows.query("year < 2005")
    values = early.eval("gross_excess_return + 0.15 * private_equity / gross_wealth")
    assert found["mean"] == pytest.approx(values.mean())
    assert any(note.startswith("2005: the returns accounting on gross") for note in other.notes)


def test_a_group_without_households_is_named(bench):
    results(bench, wealth_groups=[1e5, 1e15])
    assert any("has net wealth from 1e+15" in note for note in bench.notes)


def test_a_year_in_which_nobody_pays_interest_gives_no_net_income(tmp_path, bench):
    given = bench.get("households")
    given["interest_paid"] *= given["year"] != 2003
    years = results(with_changed(tmp_path, bench, households=given))["years"]
    assert years["realised", "net", "all"] == years["realised", "gross", "all"] - 1
