from datetime import date

from support.files import read


def test_weeks_not_yet_reported_are_left_out(data):
    rows = read(data / "labor/weekly-unemployment-report.xlsx", reader="claims")
    table = rows.pivot(index="period", columns="series_id", values="value")
    first = {"CCNSA": 1_594_000, "CCSA": 1_134_000, "ICNSA": 346_000, "ICSA": 208_000}
    assert table.loc[date(1967, 1, 7)].to_dict() == first
    assert (table.index[-1].year, table.index[-1].month) == (2022, 7)
