"""The constants that monthly results rest on."""

from fractile.methods.monthly.demographics import ADULT_AGE
from fractile.methods.monthly.groups import RETIREMENT_AGE
from fractile.methods.monthly.seasonal import HISTORY_YEARS
from fractile.methods.monthly.settings import MonthlySettings
from fractile.methods.monthly.targets import RICH_LIST_MONTHS
from fractile.pipeline.step import Step
from fractile.project.settings import US

_CONSTANTS = {
    "adult_age": (ADULT_AGE, "A person who is not married is an adult from this age"),
    "retirement_age": (RETIREMENT_AGE, "Working age ends here"),
    "seasonal_years": (HISTORY_YEARS, "The years from which seasonal factors are estimated"),
    "rich_list_months": (RICH_LIST_MONTHS, "How long a rich list is carried forward"),
}


def declare(step: Step, settings: MonthlySettings) -> None:
    for name, (value, meaning) in _CONSTANTS.items():
        step.assume(name, value, "default", meaning)
    if "recipe" not in settings.model_fields_set:
        step.assume("recipe", "us-nipa", "default", "The definitions of the accounts", US)
