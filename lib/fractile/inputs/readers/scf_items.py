"""From the answers in the full Survey of Consumer Finances file to the columns of ``scf_details``.

Percentages and interest rates are in hundredths of a percent.
"""

from collections.abc import Iterable

import numpy as np

from fractile.inputs.readers.scf_answers import Answers

Items = dict[str, np.ndarray]

PAYMENTS_A_YEAR = {
    "day": 260,
    "week": 52,
    "two_weeks": 26,
    "half_month": 24,
    "month": 12,
    "two_months": 6,
    "quarter": 4,
    "half_year": 2,
    "year": 1,
    "irregular": 1,
}
SURVIVORS_PART = {"full": 1, "later": 1, "reduced": 0.5}
STOCKS_IN_MIX = {"stocks": 1, "half": 0.5, "mixed": 0.3}
"""The rule of the summary extract, for waves that name only the kinds of asset in an account."""
USUAL_RETIREMENT_AGE = 65
SUMS = ("annuity_income", "term_face_value", "permanent_face_value", "policy_loans", "margin_loans")
LOANS = ("mortgage", "property_loan", "credit_line", "vehicle_loan", "education_loan", "other_loan")

IRREGULAR = "{count} wages or pensions have no regular period, and count as paid once a year."
LUMP_SUM = "{count} pensions are a single payment, and are left out of the yearly benefits."
NO_OWNER = "{count} pensions, or sums of further pensions, name no owner and count as the head's."
NO_START = f"{{count}} expected pensions have no starting age, and start at {USUAL_RETIREMENT_AGE}."
SURVIVOR_NOTES = {
    "later": "{count} survivors' pensions start later, and count in full.",
    "reduced": "{count} survivors' pensions are reduced by an unknown part, and count as half.",
    "unvalued": "{count} survivors' pensions are a single payment, last for a limited time or are "
    "not described, and count as none.",
}


def details(x: Answers) -> Items:
    """The columns of ``scf_details`` that this wave's questions can fill."""
    [[spouse]] = x.slots("spouse_age")
    age = x.number(spouse)
    items = {
        "spouse_age": np.where(age > 0, age, np.nan),
        "veterans": _sum(x.means(served, "yes_no", "yes") for [served] in x.slots("veterans")),
    }
    for person in ("head", "spouse"):
        items |= _received(x, person) | _expected(x, person) | _current_job(x, person)
    for name in (*SUMS, "mortgages_held"):
        if slots := x.slots(name):
            items[name] = _sum(np.max([x.number(at) for at in slot], axis=0) for slot in slots)
    return items | _businesses(x) | _indirect_stocks(x) | _rental_homes(x) | _loan_rates(x)


def _sum(terms: Iterable[np.ndarray]) -> np.ndarray:
    return np.sum(list(terms), axis=0)


def _yearly(x: Answers, amount: int, period: int, question: str) -> np.ndarray:
    paid = x.number(amount)
    irregular = x.marked(period, question, "irregular") | ~x.applies(period)
    x.doubt(IRREGULAR, period, irregular & (paid > 0))
    x.doubt(LUMP_SUM, period, x.marked(period, question, "lump_sum") & (paid > 0))
    times = x.choice(period, question, PAYMENTS_A_YEAR) + ~x.applies(period)
    return np.where(paid == 0, 0, paid * times)


def _own(x: Answers, person: str, owner: int, question: str) -> np.ndarray:
    """Whether a pension is this person's. A household of one is not asked."""
    x.doubt(NO_OWNER, owner, x.marked(owner, question, "unknown"))
    spouses = x.means(owner, question, "spouse")
    return spouses if person == "spouse" else 1 - spouses


def _rest(x: Answers, person: str, kind: str) -> list[np.ndarray]:
    """The sum of the pensions that the file does not describe one by one."""
    sums = []
    for amount, period in x.slots(kind) if person == "head" else []:
        sums.append(_yearly(x, amount, period, "rest_period"))
        x.doubt(NO_OWNER, amount, sums[-1] > 0)
    return sums


def _received(x: Answers, person: str) -> Items:
    benefits, passing = _rest(x, person, "received_rest"), []
    for owner, amount, period, survivor, *account in x.slots("received"):
        benefit = _yearly(x, amount, period, "benefit_period") * _own(x, person, owner, "recipient")
        # The balances of account plans are already among the extract's retirement accounts.
        for variable in account:
            benefit *= 1 - x.means(variable, "account", "yes")
        part = np.minimum(x.number(survivor, "survivor") / 1e4, 1)
        for meaning, worth in SURVIVORS_PART.items():
            part += worth * x.marked(survivor, "survivor", meaning)
        for meaning, note in SURVIVOR_NOTES.items():
            x.doubt(note, survivor, x.marked(survivor, "survivor", meaning))
        benefits.append(benefit)
        passing.append(np.where(benefit == 0, 0, benefit * part))
    return {f"{person}_benefit": _sum(benefits), f"{person}_survivor_benefit": _sum(passing)}


