import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fractile.methods.portfolios.assets import regress
from fractile.methods.portfolios.completion import completed
from fractile.methods.portfolios.factors import by_month
from support.bench import Bench
from support.real_data import PROJECTS

MONTHS = 240


def market(count, industries, correlation, seed=0):
    """Excess returns with heavy tails, factors, and which pairs share an industry."""
    rng = np.random.default_rng(seed)
    factors, industry = rng.normal(0, 0.04, (MONTHS, 3)), np.arange(count) % industries
    shared = np.sqrt(correlation) * rng.normal(size=(industries, MONTHS))[industry]
    own = np.sqrt((1 - correlation) / 2) * rng.standard_t(4, (count, MONTHS))
    excess = rng.normal(1, 0.3, (count, 3)) @ factors.T + 0.08 * (shared + own)
    return excess, factors, (industry[:, None] == industry) & ~np.eye(count, dtype=bool)


def correlations(excess, factors, seen=True):
    excess = np.where(seen, excess, np.nan)
    rows = completed(regress(excess, factors, 24).residuals, ~np.isnan(excess), factors)
    return rows @ rows.T


def histories(count, kind):
    """The second half of the securities have short histories of this kind."""
    rng, month, half = np.random.default_rng(1), np.arange(MONTHS), count // 2
    length = rng.integers(36, 100, (half, 1))
    first = rng.integers(0, MONTHS - length)
    seen = np.ones((count, MONTHS), bool)
    seen[half:] = {
        "listed late": month >= MONTHS - length,
        "delisted": month < length,
        "both": (month >= first) & (month < first + length),
        "holes": rng.random((half, MONTHS)) < 0.3,
    }[kind]
    return seen


@pytest.mark.parametrize("others", [0, 5, 100])
@pytest.mark.parametrize("sign", [1, -2])
def test_a_share_under_a_new_code_is_perfectly_correlated_with_the_old(others, sign):
    excess, factors, _ = market(1 + others, 3, 0.3)
    excess[0, :100] *= 3
    young = np.where(np.arange(MONTHS) >= MONTHS - 36, sign * excess[0], np.nan)
    found = correlations(np.vstack([excess, young]), factors)
    assert found[0, -1] == pytest.approx(np.sign(sign), abs=1e-6)


def test_twins_keep_their_correlation_when_their_histories_only_overlap():
    excess, factors, _ = market(10, 10, 0)
    excess[1] = excess[2] = excess[0]
    seen = np.ones(excess.shape, bool)
    seen[0, 150:] = seen[1, :110] = seen[2, :200] = False
    assert_allclose(correlations(excess, factors, seen)[:3, :3], 1, atol=1e-6)


def test_a_young_fund_of_three_old_shares_is_hedged_by_them():
    excess, factors, _ = market(12, 12, 0)
    excess[-1] = [0.5, 0.3, 0.2] @ excess[:3]
    seen = np.ones(excess.shape, bool)
    seen[-1, :-60] = False
    assert_allclose(
        correlations(excess, factors, seen)[-1], correlations(excess, factors)[-1], atol=1e-6
    )


@pytest.mark.parametrize("kind", ["listed late", "delisted", "both", "holes"])
@pytest.mark.parametrize(
    ("count", "industries", "planted", "markets"), [(300, 5, 0.3, 1), (8, 1, 0.8, 20)]
)
def test_planted_correlations_survive_short_histories(kind, count, industries, planted, markets):
    old, young, means = slice(count // 2), slice(count // 2, None), []
    for seed in range(markets):
        excess, factors, together = market(count, industries, planted, seed)
        found = correlations(excess, factors, histories(count, kind))
        means.append([found[rows, young][together[rows, young]].mean() for rows in (old, young)])
        assert_allclose(np.diag(found), 1)
        assert_allclose(found[old, old], correlations(excess, factors)[old, old], atol=1e-12)
    # Zeros in the gaps would give about half of it.
    assert_allclose(np.mean(means, axis=0), planted, rtol=0.1)


def test_no_correlation_is_made_among_many_independent_securities():
    excess, factors, others = market(1000, 1, 0)
    seen = np.ones(excess.shape, bool)
    seen[800:, :-36] = False
    found = correlations(excess, factors, seen)
    assert found[others].mean() == pytest.approx(0, abs=0.001)
    # Of 160,000 pairs of an old and a young security, chance puts hundreds above 0.5 in 36 months.
    assert (np.abs(found[:800, 800:]) > 0.5).sum() <= 10
    assert found[:800, 800:].std() < 1.1 / np.sqrt(MONTHS)


def test_one_wild_month_in_common_makes_no_companion():
    excess, factors, _ = market(100, 1, 0)
    excess[[0, -1], -5] = 3
    excess[-1, :-36] = np.nan
    rows = completed(regress(excess, factors, 24).residuals, ~np.isnan(excess), factors)
    assert not rows[-1, :-36].any()


def test_securities_that_never_move_or_have_no_estimate_stay_uncorrelated():
    excess, factors, _ = market(40, 2, 0.5)
    excess[0], excess[1, 10:], excess[2, 50:] = 0, np.nan, np.nan
    found = correlations(excess, factors)
    assert not found[:2].any()
    assert_allclose(np.diag(found)[2:], 1)


def test_real_securities_whose_early_years_are_hidden_keep_most_of_their_correlations(
    tmp_path, data
):
    bench = Bench(tmp_path, buckets=1)
    bench.run_project(data.project(PROJECTS / "investment-managers.toml", tmp_path), "load")
    returns = bench.get("asset_returns").pivot(
        index="month", columns="asset_id", values="total_return"
    )
    factors = by_month(bench.get("factors")).reindex(pd.PeriodIndex(returns.index)).dropna()
    excess = returns.loc[factors.index].dropna(axis=1).sub(factors.rf, axis=0).to_numpy().T
    x = factors[["mkt_rf", "smb", "hml"]].to_numpy()
    young = np.arange(len(excess)) % 4 == 0
    seen = ~young[:, None] | (np.arange(len(x)) >= len(x) - 96)
    whole = correlations(excess, x)[young][:, ~young]
    found = correlations(excess, x, seen)[young][:, ~young]
    close = whole > 0.5
    assert close.sum() > 100
    # Zeros in the gaps would keep at most √(96/312) = 0.55 of a correlation that is constant.
    assert found[close].mean() > 0.8 * whole[close].mean()
