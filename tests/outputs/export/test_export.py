import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from fractile.errors import FractileError
from fractile.outputs.export.writing import export_table
from fractile.project.file import Project
from fractile.tables import Cells, all_tables, table_named
from support.bench import Bench
from support.registry import deliver


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    folder = tmp_path_factory.mktemp("registry")
    bench = Bench(folder)
    bench.run_project(deliver(folder, 6000, [2001, 2002]), "accounts", "rank")
    return bench


@pytest.fixture
def export(registry, tmp_path):
    def export(table, suffix=".parquet", bench=registry, microdata=False, **disclosure):
        project = Project.parse({"disclosure": disclosure}, tmp_path / "fractile.toml", None)
        file = tmp_path / f"{table}{suffix}"
        export_table(project, bench.warehouse, table_named(table), file, microdata=microdata)
        return file

    return export


def recoverable(equations, hidden):
    """The hidden cells that some combination of the equations isolates."""
    unknown = np.array(equations, float)[:, hidden]
    return np.flatnonzero(np.isclose(np.diag(np.linalg.pinv(unknown) @ unknown), 1)).tolist()


def test_a_bracket_of_few_households_cannot_be_had_from_the_total(export, registry):
    rows = pd.read_parquet(export("bracket_wealth")).query("year == 2002").set_index("bracket")
    true = registry.get("bracket_wealth").query("year == 2002").set_index("bracket")
    (name,) = rows.index.difference(true.index)
    union, rows = rows.loc[name], rows.drop(name).loc[true.index]
    hidden = true[rows["suppressed"]]
    assert name == f"{hidden['lower_rank'].idxmin().partition('-')[0]}-P100"
    assert union["share"] == pytest.approx(hidden["share"].sum())
    assert rows["suppressed"][true["records"] < 10].all()
    assert (
        rows.loc[rows["suppressed"], ["net_worth", "share", "households", "records"]]
        .isna()
        .all(axis=None)
    )
    assert rows["lower_rank"].notna().all()
    assert true["records"][rows["suppressed"]].sum() >= 10
    assert rows["net_worth"].dropna().equals(true["net_worth"][~rows["suppressed"]])
    assert "top_two_share" not in rows


def test_no_hidden_account_follows_from_national_totals_and_subtotals(export):
    rows = pd.read_parquet(export("wealth_accounts", dominance=0.3))
    assert 0 < rows["suppressed"].mean() < 0.6
    for _, block in rows.groupby(["quarter", "dimension"]):
        line, category = block["line"].to_numpy(), block["category"].to_numpy()
        assets = 1.0 * ~np.isin(line, ["debt", "assets", "liabilities", "net_worth"]) - (
            line == "assets"
        )
        debts = 1.0 * (line == "debt") - (line == "liabilities")
        net = 1.0 * (line == "assets") - (line == "liabilities") - (line == "net_worth")
        equations = [line == name for name in set(line)]
        equations += [
            (category == c) * sums for c in set(category) for sums in (assets, debts, net)
        ]
        assert recoverable(equations, block["suppressed"].to_numpy()) == []


@pytest.mark.parametrize(
    ("table", "name"), [("bracket_thresholds", "threshold"), ("inequality", "median")]
)
def test_a_quantile_leaves_blurred_over_the_households_around_it(export, registry, table, name):
    stored, rows = registry.get(table), pd.read_parquet(export(table))
    assert rows[name].equals(stored[f"blurred_{name}"].mask(rows["suppressed"]))
    assert (rows[name] != stored[name])[~rows["suppressed"]].mean() > 0.8


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".dta"])
def test_every_format_holds_the_same_figures(export, suffix):
    expected, file = pd.read_parquet(export("wealth_accounts")), export("wealth_accounts", suffix)
    read = {
        ".csv": pd.read_csv,
        ".dta": pd.read_stata,
        ".xlsx": lambda f: pd.read_excel(f, engine="calamine"),
    }
    found = read[suffix](file)
    assert list(found.columns) == list(expected.columns)
    assert pd.to_datetime(found["quarter"]).dt.date.equals(expected["quarter"])
    np.testing.assert_allclose(found["level"], expected["level"], rtol=1e-15)


def test_labels_units_and_the_record_go_with_the_file(export):
    assert pq.read_schema(export("bracket_wealth")).field("share").metadata[b"unit"] == b"fraction"
    with pd.read_stata(export("bracket_wealth", ".dta"), iterator=True) as reader:
        assert reader.variable_labels()["share"].endswith("[fraction]")
    file = export("bracket_wealth", ".xlsx", minimum_households=3)
    assert CalamineWorkbook.from_path(file).sheet_names == ["data", "columns", "disclosure"]
    record = file.with_name(f"{file.name}.disclosure.txt").read_text()
    assert "at least 3 observed households" in record
    assert "2002, P99.99-P100: too few households" in record


def test_control_can_be_switched_off_and_the_record_says_so(export):
    file = export("bracket_wealth", enabled=False)
    assert pd.read_parquet(file)["net_worth"].notna().all()
    assert "NOT CHECKED" in file.with_name(f"{file.name}.disclosure.txt").read_text()


def test_households_leave_only_on_request(export, registry, tmp_path):
    with pytest.raises(FractileError, match="--microdata"):
        export("households", enabled=False)
    assert not list(tmp_path.glob("*households*"))
    rows = pd.read_parquet(export("households", microdata=True))
    pd.testing.assert_frame_equal(rows, registry.get("households"))


def test_text_that_looks_like_a_formula_stays_text(export, bench):
    texts = ["+1", "-0.013", "-1+1", "-1e-05", "=1+1", "@x", "{=2+2}"]
    bench.put("asset_classes", pd.DataFrame({"asset_id": texts, "asset_class": "fund"}))
    sheet = pd.read_excel(export("asset_classes", ".xlsx", bench), engine="calamine", dtype=str)
    assert sheet["asset_id"].tolist() == texts
    lines = pd.read_csv(export("asset_classes", ".csv", bench))
    assert lines["asset_id"].tolist() == [
        "'+1",
        "-0.013",
        "'-1+1",
        "-1e-05",
        "'=1+1",
        "'@x",
        "{=2+2}",
    ]


def test_every_table_declares_what_its_rules_need():
    for table in all_tables().values():
        if table.bucket_by == "household_id":
            assert table.disclosure == "microdata", table
        if isinstance(cells := table.disclosure, Cells):
            needed = {"records", *cells.nested.values(), *cells.labels, *cells.blurred.values()}
            assert needed <= set(table.names), table
            assert set(cells.parts) <= set(table.key), table
