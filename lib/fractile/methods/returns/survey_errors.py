"""The sampling variance of regressions in a survey that has strata, clusters or replicates.

The years in which households are followed are one sample, and each other year is a sample of its
own. Samples are independent, so their variances add.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fractile.methods.following import LINKS
from fractile.methods.returns import reads, survey_tasks
from fractile.methods.returns.estimates import RegressionEstimate
from fractile.methods.returns.implicates import PooledImplicates
from fractile.methods.returns.panel import ROWS_PER_SHARD, Run
from fractile.methods.returns.survey_tasks import Solution, SolvedRegression, SurveyPass
from fractile.methods.survey.design import Remarks, SampleDesign
from fractile.methods.survey.stored import sample_reads
from fractile.numerics.stats.regression import replicate_shifts
from fractile.numerics.stats.sampling import cluster_factors
from fractile.numerics.summaries import add
from fractile.pipeline.step import Step
from fractile.schemas.rank import household_links
from fractile.schemas.returns import household_returns

MOST_PRODUCTS = 4_000_000
"""Replicates times implicates times terms squared, up to which each replicate is solved anew."""
WEIGHTS_PER_SHARD = 20_000_000

Variances = dict[Run, np.ndarray]


@dataclass(frozen=True)
class SurveyErrors:
    step: Step
    designs: Mapping[int, SampleDesign]
    followed: Sequence[int]
    implicates: PooledImplicates
    estimates: Mapping[str, RegressionEstimate]

    def variances(self) -> Variances:
        """Of each implicate's coefficients, in the regressions that can have the design's."""
        if self.implicates.stacked:
            return {}
        solved = [self._solved(each) for each in self.estimates.values() if self._applies(each)]
        # Each absorbed column needs a shuffle of its own, and the other regressions share a pass.
        passes = [[each] for each in solved if each.regression.within]
        passes.append([each for each in solved if not each.regression.within])
        found: Variances = {}
        remarks = Remarks()
        for regressions in filter(None, passes):
            if (linearised := self._linearised(regressions, remarks)) is not None:
                found |= add(linearised, self._replicated(regressions))
        self._describe({year for name, _ in found for year in self.estimates[name].years}, remarks)
        remarks.tell(self.step.note, self.step.warn)
        return found

    def _applies(self, estimate: RegressionEstimate) -> bool:
        if not any(self.designs[year].columns for year in estimate.years):
            return False
        if len({_shape(self.designs[y]) for y in estimate.years if y in self.followed}) > 1:
            self._give_up(
                estimate,
                "households are followed over years whose designs differ. Give those years the "
                "same columns of strata and clusters, or the same kind and number of replicates",
            )
            return False
        return True

    def _give_up(self, estimate: RegressionEstimate, reason: str) -> None:
        regression = estimate.regression
        self.step.warn(
            f"Regression '{regression.name}' has standard errors clustered by "
            f"{regression.within or 'household'}, not those of the survey's design, as {reason}."
        )

    def _solved(self, estimate: RegressionEstimate) -> SolvedRegression:
        solutions = {
            at: Solution(estimate.coefficients(at), fit.bread) for at, fit in estimate.fits.items()
        }
        samples = {self._sample(year): self.designs[year].replicates for year in estimate.years}
        replicates = sum(len(each.scales) for each in samples.values() if each)
        affordable = replicates * len(solutions) * (len(estimate.terms) + 1) ** 2 <= MOST_PRODUCTS
        return SolvedRegression(estimate.regression, estimate.years, solutions, affordable)

    def _sample(self, year: int) -> int:
        return min(self.followed) if year in self.followed else year

    def _prepare(
        self, regressions: Sequence[SolvedRegression], replicated: bool
    ) -> tuple[SurveyPass, reads.ColumnsRead]:
        """A pass over the regressions' years that have replicates, or over their others."""
        years = sorted({year for each in regressions for year in each.years})
        designs = {
            y: self.designs[y] for y in years if bool(self.designs[y].replicates) == replicated
        }
        names = list(dict.fromkeys(name for each in designs.values() for name in each.columns))
        columns = add(
            reads.for_panel(self.step, [each.regression for each in regressions]),
            sample_reads(names),
        )
        linked = self.step.has(household_links)
        rows = self.step.rows(household_returns)
        if replicated:
            rows = max((each.rows for each in designs.values()), default=0)
        shards = 1 + max(
            rows // ROWS_PER_SHARD, replicated * rows * len(names) // WEIGHTS_PER_SHARD
        )
        samples = {year: self._sample(year) for year in designs}
        plan = SurveyPass(designs, samples, self.implicates, regressions, shards, linked)
        read = {table: list(dict.fromkeys(own)) for table, own in columns.items()}
        return plan, read | (LINKS if linked else {})

    def _linearised(
        self, regressions: Sequence[SolvedRegression], remarks: Remarks
    ) -> Variances | None:
        """From the years without replicates. It is None if an absorbed group was torn apart."""
        plan, columns = self._prepare(regressions, replicated=False)
        if not plan.designs:
            return {}
        emit = partial(survey_tasks.emit_clusters, plan=plan)
        kernel = partial(survey_tasks.sum_clusters, plan=plan)
        found = {}
        for (name, at), scores in self.step.by_group(emit, columns, kernel, plan.designs).items():
            estimate = self.estimates[name]
            if (scores.observations, scores.absorbed) != estimate.size(at, plan.designs):
                self._give_up(
                    estimate,
                    "its groups cut across the survey's clusters, and there are over "
                    f"{ROWS_PER_SHARD:,} rows",
                )
                return None
            sums = scores.sums.to_numpy()
            (clusters, sampled), (totals, squares) = sums[:, :2].T, np.hsplit(sums[:, 2:], 2)
            # As in ClusterSample, a cluster that is alone in its stratum is measured from zero.
            centred = squares - totals**2 * ((clusters > 1) / clusters)[:, None]
            found[name, at] = (cluster_factors(clusters) * (sampled > 0)) @ centred.clip(0)
            if ((clusters == 1) & (sampled > 0)).any():
                remarks.warn(
                    None,
                    "in some strata only one cluster or household was drawn, so the regressions' "
                    "standard errors may be too large. Merge each with a similar stratum.",
                )
        return found

    def _replicated(self, regressions: Sequence[SolvedRegression]) -> Variances:
        plan, columns = self._prepare(regressions, replicated=True)
        if not plan.designs:
            return {}
        if regressions[0].regression.within:
            emit = partial(survey_tasks.emit_groups, plan=plan)
            kernel = partial(survey_tasks.replicate_groups, plan=plan)
            changes = self.step.by_group(emit, columns, kernel, plan.designs)
        else:
            by_year = partial(survey_tasks.replicate_year, plan=plan)
            changes = {}
            for own in self.step.by_slice(by_year, columns, plan.designs).values():
                changes = add(changes, own)
        found: Variances = {}
        for solved in regressions:
            found |= self._from_changes(solved, changes)
        return found

    def _from_changes(self, solved: SolvedRegression, changes: survey_tasks.Changes) -> Variances:
        name, lost = solved.regression.name, False
        found: Variances = {}
        estimate = self.estimates[name]
        kinds = {self._sample(year): self.designs[year].replicates for year in solved.years}
        for at, fit in estimate.fits.items():
            for sample, change in changes.get((name, at), {}).items():
                replicates = kinds[sample]
                assert replicates is not None
                if solved.resolve:
                    shifts = replicate_shifts(fit, estimate.products(at) + change)
                    lost |= np.isnan(shifts[:, fit.kept & estimate.is_reported]).any()
                else:
                    shifts = change @ fit.bread
                variance = replicates.variance(shifts, np.zeros(len(fit.bread)))
                found = add(found, {(name, at): variance})
        if lost:
            self.step.warn(
                f"Regression '{name}': some replicates lack the households to estimate a term. "
                "They add nothing to its standard error, which may be too small. Use wider "
                "brackets or fewer dummies."
            )
        if found and not solved.resolve:
            self.step.note(
                f"Regression '{name}' is too large to solve for each replicate, so its standard "
                "errors are from the replicates' totals of its scores."
            )
        return found

    def _describe(self, years: set[int], remarks: Remarks) -> None:
        """Say how the years were put together, if there are several."""
        for year in sorted(years) if len(years) > 1 else ():
            design = self.designs[year]
            if not design.columns:
                text = "add errors clustered by household to those of the other years' designs."
            elif year in self.followed:
                same = "replicates" if design.replicates else "strata and clusters"
                text = f"take the {same} to be the same in each year, as households are followed."
            else:
                text = "take each year as an independent sample, as households are not followed."
            remarks.note(year, f"regressions {text}")


def _shape(design: SampleDesign) -> tuple:
    """What must be the same in all years of one sample."""
    if replicates := design.replicates:
        return replicates.kind, tuple(replicates.scales)
    return design.strata, design.cluster
