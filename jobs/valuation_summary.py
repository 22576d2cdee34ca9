"""Average the risk and performance of valued real estate and private firms by bracket."""

from functools import partial

from fractile.methods.balance_sheets import read_cutoffs
from fractile.methods.valuation.summary import by_bracket, well_covered
from fractile.numerics.stats.brackets import bracket_names
from fractile.numerics.stats.moments import moments_table
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.rank import bracket_thresholds, household_brackets
from fractile.schemas.returns import household_exposures
from fractile.schemas.valuation import bracket_valuations, household_valuations


def run(step: Step, settings: None) -> None:
    cutoffs = read_cutoffs(step)
    years = sorted(cutoffs.keys() & step.slices(household_valuations))
    reads = dict.fromkeys([household_brackets, household_valuations, household_exposures])
    kernel = partial(by_bracket, cutoffs=cutoffs)
    sums = step.by_slice(kernel, reads | {imputed_values: None}, years)
    for year, found in well_covered(sums, step).items():
        moments = {(year, measure): each for measure, each in found.items()}
        brackets = bracket_names(cutoffs[year].cuts)
        step.write(bracket_valuations, moments_table(moments, ["year", "measure"], brackets))


JOB = Job(
    "valuation_summary",
    run,
    reads=(household_valuations, household_brackets, bracket_thresholds),
    optional=(household_exposures, imputed_values),
    writes=(bracket_valuations,),
)

if __name__ == "__main__":
    submit(JOB)
