import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.numerics.stats.quantiles import weighted_quantile
from support.bench import Bench
from support.portfolios import BRACKETS, CUTS, bracket_weights, ranked, small_world, weighted

KEY = ["year", "household_id"]
FACTORS = ["mkt_rf", "hml", "real_estate"]
CLASSES = {
    "cash": ([0, 0, 0], 0),
    "pension": ([0.508, 0, 0.032], 0),
    "residential_real_estate": ([0, 0, 1], 0.09),
    "private_equity": ([0.9, 0.4, 0], 0.5),
}
SETTINGS = {
    "classes": {
        "private_equity": {"loadings": {"mkt_rf": 0.9, "hml": 0.4}, "idiosyncratic_volatility": 0.5}
    },
    "interest_deduction": 0.3,
    "other_taxes": ["wealth_tax"],
    "regressions": [
        {"name": "twins", "within": "pair", "controls": ["iq"]},
        {"name": "schooling", "outcome": "bank_spread", "dummies": ["education"]},
    ],
}


@pytest.fixture(scope="module")
def world():
    tables, rng = small_world(size=200), np.random.default_rng(1)
    rows = tables["households"]
    number = rows.household_id.str[1:].astype(int)
    rows["pair"] = ("T" + (number // 2).astype(str)).where(number < 180)
    rows["iq"] = rng.normal(0, 1, 200)[number]
    rows["education"] = rng.choice(["a", "b", "c"], 200)[number]
    rows["wealth_tax"] = rows.capital_tax / 4
    own = rows.loc[rows.residential_real_estate > 0, KEY].sample(frac=0.6, random_state=0)

    def sometimes(low, high):
        return np.where(rng.random(len(own)) < 0.7, rng.uniform(low, high, len(own)), np.nan)

    tables["household_exposures"] = own.assign(
        asset_class="residential_real_estate",
        loading_real_estate=sometimes(0.5, 1.5),
        idiosyncratic_variance=sometimes(0, 0.02),
        total_return=sometimes(-0.1, 0.2),
    )
    return tables


@pytest.fixture(scope="module")
def done(tmp_path_factory, world):
    bench = ranked(Bench(tmp_path_factory.mktemp("returns")), world)
    bench.run("portfolios")
    bench.run("returns", returns=SETTINGS)
    return bench


@pytest.fixture(scope="module")
def found(done, world):
    return done.get("household_returns").merge(world["households"].drop(columns="weight"), on=KEY)


def one_household(row, portfolio, own, factors):
    """Each class's amount, loadings, residual variance, realised return and alpha."""
    ahead = factors[factors.index.year == row.year + 1]
    growth = (1 + ahead.rf).prod()

    def implied(loadings):
        return np.prod(1 + ahead.rf.to_numpy() + ahead[FACTORS].to_numpy() @ loadings) - growth

    parts = {n: [row[n], *b, sd**2, implied(b), 0] for n, (b, sd) in CLASSES.items()}
    if own is not None:
        beta = [0, 0, np.nan_to_num(own.loading_real_estate, nan=1)]
        due = beta[2] * implied([0, 0, 1])
        earned = np.nan_to_num(own.total_return - (growth - 1), nan=due)
        variance = np.nan_to_num(own.idiosyncratic_variance, nan=0.09**2)
        parts["residential_real_estate"][1:] = *beta, variance, earned, earned - due
    if portfolio is not None:
        # The figures of a hedged portfolio are per unit of its long plus short positions.
        scale = portfolio.get("gross_value", portfolio.value) / portfolio.value
        beta = scale * portfolio.loading_mkt_rf, scale * portfolio.loading_hml, 0
        variance = (scale * portfolio.idiosyncratic_volatility) ** 2
        earned = scale * portfolio.excess_return, scale * portfolio.alpha
        parts["risky"] = [portfolio.value, *beta, variance, *earned]
    return np.array(list(parts.values()), float)


def test_gross_wealth_has_the_value_weighted_risk_and_return_of_its_parts(done, world, found):
    factors = world["factors"].pivot(index="month", columns="factor", values="value")
    premia = 12 * factors[FACTORS].mean().to_numpy()
    portfolios = dict(done.get("household_portfolios").set_index(KEY).iterrows())
    portfolios |= dict(done.get("hedged_portfolios").set_index(KEY).iterrows())
    exposures = dict(world["household_exposures"].set_index(KEY).iterrows())
    for _, row in found[found.gross_wealth > 0].iloc[::3].iterrows():
        key = row.year, row.household_id
        parts = one_household(row, portfolios.get(key), exposures.get(key), factors)
        shares = parts[:, 0] / parts[:, 0].sum()
        expected = {
            "gross_wealth": parts[:, 0].sum(),
            "gross_expected_excess_return": shares @ parts[:, 1:4] @ premia,
            "gross_idiosyncratic_volatility": np.sqrt(shares**2 @ parts[:, 4]),
            "gross_excess_return": shares @ parts[:, 5],
            "gross_alpha": shares @ parts[:, 6],
        } | {f"loading_{name}": shares @ parts[:, k] for k, name in enumerate(FACTORS, 1)}
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_financial_wealth_is_the_risky_portfolio_diluted_by_cash(done, found):
    rows = found.merge(done.get("household_portfolios").query("value > 0"), on=KEY)
    for name in ("expected_excess_return", "excess_return", "volatility"):
        assert_allclose(rows[f"financial_{name}"], rows.risky_share * rows[name], rtol=1e-9)


def test_net_return_is_levered_gross_return_less_the_cost_of_debt(done, world, found):
    risk_free = world["factors"].query("factor == 'rf'")
    risk_free = (1 + risk_free.value).groupby(risk_free.month.dt.year).prod() - 1
    spread = (found.interest_paid / found.debt).clip(upper=0.3) - found.year.map(risk_free)
    assert_allclose(found.debt_spread, spread)
    assert_allclose(found.risk_free_rate, (found.year + 1).map(risk_free))
    bank = (found.interest_received / found.cash - found.year.map(risk_free)).clip(upper=0)
    assert_allclose(found.bank_spread, bank)

    net = found.net_wealth.where(
        (found.net_wealth > 0) & (found.gross_wealth <= 20 * found.net_wealth)
    )
    for name in ("expected_excess_return", "excess_return"):
        levered = found.gross_wealth / net * found[f"gross_{name}"]
        assert_allclose(found[f"net_{name}"], levered - found.debt / net * spread.fillna(0))
    insolvent = ((found.gross_wealth > 0) & (found.net_wealth <= 0)).sum()
    assert f"{insolvent} of {len(found)} household rows have assets but no" in " ".join(done.notes)


def test_tax_rates_are_next_years_taxes_over_this_years_wealth(done, world, found):
    later = world["households"].assign(year=lambda rows: rows.year - 1)
    paid = found[KEY].merge(later, "left", on=KEY).capital_tax
    assert_allclose(found.gross_tax_rate, paid / found.gross_wealth.where(found.gross_wealth > 0))
    net = (paid - 0.3 * found.interest_paid) / found.net_wealth.where(found.leverage.notna())
    assert_allclose(found.net_after_tax_excess_return, found.net_excess_return - net)
    assert found.query("year == 2012").gross_tax_rate.isna().all()
    means = done.get("pooled_returns").query("bracket == 'all'").set_index("measure")["mean"]
    assert means["gross_wealth_tax_rate"] == pytest.approx(means["gross_tax_rate"] / 4)


def test_bracket_moments_and_the_within_share_match_a_direct_computation(done):
    rows = done.get("household_returns").assign(net_worth=done.get("household_brackets").net_worth)
    rows["net_loading_hml"] = rows.leverage * rows.loading_hml
    pooled = done.get("pooled_returns").set_index(["measure", "bracket"])
    for name in ("net_loading_hml", "gross_tax_rate", "gross_excess_return"):
        within = 0
        for bracket, weight in zip(BRACKETS, bracket_weights(rows, CUTS).T, strict=True):
            mean, std = weighted(rows.assign(weight=weight), name)
            assert_allclose(pooled.loc[(name, bracket), ["mean", "std"]], [mean, std], rtol=1e-9)
            within += std**2 * weight[rows[name].notna()].sum()
        total = weighted(rows, name)[1] ** 2 * rows.weight[rows[name].notna()].sum()
        assert pooled.within_share[name, "all"] == pytest.approx(within / total, rel=1e-9)


def test_tax_slopes_match_regressions_and_decompose_within_and_between(done, found):
    def slope(formula, rows):
        return smf.wls(formula, rows, weights=rows.weight).fit().params["net_excess_return"]

    slopes = done.get("tax_sensitivity").query("measure == 'net_excess_return'")
    top, whole = (slopes.set_index("bracket").loc[name] for name in ("P90-P100", "all"))
    formula = "net_tax_rate ~ net_excess_return"
    assert top.slope == pytest.approx(slope(formula, found.query("bracket == 'P90-P100'")))
    assert whole.slope == pytest.approx(slope(formula, found))
    assert whole.slope_within == pytest.approx(slope(f"{formula} + bracket", found))
    parts = whole.within_share * whole.slope_within + (1 - whole.within_share) * whole.slope_between
    assert whole.slope == pytest.approx(parts)


def test_later_expected_returns_are_averaged_by_the_earlier_bracket(done, found):
    name = "gross_expected_excess_return"
    ahead = done.get("returns_ahead").set_index(["measure", "horizon", "bracket"]).loc[name]
    assert set(ahead.index.get_level_values("horizon")) == {0, 1, 2}
    for horizon in (0, 1, 2):
        later = found[[*KEY, name]].assign(year=found.year - horizon)
        rows = found[[*KEY, "bracket", "weight"]].merge(later).query("bracket == 'P50-P90'")
        assert_allclose(ahead.loc[(horizon, "P50-P90"), ["mean", "std"]], weighted(rows, name))


def compare(table, fit, terms, scale=1.0):
    table = table.set_index("term")
    brackets = {name: f"C(bracket, Treatment('P25-P50'))[T.{name}]" for name in BRACKETS}
    assert table.estimate["P25-P50"] == 0
    del brackets["P25-P50"]
    for ours, theirs in (brackets | terms).items():
        assert table.estimate[ours] == pytest.approx(fit.params[theirs], rel=1e-8)
        assert table.stderr[ours] == pytest.approx(fit.bse[theirs] * scale, rel=1e-8)
    assert_allclose(table.adjusted_r2, fit.rsquared_adj, rtol=1e-8)
    assert (table.observations == fit.nobs).all()


def dummy_regression(outcome, controls, rows, cluster):
    formula = f"{outcome} ~ C(bracket, Treatment('P25-P50')) + {controls}"
    groups = pd.factorize(rows[cluster])[0]
    return smf.wls(formula, rows, weights=rows.weight).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )


def test_the_cost_of_debt_matches_a_dummy_variable_regression(done, found):
    debtors = found[found.debt > 0].copy()
    order = debtors.sort_values("debt").groupby("year").weight
    middle = (order.cumsum() - debtors.weight / 2) / order.transform("sum")
    assert_allclose(debtors.debt_decile, np.ceil(10 * middle[debtors.index]))
    rows = debtors[debtors.debt >= 0.01 * debtors.gross_wealth].astype({"debt_decile": int})
    rows["coverage"] = np.log((rows.residential_real_estate / rows.debt).clip(lower=0.15))
    table, decile = (
        done.get("return_regressions").set_index("regression"),
        "C(debt_decile, Treatment(5))",
    )
    fit = dummy_regression("debt_spread", f"C(year) + {decile} + coverage", rows, "household_id")
    terms = {"debt_coverage": "coverage", "debt_decile=10": f"{decile}[T.10]"}
    compare(table.loc["debt_cost_size_coverage"], fit, terms)
    compare(
        table.loc["debt_cost"], dummy_regression("debt_spread", "C(year)", rows, "household_id"), {}
    )


def test_twin_regressions_match_a_dummy_for_each_pair_and_year(done, found):
    rows = found.dropna(subset=["pair", "gross_expected_excess_return"])
    rows = rows.assign(cell=rows.pair + "/" + rows.year.astype(str))
    rows = rows[rows.duplicated("cell", keep=False)]
    fit = dummy_regression("gross_expected_excess_return", "cell + iq", rows, "pair")
    # Effects that are nested in the clusters cost no degrees of freedom.
    scale = np.sqrt(fit.df_resid / (fit.nobs - 4))
    compare(done.get("return_regressions").query("regression == 'twins'"), fit, {"iq": "iq"}, scale)


def test_degrees_of_freedom_count_households_and_not_their_years(done, found):
    freedom = done.get("return_regressions").groupby("regression").degrees_of_freedom.max()
    rows = found.dropna(subset="bank_spread")
    fit = dummy_regression("bank_spread", "C(year) + education", rows, "household_id")
    assert freedom["schooling"] == rows.groupby("year").household_id.nunique().max() - len(
        fit.params
    )
    twins = found.dropna(subset=["pair", "gross_expected_excess_return"])
    twins = twins[twins.duplicated(["pair", "year"], keep=False)]
    # The brackets but one and iq are estimated. The pairs' effects absorb those of the years.
    assert freedom["twins"] == twins.groupby("year").household_id.nunique().max() - len(BRACKETS)


def test_a_text_column_enters_as_dummies_around_its_middle_value(done, found):
    rows, education = found.dropna(subset="bank_spread"), "C(education, Treatment('b'))"
    fit = dummy_regression("bank_spread", f"C(year) + {education}", rows, "household_id")
    table = done.get("return_regressions").query("regression == 'schooling'")
    compare(table, fit, {"education=c": f"{education}[T.c]"})


def test_winsorising_the_bank_spread_and_exclusion_change_returns_as_stated(bench, world, found):
    ranked(bench, world).run("portfolios")
    changes = {"winsorise": {"net_tax_rate": 0.05}, "include_bank_spread": True, "regressions": []}
    bench.run("returns", returns=SETTINGS | changes)
    rows, year = bench.get("household_returns"), found.query("year == 2010")
    bounds = weighted_quantile(year.net_tax_rate.to_numpy(), year.weight.to_numpy(), [0.05, 0.95])
    assert_allclose(rows.net_tax_rate[year.index], year.net_tax_rate.clip(*bounds))
    spread = (found.cash * found.bank_spread).fillna(0) / found.gross_wealth
    assert_allclose(rows.gross_excess_return, found.gross_excess_return + spread)

    bench.run("returns", returns={"exclude": ["pension", "other_assets"], "rerank": True})
    rows = bench.get("household_returns")
    assert_allclose(rows.net_wealth, found.net_wealth - found.pension, atol=1e-9)
    assert rows.query("year == 2010").sort_values("net_wealth").bracket.is_monotonic_increasing


def test_a_survey_without_market_data_gets_class_loadings_and_says_what_it_assumed(bench):
    survey = {
        "year": 2019,
        "household_id": ["a", "a", "b", "b"],
        "implicate": [1, 2, 1, 2],
        "risky_financial": [50.0, 50, 0, 0],
        "pension": [50.0, 50, 0, 0],
        "residential_real_estate": [0.0, 0, 200, 200],
        "scf_equity": [30.0, 60, 0, 0],
        "scf_reteq": [10.0, 10, 0, 0],
        "debt": [0.0, 0, 100, 100],
        "capital_tax": 1.0,
    }
    ranked(bench, {"households": pd.DataFrame(survey)}, {}).run("returns")
    rows = bench.get("household_returns")
    assert_allclose(rows.net_expected_excess_return, [0.3 * 0.079, 0.6 * 0.079, 0.062, 0.062])
    assert_allclose(rows.financial_expected_excess_return, [0.4 * 0.079, 0.079, np.nan, np.nan])
    assert_allclose(rows.gross_tax_rate, [0.01, 0.01, 0.005, 0.005])
    assert rows[["gross_excess_return", "gross_alpha", "debt_spread"]].isna().all(axis=None)
    assert bench.get("pooled_returns").query("bracket == 'all'").records.max() == 2
    notes = " ".join(bench.notes)
    assert "United States: premia.mkt_rf = 0.079, premia.real_estate = 0.041" in notes
    assert "Fewer than 10 household rows are taken to pay a spread of 2.0%" in notes


def test_capped_tax_rates_and_unknown_bank_spreads_are_counted(bench):
    rows = {
        "year": [2019, 2019, 2022],
        "household_id": ["a", "b", "c"],
        "cash": [1.0, 100, 100],
        "capital_tax": 5.0,
        "interest_received": [None, 1, None],
    }
    settings = {"include_bank_spread": True, "risk_free_rate": 0.03}
    ranked(bench, {"households": pd.DataFrame(rows)}, {}).run("returns", returns=settings)
    found, notes = bench.get("household_returns"), " ".join(bench.notes)
    assert_allclose(found.gross_tax_rate, [1, 0.05, 0.05])
    assert_allclose(found.gross_expected_excess_return, [-0.03, -0.02, np.nan])
    assert "Fewer than 10 household rows have their tax rate capped at 100%" in notes
    assert "1 empty cells of interest_received are taken as zero" in notes
    assert "Fewer than 10 household rows have no return, as include_bank_spread" in notes


def test_a_year_that_securities_do_not_cover_has_no_realised_return_for_anyone(bench, world):
    returns = world["asset_returns"]
    ranked(bench, world | {"asset_returns": returns[returns.month < pd.Period("2013-12")]})
    bench.run("portfolios")
    bench.run("returns")
    known = bench.get("household_returns").groupby("year").gross_excess_return.count() > 0
    assert list(known) == [True, True, False]
    assert any("Wealth of 2012 has no realised return" in note for note in bench.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"premia": {"realestate": 0.05}}, "Did you mean 'real_estate'"),
        ({"classes": {"cash": {"loadings": {"gold": 1}}}}, "'gold', which has no premium"),
        ({"other_taxes": ["welth_tax"]}, "Did you mean 'wealth_tax'"),
        ({"equity_column": "stocks"}, "households has no column 'stocks'"),
        ({"equity_column": "pair"}, "'pair' is text"),
        ({"regressions": [{"name": "r", "within": "twin"}]}, "households has no column 'twin'"),
        ({"regressions": [{"name": "r", "controls": ["pair"]}]}, "'pair' is text"),
        ({"regressions": [{"name": "r", "dummies": ["cash"]}]}, "more than 100 values"),
    ],
)
def test_settings_that_the_data_cannot_meet_are_refused(bench, world, settings, message):
    ranked(bench, {"households": world["households"].query("year < 2012")})
    with pytest.raises(FractileError, match=message):
        bench.run("returns", returns=settings)


def test_the_scf_gives_the_published_expected_returns_from_p30_upward(tmp_path, data):
    """Bach, Calvet and Sodini's Table 28, column 1."""
    published = [3.57, 3.68, 3.78, 3.72, 3.88, 4.15, 4.39, 4.83, 5.08, 5.33, 5.76, 5.98, 6.60]
    waves = [str(data / f"scf/scfp{year}s.zip") for year in (1998, 2001, 2004, 2007)]
    project = tmp_path / "fractile.toml"
    project.write_text(f'[[source]]\nreader = "scf"\npath = {waves}\ndollar_year = 2019\n')
    bench = Bench(tmp_path, buckets=1)
    bench.run_project(project, "returns")
    means = bench.get("pooled_returns").set_index(["measure", "bracket"])["mean"]
    brackets = bench.get("bracket_wealth").query("year == 2007").sort_values("lower_rank").bracket
    found = 100 * means["gross_expected_excess_return"][brackets[3:]]
    assert_allclose(found, published, atol=0.15)
