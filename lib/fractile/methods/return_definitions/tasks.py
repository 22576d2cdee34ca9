"""What a task does with all years of a bucket's households."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fractile.methods.balance_sheets import bracket_numbers, record_shares
from fractile.methods.persistence.cautions import influence
from fractile.methods.persistence.histories import Histories, periods_of
from fractile.methods.persistence.weights import Followed, Weighting
from fractile.methods.return_definitions.returns import FLOWS, DefinedReturns, excess_returns
from fractile.methods.return_definitions.settings import DefinitionSettings
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.moments import GroupedRows, Moments
from fractile.numerics.stats.ranks import Histogram, Probe
from fractile.schemas.households import households
from fractile.schemas.returns import household_returns
from fractile.schemas.valuation import household_valuations
from fractile.warehouse.part import Part


def group_names(thresholds: Sequence[float]) -> list[str]:
    words = [f"{threshold:.15g}" for threshold in thresholds]
    between = [f"{low} to {high}" for low, high in pairwise(words)]
    return [f"below {words[0]}", *between, f"from {words[-1]}"]


@dataclass(frozen=True)
class DefinitionContext:
    """What the driver tells every task. A measure is named ``definition/wealth``."""

    settings: DefinitionSettings
    names: Sequence[str]
    years: Sequence[int]
    groups: Sequence[str]
    reported: Mapping[str, Collection[int]]
    """As ``excess_returns`` takes it."""
    left_out: Collection[tuple[int, str]] = ()
    """Years and measures that are known for too few."""
    bounds: Mapping[Hashable, np.ndarray] = field(default_factory=dict)
    """By year and measure, where it is winsorised."""

    def measures(self, part: Part) -> dict[str, DefinedReturns]:
        rows, valuations = part.read(household_returns), part.read(household_valuations)
        found = excess_returns(
            rows, part.read(households), valuations, self.settings, self.reported
        )
        measures = {name: each for name, each in found if name in self.names}
        for year, span in self.spans(rows).items():
            for name, (values, _, _) in measures.items():
                if (year, name) in self.left_out:
                    values[span] = np.nan
                elif (year, name) in self.bounds:
                    values[span] = np.clip(values[span], *self.bounds[year, name])
        return measures

    def spans(self, rows: pa.Table) -> dict[int, slice]:
        years = rows["year"].to_numpy()
        return {year: slice(*np.searchsorted(years, [year, year + 1])) for year in self.years}


@dataclass(frozen=True)
class DefinitionSums:
    """Moments in each group, by year and measure."""

    values: dict[tuple[int, str], Moments]
    unobserved: dict[tuple[int, str], Moments]
    """Of the variance that the values leave out."""
    everyone: dict[tuple[int, str], Moments]
    """Of a constant, for the weight of all households."""
    influence: dict[str, np.ndarray]
    """By measure, the sums by which ``cautions.few_decide`` finds outliers."""


def count_known(
    part: Part, context: DefinitionContext
) -> tuple[dict[tuple[int, str], np.ndarray], dict[str, int]]:
    """What ``samples.selected_samples`` needs, and the empty cells of each flow that is used."""
    rows, known = part.read(household_returns), {}
    weight = numbers(rows, "weight")
    for name, (values, concerned, _) in context.measures(part).items():
        valued = ~np.isnan(values)
        masks = np.array([concerned, concerned & valued, valued])
        for year, span in context.spans(rows).items():
            known[year, name] = masks[:, span] @ weight[span]
    cells = part.read(households)
    before = np.asarray(cells["year"]) - 1
    blanks = {
        flow: int(
            np.isin(before[np.isnan(numbers(cells, flow))], list(context.reported[flow])).sum()
        )
        for flow in FLOWS
    }
    return known, blanks


def count(part: Part, context: DefinitionContext, probe: Probe) -> dict[Hashable, Histogram]:
    rows = part.read(household_returns)
    found: dict[Hashable, Histogram] = {}
    for name, (values, _, _) in context.measures(part).items():
        for year, span in context.spans(rows).items():
            found |= probe.count((year, name), values[span], numbers(rows, "weight")[span])
    return found


def yearly_moments(part: Part, context: DefinitionContext) -> DefinitionSums:
    rows, measures = part.read(household_returns), context.measures(part)
    if thresholds := context.settings.wealth_groups:
        group = np.searchsorted(thresholds, numbers(rows, "net_wealth"), side="right")
    else:
        group = bracket_numbers(rows, context.groups)
    weight, records = numbers(rows, "weight"), record_shares(rows)
    sums = DefinitionSums({}, {}, {}, {})
    for year, span in context.spans(rows).items():
        sample = GroupedRows.of(group[span], len(context.groups), weight[span], records[span])
        sums.everyone[year, ""] = sample.moments(weight[span])
        for name, (values, _, lacking) in measures.items():
            sums.values[year, name] = sample.moments(values[span])
            # Every task must report, or the mean would be over those that lack something.
            variance = values[span] * 0 + (0 if lacking is None else lacking[span])
            sums.unobserved[year, name] = sample.moments(variance)
    # Each row is a history of its own here. The last group is for those that have none.
    who = np.arange(len(rows) + 1), group.astype(np.int64), weight, records
    periods, shape = periods_of(rows, context.years), (len(context.groups) + 1, len(context.years))
    for name, (values, _, _) in measures.items():
        sums.influence[name] = influence(*who, periods, values, shape)
    return sums


def histories(
    part: Part, context: DefinitionContext, weighting: Weighting
) -> Iterator[tuple[str, Histories]]:
    """Each measure as the kernels of the ``persistence`` job take it, without brackets."""
    rows = part.read(household_returns)
    order, starts, weights = Followed.of(rows, weighting)
    who = starts, np.zeros(len(starts) - 1, np.int64), periods_of(rows, context.years)[order]
    for name, (values, _, lacking) in context.measures(part).items():
        unobserved = None if lacking is None else lacking[order]
        yield name, Histories(*who, values[order], weights, unobserved)
