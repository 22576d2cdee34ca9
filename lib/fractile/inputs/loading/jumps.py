"""A year that jumps against its neighbours has usually changed its unit or lost part of a file."""

from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import coarse
from fractile.tables import Table

YearTotals = dict[str, float]
"""A year's weight under ``weight``, and the weighted total of each amount."""

POPULATION_JUMP = 1.5
MEAN_JUMP = 3.0
# Between years that lie apart, allow for this much growth a year on top.
_DRIFT = 1.1


def totals_of(table: Table, rows: pa.Table) -> YearTotals:
    weights = rows["weight"] if "weight" in rows.column_names else None
    totals = {"weight": rows.num_rows if weights is None else pc.sum(weights).as_py() or 0.0}
    for column in table.columns:
        if column.unit == "currency" and column.name in rows.column_names:
            amounts = pc.abs(rows[column.name])
            total = pc.sum(amounts if weights is None else pc.multiply(amounts, weights)).as_py()
            if total is not None:
                totals[column.name] = total
    return totals


def jumps(table: str, years: Mapping[int, YearTotals], new: Collection[int]) -> Iterator[str]:
    """A warning for each pair of neighbouring years, one of them new, that differ too much."""
    for earlier, later in pairwise(sorted(years)):
        if earlier in new or later in new:
            slack = _DRIFT ** (later - earlier - 1)
            if found := list(_differences(years[earlier], years[later], slack)):
                yield (
                    f"{table} jumps from {earlier} to {later}: {'; '.join(found)}. Check both "
                    "years' files for a change of unit, of weights or of coverage."
                )


def _differences(before: YearTotals, after: YearTotals, slack: float) -> Iterator[str]:
    if not before["weight"] or not after["weight"]:
        yield "one of them has no weight at all"
        return
    growth = after["weight"] / before["weight"]
    if max(growth, 1 / growth) > POPULATION_JUMP * slack:
        yield f"the weighted count of rows is multiplied by {coarse(growth)}"
    for name in sorted((before.keys() | after.keys()) - {"weight"}):
        if bool(before.get(name)) != bool(after.get(name)):
            yield f"{name} is absent or zero throughout one of them"
        elif before.get(name):
            ratio = after[name] / before[name] / growth
            if max(ratio, 1 / ratio) > MEAN_JUMP * slack:
                yield f"mean {name} is multiplied by {coarse(ratio)}"
