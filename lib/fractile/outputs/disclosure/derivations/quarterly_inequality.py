"""The table ``quarterly_inequality``, whose rows rest on all households of one or two waves."""

from collections.abc import Callable, Collection, Sequence

import pandas as pd

from fractile.outputs.disclosure.derivations.base import Derived, Reveals, own_reasons
from fractile.outputs.disclosure.derivations.brackets import NET
from fractile.outputs.disclosure.rules import DOMINATED
from fractile.outputs.disclosure.system import CellId
from fractile.project.disclosure import Disclosure

_REMARK = (
    "The quarterly Gini coefficients are not compared with the wealth groups' hidden lines. How "
    "they move with a line's national total shows roughly how concentrated that line is."
)


def derive(
    rows: pd.DataFrame,
    rules: Disclosure,
    years: list[Collection[int]],
    lines: Sequence[str],
    total: Callable[[int, str], CellId],
) -> Derived:
    """As in ``inequality``, a row reveals the ``total`` of net worth in each of its ``years``.

    The mean is a sum of the lines' totals. One that has no national series is the households' own,
    and the quarters weigh the lines anew, so the mean reveals each of them.
    """
    reveals: list[Reveals] = [[None, *(total(year, NET) for year in own)] for own in years]
    totals: list[Reveals] = [[total(year, line) for year in own for line in lines] for own in years]
    reasons = [
        own or (DOMINATED if share > rules.dominance else None)
        for own, share in zip(own_reasons(rows, rules), rows["median_top_two_share"], strict=True)
    ]
    by_column = {"mean": totals, "real_mean": totals}
    return Derived(reveals, reasons, years=years, by_column=by_column, remarks=[_REMARK])
