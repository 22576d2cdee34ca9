"""The driver's side: which parts run, bank balances, and the pass that values every household."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd

from fractile.errors import FractileError, NotApplicable, coarse, coarse_count
from fractile.methods.valuation import bank_accounts, tasks
from fractile.methods.valuation.inputs import ValuationInputs, in_words
from fractile.methods.valuation.private_equity import StakeSums
from fractile.methods.valuation.property_passes import warn_of_own_figures
from fractile.methods.valuation.real_estate import RealEstate
from fractile.pipeline.step import Step
from fractile.schemas import valuation as results
from fractile.schemas import valuation_inputs as records
from fractile.schemas.households import households

_PARTS = {
    "pensions": (records.persons, records.age_groups),
    "bank_accounts": (records.bank_accounts,),
    "real_estate": (
        records.properties,
        records.property_sales,
        records.property_indices,
        records.area_neighbours,
    ),
    "firms": (records.firm_owners, records.private_firms, records.listed_firms),
}
"""By section of the settings, the table without which a part does not run, and its others."""
RECORD_TABLES = tuple(tables[0] for tables in _PARTS.values())
OTHER_TABLES = tuple(table for tables in _PARTS.values() for table in tables[1:])


def years_to_value(given: ValuationInputs) -> list[int]:
    years = sorted({year for table in RECORD_TABLES for year in given.years(table)})
    if not years:
        raise NotApplicable("no year of households is in the tables that it would be valued from")
    _warn_of_unmatched_years(given.step)
    _mark_idle_parts(given)
    return years


def value_households(
    given: ValuationInputs, models: dict[int, tasks.Models]
) -> dict[int, StakeSums]:
    """Write every household's values. Returns what each year's stakes in firms add up to."""
    step, reads = given.step, given.reads(results.household_pension_claims, *RECORD_TABLES[1:])
    stakes, tallies = {}, {}
    picked: dict[str, dict[int, int]] = defaultdict(dict)
    for year, own in models.items():
        # A pass for each year, since a year's firms are too many to send to other years' tasks.
        found = step.by_slice(partial(tasks.impute, models=own), reads, [year])[year]
        if found.stakes:
            stakes[year] = found.stakes
        if found.tallies:
            tallies[year] = found.tallies
        for words, count in found.faults.items():
            if count:
                step.warn(f"In {year}, {count:,} {words}.")
        for words, count in found.picked.items():
            if count:
                picked[words][year] = count
    for words, counts in picked.items():
        most = "at most " * (len(counts) > 1 and max(counts.values()) >= 10)
        step.note(f"In {in_words(counts)}, {most}{coarse_count(max(counts.values()))} {words}.")
    if tallies:
        warn_of_own_figures(step, pd.DataFrame.from_dict(tallies, orient="index"))
    return stakes


def _warn_of_unmatched_years(step: Step) -> None:
    wanted = set(step.slices(households))
    for table in filter(step.has, RECORD_TABLES):
        if bare := sorted(wanted - set(step.slices(table))):
            step.warn(f"Table {table.name} lacks {', '.join(map(str, bare))}: nothing is imputed.")
        # Persons' other years are their earnings histories.
        if table is not records.persons and (idle := sorted(set(step.slices(table)) - wanted)):
            step.warn(
                f"Table {table.name} has rows for {', '.join(map(str, idle))}, but households has "
                "none: they are left out."
            )


def _mark_idle_parts(given: ValuationInputs) -> None:
    step, idle = given.step, set()
    for section, (first, *others) in _PARTS.items():
        if not given.years(first):
            idle.add(section)
            why = f"table {first.name} is not loaded for any year of households"
            step.unused(section, why)
            for table in filter(step.has, others):
                step.warn(f"Table {table.name} is not used, as {why}.")
    if {"pensions", "bank_accounts"} <= idle:
        step.unused("series_unit", "neither persons nor bank_accounts is loaded")
    if {"real_estate", "firms"} <= idle:
        step.unused("seed", "neither properties nor firm_owners is loaded")


def model_balances(
    given: ValuationInputs, homes: dict[int, RealEstate]
) -> dict[int, bank_accounts.BalanceModel]:
    step, years = given.step, given.years(records.bank_accounts)
    totals = given.totals(given.settings.bank_accounts.total, years)
    if totals.min() <= 0:
        raise FractileError(
            f"Series '{given.settings.bank_accounts.total}' is not positive in {totals.idxmin()}. "
            "It must be the total of households' bank balances."
        )
    weights = step.by_slice(tasks.total_weight, {households: ["weight"]}, years)
    small = {year: bank_accounts.SMALL_AMOUNT * totals[year] / weights[year] for year in years}
    meaning = "Added to the regressors' amounts before logs, as a part of the mean bank balance"
    step.assume("bank_accounts.small_amount", bank_accounts.SMALL_AMOUNT, "default", meaning)

    reads = given.reads(records.bank_accounts, records.properties)
    gather = partial(tasks.balance_evidence, real_estate=homes, small=small)
    sums = step.by_slice(gather, reads, years)
    fits = {year: bank_accounts.fit_balances(year, sums[year].regression) for year in years}
    predict = partial(tasks.predicted_balances, real_estate=homes, small=small, fits=fits)
    predicted = step.by_slice(predict, reads, years)
    scales = {
        y: bank_accounts.meet_total(y, totals[y], sums[y].reported, predicted[y]) for y in years
    }
    if used := [scales[year] for year in years if predicted[year] > 0]:
        meaning = (
            "Unreported balances are this many times what the regression predicts, to meet the "
            "national total (see series_unit); the mean of the years"
        )
        scale = float(np.mean(used))
        step.assume("bank_accounts.scale", scale, "estimated", meaning, None, (0.01, 10), True)
    for year in years:
        if predicted[year] == 0 and abs((part := sums[year].reported / totals[year]) - 1) > 0.01:
            step.warn(
                f"In {year}, no bank account is unreported, so nothing is imputed. The balances "
                f"are {coarse(part, percent=True)} of the national total, and are left as they are."
            )
    return {y: bank_accounts.BalanceModel(fits[y], scales[y], small[y]) for y in years}
