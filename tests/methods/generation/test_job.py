import numpy as np
import pandas as pd
import pytest

from fractile.errors import NotApplicable
from fractile.synthetic.registry import Registry
from support.bench import Bench


def with_returns(folder, years):
    bench = Bench(folder)
    for name, rows in Registry(2000, years).tables().items():
        bench.put(name, rows)
    for job in ("rank", "portfolios", "returns"):
        bench.run(job)
    return bench


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    bench = with_returns(tmp_path_factory.mktemp("generation"), range(2000, 2004))
    bench.run("generation", generation={"lifespan": 30})
    return bench


@pytest.fixture(scope="module")
def returns(bench):
    rows = bench.get("household_returns").sort_values("year")
    return rows.assign(entry=rows.groupby("household_id")["bracket"].transform("first"))


def estimates(bench, wealth="gross", returns="pre_tax", bracket="all"):
    table = bench.get("generation_dispersion").set_index(["wealth", "returns", "bracket"])
    return table.loc[wealth, returns, bracket].set_index("estimator")


def within_and_between(rows, values):
    wide = values.set_axis([rows["household_id"], rows["year"]]).unstack()
    freedom = wide.notna().astype(int).pipe(lambda seen: seen.T @ seen - 1).to_numpy()
    covariance, same = wide.cov().to_numpy(), np.eye(len(freedom), dtype=bool)
    return [np.average(covariance[pairs], weights=freedom[pairs]) for pairs in (same, ~same)]


@pytest.mark.parametrize(("wealth", "bracket"), [("gross", "all"), ("net", "P20-P30")])
def test_estimators_without_a_model_equal_a_direct_computation(bench, returns, wealth, bracket):
    rows = returns if bracket == "all" else returns[returns["entry"] == bracket]
    rows = rows.dropna(subset=f"{wealth}_excess_return")
    total = rows[f"{wealth}_excess_return"] + rows["risk_free_rate"]
    within, between = within_and_between(rows, total)
    found = estimates(bench, wealth, bracket=bracket)
    observed = found["variance"] * (1 - found["assumed_share"])
    assert observed[5] == pytest.approx(between + (within - between) / 30, rel=1e-9)
    centred = total - total.groupby(rows["year"]).transform("mean")
    means = centred.groupby(rows["household_id"]).mean()
    assert observed[6] == pytest.approx(means.var())
    assert found["records"][1] == rows["household_id"].nunique()


@pytest.mark.parametrize("kind", ["pre_tax", "systematic", "after_tax"])
def test_the_mean_log_return_is_the_expected_return_less_half_its_square(bench, returns, kind):
    factors = bench.get("factors").pivot(index="month", columns="factor", values="value")
    covariance = 12 * factors.drop(columns="rf").cov()
    loadings = returns["loading_" + covariance.columns].mul(returns["leverage"], axis=0).to_numpy()
    mean = returns["net_expected_excess_return"] + returns["risk_free_rate"]
    mean -= returns["net_tax_rate"] if kind == "after_tax" else 0
    lacking = returns["unobserved_volatility"].fillna(0) * returns["leverage"]
    square = mean**2 + (loadings @ covariance.to_numpy() * loadings).sum(axis=1)
    square += 0 if kind == "systematic" else returns["net_alpha"] ** 2 + lacking**2
    table = bench.get("generation_log_returns").set_index(["wealth", "returns", "bracket"])
    assert table.loc[("net", kind, "all"), "mean"] == pytest.approx((mean - square / 2).mean())


def test_the_premias_error_is_that_of_the_window_behind_them(bench, tmp_path):
    other = Bench(tmp_path)
    for name in ("household_returns", "factors", "bracket_thresholds", "population"):
        other.put(name, bench.get(name))

    def variances(moments, **settings):
        other.put("factor_moments", bench.get("factor_moments").assign(**moments))
        other.run("generation", generation=settings)
        return estimates(other)["variance"]

    given = variances({}, premium_years=9)
    assert variances({"months": 108}).to_list() == pytest.approx(given.to_list())
    recorded = other.get("assumptions").set_index("setting")["value"]
    assert recorded["premium_years.mkt_rf"] == "9"
    assert given[4] < 0.99 * given[3]
    known = variances({"source": "project"})
    assert [known[2], known[4]] == pytest.approx([known[1], known[3]])
    assert any("are not estimated" in note for note in other.notes)


def test_leverage_and_a_finite_life_spread_returns(bench):
    table = bench.get("generation_log_returns").query("bracket == 'all' and returns == 'pre_tax'")
    gross, net = (table.set_index("wealth").loc[wealth] for wealth in ("gross", "net"))
    assert 0 < gross["std_forever"] < gross["std"] < net["std"]


def test_one_year_is_not_enough(tmp_path):
    with pytest.raises(NotApplicable, match="two years"):
        with_returns(tmp_path, [2000]).run("generation")


def test_the_study_runs_without_any_input(tmp_path):
    bench = Bench(tmp_path)
    bench.run("generation_study", generation_study={"panels": 20, "dynasties": 200})
    means = pd.Series(bench.get("generation_study").set_index("estimator")["mean"])
    assert means["1"] < means["1_exact"] < means["3"] < means["6"]
