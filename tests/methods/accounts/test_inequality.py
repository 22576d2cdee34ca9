import numpy as np
import pandas as pd
import pytest

from fractile.errors import FractileError
from fractile.methods.accounts import inequality_tasks
from fractile.methods.accounts.revaluation import Revaluation
from fractile.outputs.disclosure.control import Control
from fractile.tables import table_named
from support.bench import Bench
from support.lives import mean_errors
from support.surveys import LINES, WEALTH_GROUPS, series_rows

SIGNS = np.array([1, 1, -1])
QUARTERS = pd.period_range("2000Q4", "2003Q2", freq="Q")
FIGURES = ["gini", "mean", "median", "blurred_median"]


def wave(year, size=600, weighted=False, implicates=1):
    """With negative net worth, and ties: a fifth own nothing, and amounts are whole numbers."""
    random = np.random.default_rng(year)
    standing = np.repeat(random.normal(size=size), implicates)
    noise = random.normal(size=(len(standing), 3))
    amounts = np.exp(np.outer(standing, [0.8, 1.6, 0.3]) + 0.6 * noise + [3, 2.5, 2.6]).round()
    amounts[np.repeat(random.random(size) < 0.2, implicates)] = 0
    weight = random.choice([0, 1, 2.5, 40], size) if weighted else np.ones(size)
    return pd.DataFrame(amounts, columns=LINES).assign(
        year=year,
        household_id=np.repeat(np.arange(size), implicates).astype(str),
        implicate=np.tile(np.arange(implicates) + 1, size),
        weight=np.repeat(weight, implicates),
    )


def totals_of(first, quarters=QUARTERS):
    moves = np.random.default_rng(0).normal(0.01, [0.01, 0.15, 0.03], (len(quarters), 3))
    start = first["weight"] @ first[LINES].to_numpy() * [1.1, 1.6, 1.3]
    return pd.DataFrame(start * np.exp(moves.cumsum(axis=0)), quarters, LINES)


def run(bench, waves, totals=None, **sections):
    totals = totals_of(waves[0]) if totals is None else totals
    bench.put("households", pd.concat(waves))
    bench.put("series", series_rows(totals))
    bench.run("accounts", accounts={"replicates": 2} | sections.pop("accounts", {}), **sections)
    return bench.get("quarterly_inequality").set_index("quarter")


def pairwise_gini(worth, weight):
    gaps = np.abs(np.subtract.outer(worth, worth))
    return weight @ gaps @ weight / (2 * weight.sum() * (weight @ worth))


def median(worth, weight):
    rows = pd.Series(weight, worth).sort_index()
    return (rows.cumsum() >= rows.sum() * (0.5 - 1e-11)).idxmax()


def revalued(rows, totals, levels):
    """Brute force: each row's net worth, if its groups are to hold ``levels``."""
    amounts, weight = rows[LINES].to_numpy(), rows["weight"].to_numpy()
    worth = (amounts @ (SIGNS * totals.to_numpy() / (weight @ amounts))).round(9)
    tie = pd.Series(weight / weight.sum()).groupby(worth).sum()
    end, size = tie.cumsum()[worth].to_numpy()[:, None], tie[worth].to_numpy()[:, None]
    inside = np.minimum(end, [0.5, 0.9, 0.99, 1]) - np.maximum(end - size, [0, 0.5, 0.9, 0.99])
    split = inside.clip(0) / size
    factors = levels.loc[WEALTH_GROUPS, LINES].to_numpy() / ((split.T * weight) @ amounts)
    return (amounts * (split @ factors)) @ SIGNS


def brute_force(bench, waves):
    totals, found = totals_of(waves[0]), {}
    accounts = bench.get("wealth_accounts").query("dimension == 'wealth'")
    dates = [pd.Period(f"{rows['year'].iloc[0]}Q4") for rows in waves]
    for quarter, own in accounts.groupby("quarter"):
        levels = own.pivot(index="category", columns="line", values="level")
        count, found[quarter] = own.query("line == 'net_worth'")["households"].sum(), 0
        for rows, date, one in zip(waves, dates, np.eye(len(waves)), strict=True):
            rows = rows[rows["weight"] > 0]
            rows = rows.assign(weight=rows["weight"] * count / rows["weight"].sum())
            worth, weight = revalued(rows, totals.loc[date], levels), rows["weight"].to_numpy()
            figures = pairwise_gini(worth, weight), weight @ worth / count, median(worth, weight)
            nearness = np.interp(quarter.ordinal, [each.ordinal for each in dates], one)
            found[quarter] += nearness * np.array(figures)
    return pd.DataFrame(found, ["gini", "mean", "median"]).T


