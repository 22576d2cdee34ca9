"""What must hold for every result of the registry's jobs, on registries with every feature."""

import re

import numpy as np
import pandas as pd
import pytest

from fractile.numerics.stats import draws
from fractile.pipeline.job import job_named
from fractile.synthetic.features import FEATURES
from fractile.synthetic.registry import Registry
from fractile.synthetic.unrecorded.project import hidden_registry
from support.properties import (
    AMOUNTS,
    JOBS,
    RESULTS,
    assert_none,
    declaration,
    differences,
    is_amount,
    results_of,
    with_capital_income,
)

KEY = ["year", "household_id"]
YEARS = range(2001, 2008)


# With values on record too, so that a fault of valuation hides none of the later jobs'.
BOTH_REGISTRIES = pytest.mark.parametrize("valued", [False, True], ids=["recorded", "valued"])


def generated(features, valued=True):
    registry = Registry(300, YEARS, features=features)
    if valued:
        tables, _ = hidden_registry(registry, firms=60)
        tables["property_sales"] = tables["property_sales"].query("year >= 1995")
    else:
        tables = {name: rows.to_pandas() for name, rows in registry.tables().items()}
    return tables | {"households": with_capital_income(tables["households"])}


@pytest.fixture(scope="module")
def tables():
    return generated("all")


@pytest.fixture(scope="module")
def results(tables, tmp_path_factory):
    return results_of(tables, tmp_path_factory.mktemp("all"))


def test_every_job_has_results_to_compare(results):
    for job in JOBS:
        assert {table.name for table in job_named(job).writes} & set(results), job
    assert len(results) > 0.85 * len(RESULTS)


# Equal returns give no dispersion.

SPREAD = re.compile(r"(\w+_)?(std|var|variance)(_\w+)?")
OF_SOMETHING_ELSE = {
    "household_exposures",
    "household_valuations",
    "firm_values",
    "variance_dynamics.variance",
}
"""The risk of single assets, and the spread of wealth."""
OVER_YEARS = re.compile(
    r"pooled_\w+\..*|(returns_ahead|alternative_returns)\..*|variance_components\.(std|var_year)"
)


def alike(moving, valued):
    """Households of very different sizes that enter, leave and go missing, and that all hold the
    same mix. Their one security has only factor risk. Unless ``moving``, all years are alike."""
    features = ["missing_households", "missing_years", "stratified_weights", "local_trends"]
    tables, truth = hidden_registry(Registry(300, YEARS, features=features), firms=1)
    rows = tables["households"][[*KEY, "weight", "age"]]
    size = truth["wealth"]["values"]["cash"] + 1000
    # Every third household is seen early or late only, so that its years are unlike the others'.
    third = pd.to_numeric(rows["household_id"]) % 6
    rows = rows[~((third == 0) & (rows["year"] > 2004) | (third == 1) & (rows["year"] < 2005))]
    size = size[rows.index]

    factors = tables["factors"]
    if not moving:
        month = pd.DatetimeIndex(factors["month"]).month
        factors = factors.assign(
            value=factors.groupby(["factor", month])["value"].transform("mean")
        )
    wide = factors.pivot(index="month", columns="factor", values="value")
    index = (
        wide.eval("rf + mkt_rf + 0.5 * smb")
        .rename("total_return")
        .reset_index()
        .assign(asset_id="M")
    )
    mix = {"cash": 1, "risky_financial": 2, "pension": 1.5, "debt": 1, "interest_paid": 0.05}
    inputs = {
        "households": rows.assign(
            **{name: part * size for name, part in mix.items()}, capital_tax=0
        ),
        "holdings": rows[KEY].assign(asset_id="M", value=2 * size),
        "asset_returns": index,
        "factors": factors,
    }
    if valued:
        home = {"property_id": rows["household_id"], "kind": "primary", "area": "0001"}
        inputs |= {name: tables[name] for name in ("private_firms", "listed_firms")} | {
            "properties": rows[KEY].assign(**home, tax_value=3 * size),
            "property_sales": tables["property_sales"].query("kind == 'primary' and year > 1994"),
            "firm_owners": rows[KEY].assign(firm_id="F000000", stake=0.5 * size / size.sum()),
            "asset_returns": pd.concat([index, tables["asset_returns"].query("asset_id > 'L'")]),
        }
    return inputs


