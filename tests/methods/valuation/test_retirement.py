"""Pensions in a country where people do not stop work at 65."""

import numpy as np
import pandas as pd
import pytest

from fractile.synthetic.unrecorded import annual_series

SAEZ_ZUCMAN = {"method": "saez_zucman"}


def country(retire_at, **more):
    """One person of each age from 25 to 84, and others by name as (age, earnings, pension)."""
    people = {
        str(age): (age, 30.0 * (age < retire_at), 20.0 * (age >= retire_at))
        for age in range(25, 85)
    }
    rows = pd.DataFrame(people | more, ["age", "earnings", "pension_income"]).T
    rows = rows.assign(year=2015, person_id=rows.index, household_id=rows.index)
    rows["birth_year"] = 2015 - rows.pop("age").astype(int)
    return {
        "households": rows[["year", "household_id"]],
        "persons": rows,
        "series": annual_series(pension=pd.Series({2015: 600.0})),
    }


def wealth(bench):
    return bench.get("imputed_values").set_index("household_id")["pension"]


@pytest.mark.parametrize("age", [60, 68])
def test_wealth_is_continuous_at_the_age_that_the_data_show(valuing, age):
    bench = valuing(country(age), pensions=SAEZ_ZUCMAN | {"retiree_share": "continuous"})
    assert wealth(bench).to_numpy() == pytest.approx(10)
    notes = " ".join(bench.notes)
    assert f"from about age {age}, but retirement_age is 65" in notes
    assert "describe Sweden: pensions.retirement_age = 65" in notes


def test_by_default_retirees_hold_what_a_working_life_of_saving_gives(valuing):
    bench = valuing(country(65), pensions=SAEZ_ZUCMAN)
    saved = np.arange(1, 41)
    retirees = 20 * saved[-2:].mean()
    found = bench.get("assumptions").set_index("setting").loc["pensions.retiree_share"]
    assert float(found["value"]) == pytest.approx(retirees / (retirees + saved.sum()), abs=1e-6)
    assert found["source"] == "estimated"


def test_a_claim_follows_what_a_person_lives_on(valuing):
    more = {
        "early": (52, 0, 20),
        "side job": (70, 30, 20),
        "late": (72, 30, 0),
        "small pension": (70, 30, 1),
        "nothing": (75, 0, 0),
    }
    bench = valuing(country(65, **more), pensions=SAEZ_ZUCMAN | {"retiree_share": 0.5})
    retiree, worker = 300 / 22, 300 / 42
    assert wealth(bench)[list(more)].to_list() == pytest.approx([retiree] * 2 + [worker] * 2 + [0])
    assert any("persons aged 55 or more get no pension wealth" in note for note in bench.notes)


def test_contributions_go_on_past_the_retirement_age_and_a_missing_year_is_told(valuing):
    tables, years = country(68), [2013, 2014, 2015]
    history = pd.concat([tables["persons"].assign(year=year) for year in years])
    tables["persons"] = history.query("year != 2014 or person_id != '30'")
    tables["age_groups"] = {"year": years, "from_age": 18, "contribution_rate": 0.1}
    index = annual_series(pension_return_index=pd.Series(1.0, years))
    bench = valuing(tables | {"series": pd.concat([tables["series"], index])})
    found = wealth(bench)
    assert found[["64", "66", "67", "68"]].to_list() == pytest.approx([found["40"]] * 4)
    assert found["30"] == pytest.approx(found["40"] * 2 / 3)
    assert any("1 workers lack some earlier year" in note for note in bench.notes)
