"""What must not change a result: the currency's unit, and two rows in place of a weight of 2."""

import pandas as pd
import pytest

from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.project import hidden_registry
from fractile.tables import table_named
from support.bench import Bench

SETTINGS = {"firms": {"pseudo_firms": 2, "simulated_years": 20}}
SUMMARIES = ("bracket_valuations", "private_equity_index", "property_prices")


@pytest.fixture(scope="module")
def tables():
    tables, _ = hidden_registry(Registry(400, [2003, 2004]), firms=20)
    del tables["holdings"]
    tables["persons"] = tables["persons"].query("year >= 1995")
    sales = tables["property_sales"].query("1998 < year < 2006").drop(columns="previous_tax_value")
    tables["property_sales"] = sales
    rows = tables["households"]
    rows["weight"] = 1.0 + (rows["household_id"].map(lambda name: sum(name.encode())) % 3 == 0)
    tables["series"].loc[tables["series"]["series_id"] == "bank_deposits", "value"] *= 2
    return tables


def results(folder, tables):
    bench = Bench(folder, 1)
    for name, rows in tables.items():
        bench.put(name, rows)
    for job in ("valuation", "rank", "valuation_summary"):
        bench.run(job, valuation=SETTINGS, rank={"percentiles": [50, 90]})
    found = {name: bench.get(name) for name in ("imputed_values", *SUMMARIES)}
    return {
        name: rows.set_index(list(table_named(name).key)).drop(columns="records", errors="ignore")
        for name, rows in found.items()
    }


@pytest.fixture(scope="module")
def expected(tmp_path_factory, tables):
    return results(tmp_path_factory.mktemp("weighted"), tables)


def assert_same(found, expected):
    for name, rows in expected.items():
        pd.testing.assert_frame_equal(found[name].sort_index(), rows.sort_index(), rtol=1e-5)


def test_the_currencys_unit_changes_nothing(tmp_path, tables, expected):
    unit, scaled = 1e-6, {}
    for name, rows in tables.items():
        amounts = [c.name for c in table_named(name).columns if c.unit.startswith("currency")]
        amounts += ["value"] * (name == "series")
        scaled[name] = rows.assign(**{c: rows[c] * unit for c in amounts if c in rows})
    found = results(tmp_path, scaled)
    found["imputed_values"] /= unit
    means = found["bracket_valuations"]
    means.loc[means.index.isin(["earnings_per_worker"], level="measure"), ["mean", "std"]] /= unit
    assert_same(found, expected)


def test_a_weight_of_two_equals_two_rows(tmp_path, tables, expected):
    twice = tables["households"].query("weight == 2")["household_id"]
    doubled = dict(tables)
    for name in ("households", "persons", "bank_accounts", "properties", "firm_owners"):
        rows = tables[name]
        copied = rows["household_id"].isin(twice)
        if name == "persons":
            copied = rows["person_id"].isin(rows["person_id"][copied])
        ids = {c: rows[c][copied] + "+" for c in ("household_id", "person_id") if c in rows}
        doubled[name] = pd.concat([rows, rows[copied].assign(**ids)])
    doubled["households"] = doubled["households"].assign(weight=1.0)
    found = results(tmp_path, doubled)
    found["imputed_values"] = found["imputed_values"].loc[expected["imputed_values"].index]
    assert_same(found, expected)
