"""The layouts in conf/scf-waves.toml, held against the text of the survey's codebooks."""

import re
from functools import cache

import pytest

from fractile.inputs.readers.scf_answers import Answers, layout_of
from fractile.inputs.readers.scf_items import LOANS, details
from support.codebooks import Codebook

WAVES = (1989, 1992, 1995, 1998, 2001, 2007, 2010, 2013, 2016, 2019)
NUMBERS = ("amount", "business_amount", "years", "start_age", "survivor")
LABELS = {
    "day": "^day",
    "week": "^week|per week",
    "two_weeks": "biweekly|two weeks",
    "half_month": "twice a month",
    "month": "^month",
    "two_months": "bimonthly|two months",
    "quarter": "^quarter",
    "half_year": "twice per year",
    "year": "^year",
    "hour": "^hour",
    "lump_sum": "lump sum",
    "irregular": "other|varies|by the|lump sum|^hour",
    "nothing": "nothing|none|zero|stop|no interest|loss",
    "full": "full amount, no time limit",
    "later": "later time, no indication",
    "reduced": "later time, indication",
    "unvalued": "other|lump sum|limited period",
    "under_one": "less than (a|one) year",
    "never": "not plan to retire",
    "yes": "yes",
    "no": "^no",
    "head": "respondent|^head|^r's",
    "spouse": "^spouse|^s's",
    "unknown": "other",
    "formula": "formula|both|mixture|regular income|defined-benefit|traditional|^no",
    "account": "account",
    "lump_sum_option": "originally reported as traditional",
    "corporation": "subchapter s|other corporation",
    "stocks": "stock",
    "split": "split|mutual fund",
    "half": "of (1 & 2|2 & 3)",
    "mixed": "1, 2, (and|&) 3",
    "home": "residen|house|home|condo|time-share|plex|vacation",
}
read_codebook = cache(Codebook)


@pytest.fixture(params=WAVES)
def wave(request):
    return request.param


@pytest.fixture
def codebook(data, wave):
    if wave == 1989:
        return read_codebook(data / "scf/codebk89.txt.gz")
    if wave == 2019:
        return read_codebook(data / "scf/codebk2019.txt.gz")
    return read_codebook(data / f"scf/codebooks/codebk{wave}.txt.gz")


def questions(wave):
    blank = Answers(layout_of(wave), 0, {})
    details(blank)
    return blank.questions


@pytest.mark.parametrize(("wave", "used"), [(2004, 2007), (2022, 2019), (2025, 2019), (2028, 2019)])
def test_another_codebook_stands_in_for_one_that_was_not_compared(wave, used):
    assert layout_of(wave) == layout_of(used)
    assert layout_of(wave).codebook == used


def test_every_variable_is_read_with_codes_that_have_one_meaning(wave):
    layout = layout_of(wave)
    assert set(questions(wave)) == layout.variables
    for question in layout.codes:
        assert len(set(layout.listed(question))) == len(layout.listed(question))


def test_every_variable_is_in_the_public_file(codebook, wave):
    assert layout_of(wave).variables - codebook.public == set()


def test_no_slot_of_another_wave_is_forgotten(codebook, wave):
    elsewhere = set().union(*(layout_of(each).variables for each in WAVES))
    unread = (elsewhere & codebook.public) - layout_of(wave).variables
    hours, tenure = {4110, 4111, 4710, 4711}, {4115, 4715}
    credit_lines = {1108, 1111, 1119, 1122, 1130, 1133}
    expected = {1989: hours | credit_lines, 1992: credit_lines}
    assert unread == expected.get(wave, tenure if wave >= 2007 else set())


def test_the_codes_are_the_codebooks_and_mean_what_it_says(codebook, wave):
    layout, wrong = layout_of(wave), []
    for variable, question in questions(wave).items():
        # Until 1992, the number of X5431 is printed below its codes, which are those of X5423.
        printed = 5423 if variable == 5431 and wave <= 1992 else variable
        labels, listed = codebook.codes(printed), set(layout.listed(question))
        if question in NUMBERS:
            labels = {code: label for code, label in labels.items() if code < 0}
            listed &= set(labels)
        wrong += [(variable, code) for code in listed ^ set(labels)]
        for meaning, codes in layout.codes[question].items():
            for code in set(codes) & set(labels) if meaning != "other" else ():
                if not re.search(LABELS[meaning], labels[code].lower()):
                    wrong.append((variable, code, meaning, labels[code]))
    assert wrong == []


def test_each_loan_has_a_balance_and_a_rate_in_hundredths_of_a_percent(codebook, wave):
    for kind in LOANS:
        for owed, rate in layout_of(wave).slots.get(kind, []):
            assert re.search(r"(still|currently)\s+owed", codebook.entry(owed)), owed
            assert "rate" in codebook.entry(rate), rate
            if (wave, rate) not in ((1995, 2520), (1995, 2620)):  # These two do not give a unit.
                assert re.search(r"(?i)percent \* 100|2 decimal", codebook.entry(rate)), rate
