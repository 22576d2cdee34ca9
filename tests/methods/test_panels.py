"""What must hold in all four jobs that follow returns over the years.

The rows of ``household_returns`` are made here, so that nothing rests on the job ``returns``.
"""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fractile.schemas.returns import household_returns
from support.bench import Bench

JOBS = ("persistence", "generation", "return_definitions", "dynamics")
TABLES = (
    "variance_components",
    "serial_correlation",
    "generation_dispersion",
    "generation_log_returns",
    "alternative_returns",
    "share_dynamics",
    "variance_dynamics",
)
UNWEIGHTED = ["records", "observations", "top_one_share", "top_two_share", "top_three_share"]
KEY = ["year", "household_id"]
MARKET = dict(zip(range(2000, 2006), [0.3, -0.25, 0.1, -0.4, 0.22, 0.05], strict=True))


def people(size=120, years=range(2000, 2005), seed=0, turnover=True):
    """Households that enter, leave and miss years, with skewed loadings and fat-tailed alphas."""
    random = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([years, range(size)], names=["year", "n"]).to_frame(False)
    entry, beta = random.integers(1996, 2004, size), random.exponential(0.5, size)
    rows = rows.assign(
        household_id=rows.n.map("h{}".format),
        weight=1.0,
        wealth=random.lognormal(10, 1, size)[rows.n] * random.lognormal(0, 0.2, len(rows)),
        beta=beta[rows.n] * random.uniform(0.8, 1.2, len(rows)),
        alpha=0.03 * random.standard_t(6, len(rows)),
        lacking=0.0,
        payout=random.uniform(0, 0.04, len(rows)),
    )
    seen = (rows.year - entry[rows.n]).between(0, 5) & (random.random(len(rows)) < 0.95)
    return rows[seen] if turnover else rows


def analysed(folder, rows, jobs=JOBS, extra=None, **sections):
    bench, random = Bench(folder), np.random.default_rng(1)
    months = pd.date_range("1990-01-01", "2007-12-01", freq="MS")
    monthly = pd.DataFrame({"month": months, "rf": 0.002})
    monthly["mkt_rf"] = random.normal(0.005, 0.05, len(months))
    bench.put("factors", monthly.melt("month", var_name="factor"))
    keys = rows[[*KEY, "weight"]]
    bench.put("households", keys.assign(cash=rows.wealth, capital_income=rows.payout * rows.wealth))
    bench.put("panel", rows[KEY].assign(measure="own", value=rows.alpha + rows.year.map(MARKET)))
    sections |= {"rank": {"percentiles": [50], "follow_households": True}}
    sections |= {"dynamics": {"percentiles": [50]}}
    bench.run("rank", **sections)

    returns = keys.merge(bench.get("household_brackets")).set_axis(rows.index)
    returns = returns.assign(leverage=1.0, risk_free_rate=0.02, private_equity_share=0.0)
    for wealth in ("gross", "net", "financial"):
        returns[f"{wealth}_wealth"] = rows.wealth
        returns[f"{wealth}_expected_excess_return"] = 0.06 * rows.beta
        returns[f"{wealth}_excess_return"] = rows.beta * rows.year.map(MARKET) + rows.alpha
        returns[f"{wealth}_alpha"], returns[f"{wealth}_tax_rate"] = rows.alpha, rows.payout / 3
    returns["financial_volatility"] = np.hypot(0.2 * rows.beta, rows.lacking)
    returns["unobserved_volatility"] = returns["financial_unobserved_volatility"] = rows.lacking
    returns["gross_idiosyncratic_volatility"] = np.hypot(0.03, rows.lacking)
    returns = returns.reindex(columns=household_returns.names)
    bench.put("household_returns", returns.assign(loading_mkt_rf=rows.beta, **extra or {}))
    bench.said = {}
    for job in jobs:
        bench.run(job, **sections)
        bench.said[job] = "\n".join(bench.notes)
    return bench


def assert_same_estimates(one, other, tables=TABLES):
    for table in tables:
        found, expected = (
            b.get(table).drop(columns=UNWEIGHTED, errors="ignore") for b in (one, other)
        )
        assert len(found)
        assert_frame_equal(found, expected, rtol=1e-7, atol=1e-12, obj=table)


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    rows = people().eval("weight = 1.0 + n % 3").eval("lacking = 0.01 * (n % 2)")
    return rows, analysed(tmp_path_factory.mktemp("weighted"), rows)


def test_a_weight_of_two_equals_two_rows(tmp_path, weighted):
    rows, bench = weighted
    copies = rows.loc[rows.index.repeat(rows.weight.astype(int))]
    ids = copies.household_id + "-" + copies.groupby(level=0).cumcount().astype(str)
    copies = copies.assign(household_id=ids, weight=1.0).reset_index(drop=True)
    assert_same_estimates(bench, analysed(tmp_path, copies))
    for table in ("variance_components", "generation_dispersion"):
        assert bench.get(table).records.max() == rows.n.nunique()


def test_the_scale_of_relative_weights_and_the_currency_change_nothing(tmp_path, weighted):
    rows, survey = weighted[0], {"weights": "relative"}
    small = analysed(tmp_path / "small", rows.eval("weight = weight / 700"), survey=survey)
    rescaled = rows.eval("weight = weight * 1300").eval("wealth = wealth * 1e6")
    assert_same_estimates(small, analysed(tmp_path / "large", rescaled, survey=survey))


