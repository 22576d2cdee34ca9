"""What runs on the executors: one function for each pass over a year's households."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fractile.methods.accounts import bootstrap
from fractile.methods.accounts.groups import (
    EVERYONE,
    GroupSums,
    by_breaks,
    by_rank,
    by_value,
    everyone,
    group_sums,
)
from fractile.methods.accounts.means import MeanSums, sum_groups
from fractile.methods.accounts.recipe import BASELINE, Dimension
from fractile.methods.accounts.reconciliation import Wave, WaveRows
from fractile.methods.accounts.resampling import Resampling
from fractile.methods.accounts.rich_list import Overlap
from fractile.methods.balance_sheets import read_sheet
from fractile.numerics.alignment import align, number_households, numbers
from fractile.numerics.stats.brackets import Cutoffs, Membership
from fractile.numerics.stats.ranks import Histogram, Probe
from fractile.numerics.summaries import add
from fractile.schemas.households import households
from fractile.schemas.survey import scf_details
from fractile.warehouse.part import Part

Ranking = tuple[int, str, str]
"""A year, a scenario and the column by which households are ranked."""

GroupKey = tuple[str, str, str]
"""A scenario, a dimension and a category."""


@dataclass(frozen=True)
class WaveSummary:
    """What must be known of a year before its households can be ranked."""

    sums: np.ndarray
    """The weighted sum of each part of the recipe's lines."""
    missing: np.ndarray
    """For each of those parts, the rows that have no value."""
    rows: int
    households: float
    """The sum of the weights."""
    sampled: int
    """Rows whose weight is not 1."""
    implicates: set[int]
    detailed: int
    """Rows that the full survey file matches."""
    beside_tail: np.ndarray
    """With a tail: observed net worth as the recipe reports it, and as the tail measured it."""


@dataclass(frozen=True)
class WaveSums:
    """A year's sums by group, and the same sums under each replicate's weights.

    ``sampling`` and ``imputation`` are keyed by dimension and group; for a ranking, by the bands
    of :mod:`.bootstrap`. Each array is replicates by columns: households, and then the lines.
    """

    groups: dict[GroupKey, GroupSums]
    sampling: dict[tuple[str, str], np.ndarray]
    imputation: dict[tuple[str, str], np.ndarray]


def sum_means(part: Part, waves: Mapping[Any, Wave]) -> MeanSums:
    return sum_groups(_rows(part)[0], waves[part.slice].recipe.means)


def summarise_wave(part: Part, waves: Mapping[Any, Wave]) -> WaveSummary:
    rows, detailed = _rows(part)
    wave = waves[part.slice]
    wave_rows, worth = _wave_rows(part, wave, rows), np.zeros(2)
    if wave.tail:
        reported = wave.survey_net_worth(wave_rows.parts[:, : len(rows)] * ~wave.imputed[:, None])
        worth = np.vstack([reported, read_sheet(part).net_worth]) @ wave_rows.weight[: len(rows)]
    return WaveSummary(
        wave_rows.parts @ wave_rows.weight,
        wave_rows.missing,
        len(rows),
        float(wave_rows.weight.sum()),
        int(np.count_nonzero(wave_rows.weight != 1)),
        set(np.flatnonzero(np.bincount(wave_rows.implicate)).tolist()),
        detailed,
        worth,
    )


def find_overlap(part: Part, waves: Mapping[Any, Wave], smallest: Mapping[int, float]) -> Overlap:
    wave, wave_rows = read_wave(part, waves)
    return Overlap.of(
        wave.survey_net_worth(wave_rows.parts),
        wave.survey_net_worth(wave_rows.parts * ~wave.imputed[:, None]),
        wave_rows.weight,
        wave.records(wave_rows),
        smallest[wave.year],
    )


def count_ranks(part: Part, waves: Mapping[Any, Wave], probe: Probe) -> dict[Ranking, Histogram]:
    wave, wave_rows = read_wave(part, waves)
    found: dict[Ranking, Histogram] = {}
    for key in {
        (wave.year, scenario, each.column) for scenario, _, each in views(wave) if each.percentiles
    }:
        found |= probe.count(key, wave.values(wave_rows, key[2], key[1]), wave_rows.weight)
    return found


def add_up(
    part: Part,
    waves: Mapping[Any, Wave],
    cutoffs: Mapping[Ranking, Cutoffs],
    resamplings: Mapping[int, Resampling],
) -> WaveSums:
    """The last pass: each group's sums in each scenario and, for a survey, in each replicate."""
    wave, wave_rows = read_wave(part, waves)
    records, owners = wave.records(wave_rows), _owners(part, wave, wave_rows)
    # By scenario: rows by the lines and aggregates, and then by their imputed amounts.
    amounts = {
        scenario: wave_rows.parts.T @ wave.summed_columns(scenario).T for scenario in wave.loadings
    }
    whole = group_sums(everyone(len(records)), amounts[BASELINE], wave_rows.weight, records, owners)
    groups = {(BASELINE, EVERYONE, category): each for category, each in whole.items()}
    for scenario, name, dimension in views(wave):
        members = _membership(
            wave, wave_rows, cutoffs, scenario, name, np.array(dimension.percentiles) / 100
        )
        sums = group_sums(members, amounts[scenario], wave_rows.weight, records, owners)
        groups |= {(scenario, name, category): each for category, each in sums.items()}
    resampling = resamplings[wave.year]
    if not resampling.design.has_errors:
        return WaveSums(groups, {}, {})
    # A replicate moves the cut-offs, so rankings are summed in bands that the driver cuts anew.
    bands = {
        name: _membership(
            wave, wave_rows, cutoffs, BASELINE, name, bootstrap.band_cuts(each.percentiles)
        )
        for name, each in wave.dimensions.items()
    }
    # The column of ones counts households, which is how a replicate finds its own percentiles.
    lines = np.column_stack([np.ones(len(records)), amounts[BASELINE][:, : len(wave.recipe.lines)]])
    return WaveSums(
        groups,
        _replicated(bands, lines, _replicate_weights(part, wave_rows, resampling)),
        _replicated(bands, lines, _implicate_weights(wave_rows, resampling.design.implicates)),
    )


