"""Expected and realised returns on gross and net wealth, before and after tax, by bracket."""

from fractile.methods.returns import passes
from fractile.methods.returns.reads import check_columns
from fractile.methods.returns.results import with_within_share
from fractile.methods.returns.settings import ReturnSettings
from fractile.numerics.stats.moments import pool
from fractile.pipeline.job import Job, Step, submit
from fractile.schemas import returns as out
from fractile.schemas.holdings import factors, holdings
from fractile.schemas.households import households
from fractile.schemas.imputed_values import imputed_values
from fractile.schemas.portfolios import factor_premia
from fractile.schemas.rank import bracket_thresholds, household_links, population
from fractile.schemas.survey import replicate_weights


def run(step: Step, settings: ReturnSettings) -> None:
    check_columns(step, settings)
    context = passes.read_context(step, settings)
    passes.bring_taxes_forward(step, context)
    step.commit()
    for rows in passes.analyse_years(step, context):
        step.write(out.bracket_returns, rows)
    step.commit()
    pooled = pool(step.read(out.bracket_returns), ["bracket", "measure"])
    step.write(out.pooled_returns, with_within_share(pooled))
    for table, rows in passes.analyse_panel(step, context):
        step.write(table, rows)


JOB = Job(
    "returns",
    run,
    settings=ReturnSettings,
    reads=(households, bracket_thresholds, population),
    optional=(
        holdings,
        imputed_values,
        factors,
        factor_premia,
        household_links,
        replicate_weights,
        *passes.OWN_RISK,
    ),
    writes=(
        out.household_taxes,
        out.household_returns,
        out.bracket_returns,
        out.pooled_returns,
        out.tax_sensitivity,
        out.returns_ahead,
        out.return_regressions,
    ),
)

if __name__ == "__main__":
    submit(JOB)
