"""Split each year's change in wealth inequality into what returns and what saving explain."""

from collections.abc import Iterable
from functools import partial

import pandas as pd

from fractile.errors import NotApplicable
from fractile.methods.dynamics import remarks, shares, variance
from fractile.methods.dynamics.settings import DynamicsSettings
from fractile.methods.dynamics.sums import READS, sum_year
from fractile.methods.rank.settings import as_cuts
from fractile.numerics.stats.brackets import bracket_names
from fractile.numerics.stats.ranks import Probe, find_cutoffs
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.dynamics import share_dynamics, variance_dynamics
from fractile.schemas.returns import household_returns
from fractile.schemas.tail import tail_households

TABLES = (share_dynamics, variance_dynamics)


def run(step: Step, settings: DynamicsSettings) -> None:
    present = step.slices(household_returns)
    needs = {
        year: [step.stamp(household_returns, at=at) for at in (year, year + 1)]
        for year in present
        if "gross_excess_return" in step.columns(household_returns, at=year)
    }
    if not needs:
        raise NotApplicable("no year has realised returns, which need the next year's factors")
    remarks.tell_years(step, sorted(present), needs)
    if step.has(tail_households):
        step.note("It leaves out the synthetic households of [tail], which have no returns.")
    if not (years := step.outdated(TABLES, needs)):
        return
    cuts, read = as_cuts(settings.percentiles), [y for y in present if y in years or y - 1 in years]

    def count(probe: Probe) -> Iterable[dict]:
        kernel = partial(shares.count_wealth, probe=probe)
        return step.by_slice(kernel, {household_returns: shares.COLUMNS}, read).values()

    sums = step.by_slice(partial(sum_year, cutoffs=find_cutoffs(count, cuts)), READS, read)
    changes = {}
    for year in years:
        now, later = sums[year], sums.get(year + 1)
        growth = shares.saez_zucman(now.by_bracket, later.by_bracket if later else None)
        step.write(share_dynamics, growth.assign(year=year, bracket=[*bracket_names(cuts), "all"]))
        if now.logs.records:
            changes[year] = variance.campbell(now.logs, later.logs if later else None)
            step.write(variance_dynamics, pd.DataFrame([changes[year]]).assign(year=year))
    remarks.tell_results(step, {year: sums[year] for year in years}, changes)


JOB = Job(
    "dynamics",
    run,
    settings=DynamicsSettings,
    reads=(household_returns,),
    optional=(tail_households,),
    writes=TABLES,
)

if __name__ == "__main__":
    submit(JOB)