def views(wave: Wave) -> Iterator[tuple[str, str, Dimension]]:
    """Scenario, name and dimension of each tabulation. Only the baseline has all dimensions."""
    for name, dimension in wave.dimensions.items():
        yield BASELINE, name, dimension
    for scenario in wave.recipe.scenarios:
        yield scenario, "wealth", wave.dimensions["wealth"]


def _rows(part: Part) -> tuple[pa.Table, int]:
    """The households with their completed balance sheets, and the full survey file's columns."""
    sheet = read_sheet(part)
    columns: dict[str, Any] = dict(zip(sheet.rows.column_names, sheet.rows.columns, strict=True))
    details = part.read(scf_details)
    matched = align(sheet.rows, details) if len(details) else np.full(len(sheet.rows), -1)
    at = pa.array(matched, mask=matched < 0)
    joined = {name: details[name].take(at) for name in details.column_names}
    # Where names clash, the later wins: the completed assets, then households, then the full file.
    return pa.table(joined | columns | sheet.assets), len(at) - at.null_count


def read_wave(part: Part, waves: Mapping[Any, Wave]) -> tuple[Wave, WaveRows]:
    wave = waves[part.slice]
    return wave, _wave_rows(part, wave, _rows(part)[0])


def _wave_rows(part: Part, wave: Wave, rows: pa.Table) -> WaveRows:
    if (added := wave.tail.additions(part)) is None:
        return wave.rows_of(rows)
    growth = numbers(added.made, "net_worth") / read_sheet(part).net_worth[added.donors]
    return wave.with_tail(wave.rows_of(rows), added, growth)


def _owners(part: Part, wave: Wave, wave_rows: WaveRows) -> np.ndarray | None:
    """Each row's household, or None if every household has one row.

    A copy that stands for a rich list is a multiple of its donor's amounts, so it is the donor's.
    """
    own = number_households(part.read(households)) if wave.implicates > 1 else None
    if wave_rows.donors is None:
        return own
    own = np.arange(wave_rows.own) if own is None else own
    return np.append(own, own[wave_rows.donors])


def _membership(
    wave: Wave,
    wave_rows: WaveRows,
    cutoffs: Mapping[Ranking, Cutoffs],
    scenario: str,
    name: str,
    cuts: np.ndarray,
) -> Membership:
    """The groups of a dimension. Those of a ranking, at ``cuts``, are named by their number."""
    dimension = wave.dimensions[name]
    if not dimension.categories:
        return by_value(wave_rows.columns[dimension.column], name)
    values = wave.values(wave_rows, dimension.column, scenario)
    if dimension.breaks:
        return by_breaks(values, dimension)
    return by_rank(values, cutoffs.get((wave.year, scenario, dimension.column)), cuts)


def _replicated(
    bands: Mapping[str, Membership], lines: np.ndarray, blocks: Iterator[tuple[np.ndarray, ...]]
) -> dict[tuple[str, str], np.ndarray]:
    found: dict[tuple[str, str], np.ndarray] = {}
    for rows, weights in blocks:
        for name, members in bands.items():
            sums = bootstrap.replicate_sums(members, rows, weights, lines)
            found = add(found, {(name, group): each for group, each in sums.items()})
    return found


def _replicate_weights(
    part: Part, wave_rows: WaveRows, resampling: Resampling
) -> Iterator[tuple[np.ndarray, ...]]:
    """Rows and their replicate weights. Only the first implicate is used, as in the paper."""
    if resampling.replicates:
        # The implicates share a household's weight, and here the first stands for them all. As
        # multiples of these weights, the replicates make the same room for a rich list.
        weight = wave_rows.weight * resampling.design.copies
        for rows, multiples in resampling.multiples(part):
            yield rows, np.multiply(multiples, weight[rows, None], out=multiples)
        yield _listed(wave_rows, resampling.replicates + resampling.about_estimate)


def _implicate_weights(
    wave_rows: WaveRows, implicates: tuple[int, ...]
) -> Iterator[tuple[np.ndarray, ...]]:
    """Rows and their weights, with one replicate for each implicate, which it takes alone."""
    if implicates:
        implicate = wave_rows.implicate
        if wave_rows.by_implicate:
            implicate = np.append(implicate, implicate[wave_rows.donors])
        rows, alone = np.arange(len(implicate)), implicate[:, None] == np.array(implicates)
        yield rows, alone * wave_rows.weight[rows, None] * len(implicates)
        if not wave_rows.by_implicate:
            yield _listed(wave_rows, len(implicates))


def _listed(wave_rows: WaveRows, replicates: int) -> tuple[np.ndarray, ...]:
    """A rich list has no sampling error, so its weights are the same in every replicate."""
    rows = np.arange(wave_rows.own, len(wave_rows.weight))
    return rows, np.repeat(wave_rows.weight[rows, None], replicates, axis=1)
