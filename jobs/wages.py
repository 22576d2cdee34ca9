"""The monthly wage distribution, from QCEW cells.

Blanchet, Saez and Zucman (2023), "Real-Time Inequality", section 4.3.
"""

from functools import partial

import pandas as pd

from fractile.errors import NotApplicable
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.series import series
from fractile.schemas.wages import (
    cell_percentiles,
    ces,
    county_changes,
    county_metros,
    industry_changes,
    qcew,
    survey_wages,
    wage_benchmarks,
    wage_breaks,
    wage_calibration,
    wage_cells,
    wage_percentiles,
    wage_shares,
)
from fractile.timeseries.series import cover
from fractile.wages import batches, extension
from fractile.wages.breaks import Break
from fractile.wages.crosswalks import Crosswalks
from fractile.wages.prices import price_level, wage_floors
from fractile.wages.settings import WageSettings
from fractile.wages.smoothing import WINDOW
from fractile.wages.stages import Stages, group_shares


def run(step: Step, settings: WageSettings) -> None:
    quarters, indicators = sorted(step.slices(qcew)), step.read(series)
    months = pd.period_range(quarters[0], pd.Period(quarters[-1], "M") + 2, freq="M")
    prices = price_level(
        indicators,
        settings.price_index,
        months[0],
        months[-1] + settings.extension_months,
        step.note,
    )
    floors = wage_floors(indicators, settings, months, step.note)
    crosswalks = Crosswalks.of(step.read(industry_changes), step.read(county_changes))
    census = batches.whole_census(quarters, prices, floors, crosswalks)
    for batch in batches.outdated_batches(step, census):
        batches.compute(step, batch, settings.break_threshold)
    step.commit()
    for row in step.read(wage_breaks).to_dict("records"):
        (step.note if row["bridged"] else step.warn)(str(Break(**row)))

    samples = step.read(cell_percentiles)
    if samples.empty:
        raise NotApplicable("table qcew has no published county cell with jobs")
    stages = Stages.of(samples, prices, settings, step.note)
    if stages.done:
        extend(step, stages, settings.extension_months)
        stages.adjust()
        brackets = step.read(wage_benchmarks)
        if settings.calibrate_through is not None:
            brackets = brackets[brackets["year"] <= settings.calibrate_through]
        stages.calibrate(brackets, step.read(survey_wages))
    percentiles = stages.percentiles()
    step.write(wage_percentiles, percentiles)
    step.write(wage_shares, group_shares(percentiles))
    for rows in stages.calibration_rows():
        step.write(wage_calibration, rows)


def extend(step: Step, stages: Stages, most: int) -> None:
    last = stages.raw.index[-1]
    rows = step.read(ces, slices=range(last.year - 1, (last + most).year + 1))
    months = pd.period_range(last - WINDOW + 1, last + most)
    months = months[months <= rows["month"].max()]
    if last + 1 not in months:
        return stages.leave_out("extended", f"table ces has no month to add after {last}")
    if last not in stages.best.index:
        return stages.leave_out("extended", f"the last QCEW month, {last}, is not smoothed")
    stages.prices = cover(stages.prices, stages.prices.index.union(months), step.note)
    trends = extension.Trends.of(rows, step.read(county_metros), last, stages.prices[months])
    projection = step.by_group(
        partial(extension.last_cells, month=last),
        {wage_cells: extension.COLUMNS},
        partial(extension.project, trends=trends),
        [last.asfreq("Q").start_time.date()],
    )
    return stages.extend(projection)


JOB = Job(
    "wages",
    run,
    settings=WageSettings,
    reads=(qcew,),
    optional=(
        series,
        industry_changes,
        county_changes,
        ces,
        county_metros,
        wage_benchmarks,
        survey_wages,
    ),
    writes=(*batches.QUARTERLY, wage_percentiles, wage_shares, wage_calibration),
)

if __name__ == "__main__":
    submit(JOB)
