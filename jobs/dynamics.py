"""Split each year's change in wealth inequality into what returns and what saving explain."""

from functools import partial

import pandas as pd

from fractile.dynamics import shares, variance
from fractile.dynamics.settings import DynamicsSettings
from fractile.dynamics.sums import READS, sum_year
from fractile.errors import NotApplicable
from fractile.pipeline.job import Job, Step, submit
from fractile.ranking.settings import as_cuts
from fractile.schemas.dynamics import share_dynamics, variance_dynamics
from fractile.schemas.returns import household_returns
from fractile.stats.brackets import bracket_names
from fractile.stats.ranks import find_cutoffs

TABLES = (share_dynamics, variance_dynamics)


def run(step: Step, settings: DynamicsSettings) -> None:
    present = step.slices(household_returns)
    realised = [
        y for y in present if "gross_excess_return" in step.columns(household_returns, at=y)
    ]
    if not realised:
        raise NotApplicable("no year has realised returns, which need the next year's factors")
    needs = {y: [step.stamp(household_returns, at=at) for at in (y, y + 1)] for y in realised}
    if not (years := step.outdated(TABLES, needs)):
        return

    cuts, read = as_cuts(settings.percentiles), [y for y in present if y in years or y - 1 in years]
    reads = {household_returns: shares.COLUMNS}
    cutoffs = find_cutoffs(
        lambda probe: step.by_slice(
            partial(shares.count_wealth, probe=probe), reads, read
        ).values(),
        cuts,
    )
    sums = step.by_slice(partial(sum_year, cutoffs=cutoffs), READS, read)
    for year in years:
        (by_bracket, logs), (next_by_bracket, next_logs) = (
            sums[year],
            sums.get(year + 1, (None, None)),
        )
        growth = shares.saez_zucman(by_bracket, next_by_bracket)
        step.write(share_dynamics, growth.assign(year=year, bracket=[*bracket_names(cuts), "all"]))
        if by_bracket.unpriced:
            step.warn(
                f"{year}: {by_bracket.unpriced:,} rows have assets or debt without a known return, "
                "which is taken to be the risk-free rate."
            )
        if logs.records:
            change = variance.campbell(logs, next_logs)
            step.write(variance_dynamics, pd.DataFrame([change]).assign(year=year))
        if logs.left_out:
            step.warn(
                f"{year}: {logs.left_out:,} rows with financial wealth lose all of it or have no "
                "return, and are left out of the terms of variance_dynamics."
            )


JOB = Job("dynamics", run, settings=DynamicsSettings, reads=(household_returns,), writes=TABLES)

if __name__ == "__main__":
    submit(JOB)
