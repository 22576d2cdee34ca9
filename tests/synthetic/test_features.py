import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fractile.cli.demo import run_demo
from fractile.errors import FractileError
from fractile.synthetic.delivery import write_registry
from fractile.synthetic.features import FEATURES, OF_REGISTRY
from fractile.synthetic.registry import LINES, Registry
from fractile.synthetic.unrecorded.business import businesses
from fractile.synthetic.unrecorded.careers import careers
from fractile.synthetic.unrecorded.housing import housing
from fractile.synthetic.unrecorded.project import hidden_registry
from fractile.tables import table_named
from support.bench import inline_cli

KEY = ["year", "household_id"]
YEARS = range(2001, 2005)


@cache
def made(*features):
    registry = Registry(3000, YEARS, features=features)
    return registry, {name: rows.to_pandas() for name, rows in registry.tables().items()}


@cache
def records(part, *features):
    registry, tables = made()
    rows, options = tables["households"], {"features": frozenset(features)}
    if part is businesses:
        return part(rows, registry.market, 2000, **options)
    return part(rows, market=registry.market, **options)


def people(*features):
    part = records(careers, *features)
    rows = part.tables["persons"].merge(part.truth["persons"])
    rows = rows.assign(age=rows["year"] - rows["birth_year"])
    return rows.assign(before=rows.groupby("person_id")["pension"].shift())


def test_features_are_named_singly_or_all_together():
    assert Registry(features="all").features == set(FEATURES)
    assert Registry(features="delistings").features == {"delistings"}
    with pytest.raises(FractileError, match=r"no feature 'delisting'\. Did you mean 'delistings'"):
        Registry(features=["delisting"])


def test_any_chunking_gives_the_same_rows_with_every_feature():
    registry = Registry(300, YEARS, features="all")
    chunks = [registry.microdata(start, stop) for start, stop in [(0, 1), (1, 170), (170, 300)]]
    for name, whole in registry.microdata().items():
        order = [(key, "ascending") for key in whole.column_names]
        joined = pa.concat_tables(chunk[name] for chunk in chunks)
        assert joined.sort_by(order).equals(whole.sort_by(order))


def test_a_delisted_security_is_not_held_again_and_half_of_the_failures_are_unrecorded():
    registry, tables = made("delistings")
    market, returns = registry.market, tables["asset_returns"]
    last = pd.to_datetime(returns.groupby("asset_id")["month"].max())
    assert 0.1 < (last < last.max()).mean() < 0.25
    held = tables["holdings"].join(last, on="asset_id").dropna()
    assert (held["month"] >= pd.to_datetime(held["year"].astype(str) + "-12")).all()
    assert held["asset_id"].str.endswith("N").any()
    assert set(held["asset_id"]) <= set(tables["asset_classes"]["asset_id"])
    failed = market.delistings.loss > 0
    assert 0.3 < market.delistings.recorded[failed].mean() < 0.7
    assert market.delistings.recorded[~failed].all()


@pytest.mark.parametrize("year", [2002, 2004])
def test_true_returns_compound_the_delivered_ones_and_add_the_unrecorded_losses(year):
    market = Registry(1, YEARS, assets=1000, features="delistings").market
    returns = market.tables()["asset_returns"].to_pandas()
    wide = returns.pivot(index="month", columns="asset_id")["total_return"]
    wide = wide[pd.DatetimeIndex(wide.index).year == year].reindex(columns=market.ids_in(year - 1))
    safe = market.risk_free[market.months.year == year]
    delivered = (1 + wide.apply(lambda column: column.fillna(pd.Series(safe, wide.index)))).prod()
    ends = np.isin(market.delistings.month, np.flatnonzero(market.months.year == year))
    hidden = ends & ~market.delistings.recorded
    true, whole = 1 + market.true_returns(year), ~market.short & ~hidden
    assert true[whole].to_numpy() == pytest.approx(delivered[whole].to_numpy(), abs=1e-4)
    assert (true[hidden] / delivered[hidden]).mean() < 0.7


