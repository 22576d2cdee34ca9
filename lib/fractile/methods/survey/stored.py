"""The warehouse's households as a sample: their weights, strata and replicates."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from fractile.errors import FractileError
from fractile.methods.survey.design import (
    IMPLICATE,
    REPLICATE,
    WEIGHT,
    Remarks,
    SampleDesign,
    Year,
    find_designs,
)
from fractile.numerics.alignment import align, numbers
from fractile.pipeline.step import Step
from fractile.project.survey import Survey
from fractile.schemas.households import households
from fractile.schemas.survey import replicate_weights
from fractile.tables import Table
from fractile.warehouse.part import Part
from fractile.warehouse.staging import Reads

_STORED = {WEIGHT: "weight", IMPLICATE: "implicate"}

Assemble = Callable[[Part], pa.Table]


class StoredSample:
    """Offers the columns of ``households``, and those that :mod:`.design` names."""

    def __init__(self, step: Step) -> None:
        self.step = step

    def columns(self, year: Year) -> Collection[str]:
        return self.step.columns(households, at=year)

    def replicate_columns(self, year: Year) -> Sequence[str]:
        names = self.step.columns(replicate_weights, at=year)
        return [name for name in names if name not in replicate_weights.key]

    def reading(self, columns: Sequence[str]) -> tuple[Reads, Assemble]:
        """What a pass must read for those columns, and how a task puts them together."""
        replicated = self.step.slices(replicate_weights)
        return sample_reads(columns), partial(sample_rows, columns=columns, replicated=replicated)

    def scan(
        self,
        kernel: Callable[[Year, pa.Table], Any],
        columns: Sequence[str],
        years: Sequence[Year],
    ) -> dict[Year, Any]:
        reads, assemble = self.reading(columns)
        return self.step.by_slice(partial(on_rows, kernel, assemble), reads, years)


def stored_designs(step: Step, survey: Survey, years: Sequence[int]) -> dict[int, SampleDesign]:
    """How those years were sampled. The step is told what is assumed, and what may be wrong."""
    remarks = Remarks()
    designs = find_designs(StoredSample(step), survey, years, remarks)
    remarks.tell(step.note, step.warn)
    return designs


def on_rows(kernel: Callable[[Year, pa.Table], Any], assemble: Assemble, part: Part) -> Any:
    return kernel(part.slice, assemble(part))


def sample_reads(columns: Sequence[str]) -> dict[Table, list[str]]:
    replicates = [name.removeprefix(REPLICATE) for name in columns if name.startswith(REPLICATE)]
    own = [_STORED.get(name, name) for name in columns if not name.startswith(REPLICATE)]
    keys = [*replicate_weights.key] * bool(replicates)
    return {households: ["weight", *own, *keys], replicate_weights: keys + replicates}


def sample_rows(part: Part, columns: Sequence[str], replicated: Collection[int]) -> pa.Table:
    """Those columns, in the order of ``households``. The ``replicated`` years have replicates."""
    rows = part.read(households)
    found = {n: rows[_STORED.get(n, n)] for n in columns if not n.startswith(REPLICATE)}
    if names := [name.removeprefix(REPLICATE) for name in columns if name.startswith(REPLICATE)]:
        supplied = part.read(replicate_weights).select([*replicate_weights.key, *names])
        joined = _replicates(rows, supplied, replicated)
        found |= {REPLICATE + name: joined[name] for name in names}
    return pa.table(found)


def _replicates(rows: pa.Table, supplied: pa.Table, replicated: Collection[int]) -> pa.Table:
    for field in supplied.schema:
        if field.name not in replicate_weights.key and pa.types.is_string(field.type):
            raise FractileError(
                f"Table replicate_weights: the column '{field.name}' is text, but every column "
                "beside the year and the id must be a weight. Correct it, or leave it out."
            )
    at = align(rows, supplied)
    lacking = rows["year"].filter((at < 0) & (numbers(rows, "weight") > 0)).unique().to_pylist()
    if year := next((year for year in lacking if year in replicated), None):
        raise FractileError(
            f"Table replicate_weights lacks some households of {year}. Load the file that belongs "
            "to this wave, with the same ids."
        )
    return supplied.take(pa.array(at, mask=at < 0))
