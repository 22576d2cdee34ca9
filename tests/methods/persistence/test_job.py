import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from fractile.errors import FractileError, NotApplicable
from fractile.schemas.returns import household_returns
from fractile.synthetic import registry
from support.bench import Bench


def random_panel(seed, years, households=60, seen=0.6):
    random = np.random.default_rng(seed)
    shape = (households, len(years))
    values = random.normal(size=(households, 1)) + random.normal(size=len(years))
    wide = pd.DataFrame(values + random.normal(size=shape), columns=pd.Index(years, name="year"))
    wide.index = pd.Index([f"h{number}" for number in range(households)], name="household_id")
    long = wide.where(random.random(shape) < seen).stack().rename("value")
    return long.reset_index().assign(measure="y")


def decomposed(bench, rows):
    bench.put("panel", rows)
    bench.run("persistence")
    return bench.get("variance_components").set_index(["measure", "bracket"])


def dummy_r2(rows, *effects):
    x = pd.get_dummies(rows[list(effects)].astype(str)).to_numpy(float)
    y = rows.value.to_numpy() - rows.value.mean()
    coefficients, _, rank, _ = np.linalg.lstsq(x, y)
    return 1 - ((y - x @ coefficients) ** 2).sum() / (len(y) - rank) / y.var(ddof=1)


def assert_r2_equals_dummies(found, rows):
    expected = [dummy_r2(rows, "year"), dummy_r2(rows, "year", "household_id")]
    assert_allclose([found.r2_year, found.r2_both], expected, rtol=0, atol=1e-10)
    assert found["std"] == pytest.approx(rows.value.std(), rel=1e-9)


def two_islands():
    later = random_panel(5, [2010, 2011, 2012])
    alone = pd.DataFrame(
        {"measure": "y", "year": 2020, "household_id": ["a", "b"], "value": [1, 2]}
    )
    islands = [random_panel(4, [2000, 2001]), later.assign(household_id="x" + later.household_id)]
    return pd.concat([*islands, alone])


PANELS = {
    "unbalanced": lambda: random_panel(1, range(2000, 2008)),
    "uneven gaps": lambda: random_panel(2, [1989, 1992, 1993, 2001, 2007, 2022]),
    "seventy periods": lambda: random_panel(3, range(1, 71), households=25, seen=0.4),
    "years that no household links": two_islands,
    "a large mean": lambda: random_panel(6, range(5)).eval("value = value + 1e5"),
}


@pytest.mark.parametrize("name", PANELS)
def test_r2_equals_a_regression_on_dummies(bench, name):
    rows = PANELS[name]()
    assert_r2_equals_dummies(decomposed(bench, rows).loc["y", "all"], rows)


def test_r2_equals_a_regression_on_dummies_for_british_firms(bench, data):
    firms = pd.read_csv(data / "panels/EmplUK.csv")
    firms["household_id"] = firms.firm.astype(str)
    rows = firms.melt(["year", "household_id"], ["emp", "wage"], "measure")
    found = decomposed(bench, rows)
    for measure, own in rows.groupby("measure"):
        assert_r2_equals_dummies(found.loc[measure, "all"], own)


def test_penicillin_has_its_published_variances(bench, data):
    plates = pd.read_csv(data / "panels/Penicillin.csv")
    columns = {"year": plates["sample"].map(ord), "household_id": plates.plate}
    found = decomposed(bench, pd.DataFrame(columns | {"measure": "y", "value": plates.diameter}))
    variances = found.loc[("y", "all"), ["var_household", "var_year", "var_residual"]]
    assert_allclose(variances.astype(float), [0.71690821, 3.73091787, 0.30241546], atol=1e-8)


def test_a_negative_variance_is_reported_as_it_is(bench, data):
    dye = pd.read_csv(data / "panels/Dyestuff2.csv")
    columns = {"year": dye.groupby("Batch").cumcount(), "household_id": dye.Batch}
    found = decomposed(bench, pd.DataFrame(columns | {"measure": "y", "value": dye.Yield}))
    assert found.var_household.item() < 0


