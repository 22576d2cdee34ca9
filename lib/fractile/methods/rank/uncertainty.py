"""Standard errors of the brackets' shares, and of Gini coefficients, means and medians."""

from collections.abc import Mapping
from itertools import pairwise

from fractile.errors import FractileError
from fractile.methods.rank.distributions import YearSummary
from fractile.methods.survey.design import FULL_REGISTRY, Remarks, find_designs
from fractile.methods.survey.stored import StoredSample
from fractile.methods.synthetic_rich import FittedTail
from fractile.methods.tabulation.households import StoredHouseholds
from fractile.methods.tabulation.passes import tabulate_years
from fractile.methods.tabulation.question import Measure, Question
from fractile.methods.tabulation.statistics import Statistic
from fractile.numerics.stats.brackets import bracket_names
from fractile.pipeline.step import Step
from fractile.project.survey import Sampling, Survey
from fractile.schemas.survey import replicate_weights

StandardErrors = Mapping[tuple[str, str], float]
"""By variable, and by statistic or bracket."""

STATISTICS = ("gini", "mean", "median")


def standard_errors(
    step: Step,
    survey: Survey,
    summaries: Mapping[int, YearSummary],
    cuts: list[float],
    tail: FittedTail,
    remarks: Remarks,
) -> dict[int, StandardErrors]:
    """They are those of a tabulation. A year that has none to offer is left out."""
    usual = tuple(map(Statistic.named, STATISTICS))
    spans = zip(bracket_names(cuts), pairwise([0, *cuts, 1]), strict=True)
    shares = tuple(Statistic(name, "part", low, high) for name, (low, high) in spans)
    names = dict.fromkeys(key.name for each in summaries.values() for key in each.histograms)
    measures = [Measure(n, n, usual + shares * (n == "net_worth")) for n in names]
    question = Question(tuple(measures), {name: name for name in names})
    exact = {(each.label, own.name): 0.0 for each in measures for own in each.statistics}
    whole = [y for y, each in summaries.items() if _is_plainly_whole(step, survey.of(y), y, each)]
    for year in whole:
        remarks.note(year, FULL_REGISTRY)
    source, others = (
        StoredHouseholds(step, tail=tail),
        [year for year in summaries if year not in whole],
    )
    try:
        designs = find_designs(StoredSample(step), survey, others, remarks) if others else {}
        sampled = {year: design for year, design in designs.items() if design.has_errors}
        found = tabulate_years(source, question, source.completed(sampled), True, remarks)
    except FractileError as refusal:
        remarks.warn(None, f"There are no standard errors. {refusal}")
        return dict.fromkeys(whole, exact)
    return dict.fromkeys([*whole, *(designs.keys() - sampled.keys())], exact) | {
        each.year: {key: own["stderr"][0] for key, own in each.figures.items()} for each in found
    }


def _is_plainly_whole(step: Step, sampling: Sampling, year: int, summary: YearSummary) -> bool:
    """A registry is spared another pass over its weights."""
    described = sampling.columns or sampling.replicates or sampling.weights == "relative"
    weighs_one = summary.is_registry and summary.extreme_weights == {1}
    return weighs_one and not described and year not in step.slices(replicate_weights)