def test_equal_returns_give_no_dispersion_under_turnover(tmp_path):
    rows = people().assign(beta=0.9, alpha=0.0, payout=0.03).eval("weight = 1.1 + n % 7")
    bench = analysed(tmp_path, rows)
    components = bench.get("variance_components")
    assert (components[["var_household", "var_residual", "effect_var_square"]] == 0).all(axis=None)
    assert components.r2_household.dropna().to_list() == [0] * components.r2_both.count()
    assert bench.get("serial_correlation").empty
    assert (bench.get("generation_dispersion")["std"] == 0).all()
    assert (bench.get("generation_log_returns")[["std", "std_forever"]] == 0).all(axis=None)
    assert (bench.get("alternative_returns").query("definition == 'baseline'")["std"] == 0).all()
    assert (bench.get("variance_dynamics")[["var_expected", "var_innovation"]] == 0).all(axis=None)
    effects = bench.get("share_dynamics")[["return_effect", "zero_saving_effect"]]
    assert effects.abs().max(axis=None) < 1e-12
    assert not any("A few households" in said for said in bench.said.values())


def test_risk_that_no_return_shows_is_put_back_as_drawing_it_would(tmp_path):
    rows = people(6000, range(2000, 2004), turnover=False).assign(alpha=0.0)
    rows["beta"] = rows.beta.clip(upper=0.6)
    volatility = np.where(rows.n % 2, 0.15, 0.05)
    implied = analysed(tmp_path / "implied", rows.assign(lacking=volatility))
    shocks = np.random.default_rng(2).normal(0, volatility)
    drawn = analysed(tmp_path / "drawn", rows.assign(alpha=shocks))
    everyone = "bracket == 'all'"
    compared = {
        "variance_components": (
            f"{everyone} and measure == 'gross_excess_return'",
            ["var_residual", "std", "r2_year"],
        ),
        "generation_dispersion": (f"{everyone} and estimator != 5", ["std"]),
        "alternative_returns": (
            f"{everyone} and definition == 'baseline'",
            ["std", "total_std", "r2_both"],
        ),
        "variance_dynamics": ("year < 2003", ["var_innovation"]),
    }
    for table, (where, columns) in compared.items():
        found, truth = (bench.get(table).query(where) for bench in (implied, drawn))
        assert found[columns].to_numpy() == pytest.approx(truth[columns].to_numpy(), rel=0.08), (
            table
        )
        assert found.assumed_share.max() > 0.5
        assert (truth.assumed_share == 0).all()
    assert all("assumed_share says how much" in said for said in implied.said.values())
    assert "gross_alpha" not in set(implied.get("serial_correlation").measure)
    assert "most of the residual is assumed" in implied.said["persistence"]
    assert implied.get("share_dynamics").zero_saving_effect.isna().all()
    assert "cannot say who changes bracket" in implied.said["dynamics"]
    assert drawn.get("share_dynamics").zero_saving_effect.notna().all()


def test_a_last_year_without_returns_of_their_own_is_left_out(tmp_path):
    rows = people()
    last = rows.year == 2004
    unfinished = rows.assign(alpha=rows.alpha.mask(last, 0), lacking=0.4 * last)
    found = analysed(tmp_path / "all", unfinished, JOBS[:3])
    expected = analysed(tmp_path / "early", rows[~last], JOBS[:3])
    assert all("2004: with no next year" in said for said in found.said.values())
    assert_same_estimates(found, expected, ["generation_dispersion"])
    for table, where in (
        ("variance_components", "measure in ['gross_alpha', 'net_excess_return']"),
        ("alternative_returns", "definition == 'baseline'"),
    ):
        assert_frame_equal(found.get(table).query(where), expected.get(table).query(where))


def test_a_factor_without_returns_gives_no_r2_by_construction(tmp_path):
    rows = people(turnover=False).assign(beta=0.0, alpha=0.0)
    homes = rows.n / 120
    extra = {"loading_real_estate": homes, "gross_excess_return": 0.041 * homes}
    bench = analysed(tmp_path, rows, JOBS[:3], extra)
    found = bench.get("variance_components").query("measure == 'gross_excess_return'")
    assert found.r2_household.isna().to_list() == [True] * 3
    baseline = bench.get("alternative_returns").query(
        "definition == 'baseline' and wealth == 'gross'"
    )
    assert baseline.r2_household.isna().all()
    assert all("load on real_estate, which the table factors" in s for s in bench.said.values())


def test_a_ratio_that_explodes_is_named(tmp_path, weighted):
    rows = people(400)
    rows.loc[rows.index[5], "alpha"] = 40.0
    bench = analysed(tmp_path, rows, JOBS[:3])
    assert all("A few households decide" in said for said in bench.said.values())
    assert "own, gross_excess_return, net_excess_return, gross_alpha" in bench.said["persistence"]
    assert not any("A few households" in said for said in weighted[1].said.values())


def test_years_without_a_next_one_are_named(tmp_path):
    rows = people(years=[2000, 2002, 2003, 2005], turnover=False)
    bench = analysed(tmp_path, rows, extra={"gross_tax_rate": rows.payout.where(rows.year == 2002)})
    assert "2000, 2003: the next year has no households" in bench.said["dynamics"]
    assert set(bench.get("share_dynamics").dropna(subset="share_growth").year) == {2002}
    assert "2000, 2003: the households are not followed into" in bench.said["return_definitions"]
    found = bench.get("alternative_returns").groupby("definition").years.max()
    assert found.to_dict() == {"baseline": 4, "yield": 1}
    assert "2000, 2003, 2005: no tax rate is known" in bench.said["generation"]
    assert "2000, 2003, 2005: household_returns has no gross_tax_rate" in bench.said["persistence"]
    assert bench.get("serial_correlation").years.max() == 2
