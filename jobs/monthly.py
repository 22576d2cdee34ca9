"""Monthly micro-files and distributions of income and wealth, from annual files and totals."""

from collections import defaultdict
from datetime import date
from functools import partial

import pandas as pd

from fractile.pipeline.job import Job, Step, submit
from fractile.realtime import tasks
from fractile.realtime.adults import moving_mix
from fractile.realtime.daily import trading_days
from fractile.realtime.groups import with_real_growth
from fractile.realtime.recipe import WEALTH
from fractile.realtime.settings import MonthlySettings
from fractile.realtime.targets import Planner, Targets
from fractile.schemas.monthly import (
    daily_wealth,
    monthly_accounts,
    monthly_adjustments,
    monthly_adults,
    monthly_totals,
)
from fractile.schemas.series import series
from fractile.schemas.tax_units import tax_units
from fractile.summaries import add
from fractile.timeseries.series import spans

BY_MONTH = (monthly_adults, monthly_accounts, monthly_totals, monthly_adjustments)
MONTHS_PER_PASS = 12
"""Each month takes its own copy of the annual files through the shuffle."""


def run(step: Step, settings: MonthlySettings) -> None:
    given = tasks.read_inputs(step)
    planner = Planner(given, settings, step.note)
    months = planner.months()
    plans = {
        month.start_time.date(): planner.targets(
            months[i : i + 1], moving_mix(month, planner.years)
        )
        for i, month in enumerate(months)
    }
    _report_left_out(step, plans)
    table = tasks.annual_table(step)
    own = [
        (plan, [step.stamp(table, at=year) for year in plan.mix.shares]) for plan in plans.values()
    ]
    # A month's growth rests on the month before it too.
    needs = {day: own[max(i - 1, 0) : i + 1] for i, day in enumerate(plans)}
    if stale := step.outdated(BY_MONTH, needs):
        _build_months(step, plans, stale, settings)

    last = plans[max(plans)]
    days = (
        trading_days(given.series, settings.recipe, months[-1]) if WEALTH in last.concepts else {}
    )
    if stale := step.outdated([daily_wealth], {day: (own[-1], days[day]) for day in days}):
        kernel = partial(tasks.build_days, last, {day: days[day] for day in stale}, settings)
        step.write(daily_wealth, tasks.on_annual_files(step, {"days": [last]}, kernel))


def _build_months(
    step: Step, plans: dict[date, Targets], days: list[date], settings: MonthlySettings
) -> None:
    results = None
    for start in range(0, len(days), MONTHS_PER_PASS):
        batch = {day: plans[day] for day in days[start : start + MONTHS_PER_PASS]}
        work = {day: [plan] for day, plan in batch.items()}
        kernel = partial(tasks.build_month, batch, settings)
        results = add(results, tasks.on_annual_files(step, work, kernel))
    assert results is not None
    before = {(pd.Period(day, "M") - 1).start_time.date() for day in days} - set(days)
    earlier = step.read(monthly_accounts, slices=before & set(plans))
    step.write(monthly_accounts, with_real_growth(pd.concat(results.accounts), earlier))
    step.write(monthly_totals, pd.concat(results.totals))
    step.write(monthly_adjustments, pd.concat(results.adjustments))
    if results.unmatched:
        step.warn(
            f"labor_survey has nobody with {', '.join(sorted(results.unmatched))}, so those adults "
            "follow the average. Give it the same categories as tax_units."
        )


def _report_left_out(step: Step, plans: dict[date, Targets]) -> None:
    months = defaultdict(list)
    for day, plan in plans.items():
        for item in plan.left_out.items():
            months[item].append(day)
    for (name, reason), days in months.items():
        step.note(f"{name} is left out in {spans(pd.PeriodIndex(days, freq='M'))}: {reason}.")


JOB = Job(
    "monthly",
    run,
    settings=MonthlySettings,
    reads=(tax_units, series),
    optional=tasks.OPTIONAL,
    writes=(*BY_MONTH, daily_wealth),
)

if __name__ == "__main__":
    submit(JOB)