def test_short_positions_leave_each_portfolio_its_value():
    short, usual = made("short_positions")[1]["holdings"], made()[1]["holdings"]
    assert short.groupby(KEY)["value"].sum().equals(usual.groupby(KEY)["value"].sum())
    portfolios = short.groupby(KEY)["value"].agg(["min", "sum"])
    assert 0.02 < (portfolios["min"] < 0).mean() < 0.05
    assert (-portfolios["min"] / portfolios["sum"]).max() > 10


def test_a_flow_of_nothing_is_a_blank_cell():
    rows = made("blank_cells")[1]["households"]
    flows = rows[["income", "interest_paid", "capital_tax"]]
    assert not (flows == 0).any().any()
    assert rows["interest_paid"][rows["debt"] == 0].isna().all()
    assert flows.isna().mean().to_list() == pytest.approx([0.033, 0.35, 0.45], rel=0.25)


def test_the_rich_are_oversampled_and_the_weights_undo_it():
    tables = made("stratified_weights")[1]
    rows = tables["households"]
    assert (rows.groupby("household_id")["weight"].nunique() == 1).all()
    first = rows.query("year == 2001")
    worth = first[list(LINES[:-1])].sum(axis=1) - first["debt"]
    cuts = np.quantile(worth, [0.5, 0.9, 0.99], weights=first["weight"], method="inverted_cdf")
    assert cuts / 1000 == pytest.approx([487, 2589, 8297], rel=0.1)  # Table 2, interpolated.
    assert (worth > cuts[2]).mean() > 0.15
    total = tables["series"].query("series_id == 'cash'")["value"].iloc[0]
    assert total == first["cash"] @ first["weight"]


def test_a_missing_year_leaves_the_others_as_they_were():
    for name in ("households", "holdings", "panel"):
        expected = made()[1][name].query("year != 2003").reset_index(drop=True)
        assert made("missing_years")[1][name].equals(expected)


def test_a_missing_household_is_in_no_table_and_comes_back():
    tables, usual = made("missing_households")[1], made()[1]
    present = tables["households"][KEY]
    for name in ("households", "holdings", "panel"):
        assert tables[name].equals(usual[name].merge(present))
    assert len(present) / len(usual["households"]) == pytest.approx(0.96, abs=0.01)
    assert (present.groupby("household_id")["year"].diff() == 2).sum() > 150


def test_payouts_change_the_value_of_a_firm_and_not_its_return():
    paying, usual = records(businesses, "firm_payouts"), records(businesses)
    firms = paying.truth["firms"].merge(paying.tables["private_firms"])
    assert (firms["net_payout"] > 0).mean() == pytest.approx(0.5, abs=0.02)
    assert (firms["net_payout"] < 0).mean() == pytest.approx(0.05, abs=0.01)
    pd.testing.assert_series_equal(firms["total_return"], usual.truth["firms"]["total_return"])
    opening, closing = (firms.query(f"year == {y}").set_index("firm_id") for y in (2002, 2003))
    payoff = closing["equity"] + closing["net_payout"]
    assert np.allclose(payoff, opening["equity"] * (1 + opening["total_return"]))


def test_a_failed_firm_is_a_total_loss_and_has_no_later_accounts():
    part = records(businesses, "bankruptcies")
    firms = part.truth["firms"].merge(part.tables["private_firms"])
    firms["last"] = firms["year"] == firms.groupby("firm_id")["year"].transform("max")
    firms = firms.query("year < 2005")
    failed, thin = firms["total_return"] == -1, firms["equity"] < 0.2 * firms["assets"]
    assert firms["last"][failed].all()
    assert not firms["bankrupt"][~failed].any()
    assert firms["bankrupt"][failed].mean() == pytest.approx(0.75, abs=0.07)
    assert failed[thin].mean() > 0.1 > 0.03 > failed[~thin].mean() > 0.01
    assert firms["last"][~failed].mean() == pytest.approx(0.02, abs=0.006)
    assert len(part.tables["firm_owners"].merge(firms)) == len(part.tables["firm_owners"])