@pytest.mark.parametrize(
    "options",
    [{}, {"size": 333, "weighted": True}, {"size": 150, "weighted": True, "implicates": 3}],
    ids=["registry", "survey", "implicates"],
)
def test_one_task_and_many_ranges_both_equal_brute_force(tmp_path, monkeypatch, options):
    waves, whole = [wave(year, **options) for year in (2000, 2002)], Bench(tmp_path / "a", 1)
    found = run(whole, waves)
    expected = brute_force(whole, waves)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-9)
    assert "".join(found["basis"].str[0]) == "oiiiiiiioee"

    monkeypatch.setattr(inequality_tasks, "RANGE_ROWS", 70)
    monkeypatch.setattr(inequality_tasks, "_BINS", 40)
    dealt = run(Bench(tmp_path / "b", 3), [rows[::-1] for rows in waves])
    np.testing.assert_allclose(dealt[FIGURES], found[FIGURES], rtol=1e-10)


def test_a_wave_that_adds_up_to_the_totals_has_the_figures_of_rank(bench):
    rows, sections = wave(2000, weighted=True, implicates=2), {"rank": {"neighbours": 25}}
    totals = pd.DataFrame([rows["weight"] @ rows[LINES]] * 2, QUARTERS[:2])
    found = run(bench, [rows], totals, **sections)
    bench.run("rank", **sections)
    expected = bench.get("inequality").query("variable == 'net_worth'")
    columns = [*FIGURES, "median_top_two_share"]
    np.testing.assert_allclose(found[columns], expected[columns].to_numpy()[[0, 0]], rtol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_revalued_households_hold_their_groups_net_worth_whatever_they_lack(seed):
    random = np.random.default_rng(seed)
    group, weight = np.arange(60) % 4, random.uniform(1, 9, 60)
    amounts = random.normal(1, 1.5, (60, 3)) * (random.random((4, 3)) < 0.6)[group]
    terms = np.column_stack([amounts.clip(0), amounts.clip(max=0), np.ones(60)])
    levels, households = random.uniform(0, 99, (4, 3)), random.uniform(50, 99, 4)
    held = pd.DataFrame(terms * weight[:, None]).groupby(group).sum().to_numpy()
    found = Revaluation.of(held, levels, households, SIGNS)
    weight = weight * found.reweighting[group]
    worth = np.sum(terms * found.factors[group], axis=1)
    np.testing.assert_allclose(np.bincount(group, weight), households)
    np.testing.assert_allclose(np.bincount(group, weight * worth), levels @ SIGNS)


def test_amounts_that_nearly_cancel_are_not_blown_up():
    held = np.array([[100.0, -99.99, 10], [1000, 0, 10]])
    found = Revaluation.of(held, np.array([[10.0], [990]]), held[:, -1], np.ones(1))
    assert found.factors[0, :2] == pytest.approx([1.05, 0.95], abs=1e-3)


def test_a_line_that_a_wave_lacks_is_spread_by_assets(bench):
    first = wave(2000).assign(cash=np.arange(600.0), debt=0.0)
    first["risky_financial"] = first["cash"]
    later = first.assign(year=2002, risky_financial=np.nan)
    totals = pd.DataFrame({"cash": 1e5, "risky_financial": 3e5}, QUARTERS)
    found = run(bench, [first, later], totals)
    np.testing.assert_allclose(found["gini"], pairwise_gini(np.arange(600.0), np.ones(600)))
    np.testing.assert_allclose(found["median"], 299 * 4e5 / first["cash"].sum())


def test_a_rich_lists_copies_are_in_the_gini(bench, tmp_path):
    recipe = tmp_path / "listed.toml"
    recipe.write_text("rich_list = true\n[lines.cash]\n")
    bench.put("rich_list", pd.DataFrame({"year": 2000, "net_worth": [5000.0] * 2}))
    rows = wave(2000).assign(cash=np.repeat([100.0, 1000], 300))
    totals = pd.DataFrame({"cash": 340_000.0}, QUARTERS[:2])
    found = run(bench, [rows], totals, accounts={"recipe": str(recipe)})
    expected = pairwise_gini(np.array([100, 1000, 5000]), np.array([300, 300, 2]))
    np.testing.assert_allclose(found[["gini", "mean"]], [[expected, 340_000 / 602]] * 2)


def test_a_gini_of_no_positive_total_is_empty_with_a_warning(bench):
    totals = totals_of(wave(2000), QUARTERS[:2])
    totals.loc["2001Q1", "debt"] *= 10
    found = run(bench, [wave(2000)], totals)
    assert found["gini"].isna().tolist() == [False, True]
    assert found["median"].notna().all()
    assert any("Gini coefficient is empty in 2001Q1" in note for note in bench.notes)


def test_groups_between_breaks_take_their_sizes_and_one_that_is_empty_is_reported(bench):
    cash = {2000: [1.0] * 30 + [10] * 10, 2001: [1.0] * 10 + [10] * 30, 2002: [1.0] * 40}
    waves = [
        wave(year, 40).assign(cash=own)[["year", "household_id", "cash"]]
        for year, own in cash.items()
    ]
    totals = pd.DataFrame({"cash": [130.0, 200, 220, 250, 310, 200, 100, 50, 40]}, QUARTERS[:9])
    dimensions = {"wealth": {"column": "net_worth", "breaks": [5]}}
    found = run(bench, waves, totals, accounts={"dimensions": dimensions})
    groups = bench.get("wealth_accounts").query("dimension == 'wealth' and line == 'cash'")
    level, count = groups[groups["quarter"] == QUARTERS[2]][["level", "households"]].to_numpy().T
    assert found["gini"].iloc[2] == pytest.approx(pairwise_gini(level / count, count))
    assert found["median"].isna().tolist() == [False] * 5 + [True] * 3 + [False]
    assert any("empty in 2002Q1 to 2002Q3" in note for note in bench.notes)


def test_only_the_quarters_whose_inputs_changed_are_computed_and_they_equal_a_rebuild(tmp_path):
    waves, bench = [wave(year) for year in (2000, 2001, 2002)], Bench(tmp_path / "a")
    totals, computed = totals_of(waves[0]), []

    def rewritten(*given, **sections):
        """Rows that come out as they were are not committed, so the passes are watched."""
        computed.clear()
        with pytest.MonkeyPatch.context() as patch:
            original = Revaluation.of
            patch.setattr(Revaluation, "of", lambda *a: computed.append(a) or original(*a))
            bench.put("series", series_rows(given[0]))
            bench.run("accounts", accounts={"replicates": 2})
        return len(computed)

    run(bench, waves[:2], totals[:-1])
    assert rewritten(totals) == 1
    bench.put("households", waves[2])
    # Three quarters have two waves, and the new wave's own and the two after it have one.
    assert rewritten(totals) == 3 * 2 + 3
    totals.loc["2001Q2", "cash"] *= 1.01
    assert rewritten(totals) == 2
    pd.testing.assert_frame_equal(
        bench.get("quarterly_inequality").set_index("quarter"),
        run(Bench(tmp_path / "b"), waves, totals),
        rtol=1e-11,
    )
    bench.run("accounts", accounts={"quarterly_inequality": False})
    assert not bench.stamps("quarterly_inequality")
    assert not bench.stamps("revalued_waves")


def test_the_gini_beats_holding_the_last_waves_where_households_save_move_and_die(tmp_path):
    errors = mean_errors(tmp_path, range(3), size=4000).groupby("basis").mean()
    assert errors.loc["observed", "table"] < 1e-10
    assert errors.loc["interpolated", "table"] < 0.6 * errors.loc["interpolated", "held"]
    assert errors.loc["interpolated", "table"] < errors.loc["interpolated", "line"]
    assert errors.loc["extrapolated", "table"] < errors.loc["extrapolated", "held"]


def with_prices(bench, waves, **settings):
    """Prices are 100 in January 2001, and rise by 1 a month until February 2003."""
    months = pd.period_range("2001-01", "2003-02", freq="M").to_timestamp()
    index = pd.DataFrame({"period": months, "value": 100.0 + np.arange(len(months))})
    index = index.assign(series_id="CPI", frequency="monthly")
    bench.put("households", pd.concat(waves))
    bench.put("series", pd.concat([series_rows(totals_of(waves[0])), index]))
    bench.run("accounts", accounts={"prices": "CPI"} | settings)


@pytest.mark.parametrize(("settings", "base"), [({}, 117.5), ({"price_year": 2001}, 105.5)])
def test_real_amounts_are_in_one_years_prices_and_empty_without_an_index(bench, settings, base):
    with_prices(bench, [wave(2000)], **settings)
    factor = pd.Series([np.nan, *base / np.arange(101, 123, 3), np.nan, np.nan], QUARTERS)
    rows, levels = bench.get("quarterly_inequality"), bench.get("wealth_accounts")
    for name in ("mean", "median"):
        np.testing.assert_allclose(rows[f"real_{name}"], rows[name] * factor.to_numpy())
    np.testing.assert_allclose(
        levels["real_level"], levels["level"] * levels["quarter"].map(factor)
    )
    assert any("empty in 2000Q4, 2003Q1 to 2003Q2" in note for note in bench.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"price_year": 2003}, "all four quarters of 2003"), ({"prices": "cpi"}, "mean 'CPI'")],
)
def test_prices_that_cannot_be_found_are_refused(bench, settings, message):
    with pytest.raises(FractileError, match=message):
        with_prices(bench, [wave(2000)], **settings)


