"""Figures that are each safe, and that would give away a household together or by their spread."""

import io

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"cash": rng.lognormal(10, 1, 3000), "region": ["east", "west"] * 1500})
    return rows.rename_axis("household_id")


def load(user, frame, *jobs):
    frame.to_csv(user.folder / "h_2020.csv")
    user("run", "load", *jobs)


def checked(user, statistics, *more):
    user("tabulate", "net_worth", "--statistic", statistics, *more, "--checked", "--format", "csv")
    return pd.read_csv(io.StringIO(user.printed.out)).set_index("statistic")


@pytest.mark.parametrize("by", [(), ("--by", "region")])
def test_two_top_shares_do_not_give_the_household_between_them(user, frame, by):
    load(user, frame)
    rows = checked(user, "total,top2,top2.0666667,top10", *by)
    hidden = rows["suppressed"].groupby("statistic").mean()
    assert hidden["top2"] + hidden["top2.0666667"] == 1
    assert hidden["total"] == hidden["top10"] == 0


def test_a_top_share_does_not_cut_a_sliver_off_a_bracket_that_has_left(user, frame):
    load(user, frame, "rank")
    user("export", "bracket_wealth", "b.csv")
    rows = checked(user, "top0.4,top10,top25")
    assert rows["suppressed"].tolist() == [True, False, False]


def test_a_window_next_to_one_that_has_left_is_hidden_and_the_same_one_is_not(user, frame):
    load(user, frame, "rank")
    user("export", "bracket_thresholds", "t.csv")
    assert not checked(user, "median,p90,p97")["suppressed"].any()
    assert checked(user, "p50.04,p97.04,p97.5")["suppressed"].tolist() == [True, True, False]


def test_a_fortune_that_leaves_the_mean_safe_still_hides_the_standard_deviation(user, frame):
    frame.loc[0, "cash"] = 4e7
    load(user, frame)
    rows = checked(user, "mean,sd", "--by", "region")
    assert rows.loc["mean", "suppressed"].tolist() == [False, False]
    assert rows.loc["sd", "suppressed"].tolist() == [True, False]


def test_a_standard_error_that_is_one_households_amount_is_emptied(user, frame):
    frame.loc[0, "cash"] = 4e7
    load(user, frame.assign(weight=np.tile([900, 1000, 1100], 1000)), "rank")
    rows = checked(user, "total", "--by", "region")
    assert not rows["suppressed"].any()
    assert rows["stderr"].isna().tolist() == [True, False]
    for table, name in [("inequality", "mean_stderr"), ("bracket_wealth", "share_stderr")]:
        user("export", table, "t.csv")
        assert pd.read_csv("t.csv")[name].isna().all()


def test_the_household_at_a_cut_counts_once_in_a_union_and_shares_give_no_class(user, frame):
    richest = frame["cash"].nlargest(300).index
    frame["private_equity"] = 0.0
    frame.loc[[*richest[:9], *richest[15:]], "private_equity"] = 100.0
    load(user, frame, "rank")
    user("export", "bracket_allocation", "a.csv")
    rows = pd.read_csv("a.csv")
    top = rows.query("asset_class == 'private_equity' and bracket == 'P99.5-P100'")
    assert top["amount"].isna().all()
    inner = rows[~rows["bracket"].str.endswith("P100")]
    assert inner["mean_share"].isna().equals(inner["share"].isna())


@pytest.mark.parametrize(("extra", "hidden"), [(0, False), (300_000, True)])
def test_a_change_of_prices_does_not_cover_one_households_correction(user, frame, extra, hidden):
    load(user, frame)
    checked(user, "total")
    frame["cash"] *= 1.02
    frame.loc[7, "cash"] += extra
    load(user, frame)
    assert checked(user, "total")["suppressed"].tolist() == [hidden]


def test_forgetting_a_draft_keeps_the_release_that_repeated_it(user, frame):
    load(user, frame)
    checked(user, "total")
    checked(user, "total")
    user("releases", "--forget", "1")
    frame.loc[7, "cash"] += 5000
    load(user, frame)
    assert checked(user, "total")["suppressed"].all()
