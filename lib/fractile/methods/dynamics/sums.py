"""The one pass that sums a year for both decompositions."""

from collections.abc import Mapping
from dataclasses import dataclass

from fractile.methods.dynamics import shares, variance
from fractile.methods.persistence.cautions import UNOBSERVED
from fractile.numerics.stats.brackets import Cutoffs
from fractile.schemas.returns import household_returns
from fractile.warehouse.part import Part

_RISK = (*UNOBSERVED["gross"], *UNOBSERVED["financial"])
READS = {household_returns: (*household_returns.key, *shares.COLUMNS, *variance.COLUMNS, *_RISK)}


@dataclass(frozen=True)
class DynamicsSums:
    by_bracket: shares.ShareSums
    logs: variance.VarianceSums


def sum_year(part: Part, cutoffs: Mapping[tuple[int, str], Cutoffs]) -> DynamicsSums:
    rows = part.read(household_returns)
    return DynamicsSums(shares.sum_shares(rows, part.slice, cutoffs), variance.sum_variances(rows))
