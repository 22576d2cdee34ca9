"""What a reader must know of the years that have no result, or only part of one."""

from collections.abc import Collection, Mapping, Sequence

from fractile.errors import coarse_count
from fractile.methods.dynamics.sums import DynamicsSums
from fractile.methods.persistence.cautions import MOSTLY, OWN_RETURNS, tell_assumed
from fractile.methods.persistence.years import named_years
from fractile.pipeline.step import Step
from fractile.schemas.dynamics import variance_dynamics

NOTICEABLE = 0.1


def tell_years(step: Step, present: Sequence[int], realised: Collection[int]) -> None:
    """Nothing is said of the last year, as nobody expects what follows it."""
    meaning = "The zero-saving counterfactual is empty if more of returns' variance is unobserved"
    step.assume("most_unobserved", MOSTLY, "default", meaning)
    if years := named_years(year for year in present[:-1] if year not in realised):
        step.warn(
            f"{years}: there are no realised returns, so there is no result. Load all months of "
            "the next year's factors."
        )
    if years := named_years(y for y in present[:-1] if y in realised and y + 1 not in present):
        step.warn(
            f"{years}: the next year has no households, so share_growth, saving_rate, "
            "saving_effect and observed_change are empty. One year's returns cannot be set "
            "against a change over several. Load the years between, if there are any data."
        )


def tell_results(
    step: Step, sums: Mapping[int, DynamicsSums], changes: Mapping[int, Mapping[str, float]]
) -> None:
    """``changes`` has the rows of ``variance_dynamics``."""
    if unpriced := sum(each.by_bracket.unpriced for each in sums.values()):
        step.note(
            f"{coarse_count(unpriced).capitalize()} rows without a net return have assets or debt "
            "whose rate is not known either. It is taken to be the risk-free rate."
        )
    if left_out := sum(each.logs.left_out for each in sums.values()):
        step.note(
            f"{coarse_count(left_out).capitalize()} rows with financial wealth lose all of it or "
            "have no return, and are left out of the terms of variance_dynamics."
        )
    if years := named_years(year for year in sums if year not in changes):
        step.note(f"{years}: no financial wealth has a return, so variance_dynamics has no row.")
    tell_assumed(step, (row["assumed_share"] for row in changes.values()), variance_dynamics.name)

    shares = {year: each.by_bracket.unobserved_share for year, each in sums.items()}
    cause = "of the differences between households' returns is not observed, so the counterfactual"
    if years := named_years(year for year, share in shares.items() if share > MOSTLY):
        step.warn(
            f"{years}: over half {cause} cannot say who changes bracket. zero_saving_share_growth "
            f"and zero_saving_effect are empty. {OWN_RETURNS}"
        )
    if years := named_years(year for year, share in shares.items() if NOTICEABLE < share <= MOSTLY):
        step.warn(
            f"{years}: over a tenth {cause} moves too few households between brackets, and "
            f"zero_saving_effect is too close to zero. {OWN_RETURNS}"
        )
