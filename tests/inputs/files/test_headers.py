"""A row of data that is taken for a header is neither quoted nor stored."""

import pandas as pd
import pytest

from support.files import read, read_with_notes, refusal, saved

RAW = {"table": None, "raw": "people"}
SOURCES = {
    "households": {},
    "renamed": {"columns": {"household_id": "hid", "cash": "bank + 1"}},
    "where": {"where": "region = 'north'"},
    "missing": {"missing": {"bank": [-9]}},
    "raw": RAW,
    "raw where": RAW | {"where": "pension > 0"},
    "wide": {"reader": "wide"},
    "sdmx": {"reader": "sdmx"},
    "qcew": {"reader": "qcew"},
}
FIRST_ROWS = {
    "a value is a name": ["Zqx001", 987654, "pension", "Zqxville"],
    "two values are names": ["Zqx001", 987654, "pension", "cash"],
    "a value names periods": ["Zqx001", 987654, "year", "Zqxville"],
    "a value is nearly a name": ["Zqx001", 987654, "pension", "cash_zqx"],
    "no value is a name": ["Zqx001", 987654, "wages", "Zqxville"],
    "its amount is missing": ["Zqx001", "NA", "pension", "Zqxville"],
}


def headerless(first, path):
    others = [[f"Abc{n:03}", 1000 + n, "wages", "north"] for n in range(2, 30)]
    rows = pd.DataFrame([first, *others])
    write = rows.to_excel if path.suffix == ".xlsx" else rows.to_csv
    write(path, header=False, index=False)
    return path


def assert_quotes_nothing(message):
    assert "zqx" not in message.lower()
    assert "987654" not in message


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("first", FIRST_ROWS.values(), ids=FIRST_ROWS)
def test_a_file_without_a_header_is_refused_and_not_quoted(tmp_path, ending, first):
    path = headerless(first, tmp_path / f"file.{ending}")
    for source in SOURCES.values():
        assert_quotes_nothing(refusal(path, **source))
    assert "Add a row of column names" in refusal(path)


@pytest.mark.parametrize(
    "content",
    [
        "Zqx,pension,cash_zqx\nBerg,wages,a\nLund,wages,b\n",
        "Zqx,987654,unknown,pension\nBerg,12,13,wages\nLund,14,15,wages\n",
    ],
    ids=["all text", "a word among amounts"],
)
@pytest.mark.parametrize("source", ["households", "renamed", "where", "missing"])
def test_a_doubtful_header_is_not_offered_to_choose_from(tmp_path, content, source):
    message = refusal(saved(tmp_path, content), **SOURCES[source])
    assert "there is no column" in message
    assert_quotes_nothing(message)


def test_stored_names_that_were_a_row_are_not_offered(tmp_path):
    text = headerless(FIRST_ROWS["a value is a name"], tmp_path / "file.csv")
    pd.read_csv(text).to_parquet(tmp_path / "file.parquet")
    assert_quotes_nothing(refusal(tmp_path / "file.parquet"))


@pytest.mark.parametrize(
    "content",
    [
        "Zqx,north\nBerg,south\nLund,north\n",
        "Zqx,2019\nBerg,2020\nLund,2021\n",
        "Zqx,2019-03-01\nBerg,2020-04-11\nLund,2021-12-30\n",
        "9f8a7b6c5d4e3f2a1b,Zqx\n0a1b2c3d4e5f6a7b8c,Berg\nab12cd34ef56ab78cd,Lund\n",
    ],
    ids=["category", "year", "date", "hash"],
)
def test_a_row_without_amounts_does_not_name_a_raw_table(tmp_path, content):
    message = refusal(saved(tmp_path, content), **RAW)
    assert "looks like a row of data" in message
    assert_quotes_nothing(message)


def test_a_raw_header_that_nothing_proves_is_noted(tmp_path):
    rows, (note,) = read_with_notes(saved(tmp_path, "name,town\nBerg,Lund\nEk,Ystad\n"), **RAW)
    assert list(rows["name"]) == ["Berg", "Ek"]
    assert "is taken for the header" in note


def test_true_headers_may_hold_codes_and_years_and_are_offered(tmp_path):
    coded = saved(tmp_path, "year,household_id,cash,101\n2020,a,5,101\n2020,b,6,7\n")
    assert list(read(coded)["101"]) == [101, 7]
    rows, notes = read_with_notes(saved(tmp_path, "pid,2019,w1\nA1,2019,3\nA2,5,4\n"), **RAW)
    assert (len(rows), notes) == (2, [])
    assert "Choose from: cash, nr, year." in refusal(saved(tmp_path, "year,nr,cash\n2020,1,5\n"))
