import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fractile.errors import FractileError, coarse, coarse_count
from fractile.numerics.stats.quantiles import weighted_quantile
from fractile.schemas.portfolios import asset_loadings, asset_risk
from support.bench import Bench
from support.portfolios import (
    BRACKETS,
    CUTS,
    FACTORS,
    RANK,
    YEARS,
    Direct,
    bracket_weights,
    is_hedged,
    ranked,
    small_world,
    weighted,
)
from support.real_data import PROJECTS

KEY = ["year", "household_id"]


@pytest.fixture(scope="module")
def world():
    return small_world()


@pytest.fixture(scope="module")
def direct(world):
    return Direct(world, FACTORS)


@pytest.fixture(scope="module")
def done(tmp_path_factory, world):
    bench = ranked(Bench(tmp_path_factory.mktemp("portfolios")), world)
    bench.run("portfolios")
    return bench


def assert_same_portfolios(found, expected):
    found = found.set_index(KEY).dropna(subset="volatility").sort_index()
    assert list(found.index) == list(expected.index)
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12, err_msg=name)


def test_risky_portfolios_match_a_direct_computation(done, world, direct):
    assert_same_portfolios(done.get("household_portfolios"), direct.portfolios(world["holdings"]))


@pytest.mark.parametrize("kind", ["stock", "fund"])
def test_stock_and_fund_portfolios_match_a_direct_computation(done, world, direct, kind):
    holdings = world["holdings"][world["holdings"].asset_id.map(direct.classes) == kind]
    found = done.get("household_subportfolios").query("portfolio == @kind")
    assert_same_portfolios(found, direct.portfolios(holdings))


def test_real_portfolios_match_a_direct_computation(tmp_path, data):
    bench = Bench(tmp_path, buckets=1)
    project = data.project(PROJECTS / "investment-managers.toml", tmp_path)
    assert "returns" in bench.run_project(project, "returns")
    inputs = ("holdings", "asset_returns", "asset_classes", "factors")
    tables = {name: bench.get(name) for name in inputs}
    expected = Direct(tables, ["mkt_rf", "hml", "smb"]).portfolios(tables["holdings"])
    assert len(expected) == 863
    assert_same_portfolios(bench.get("household_portfolios"), expected)
    loadings = bench.get("asset_loadings").set_index(["asset_id", "factor"]).loading
    assert loadings["SPY", "mkt_rf"] == pytest.approx(0.99, abs=0.02)
    # These households own nothing but their securities.
    wealth = bench.get("household_returns").set_index(KEY).loc[expected.index]
    assert_allclose(wealth.net_excess_return, expected.excess_return, rtol=1e-9)


def test_return_loss_is_the_product_of_its_parts(done, world, direct):
    rows = done.get("household_portfolios").merge(world["households"], on=KEY)
    rows = rows.dropna(subset="volatility")
    benchmark_sharpe = direct.premia[0] / np.sqrt(direct.covariance[0, 0])
    assert_allclose(rows.risky_share, rows.value / (rows.value + rows.cash))
    lost = rows.risky_share * rows.volatility * (benchmark_sharpe - rows.sharpe_ratio)
    assert_allclose(rows.return_loss, lost)
    odds = rows.sharpe_loss / (1 - rows.sharpe_loss)
    assert_allclose(direct.premia[0] * rows.risky_share * rows.benchmark_beta * odds, lost)


def test_bracket_means_split_the_weight_at_cut_offs_and_count_non_participants(done):
    rows = done.get("household_brackets").merge(done.get("household_portfolios"), "left", on=KEY)
    rows["participation"] = rows.value.notna() * 1.0
    rows["return_loss"] = rows.return_loss.mask(rows.value.isna(), 0)
    rows["idiosyncratic_share"] = (rows.idiosyncratic_volatility / rows.volatility) ** 2
    rows["log_benchmark_beta"] = np.log(rows.benchmark_beta.abs())
    weights = dict(zip(BRACKETS, bracket_weights(rows, CUTS).T, strict=True))
    pooled = done.get("pooled_portfolios").set_index(["portfolio", "bracket", "measure"])
    measures = ["participation", "return_loss", "idiosyncratic_share", "log_benchmark_beta"]
    for bracket, weight in (weights | {"all": rows.weight}).items():
        for name in [*measures, "loading_hml"]:
            found = pooled.loc[("risky", bracket, name), ["mean", "std"]]
            assert_allclose(found, weighted(rows.assign(weight=weight), name), rtol=1e-9)


