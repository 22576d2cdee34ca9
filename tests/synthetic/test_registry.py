import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fractile.errors import FractileError
from fractile.synthetic.market import FACTORS, PREMIA
from fractile.synthetic.registry import LINES, VARIANCES, Registry
from fractile.tables import table_named

REGISTRY = Registry(households=30_000, years=[2000, 2001, 2007])
ASSETS = list(LINES[:-1])


@pytest.fixture(scope="module")
def tables():
    return {name: rows.to_pandas() for name, rows in REGISTRY.tables().items()}


@pytest.fixture(scope="module")
def households(tables):
    frame = tables["households"].copy()
    frame["gross"] = frame[ASSETS].sum(axis=1)
    frame["net_worth"] = frame["gross"] - frame["debt"]
    frame["rank"] = frame.groupby("year")["net_worth"].rank(pct=True)
    return frame


def test_every_table_follows_its_declaration(tables):
    for name, frame in tables.items():
        table = table_named(name)
        assert set(frame) <= set(table.names)
        assert not frame.duplicated([key for key in table.key if key in frame]).any()
        assert frame.notna().all().all()


def test_any_chunking_gives_the_same_rows():
    registry = Registry(households=300, seed=3)
    chunks = [registry.microdata(start, stop) for start, stop in [(0, 1), (1, 170), (170, 300)]]
    for name, whole in registry.microdata().items():
        order = [(key, "ascending") for key in whole.column_names]
        joined = pa.concat_tables(chunk[name] for chunk in chunks)
        assert joined.sort_by(order).equals(whole.sort_by(order))


def test_the_seed_changes_the_draws():
    one, other = (Registry(50, [2000], seed).microdata()["households"] for seed in (0, 1))
    assert one["cash"] != other["cash"]


def test_thresholds_follow_table_2(households):
    cuts = households.groupby("year")["net_worth"].quantile([0.5, 0.9, 0.99]) / 1000
    assert cuts[2000].to_list() == pytest.approx([451, 2395, 7678], rel=0.08)
    assert cuts[2007].to_list() == pytest.approx([771, 4133, 13212], rel=0.08)


def test_mobility_follows_table_3(households):
    ranks = households.pivot(index="household_id", columns="year", values="rank").dropna()
    assert (ranks[2007][ranks[2000] <= 0.9] <= 0.9).mean() == pytest.approx(0.956, abs=0.025)
    assert (ranks[2007][ranks[2000] > 0.99] > 0.99).mean() == pytest.approx(0.63, abs=0.08)


@pytest.mark.parametrize(
    ("low", "high", "published"),
    [
        (0.4, 0.5, [13.15, 7.02, 49.19, 28.91, 1.30, 0.42, 19.07]),
        (0.9, 0.95, [9.26, 15.29, 18.92, 42.98, 10.32, 3.23, 9.11]),
        (0.99, 0.995, [7.33, 21.48, 8.35, 26.03, 18.24, 18.57, 6.66]),
    ],
)
def test_allocation_follows_table_21(households, low, high, published):
    bracket = households[households["rank"].between(low, high)]
    shares = 100 * bracket[list(LINES)].div(bracket["gross"], axis=0).mean()
    assert shares.to_list() == pytest.approx(published, abs=3)


def test_the_panel_has_entry_exit_zeros_ties_and_negative_net_worth(households):
    first, second = (set(households.query(f"year == {y}")["household_id"]) for y in (2000, 2001))
    assert len(first) == len(second) == 30_000
    assert 0.01 < len(second - first) / len(first) < 0.05
    assert 0.01 < (households["net_worth"] == 0).mean() < 0.02
    assert 0.06 < (households["net_worth"] < 0).mean() < 0.09
    assert households.query("net_worth > 0").duplicated(["year", "net_worth"]).any()
    assert (households[list(LINES)] >= 0).all().all()


def test_holdings_sum_to_risky_financial_wealth(tables, households):
    holdings = tables["holdings"]
    assert len(holdings) / len(households) == pytest.approx(2.65, abs=0.1)
    assert holdings["value"].min() > 0
    sums = holdings.groupby(["year", "household_id"])["value"].sum()
    risky = households.set_index(["year", "household_id"])["risky_financial"]
    assert sums.reindex(risky.index, fill_value=0).equals(risky.rename("value"))


def test_national_totals_equal_the_registry_at_year_ends_and_run_on(tables, households):
    totals = tables["series"].pivot(index="period", columns="series_id", values="value")
    totals.index = pd.DatetimeIndex(totals.index).to_period("Q")
    assert totals.index.equals(pd.period_range("2000Q4", "2008Q3", freq="Q"))
    for year, sums in households.groupby("year")[list(LINES)].sum().iterrows():
        assert totals.loc[f"{year}Q4"].to_dict() == sums.to_dict()


def test_regressions_recover_the_true_loadings_and_residual_covariance(tables):
    market = REGISTRY.market
    factors = tables["factors"].pivot(index="month", columns="factor", values="value")
    returns = tables["asset_returns"].pivot(index="month", columns="asset_id")["total_return"]
    assert 12 * factors[list(FACTORS)].mean().to_numpy() == pytest.approx(PREMIA)
    assert np.array_equal(returns.count() < 60, market.short)

    full = returns.notna().all().to_numpy()
    factors = factors.loc[returns.index]
    x = factors[list(FACTORS)].to_numpy()
    y = returns.loc[:, full].sub(factors["rf"], axis=0).to_numpy()
    loadings = np.linalg.lstsq(x, y)[0]
    truth = market.residual_covariance()[np.ix_(full, full)] / 12
    errors = np.sqrt(np.outer(np.diag(np.linalg.inv(x.T @ x)), np.diag(truth)))
    assert ((loadings - market.loadings[full].T) / errors).std() == pytest.approx(1, abs=0.15)
    assert np.cov((y - x @ loadings).T).sum() == pytest.approx(truth.sum(), rel=0.25)


def test_the_panel_measure_has_its_stated_variances(tables):
    wide = tables["panel"].pivot(index="household_id", columns="year", values="value").dropna()
    covariance = wide.cov().to_numpy()
    across_years = covariance[np.triu_indices(3, 1)].mean()
    assert across_years == pytest.approx(VARIANCES["var_household"], rel=0.15)
    within = np.diag(covariance).mean() - across_years
    assert within == pytest.approx(VARIANCES["var_residual"], rel=0.03)
    assert wide.mean().var() == pytest.approx(VARIANCES["var_year"], rel=0.03)


@pytest.mark.parametrize("bad", [{"households": 0}, {"years": []}, {"seed": -1}, {"assets": 250}])
def test_an_impossible_registry_is_refused(bad):
    with pytest.raises(FractileError):
        Registry(**bad)
