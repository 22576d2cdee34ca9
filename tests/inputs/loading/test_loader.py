import shutil

import pytest

from fractile.errors import FractileError

HOUSEHOLDS = '[[source]]\ntable = "households"\npath = "h_{year}*.csv"\n'
SERIES = '[[source]]\ntable = "series"\npath = "s_*.csv"\n'


def people(folder, name, ids, cash=100):
    rows = "".join(f"{n},{cash}\n" for n in ids)
    (folder / f"h_{name}.csv").write_text(f"household_id,cash\n{rows}")


def figures(folder, name, **values):
    rows = "".join(f"{key},annual,2020-01-01,{value}\n" for key, value in values.items())
    (folder / f"s_{name}.csv").write_text(f"series_id,frequency,period,value\n{rows}")


@pytest.fixture
def load(bench, tmp_path):
    def load(project=HOUSEHOLDS, **options):
        (tmp_path / "fractile.toml").write_text(project)
        return bench.run_project(tmp_path, "load", **options)

    return load


def counts(bench):
    return bench.get("households").groupby("year").size().to_dict()


def test_a_new_year_and_a_corrected_one_leave_the_others_untouched(bench, tmp_path, load):
    people(tmp_path, 2001, "abc")
    people(tmp_path, 2002, "abc")
    assert load() == ["load"]
    assert load() == []
    first = bench.stamps("households")
    people(tmp_path, 2003, "abc")
    people(tmp_path, 2002, "abcd")
    load()
    assert counts(bench) == {2001: 3, 2002: 4, 2003: 3}
    assert bench.stamps("households")[2001] == first[2001]


def test_a_year_in_several_files_is_whole_after_one_of_them_changes(bench, tmp_path, load):
    people(tmp_path, "2001_a", "ab")
    people(tmp_path, "2001_b", "cd")
    load()
    people(tmp_path, "2001_b", "cde")
    load()
    assert counts(bench) == {2001: 5}


def test_files_that_share_a_year_without_saying_so_are_read_together(bench, tmp_path, load):
    project = '[[source]]\ntable = "households"\npath = "*.csv"\n'
    (tmp_path / "north.csv").write_text("year,household_id\n2001,a\n2002,a\n")
    load(project)
    before = bench.stamps("households")
    (tmp_path / "south.csv").write_text("year,household_id\n2002,b\n")
    load(project)
    assert counts(bench) == {2001: 1, 2002: 2}
    assert bench.stamps("households")[2001] == before[2001]


def test_column_names_may_differ_by_year_and_a_changed_source_reloads_alone(bench, tmp_path, load):
    (tmp_path / "old_2001.csv").write_text("LopNr,bank,fund\na,1,2\n")
    people(tmp_path, 2002, "a", cash=3)
    old = '[[source]]\ntable = "households"\npath = "old_{year}.csv"\n'
    load(HOUSEHOLDS + old + 'columns = { household_id = "LopNr", cash = "bank" }')
    before = bench.stamps("households")
    load(HOUSEHOLDS + old + 'columns = { household_id = "LopNr", cash = "bank + fund" }')
    assert bench.get("households")["cash"].tolist() == [3, 3]
    assert bench.stamps("households")[2002] == before[2002]


def test_a_file_that_has_disappeared_deletes_nothing_and_is_reported(bench, tmp_path, load):
    people(tmp_path, 2001, "ab")
    load()
    (tmp_path / "h_2001.csv").unlink()
    assert load() == []
    assert "h_2001.csv: not among the sources' files" in bench.notes[0]
    people(tmp_path, 2002, "ab")
    load(force=True)
    assert counts(bench) == {2001: 2, 2002: 2}


def test_a_renamed_file_takes_the_place_of_the_old_one(bench, tmp_path, load):
    people(tmp_path, 2001, "ab")
    load()
    (tmp_path / "h_2001.csv").rename(tmp_path / "h_2001_final.csv")
    load()
    load()
    assert (counts(bench), bench.notes) == ({2001: 2}, [])