def monthly_alphas(bench, world, direct):
    """A row for each household, month and bracket that the household has weight in."""
    ranks = bench.get("household_brackets")
    shares = pd.DataFrame(bracket_weights(ranks, CUTS), columns=BRACKETS)
    weights = pd.concat([ranks[KEY], shares], axis=1).melt(KEY, None, "bracket", "weight")
    rows = []
    for (year, name), held in world["holdings"].groupby(KEY):
        earned, implied, _ = direct.next_year(year, direct.classes.index.get_indexer(held.asset_id))
        if not is_hedged(held):
            alphas = 12 * (earned - implied) @ held.value / held.value.sum()
            rows += [(year, name, 12 * year + month, alpha) for month, alpha in enumerate(alphas)]
    rows = pd.DataFrame(rows, columns=[*KEY, "month", "alpha"])
    return rows.merge(weights[weights.weight > 0], on=KEY)


def test_alphas_match_a_regression_with_errors_clustered_by_month(done, world, direct):
    rows = monthly_alphas(done, world, direct)
    fit = smf.wls("alpha ~ 0 + bracket", rows, weights=rows.weight).fit(
        cov_type="cluster", cov_kwds={"groups": rows.month, "use_correction": False}
    )
    found = done.get("bracket_alphas").query("portfolio == 'risky'").set_index("bracket")
    correction = 36 / 35
    assert_allclose(found.alpha[BRACKETS], fit.params, rtol=1e-9)
    assert_allclose(found.stderr[BRACKETS], fit.bse * np.sqrt(correction), rtol=1e-9)
    fit.df_resid_inference = 35
    test = fit.t_test([0, -1, 0, 1], cov_p=fit.cov_params().to_numpy() * correction, use_t=True)
    assert found.p_value_vs_median["P90-P100"] == pytest.approx(test.pvalue, rel=1e-8)
    assert np.isnan(found.p_value_vs_median["P25-P50"])


def test_alphas_are_winsorised_at_each_years_exact_quantiles(bench, world, direct):
    ranked(bench, world).run("portfolios", portfolios={"winsorise_alphas": 0.05})
    rows = monthly_alphas(bench, world, direct)
    for _, year in rows.groupby("year"):
        bounds = weighted_quantile(year.alpha.to_numpy(), year.weight.to_numpy(), [0.05, 0.95])
        rows.loc[year.index, "alpha"] = year.alpha.clip(*bounds)
    found = bench.get("bracket_alphas").set_index(["portfolio", "bracket"]).alpha
    assert found["risky", "all"] == pytest.approx(weighted(rows, "alpha")[0], rel=1e-9)


@pytest.mark.parametrize("table", [asset_loadings, asset_risk], ids=repr)
def test_a_security_that_only_holdings_name_is_marked_and_is_in_no_note(done, world, table):
    listed = {*world["asset_returns"].asset_id, *world["asset_classes"].asset_id}
    unlisted = set(world["holdings"].asset_id) - listed
    rows = done.get(table.name)
    assert unlisted
    assert set(rows.asset_id[rows[table.private_rows]]) == unlisted
    assert set(rows.asset_id[~rows[table.private_rows]]) == listed
    assert [note for note in done.notes if any(name in note for name in unlisted)] == []


def test_borrowed_loadings_are_marked_and_their_share_of_value_is_reported(done, world, direct):
    basis = done.get("asset_risk").set_index("asset_id").basis
    assert list(basis) == list(np.where(direct.own, "estimated", "class"))
    assert basis["X1"] == "class"
    sizes = world["holdings"].value.abs()
    share = sizes[world["holdings"].asset_id.map(basis) == "class"].sum() / sizes.sum()
    assert any(f"{coarse(share, percent=True)} of the value" in note for note in done.notes)
    assert any("what the factors imply" in note for note in done.notes)


