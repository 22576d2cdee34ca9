"""Which columns of ``households`` each year reports."""

import numpy as np

from fractile.numerics.alignment import numbers
from fractile.pipeline.step import Step
from fractile.schemas.households import households
from fractile.warehouse.part import Part

FILLED_FLOWS = ("interest_paid", "capital_tax")
"""Loading turns their empty cells into zeros, also in a year in which every cell is empty."""


def blank_years(step: Step) -> dict[str, list[int]]:
    """By flow, the years in which it is zero for every household, and so was not reported."""
    stored = [name for name in FILLED_FLOWS if name in step.columns(households)]
    counts = step.by_slice(_count_amounts, {households: ["debt", *stored]}) if stored else {}
    return {
        name: [
            year
            for year, found in counts.items()
            if name in step.columns(households, at=year)
            and not found[name]
            # Where nobody has debt, it is true that nobody pays interest.
            and (name != "interest_paid" or found["debt"])
        ]
        for name in stored
    }


def _count_amounts(part: Part) -> dict[str, int]:
    rows = part.read(households)
    names = (name for name in ("debt", *FILLED_FLOWS) if name in rows.column_names)
    return {name: int(np.count_nonzero(np.nan_to_num(numbers(rows, name)))) for name in names}