def released(bench, name):
    return Control(bench.warehouse).release(table_named(name)).rows.to_pandas()


def test_medians_leave_blurred_and_real_amounts_are_hidden_with_nominal_ones(bench):
    with_prices(
        bench,
        [wave(2000).assign(region=["a", "b", *["c", "d"] * 299])],
        dimensions={"region": {"column": "region"}},
    )
    stored, shown = bench.get("quarterly_inequality"), released(bench, "quarterly_inequality")
    np.testing.assert_array_equal(shown[["gini", "mean"]], stored[["gini", "mean"]])
    np.testing.assert_array_equal(shown["median"], stored["blurred_median"])
    np.testing.assert_array_equal(shown["real_median"], stored["blurred_real_median"])
    assert not [name for name in shown if "blurred" in name or "share" in name]
    levels = released(bench, "wealth_accounts")
    levels = levels[pd.to_datetime(levels["quarter"]).dt.year == 2001]
    assert levels["level"].isna().any()
    assert "(other)" in set(levels["category"])
    assert levels["real_level"].isna().equals(levels["level"].isna())


def test_a_dominant_household_hides_the_quarters_on_both_sides_of_its_wave(bench):
    waves = [wave(year) for year in (2000, 2001, 2002)]
    waves[0].loc[0, "cash"] = 1e9
    run(bench, waves, totals_of(waves[1]))
    shown = released(bench, "quarterly_inequality")
    assert shown["suppressed"].tolist() == [True] * 4 + [False] * 7
    assert shown[["gini", "mean", "median"]][:4].isna().all(axis=None)


def test_the_mean_is_hidden_if_it_would_give_a_line_that_few_households_have(bench):
    rows = wave(2000).assign(private_equity=[50.0, 70.0] + [0.0] * 598)
    run(bench, [rows])
    assert released(bench, "quarterly_inequality")["mean"].isna().all()


def test_a_wave_that_describes_another_years_quarter_is_protected_there(bench):
    waves = [wave(year) for year in (2000, 2003)]
    waves[1].loc[0, "cash"] = 1e9
    run(bench, waves, accounts={"quarters": {"2003": "2001Q2"}})
    assert released(bench, "quarterly_inequality")["suppressed"].tolist() == [False] + [True] * 10
    cash = released(bench, "wealth_accounts").query("category == 'top1' and line == 'cash'")
    assert cash["level"][1:].isna().all()
