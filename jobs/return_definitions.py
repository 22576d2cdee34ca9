"""Measure returns as other studies do, and test each definition against the CAPM by group."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fractile.balance_sheets import followed_years, read_cutoffs
from fractile.definitions import tasks
from fractile.definitions.results import over_the_years
from fractile.definitions.returns import FLOWS, HOUSEHOLD_COLUMNS, RETURN_COLUMNS, VALUATION_COLUMNS
from fractile.definitions.settings import DefinitionSettings
from fractile.errors import FractileError, NotApplicable, suggestion
from fractile.persistence.estimates import Panel, adjusted_r2
from fractile.persistence.histories import Source
from fractile.persistence.sums import Centres, about_households, about_years, of_group
from fractile.pipeline.job import Job, Step, submit
from fractile.portfolios.factors import by_month
from fractile.schemas.definitions import alternative_returns
from fractile.schemas.holdings import factors
from fractile.schemas.households import households
from fractile.schemas.rank import bracket_thresholds, population
from fractile.schemas.returns import household_returns
from fractile.schemas.valuation import household_valuations
from fractile.stats.brackets import bracket_names
from fractile.stats.moments import ALL, moments_table, with_all
from fractile.stats.ranks import find_cutoffs
from fractile.tables import Table
from fractile.valuation.yearly import yearly_factors

Reads = dict[Table, list[str]]


def run(step: Step, settings: DefinitionSettings) -> None:
    years = sorted(step.slices(household_returns))
    yearly = yearly_factors(by_month(step.read(factors)))
    if settings.market not in yearly:
        raise FractileError(
            f"[return_definitions] market: there is no factor '{settings.market}'. "
            + suggestion(settings.market, yearly)
        )
    groups = bracket_names(read_cutoffs(step)[years[0]].cuts)
    if settings.wealth_groups:
        groups = tasks.group_names(settings.wealth_groups)
    context = tasks.Context(settings, definitions(step), years, groups)
    reads = {
        household_returns: [*household_returns.key, *RETURN_COLUMNS],
        household_valuations: [*household_valuations.key, *VALUATION_COLUMNS],
        households: [*households.key, *HOUSEHOLD_COLUMNS],
    }
    if tail := settings.winsorise:
        count = partial(tasks.count, context=context)
        found = find_cutoffs(
            lambda probe: [step.by_bucket(partial(count, probe=probe), reads)], [tail, 1 - tail]
        )
        context = replace(context, bounds={key: each.thresholds for key, each in found.items()})

    moments = step.by_bucket(partial(tasks.yearly_moments, context=context), reads)
    split = with_all(np.eye(len(groups)))
    moments = {key: each.mix(split) for key, each in moments.items()}
    table = moments_table(moments, ["year", "measure"], groups)
    if table.empty:
        raise NotApplicable("no household has a realised return")
    table = over_the_years(table, yearly[settings.market])
    names = list(table["measure"].unique())
    table = table.merge(fixed_effects(step, context, reads, names), how="left")
    table[["definition", "wealth"]] = table.pop("measure").str.split("/", expand=True)
    step.write(alternative_returns, table)


def definitions(step: Step) -> list[str]:
    """Those that the project has the data for."""
    # Next year's income belongs to this year's wealth only if ids name the same households.
    given = set(step.columns(households) if followed_years(step) else [])
    bank = "banking_services" in step.columns(household_returns)
    books = "return_on_equity" in step.columns(household_valuations)
    possible = {
        "baseline": True,
        "no_banking_services": bank,
        "accounting": books,
        "accounting_no_banking_services": bank and books,
        "yield": given >= set(FLOWS[:1]),
        "realised": given >= set(FLOWS[:2]),
        "reported_total": given >= set(FLOWS),
    }
    if lacking := [name for name, known in possible.items() if not known]:
        step.note(f"The data do not allow the definitions {', '.join(lacking)}.")
    return [name for name, known in possible.items() if known]


def fixed_effects(
    step: Step, context: tasks.Context, reads: Reads, names: list[str]
) -> pd.DataFrame:
    """Table 39: what year effects, and household effects too, explain of each measure."""
    rows = []
    if len(followed_years(step)) > 1:
        source = Source(household_returns, context.years, [], names)
        derived = partial(tasks.on_measures, context=context)
        first = step.by_bucket(
            partial(derived, kernel=partial(about_households, source=source)), reads
        )
        centres = {name: Centres.of(sums) for name, sums in first.items() if sums.has_repeats}
        kernel = partial(about_years, source=source, centres=centres)
        for name, second in step.by_bucket(partial(derived, kernel=kernel), reads).items():
            panel = Panel.of(of_group(first[name], 0), of_group(second, 0))
            rows.append((name, ALL, *adjusted_r2(panel)))
    return pd.DataFrame(rows, columns=["measure", "bracket", "r2_year", "r2_both"])


JOB = Job(
    "return_definitions",
    run,
    settings=DefinitionSettings,
    reads=(household_returns, households, factors, bracket_thresholds, population),
    optional=(household_valuations,),
    writes=(alternative_returns,),
    opt_in=True,
)

if __name__ == "__main__":
    submit(JOB)
