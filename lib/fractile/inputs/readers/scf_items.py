"""From the numbered variables of the full Survey of Consumer Finances file to ``scf_details``.

Numbers and codes are those of the survey's codebooks. In amounts, 0 means that the question does
not apply and -1 means nothing. The file describes a few plans, businesses and properties one by
one, in slots whose number varies between waves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

YES, NO, SPOUSE = 1, 5, 2
PAYMENTS_A_YEAR = {1: 260, 2: 52, 3: 26, 4: 12, 5: 4, 6: 1, 11: 2, 12: 6, 31: 24}
LUMP_SUM, HOURLY = 8, 18
CORPORATIONS = (3, 4)
HOMES = (12, 14, 21, 22, 25, 40, 41, 42, 43, 44, 49, 50, 52, 999)
USUAL_RETIREMENT_AGE = 65

RECEIVED = {5315: 6461, 5323: 6466, 5331: 6471, 5415: 6476, 5423: 6481, 5431: 6486}
"""For each pension being received, its first variable and the one that says it is an account."""
EXPECTED = range(5603, 5644, 8)
JOBS = {"head": 4100, "spouse": 4700}
PLANS = {"head": (11000, 11100, 11200), "spouse": (11300, 11400, 11500)}
PLANS_BEFORE_2004 = {"head": (4203, 4303, 4403), "spouse": (4803, 4903, 5003)}
LOANS = {
    "mortgage": {805: 816, 905: 916, 1005: 1016},
    "property_loan": {1715: 1726, 1815: 1826, 1915: 1926},
    "credit_line": {1108: 1111, 1119: 1122, 1130: 1133},
    "vehicle_loan": {2218: 2219, 2318: 2319, 2418: 2419, 7169: 7170, 2519: 2520, 2619: 2620},
    "education_loan": {7824: 7822, 7847: 7845, 7870: 7868, 7924: 7922, 7947: 7945, 7970: 7968},
    "other_loan": {
        1044: 1045,
        1215: 1216,
        2723: 2724,
        2740: 2741,
        2823: 2824,
        2840: 2841,
        2923: 2924,
        2940: 2941,
    },
}
"""For each loan of a kind, the variable with what is still owed and the one with its rate."""


@dataclass(frozen=True)
class Answers:
    """One wave's variables by number. A slot that the wave lacks reads as zeros."""

    year: int
    rows: int
    values: Mapping[int, np.ndarray]
    used: set[int] = field(default_factory=set)

    def __getitem__(self, number: int) -> np.ndarray:
        self.used.add(number)
        return self.values.get(number, np.zeros(self.rows))

    def amount(self, *numbers: int) -> np.ndarray:
        return np.sum([self[number].clip(0) for number in numbers], axis=0)

    def among(self, number: int, *codes: int) -> np.ndarray:
        return np.isin(self[number], codes)

    def yearly(self, number: int) -> np.ndarray:
        """An amount times the frequency in the next variable; an irregular one counts once."""
        periods = [self[number + 1] == code for code in PAYMENTS_A_YEAR]
        return self.amount(number) * np.select(periods, list(PAYMENTS_A_YEAR.values()), 1)

    def asked(self, number: int, items: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The items, unless the file lacks the variable that they rest on."""
        return items if number in self.values else {}


def variables_used(year: int) -> set[int]:
    """The few hundred variables, of several thousand, that are worth reading."""
    blank = Answers(year, 0, {})
    details(blank)
    return blank.used


def details(x: Answers) -> dict[str, np.ndarray]:
    """The columns of ``scf_details`` that this wave's questions can fill."""
    spouse_age = np.where(x[19] > 0, x[19], x[104])
    return (
        {"spouse_age": np.where(spouse_age > 0, spouse_age, np.nan)}
        | x.asked(5906, {"veterans": 1.0 * (x[5906] == YES) + (x[6106] == YES)})
        | x.asked(5318, _benefits(x, "head") | _benefits(x, "spouse"))
        | x.asked(4112, _current_job(x, "head") | _current_job(x, "spouse"))
        | x.asked(6580, {"annuity_income": x.amount(6580)})
        | x.asked(4003, {"term_face_value": x.amount(4003)})
        | x.asked(4005, {"permanent_face_value": x.amount(4005)})
        | x.asked(4010, {"policy_loans": x.amount(4010)})
        | x.asked(3932, {"margin_loans": x.amount(3932)})
        | x.asked(3130, _businesses(x))
        | _indirect_stocks(x)
        | x.asked(1706, _property(x))
        | x.asked(7132, {"card_rate": np.where(x[7132] != 0, x.amount(7132) / 1e4, np.nan)})
        | _loan_rates(x)
    )


def _loan_rates(x: Answers) -> dict[str, np.ndarray]:
    """Rates are in hundredths of a percent. A loan without interest has -1."""
    rates: dict[str, np.ndarray] = {}
    for kind, loans in LOANS.items():
        if kind == "credit_line" and x.year < 1995:  # Those codebooks do not give the rate's unit.
            continue
        balances = np.array([x.amount(owed) * (x[rate] != 0) for owed, rate in loans.items()])
        interest = np.sum(balances * [x.amount(rate) / 1e4 for rate in loans.values()], axis=0)
        total = balances.sum(axis=0)
        mean = interest / np.where(total > 0, total, np.nan)
        rates |= x.asked(next(iter(loans.values())), {f"{kind}_rate": mean})
    return rates


def _benefits(x: Answers, person: str) -> dict[str, np.ndarray]:
    def pension(owner: int, amount: int) -> np.ndarray:
        own = (x[owner] == SPOUSE) == (person == "spouse")
        return x.yearly(amount) * own * (x[amount + 1] != LUMP_SUM)

    # The balances of account plans are already among the extract's retirement accounts.
    received = {
        at: pension(at, at + 3) * ~x.among(account, 1, 3) for at, account in RECEIVED.items()
    }
    passing = [amount * (x[at + 7] / 1e4).clip(0, 1) for at, amount in received.items()]
    expected = np.array([pension(at + 3, at + 5) * x.among(at, 1, 3) for at in EXPECTED])
    starts = [np.where(x[at + 4] > 0, x[at + 4], USUAL_RETIREMENT_AGE) for at in EXPECTED]
    total = expected.sum(axis=0)
    return {
        f"{person}_benefit": np.sum(list(received.values()), axis=0),
        f"{person}_survivor_benefit": np.sum(passing, axis=0),
        f"{person}_deferred_benefit": total,
        f"{person}_deferred_age": np.sum(expected * starts, axis=0) / np.where(total, total, 1),
    }


def _current_job(x: Answers, person: str) -> dict[str, np.ndarray]:
    job = JOBS[person]
    hourly = x.amount(job + 12) * x.amount(job + 10) * x.amount(job + 11)
    wage = np.where(x[job + 13] == HOURLY, hourly, x.yearly(job + 12))
    if x.year < 2004:
        # These waves do not date the plan, so the time with the employer stands in.
        plans = [(x.among(at, 1, 3), x[job + 15]) for at in PLANS_BEFORE_2004[person]]
    else:
        plans = [
            ((x[at + 1] == 1) | ((x[at] == 4) & (x[at + 1] != 30)), x[at + 2])
            for at in PLANS[person]
        ]
    years = np.max([covered * years.clip(0.5) for covered, years in plans], axis=0)
    return {f"{person}_covered_wage": wage * (years > 0), f"{person}_covered_years": years}


def _businesses(x: Answers) -> dict[str, np.ndarray]:
    """Managed businesses count with the loans to and from them, as in the extract."""
    corporate = np.array([x.amount(3416, 3420), x.amount(3417, 3421)])
    others = (3335, 3408, 3412, 3424, 3428, 3452)
    noncorporate = np.array([x.amount(*others), x.amount(*(at + 1 for at in others))])
    for at in (3100, 3200, 3300):
        loans = x.amount(at + 24) - x.amount(at + 26) * (x[at + 27] == NO)
        loans += x.amount(at + 21) * x.among(at + 22, 1, 6)
        values = np.array([x.amount(at + 29), x.amount(at + 30)]) + loans
        incorporated = x.among(at + 19, *CORPORATIONS)
        corporate += values * incorporated
        noncorporate += values * ~incorporated
    names = ("corporate_value", "corporate_basis", "noncorporate_value", "noncorporate_basis")
    return dict(zip(names, [*corporate, *noncorporate], strict=True))


def _indirect_stocks(x: Answers) -> dict[str, np.ndarray]:
    def in_stocks(how: int) -> np.ndarray:
        return (x[how] == 1) + x.among(how, 3, 30) * x.amount(how + 1) / 1e4

    if x.year >= 2004:
        iras = [x.amount(*range(at, at + 4)) * in_stocks(at + 4) for at in (6551, 6559, 6567)]
        return x.asked(6555, {"ira_stocks": np.sum(iras, axis=0)}) | x.asked(
            6591, {"trust_stocks": x.amount(6587) * in_stocks(6591)}
        )
    # Earlier waves name only the kinds of asset. The extract's rule for trusts already uses that.
    mix = (x[3631] == 2) + 0.5 * x.among(3631, 5, 6) + 0.3 * (x[3631] == 4)
    return x.asked(3631, {"ira_stocks": x.amount(3610, 3620, 3630) * mix})


def _property(x: Answers) -> dict[str, np.ndarray]:
    notes, rest = ((1306, 1325), 1339) if x.year >= 2013 else ((1405, 1505, 1605), 1619)
    owed = [np.maximum(x.amount(at), x.amount(at + 4)) for at in notes]
    let = [
        x.amount(at + 6) * x.amount(at + 5) / 1e4 * x.among(at + 3, *HOMES) * (x[at + 29] == YES)
        for at in (1700, 1800, 1900)
    ]
    return {
        "mortgages_held": np.sum(owed, axis=0) + x.amount(rest),
        "rental_homes": np.sum(let, axis=0),
    }
