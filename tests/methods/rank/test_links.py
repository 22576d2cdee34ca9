from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fractile
from fractile.errors import FractileError
from fractile.schemas.households import PREVIOUS_ID, households
from support.bench import Bench

HALVES = {"percentiles": [50]}
STRANGERS = "seem not to be the same ones"


def waves(years=(2011, 2014, 2017), size=200, seed=0):
    """Everyone keeps their wealth, and gets a new id in each wave."""
    rng = np.random.default_rng(seed)
    cash, before = rng.lognormal(size=size), None
    for year in years:
        ids = rng.permutation(size).astype(str)
        own = {"year": year, "household_id": ids, "previous_id": before, "cash": cash}
        yield pd.DataFrame(own | {"weight": 1 + np.arange(size) % 2 / 1000})
        before = ids


def staying(bench):
    rows = bench.get("mobility").query("from_bracket == to_bracket")
    return rows.groupby(["from_year", "to_year"]).probability.min().to_dict()


def said(bench, words):
    return [note for note in bench.notes if words in note]


def test_links_reach_over_several_waves_without_any_setting(bench):
    bench.put("households", pd.concat(waves()))
    bench.run("rank", rank=HALVES)
    assert staying(bench) == {(2011, 2014): 1, (2014, 2017): 1, (2011, 2017): 1}
    assert bench.get("population").followed.all()
    assert len(said(bench, "links 200 households")) == 2
    assert len(bench.notes) == 2 + len(said(bench, "standard errors take the households"))


def test_links_pass_through_a_wave_without_wealth(bench):
    first, middle, last = waves()
    bench.put("households", pd.concat([first, middle.drop(columns="cash"), last]))
    bench.run("rank", rank=HALVES)
    assert staying(bench) == {(2011, 2017): 1}


def test_doubtful_links_are_counted_and_not_followed(bench):
    first = pd.DataFrame({"household_id": [f"old{n}" for n in range(6)], "year": 2000})
    named = {
        "kept": ["old0", "old0"],
        "once": [None, "old1"],
        "half_a": ["old2", "old2"],
        "half_b": ["old2", "old2"],
        "torn": ["old3", "old4"],
        "lost_a": ["old9", "old9"],
        "lost_b": ["old9", "old9"],
        "lost_c": ["old8", "old8"],
        "old5": [None, None],
    }
    later = pd.DataFrame(
        [(2003, name, k + 1, ids[k]) for name, ids in named.items() for k in range(2)],
        columns=["year", "household_id", "implicate", "previous_id"],
    )
    rows = pd.concat([first.assign(implicate=1), first.assign(implicate=2), later])
    bench.put("households", rows.assign(cash=np.arange(len(rows))))
    bench.run("rank", rank=HALVES)
    links = bench.get("household_links").query("year == 2003").set_index("household_id")
    assert links.previous_id.dropna().to_dict() == {"kept": "old0", "once": "old1"}
    assert links.panel_id.is_unique
    assert bench.get("mobility").records.sum() == 2
    for words in ("links 2 ", "empty for 1,", "3 households have a p", "2 households share"):
        assert said(bench, words)
    assert said(bench, "1 households have implicates")
    assert not any(said(bench, name) for name in (*named.keys() - {"once"}, "old2", "old9"))


@pytest.mark.parametrize("follow", [None, True])
def test_the_ids_of_a_renumbered_wave_without_links_are_not_followed(bench, follow):
    rows = pd.concat(waves((2008, 2011, 2014, 2017)))
    bench.put("households", rows.assign(previous_id=rows.previous_id.where(rows.year != 2014)))
    settings = HALVES | {"follow_households": follow}
    bench.run("rank", rank=settings)
    assert staying(bench) == {(2008, 2011): 1, (2014, 2017): 1}
    assert said(bench, "no job follows households from 2011 to 2014")
    with pytest.raises(FractileError, match="2014 is not linked"):
        bench.run("rank", rank=settings | {"mobility": [[2008, 2017]]})


def test_a_registry_that_is_renumbered_once_is_followed_throughout(bench):
    old, new = (rows.assign(weight=1) for rows in waves((2001, 2002)))
    rows = [old.assign(year=2000), old, new, new.assign(year=2003, previous_id=None)]
    bench.put("households", pd.concat(rows))
    bench.run("rank", rank=HALVES)
    assert staying(bench) == {(2000, 2001): 1, (2001, 2002): 1, (2002, 2003): 1, (2000, 2003): 1}
    assert said(bench, "2001, 2003: without previous_id")


def test_following_can_be_switched_off(bench):
    bench.put("households", pd.concat(waves()))
    bench.run("rank", rank={"follow_households": False})
    assert bench.get("mobility").empty
    assert said(bench, "remove that setting")


def test_after_any_change_to_the_waves_results_equal_a_rebuild(tmp_path):
    first, middle, last = waves()
    corrected = middle.assign(previous_id=np.roll(middle.previous_id, 1))
    bench, before = Bench(tmp_path / "kept"), []
    deliveries = [
        [middle],
        [middle, last],
        [first, middle, last],
        [first, corrected, last],
        [first, last],
        [first],
    ]
    for number, frames in enumerate(deliveries):
        step = bench.step(households)
        gone = set(bench.stamps(households)) - {rows.year[0] for rows in frames}
        step.transaction.replace(households, gone)
        for rows in (rows for rows in frames if not any(rows is old for old in before)):
            step.write(households, rows)
        step.transaction.commit([households])
        # A run for one year must leave nothing wrong that the next run takes for current.
        bench.run("rank", year=2017, rank=HALVES)
        bench.run("rank", rank=HALVES)
        fresh, before = Bench(tmp_path / str(number)), frames
        fresh.put("households", pd.concat(frames))
        fresh.run("rank", rank=HALVES)
        for table in ("household_links", "mobility", "population"):
            assert_frame_equal(bench.get(table), fresh.get(table))


