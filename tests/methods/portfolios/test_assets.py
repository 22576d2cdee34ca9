import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pydantic import ValidationError

from fractile.errors import FractileError
from fractile.methods.portfolios.aggregation import aggregate
from fractile.methods.portfolios.assets import Securities, regress
from fractile.methods.portfolios.factors import Factors, by_month
from fractile.methods.portfolios.outcomes import SecurityOutcomes
from fractile.methods.portfolios.settings import PortfolioSettings
from fractile.schemas import holdings as schemas
from fractile.synthetic import market as synthetic
from fractile.warehouse.rows import conform, to_frame
from support.portfolios import FACTORS, small_world

WORLD = small_world(size=5)


def factors(table=WORLD["factors"], **settings):
    return Factors(by_month(table), PortfolioSettings(**settings))


def securities(tables=WORLD, **settings):
    chosen = factors(tables["factors"], **settings)
    return Securities(tables["asset_returns"], tables["asset_classes"], chosen, 24)


def portfolio(model, rows, values):
    return aggregate(np.array([0]), rows, values, model, model.loadings, 0.0 * model.classes, 5)


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.integers(1, 5))
def test_loadings_and_their_errors_match_statsmodels_whatever_the_gaps(seed, count):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(0, 0.05, (60, count)), rng.normal(0, 0.1, (3, 60))
    y[rng.random(y.shape) < 0.4] = np.nan
    fit = regress(y, x, 10)
    for row, series in enumerate(y):
        expected = sm.OLS(series, sm.add_constant(x), missing="drop").fit()
        assert_allclose(fit.coefficients[row], expected.params, rtol=1e-9, atol=1e-12)
        assert_allclose(fit.stderr[row], expected.bse, rtol=1e-9)


def test_a_history_over_which_a_factor_never_moves_is_not_estimated():
    x = np.random.default_rng(0).normal(0, 0.05, (60, 2))
    x[:30, 1] = 0.01
    y = np.array([x[:, 0], np.where(np.arange(60) < 30, x[:, 0], np.nan)])
    assert list(regress(y, x, 24).estimated) == [True, False]


def test_the_synthetic_registrys_loadings_and_risk_are_recovered_within_sampling_error():
    truth = synthetic.SyntheticMarket(2000, 2000, 2007, seed=0)
    declared = {name: getattr(schemas, name) for name in truth.tables()}
    tables = {n: to_frame(declared[n], conform(declared[n], t)) for n, t in truth.tables().items()}
    found = securities(tables, factors=list(synthetic.FACTORS))
    own = found.model.estimated[:-1]
    assert list(own) == list(~truth.short)
    z = ((found.model.loadings[:-1] - truth.loadings) / found.fit.stderr[:-1, 1:])[own]
    # Errors are correlated within industries. Once that is undone they are standard normal.
    covariance = truth.residual_covariance()
    correlation = (covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)))[np.ix_(own, own)]
    z = np.linalg.solve(np.linalg.cholesky(correlation), z)
    assert z.std() == pytest.approx(1, abs=0.04)
    assert (np.abs(z) < 1.96).mean() == pytest.approx(0.95, abs=0.01)
    # A diagonal covariance would give this portfolio less than a fifth of its variance.
    weights = own / own.sum()
    variance = ((weights @ found.model.residuals[:-1]) ** 2).sum()
    true_variance = weights @ covariance @ weights
    assert variance == pytest.approx(true_variance, rel=3 * np.sqrt(2 / 228))


def test_on_full_histories_total_variance_is_the_sample_variance_of_the_portfolio():
    found = securities()
    full = np.flatnonzero(found.fit.months == len(found.history))
    values = np.arange(1.0, len(full) + 1)
    held = portfolio(found.model, full, values)
    beta = held.loadings[:, 0]
    excess = values @ found.returns.to_numpy()[full] / values.sum() - found.history.rf
    variance = beta @ found.model.factor_covariance @ beta + held.idiosyncratic_variance[0]
    assert len(full) > 2
    assert variance == pytest.approx(12 * excess.var(), rel=1e-12)


def test_no_portfolio_has_negative_variance_where_pairwise_covariances_would_give_one():
    # A and B move together, then B and C, and then A and C move apart.
    months = pd.period_range("2004-01", periods=90, freq="M")
    shocks = np.random.default_rng(1).normal(0, 0.1, (90, 1))
    signs = np.repeat([[1, 1, np.nan], [np.nan, 1, 1], [1, np.nan, -1]], 30, axis=0)
    returns = pd.DataFrame(shocks * signs, months, ["A", "B", "C"])
    values = np.array([1.0, -1.0, 1.0])
    assert values @ returns.cov() @ values < 0
    rows = returns.rename_axis(index="month", columns="asset_id").stack().rename("total_return")
    model = securities(WORLD | {"asset_returns": rows.reset_index()}).model
    held = portfolio(model, model.rows(list("ABC")), values)
    assert held.idiosyncratic_variance[0] >= 0


def test_premia_are_long_run_means_given_values_or_an_expanding_window():
    monthly = by_month(WORLD["factors"])[FACTORS]
    assert_allclose(factors().model_premia(2006), 12 * monthly.mean())
    assert_allclose(factors(premia="expanding").model_premia(2006), 12 * monthly[:36].mean())
    assert_allclose(factors(first_month="2005-01").model_premia(2006), 12 * monthly[12:].mean())
    given = factors(premia={"hml": 0.03}).model_premia(2006)
    assert_allclose(given, [12 * monthly.mkt_rf.mean(), 0.03])


def test_the_capm_is_one_factor_and_real_estate_is_not_a_default_one():
    assert factors().names == FACTORS
    assert securities(factors=["mkt_rf"]).model.loadings.shape[1] == 1


def test_returns_in_months_without_factors_are_counted():
    last = WORLD["asset_returns"].month.max()
    found = securities(WORLD | {"factors": WORLD["factors"][WORLD["factors"].month < last]})
    assert found.unmatched_returns == (WORLD["asset_returns"].month == last).sum()
    assert SecurityOutcomes.of(found, 2013) is None


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda f: f.assign(month=f.month - 600), {}, "2005-09 to 2013-12.*no month in common"),
        (lambda f: f[f.factor != "rf"], {}, "no risk-free rate"),
        (lambda f: f[f.factor == "rf"], {}, "no pricing factor"),
        (lambda f: f.assign(value=100 * f.value), {}, "seem to be in percent"),
        (lambda f: f.replace({"factor": {"mkt_rf": "six"}}), {}, "Set benchmark"),
        (lambda f: f, {"factors": ["mktrf"]}, "Did you mean 'mkt_rf'"),
        (lambda f: f, {"premia": {"value": 0.1}}, "premia: there is no factor 'value'"),
        (lambda f: f, {"first_month": "2013-01"}, "needs 24 months.*longest history has 12"),
    ],
)
def test_market_data_that_cannot_give_loadings_are_refused(change, settings, message):
    with pytest.raises(FractileError, match=message):
        securities(WORLD | {"factors": change(WORLD["factors"])}, **settings)


def test_an_empty_expanding_window_is_refused():
    with pytest.raises(FractileError, match="up to the end of 2001"):
        factors(premia="expanding").model_premia(2001)


@pytest.mark.parametrize(
    "settings",
    [
        {"factors": ["rf"]},
        {"first_month": "2001-13"},
        {"first_month": "2002-01", "last_month": "2001-01"},
    ],
)
def test_contradictory_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        PortfolioSettings(**settings)
