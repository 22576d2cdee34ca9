import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fractile.errors import FractileError, NotApplicable
from fractile.jobs.rank import JOB
from fractile.methods.rank import distributions
from fractile.numerics.stats.quantiles import gini, weighted_quantile
from support.bench import Bench
from support.ranking import fractions, random_households

CUTS = [0.1, 0.2, 0.3, 0.5, 0.9, 0.999]
NAMES = ["P0-P10", "P10-P20", "P20-P30", "P30-P50", "P50-P90", "P90-P99.9", "P99.9-P100"]
SETTINGS = {"percentiles": [10, 20, 30, 50, 90, 99.9], "follow_households": True}


@pytest.fixture(scope="module", params=[False, True], ids=["registry", "weighted"])
def ranked(request, tmp_path_factory):
    bench, rows = (
        Bench(tmp_path_factory.mktemp("rank")),
        random_households(0, weighted=request.param),
    )
    bench.put("households", rows)
    bench.run("rank", rank=SETTINGS)
    gross = rows.cash + rows.pension
    return bench, rows.assign(gross_wealth=gross, net_worth=gross - rows.debt)


def of_2001(bench, table, *index):
    return bench.get(table).query("year == 2001").set_index(list(index))


def few(values, year=2000, **columns):
    ids = [str(number) for number in range(len(values))]
    return pd.DataFrame({"year": year, "household_id": ids, "cash": values, **columns})


def test_totals_and_shares_split_the_weight_at_each_cutoff(ranked):
    bench, rows = ranked[0], ranked[1].query("year == 2001")
    split = fractions(rows.net_worth, rows.weight, CUTS)
    found = of_2001(bench, "bracket_wealth", "bracket").loc[NAMES]
    totals = (rows.weight * rows.net_worth) @ split
    assert_allclose(found.net_worth, totals, rtol=1e-11, atol=1e-9)
    assert_allclose(found.share, totals / totals.sum(), atol=1e-12)
    assert_allclose(found.households, np.diff([0, *CUTS, 1]) * rows.weight.sum(), rtol=1e-11)
    assert_allclose(found.records, (split[rows.weight > 0] > 1e-9).sum(axis=0))
    sizes = np.sort(np.abs((rows.weight * rows.net_worth).to_numpy()[:, None] * split), axis=0)
    assert_allclose(found.top_two_share, sizes[-2:].sum(0) / (sizes.sum(0) + 1e-300), atol=1e-9)


def test_a_label_is_the_bracket_of_the_tie_groups_midpoint(ranked):
    bench, rows = ranked[0], ranked[1].query("year == 2001 and weight > 0")
    tied = rows.groupby("net_worth").weight.sum() / rows.weight.sum()
    midpoints = (tied.cumsum() - tied / 2)[rows.net_worth]
    labels = of_2001(bench, "household_brackets", "household_id").bracket[rows.household_id]
    assert list(labels) == list(np.take(NAMES, np.searchsorted(CUTS, midpoints + 1e-12)))


def test_characteristics_average_over_those_who_have_a_value(ranked):
    bench, rows = ranked[0], ranked[1].query("year == 2001")
    split = np.column_stack([fractions(rows.net_worth, rows.weight, CUTS), np.ones(len(rows))])
    found = of_2001(bench, "bracket_characteristics", "characteristic", "bracket")["mean"]
    college = (rows.education == "college").where(rows.education.notna()).astype(float)
    for name, values in {"age": rows.age, "education=college": college}.items():
        with np.errstate(invalid="ignore"):
            known = (rows.weight * values.notna()) @ split
            expected = (rows.weight * values.fillna(0)) @ split / known
        assert_allclose(found[name][[*NAMES, "all"]], expected, rtol=1e-9)


def test_allocation_gives_the_ratio_of_totals_and_the_mean_of_ratios(ranked):
    bench, rows = ranked[0], ranked[1].query("year == 2001")
    weight = rows.weight * fractions(rows.net_worth, rows.weight, CUTS)[:, 4]
    table = of_2001(bench, "bracket_allocation", "asset_class", "bracket")
    found, ratios = table.loc["pension", "P50-P90"], (rows.pension / rows.gross_wealth).fillna(0)
    assert found.share == pytest.approx(weight @ rows.pension / (weight @ rows.gross_wealth))
    assert found.mean_share == pytest.approx(weight @ ratios / (weight @ (rows.gross_wealth > 0)))
    assert found.participation == pytest.approx(weight @ (rows.pension > 0) / weight.sum())
    assert set(table.index.get_level_values(0)) == {"cash", "pension", "debt"}


