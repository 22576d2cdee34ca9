"""From groups' sums to the two tables, with what a reader of them must know."""

from collections.abc import Mapping, Sequence

import pandas as pd

from fractile.methods.persistence import cautions
from fractile.methods.persistence.estimates import (
    GroupPanel,
    assumed_share,
    decompose,
    wooldridge_test,
)
from fractile.methods.persistence.histories import MeasureSource
from fractile.pipeline.step import Step
from fractile.schemas.persistence import serial_correlation, variance_components

Panels = Mapping[tuple[str, str], GroupPanel]
"""By measure and bracket."""


def write_results(step: Step, panels: Panels, sources: Sequence[MeasureSource]) -> None:
    measured = {measure for measure, _ in panels}
    columns = (name for source in sources for name in source.columns if name in measured)
    # An alpha is what the factors leave, so it lacks nothing when one of them is absent.
    priced = [name for name in columns if cautions.wealth_of(name) and "alpha" not in name]
    absent = cautions.absent_factors(step) if priced else []
    components = {
        key: decompose(found, lacks_factor=bool(absent) and key[0] in priced)
        for key, found in panels.items()
    }
    tests = {key: row for key, found in panels.items() if (row := wooldridge_test(found))}
    for table, results in ((variance_components, components), (serial_correlation, tests)):
        rows = [{"measure": key[0], "bracket": key[1], **row} for key, row in results.items()]
        step.write(table, pd.DataFrame(rows, columns=table.names))

    # Both sources have the weights of households, so they are described once.
    weightings = (source.weighting for source in sources)
    max(weightings, key=lambda each: (each.common is None, each.implicates)).tell(step)
    if any(source.weighting.replicates for source in sources):
        cautions.warn_thin(step, {key: found.records for key, found in panels.items()})
    shares = (row["assumed_share"] for row in components.values())
    cautions.tell_assumed(step, shares, variance_components.name)
    cautions.warn_absent(
        step,
        absent,
        "var_year and var_residual of realised returns are too low, and r2_household too high. "
        "Where hardly any other risk is left, the R² are empty",
    )
    cautions.warn_few(
        step,
        (key for key, found in panels.items() if found.is_decided_by_few),
        "For returns, set winsorise, maximum_leverage or maximum_tax_rate under [returns]. For "
        "panel, limit the value under columns in its [[source]].",
    )
    _explain_untested(step, {key: each for key, each in panels.items() if key not in tests})


def _explain_untested(step: Step, panels: Panels) -> None:
    assumed = [key for key, each in panels.items() if assumed_share(each) > cautions.MOSTLY]
    if assumed:
        meaning = "Serial correlation is not tested if more of the residual variance is assumed"
        step.assume("most_unobserved", cautions.MOSTLY, "default", meaning)
        step.warn(
            f"serial_correlation leaves out {cautions.name_cells(assumed)}: most of the residual "
            f"is assumed, and not observed. {cautions.OWN_RETURNS}"
        )
    if short := [key for key, each in panels.items() if key not in assumed and each.varies]:
        step.note(
            f"serial_correlation leaves out {cautions.name_cells(short)}: it needs three "
            "households whose values change differently over three waves in a row."
        )
