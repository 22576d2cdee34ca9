"""What the job tells the user about its data, and what it enters in ``assumptions``."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fractile.errors import coarse, coarse_count
from fractile.methods.portfolios.assets import CLASSES, Securities
from fractile.methods.portfolios.factors import span
from fractile.methods.portfolios.results import MOSTLY_MISSING, missing_shares
from fractile.methods.portfolios.tasks import CONTROL, PortfolioContext, PortfolioSums
from fractile.pipeline.step import Step
from fractile.schemas.holdings import holdings

_MUCH_MISSING = 0.1


def tell_year(step: Step, year: int, found: PortfolioSums, context: PortfolioContext) -> None:
    for warning in (*_left_out(year, found, context), *_missing_returns(year, found)):
        step.warn(warning)
    for serious, text in found.coverage.messages(year):
        (step.warn if serious else step.note)(text)


def tell_whole(step: Step, held: pd.DataFrame, securities: Securities, years: list[int]) -> None:
    if bare := sorted(set(years) - set(step.slices(holdings))):
        step.warn(
            f"Table holdings has no rows for {', '.join(map(str, bare))}. The households of those "
            "years have no portfolios, and are in none of the means over years."
        )
    if len(dead := held[held["ending"] == "written_off"]):
        step.warn(
            f"{_some(dead, held).capitalize()} held securities have a value in holdings after a "
            "return of -100%. They earn nothing. Check whether that value is out of date."
        )
    for note in _market_notes(held, securities):
        step.note(note)


def record_assumptions(step: Step, held: pd.DataFrame, securities: Securities) -> None:
    model = securities.model
    months = span(securities.history.index)
    step.assume("loading_months", months, "estimated", "The months that loadings and risk rest on")
    if held["missing_months"].sum():
        meaning = "What a held security earns in a month without a return"
        step.assume("missing_return", "what its loadings imply", "default", meaning)
    if "voting_share" in step.columns(holdings):
        meaning = "A position with more than this part of the votes is a controlling block"
        step.assume("controlling_block", CONTROL, "default", meaning)
    rows = model.rows(held["asset_id"][held["basis"] == "class"].tolist())
    for row in rows[np.unique(model.classes[rows], return_index=True)[1]]:
        kind = CLASSES[model.classes[row]]
        taken = dict(zip(securities.factors.names, model.loadings[row], strict=True))
        values = {f"loading_{name}": loading for name, loading in taken.items()}
        values["idiosyncratic_volatility"] = np.sqrt(model.own_variance[row])
        alone = not (model.estimated & (model.classes == model.classes[row])).any()
        peers = "all securities, as none of its class has an estimate" if alone else "its class"
        for name, value in values.items():
            meaning = f"For a security with too short a history: taken from {peers}"
            step.assume(f"class.{kind}.{name}", value, "estimated", meaning)


def _missing_returns(year: int, found: PortfolioSums) -> Iterator[str]:
    for kind, share in missing_shares(found).items():
        if share > _MUCH_MISSING:
            effect = (
                "Their realised returns and alphas by bracket are therefore left empty."
                if share > MOSTLY_MISSING
                else "That draws their alphas towards zero."
            )
            yield (
                f"{year}: asset_returns lacks {coarse(share, percent=True)} of the next year's "
                f"returns of the average {kind} portfolio, which earn what the factors imply. "
                f"{effect} Load the returns of {year + 1} for all held securities."
            )


def _left_out(year: int, found: PortfolioSums, context: PortfolioContext) -> Iterator[str]:
    if found.stray_portfolios:
        yield (
            f"{year}: {found.stray_portfolios:,} ids in holdings are not in households. Their "
            "portfolios are measured, but have no weight and count in no bracket."
        )
    hedged = (
        "have short positions that leave no positive value, or less than "
        f"1/{context.maximum_leverage:g} of long plus short (maximum_leverage in [portfolios]). "
        "Their returns and risk per unit of value are empty, and in no bracket's mean."
    )
    if found.hedged_portfolios:
        yield (
            f"{year}: {coarse_count(found.hedged_portfolios)} portfolios {hedged} "
            "Table hedged_portfolios has them per unit of long plus short."
        )
    if found.hedged_subportfolios:
        count = coarse_count(found.hedged_subportfolios)
        yield f"{year}: {count} stock or fund portfolios {hedged}"
    if found.overdrawn:
        yield (
            f"{year}: {coarse_count(found.overdrawn)} households have securities, but no financial "
            f"wealth or less than 1/{context.maximum_leverage:g} of them. Their risky_share and "
            "return_loss are empty. Check their cash and risky_financial, and load overdrafts as "
            "debt."
        )


def _market_notes(held: pd.DataFrame, securities: Securities) -> Iterator[str]:
    """How much of the holdings' value rests on something other than its own returns."""
    borrowed = held[held["basis"] == "class"]
    if len(borrowed):
        some = _some(borrowed, held)
        share = borrowed["value"].sum() / held["value"].sum()
        yield (
            f"{some.capitalize()} held securities have too short a history and take their class's "
            f"loadings. They are {coarse(share, percent=True)} of the value of all holdings."
        )
    covered = held[held["missing_months"].notna()]
    if missing := (covered["value"] * covered["missing_months"]).sum():
        share = missing / 12 / covered["value"].sum()
        yield (
            f"By value, {coarse(share, percent=True)} of the holdings' monthly returns are not in "
            "asset_returns. They are taken to be what the factors imply."
        )
    if len(stopped := held[held["ending"] == "delisted"]):
        yield (
            f"The returns of {_some(stopped, held)} held securities stop before the year after "
            "they were held has ended. They go on earning what the factors imply, which overstates "
            "the return if they failed. Put a last loss, such as -1, in asset_returns."
        )
    if years := sorted(set(held["year"]) - set(covered["year"])):
        yield (
            f"Holdings of {', '.join(map(str, years))} have no realised return: "
            "asset_returns and factors do not cover all of the following year."
        )
    if unmatched := securities.unmatched_returns:
        yield f"{unmatched:,} returns fall in months without factors and are in no regression."


def _some(chosen: pd.DataFrame, held: pd.DataFrame) -> str:
    return coarse_count(chosen["asset_id"].nunique(), held["asset_id"].nunique())