def test_a_hedged_portfolio_is_measured_apart_per_unit_of_gross_value(done, world, direct):
    hedged = done.get("hedged_portfolios")
    assert_same_portfolios(hedged, direct.portfolios(world["holdings"], hedged=True))
    emptied = done.get("household_portfolios").merge(hedged[KEY]).set_index(KEY)
    assert list(emptied.dropna(axis=1, how="all")) == ["value", "securities"]
    for year, count in hedged.year.value_counts().items():
        said = f"{year}: {coarse_count(count)} portfolios have short positions"
        assert any(said in note for note in done.notes)


def test_holdings_without_a_household_are_counted_and_in_no_bracket(bench, world, done):
    stray = pd.DataFrame({"year": [2010], "household_id": "Z", "asset_id": "A05", "value": 1e6})
    ranked(bench, world | {"holdings": pd.concat([world["holdings"], stray])}).run("portfolios")
    assert any("2010: 1 ids in holdings are not in households" in note for note in bench.notes)
    assert "Z" in set(bench.get("household_portfolios").household_id)
    pd.testing.assert_frame_equal(bench.get("pooled_portfolios"), done.get("pooled_portfolios"))


def test_holdings_in_a_bucket_without_households_are_counted(tmp_path, world):
    one = world["households"].query("household_id == 'H1'").head(1)
    holdings = world["holdings"][world["holdings"].year == one.year.item()]
    bench = ranked(Bench(tmp_path), world | {"households": one, "holdings": holdings})
    bench.run("portfolios")
    left_out = len(holdings) - bench.get("household_portfolios").securities.sum()
    assert f"{left_out} holdings belong to no household and are left out." in bench.notes


def test_a_year_of_holdings_without_households_is_refused(bench, world):
    ranked(bench, world | {"households": world["households"].query("year < 2012")})
    with pytest.raises(FractileError, match="holdings has rows for 2012, but households has none"):
        bench.run("portfolios")


def test_results_do_not_depend_on_the_number_of_buckets(tmp_path, world, done):
    bench = ranked(Bench(tmp_path, buckets=1), world)
    bench.run("portfolios")
    for table in ("bracket_portfolios", "bracket_alphas", "held_assets"):
        pd.testing.assert_frame_equal(bench.get(table), done.get(table), rtol=1e-9)


def test_with_a_fixed_window_a_new_year_leaves_the_others_untouched(bench, world):
    def until(year):
        late = pd.Period(f"{year + 1}-12")
        return {
            name: rows[rows.year <= year] if "year" in rows else rows[rows.month <= late]
            for name, rows in world.items()
            if name != "asset_classes"
        }

    settings = {"last_month": "2010-12"}
    ranked(bench, until(2011)).run("portfolios", portfolios=settings)
    bench.run("returns", portfolios=settings)
    before = [bench.stamps(table) for table in ("household_portfolios", "household_returns")]
    for name, rows in until(2012).items():
        bench.put(name, rows[rows.year == 2012] if "year" in rows else rows)
    bench.run("rank", rank=RANK)
    bench.run("portfolios", portfolios=settings)
    bench.run("returns", portfolios=settings)
    portfolios, returns = bench.stamps("household_portfolios"), bench.stamps("household_returns")
    assert list(portfolios) == list(YEARS)
    assert before[0].items() < portfolios.items()
    # The taxes that the new year brings are those on the wealth of the year before.
    assert [returns[year] == stamp for year, stamp in before[1].items()] == [True, False]

    tables = ("pooled_portfolios", "asset_loadings", "pooled_returns", "return_regressions")
    added = [bench.get(table) for table in tables]
    bench.run("portfolios", force=True, portfolios=settings)
    bench.run("returns", force=True, portfolios=settings)
    for table, rows in zip(tables, added, strict=True):
        pd.testing.assert_frame_equal(rows, bench.get(table))
