"""Synthetic full files of each wave, with answers whose value can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from fractile.inputs.readers.scf_answers import Answers, layout_of
from fractile.inputs.readers.scf_items import details
from support.files import read, read_with_notes, refusal, saved
from support.scf import full_file

WAVES = range(1989, 2026, 3)
EMPTY = float("nan")


def items(wave, answers):
    layout = layout_of(wave)
    assert set(answers) <= layout.variables
    values = dict.fromkeys(layout.variables, 0) | answers
    x = Answers(layout, 1, {number: np.array([float(each)]) for number, each in values.items()})
    found = {name: column[0] for name, column in details(x).items()}
    return found, " ".join(note for note, counts in x.doubts.items() if any(counts.values()))


def plan(wave):
    """The head has been in a plan with defined benefits for nine years."""
    if wave < 2004:
        return {4203: 1, 4115: 9}
    return {11000: 4 if wave < 2010 else 5, 11002: 9}


@pytest.mark.parametrize("wave", WAVES)
def test_each_waves_file_gives_the_same_household(tmp_path, wave):
    answers = plan(wave) | {19: 58, 5906: 1, 6106: 1, 4112: 3000, 4113: 4, 4003: 70, 3932: 5}
    answers |= {5315: 2, 5318: 200, 5319: 4, 5322: 7500, 5603: 3, 5606: 1, 5607: 60}
    answers |= {5608: 100, 5609: 5, 3119: 4, 3129: 900, 3130: 400, 3126: 50, 3127: 5, 3412: 30}
    answers |= {1703: 42, 1705: 2500, 1706: 4000, 1729: 1, 805: 10, 816: 725}
    answers |= {1409 if wave < 2013 else 1310: 60}
    answers |= {3620: 80, 3631: 6} if wave < 2004 else {6561: 80, 6563: 3, 6564: 5000}
    name = f"p{wave % 100:02}i{4 if wave == 1992 else 6}.dta"
    full_file(wave, [71], answers).to_stata(tmp_path / name, write_index=False)
    rows, notes = read_with_notes(tmp_path / name, reader="scf_full")
    assert {name: value for name, value in rows.iloc[0].dropna().items() if value != 0} == {
        "year": wave,
        "household_id": "7",
        "implicate": 1,
        "spouse_age": 58,
        "veterans": 2,
        "head_covered_wage": 36_000,
        "head_covered_years": 9,
        "head_deferred_benefit": 400,
        "head_deferred_age": 60,
        "spouse_benefit": 2400,
        "spouse_survivor_benefit": 1800,
        "term_face_value": 70,
        "margin_loans": 5,
        "corporate_value": 850,
        "corporate_basis": 350,
        "noncorporate_value": 30,
        "ira_stocks": 40,
        "mortgages_held": 60,
        "rental_homes": 1000,
        "mortgage_rate": 0.0725,
    }
    first = {"education_loan_rate": 1992, "credit_line_rate": 1995, "card_rate": 1995}
    first |= {"annuity_income": 1998, "trust_stocks": 2004}
    assert {name for name in first if name in rows} == {n for n in first if first[n] <= wave}
    stand_in = {2004: 2007, 2022: 2019, 2025: 2019}.get(wave)
    assert [f"codebook of {stand_in}" in note for note in notes] == [True] * bool(stand_in)


@pytest.mark.parametrize(
    ("wave", "period", "wage", "note"),
    [
        (1989, 8, 5200, ""),
        (1989, 18, EMPTY, "X4113 are codes that the codebook of 1989 does not list"),
        (1992, 8, EMPTY, "does not list"),
        (1992, 18, 150_000, ""),
        (1995, 8, 100, "no regular period"),
        (1995, 31, EMPTY, "does not list"),
        (1998, 31, 2400, ""),
        (2007, 12, 600, ""),
        (2019, 1, 26_000, ""),
        (2019, 22, 100, "no regular period"),
        (2019, 0, 100, "no regular period"),
    ],
)
def test_pay_is_made_yearly_by_the_waves_own_codes(wave, period, wage, note):
    worked = {4110: 30, 4111: 50} if wave > 1989 else {}
    found, notes = items(wave, plan(wave) | worked | {4112: 100, 4113: period})
    assert found["head_covered_wage"] == pytest.approx(wage, nan_ok=True)
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("wave", "kind", "name", "years"),
    [
        (2007, 4, 0, 9),
        (2007, 5, 0, 0),
        (2007, 1, 1, 9),
        (2007, 2, 2, 0),
        (2010, 5, -7, 9),
        (2010, 5, 30, 0),
        (2010, 1, 1, 9),
        (2010, 1, 2, 0),
        (2010, 4, 1, EMPTY),
    ],
)
def test_the_code_of_a_defined_benefit_plan_changes_in_2010(wave, kind, name, years):
    found, _ = items(wave, {11400: kind, 11401: name, 11402: 9})
    assert found["spouse_covered_years"] == pytest.approx(years, nan_ok=True)


@pytest.mark.parametrize(
    ("wave", "code", "passing", "note"),
    [
        (2007, -6, 600, ""),
        (2001, -6, EMPTY, "X5322 are codes"),
        (2019, -1, 0, ""),
        (2019, -2, 600, "count in full"),
        (2019, -3, 300, "count as half"),
        (2019, -5, 0, "count as none"),
        (1989, -7, 0, "count as none"),
    ],
)
def test_a_survivors_part_may_be_a_code(wave, code, passing, note):
    found, notes = items(wave, {5315: 1, 5318: 50, 5319: 4, 5322: code})
    assert found["head_benefit"] == 600
    assert found["head_survivor_benefit"] == pytest.approx(passing, nan_ok=True)
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("wave", "answers", "name", "value", "note"),
    [
        (1989, {5603: 1, 5606: 4, 5607: 62, 5608: 9, 5609: 6}, "spouse_deferred_benefit", 9, ""),
        (2019, {5603: 1, 5607: -3, 5608: 9, 5609: 6}, "head_deferred_age", 65, "no starting age"),
        (2019, {5603: 1, 5608: 9, 5609: 8}, "head_deferred_benefit", 0, "single payment"),
        (2019, {6998: 9, 6999: 4}, "head_deferred_benefit", 108, "name no owner"),
        (2001, {6804: 9, 6805: 4}, "head_benefit", 108, "name no owner"),
        (2010, {6958: 9, 6959: 4}, "head_benefit", 108, "name no owner"),
        (2007, {5431: 2, 5434: 9, 5435: 6, 6486: 5}, "spouse_benefit", 9, ""),
        (2013, {5318: 9, 5319: 6, 6461: 3}, "head_benefit", 0, ""),
        (1998, {6817: 9}, "annuity_income", 9, ""),
        (1992, {3408: -2, 3424: 9}, "noncorporate_value", 9, ""),
        (2010, {3452: 9}, "noncorporate_value", 9, ""),
        (2007, {3319: 3, 3329: 9, 3321: 4, 3322: 6}, "corporate_value", 13, ""),
        (1995, {1903: 999, 1905: 10_000, 1906: 9, 1929: 1}, "rental_homes", 9, ""),
        (1995, {1703: 52, 1705: 10_000, 1706: 9, 1729: 1}, "rental_homes", 0, ""),
        (2010, {6587: 90, 6591: 30, 6592: 1000}, "trust_stocks", 9, ""),
        (2019, {4003: -9}, "term_face_value", EMPTY, "X4003 are codes"),
    ],
)
def test_slots_and_codes_that_only_some_waves_have(wave, answers, name, value, note):
    found, notes = items(wave, answers)
    assert found[name] == pytest.approx(value, nan_ok=True)
    assert note in notes if note else not notes


def test_the_second_person_of_a_household_without_a_spouse_is_no_spouse(tmp_path):
    text = full_file(1989, [11], {104: 12}).to_csv(index=False)
    assert read(saved(tmp_path, text), reader="scf_full", wave=1989)["spouse_age"].isna().all()


def test_doubtful_answers_are_counted_once_each_and_leave_other_households_alone(tmp_path):
    frame = full_file(2019, [11, 21, 31, 41], {5318: 10, 5319: 4})
    frame["X5319"] = [4, 22, 22, 77]
    path = saved(tmp_path, frame.to_csv(index=False))
    rows, notes = read_with_notes(path, reader="scf_full", wave=2019)
    np.testing.assert_array_equal(rows["head_benefit"], [120, 10, 10, EMPTY])
    assert len(notes) == 2
    assert "2 wages or pensions have no regular period" in " ".join(notes)
    assert "1 values of X5319 are codes" in " ".join(notes)


def test_a_missing_variable_is_named_and_empties_what_depends_on_it(tmp_path):
    frame = full_file(2019, [11], plan(2019) | {4112: 9, 4113: 4, 4003: 5, 805: 1, 816: 500})
    frame = frame.drop(columns=["X4113", "X4005", "X1005", "X1016"])
    path = saved(tmp_path, frame.to_csv(index=False))
    rows, [note] = read_with_notes(path, reader="scf_full", wave=2019)
    assert "lacks X1005, X1016, X4005, X4113, which the codebook of 2019 lists" in note
    assert rows[["head_covered_wage", "permanent_face_value"]].isna().all(axis=None)
    assert rows.loc[0, ["term_face_value", "mortgage_rate"]].tolist() == [5, 0.05]


@pytest.mark.parametrize("wave", WAVES)
def test_listed_codes_never_give_an_empty_or_negative_pension(wave):
    layout, random = layout_of(wave), np.random.default_rng(wave)
    blank = Answers(layout, 0, {})
    details(blank)
    values = {
        number: random.choice([0.0, *layout.listed(question), *[70] * (question == "amount")], 500)
        for number, question in blank.questions.items()
    }
    found = pd.DataFrame(details(Answers(layout, 500, values)))
    assert (found.filter(regex="benefit|covered|deferred|stocks|held|homes") >= 0).all(axis=None)
    assert (found["head_survivor_benefit"] <= found["head_benefit"]).all()


@pytest.mark.parametrize(
    ("name", "case", "wave"),
    [("p89_rw1", "X1", 1989), ("scf92rw1s", "Y1", 1992), ("scf2001rw1s", "Y1", 2001)],
)
def test_replicate_files_are_dated_by_their_names(tmp_path, name, case, wave):
    path = saved(tmp_path, f"{case},WT1B1,MM1\n71,50,2\n", f"{name}.csv")
    found = read(path, reader="scf_replicates").iloc[0].to_dict()
    assert found == {"year": wave, "household_id": "7", "replicate_001": 100}


def test_a_replicate_without_its_number_of_draws_is_refused(tmp_path):
    path = saved(tmp_path, "Y1,WT1B1,WT1B2,MM1\n71,50,60,2\n", "p19_rw1.csv")
    assert "no column mm2" in refusal(path, reader="scf_replicates")
