"""From the sums of each kind of return to the two tables, with what a reader of them must know."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fractile.errors import NotApplicable
from fractile.methods.generation.estimators import estimate, is_decided_by_few
from fractile.methods.generation.households import WEALTHS, GenerationContext
from fractile.methods.generation.moments import PanelSums
from fractile.methods.persistence import cautions
from fractile.methods.persistence.years import named_years
from fractile.numerics.stats.moments import ALL
from fractile.pipeline.step import Step
from fractile.schemas.generation import generation_dispersion, generation_log_returns

Sums = Mapping[tuple[str, str], PanelSums]
"""By wealth and kind of return."""


def write_results(
    step: Step, sums: Sums, context: GenerationContext, lifespan: int, premium_years: np.ndarray
) -> None:
    """``generation_dispersion`` and ``generation_log_returns``, for groups that are followed."""
    dispersion, logs, decided, unpaired, observed = [], [], [], [], {}
    groups: dict[str, int | slice] = {name: at for at, name in enumerate(context.brackets)}
    for key, by_bracket in sorted(sums.items()):
        for bracket, group in (groups | {ALL: slice(None)}).items():
            own, cell = by_bracket.of_groups(group), (_name(*key), bracket)
            found, records = estimate(own, lifespan, premium_years), round(own.totals[0], 6)
            if np.isnan(found.variance_log):
                unpaired += [cell] * bool(records and key[1] != "systematic")
                continue
            estimates = zip(found.variances, found.assumed_shares, strict=True)
            for number, (variance, share) in enumerate(estimates, 1):
                dispersion.append(
                    (*key, bracket, number, variance, _root(variance), records, share)
                )
            spreads = _root(found.variance_log), _root(found.variance_log_forever)
            logs.append((*key, bracket, found.mean_log, *spreads, records, found.assumed_shares[0]))
            decided += [cell] * is_decided_by_few(own)
            observed[cell] = records
    if not logs:
        raise NotApplicable("no two households have a return in the same two years")
    table = pd.DataFrame(dispersion, columns=generation_dispersion.names)
    step.write(generation_dispersion, table)
    step.write(generation_log_returns, pd.DataFrame(logs, columns=generation_log_returns.names))

    context.weighting.tell(step)
    if context.weighting.replicates:
        cautions.warn_thin(step, observed)
    cautions.tell_assumed(step, table["assumed_share"], generation_dispersion.name)
    remedy = "Set winsorise, maximum_leverage or maximum_tax_rate under [returns]."
    cautions.warn_few(step, decided, remedy)
    if unpaired:
        step.note(
            f"There is no estimate for {cautions.name_cells(unpaired)}: no two households have "
            "such a return in the same two years."
        )
    for wealth in WEALTHS:
        _tell_untaxed(step, sums, wealth, context)


def _tell_untaxed(step: Step, sums: Sums, wealth: str, context: GenerationContext) -> None:
    """Say which years have returns before tax, and none after."""
    if (wealth, "pre_tax") not in sums:
        step.note(f"No household has a return on {wealth} wealth.")
    if wealth != WEALTHS[0] or (wealth, "pre_tax") not in sums:
        return
    taxed = sums.get((wealth, "after_tax"))
    weight = np.diag(taxed.of_groups(slice(None)).weight) if taxed else np.zeros(len(context.years))
    years = [year for year, own in zip(context.years, weight, strict=True) if not own]
    if years and years != [context.years[-1]]:
        (step.warn if taxed else step.note)(
            f"{named_years(years)}: no tax rate is known, so returns after "
            f"tax {'rest on the other years' if taxed else 'are left out'}. They need the column "
            "capital_tax in households."
        )


def _name(wealth: str, kind: str) -> str:
    return f"{wealth} {kind} returns"


def _root(variance: float) -> float:
    return variance**0.5 if variance >= 0 else np.nan
