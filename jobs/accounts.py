"""Quarterly wealth accounts by group, from household files and national totals."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fractile.accounts import checks, quarterly
from fractile.accounts.ledger import Model, open_ledger
from fractile.accounts.national import National, national_accounts
from fractile.accounts.passes import WaveInputs, columns_used, total_waves
from fractile.accounts.settings import AccountsSettings
from fractile.balance_sheets import SHEET_TABLES, sheet_reads
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.accounts import (
    accounts_errors,
    accounts_indicators,
    accounts_reconciliation,
    accounts_sensitivity,
    accounts_validation,
    group_covariances,
    group_totals,
    wealth_accounts,
)
from fractile.schemas.households import households
from fractile.schemas.life_table import life_table
from fractile.schemas.rich_list import rich_list
from fractile.schemas.series import series
from fractile.schemas.survey import replicate_weights, scf_details
from fractile.timeseries.series import SeriesLibrary

MICRODATA = (*SHEET_TABLES, scf_details, replicate_weights)


def run(step: Step, settings: AccountsSettings) -> None:
    library, recipe = SeriesLibrary(step.read(series), step.note), settings.recipe
    national = national_accounts(library, recipe, step.slices(households), step.note, step.warn)
    total_outdated_waves(step, settings, national)
    step.commit()

    totals, covariances = step.read(group_totals), step.read(group_covariances)
    ledger = open_ledger(recipe, settings.all_dimensions, national, totals, step.warn)
    model = Model(settings.method, settings.target, settings.indicators)
    accounts = list(quarterly.accounts_by_dimension(ledger, model, step.warn))
    wealth = accounts[0]
    results = {
        wealth_accounts: [quarterly.wealth_rows(each, covariances) for each in accounts],
        accounts_errors: [quarterly.error_rows(each, covariances) for each in accounts],
        accounts_indicators: [quarterly.indicator_rows(accounts)],
        accounts_reconciliation: [checks.reconciliation_rows(wealth)],
        accounts_validation: list(checks.validation_rows(wealth, model)),
        accounts_sensitivity: list(checks.sensitivity_rows(wealth)),
    }
    for table, frames in results.items():
        if frames:
            step.write(table, pd.concat(frames, ignore_index=True))


def total_outdated_waves(step: Step, settings: AccountsSettings, national: National) -> None:
    """Add up by group the years whose households, or whose other inputs, have changed."""
    used = columns_used(settings, step.columns(households) + households.names + scf_details.names)
    details = [name for name in scf_details.names if name in used or name in scf_details.key]
    own = [name for name in used if name not in details or name in step.columns(households)]

    def scan(kernel: Callable[..., Any], years: list[int], ids: bool = False) -> dict[int, Any]:
        reads = sheet_reads(step, [*own, "implicate"], keys=ids or step.has(scf_details))
        return step.by_slice(kernel, reads | {scf_details: details, replicate_weights: None}, years)

    mortality, fortunes = step.read(life_table), step.read(rich_list)
    given = {
        year: WaveInputs.of(
            settings,
            year,
            national,
            mortality,
            fortunes,
            step.columns(replicate_weights, at=year),
            detailed=year in step.slices(scf_details),
        )
        for year in national.waves
    }
    needs = {year: [step.stamp(*MICRODATA, at=year), vars(each)] for year, each in given.items()}
    outdated = {
        year: given[year] for year in step.outdated([group_totals, group_covariances], needs)
    }
    for totals, covariances in total_waves(scan, settings, outdated, step.warn):
        step.write(group_totals, totals)
        step.write(group_covariances, covariances)


JOB = Job(
    "accounts",
    run,
    settings=AccountsSettings,
    reads=(households, series),
    optional=(*MICRODATA[1:], rich_list, life_table),
    writes=(
        wealth_accounts,
        group_totals,
        group_covariances,
        accounts_errors,
        accounts_indicators,
        accounts_reconciliation,
        accounts_validation,
        accounts_sensitivity,
    ),
)

if __name__ == "__main__":
    submit(JOB)
