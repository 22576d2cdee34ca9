from datetime import date

from support.files import read, refusal, saved

FLAT = """%SeriesCode,Period,Value
A033RC,2024,"15,027"
A033RC,2026Q2,"1,234,567"
DPCERG,2026M07,"131.659"
"""


def test_a_flat_file_gives_each_frequency(tmp_path):
    assert read(saved(tmp_path, FLAT, "NipaData.txt"), reader="nipa").to_numpy().tolist() == [
        ["annual", date(2024, 1, 1), "A033RC", 15027],
        ["quarterly", date(2026, 4, 1), "A033RC", 1234567],
        ["monthly", date(2026, 7, 1), "DPCERG", 131.659],
    ]


def test_a_value_that_is_no_number_is_refused(tmp_path):
    assert "line 4" in refusal(saved(tmp_path, FLAT.replace("131.659", "high")), reader="nipa")


def test_a_choice_that_finds_nothing_is_refused(tmp_path):
    assert "holds none" in refusal(saved(tmp_path, FLAT), reader="nipa", series=["X*"])


def test_table_2_6_adds_up_and_its_dots_are_missing(data):
    rows = read(data / "nipa/Section2All_xls.xlsx", reader="nipa", sheets=["T20600-M"])
    table = rows.pivot(index="period", columns="series_id", values="value")
    assert table.loc[date(2021, 7, 1), "A034RC"] == 10_251_383
    assert table.eval("A033RC - A034RC - A038RC").abs().max() <= 1
    assert table["W824RC"].first_valid_index().year == 1966