def test_a_new_wave_leaves_the_earlier_links_as_they_are(bench):
    *earlier, last = waves()
    bench.put("households", pd.concat(earlier))
    bench.run("rank")
    stamps = bench.stamps("household_links")
    bench.put("households", last)
    bench.run("rank")
    assert stamps.items() < bench.stamps("household_links").items()


def test_unrelated_ids_are_warned_of(bench):
    bench.put("households", pd.concat(waves()).drop(columns="previous_id"))
    bench.run("rank", rank={"follow_households": True, "percentiles": [99.9]})
    (warning,) = said(bench, STRANGERS)
    assert "previous_id" in warning


def test_a_missing_wave_is_warned_of(bench):
    first, _, last = waves()
    bench.put("households", pd.concat([first, last]))
    bench.run("rank")
    assert "no wave between is missing" in said(bench, STRANGERS)[0]


@pytest.mark.parametrize(("size", "noise"), [(8, 100), (30, 1), (2000, 2)])
def test_a_small_or_noisy_panel_is_not_warned_of(bench, size, noise):
    rng = np.random.default_rng(size)
    rows = pd.DataFrame(
        {"household_id": np.arange(size).astype(str), "cash": rng.normal(size=size)}
    )
    bench.put("households", rows.assign(year=2000))
    bench.put("households", rows.assign(year=2001, cash=rows.cash + rng.normal(0, noise, size)))
    bench.run("rank")
    assert not said(bench, STRANGERS)


def project(bench, keys=""):
    file = bench.folder / "fractile.toml"
    source = f'[[source]]\ntable = "households"\npath = "wave_{{year}}.csv"\n{keys}'
    file.write_text(f"{source}\n[rank]\npercentiles = [50]\n")
    return file


@pytest.mark.parametrize("origin", ["before", "trim(before)"])
def test_previous_id_is_read_and_padded_as_an_id(bench, origin):
    (bench.folder / "wave_2000.csv").write_text("household_id,cash\n007,1\n100000,2\n12,3\n")
    (bench.folder / "wave_2002.csv").write_text(
        "household_id,before,previous_inc,cash\n1,7.0,5,1\n2,1e+05,5,2\n3,012,5,3\n4,,5,4\n5,NA,5,5\n"
    )
    keys = f'id_width = 6\ncolumns = {{ previous_id = "{origin}" }}'
    bench.run_project(project(bench, keys), "rank")
    found = bench.get("households").previous_id
    assert list(found.dropna()) == ["000007", "100000", "000012"]
    assert said(bench, "links 3 households")
    assert said(bench, "wave_2000.csv: there is no column before")


def test_a_name_like_previous_id_is_a_column_of_its_own(bench):
    (bench.folder / "wave_2000.csv").write_text("household_id,previous_inc,x\n1,2,3\n")
    bench.run_project(project(bench, 'columns = { previous_ed = "x" }'), "load")
    assert {"previous_inc", "previous_ed"} < {*bench.get("households")}


def test_ids_that_were_stored_as_numbers_become_text_even_in_archived_years(bench):
    def deliver(rows):
        ids = {n: "1234567890" + rows[n].dropna() for n in ("household_id", "previous_id")}
        rows.assign(**ids).to_csv(bench.folder / f"wave_{rows.year[0]}.csv", index=False)

    for rows in waves():
        deliver(rows)
    released = tuple(column for column in households.columns if column != PREVIOUS_ID)
    with mock.patch.dict(vars(households), columns=released):
        bench.run_project(project(bench), "load")
    assert bench.warehouse.ids_as_numbers(households)
    (bench.folder / "wave_2014.csv").unlink()

    assert bench.run_project(project(bench), "rank") == ["load", "rank"]
    assert staying(bench) == {(2011, 2014): 1, (2014, 2017): 1, (2011, 2017): 1}
    assert bench.run_project(project(bench), "rank") == []
    with fractile.open_project(bench.folder) as opened:
        found = opened.sql("SELECT count(*) AS n FROM households WHERE previous_id LIKE '12345%'")
    assert found.n[0] == 400


def test_the_scf_panel_renumbered_has_the_mobility_that_pandas_finds(bench, data):
    wide = pd.read_csv(data / "panels/scf_panel.csv.gz").assign(weight=lambda rows: rows.weight / 5)
    old, codes = wide.id.astype(int).astype(str), wide.id.factorize()[0]
    new = old.unique()[np.random.default_rng(0).permutation(codes.max() + 1)][codes]
    own = wide[["implicate", "weight"]]
    first = own.assign(year=2007, household_id=old, other_assets=wide.wealth2007)
    second = own.assign(year=2009, household_id=new, other_assets=wide.wealth2009)

    def in_top_tenth(wealth):
        tied = wide.weight.groupby(wealth).sum()
        return wealth.map((tied.cumsum() - tied / 2) / tied.sum()) > 0.9

    def found():
        rows = bench.get("mobility").query("from_bracket == to_bracket == 'P90-P100'")
        return rows.probability.item()

    top = in_top_tenth(wide.wealth2007)
    truth = np.average(in_top_tenth(wide.wealth2009)[top], weights=wide.weight[top])
    bench.put("households", pd.concat([first, second]))
    bench.run("rank", rank={"percentiles": [90], "follow_households": True})
    assert found() < truth / 2
    assert said(bench, STRANGERS)
    bench.put("households", second.assign(previous_id=old))
    bench.run("rank", rank={"percentiles": [90]})
    assert_allclose(found(), truth, rtol=1e-10)
    assert not said(bench, STRANGERS)
