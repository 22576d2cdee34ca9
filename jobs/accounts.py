"""Quarterly wealth accounts by group, from household files and national totals."""

import pandas as pd

from fractile.methods.accounts import checks, quarterly
from fractile.methods.accounts.data import Model, prepare_data
from fractile.methods.accounts.national import national_accounts
from fractile.methods.accounts.passes import total_outdated_waves
from fractile.methods.accounts.settings import AccountsSettings
from fractile.methods.accounts.waves import MICRODATA, StoredWaves
from fractile.numerics.timeseries.series import SeriesLibrary
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.accounts import (
    accounts_errors,
    accounts_indicators,
    accounts_reconciliation,
    accounts_sensitivity,
    accounts_validation,
    group_covariances,
    group_totals,
    line_contributors,
    wealth_accounts,
)
from fractile.schemas.households import households
from fractile.schemas.life_table import life_table
from fractile.schemas.rich_list import rich_list
from fractile.schemas.series import series


def run(step: Step, settings: AccountsSettings) -> None:
    library, recipe = SeriesLibrary(step.read(series), step.note), settings.recipe
    national = national_accounts(library, settings, step.slices(households), step.note, step.warn)
    stored = StoredWaves(step, settings, national)
    stored.declare()
    total_outdated_waves(step, settings, stored)
    step.commit()

    totals, covariances = step.read(group_totals), step.read(group_covariances)
    data = prepare_data(recipe, settings.all_dimensions, national, totals, step.warn)
    model = Model(settings.method, settings.target, settings.indicators)
    accounts = list(quarterly.accounts_by_dimension(data, model, step.warn))
    wealth = accounts[0]  # The first dimension is always wealth.
    results = {
        wealth_accounts: [quarterly.wealth_rows(each, covariances) for each in accounts],
        accounts_errors: [quarterly.error_rows(each, covariances) for each in accounts],
        accounts_indicators: [quarterly.indicator_rows(accounts)],
        accounts_reconciliation: [checks.reconciliation_rows(wealth, step.read(line_contributors))],
        accounts_validation: list(checks.validation_rows(wealth, model)),
        accounts_sensitivity: list(checks.sensitivity_rows(wealth)),
    }
    for table, frames in results.items():
        if frames:
            step.write(table, pd.concat(frames, ignore_index=True))


JOB = Job(
    "accounts",
    run,
    settings=AccountsSettings,
    reads=(households, series),
    optional=(*MICRODATA, rich_list, life_table),
    writes=(
        wealth_accounts,
        group_totals,
        group_covariances,
        line_contributors,
        accounts_errors,
        accounts_indicators,
        accounts_reconciliation,
        accounts_validation,
        accounts_sensitivity,
    ),
)

if __name__ == "__main__":
    submit(JOB)
