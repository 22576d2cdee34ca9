"""The tasks' half of a regression's errors in a survey: sums by stratum, and by replicate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from fractile.errors import FractileError
from fractile.methods.following import renamed
from fractile.methods.returns import panel
from fractile.methods.returns.implicates import PooledImplicates
from fractile.methods.returns.panel import Run
from fractile.methods.returns.regressions import Design, design
from fractile.methods.returns.settings import Regression
from fractile.methods.survey.design import SampleDesign
from fractile.methods.survey.stored import sample_rows
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.draws import id_keys
from fractile.numerics.summaries import add
from fractile.warehouse.part import Part

MOST_STRATA = 50_000
"""Over all years."""

_STRATUM, _CLUSTER, _SAMPLED = "(stratum)", "(cluster)", "(sampled)"


@dataclass(frozen=True)
class Solution:
    """A regression on one implicate."""

    coefficients: pd.Series
    bread: np.ndarray
    """The inverse of X′WX, in the order of the coefficients."""


@dataclass(frozen=True)
class SolvedRegression:
    regression: Regression
    years: Sequence[int]
    """Those in which it has any rows."""
    solutions: Mapping[int, Solution]
    """By implicate."""
    resolve: bool
    """Whether each replicate's cross-products are affordable."""


@dataclass(frozen=True)
class SurveyPass:
    """What the driver tells every task."""

    designs: Mapping[int, SampleDesign]
    samples: Mapping[int, int]
    """For each year, the first year of the same sample. Different samples are independent."""
    implicates: PooledImplicates
    regressions: Sequence[SolvedRegression]
    shards: int
    linked: bool
    """Whether households have other ids in other years."""


@dataclass(frozen=True)
class StratumScores:
    """Sums over clusters, where t is a cluster's effect on the coefficients."""

    sums: pd.DataFrame
    """By the stratum's key: clusters, those not taken whole, then Σ t, and then Σ t²."""
    observations: int
    absorbed: int

    def __post_init__(self) -> None:
        if len(self.sums) > MOST_STRATA:
            raise FractileError(
                f"Regressions allow for at most {MOST_STRATA:,} strata in all years together. "
                "Check strata under [survey], or merge neighbouring ones."
            )


def emit_clusters(part: Part, plan: SurveyPass) -> Iterator[tuple[int, pa.Table]]:
    """Send all rows of a cluster, whichever buckets and years they are in, to one task."""
    rows, sample = (
        panel.read_rows(part, [each.regression for each in plan.regressions]),
        plan.designs[part.slice],
    )
    for name, column in {_STRATUM: sample.strata, _CLUSTER: sample.cluster}.items():
        values = sample_rows(part, [column], ())[0] if column else pa.repeat("", len(rows))
        rows = rows.append_column(name, values.cast(pa.string()))
    rows = renamed(part, rows) if plan.linked else rows
    rows = rows.filter(pc.field("weight") > 0)
    # Clusters are numbered anew in each stratum, and strata in each sample.
    strata = pc.binary_join_element_wise(str(plan.samples[part.slice]), rows[_STRATUM], "\x1f")
    ids = rows[_CLUSTER if sample.cluster else "household_id"].cast(pa.string())
    keys = id_keys(pc.binary_join_element_wise(strata, ids, "\x1f"))
    weight, declared = numbers(rows, "weight") * sample.copies, sample.method == "clusters"
    added = {
        _STRATUM: id_keys(strata),
        _CLUSTER: keys,
        # A year without a declared design is clustered by household, as it would be by itself.
        _SAMPLED: ~(declared & sample.taken_whole(weight)),
    }
    rows = pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | added)
    yield from panel.dealt(rows, keys, plan.shards)


