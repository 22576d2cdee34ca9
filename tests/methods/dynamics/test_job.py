import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fractile.errors import NotApplicable
from fractile.methods.dynamics.variance import expected_log_return
from fractile.schemas.returns import household_returns
from support.bench import Bench
from support.contributors import SHARES, contributors
from support.ranking import fractions

CUTS, NAMES = [0.5, 0.9, 0.99], ["P0-P50", "P50-P90", "P90-P99", "P99-P100"]
SETTINGS = {"percentiles": [50, 90, 99]}
REALISED = ["risk_free_rate", "gross_excess_return", "financial_excess_return"]


def random_year(year, size=500):
    random = np.random.default_rng(year)
    gross = random.lognormal(3, 1.5, size) * (random.random(size) < 0.9)
    debt = random.random(size) * 6 * (random.random(size) < 0.3)
    premium = 0.01 * np.log1p(gross) * random.random(size)
    columns = {
        "year": year,
        "household_id": [f"h{number}" for number in range(size)],
        "implicate": 1,
        "weight": np.random.default_rng(0).uniform(1, 3, size),
        "gross_wealth": gross,
        "net_wealth": gross - debt,
        "financial_wealth": gross * random.random(size),
        "risk_free_rate": 0.03,
        "gross_excess_return": np.where(gross > 0, random.normal(0.04, 0.15, size), np.nan),
        "debt_spread": np.where(debt > 0, 0.02, np.nan),
        "financial_expected_excess_return": premium,
        "financial_excess_return": premium * random.normal(1, 3, size),
        "financial_volatility": 3 * premium,
    }
    return pd.DataFrame(columns).reindex(columns=household_returns.names)


def capitalised(rows):
    debt = rows.gross_wealth - rows.net_wealth
    return rows.gross_wealth * (1.03 + rows.gross_excess_return.fillna(0)) - debt * 1.05


def totals(rows, by, amounts):
    return (rows.weight * amounts) @ fractions(by, rows.weight, CUTS)


def by_bracket(bench, year=2000):
    return bench.get("share_dynamics").query(f"year == {year}").set_index("bracket").loc[NAMES]


@pytest.fixture(scope="module")
def two_years(tmp_path_factory):
    bench, start = Bench(tmp_path_factory.mktemp("dynamics")), random_year(2000)
    end = random_year(2001).assign(**dict.fromkeys(REALISED, np.nan))
    bench.put("household_returns", pd.concat([start, end]))
    bench.run("dynamics", dynamics=SETTINGS)
    return bench, start, end


def test_each_bracket_knows_its_largest_households(two_years):
    bench, start, _ = two_years
    split = fractions(start.net_wealth, start.weight, CUTS)
    expected = [contributors(start, start.net_wealth, fraction)[1:] for fraction in split.T]
    assert_allclose(by_bracket(bench)[SHARES], expected)


def test_share_growth_splits_into_saving_and_return_effects(two_years):
    bench, start, end = two_years
    before, after = (totals(rows, rows.net_wealth, rows.net_wealth) for rows in (start, end))
    grown = totals(start, start.net_wealth, capitalised(start))
    saving = after / (grown / before) - before
    saving_of_all = after.sum() / (grown.sum() / before.sum()) - before.sum()
    found = by_bracket(bench)
    assert_allclose(1 + found.share_growth, after / after.sum() / (before / before.sum()))
    assert_allclose(1 + found.return_effect, grown / before / (grown.sum() / before.sum()))
    assert_allclose(found.saving_rate, saving / before)
    assert_allclose(
        1 + found.saving_effect, (1 + saving / before) / (1 + saving_of_all / before.sum())
    )
    assert set(bench.get("share_dynamics").year) == {2000}
    assert bench.notes == []


