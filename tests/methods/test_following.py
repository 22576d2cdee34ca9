"""A panel that is renumbered in every wave gives the results of the same panel with stable ids."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fractile.errors import NotApplicable
from support.bench import Bench
from support.portfolios import RANK, YEARS, small_world

REGRESSIONS = [
    {"name": "clustered", "controls": ["leverage"]},
    {"name": "fixed", "within": "household_id"},
]
RESULTS = (
    "mobility",
    "bracket_returns",
    "returns_ahead",
    "tax_sensitivity",
    "return_regressions",
    "variance_components",
    "serial_correlation",
    "generation_dispersion",
    "generation_log_returns",
    "alternative_returns",
    "share_dynamics",
)


def stable_world():
    tables, rng = small_world(size=150), np.random.default_rng(3)
    rows = tables["households"]
    # previous_id cannot reach over a wave that a household missed, so none may come back.
    years = rows.groupby("household_id").year.transform(lambda y: y.max() - y.min() + 1 - len(y))
    rows = rows[years == 0].assign(capital_income=lambda r: r.cash * rng.random(len(r)), leverage=1)
    keys = rows[["year", "household_id"]]
    return tables | {
        "households": rows,
        "holdings": tables["holdings"].merge(keys),
        "panel": keys.assign(measure="saving", value=rng.normal(size=len(keys))),
    }


def renumbered(tables):
    rng, rows = np.random.default_rng(4), tables["households"]
    ids = {
        (year, old): f"H{number}"
        for year, own in rows.groupby("year")
        for old, number in zip(own.household_id, rng.permutation(len(own)), strict=True)
    }

    def ids_of(frame, back=0):
        return [ids.get(key) for key in zip(frame.year - back, frame.household_id, strict=True)]

    tables = tables | {"households": rows.assign(previous_id=ids_of(rows, back=1))}
    return {
        name: frame.assign(household_id=ids_of(frame)) if "household_id" in frame else frame
        for name, frame in tables.items()
    }


def analysed(folder, tables, rank):
    bench, notes = Bench(folder, buckets=3), []
    for name, rows in tables.items():
        bench.put(name, rows)
    jobs = "rank portfolios returns persistence generation return_definitions dynamics"
    for job in jobs.split():
        bench.run(job, rank=rank, returns={"regressions": REGRESSIONS, "horizons": [0, 1, 2]})
        notes += bench.notes
    bench.notes = notes
    return bench


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    tables = stable_world()
    return (
        analysed(tmp_path_factory.mktemp("stable"), tables, RANK),
        analysed(
            tmp_path_factory.mktemp("linked"),
            renumbered(tables),
            {"percentiles": RANK["percentiles"]},
        ),
    )


@pytest.mark.parametrize("table", RESULTS)
def test_every_job_follows_the_links(both, table):
    stable, linked = (bench.get(table) for bench in both)
    assert len(stable)
    assert_frame_equal(linked, stable, rtol=1e-7, atol=1e-10)


def test_stable_ids_need_no_links(both):
    assert not both[0].stamps("household_links")
    assert list(both[1].stamps("household_links")) == list(YEARS)


def test_a_regression_says_that_it_takes_the_computed_column_of_a_name(both):
    assert any("uses the leverage that this job computes" in note for note in both[0].notes)


def with_panel(bench, years, **columns):
    rows = pd.DataFrame({"household_id": list("abcd"), **columns})
    bench.put("households", rows.assign(year=2001))
    bench.put("households", rows.assign(year=2002, previous_id=list("badc")))
    values = [(y, h, y % 3 + ord(h) ** 2 % 7) for y in years for h in "abcde"]
    panel = pd.DataFrame(values, columns=["year", "household_id", "value"])
    bench.put("panel", panel.assign(measure="saving"))


def test_rows_of_a_panel_that_cannot_be_linked_are_counted(bench):
    with_panel(bench, [2001, 2002], cash=[1, 2, 3, 4])
    bench.run("rank")
    bench.run("persistence")
    assert any(note.startswith("2 rows of panel are left out") for note in bench.notes)


def test_a_panel_with_periods_of_its_own_keeps_its_ids(bench):
    with_panel(bench, [1, 2, 3], cash=[1, 2, 3, 4])
    bench.run("rank")
    bench.run("persistence")
    assert len(bench.get("variance_components"))
    assert all(note.startswith("serial_correlation leaves out") for note in bench.notes)


def test_a_renumbered_panel_is_not_followed_without_the_links(bench):
    with_panel(bench, [2001, 2002])
    with pytest.raises(NotApplicable):
        bench.run("persistence")
    assert bench.notes[0].startswith("panel is left out")