@pytest.mark.parametrize(
    ("moving", "valued"),
    [(False, False), (True, False), (True, True)],
    ids=["steady", "moving", "valued"],
)
def test_equal_returns_give_no_dispersion(tmp_path, moving, valued):
    found, spreads = results_of(alike(moving, valued), tmp_path), {}
    assert found["household_returns"].groupby("year")["net_excess_return"].std().max() < 1e-12
    if valued:
        # Homes and firms have risk of their own, from which the factor model predicts a spread.
        found["generation_dispersion"] = found["generation_dispersion"].query("estimator >= 5")
        del found["generation_log_returns"]
    for name, rows in found.items():
        for column in filter(SPREAD.fullmatch, rows):
            place = f"{name}.{column}"
            if {name, place} & OF_SOMETHING_ELSE or (moving and OVER_YEARS.fullmatch(place)):
                continue
            values = rows[column][~is_amount(name, rows, column)].abs()
            spreads[place] = values.max() ** (2 if "std" in column else 1)
    expected = ["generation_dispersion.variance", "variance_components.var_household"]
    assert not np.isnan([spreads[place] for place in [*expected, "bracket_returns.std"]]).any()
    assert_none([f"{place}: a variance of {x:.2g}" for place, x in spreads.items() if x > 1e-12])


# A weight of 2 equals two rows.

OF_THE_SAMPLE = re.compile(
    r"weight|.*(stderr|p_value).*|adjusted_r2|.*top_(one|two|three)_share|blurred_.*|window_.*"
)
"""Besides counts of records: errors, and what protects single records from disclosure."""


def is_doubled(ids):
    return draws.uniform(0, "doubled", ids.str[:9]) < 0.4


def with_copies(rows):
    """Each row of a doubled household or of its persons twice, the second with other ids."""
    copies = rows[is_doubled(rows["person_id" if "person_id" in rows else "household_id"])]
    ids = copies.filter(["household_id", "person_id", "property_id"]) + "copy"
    return pd.concat([rows, copies.assign(**ids)], ignore_index=True)


def is_of_the_sample(table, column):
    """Counts of records, and sums that are declared to be of records and not of the population."""
    declared = declaration(table, column)
    counted = declared and (declared.unit == "count" or "unweighted" in declared.meaning)
    return (counted and column not in ("years", "securities")) or OF_THE_SAMPLE.fullmatch(column)


def for_two_rows(valued):
    tables = generated(set(FEATURES) - {"stratified_weights"}, valued)
    if valued:
        tables["firm_owners"]["stake"] /= 2
        totals = tables["series"]["series_id"].isin(["pension", "bank_deposits"])
        tables["series"].loc[totals, "value"] *= 1.6
    return tables


def assert_weights_equal_copies(tables, folders, jobs=JOBS):
    rows = tables["households"]
    weighted = tables | {"households": rows.assign(weight=1 + is_doubled(rows["household_id"]))}
    copied = {name: with_copies(x) if "household_id" in x else x for name, x in tables.items()}
    found, expected = (results_of(x, folders.mktemp("two"), jobs) for x in (weighted, copied))
    found.pop("person_weights", None)  # It holds only the weights, which the copies lack.
    for name, rows in expected.items():
        if ids := list(rows.filter(["person_id", "household_id"])):
            expected[name] = rows[~rows[ids[0]].str.endswith("copy")]
    assert_none(differences(found, expected, is_of_the_sample))


@BOTH_REGISTRIES
def test_a_weight_of_two_equals_two_rows(tmp_path_factory, valued):
    tables = for_two_rows(valued)
    if valued:  # Contributions begin with the tax returns. Earlier ones have the next test.
        tables["age_groups"] = tables["age_groups"].query("year >= 1985")
    assert_weights_equal_copies(tables, tmp_path_factory)


def test_a_weight_of_two_equals_two_rows_when_earnings_are_extended_backwards(tmp_path_factory):
    tables = for_two_rows(valued=True)
    pensions = {name: tables[name] for name in ("households", "persons", "age_groups", "series")}
    assert_weights_equal_copies(pensions, tmp_path_factory, ["valuation"])


# The currency's unit changes nothing.


@BOTH_REGISTRIES
def test_the_unit_of_the_currency_changes_nothing(tables, results, tmp_path_factory, valued):
    if not valued:
        tables = generated("all", valued)
        results = results_of(tables, tmp_path_factory.mktemp("recorded"))
    scale = 2.0**-13  # Exact in binary, so that rounding decides no tie.
    amounts = AMOUNTS | {
        "interest_received",
        "capital_income",
        "realised_gains",
        "unrealised_gains",
    }
    scaled = {name: rows.copy() for name, rows in tables.items()}
    for name, rows in scaled.items():
        if name == "series":
            rows["value"] *= np.where(rows["series_id"] == "pension_return_index", 1, scale)
        elif name not in ("factors", "panel"):
            rows[list(amounts & set(rows))] *= scale

    found = results_of(scaled, tmp_path_factory.mktemp("scaled"))
    for name, rows in found.items():
        for column in rows.select_dtypes(float):
            rows[column] /= np.where(is_amount(name, rows, column), scale, 1)
    assert_none(differences(found, results))


