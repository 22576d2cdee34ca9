"""Lists, tails and series that are not on the same footing as the households."""

import pandas as pd
import pytest

from fractile.errors import FractileError
from support.missing_rich import SIZE, rich_list, survey
from support.surveys import series_rows

LINES = ["cash", "pension", "private_equity", "debt"]
ROWS = survey(size=1500)
TOTALS = pd.DataFrame(
    (ROWS["weight"] @ ROWS[LINES]).to_dict() | {"count": float(SIZE), "cpi": 100.0},
    pd.period_range("2020Q4", "2022Q4", freq="Q"),
)
SETTINGS = {"replicates": 2, "quarterly_inequality": False, "households": "count", "prices": "cpi"}


def said(bench, rows=ROWS, fortunes=None, totals=TOTALS, tail=False, **settings):
    bench.put("households", rows)
    bench.put("rich_list", rich_list() if fortunes is None else fortunes)
    bench.put("series", series_rows(totals))
    if tail:
        bench.run("tail", tail={})
    bench.run("accounts", accounts=SETTINGS | settings)
    return " ".join(bench.notes)


@pytest.mark.parametrize("tail", [False, True])
def test_inputs_that_agree_raise_no_doubt(bench, tail):
    notes = said(bench, tail=tail)
    assert not any(text in notes for text in ("Check", "top shares are off"))


@pytest.mark.parametrize("wrong", [slice(None), slice(1)], ids=["all", "one"])
def test_fortunes_in_thousands_are_refused(bench, wrong):
    fortunes = rich_list()
    fortunes.iloc[wrong, 1] /= 1000
    with pytest.raises(FractileError, match=r"survey of 2020 has over 10 times .* rich_list"):
        said(bench, fortunes=fortunes)


def test_a_list_that_outweighs_the_survey_is_named(bench):
    notes = said(bench, fortunes=rich_list().eval("net_worth = 1000 * net_worth"))
    assert "In 2020, rich_list holds more than all the surveyed households" in notes


def test_a_tail_on_other_weights_is_named(bench):
    notes = said(bench, ROWS.assign(weight=ROWS["weight"] / 3), tail=True)
    assert "[tail] was fitted to weights that are over 10% away" in notes


def test_a_tail_on_another_measure_of_wealth_is_named(bench):
    lines = {"cash": {"total": "cash", "amount": "cash"}}
    notes = said(bench, tail=True, recipe={"lines": lines})
    assert "the net worth that the recipe reads is over 25% away" in notes


def test_a_tail_without_standard_columns_is_a_warning(bench):
    bench.put("households", ROWS.drop(columns=LINES))
    bench.put("rich_list", rich_list())
    with pytest.raises(FractileError, match="no assets"):
        bench.run("tail", tail={})
    assert "[tail] is not fitted" in " ".join(bench.notes)


@pytest.mark.parametrize(("name", "factor"), [("cash", 1000), ("count", 0.001), ("cpi", 0.4)])
def test_a_change_of_unit_after_the_last_wave_is_named(bench, name, factor):
    totals = TOTALS.copy()
    totals.loc["2022Q1":, name] *= factor
    said(bench, totals=totals)
    (warning,) = (note for note in bench.notes if "rises or falls" in note)
    assert name in warning
    assert "in 2022Q1," in warning