def _expected(x: Answers, person: str) -> Items:
    benefits = _rest(x, person, "expected_rest")
    by_age = [benefit * USUAL_RETIREMENT_AGE for benefit in benefits]
    for [amount, _], benefit in zip(x.slots("expected_rest"), benefits, strict=False):
        x.doubt(NO_START, amount, benefit > 0)
    for kind, owner, start, amount, period in x.slots("expected"):
        benefit = _yearly(x, amount, period, "expected_period")
        benefit *= x.means(kind, "past_plan", "formula")
        age = x.number(start, "start_age")
        x.doubt(NO_START, start, (age == 0) & (benefit > 0))
        benefits.append(benefit * _own(x, person, owner, "future_recipient"))
        by_age.append(benefits[-1] * np.where(age == 0, USUAL_RETIREMENT_AGE, age))
    total = _sum(benefits)
    return {
        f"{person}_deferred_benefit": total,
        f"{person}_deferred_age": _sum(by_age) / np.where(total == 0, 1, total),
    }


def _current_job(x: Answers, person: str) -> Items:
    [[amount, period, *worked]] = x.slots(f"{person}_pay")
    wage = _yearly(x, amount, period, "pay_period")
    if worked:
        hourly = np.prod([x.number(variable) for variable in (amount, *worked)], axis=0)
        wage = np.where(x.marked(period, "pay_period", "hour"), hourly, wage)
    times = []
    for kind, time, *names in x.slots(f"{person}_plans"):
        # The rule by which the summary extract finds defined benefits in a current job.
        covered = x.means(kind, "plan", "formula")
        for name in names:
            covered *= 1 - x.means(name, "plan_name", "lump_sum_option")
            covered = np.maximum(covered, x.means(name, "plan_name", "formula"))
        spent = np.maximum(x.number(time, "years"), 0.5)
        times.append(np.where(covered == 0, 0, covered * spent))
    years = np.max(times, axis=0)
    return {
        f"{person}_covered_wage": np.where(years == 0, 0, wage * np.sign(years)),
        f"{person}_covered_years": years,
    }


def _businesses(x: Answers) -> Items:
    """Managed businesses count with the loans to and from them, as in the extract."""

    def worth(variables: Iterable[int]) -> np.ndarray:
        return np.array([x.number(variable, "business_amount") for variable in variables])

    corporate = _sum(map(worth, x.slots("corporate_stakes")))
    noncorporate = _sum(map(worth, x.slots("noncorporate_stakes")))
    for form, value, basis, lent, owed, recorded, pledged, pledge in x.slots("businesses"):
        loans = x.number(lent) - x.number(owed) * x.means(recorded, "debt_recorded", "no")
        loans += x.number(pledged) * x.means(pledge, "guarantee_recorded", "yes")
        values = worth([value, basis]) + loans
        incorporated = x.means(form, "legal_form", "corporation")
        corporate += values * incorporated
        noncorporate += values * (1 - incorporated)
    names = ("corporate_value", "corporate_basis", "noncorporate_value", "noncorporate_basis")
    return dict(zip(names, [*corporate, *noncorporate], strict=True))


def _indirect_stocks(x: Answers) -> Items:
    def split(how: int, percent: int, *balances: int) -> np.ndarray:
        part = x.means(how, "invested", "split") * x.number(percent) / 1e4
        return _sum(map(x.number, balances)) * (x.means(how, "invested", "stocks") + part)

    def mixed(how: int, *balances: int) -> np.ndarray:
        return _sum(map(x.number, balances)) * x.choice(how, "ira_mix", STOCKS_IN_MIX)

    stocks = {
        "ira_stocks": [split(*slot) for slot in x.slots("iras")]
        + [mixed(*slot) for slot in x.slots("mixed_iras")],
        "trust_stocks": [split(*slot) for slot in x.slots("trusts")],
    }
    return {name: _sum(terms) for name, terms in stocks.items() if terms}


def _rental_homes(x: Answers) -> Items:
    def let(kind: int, percent: int, value: int, income: int) -> np.ndarray:
        owned = x.number(value) * x.number(percent) / 1e4
        return owned * x.means(kind, "property", "home") * x.means(income, "yes_no", "yes")

    return {"rental_homes": _sum(let(*slot) for slot in x.slots("properties"))}


def _loan_rates(x: Answers) -> Items:
    rates = {}
    for [card] in x.slots("card_rate"):
        rates["card_rate"] = np.where(x.applies(card), x.number(card) / 1e4, np.nan)
    for kind in LOANS:
        if loans := x.slots(kind):
            balances = np.array([x.number(owed) * x.applies(rate) for owed, rate in loans])
            interest = np.sum(balances * [x.number(rate) / 1e4 for _, rate in loans], axis=0)
            total = balances.sum(axis=0)
            rates[f"{kind}_rate"] = interest / np.where(total > 0, total, np.nan)
    return rates