# Realised gains add up.


def gains_on(results, asset_class):
    """By household and year, with the risk-free return."""
    own = results["household_exposures"].query("asset_class == @asset_class").set_index(KEY)
    return (own["total_return"] * results["imputed_values"].set_index(KEY)[asset_class]).dropna()


def assert_equal_by_year(households, assets):
    sums = [each.groupby("year").sum(min_count=1).dropna() for each in (households, assets)]
    assert len(sums[0]) == len(YEARS) - 1
    assert sums[0].to_dict() == pytest.approx(sums[1].to_dict(), rel=1e-9)


def test_gains_on_securities_add_up_to_those_of_the_securities(tables, results):
    monthly = tables["asset_returns"]
    before = pd.Series(pd.DatetimeIndex(monthly["month"]).year - 1, monthly.index, name="year")
    growth = (1 + monthly["total_return"]).groupby([before, monthly["asset_id"]]).prod(min_count=12)
    held = tables["holdings"].join(growth.rename("growth"), on=["year", "asset_id"])
    # What a security earns in a month without a return is the method's own assumption.
    held = held[held["growth"].notna().groupby([held[key] for key in KEY]).transform("all")]
    assert (held["value"] < 0).sum() > 20
    by_security = held.groupby(["year", "asset_id"])["value"].sum() * (growth - 1)

    rows = results["household_returns"].merge(held.groupby(KEY, as_index=False)["value"].sum())
    gains = rows.set_index(KEY).eval(
        "financial_wealth * financial_excess_return + value * risk_free_rate"
    )
    assert_equal_by_year(gains, by_security)


def test_gains_on_stakes_add_up_to_those_of_the_firms(tables, results):
    firms = results["firm_values"].set_index(["year", "firm_id"])
    held = tables["firm_owners"].groupby(["year", "firm_id"])["stake"].sum()
    by_firm = held * firms["equity"] * firms["total_return"]
    assert (firms["total_return"][held.index] == -1).any()
    assert_equal_by_year(gains_on(results, "private_equity"), by_firm)


def test_gains_on_real_estate_add_up_to_those_of_the_properties(tables, results):
    """Without other information, the rent is the risk-free return."""
    prices = results["property_prices"].set_index(["kind", "market", "year"]).sort_index()
    prices["growth"] = prices.groupby(["kind", "market"])["appreciation"].shift(-1)
    held = tables["properties"].merge(results["property_markets"], how="left")
    held = held.fillna({"market": "national"}).join(prices, on=["kind", "market", "year"])
    rent = held["year"].map(results["household_returns"].groupby("year")["risk_free_rate"].first())
    by_property = held["tax_value"] * held["multiplier"] * (held["growth"] + rent)
    gains = pd.concat(gains_on(results, f"{x}_real_estate") for x in ("residential", "commercial"))
    assert_equal_by_year(gains, by_property.set_axis(held["year"]))


def test_the_gain_on_all_wealth_is_the_sum_of_the_classes_gains(results):
    """What remains for pensions has to be one return for all, as none has its own."""
    rows = results["household_returns"].set_index(KEY)
    values = results["imputed_values"].set_index(KEY).fillna(0)
    rest = rows.eval("gross_wealth * gross_excess_return")
    rest -= rows.eval("financial_wealth * financial_excess_return").fillna(0)
    for name in ("residential_real_estate", "commercial_real_estate", "private_equity"):
        gains = gains_on(results, name).reindex(rows.index, fill_value=0)
        rest -= gains - values[name] * rows["risk_free_rate"]
    typical = (rest / values["pension"])[values["pension"] > 0].groupby("year").median()
    error = (rest - values["pension"] * typical).abs() / rows["gross_wealth"]
    assert error.count() > 0.95 * len(rows)
    assert error.max() < 1e-9


def test_the_gains_of_brackets_add_up_to_those_of_households(results):
    rows = results["household_returns"]
    gain = rows.eval("gross_wealth * (gross_excess_return + risk_free_rate)").fillna(0)
    cost = rows["risk_free_rate"] + rows["debt_spread"].fillna(0)
    gain -= (rows["gross_wealth"] - rows["net_wealth"]) * cost
    totals = results["bracket_wealth"].query("bracket != 'all'").set_index(["year", "bracket"])
    returns = results["share_dynamics"].set_index(["year", "bracket"])["total_return"]
    by_bracket = totals["net_worth"] * returns.reindex(totals.index)
    assert_equal_by_year((rows["weight"] * gain).set_axis(rows["year"]), by_bracket)
