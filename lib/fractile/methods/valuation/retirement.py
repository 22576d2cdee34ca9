"""The retirees' part of pension wealth, from the condition that retiring changes nobody's (I.A)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fractile.methods.valuation.earnings import OLDEST
from fractile.methods.valuation.owners import Owners
from fractile.methods.valuation.pensions import CLAIMS
from fractile.numerics.alignment import numbers
from fractile.numerics.stats.quantiles import ratio
from fractile.schemas.households import households
from fractile.schemas.valuation import household_pension_ages
from fractile.warehouse.part import Part

AGES_COMPARED = 2
"""On each side of retirement."""
READS = {
    households: [*households.key, "weight"],
    household_pension_ages: household_pension_ages.names,
}


def sums_by_age(part: Part) -> pd.DataFrame:
    """Weighted numbers of persons and their claims; and, unweighted, ``records`` and
    ``without_claim``."""
    members, rows = part.read(household_pension_ages), part.read(households)
    weight = Owners.of(members, rows).weights(numbers(rows, "weight"))
    own = {name: numbers(members, name) for name in ("persons", "workers", "retirees", *CLAIMS)}
    columns = {name: weight * values for name, values in own.items()} | {
        "records": (weight > 0) * own["persons"],
        "without_claim": (weight > 0) * (own["persons"] - own["workers"] - own["retirees"]),
    }
    age = members["age"].to_numpy()
    return pd.DataFrame({name: np.bincount(age, v, OLDEST + 1) for name, v in columns.items()})


@dataclass(frozen=True)
class Retirement:
    """The step from work to retirement, as one year's persons show it."""

    age: int
    share: float
    """The retirees' part of all pension wealth at which mean wealth is the same on both sides."""
    records: int
    """The persons on the side that has fewer."""


def find_retirement(ages: pd.DataFrame, accumulate: bool) -> Retirement | None:
    """From :func:`sums_by_age`; ``None`` without workers and retirees of neighbouring ages.

    The age is the one that best parts workers from retirees. With ``accumulate``, a worker's claim
    is a year's earnings, which says nothing of what was saved. Workers of each age are then taken
    to have saved in proportion to the sum of the mean earnings of all ages up to theirs.
    """
    lead = (ages["workers"] - ages["retirees"]).cumsum().to_numpy()
    best = np.flatnonzero(lead >= lead.max() - 1e-9 * ages["persons"].sum())
    # Ages at which nobody has a claim lie between the first best age and the last.
    sides = (
        ages.loc[best[0] + 1 - AGES_COMPARED : best[0]],
        ages.loc[best[-1] + 1 : best[-1] + AGES_COMPARED],
    )
    if best[-1] - best[0] > AGES_COMPARED or not all(
        side[claim].sum() > 0 for side, claim in zip(sides, CLAIMS, strict=True)
    ):
        return None
    # Those without any claim count on both sides.
    active, retired = ages["persons"] - ages["retirees"], ages["persons"] - ages["workers"]
    saved = ages["worker_claim"]
    if accumulate:
        mean = pd.Series(ratio(saved, active)).interpolate(limit_area="inside").fillna(0)
        saved = mean.cumsum() * active.where(ages.index <= best[0], ages["workers"])
    before, after = (side.index for side in sides)
    last_worker = saved[before].sum() / active[before].sum() / saved.sum()
    paid = ages["retiree_claim"]
    first_retiree = paid[after].sum() / retired[after].sum() / paid.sum()
    share = last_worker / (last_worker + first_retiree)
    return Retirement(int(after[0]), float(share), int(min(s["records"].sum() for s in sides)))