def test_the_counterfactual_is_what_is_observed_when_nobody_saves(bench):
    start = random_year(2000)
    later = capitalised(start)
    wealth = start.financial_wealth * (1.03 + start.financial_excess_return)
    end = start.assign(year=2001, net_wealth=later, financial_wealth=wealth)
    bench.put("household_returns", pd.concat([start, end]))
    bench.run("dynamics", dynamics=SETTINGS)
    found, variance = by_bracket(bench), bench.get("variance_dynamics").iloc[0]
    assert_allclose(found.zero_saving_share_growth, found.share_growth, atol=1e-12)
    assert_allclose(found.zero_saving_effect, found.saving_effect, atol=1e-12)
    assert found.saving_effect.iloc[0] < 0
    assert variance.zero_saving_change == pytest.approx(variance.observed_change, abs=1e-12)
    assert by_bracket(bench, 2001).share_growth.isna().all()


def test_campbells_terms_are_cross_sectional_moments_of_log_returns(two_years):
    bench, start, end = two_years[0], *(r.query("financial_wealth > 0") for r in two_years[1:])
    mean = 1.03 + start.financial_expected_excess_return
    expected = np.log(mean**2 / np.sqrt(mean**2 + start.financial_volatility**2))
    terms = [np.log(start.financial_wealth), expected, np.log(1.03 + start.financial_excess_return)]
    terms[2] -= expected
    moments = np.cov(terms, aweights=start.weight, ddof=0)
    later = np.cov(np.log(end.financial_wealth), aweights=end.weight, ddof=0)
    (found,) = bench.get("variance_dynamics").itertuples()
    parts = [moments[1, 1], moments[2, 2], 2 * moments[0, 1]]
    assert_allclose([found.var_expected, found.var_innovation, found.covariance_term], parts, 1e-9)
    assert found.predicted_change == pytest.approx(sum(parts))
    assert found.observed_change == pytest.approx(later - moments[0, 0])


def test_the_expected_log_return_is_that_of_a_lognormal():
    gross = stats.lognorm(0.3, scale=np.exp(0.05))
    assert expected_log_return(gross.mean(), gross.std()) == pytest.approx(0.05)


def test_a_bracket_in_debt_has_no_growth_and_total_losses_are_counted(bench):
    rows = random_year(2000)
    rows.loc[:49, ["net_wealth", "debt_spread"]] = -40.0, 0.02
    rows.loc[rows.financial_wealth.idxmax(), "financial_excess_return"] = -1.5
    bench.put("household_returns", rows)
    bench.run("dynamics", dynamics=SETTINGS)
    found = by_bracket(bench)
    assert found.share.iloc[0] < 0
    assert list(found.return_effect.isna()) == [True, False, False, False]
    assert "Fewer than 10 rows with financial wealth" in bench.notes[0]


def test_a_net_return_is_used_where_there_is_one_and_unknown_rates_are_counted(bench):
    rows = random_year(2000).assign(gross_wealth=100.0, net_wealth=60.0, debt_spread=np.nan)
    rows["gross_excess_return"], rows["weight"] = 0.06, 1.0
    rows.loc[100:, "net_excess_return"] = 0.05
    bench.put("household_returns", rows)
    bench.run("dynamics", dynamics=SETTINGS)
    assert_allclose(by_bracket(bench).total_return, 0.03 + 0.2 * 0.1 + 0.8 * 0.05)
    assert bench.notes[0].startswith("100 rows without a net return")


def test_a_new_year_completes_the_year_before_and_leaves_earlier_ones(bench):
    bench.put("household_returns", pd.concat([random_year(2000), random_year(2001)]))
    bench.run("dynamics", dynamics=SETTINGS)
    before = bench.stamps("share_dynamics")
    bench.put("household_returns", random_year(2002))
    bench.run("dynamics", dynamics=SETTINGS)
    assert bench.stamps("share_dynamics")[2000] == before[2000]
    assert by_bracket(bench, 2001).share_growth.notna().all()


def test_expected_returns_alone_are_not_enough(bench):
    bench.put("household_returns", random_year(2000).assign(**dict.fromkeys(REALISED, np.nan)))
    with pytest.raises(NotApplicable, match="realised"):
        bench.run("dynamics")