def test_a_reassessment_moves_tax_values_and_leaves_no_earlier_one():
    part, usual = records(housing, "reassessments"), records(housing)
    sales = part.tables["property_sales"]
    assert "previous_tax_value" not in sales
    assert np.array_equal(sales["price"], usual.tables["property_sales"]["price"])
    assessed = sales.pivot_table("tax_value", "property_id", "year")
    assert (assessed[2002] - assessed[2001]).dropna().ne(0).mean() > 0.99
    assert (assessed[2003] - assessed[2002]).dropna().eq(0).all()
    owned = part.tables["properties"].pivot(index="property_id", columns="year")["tax_value"]
    assert (owned[2002] - owned[2001]).dropna().ne(0).mean() > 0.99
    assert (owned[2004] - owned[2002]).dropna().eq(0).all()


def test_with_reassessments_a_home_grows_by_its_gain_less_the_rent():
    market, truth = made()[0].market, records(housing, "reassessments").truth
    values, gains = (
        truth[name].pivot(index="household_id", columns="year")["residential_real_estate"]
        for name in ("households", "gains")
    )
    kept = (values[2002] > 0) & (values[2003] > 0)
    rent = market.yearly(market.risk_free)[2003] * values[2002]
    assert kept.sum() > 1000
    assert np.allclose(values[2003][kept], (values[2002] + gains[2002] - rent)[kept])


def test_a_local_trend_shows_in_prices_and_in_the_gains_of_owners():
    part, usual = records(housing, "local_trends"), records(housing)
    trend = part.truth["areas"].set_index("area")["trend"]
    assert (trend.min(), trend.max()) == (-0.04, 0.04)
    sales = part.tables["property_sales"].reset_index(drop=True)
    gap = np.log(sales["price"] / usual.tables["property_sales"]["price"].to_numpy())
    levels = gap.groupby([sales["year"], sales["area"]]).mean()
    assert (levels[2005] - levels[2000]).to_numpy() / 5 == pytest.approx(trend, abs=0.008)
    name = "residential_real_estate"
    homes = part.tables["properties"].query("kind in ('primary', 'secondary')")
    homes = homes.drop_duplicates(KEY, keep=False).set_index(KEY)
    value = part.truth["households"].set_index(KEY)[name]
    gains = [
        each.truth["gains"].set_index(KEY).eval(f"{name} - {name}_specific")
        for each in (part, usual)
    ]
    assert np.allclose(((gains[0] - gains[1]) / value)[homes.index], trend[homes["area"]])


def test_without_features_work_ends_and_the_pension_begins_at_65():
    rows = people()
    assert not rows.query("age >= 65")["earnings"].any()
    assert not rows.query("age < 65")["pension_income"].any()


def test_early_retirees_draw_a_pension_and_do_not_work():
    rows = people("early_retirees").query("year >= 2001")
    drawing = (rows["pension_income"] > 0).groupby(rows["age"]).mean()
    assert drawing[[54, 59, 64, 65]].to_list() == pytest.approx([0, 0.15, 0.3, 1], abs=0.06)
    assert not rows.query("pension_income > 0")["earnings"].any()


def test_working_pensioners_have_both_incomes_and_count_in_the_employment_rate():
    rows = people("working_pensioners").query("year >= 2001 and age >= 65")
    both = (rows["earnings"] > 0) & (rows["pension_income"] > 0)
    assert both[rows["age"] < 75].mean() == pytest.approx(0.3, abs=0.04)
    rates = records(careers, "working_pensioners").tables["age_groups"].query("from_age == 65")
    assert rates["employment_rate"].mean() == pytest.approx(both.mean(), abs=0.04)


def test_pension_plans_differ_in_coverage_contributions_and_returns():
    rows, usual = people("pension_plans"), people()
    assert rows["earnings"].equals(usual["earnings"])
    workers = rows.eval("year == 2004 and 40 < age < 65")
    relative = (rows["pension"] / usual["pension"])[workers]
    assert (relative == 0).mean() == pytest.approx(0.2, abs=0.03)
    assert np.log(relative[relative > 0]).std() > 0.4
    idle = "year == 2004 and age < 65 and earnings == 0 and before > 0"
    assert usual.query(idle).eval("pension / before").std() < 1e-12
    assert rows.query(idle).eval("pension / before").std() > 0.03


