"""Carrying a wave's households to another quarter, so that they add up to its accounts.

Each household's amount of a line is multiplied by one factor for its wealth group and that line.
Its net worth in the quarter is then a linear combination of its *terms* in the wave: the positive
part of each line, the negative part of each line, and the number 1.
"""

from dataclasses import dataclass

import numpy as np

from fractile.numerics.stats.quantiles import ratio

_SAME = 1e-9
"""Groups whose numbers of households grow alike but for this have kept their sizes."""


@dataclass(frozen=True)
class Revaluation:
    """How one wave becomes one quarter."""

    factors: np.ndarray
    """Groups by terms."""
    reweighting: np.ndarray | None
    """What each group's weights are multiplied by, if the groups' sizes have changed."""

    @classmethod
    def of(
        cls, held: np.ndarray, levels: np.ndarray, households: np.ndarray, signs: np.ndarray
    ) -> "Revaluation | None":
        """From the wave's weighted sums of the terms to the quarter's ``levels``, both by group.

        ``signs`` is 1 for an asset and -1 for a debt. The result is None if a group has
        ``households`` in the quarter, but none in the wave.
        """
        counted = held[:, -1]
        if np.any((counted == 0) & (households > _SAME * households.sum())):
            return None
        growth = np.nan_to_num(ratio(households, counted))
        positive, negative = np.split(held[:, :-1] * growth[:, None], 2, axis=1)
        up, down = _line_factors(positive, negative, levels)
        # What a group holds in the quarter but not in the wave goes to its households in proportion
        # to their assets, or in equal parts if they have none.
        unheld = np.where(positive - negative > 0, 0, levels) @ signs
        key = up.clip(0) * (signs > 0) * (positive > 0)
        assets = np.sum(key * positive, axis=1)
        spread = key * np.nan_to_num(ratio(unheld, assets))[:, None]
        evenly = np.where(assets > 0, 0, np.nan_to_num(ratio(unheld, households)))
        factors = np.column_stack([up * signs + spread, down * signs, evenly]) * (held != 0)
        moved = np.ptp(growth[counted > 0]) > _SAME * growth.max()
        return cls(factors, growth if moved else None)


def _line_factors(
    positive: np.ndarray, negative: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factors of positive and of negative amounts, as groups by lines.

    All amounts of a line grow with its national total. What a group then lacks is divided by the
    amounts' absolute values. Without negative amounts, that is just the level over the sum. With
    them, that ratio would have no bound where they nearly cancel the positive ones.
    """
    sums = positive + negative
    common = np.nan_to_num(ratio(levels.sum(axis=0), sums.clip(0).sum(axis=0)))
    lacking = np.nan_to_num(ratio(levels - common * sums, positive - negative))
    return common + lacking, common - lacking


def terms(lines: list[np.ndarray]) -> dict[int, np.ndarray]:
    """The terms by their number. Most lines have no negative part, which is then left out."""
    found = {2 * len(lines): np.ones(len(lines[0]))}
    for at, amounts in enumerate(lines):
        if amounts.min(initial=0) < 0:
            found |= {at: amounts.clip(0), len(lines) + at: amounts.clip(max=0)}
        else:
            found[at] = amounts
    return found