def test_a_synthetic_registrys_known_variances_are_recovered(bench):
    tables = registry.Registry(households=8000).microdata()
    bench.put("households", tables["households"])
    bench.run("rank", rank={"percentiles": [50]})
    found = decomposed(bench, tables["panel"]).loc[registry.MEASURE]
    # About three standard errors for households and residuals. The eight year effects have
    # exactly the true sample variance, which the estimator misses only by weighing years unequally.
    tolerances = {"var_household": 0.11, "var_year": 0.025, "var_residual": 0.02}
    for name, truth in registry.VARIANCES.items():
        assert found[name]["all"] == pytest.approx(truth, rel=tolerances[name])
    assert found.records.drop("all").sum() == found.records["all"]


def test_serial_correlation_averages_yearly_regressions_between_adjacent_waves(bench):
    rows = random_panel(7, [2000, 2001, 2004, 2005, 2006, 2010], households=200, seen=0.8)
    other = random_panel(8, [2002, 2003]).assign(measure="z")
    decomposed(bench, pd.concat([rows, other]))
    changes = rows.pivot(index="household_id", columns="year", values="value").diff(axis=1)
    pairs = [changes.iloc[:, [wave - 1, wave]].dropna() for wave in range(2, 6)]
    slopes = [stats.linregress(*pair.to_numpy().T).slope for pair in pairs]
    (found,) = bench.get("serial_correlation").itertuples()
    expected = [np.mean(slopes), stats.sem(slopes), stats.ttest_1samp(slopes, -0.5).pvalue]
    assert_allclose([found.slope, found.stderr, found.p_value], expected, rtol=1e-9)
    assert (found.years, found.records) == (4, min(map(len, pairs)))


def with_brackets(bench, rows, **settings):
    """Rank the panel's households by a wealth that changes from year to year."""
    wealth = np.random.default_rng(0).random(len(rows))
    bench.put("households", rows[["year", "household_id"]].assign(cash=wealth))
    bench.run("rank", rank={"percentiles": [50], **settings})
    labels = bench.get("household_brackets")[["year", "household_id", "bracket"]]
    return rows.merge(labels).sort_values("year")


def as_returns(rows):
    columns = rows.assign(weight=1.0, implicate=1, gross_excess_return=rows.value)
    return columns.reindex(columns=household_returns.names)


def test_a_bracket_is_the_panel_of_those_who_entered_in_it(bench, tmp_path):
    rows = with_brackets(bench, random_panel(9, range(2000, 2006)))
    bench.put("household_returns", as_returns(rows))
    found = decomposed(bench, rows.drop(columns="bracket"))
    assert_frame_equal(found.loc["gross_excess_return"], found.loc["y"], rtol=1e-10)

    richer = rows[rows.groupby("household_id").bracket.transform("first") == "P50-P100"]
    alone = decomposed(Bench(tmp_path / "alone", buckets=3), richer.drop(columns="bracket"))
    assert_allclose(found.loc["y", "P50-P100"], alone.loc["y", "all"], rtol=1e-9)


def test_an_empty_return_is_no_observation(bench):
    rows = with_brackets(bench, random_panel(10, range(2000, 2005)))
    rows.loc[rows.index[::4], "value"] = np.nan
    bench.put("household_returns", as_returns(rows))
    found = decomposed(bench, rows.drop(columns="bracket"))
    for measure in ("gross_excess_return", "y"):
        assert_r2_equals_dummies(found.loc[measure, "all"], rows.dropna())


@pytest.mark.parametrize("kind", ["counts", "relative"])
def test_every_implicate_is_followed_with_its_part_of_the_weight(bench, kind):
    rows = with_brackets(bench, random_panel(10, range(2000, 2005), households=300))
    rows["weight"] = 4.0 + 2 * rows.household_id.str[1:].astype(int) % 6

    def run(*frames):
        bench.put("household_returns", pd.concat(frames))
        bench.run("persistence", survey={"weights": kind})
        return bench.get("variance_components").set_index("bracket").drop(columns="measure")

    whole = as_returns(rows).assign(weight=rows.weight)
    # The first year has one implicate, and the others two.
    early, halves = whole[whole.year == 2000], whole[whole.year > 2000].eval("weight = weight / 2")
    alone = run(whole)
    assert_frame_equal(run(early, halves, halves.assign(implicate=2)), alone, rtol=1e-9)

    halves = whole.eval("weight = weight / 2")
    shocks = np.random.default_rng(0).normal(0, 2, len(rows))
    other = whole.assign(gross_excess_return=whole.gross_excess_return + shocks)
    both = run(halves, other.assign(implicate=2, weight=halves.weight)).var_residual["all"]
    assert any("Each implicate is followed" in note for note in bench.notes)
    assert both == pytest.approx((alone + run(other)).var_residual["all"] / 2, rel=0.005)