def test_mobility_is_a_crosstab_of_labels_conditional_on_survival(ranked):
    bench = ranked[0]
    labels, found = bench.get("household_brackets"), bench.get("mobility")
    assert set(found.groupby(["from_year", "to_year"]).groups) == {
        *((2000, 2001), (2001, 2002), (2000, 2002))
    }
    first, last = labels.query("year == 2000"), labels.query("year == 2002")
    both = first.merge(last, on="household_id")
    expected = both.groupby(["bracket_x", "bracket_y"]).weight_x.sum()
    survivors = expected.groupby(level=0).sum()
    found = found.query("from_year == 2000 and to_year == 2002")
    found = found.set_index(["from_bracket", "to_bracket"])
    assert_allclose(found.probability[expected.index], expected.div(survivors, level=0))
    survival = found.survival.groupby(level=0).first()[survivors.index]
    assert_allclose(survival, survivors / first.groupby("bracket").weight.sum()[survivors.index])


def test_results_do_not_depend_on_row_order_or_buckets(ranked, tmp_path):
    other = Bench(tmp_path, buckets=3)
    other.put("households", ranked[1].drop(columns=["gross_wealth", "net_worth"])[::-1])
    other.run("rank", rank=SETTINGS)
    for table in JOB.writes:
        found, expected = (b.get(table).sort_values(list(table.key)) for b in (other, ranked[0]))
        assert_frame_equal(*(f.reset_index(drop=True) for f in (found, expected)), rtol=1e-10)


@pytest.mark.parametrize("weighted", [False, True])
def test_gini_and_quantiles_are_exact_when_values_are_dealt_into_ranges(
    bench, monkeypatch, weighted
):
    monkeypatch.setattr(distributions, "RANGE_ROWS", 7000)
    rows = random_households(1, size=60_000, years=[2001], weighted=weighted)
    bench.put("households", rows)
    bench.run("rank", rank=SETTINGS)
    # A sample's standard errors take four more.
    assert bench.warehouse.cluster.passes == 3 + 4 * weighted
    found, gross = of_2001(bench, "inequality", "variable"), rows.cash + rows.pension
    net = gross - rows.debt
    for name, values in {"net_worth": net, "gross_wealth": gross, "income": rows.income}.items():
        assert found.gini[name] == pytest.approx(gini(values, rows.weight), rel=1e-11)
        assert found["median"][name] == weighted_quantile(values, rows.weight, 0.5)
        assert found["mean"][name] == pytest.approx(np.average(values, weights=rows.weight))
    thresholds = of_2001(bench, "bracket_thresholds", "bracket").loc[NAMES[1:]]
    assert list(thresholds.threshold) == list(weighted_quantile(net, rows.weight, CUTS))
    ordered = np.sort(net[rows.weight > 0])
    at = np.searchsorted(ordered, thresholds.threshold.iloc[-1])
    assert thresholds.blurred_threshold.iloc[-1] == pytest.approx(ordered[at - 10 : at + 11].mean())


def test_ten_equal_households_have_one_label_and_a_tenth_each(bench):
    bench.put("households", few([5.0] * 10))
    bench.run("rank", rank={"percentiles": list(range(10, 100, 10))})
    assert_allclose(bench.get("bracket_wealth").share, 0.1)
    assert set(bench.get("household_brackets").bracket) == {"P50-P60"}
    assert bench.get("bracket_thresholds").blurred_threshold.isna().all()


def test_gini_can_exceed_one_and_is_empty_like_shares_if_the_total_is_negative(bench):
    bench.put("households", few([0.0, 0, 10], debt=[5.0, 0, 0]))
    bench.put("households", few([0.0, 0, 10], 2001, debt=[50.0, 0, 0]))
    bench.run("rank")
    assert_allclose(bench.get("inequality").query("variable == 'net_worth'").gini, [2, np.nan])
    assert bench.get("bracket_wealth").query("year == 2001").share.isna().all()


def test_a_new_year_leaves_the_others_untouched_and_a_dropped_pair_goes(bench):
    rows = random_households(2, size=50, years=range(2000, 2004))
    bench.put("households", rows.query("year < 2003"))
    bench.run("rank")
    before, moves = bench.stamps("household_brackets"), bench.stamps("mobility")
    bench.put("households", rows.query("year == 2003"))
    bench.run("rank")
    assert before.items() < bench.stamps("household_brackets").items()
    assert bench.stamps("mobility")[2001] == moves[2001]
    assert set(bench.get("mobility").query("from_year == 2000").to_year) == {2001, 2003}
    passes = bench.warehouse.cluster.passes
    bench.run("rank")
    assert bench.warehouse.cluster.passes == passes


def test_a_run_for_one_year_compares_no_brackets_of_different_percentiles(bench):
    bench.put("households", random_households(2, size=50))
    bench.run("rank")
    bench.run("rank", year=2001, rank={"percentiles": [50], "mobility": [[2000, 2001]]})
    assert bench.get("mobility").empty


