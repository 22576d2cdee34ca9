"""What a survey offers beyond its households' balance sheets."""

from fractile.schemas.common import HOUSEHOLD_ID, IMPLICATE, YEAR
from fractile.tables import Column, Table

replicate_weights = Table(
    name="replicate_weights",
    row="One household in one year. Each further column is a replicate's weight, of the "
    "kind that `[survey]` names; it is zero or empty where the replicate lacks the household",
    key=("year", "household_id"),
    slice_by="year",
    bucket_by="household_id",
    loaded=True,
    extra_columns=True,
    columns=(YEAR, HOUSEHOLD_ID),
)


def _item(name: str, meaning: str, unit: str = "currency") -> Column:
    return Column(name, "number", meaning, unit, optional=True)


def _pensions(person: str) -> tuple[Column, ...]:
    return (
        _item(f"{person}_benefit", f"Defined benefits that the {person} receives in a year"),
        _item(f"{person}_survivor_benefit", "The part of them that would pass to a survivor"),
        _item(f"{person}_deferred_benefit", f"Yearly benefits the {person} expects from past jobs"),
        _item(f"{person}_deferred_age", "When they start, averaged by amount", "years"),
        _item(
            f"{person}_covered_wage", f"The {person}'s yearly pay in a job with defined benefits"
        ),
        _item(f"{person}_covered_years", "Time in that job's plan", "years"),
    )


_LOANS = {
    "mortgage": "mortgages on the home",
    "property_loan": "loans for other property",
    "credit_line": "lines of credit",
    "card": "the credit card with the largest balance",
    "vehicle_loan": "loans for vehicles",
    "education_loan": "loans for education",
    "other_loan": "other instalment loans",
}

scf_details = Table(
    name="scf_details",
    row="One implicate of one household in the full Survey of Consumer Finances file. An empty "
    "value was not asked in that wave",
    key=("year", "household_id", "implicate"),
    slice_by="year",
    bucket_by="household_id",
    loaded=True,
    columns=(
        YEAR,
        HOUSEHOLD_ID,
        IMPLICATE,
        _item("spouse_age", "Age of the spouse or partner; empty if there is none", "years"),
        _item("veterans", "How many of the head and spouse have served in the military", "count"),
        *_pensions("head"),
        *_pensions("spouse"),
        _item("annuity_income", "Yearly income from annuities that cannot be cashed in"),
        _item("term_face_value", "Death benefit of term life insurance"),
        _item("permanent_face_value", "Death benefit of life insurance with a cash value"),
        _item("policy_loans", "Loans against life insurance"),
        _item("margin_loans", "Margin loans from brokers"),
        _item("corporate_value", "Closely held S and C corporations, at market value"),
        _item("corporate_basis", "Their cost basis"),
        _item("noncorporate_value", "Other businesses, at market value"),
        _item("noncorporate_basis", "Their cost basis"),
        _item("ira_stocks", "Stocks held through individual retirement accounts"),
        _item("trust_stocks", "Stocks held through trusts and managed accounts"),
        _item("mortgages_held", "Mortgages and land contracts owed to the household"),
        _item("rental_homes", "Residential property, other than the home, that earns rent"),
        *(
            _item(f"{kind}_rate", f"Interest rate on {loans}, averaged by balance", "fraction")
            for kind, loans in _LOANS.items()
        ),
    ),
)
