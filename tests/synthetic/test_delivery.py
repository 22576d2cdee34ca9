import pickle
import tomllib

import pandas as pd
import pytest

from fractile.synthetic.delivery import write_registry
from fractile.synthetic.registry import Registry


def through_pickle(fn, items):
    return [pickle.loads(pickle.dumps(fn))(item) for item in items]


@pytest.mark.parametrize(("format", "part_size"), [("csv", 1000), ("parquet", 120)])
def test_the_project_file_finds_every_row_of_every_table(tmp_path, format, part_size):
    registry = Registry(households=300, years=[2003, 2004])
    path = write_registry(registry, tmp_path, through_pickle, format, part_size)
    project = tomllib.loads(path.read_text())
    assert project["synthetic"] is True
    tables = registry.tables()
    assert {source["table"] for source in project["source"]} == set(tables)
    read = pd.read_csv if format == "csv" else pd.read_parquet
    for source in project["source"]:
        rows = pd.concat(map(read, tmp_path.glob(source["path"].format(year="????"))))
        expected = tables[source["table"]].to_pandas().drop(columns="year", errors="ignore")
        assert len(rows) == len(expected)
        amounts = expected.select_dtypes("number").sum()
        assert rows[amounts.index].sum().to_dict() == pytest.approx(amounts.to_dict(), rel=1e-12)