def test_a_survey_has_no_mobility_and_counts_implicates_once(bench):
    copies = [
        few(np.arange(30.0) + implicate, year, implicate=implicate, weight=0.2)
        for year in (2001, 2004)
        for implicate in range(1, 6)
    ]
    bench.put("households", pd.concat(copies))
    bench.run("rank")
    assert bench.get("mobility").empty
    assert "follow_households = true" in bench.notes[0]
    assert_allclose(bench.get("population")[["households", "records"]], 30)
    assert_allclose(bench.get("inequality").top_two_share, (32 + 31) / (30 * 17.5))
    with pytest.raises(FractileError, match="not taken to follow"):
        bench.run("rank", rank={"mobility": [[2001, 2004]]})


def test_holdings_stand_in_for_risky_wealth_and_imputed_values_replace_delivered_ones(bench):
    bench.put("households", few([1.0, 2, 3]))
    bench.put("households", few([1.0, 2, 3], 2001, risky_financial=10.0))
    positions = pd.DataFrame({"household_id": [*"0029"], "asset_id": [*"abaa"], "value": 100.0})
    bench.put("holdings", pd.concat([positions.assign(year=2000), positions.assign(year=2001)]))
    bench.put("imputed_values", few([np.nan, 20], pension=[5, np.nan]))
    bench.run("rank")
    found = bench.get("household_brackets").sort_values(["year", "household_id"])
    assert list(found.net_worth) == [206, 20, 103, 11, 12, 13]
    strays, registry = bench.notes
    assert strays == "2000: 1 holdings have no row in households."
    assert registry.startswith("2000, 2001: every household weighs 1")
    cash = bench.get("bracket_allocation").query("bracket == 'all' and asset_class == 'cash'")
    assert_allclose(cash.imputed, [1 / 3, 0])


def test_amounts_that_only_some_rows_lack_are_counted(bench):
    bench.put("households", few(np.arange(40.0), debt=[np.nan] * 3 + [1.0] * 37))
    bench.run("rank")
    assert bench.notes[0].startswith("2000: 3 amounts are missing")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"percentiles": [90, 50]}, "increasing"),
        ({"percentiles": [50, 100]}, "between 0 and 100"),
        ({"mobility": [[2001, 2000]]}, "earlier year first"),
        ({"mobility": [[2000, 2009]]}, "2009.*Choose from: 2000"),
        ({"characteristics": ["adress"]}, "Did you mean 'address'"),
        ({"characteristics": ["address"]}, "more than 100 different values"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(bench, settings, message):
    bench.put("households", few(np.arange(150.0), address=[f"no {n}" for n in range(150)]))
    with pytest.raises(FractileError, match=message):
        bench.run("rank", rank=settings)
    assert bench.get("bracket_wealth").empty


def test_households_without_wealth_or_without_weight_cannot_be_ranked(bench):
    bench.put("households", few([1.0, 2]).rename(columns={"cash": "income"}))
    with pytest.raises(NotApplicable, match="none of cash"):
        bench.run("rank")
    bench.put("households", few([1.0, 2], weight=0.0))
    with pytest.raises(FractileError, match="zero in 2000"):
        bench.run("rank")


def test_the_scf_panel_has_its_known_medians(bench, data):
    wide = pd.read_csv(data / "panels/scf_panel.csv.gz")
    keys = {"household_id": wide.id.astype(int).astype(str), "implicate": wide.implicate}
    for year in (2007, 2009):
        values = {"year": year, "weight": wide.weight / 5, "other_assets": wide[f"wealth{year}"]}
        bench.put("households", pd.DataFrame(keys | values))
    bench.run("rank", rank={"follow_households": True})
    medians = bench.get("inequality").query("variable == 'net_worth'")["median"]
    assert_allclose(medians, [125_514, 95_960], atol=0.5)
    assert_allclose(bench.get("mobility").survival, 1)


def test_the_scf_has_its_known_top_shares_and_gini(bench, data):
    waves = [str(data / f"scf/scfp{year}s.zip") for year in (1989, 1998)]
    project = bench.folder / "fractile.toml"
    project.write_text(f'[[source]]\nreader = "scf"\npath = {waves}\ndollar_year = 2019\n')
    bench.run_project(project, "rank")
    top = bench.get("bracket_wealth").query("lower_rank >= 0.99").groupby("year").share.sum()
    assert_allclose(top, [0.299, 0.339], atol=0.0005)
    found = bench.get("inequality").set_index(["year", "variable"]).gini[1998, "net_worth"]
    assert found == pytest.approx(0.800, abs=0.0005)