def stratified(size=1500):
    """Half the sample is rich, has five times the risk, and weighs a fiftieth."""
    random, rich = np.random.default_rng(16), np.arange(size) % 2 == 1
    effect, ids = random.normal(0, np.where(rich, 5, 1)), [f"h{n}" for n in range(size)]
    waves = []
    for year in (2001, 2004, 2005, 2009):
        value = effect + random.normal(0, 3) + random.normal(0, np.where(rich, 10, 2))
        columns = {"household_id": ids, "weight": np.where(rich, 20.0, 1000), "value": value}
        waves.append(pd.DataFrame(columns).assign(year=year, measure="y"))
    return pd.concat(waves, ignore_index=True)


def test_a_stratified_panel_describes_its_population(bench):
    rows = stratified()
    bench.put("households", rows[["year", "household_id", "weight"]])
    found = decomposed(bench, rows.drop(columns="weight")).loc["y", "all"]
    # Three standard errors. Without the weights, these are 13 and 52.
    assert found.var_household == pytest.approx(75 / 51, rel=0.22)
    assert found.var_residual == pytest.approx(300 / 51, rel=0.07)
    assert (found.records, found.observations) == (1500, 6000)
    assert "weights count households" in bench.notes[0]


def test_a_panel_takes_weights_from_any_year_and_says_who_has_none(bench):
    rows = stratified(200)
    weighed = rows[rows.household_id != "h7"]
    bench.put("households", weighed.query("year == 2004")[["year", "household_id", "weight"]])
    expected = decomposed(bench, weighed.drop(columns="weight")).loc["y", "all"]
    firms = rows.assign(measure="firms", household_id="f" + rows.household_id)
    found = decomposed(bench, pd.concat([rows, firms]).drop(columns="weight"))
    assert_allclose(found.loc["y", "all"], expected)
    assert expected.records == 199
    assert expected.var_residual < 10
    assert_r2_equals_dummies(found.loc["firms", "all"], firms)
    assert "'firms' of panel is not weighted" in bench.notes[0]
    assert "'y' of panel leaves out 1 households" in bench.notes[1]


def test_a_named_measure_without_values_and_two_waves_without_a_test_are_said(bench):
    rows = with_brackets(bench, random_panel(17, [2000, 2003]))
    bench.put("household_returns", as_returns(rows))
    bench.run("persistence", persistence={"measures": ["gross_excess_return", "debt_spread"]})
    assert "has no value of them: debt_spread" in bench.notes[0]
    assert "three waves in a row" in bench.notes[-1]


def test_the_returns_of_a_survey_are_no_panel(bench):
    rows = with_brackets(bench, random_panel(11, range(2000, 2003)), follow_households=False)
    bench.put("household_returns", as_returns(rows))
    with pytest.raises(NotApplicable, match="follow_households"):
        bench.run("persistence")


def test_a_measure_of_one_year_is_left_out_by_name_and_a_panel_of_one_year_is_refused(bench):
    once = random_panel(12, [2000]).assign(measure="once")
    with pytest.raises(NotApplicable, match="two years"):
        decomposed(bench, once)
    never = once.assign(measure="void", value=np.nan)
    found = decomposed(bench, pd.concat([once, never, random_panel(13, [2000, 2001])]))
    assert list(found.index) == [("y", "all")]
    assert "'once' is left out" in bench.notes[0]
    assert "'void' is left out" in bench.notes[1]


def test_a_constant_has_no_r2(bench):
    found = decomposed(bench, random_panel(14, range(4)).assign(value=0.1))
    assert found[["r2_year", "r2_both"]].isna().all(axis=None)
    assert bench.get("serial_correlation").empty


def test_measures_must_be_columns_of_returns_and_have_their_own_names(bench):
    with pytest.raises(FractileError, match="Did you mean 'net_alpha'"):
        bench.run("persistence", persistence={"measures": ["net_alfa"]})
    rows = with_brackets(bench, random_panel(15, range(2000, 2003)))
    bench.put("household_returns", as_returns(rows))
    with pytest.raises(FractileError, match="also a column"):
        decomposed(bench, rows.drop(columns="bracket").assign(measure="gross_excess_return"))
