"""Bank accounts of which the small ones, and some others, go unreported."""

import pandas as pd

from fractile.numerics.stats import draws
from fractile.synthetic.unrecorded import Hidden, annual_series, national_total

THRESHOLD, WITHOUT_INTEREST = 10_000, 0.2


def bank_accounts(households: pd.DataFrame, seed: int = 0) -> Hidden:
    """Each household's cash in one account. A bank reports it above ``THRESHOLD``, unless it is
    among the fraction that pays no interest."""
    truth = households[["year", "household_id", "cash"]]
    silent = draws.uniform(seed, "no interest", truth["household_id"]) < WITHOUT_INTEREST
    reported = truth[(truth["cash"] > THRESHOLD) & ~silent]
    return Hidden(
        tables={
            "bank_accounts": reported.rename(columns={"cash": "balance"}),
            "series": annual_series(bank_deposits=national_total(households, truth, "cash")),
        },
        truth={"households": truth},
    )
