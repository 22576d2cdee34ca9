"""Households' weights, brought to their members for the regressions on earnings."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.numerics.alignment import gather, numbers
from fractile.numerics.stats.draws import id_keys
from fractile.pipeline.step import Step
from fractile.schemas.households import households
from fractile.schemas.valuation import person_weights
from fractile.schemas.valuation_inputs import persons
from fractile.warehouse.part import Output, Part


def write_person_weights(step: Step, years: list[int], groups: int) -> bool:
    """Write ``person_weights``, unless all households weigh the same. Says whether it did."""
    ends = step.by_bucket(_range, {households: ["weight"]}, years)
    if not ends or min(ends) == max(ends):
        return False
    reads = {households: ["household_id", "weight"], persons: ["household_id", "person_id"]}
    step.regroup(partial(_deal, groups=groups), reads, partial(_join, unit=min(ends)), years)
    step.commit()
    return True


def weights_of(rows: pa.Table, person: np.ndarray, weights: pa.Table) -> np.ndarray:
    """Each person's last weight; 1 for one who is never in a household."""
    last_first = weights.sort_by([("year", "descending")])
    at = pc.index_in(rows["person_id"], last_first["person_id"].combine_chunks())
    found = np.ones(person.max(initial=-1) + 1)
    found[person] = gather(numbers(last_first, "weight"), at.fill_null(-1).to_numpy(), 1.0)
    return found


def _range(part: Part) -> set[float]:
    weight = numbers(part.read(households), "weight")
    return {weight[weight > 0].min(), weight.max()} if weight.any() else set()


def _deal(part: Part, groups: int) -> Iterator[tuple[tuple[int, int], pa.Table]]:
    """Send a household's rows, which have no ``person_id``, to the same group as its members."""
    members = part.read(persons).drop_null()
    rows = pa.concat_tables([part.read(households), members], promote_options="default")
    group = id_keys(rows["household_id"]) % np.uint64(groups)
    for number in np.unique(group).tolist():
        yield (int(str(part.slice)), number), rows.filter(group == number)


def _join(key: tuple[int, int], rows: pa.Table, out: Output, unit: float) -> None:
    member = pc.is_valid(rows["person_id"])
    heads = rows.filter(pc.invert(member)).sort_by("weight")
    weights = heads.group_by("household_id", use_threads=False).aggregate([("weight", "mean")])
    found = rows.filter(member).drop_columns("weight").join(weights, "household_id", None, "inner")
    if len(found):
        weight = numbers(found, "weight_mean") / unit
        year = pa.repeat(key[0], len(found))
        out.write(person_weights, {"year": year, "person_id": found["person_id"], "weight": weight})
