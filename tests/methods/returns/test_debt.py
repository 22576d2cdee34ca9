import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.inputs.readers.scf_answers import Answers, layout_of
from fractile.inputs.readers.scf_items import details
from fractile.methods.returns.debt import SCF_KINDS, us_spread
from support.bench import Bench
from support.portfolios import ranked

# Bach, Calvet and Sodini's Table 28, columns 1 and 2, from P0-P10 up.
GROSS = [2.08, 1.08, 2.19, 3.57, 3.68, 3.78, 3.72, 3.88]
GROSS += [4.15, 4.39, 4.83, 5.08, 5.33, 5.76, 5.98, 6.60]
NET = [np.nan, np.nan, -0.38, 3.13, 3.82, 4.02, 3.90, 4.16]
NET += [4.37, 4.57, 5.03, 5.23, 5.43, 5.86, 6.04, 6.62]


def debtors(**columns):
    rows = {"year": 2004, "household_id": ["a", "b", "c"], "cash": 1000.0, "debt": 100.0}
    return pd.DataFrame(rows | columns)


def spreads(bench):
    rows = bench.get("household_returns")
    assert (rows.debt_spread.isna() != rows.assumed_debt_spread.isna()).all()
    spread = rows.debt_spread.fillna(rows.assumed_debt_spread)
    assert_allclose(rows.net_expected_excess_return, -100 * spread / 900)
    return spread


def test_each_kind_of_debt_has_its_rate_and_the_rest_has_the_flat_spread(bench):
    months = pd.date_range("2004-01-01", periods=12, freq="MS").date
    cards = {"series_id": "CARDS", "frequency": "monthly", "period": months}
    tables = {
        "households": debtors(home=[100.0, 50, None], cards=[0.0, 25, None]),
        "series": pd.DataFrame(cards | {"value": [12.0, 14.0] * 6}),
    }
    settings = {"debt_rates": {"home": 0.04, "cards": "CARDS"}, "risk_free_rate": 0.01}
    ranked(bench, tables, {}).run("returns", returns=settings)
    assert_allclose(spreads(bench), [0.03, 0.5 * 0.03 + 0.25 * 0.12 + 0.25 * 0.02, 0.02])
    assert "debt_cost" not in set(bench.get("return_regressions").regression)

    with pytest.raises(FractileError, match=r"home has no spread in 2004.*set risk_free_rate"):
        bench.run("returns", returns={"debt_rates": {"home": 0.04}})


def test_the_full_files_rates_replace_the_market_rates_loan_by_loan(bench):
    kinds = dict.fromkeys(SCF_KINDS, 0.0) | {"scf_nh_mort": 80.0, "scf_ccbal": 20.0}
    own = {"mortgage_rate": [0.05, None], "card_rate": [0.9, 0.0]}
    tables = {
        "households": debtors(**kinds),
        "scf_details": pd.DataFrame({"year": 2004, "household_id": ["a", "b"]} | own),
    }
    ranked(bench, tables, {}).run("returns")
    rates = [0.8 * 0.05 + 0.2 * 0.3, 0.8 * 0.0665, 0.8 * 0.0665 + 0.2 * 0.1322]
    assert_allclose(spreads(bench), np.array(rates) - 0.012)
    assert list(bench.get("household_returns").debt_spread.notna()) == [True, False, False]


def test_rates_in_the_full_file_are_averaged_by_balance():
    answers = {805: 300, 816: 650, 905: 100, 916: -1, 1005: 50, 2218: 9, 2219: 1075, 7132: -1}
    answers |= {1016: 0, 1108: 5, 1111: 800, 7824: 0, 7822: 0}
    values = {number: np.array([float(value)]) for number, value in answers.items()}
    found = {name: rate[0] for name, rate in details(Answers(layout_of(2007), 1, values)).items()}
    assert found["mortgage_rate"] == pytest.approx(0.75 * 0.065)
    assert (found["vehicle_loan_rate"], found["card_rate"]) == (0.1075, 0)
    assert found["credit_line_rate"] == 0.08
    assert np.isnan(found["education_loan_rate"])
    assert "credit_line_rate" not in details(Answers(layout_of(1992), 1, values))


def test_the_built_in_rates_are_those_that_the_federal_reserve_publishes(data):
    release = pd.read_csv(data / "indicators/FRB_G19.csv", header=5, index_col=0, na_values="ND")
    codes = {"vehicle": "RIFLPBCIANM48", "personal": "RIFLPBCIPLM24", "card": "RIFSPBCICCI"}
    yearly = release[[f"{code}_N.M" for code in codes.values()]].set_axis(list(codes), axis=1)
    yearly = yearly.groupby(yearly.index.str[:4].astype(int)).mean() / 100
    for wave in range(1995, 2020, 3):
        for kind in ("vehicle", "card"):
            gap = yearly[kind][wave] - yearly.personal[wave]
            assert us_spread(kind, wave) - us_spread("personal", wave) == pytest.approx(
                gap, abs=1e-4
            )
    assert us_spread("card", 1989) == us_spread("card", 1995)


def test_the_scf_gives_table_28_with_the_premia_of_section_ii(tmp_path, data):
    """Neither these premia nor the rates of debt owe anything to that table."""
    waves = [str(data / f"scf/scfp{year}s.zip") for year in (1998, 2001, 2004, 2007)]
    project = tmp_path / "fractile.toml"
    project.write_text(f'[[source]]\nreader = "scf"\npath = {waves}\ndollar_year = 2019\n')
    bench = Bench(tmp_path, buckets=1)
    premia = {"mkt_rf": 0.078, "real_estate": 0.039}
    bench.run_project(project, "returns", returns={"premia": premia})
    assert not any("debt_spread" in note for note in bench.notes)
    means = 100 * bench.get("pooled_returns").set_index(["measure", "bracket"])["mean"]
    brackets = bench.get("bracket_wealth").query("year == 2007").sort_values("lower_rank").bracket
    gross, net = (means[f"{w}_expected_excess_return"][brackets] for w in ("gross", "net"))
    assert_allclose(gross[3:], GROSS[3:], atol=0.25)
    assert_allclose(net[3:], NET[3:], atol=0.5)
    # Below P30 wealth is mostly vehicles, which are left out, so ranks matter more than returns.
    assert_allclose(gross[:3], GROSS[:3], atol=0.7)
    assert net.iloc[2] == pytest.approx(NET[2], abs=0.7)
