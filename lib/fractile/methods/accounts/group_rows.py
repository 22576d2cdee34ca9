"""From a wave's sums to its rows of ``group_totals`` and ``group_covariances``."""

import numpy as np
import pandas as pd

from fractile.methods.accounts import bootstrap
from fractile.methods.accounts.groups import EVERYONE
from fractile.methods.accounts.recipe import AGGREGATES, UNKNOWN, Dimension
from fractile.methods.accounts.reconciliation import Wave
from fractile.methods.accounts.resampling import Resampling
from fractile.methods.accounts.tasks import WaveSums
from fractile.numerics.stats.sampling import imputation_factor
from fractile.schemas.accounts import group_totals
from fractile.schemas.common import top_shares


def total_rows(wave: Wave, wave_sums: WaveSums) -> pd.DataFrame:
    """The wave's rows of ``group_totals``, and rows like them for all households together."""
    lines, subtotals = [*wave.recipe.lines, *AGGREGATES], wave.recipe.subtotals
    rows = []
    for (scenario, name, group), sums in wave_sums.groups.items():
        # As in Wave.summed_columns: the lines, and then their imputed amounts if there are any.
        amounts, imputed = np.split(sums.amounts, [len(lines)])
        shares = sums.dominance.shares
        category = group if name == EVERYONE else _category(wave.dimensions[name], group)
        rows += [
            {
                "year": wave.year,
                "scenario": scenario,
                "dimension": name,
                "category": category,
                "line": line,
                "part_of": subtotals[at],
                "amount": amounts[at],
                "imputed": imputed[at] if len(imputed) else 0.0,
                "households": sums.households,
                "records": round(sums.records, 6),
                "holders": round(sums.holders[at], 6),
                **top_shares(shares[:, at]),
            }
            for at, line in enumerate(lines)
        ]
    return pd.DataFrame(rows, columns=group_totals.names)


def _category(dimension: Dimension, group: str) -> str:
    return dimension.categories[int(group)] if dimension.percentiles and group != UNKNOWN else group


def covariance_rows(wave: Wave, wave_sums: WaveSums, plan: Resampling) -> pd.DataFrame:
    """The wave's rows of ``group_covariances``."""
    lines = np.array(list(wave.recipe.lines))
    # A covariance matrix is symmetric, so only its lower triangle is stored.
    first, second = np.tril_indices(len(lines))
    found: dict[tuple[str, str], np.ndarray] = {}
    copies = plan.design.copies
    sources = (
        (wave_sums.sampling, plan.scales, plan.about_estimate),
        (
            wave_sums.imputation,
            np.full(copies, imputation_factor(copies) / max(copies - 1, 1)),
            False,
        ),
    )
    for source, (replicates, scales, about_estimate) in enumerate(sources):
        for name in {name for name, _ in replicates}:
            own = {group: sums for (each, group), sums in replicates.items() if each == name}
            groups = _regrouped(own, wave.dimensions[name])
            # Groups by replicates by lines. Column 0 counted households, only to place the cuts.
            amounts = np.stack(list(groups.values()))[:, :, 1:]
            matrices = bootstrap.share_covariance(amounts, scales, about_estimate)
            for category, matrix in zip(groups, matrices, strict=True):
                pairs = found.setdefault((name, category), np.zeros((2, len(first))))
                pairs[source] = matrix[first, second]
    # The shapes are spelt out because a whole population has no replicates, and so no rows.
    dimension, category = np.array(list(found), object).reshape(-1, 2).repeat(len(first), axis=0).T
    sampling, imputation = np.hstack([np.empty((2, 0)), *found.values()])
    return pd.DataFrame(
        {
            "year": wave.year,
            "dimension": dimension,
            "category": category,
            "line": np.tile(lines[first], len(found)),
            "other_line": np.tile(lines[second], len(found)),
            "sampling": sampling,
            "imputation": imputation,
        }
    )


def _regrouped(sums: dict[str, np.ndarray], dimension: Dimension) -> dict[str, np.ndarray]:
    """Replicates by category, with bands of a ranking cut anew at its percentiles."""
    bands = sorted(set(sums) - {UNKNOWN}, key=int) if dimension.percentiles else []
    if not bands:
        return sums
    groups = bootstrap.recut(np.stack([sums[each] for each in bands]), dimension.percentiles)
    unknown = {UNKNOWN: sums[UNKNOWN]} if UNKNOWN in sums else {}
    return dict(zip(dimension.categories, groups, strict=True)) | unknown