def test_an_archived_files_rows_stay_while_another_file_of_the_year_changes(bench, tmp_path, load):
    people(tmp_path, "2001_a", "ab")
    people(tmp_path, "2001_b", "cd")
    load()
    (tmp_path / "h_2001_a.csv").unlink()
    people(tmp_path, "2001_b", "cde")
    load()
    assert bench.get("households")["household_id"].tolist() == list("abcde")
    assert "h_2001_a.csv: not among the sources' files now. The 2 rows" in bench.notes[0]


def test_series_of_a_vanished_file_stay_while_another_file_is_corrected(bench, tmp_path, load):
    figures(tmp_path, "a", gdp=1, cpi=2)
    figures(tmp_path, "b", cpi=2, wages=3)
    load(SERIES)
    (tmp_path / "s_a.csv").unlink()
    figures(tmp_path, "b", cpi=20, wages=30)
    load(SERIES)
    values = bench.get("series").set_index("series_id")["value"].to_dict()
    assert values == {"cpi": 20, "gdp": 1, "wages": 30}


def test_files_that_disagree_on_a_figure_are_both_named(tmp_path, load):
    figures(tmp_path, "a", gdp=1)
    figures(tmp_path, "b", gdp=2)
    with pytest.raises(FractileError, match=r"s_a\.csv, s_b\.csv: 2 rows of series.*gdp"):
        load(SERIES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,household_id\n2001,secret\n", "year"),
        ("year,household_id\n,secret\n", "year"),
        ("household_id,cash\n", "no rows"),
        ("household_id,weight\nsecret,NaN\n", "weight"),
        ("household_id\nsecret\nsecret\n", "repeat their key"),
    ],
)
def test_a_refused_file_changes_nothing(bench, tmp_path, load, content, message):
    people(tmp_path, 2001, "ab")
    people(tmp_path, 2002, "ab")
    load()
    before = bench.stamps("households")
    people(tmp_path, 2003, "ab")
    (tmp_path / "h_2002.csv").write_text(content)
    with pytest.raises(FractileError, match=rf"h_2002\.csv.*{message}") as refusal:
        load()
    assert "secret" not in str(refusal.value)
    assert bench.stamps("households") == before


def test_a_source_that_matches_nothing_is_refused(load):
    with pytest.raises(FractileError, match=r"No file matches h_\{year\}"):
        load()


def test_ids_that_lose_their_zeros_in_a_later_delivery_are_refused(tmp_path, load):
    people(tmp_path, 2001, ["001", "012"])
    load()
    people(tmp_path, 2002, ["1", "12"])
    with pytest.raises(FractileError, match="leading zeros"):
        load()


def test_a_change_of_unit_or_of_weights_is_warned_of_by_year(bench, tmp_path, load):
    people(tmp_path, 2001, "ab")
    people(tmp_path, 2002, "ab", cash=110)
    load()
    assert not [note for note in bench.notes if "jumps" in note]
    (tmp_path / "h_2003.csv").write_text("household_id,weight,cash\na,10000,0.1\nb,10000,0.12\n")
    load()
    (warning,) = [note for note in bench.notes if "jumps" in note]
    assert "from 2002 to 2003" in warning
    assert "multiplied by between 5,000 and 10,000" in warning
    assert "mean cash is multiplied by between 0.0005 and 0.001" in warning


def test_the_year_option_loads_that_year_and_leaves_the_rest_for_later(bench, tmp_path, load):
    people(tmp_path, 2001, "ab")
    people(tmp_path, 2002, "ab")
    load(year=2002)
    assert counts(bench) == {2002: 2}
    load()
    assert counts(bench) == {2001: 2, 2002: 2}


def test_a_table_whose_folder_was_removed_is_loaded_again(bench, tmp_path, load):
    people(tmp_path, 2001, "ab")
    load()
    shutil.rmtree(tmp_path / "warehouse" / "households")
    load()
    assert counts(bench) == {2001: 2}
