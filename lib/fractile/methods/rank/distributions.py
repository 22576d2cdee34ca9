"""Exact cut-offs, medians and Gini coefficients of each year's wealth and income.

The first pass takes histograms, which for a small survey are already exact. Otherwise the second
deals the values out into ranges of bounded size. Each range is sorted by itself, and gives its
part of the Gini coefficient and the exact values around any cut-off inside it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from fractile.methods.balance_sheets import ASSET_CLASSES, BalanceSheet, read_sheet
from fractile.methods.rank.own_totals import count_differences
from fractile.methods.synthetic_rich import FittedTail
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.quantiles import gini_of_ranges, in_order, lorenz_sums
from fractile.numerics.stats.ranks import Distribution, Histogram, Probe
from fractile.schemas.households import households
from fractile.warehouse.part import Part

RANGE_ROWS = 2_000_000
"""About the most values that one task sorts. Only a larger tie makes a larger range."""


class YearVariable(NamedTuple):
    year: int
    name: str


@dataclass(frozen=True)
class YearSummary:
    """What the first pass finds out about one year."""

    histograms: dict[YearVariable, Histogram]
    extreme_weights: set[float]
    implicates: set[int]
    stray_holdings: int
    blanks: int
    """Amounts that are missing from a column that other rows have."""
    differences: dict[str, int]
    """For each total that the file has itself, the rows in which it is not ours."""
    synthetic_rows: int

    @property
    def weighs_alike(self) -> bool:
        return len(self.extreme_weights) == 1 and not self.synthetic_rows

    @property
    def is_registry(self) -> bool:
        return has_registry_weights(self.extreme_weights, self.implicates)


@dataclass(frozen=True)
class Ranges:
    """How one distribution is dealt out."""

    edges: np.ndarray
    """The least value of each range but the first."""
    weight: float | None
    """The weight of every row, if they all have the same. Then only values are shuffled."""

    @classmethod
    def of(cls, key: YearVariable, summary: YearSummary) -> "Ranges":
        bins = Distribution.of(summary.histograms[key])
        before = np.cumsum(bins.rows) - bins.rows
        starts = np.flatnonzero(np.diff(before // RANGE_ROWS)) + 1
        return cls(
            bins.values[starts], min(summary.extreme_weights) if summary.weighs_alike else None
        )


@dataclass(frozen=True)
class RangeSums:
    """What sorting some ranges has shown."""

    lorenz: dict[YearVariable, dict[int, np.ndarray]]
    """The sums for the Gini coefficient, by the number of the range."""
    histograms: dict[YearVariable, Histogram]
    """The answer to the probe."""


def variables(sheet: BalanceSheet) -> dict[str, np.ndarray]:
    """The variables whose inequality is measured. A missing income is NaN, and is left out."""
    return {
        "net_worth": sheet.net_worth,
        "gross_wealth": sheet.gross_wealth,
        "income": numbers(sheet.rows, "income"),
    }


def weights_and_implicates(part: Part) -> tuple[set[float], set[int]]:
    """The least and greatest positive weight, and the implicates."""
    rows = part.read(households)
    weights = numbers(rows, "weight")
    weights = weights[weights > 0]
    extremes = {weights.min(), weights.max()} if len(weights) else set()
    return extremes, set(rows["implicate"].unique().to_pylist())


def has_registry_weights(extreme_weights: set[float], implicates: set[int]) -> bool:
    return len(extreme_weights) == 1 and len(implicates) == 1


def summarise_year(part: Part, tail: FittedTail) -> YearSummary:
    sheet, added = read_sheet(part), tail.additions(part)
    whole = added.to_sheet(sheet) if added else sheet
    histograms: dict[YearVariable, Histogram] = {}
    for name, values in variables(whole).items():
        histograms |= Probe().count(YearVariable(cast(int, part.slice), name), values, whole.weight)
    nulls = [sheet.rows[name].null_count for name in (*ASSET_CLASSES, "debt")]
    return YearSummary(
        histograms,
        *weights_and_implicates(part),
        sheet.stray_holdings,
        sum(count for count in nulls if count < len(sheet.rows)),
        count_differences(sheet),
        len(whole.weight) - len(sheet.weight),
    )


def deal(
    part: Part, ranges: Mapping[YearVariable, Ranges], tail: FittedTail
) -> Iterator[tuple[tuple[YearVariable, int], pa.Table]]:
    """Send each value to the task of its range."""
    sheet = tail.sheet(part)
    for name, values in variables(sheet).items():
        key = YearVariable(cast(int, part.slice), name)
        if key not in ranges:
            continue
        ordered, weights = in_order(values, sheet.weight)
        rows = pa.table({"value": ordered} | ({} if ranges[key].weight else {"weight": weights}))
        starts = np.searchsorted(ordered, ranges[key].edges)
        for number, (start, stop) in enumerate(
            zip([0, *starts], [*starts, len(rows)], strict=True)
        ):
            if stop > start:
                yield (key, number), rows.slice(start, stop - start)


def sort_range(
    place: tuple[YearVariable, int],
    rows: pa.Table,
    ranges: Mapping[YearVariable, Ranges],
    probe: Probe,
) -> RangeSums:
    key, number = place
    common = ranges[key].weight
    weights = np.full(len(rows), common) if common else numbers(rows, "weight")
    values, weights = in_order(numbers(rows, "value"), weights)
    lorenz = {key: {number: lorenz_sums(values, weights)}}
    return RangeSums(lorenz, probe.count_ordered(key, values, weights))


def exact_gini(distribution: Distribution, sums: Mapping[int, np.ndarray] | None) -> float:
    """From the sums of the ranges, or without them from bins that are each one value."""
    if sums is None:
        sums = {0: lorenz_sums(distribution.values, distribution.weight)}
    return gini_of_ranges(np.array([sums[number] for number in sorted(sums)]))
