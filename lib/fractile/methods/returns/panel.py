"""Passes over all years of ``household_returns``: Tables 26, 27, 31 and 32."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fractile.methods.balance_sheets import bracket_numbers, record_shares
from fractile.methods.following import renamed
from fractile.methods.returns.implicates import PooledImplicates
from fractile.methods.returns.regressions import design, with_variables
from fractile.methods.returns.settings import Regression
from fractile.numerics.alignment import number_households, numbers
from fractile.numerics.stats.draws import id_keys
from fractile.numerics.stats.moments import GroupedRows, Moments, with_all
from fractile.schemas.households import households
from fractile.schemas.returns import household_returns
from fractile.warehouse.part import Part

EXPECTED = ["gross_expected_excess_return", "net_expected_excess_return"]
TAXED = {
    f"{wealth}_{kind}": f"{wealth}_tax_rate"
    for wealth, kind in product(("gross", "net"), ("excess_return", "expected_excess_return"))
}
"""Each return with the tax rate that is regressed on it."""

ROWS_PER_SHARD = 2_000_000

Run = tuple[str, int]
"""A regression's name, and the implicate that it is run on, from 0."""

Passed = dict[Run, Any]
"""``RegressionSums`` in the first pass, and ``Scores`` in the second."""

Coefficients = Mapping[Run, pd.Series] | None
"""None in the first pass."""


@dataclass(frozen=True)
class ReturnPanelSums:
    """Moments by bracket are kept by year, to know each year's number of records."""

    ahead: dict[tuple[int, int, str], Moments]
    """By year of the ranking, horizon and measure."""
    taxes: dict[tuple[int, str, str], Moments]
    """By year, return and one of ``return``, ``tax`` and ``sum``, on the rows that have both."""
    sums: Passed


def summarise(
    part: Part,
    brackets: Sequence[str],
    horizons: Sequence[int],
    followed: Sequence[int],
    regressions: Sequence[Regression],
    implicates: PooledImplicates,
) -> ReturnPanelSums:
    """The first pass over one bucket's households."""
    rows = read_rows(part, regressions)
    household, records = number_households(rows), record_shares(rows)
    bracket, weight = bracket_numbers(rows, brackets), numbers(rows, "weight")
    split = with_all(np.eye(len(brackets)))
    years, starts = np.unique(np.asarray(rows["year"]), return_index=True)
    spans = dict(zip(years.tolist(), map(slice, starts, [*starts[1:], len(rows)]), strict=True))
    implicate = np.asarray(rows["implicate"])
    unit = household * implicate.max() + implicate - 1
    values = {name: numbers(rows, name) for name in {*TAXED, *TAXED.values()}}

    ahead, taxes = {}, {}
    for year, span in spans.items():
        sample = GroupedRows.of(bracket[span], len(brackets), weight[span], records[span])
        for horizon in horizons:
            if horizon == 0 or (year + horizon in spans and {year, year + horizon} <= {*followed}):
                later = spans[year + horizon]
                stayers = sample.linked(_positions(unit[span], unit[later]))
                for name in EXPECTED:
                    ahead[year, horizon, name] = stayers.moments(values[name][later]).mix(split)
        for name, tax_name in TAXED.items():
            earned, tax = values[name][span], values[tax_name][span]
            both = earned + tax
            complete = sample.linked(np.where(np.isnan(both), -1, np.arange(len(both))))
            for label, each in {"return": earned, "tax": tax, "sum": both}.items():
                taxes[year, name, label] = complete.moments(each).mix(split)
    sums = _regress(rows, regressions, implicates, records, household, None)
    return ReturnPanelSums(ahead, taxes, sums)


def score(
    part: Part,
    regressions: Sequence[Regression],
    implicates: PooledImplicates,
    coefficients: Coefficients,
) -> Passed:
    """The second pass, for errors clustered by household."""
    rows = read_rows(part, regressions)
    records, household = np.ones(len(rows)), number_households(rows)
    return _regress(rows, regressions, implicates, records, household, coefficients)


def emit_members(
    part: Part, regression: Regression, shards: int, linked: bool
) -> Iterator[tuple[int, pa.Table]]:
    """Send the members of a group, whichever buckets they are in, to one of ``shards`` tasks."""
    rows = read_rows(part, [regression])
    rows = rows.append_column("record share", pa.array(record_shares(rows)))
    if linked:
        rows = renamed(part, rows)
    rows = rows.filter(rows[regression.within].is_valid())
    yield from dealt(rows, id_keys(rows[regression.within].cast(pa.string())), shards)


def dealt(rows: pa.Table, keys: np.ndarray, shards: int) -> Iterator[tuple[int, pa.Table]]:
    """The rows by shard. Those with the same key have the same one."""
    shard = keys % np.uint64(shards)
    for each in np.unique(shard):
        yield int(each), rows.filter(shard == each)


def regress_within(
    shard: int,
    rows: pa.Table,
    regression: Regression,
    implicates: PooledImplicates,
    coefficients: Coefficients,
) -> Passed:
    """Either pass, over whole groups."""
    records, cluster = numbers(rows, "record share"), groups_of(rows, regression)
    return _regress(rows, [regression], implicates, records, cluster, coefficients)


def groups_of(rows: pa.Table, regression: Regression) -> np.ndarray:
    """The values of the absorbed column, numbered from 0."""
    encoded = rows[regression.within].combine_chunks().dictionary_encode()
    return np.asarray(encoded.indices.fill_null(0))


def _regress(
    rows: pa.Table,
    regressions: Sequence[Regression],
    implicates: PooledImplicates,
    records: np.ndarray,
    cluster: np.ndarray,
    coefficients: Coefficients,
) -> Passed:
    found: Passed = {}
    for at, multiple in enumerate(implicates.multiples(rows)):
        for each in regressions:
            run = each.name, at
            if observed := design(rows, each, records, cluster, multiple):
                found[run] = observed.scores(coefficients[run]) if coefficients else observed.sums()
    return found


def read_rows(part: Part, regressions: Sequence[Regression]) -> pa.Table:
    """``household_returns`` beside the columns read from ``households``, whose rows it shares."""
    rows, traits = part.read(household_returns), part.read(households)
    for name in traits.column_names:
        if name not in rows.column_names:
            rows = rows.append_column(name, traits[name])
    for regression in regressions:
        rows = with_variables(rows, regression)
    return rows


def _positions(units: np.ndarray, among: np.ndarray) -> np.ndarray:
    position = np.full(max(units.max(), among.max()) + 1, -1)
    position[among] = np.arange(len(among))
    return position[units]