def test_payouts_of_pensions_are_lump_sums_or_rise_with_age():
    rows = people("pension_payouts").query("pension_income > 1000")
    part = rows["pension_income"] / (rows["pension"] + rows["pension_income"])
    assert (part[rows["age"] == 65] > 0.49).mean() == pytest.approx(0.2, abs=0.04)
    typical = part.groupby(rows["age"]).median()
    assert typical[[65, 85]].to_list() == pytest.approx([1 / 20, 1 / 6.66], rel=0.01)


def test_a_pension_grows_by_its_gain_and_contributions_less_payments():
    features = ("pension_payouts", "early_retirees", "working_pensioners")
    part, rows = records(careers, *features), people(*features)
    groups = part.tables["age_groups"].sort_values("from_age")
    rows = rows.query("year == 2004 and age >= 20").sort_values("age")
    rows = pd.merge_asof(rows, groups, left_on="age", right_on="from_age", by=["year", "sex"])
    rows["saved"] = rows.eval("pension - before - contribution_rate * earnings + pension_income")
    gains = part.truth["gains"].query("year == 2003").set_index("household_id")["pension"]
    both = pd.concat([rows.groupby("household_id")["saved"].sum(), gains], axis=1).dropna()
    assert len(both) > 2800
    assert np.allclose(both["saved"], both["pension"], atol=0.01 * both["pension"].median())


def test_every_feature_at_once_follows_the_declarations_and_keeps_the_truth():
    registry = Registry(400, YEARS, features="all")
    tables, truth = hidden_registry(registry, firms=60)
    for name, frame in tables.items():
        table = table_named(name)
        assert set(frame) - {"stratum"} <= set(table.names)
        assert not table.key or not frame.duplicated([k for k in table.key if k in frame]).any()
    assert tables["persons"]["earnings"].isna().any()
    values, gains = (truth["wealth"][name].set_index(KEY) for name in ("values", "gains"))
    assert values.index.equals(tables["households"].set_index(KEY).index)
    for name in LINES[:-1]:
        assert (gains[name] != 0).equals(values[name] != 0)
    totals = values[["pension", "cash"]].mul(values["weight"], axis=0).groupby("year").sum()
    published = tables["series"].groupby("series_id")["value"].agg(list)
    assert published["pension"] == pytest.approx(totals["pension"].to_list())
    assert published["bank_deposits"] == pytest.approx(totals["cash"].to_list())
    year, household = values["risky_financial"].idxmax()
    held = tables["holdings"].query("year == @year and household_id == @household")
    returns = registry.market.true_returns(year + 1)[held["asset_id"]].to_numpy()
    assert gains["risky_financial"][year, household] == pytest.approx(held["value"] @ returns)


def test_the_files_keep_the_blanks_and_the_project_file_states_the_design(tmp_path):
    registry = Registry(200, YEARS, features=OF_REGISTRY)
    project = tomllib.loads(write_registry(registry, tmp_path, map).read_text())
    assert project["survey"] == {"strata": "stratum"}
    assert project["rank"] == {"follow_households": True}
    assert pd.read_csv(tmp_path / "registry/households_2001.csv")["capital_tax"].isna().any()
    with pytest.raises(FractileError, match="cannot have blank_cells or stratified_weights"):
        write_registry(registry, tmp_path, map, by="person")


def test_the_demo_takes_features_and_then_refuses_others_in_its_folder(tmp_path, capsys):
    features = ["--with", "bankruptcies", "--with", "blank_cells"]
    with pytest.raises(SystemExit, match="0"):
        inline_cli(["demo", str(tmp_path), "--households", "100", *features])
    assert "The mean risky portfolio" in capsys.readouterr().out
    assert (tmp_path / "warehouse/firm_values").exists()
    with pytest.raises(FractileError, match="a demo of 100 households with bankruptcies, blank"):
        run_demo(tmp_path, 100, None, ["delistings"])
