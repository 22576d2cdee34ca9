"""The synthetic households, and what ranking, tabulations and disclosure control make of them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fractile.errors import FractileError
from fractile.outputs.disclosure.control import Control
from support.bench import Bench
from support.missing_rich import SIZE, completed, gini, net_worth, rich_list, survey, top_share
from support.registry import assert_same, contents, deliver
from support.surveys import series_rows
from support.tabulations import by_brute_force, quantile

LIST = '[[source]]\ntable = "rich_list"\npath = "list.csv"'


def fitted(bench, rows, fortunes, **sections):
    bench.put("households", rows), bench.put("rich_list", fortunes)
    bench.run("tail", **({"tail": {}} | sections))
    return " ".join(bench.notes)


def tabulated(bench, sections=None, **asked):
    (project := bench.folder / "fractile.toml").write_text("")
    entry = [{"name": "asked", **asked}]
    bench.run_project(project, "asked", tail={}, tabulation=entry, **(sections or {}))
    return bench.get(bench.warehouse.table("asked"))


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    """Three implicates, a survey that reaches into the list, and a second year without a list."""
    bench = Bench(tmp_path_factory.mktemp("tail"), buckets=3)
    rows = pd.concat([survey(implicates=3), survey(year=2021, size=300)], ignore_index=True)
    rows.loc[(rows["household_id"] == "h00007") & (rows["year"] == 2020), "cash"] = 1e10
    rows.loc[(rows["household_id"] == "h00008") & (rows["year"] == 2020), "cash"] = 3e7
    said = fitted(bench, rows, rich_list())
    bench.run("rank")
    bench.said = f"{said} {' '.join(bench.notes)}"
    return bench


def test_the_population_keeps_its_size_and_nobody_is_counted_twice(ranked):
    whole, fit = completed(ranked).query("year == 2020"), ranked.get("tail_fit").iloc[0]
    assert_allclose(ranked.get("population")["households"], SIZE, rtol=1e-12)
    assert_allclose(whole["net_worth"], net_worth(whole), rtol=1e-12)
    fortunes = rich_list()["net_worth"]
    for _, own in whole.groupby("implicate"):
        top = own[own["net_worth"] > fortunes.min() * (1 - 1e-9)]
        assert top["synthetic"].all()
        assert_allclose(3 * top["weight"] @ top["net_worth"], fortunes.sum())
        for level in (fit["imposed_from"], (fit["imposed_from"] * fortunes.min()) ** 0.5):
            law = 50 * (fortunes.min() / level) ** fit["exponent"]
            counted = 3 * own["weight"][own["net_worth"] >= level].sum()
            assert counted == pytest.approx(law, rel=1e-9 if level == fit["imposed_from"] else 0.1)
    factors = ranked.get("tail_weights").groupby("household_id")["weight_factor"].max()
    assert factors["h00007"] == 0
    assert 0 < factors["h00008"] < 0.5


def test_a_copy_has_its_donors_portfolio_but_no_larger_pension(ranked):
    key = ["year", "household_id", "implicate"]
    both = ranked.get("tail_households").merge(ranked.get("households"), on=key)
    for name in ("cash", "private_equity", "debt"):
        assert_allclose(both[f"{name}_x"], both["scale"] * both[f"{name}_y"])
    assert (both["pension_x"] <= both["pension_y"]).all()
    assert (both["scale"] > 0).all()


def test_ranking_equals_brute_force_over_the_joined_tables(ranked):
    whole = completed(ranked).query("year == 2020")
    wealth = ranked.get("bracket_wealth").query("year == 2020")
    for cut in (0.5, 0.99, 0.9999):
        expected = top_share(whole["net_worth"], whole["weight"], 1 - cut)
        assert wealth["share"][wealth["lower_rank"] >= cut].sum() == pytest.approx(expected)
    for row in ranked.get("inequality").query("year == 2020 and variable != 'gross_wealth'").iloc:
        x, w = whole[row["variable"]].to_numpy(), whole["weight"].to_numpy()
        expected = {"gini": gini(x, w), "mean": w @ x / w.sum(), "median": quantile(x, w, 0.5)}
        for name in expected:
            assert row[name] == pytest.approx(expected[name])
            assert row[f"{name}_stderr"] > 0
    made = whole["weight"][whole["synthetic"]].sum()
    assert wealth["synthetic_share"] @ wealth["households"] == pytest.approx(made)
    assert ranked.get("tail_fit")["synthetic_households"][0] == pytest.approx(made)


def test_the_run_says_which_years_have_a_tail_and_what_was_estimated(ranked):
    assert ranked.get("tail_fit")["outcome"].tolist() == ["fitted", "no list"]
    assert ranked.get("population")["synthetic_share"].isna().tolist() == [False, True]
    assert "2021: no synthetic households are added, as rich_list has no" in ranked.said
    assert "2020: the results include the synthetic" in ranked.said
    assert "2021: there are no synthetic rich" in ranked.said
    assert "not used" not in ranked.said
    assumed = ranked.get("assumptions").query("job == 'tail' and source == 'estimated'")
    assert set(assumed["setting"]) == {"exponent.2020", "threshold.2020"}


def test_ranking_counts_no_copy_as_a_record_and_gives_its_amounts_to_the_donor(ranked):
    whole = completed(ranked).query("year == 2020")
    assert ranked.get("population")["records"][0] == 2999
    cash = ranked.get("bracket_allocation").query("year == 2020 and asset_class == 'cash'")
    held = (whole["weight"] * whole["cash"]).groupby(whole["household_id"]).sum()
    everyone, top = (cash.set_index("bracket").loc[name] for name in ("all", "P99.99-P100"))
    assert everyone["top_two_share"] == pytest.approx(held.nlargest(2).sum() / held.sum())
    assert top["records"] <= 1
    assert 10 < top["holders"] <= 31
    assert top["synthetic_share"] > 0.9
    assert ranked.get("bracket_thresholds").query("year == 2020")["records"].min() < 2


def test_tabulations_equal_brute_force_and_tell_the_two_kinds_apart(ranked):
    statistics = ["count", "mean", "median", "top10", "gini"]
    by = ["synthetic", "education"]
    table = tabulated(ranked, of=["net_worth", "income"], by=by, statistics=statistics)
    assert any("has its donor's income," in note for note in ranked.notes)
    assert (table["synthetic_share"].round(9) == table["synthetic"]).all()
    found = table.set_index(["year", *by, "variable", "statistic"]).sort_index()
    for key, group in completed(ranked).groupby(["year", *by]):
        samples = [own for _, own in group.groupby("implicate")]
        for name in ("net_worth", "income"):
            rows = found.loc[(*key, name)]
            each = [
                by_brute_force(own[name].to_numpy(), own["weight"].to_numpy() * len(samples))
                for own in samples
            ]
            assert_allclose(rows["value"], pd.DataFrame(each).mean()[rows.index], rtol=1e-9)
            records = 0 if key[1] else len(group) / len(samples)
            assert_allclose(rows[["records", "group_records"]], records, atol=1e-5)
            held = [(s["weight"] * s[name]).groupby(s["household_id"]).sum() for s in samples]
            assert rows["contributors"]["mean"] == min(map(len, held))
            largest = max(own.max() / own.sum() for own in held)
            assert rows["top_one_share"]["mean"] == pytest.approx(largest)
            assert np.isnan(rows["stderr"]["mean"]) == key[1]

    control = Control(ranked.warehouse)
    shown = control.release(ranked.warehouse.table("asked")).rows.to_pandas()
    few = table["contributors"] < 10
    assert (few & table["synthetic"]).any()
    assert not few.all()
    hidden = shown.merge(table[few][["year", *by, "variable", "statistic"]])
    assert hidden["synthetic"].any()
    assert hidden[["value", "synthetic_share"]].isna().all(axis=None)
    for name in ("bracket_wealth", "bracket_allocation", "bracket_thresholds", "tail_fit"):
        rows = control.release(ranked.warehouse.table(name)).rows.to_pandas()
        assert not rows["suppressed"].all()
    described = control.release(ranked.warehouse.table("bracket_characteristics")).rows.to_pandas()
    doctors = "year == 2020 and bracket == 'P99.99-P100' and characteristic == 'education=doctor'"
    assert described.query(doctors)["suppressed"].item()


def test_a_synthetic_household_has_the_bracket_of_its_net_worth(ranked):
    table = tabulated(ranked, of=["net_worth"], by=["bracket"], statistics=["total"], errors=False)
    found = table.query("year == 2020").set_index("bracket")["value"]
    expected = ranked.get("bracket_wealth").query("year == 2020").set_index("bracket")["net_worth"]
    assert found["P99.99-P100"] == pytest.approx(expected["P99.99-P100"], rel=0.01)
    assert found.sum() == pytest.approx(expected.sum())


@pytest.mark.parametrize("design", ["replicates", "clusters"])
def test_standard_errors_take_the_synthetic_households_as_given(bench, design):
    random, rows = np.random.default_rng(1), survey(size=1500)
    rows = rows.assign(stratum=np.arange(1500) % 3, place=np.arange(1500) % 60)
    multiples = random.poisson(1, (1500, 40))
    sampling = {"strata": "stratum", "cluster": "place"}
    if design == "replicates":
        columns = {f"w{n}": rows["weight"] * own for n, own in enumerate(multiples.T, 1)}
        bench.put("replicate_weights", rows[["year", "household_id"]].assign(**columns))
        sampling = {"replicates": "bootstrap"}
    fitted(bench, rows, rich_list())
    toml = "\n".join(f'{key} = "{value}"' for key, value in sampling.items())
    (project := bench.folder / "fractile.toml").write_text(f"[survey]\n{toml}")
    asked = {"name": "asked", "of": ["net_worth"], "statistics": ["total"]}
    bench.run_project(project, "asked", tail={}, tabulation=[asked])
    observed = completed(bench).query("not synthetic")
    held = observed["weight"] * observed["net_worth"]
    if design == "replicates":
        variance = np.var(held @ multiples[observed.index], ddof=1)
    else:
        totals = held.groupby([observed["stratum"], observed["place"]]).sum()
        variance = 20 * totals.groupby(level=0).var().sum()
    found = bench.get(bench.warehouse.table("asked"))["stderr"].item()
    assert found == pytest.approx(variance**0.5)


def test_neither_buckets_nor_the_order_of_rows_change_anything(tmp_path):
    rows, fortunes, found = survey(size=1500, implicates=2).round(-4), rich_list(), []
    rows = rows.assign(year=2020, implicate=np.repeat([1, 2], 1500), weight=SIZE / 3000)
    for buckets in (1, 4):
        bench = Bench(tmp_path / str(buckets), buckets)
        fitted(bench, *(each.sample(frac=1, random_state=buckets) for each in (rows, fortunes)))
        bench.run("rank", rank={"percentiles": [50, 99]})
        found.append({n: own for n, own in contents(bench.location).items() if n != "rich_list"})
    assert len(found[0]["tail_households"])
    assert_same(*found)


@pytest.mark.parametrize(
    ("change", "outcome", "said"),
    [
        ({"unit": 1000}, "not fitted", "exponent outside 0.75 to 4"),
        ({"unit": 1e-6}, "not fitted", "smallest fortune is not above"),
        ({"unit": 10}, "fitted", "exponent is below 1.1"),
        ({"names": 10}, "fitted", "fewer than 30 names"),
        ({"size": 200}, "not fitted", "lower fit_from"),
        ({"weight": 1}, "not fitted", "every household weighs 1"),
    ],
)
def test_a_doubtful_fit_is_named_and_an_absurd_one_adds_nobody(bench, change, outcome, said):
    rows = survey(size=change.get("size", 2000))
    fortunes = rich_list(names=change.get("names", 50))
    fortunes["net_worth"] *= change.get("unit", 1)
    assert said in fitted(bench, rows.assign(weight=change.get("weight", rows.weight)), fortunes)
    assert bench.get("tail_fit")["outcome"].item() == outcome
    assert bool(bench.stamps("tail_households")) == (outcome == "fitted")


def test_relative_weights_and_unknown_columns_are_refused(bench):
    rows = survey(size=500)
    with pytest.raises(FractileError, match="2020: the weights are only relative"):
        fitted(bench, rows.assign(weight=np.resize([0.5, 1.5], 500)), rich_list())
    with pytest.raises(FractileError, match="only relative"):
        fitted(bench, rows, rich_list(), survey={"weights": "relative"})
    with pytest.raises(FractileError, match="Did you mean 'income'"):
        fitted(bench, rows, rich_list(), tail={"scaled": ["incom"]})


def test_a_new_year_equals_a_rebuild_and_taking_the_section_out_undoes_it(user):
    def arrive(*years):
        survey(size=1500, year=years[-1]).to_csv(user.folder / f"h_{years[-1]}.csv", index=False)
        pd.concat(rich_list(year=y) for y in years).to_csv(user.folder / "list.csv", index=False)

    rank = "[rank]\npercentiles = [50, 99]"
    arrive(2020), user.project(LIST, rank)
    assert "rich_list is not used for ranking" in user("run", "rank")
    plain = user.rows("FROM bracket_wealth WHERE year = 2020 ORDER BY bracket")
    user.project(LIST, rank, '[tail]\nscaled = ["income"]')
    user("run", "rank")
    before = set(user.folder.glob("warehouse/tail_*/year=2020/**/*.parquet"))
    arrive(2020, 2021), user("run", "rank")
    assert before == set(user.folder.glob("warehouse/tail_*/year=2020/**/*.parquet"))
    user.assert_equals_a_rebuild("rank")

    asked = "income", "--where", "synthetic", "--statistic", "total", "--year", 2020
    assert "donor's income" not in user("tabulate", *asked, "--format", "csv")
    shown = pd.read_csv(io.StringIO(user.printed.out)).iloc[0]
    [[expected]] = user.rows(
        "SELECT sum(t.weight * t.scale * h.income) FROM tail_households t "
        "JOIN households h USING (year, household_id, implicate) WHERE year = 2020"
    )
    assert shown["value"] == pytest.approx(float(expected))
    assert (shown["records"], shown["synthetic_share"]) == (0, pytest.approx(1))

    user.project(LIST, rank), user("run", "rank")
    assert user.rows("FROM bracket_wealth WHERE year = 2020 ORDER BY bracket") == plain


def test_the_accounts_have_the_same_households_as_the_ranking(bench):
    rows = pd.concat(survey(size=1500, year=year, implicates=2) for year in (2019, 2020))
    fitted(bench, rows, pd.concat(rich_list(year=year) for year in (2019, 2020)))
    whole, lines = completed(bench), ["cash", "pension", "private_equity", "debt"]
    totals = whole[lines].mul(whole["weight"], axis=0).groupby(whole["year"]).sum()
    quarters = pd.period_range("2019Q4", "2020Q4", freq="Q")
    path = pd.DataFrame(np.linspace(*totals.to_numpy(), 5), quarters, lines)
    bench.put("series", series_rows(path))

    def top(**settings):
        bench.run("accounts", accounts={"replicates": 20, **settings})
        asked = "dimension == 'wealth' and category == 'top1' and line == 'net_worth'"
        return bench.get("wealth_accounts").query(asked).iloc[[0, -1]]

    found, waves = top(), [own for _, own in whole.groupby("year")]
    assert "include the synthetic rich households" in " ".join(bench.notes)
    assert_allclose(found["share"], [top_share(w["net_worth"], w["weight"]) for w in waves])
    assert (found["share_stderr"] > 0).all()
    first = gini(waves[0]["net_worth"], waves[0]["weight"])
    assert bench.get("quarterly_inequality")["gini"][0] == pytest.approx(first)
    assert (top(rich_list=False)["share"] < found["share"]).all()
    assert "[tail] are not used" in " ".join(bench.notes)


def test_later_jobs_run_and_say_that_they_leave_the_synthetic_households_out(bench):
    project, years = deliver(bench.folder, 600, range(2001, 2005)), range(2001, 2005)
    fortunes = pd.DataFrame({"net_worth": 1e9 * (40 / np.arange(1, 41)) ** 0.7})
    pd.concat(fortunes.assign(year=y) for y in years).to_csv(bench.folder / "list.csv", index=False)
    for file in bench.folder.rglob("households*.csv"):
        pd.read_csv(file, dtype=str).assign(weight=5000).to_csv(file, index=False)
    project.write_text(f"{project.read_text()}\n{LIST}")
    jobs = "portfolios", "returns", "persistence", "dynamics"
    bench.run_project(project, *jobs, tail={"fit_from": 90, "impose_from": 99})
    assert set(bench.get("tail_fit")["outcome"]) == {"fitted"}
    assert sum("leaves out the synthetic households" in note for note in bench.notes) == 5
    assert bench.get("mobility")["probability"].notna().any()
    assert len(bench.get("bracket_returns"))
    assert len(bench.get("share_dynamics"))