def sum_clusters(shard: int, rows: pa.Table, plan: SurveyPass) -> dict[Run, StratumScores]:
    found = {}
    for solved in plan.regressions:
        own = rows.filter(np.isin(np.asarray(rows["year"]), solved.years))
        if not len(own):
            continue
        # Clusters without a row in the regression still count, with an effect of zero.
        keys = np.asarray(own[_CLUSTER])
        _, first, cluster = np.unique(keys, return_index=True, return_inverse=True)
        strata, stratum = np.unique(np.asarray(own[_STRATUM])[first], return_inverse=True)
        sampled = np.bincount(cluster, numbers(own, _SAMPLED)) > 0
        counts = [np.bincount(stratum, each) for each in (None, sampled)]
        by_stratum = _adding(stratum, len(strata), np.ones(len(first)))
        for run, solution, observed in _runs(own, solved, plan.implicates):
            effects, sizes = np.zeros((len(first), len(solution.bread))), (0, 0)
            if observed:
                by_cluster = _adding(cluster[observed.rows], len(first), observed.weight)
                effects = (by_cluster @ observed.row_scores(solution.coefficients)) @ solution.bread
                sizes = len(observed.rows), observed.absorbed
            sums = np.column_stack([*counts, by_stratum @ effects, by_stratum @ effects**2])
            found[run] = StratumScores(pd.DataFrame(sums, strata), *sizes)
    return found


Changes = dict[Run, dict[int, np.ndarray]]
"""By sample: what each replicate adds to the cross-products, or else to the totals of scores."""


def replicate_year(part: Part, plan: SurveyPass) -> Changes:
    return _changes(part.slice, _with_replicates(part, plan), plan)


def emit_groups(part: Part, plan: SurveyPass) -> Iterator[tuple[tuple[int, int], pa.Table]]:
    """Send the members of each group of one regression, with their replicates, to one task."""
    rows, within = _with_replicates(part, plan), plan.regressions[0].regression.within
    rows = renamed(part, rows) if plan.linked else rows
    rows = rows.filter(rows[within].is_valid())
    for shard, own in panel.dealt(rows, id_keys(rows[within].cast(pa.string())), plan.shards):
        yield (part.slice, shard), own


def replicate_groups(shard: tuple[int, int], rows: pa.Table, plan: SurveyPass) -> Changes:
    return _changes(shard[0], rows, plan)


def _with_replicates(part: Part, plan: SurveyPass) -> pa.Table:
    rows = panel.read_rows(part, [each.regression for each in plan.regressions])
    supplied = sample_rows(part, plan.designs[part.slice].columns, [part.slice])
    return pa.table(rows.columns + supplied.columns, rows.column_names + supplied.column_names)


def _changes(year: int, rows: pa.Table, plan: SurveyPass) -> Changes:
    sample = plan.designs[year]
    found: Changes = {}
    for solved in plan.regressions:
        for run, solution, observed in _runs(rows, solved, plan.implicates):
            if not observed:
                continue
            supplied = rows.select(sample.columns).take(observed.rows)
            weights = sample.replicate_weights(supplied, observed.weight)
            if solved.resolve:
                terms = [*solution.coefficients.index, (solved.regression.outcome, "")]
                change = _product_changes(observed, weights, terms)
            else:
                change = (weights - observed.weight) @ observed.row_scores(solution.coefficients)
            found = add(found, {run: {plan.samples[year]: change}})
    return found


def _product_changes(observed: Design, weights: np.ndarray, terms: Sequence[tuple]) -> np.ndarray:
    """Replicates by terms by terms."""
    at, whole = observed.terms.get_indexer(terms), observed.products()
    held = np.flatnonzero(at >= 0)
    source, target = np.ix_(at[held], at[held]), np.ix_(held, held)
    changes = np.zeros((len(weights), len(terms), len(terms)))
    for change, weight in zip(changes, weights, strict=True):
        change[target] = (replace(observed, weight=weight).products() - whole)[source]
    return changes


def _runs(
    rows: pa.Table, solved: SolvedRegression, implicates: PooledImplicates
) -> Iterator[tuple[Run, Solution, Design | None]]:
    regression, ones = solved.regression, np.ones(len(rows))
    groups = panel.groups_of(rows, regression) if regression.within else np.zeros(len(rows), int)
    for at, multiple in enumerate(implicates.multiples(rows)):
        if at in solved.solutions:
            observed = design(rows, regression, ones, groups, multiple)
            yield (regression.name, at), solved.solutions[at], observed


def _adding(group: np.ndarray, groups: int, factor: np.ndarray) -> sparse.csr_array:
    """The matrix that adds up rows by group, each times its factor."""
    return sparse.csr_array((factor, (group, np.arange(len(group)))), (groups, len(group)))
