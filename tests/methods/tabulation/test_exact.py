"""``fractile.tabulate`` against brute force and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fractile import FractileError, tabulate
from fractile.methods.tabulation import frames, groups, passes
from support.tabulations import STATISTICS, assert_exact, by_brute_force

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def awkward(size=1500, seed=0):
    """Heavy tails, ties, debts, zeros, blanks and weights of zero, in groups of unequal size."""
    random = np.random.default_rng(seed)
    wealth = (1000 * random.pareto(1.3, size) - 150).round(-1) * (random.random(size) > 0.2)
    return pd.DataFrame(
        {
            "wealth": np.where(random.random(size) < 0.03, np.nan, wealth),
            "income": random.lognormal(10, 1, size).round() * (random.random(size) > 0.05),
            "weight": random.choice([0, 1.5, 2, 7.25, 110.1], size),
            "region": random.choice(list("abcdef"), size, p=[0.7, 0.2, 0.05, 0.03, 0.015, 0.005]),
            "age": random.integers(18, 90, size),
            "adults": random.integers(1, 4, size),
            "year": random.choice([2019, 2022], size),
        }
    )


def values(*arguments, **options):
    return tabulate(*arguments, **options)["value"].tolist()


@pytest.fixture(params=["whole", "in ranges"])
def divided(request, monkeypatch):
    if request.param == "in ranges":
        monkeypatch.setattr(passes, "SHARD_ROWS", 60)
        monkeypatch.setattr(frames, "BLOCK_ROWS", 173)


@pytest.mark.parametrize("by", [[], ["region"], ["adults", "region"]], ids=len)
@pytest.mark.parametrize("variable", ["wealth", "income"])
@pytest.mark.parametrize("alike", [False, True], ids=["unequal weights", "equal weights"])
def test_every_statistic_equals_brute_force(by, variable, alike, divided):
    frame = awkward().assign(**({"weight": 2.5} if alike else {}))
    assert_exact(tabulate(frame, variable, by, "weight", STATISTICS), frame, variable, by)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(-3, 40), st.sampled_from([0.125, 1, 2.5, 64]), st.sampled_from("ab")),
        min_size=1,
        max_size=25,
    )
)
def test_any_small_frame_equals_brute_force(rows):
    frame = pd.DataFrame(rows, columns=["x", "weight", "g"]).eval("x = x * 1.0009765625")
    named = [name for name in STATISTICS if name != "palma"]
    table = tabulate(frame, "x", "g", "weight", named).set_index(["g", "statistic"])["value"]
    for group, own in frame.groupby("g"):
        expected = by_brute_force(own["x"], own["weight"], (frame["x"], frame["weight"]))
        assert table[group].tolist() == pytest.approx(
            [expected[name] for name in named], rel=1e-9, abs=1e-9, nan_ok=True
        )


def test_statistics_that_need_no_order_are_the_same_without_the_shuffle(divided):
    frame, named = awkward().eval("income = income + 1e9"), ["sd", "theil", "mean", "poverty100"]
    both = tabulate(frame, "income", "region", "weight", [*named, "gini"])
    alone = values(frame, "income", "region", "weight", named)
    assert alone == pytest.approx(both.query("statistic != 'gini'")["value"], rel=1e-9, abs=1e-13)
    spread = frame.query("region == 'a' and weight > 0")
    assert alone[0] == pytest.approx(by_brute_force(spread["income"], spread["weight"])["sd"])


@pytest.mark.parametrize(
    ("x", "weight", "statistic", "expected"),
    [
        ([5] * 10, 1, "top10", 0.1),
        ([-5, 0, 10], 1, "gini", 2),
        (range(1, 17), 0.1, "median", 8),
        (range(1, 17), 0.1, "p93.75", 15),
        ([1, 2, 3], [1, 0, 1], "p51", 3),
        ([-5, 0, 5], 1, "top10", np.nan),
        ([-1, 2, 3], 1, "theil", np.nan),
        ([0, 0, 0, 8], 1, "theil", np.log(4)),
        ([5.9, 6, 10, 10, 10], 1, "poverty", 0.2),
    ],
)
def test_known_values(x, weight, statistic, expected):
    found = values(pd.DataFrame({"x": x, "w": weight}), "x", weight="w", statistics=statistic)
    assert found == pytest.approx([expected], nan_ok=True)


def test_a_million_fractional_weights_do_not_move_a_quantile():
    x = np.random.default_rng(0).pareto(1.5, 1_000_000)
    frame = pd.DataFrame({"x": x, "w": 0.1})
    found = values(frame, "x", weight="w", statistics=["p10", "median", "p99.99"], errors=False)
    assert found == np.sort(x)[[99_999, 499_999, 999_899]].tolist()


def test_a_ratio_of_totals_keeps_the_households_whose_denominator_is_zero():
    frame = pd.DataFrame({"debt": [10, 30, 5, None], "income": [0, 20, 5, 7], "w": [1, 2, 3, 4]})
    with pytest.warns(UserWarning, match="missing or infinite in fewer than 10 rows"):
        table = tabulate(frame, "100 * debt / (income)", [], "w", ["ratio", "mean"])
    assert table["value"].tolist() == pytest.approx([8500 / 55, (300 + 300) / 5])
    assert table["records"].tolist() == [3, 2]


def test_breaks_start_their_group_and_a_missing_value_has_a_group_of_its_own():
    frame = pd.DataFrame({"age": [29, 30, 64.9, 65, None], "x": [1, 2, 4, 8, 16]})
    with pytest.warns(UserWarning, match="have no `age` are a group"):
        table = tabulate(frame, "x", "age:30,65", statistics="total")
    assert table["age"].tolist() == ["under30", "30_65", "65plus", None]
    assert table["value"].tolist() == [1, 6, 8, 16]


def test_percentile_groups_split_ties_and_hold_exactly_their_part(divided):
    frame = awkward().dropna()
    by = [{"column": "wealth", "percentiles": [30, 90], "labels": list("lmh"), "name": "class"}]
    table = tabulate(frame, "wealth", by, "weight", ["count", "share"], where="age < 70")
    young = frame.query("age < 70")
    found = table.pivot(index="class", columns="statistic", values="value").loc[list("lmh")]
    assert found["count"].tolist() == pytest.approx(
        young["weight"].sum() * np.array([0.3, 0.6, 0.1])
    )
    expected = by_brute_force(young["wealth"], young["weight"])["top10"]
    assert found["share"]["h"] == pytest.approx(expected)


def test_two_rankings_together_keep_both_margins():
    table = tabulate(awkward().dropna(), "1", ["wealth:p25", "age:p50"], "weight", "share")
    assert table.groupby("wealth")["value"].sum().tolist() == pytest.approx([0.25, 0.75])
    assert table.groupby("age")["value"].sum().tolist() == pytest.approx([0.5, 0.5])


def test_each_year_is_a_population_of_its_own():
    frame = awkward()
    table = tabulate(frame, "income", ["region", "year"], "weight", STATISTICS)
    assert list(table) == ["region", "year", "variable", "statistic", "value", "stderr", "records"]
    for year, own in frame.groupby("year"):
        assert_exact(table[table["year"] == year], own, "income", ["region"])


def test_per_adult_equals_a_file_with_one_row_for_each_adult():
    frame = awkward(400)
    adults = frame.loc[frame.index.repeat(frame["adults"])].eval("income = income / adults")
    arguments = "income", "income:p50", "weight", ["count", "mean", "gini", "median"]
    assert values(frame, *arguments, per="adults") == pytest.approx(values(adults, *arguments))


def test_equivalised_real_amounts_leave_ratios_and_ages_alone():
    frame, index = awkward(400), {2019: 80, 2022: 100}
    options = {"per": "sqrt(adults)", "people": "adults", "prices": index, "price_year": 2019}
    of = ["income", "wealth / income", "age", "income > 20000"]
    factor = 80 / frame["year"].map(index) / np.sqrt(frame["adults"])
    by_hand = frame.assign(income=frame["income"] * factor, wealth=frame["wealth"] * factor)
    by_hand = by_hand.eval("weight = weight * adults")
    found = values(frame, of, "year", "weight", amounts=["wealth"], **options)
    assert found == pytest.approx(values(by_hand, of, "year", "weight"))


def test_rows_outside_the_condition_never_meet_an_expression():
    frame = pd.DataFrame({"x": [-1, 0, 1, np.e**2, None]})
    with pytest.warns(UserWarning, match="1 rows are left out, as it is unknown whether"):
        assert values(frame, "ln(x)", statistics="mean", where="x > 0") == pytest.approx([1])


def test_an_estimate_is_the_mean_of_the_implicates_estimates():
    frame = pd.DataFrame({"x": [1, 2, 3, 1, 5, 9], "g": list("aabaaa"), "m": [1] * 3 + [2] * 3})
    table = tabulate(frame.assign(w=0.5), "x", "g", "w", ["median", "count"], implicate="m")
    assert table["value"].tolist() == [(1 + 5) / 2, 2.5, 3, 0.5]
    assert table["records"].tolist() == [2.5, 2.5, 0.5, 0.5]
    # A whole population has only the variance between implicates, times 1 + 1/2.
    assert table["stderr"][0] == pytest.approx(np.sqrt(1.5 * np.var([1, 5], ddof=1)))


def test_a_full_registry_has_no_sampling_error_and_says_so():
    table = tabulate(awkward(), "income", "region", statistics=["mean", "gini"])
    assert (table["stderr"] == 0).all()
    assert "full registry and has no sampling error" in " ".join(table.attrs["notes"])
    sample = tabulate(awkward(), "income", statistics="mean", survey={"weights": "relative"})
    assert sample["stderr"][0] == pytest.approx(awkward()["income"].sem())


def test_weights_that_average_one_have_the_errors_of_large_weights():
    frame = awkward().eval("weight = weight / weight.mean()")
    arguments = "income", [], "weight", ["mean", "gini", "top10"]
    with pytest.warns(UserWarning, match="cannot count households"):
        relative = tabulate(frame, *arguments)
    counted = tabulate(frame.eval("weight = weight * 1e6"), *arguments)
    assert relative["stderr"].tolist() == pytest.approx(counted["stderr"], rel=1e-5)


def test_thousands_of_groups_equal_pandas():
    random = np.random.default_rng(1)
    frame = pd.DataFrame({n: random.integers(0, k, 200_000) for n, k in [("m", 290), ("age", 80)]})
    frame["x"] = random.lognormal(size=len(frame))
    lower = frame.groupby(["m", "age"])["x"].quantile(0.5, interpolation="lower")
    assert values(frame, "x", ["m", "age"], statistics="median") == lower.tolist()


def test_too_many_groups_are_refused_before_any_shuffle(monkeypatch):
    monkeypatch.setattr(groups, "MOST_GROUPS", 300)
    monkeypatch.setattr(frames, "BLOCK_ROWS", 200)
    monkeypatch.delattr(frames.FrameRows, "shuffle")
    with pytest.raises(FractileError, match=r"more than [\d,]+ groups by age, region.*breaks"):
        tabulate(awkward(9000), "income", ["age", "region"])


def test_a_sample_too_large_for_one_task_keeps_its_estimates(monkeypatch):
    monkeypatch.setattr(passes, "LARGEST_SAMPLE", 20 * 1000)
    with pytest.warns(UserWarning, match="no standard errors.*more than 1,000 households"):
        table = tabulate(awkward(), "income", weight="weight")
    assert table["value"].notna().all()
    assert table["stderr"].isna().all()


def test_groups_keep_their_types_and_come_in_natural_order():
    frame = pd.DataFrame(
        {
            "net.worth (€)": 1.0,
            "Code": pd.array([2**60 + 1, None, 2**60 + 1], "Int64"),
            "place": pd.Categorical(["r10", "r9", "r9"]),
        }
    )
    table = tabulate(frame, "net.worth (€)", ["place", "code"], statistics="total")
    assert table["variable"][0] == "net.worth (€)"
    assert table["place"].tolist() == ["r9", "r9", "r10"]
    assert table["code"].tolist() == [2**60 + 1, pd.NA, 2**60 + 1]


@pytest.mark.parametrize("options", [{"where": "age > 200"}, {"weight": "none"}])
def test_no_rows_give_an_empty_table_and_a_warning(options):
    with pytest.warns(UserWarning, match="to tabulate"):
        table = tabulate(awkward().assign(none=0), "income", "region", **options)
    assert (len(table), list(table)[:2]) == (0, ["region", "variable"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "incme"}, "no column 'incme'. Did you mean 'income'"),
        ({"of": "region"}, "`region` gives string, not a number"),
        ({"of": "sum(income)"}, "no aggregate"),
        ({"of": "income +"}, "not valid SQL"),
        ({"statistics": "medain"}, "Did you mean 'median'"),
        ({"statistics": "top100"}, "above 0 and below 100"),
        ({"statistics": "max"}, "an extreme is one household's value"),
        ({"by": "age,region"}, "several groups"),
        ({"where": "(age > 30) & (income > 0)"}, "joined with AND and OR"),
        ({"by": "wealth:100", "per": "adults"}, "not known whether wealth"),
        ({"weight": pd.Series([1])}, "weight is the name of a column"),
        ({"statistics": "ratio"}, "needs a variable such as"),
        ({"by": "age:65,30"}, "must increase"),
        ({"by": "age:p50,30"}, "not both"),
        ({"by": ["age", "age:30"]}, "has a column 'age' already"),
        ({"weight": "wealth"}, r"is missing, negative or infinite in \d+ rows"),
        ({"of": "wealth / adults", "per": "adults"}, "not known whether wealth, adults"),
        ({"of": "age", "per": "adults"}, "No column here is an amount"),
        ({"prices": {2019: 1}}, "no value for the year 2022"),
        ({"price_year": 2019}, "only with prices"),
        ({"survey": {"stratum": "region"}}, "Did you mean 'strata'"),
        ({"survey": {"cluster": "wealth"}}, "empty in 4. rows"),
        ({"implicate": "weight"}, "whole number"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(FractileError, match=message):
        tabulate(awkward(), **{"of": "income"} | options)


def test_a_division_by_zero_is_missing_wherever_it_stands():
    frame = pd.DataFrame({"debt": [0, 5, 10, 50], "income": [0, 0, 100, 10]})
    assert values(frame, "debt / income > 3", statistics=["mean", "count"]) == [0.5, 2]
    assert values(frame, "debt", where="debt / income > 3", statistics="total") == [50]
    assert values(frame, "debt", "debt / income > 3", statistics="total") == [10, 50, 5]


def test_what_pandas_reads_from_stata_is_grouped_in_its_own_order():
    frame = pd.DataFrame(
        {
            "school": pd.Categorical(["mid", "high", "low"], ["low", "mid", "high"], ordered=True),
            "age": np.int8([100, 20, 30]),
            "rate": np.float32([0.1, 0.7, 0.7]),
        }
    ).assign(band=lambda rows: pd.cut(rows["age"], [0, 25, 200]))
    assert values(frame, "age * age", "school", statistics="total") == [900, 10_000, 400]
    assert values(frame, "1", "rate:0.7", statistics="total") == [1, 2]
    assert tabulate(frame, "1", "band", statistics="total")["band"].tolist() == [
        "(0, 25]",
        "(25, 200]",
    ]
    with pytest.raises(FractileError, match="by the alphabet"):
        tabulate(frame, "age", where="school >= 'mid'")


def test_columns_of_weights_and_implicates_are_never_passed_over_in_silence():
    frame = pd.DataFrame({"x": [1, 2, 3, 4], "implicate": [1, 1, 2, 2], "weight": 3})
    with pytest.warns(UserWarning, match="column weight is not used"):
        assert values(frame, "x", statistics="count", implicate="implicate") == [2]
    with pytest.warns(UserWarning, match="taken to have 1/2 of its household's weight"):
        assert values(frame, "x", [], "weight", "count", implicate="implicate") == [12]
    with pytest.raises(FractileError, match="Stata's number 0"):
        tabulate(frame.eval("implicate = implicate - 1"), "x", implicate="implicate")
