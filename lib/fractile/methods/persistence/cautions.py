"""What can make a dispersion of returns misleading, and how each job says so."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from fractile.errors import listed
from fractile.methods.portfolios.factors import by_month
from fractile.numerics.alignment import numbers
from fractile.numerics.compiling import compiled
from fractile.numerics.stats.moments import ALL
from fractile.pipeline.step import Step
from fractile.schemas.holdings import factors
from fractile.schemas.portfolios import LOADING
from fractile.schemas.returns import household_returns

UNOBSERVED = {
    "gross": ("unobserved_volatility",),
    "net": ("unobserved_volatility", "leverage"),
    "financial": ("financial_unobserved_volatility",),
}
"""By wealth, the columns of ``household_returns`` that :func:`unobserved_variance` reads."""

MOSTLY = 0.5
"""A result that cannot take in assumed risk is empty if that is more than this part of the risk."""

THIN = 20
"""With fewer records, counting a household as many understates a variance by over 5%."""

OWN_RETURNS = (
    "For returns of households' own, load holdings or household_exposures, or use [valuation]."
)


def wealth_of(measure: str) -> str | None:
    """The wealth on which a column of ``household_returns`` is a realised return or an alpha."""
    wealth, _, rest = measure.partition("_")
    realised = rest in ("excess_return", "after_tax_excess_return", "alpha")
    return wealth if realised and wealth in UNOBSERVED else None


def unobserved_variance(rows: pa.Table, wealth: str) -> np.ndarray | None:
    """The variance that each row's realised return lacks, as part of its wealth earns only what
    its loadings imply. None if no row lacks any."""
    volatility = numbers(rows, UNOBSERVED[wealth][0])
    if not (volatility > 0).any():
        return None
    if wealth == "net":
        volatility = volatility * numbers(rows, "leverage")
    return np.nan_to_num(volatility**2, copy=False)


def absent_factors(step: Step) -> list[str]:
    """Those that households load on, but whose returns are not known."""
    known = by_month(step.read(factors)).columns if step.has(factors) else []
    loaded = (name for name in step.columns(household_returns) if name.startswith(LOADING))
    return [name for column in loaded if (name := column.removeprefix(LOADING)) not in known]


def warn_absent(step: Step, absent: Sequence[str], consequence: str) -> None:
    if absent:
        step.warn(
            f"Households load on {listed(absent)}, which the table factors lacks. Such a factor "
            f"earns exactly its premium in every year, and its risk is unknown, so {consequence}. "
            "Load its monthly returns into factors."
        )


def tell_assumed(step: Step, shares: Iterable[float], table: str) -> None:
    """``shares`` are the values of a table's column ``assumed_share``."""
    if largest := max((share for share in shares if share > 0), default=0):
        mostly = bool(largest > MOSTLY)
        (step.warn if mostly else step.note)(
            "Part of households' wealth has no return of its own, and earns what its loadings "
            f"imply. {table} adds the idiosyncratic variance that is assumed for it, and "
            f"assumed_share says how much{': over half in some rows' * mostly}. {OWN_RETURNS}"
        )


@compiled()
def influence(
    starts: np.ndarray,
    groups: np.ndarray,
    weight: np.ndarray,
    records: np.ndarray,
    periods: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
) -> np.ndarray:
    """For each group, Σc and Σc², where c is a household's weighted sum of squared deviations.

    The deviations are from this task's yearly means, which is close enough to find outliers.
    """
    totals, counts = np.zeros(shape[1]), np.zeros(shape[1])
    for row, value in enumerate(values):
        if not np.isnan(value):
            totals[periods[row]] += value
            counts[periods[row]] += 1
    means, sums = totals / np.maximum(counts, 1), np.zeros((shape[0], 2))
    for history, group in enumerate(groups):
        squares = 0.0
        for row in range(starts[history], starts[history + 1]):
            deviation = values[row] - means[periods[row]]
            if abs(deviation) > 1e-9:  # Neither rounding nor NaN.
                squares += deviation**2
        sums[group, 0] += weight[history] * squares
        sums[group, 1] += (weight[history] * squares) ** 2 / records[history]
    return sums


def few_decide(total: float, squares: float, records: float) -> bool:
    """Whether a sum of households' contributions c is in effect that of a few.

    (Σc)² / Σc² is the number of equal contributions that would be as concentrated. For normal
    returns it is at least a third of the households.
    """
    return bool(total**2 < squares * max(min(records / 20, 10), records / 1000))


def warn_few(step: Step, decided: Iterable[tuple[str, str]], remedy: str) -> None:
    """``decided`` has a measure and a bracket for each estimate that a few households decide."""
    if where := name_cells(decided):
        step.warn(
            f"A few households decide the dispersion of {where}. Ratios to very little wealth, or "
            f"very unequal weights, do that. {remedy}"
        )


def warn_thin(step: Step, records: Mapping[tuple[str, str], float]) -> None:
    """For weights that count households. ``records`` is by measure and bracket."""
    if thin := [bracket for (_, bracket), count in records.items() if count < THIN]:
        step.warn(
            f"Fewer than {THIN} households are observed in {listed(list(dict.fromkeys(thin)))}. "
            "Each counts as that many identical households as its weight says, so a variance from "
            'n of them is too low by one part in n. Set weights = "relative" under [survey] to '
            "correct for the size of the sample, or take wider brackets."
        )


def name_cells(cells: Iterable[tuple[str, str]]) -> str:
    """Measures, each with its brackets unless all households together are among them."""
    found: dict[str, list[str]] = {}
    for measure, bracket in dict.fromkeys(cells):
        found.setdefault(measure, []).append(bracket)
    return listed(
        [name if ALL in own else f"{name} (in {listed(own, 3)})" for name, own in found.items()], 8
    )
