"""Securities that leave the market, often with a last loss that no price file shows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fractile.numerics.stats import draws

_YEARLY_HAZARD = {"stock": 0.06, "fund": 0.04, "bond": 0.02}
_FAILING = {"stock": 0.5, "fund": 0.0, "bond": 0.5}
"""The part of each class's delistings that are failures. The others are mergers."""
_UNRECORDED = 0.5


@dataclass(frozen=True)
class Delistings:
    """An entry for each of the market's assets. A new security takes a delisted one's place."""

    month: np.ndarray
    """The position of its last month, which may be beyond the market's last."""
    loss: np.ndarray
    """The part of its value that is lost in that month, besides the month's usual return."""
    recorded: np.ndarray
    """Whether that month's return is delivered."""

    @classmethod
    def drawn(cls, ids: np.ndarray, classes: np.ndarray, start: int, seed: int) -> Self:
        """Delistings from the month at position ``start``. A failure costs 30% to 100%."""
        wait, cause, depth, record = draws.uniform(seed, "delisting", ids, 4).T
        hazard = np.array([_YEARLY_HAZARD[name] for name in classes])
        fails = cause < np.array([_FAILING[name] for name in classes])
        return cls(
            month=start + (-12 * np.log(wait) / hazard).astype(np.int64),
            loss=fails * np.minimum(0.3 + 0.9 * depth, 1),
            recorded=~fails | (record > _UNRECORDED),
        )

    @classmethod
    def never(cls, assets: int, months: int) -> Self:
        return cls(np.full(assets, months), np.zeros(assets), np.ones(assets, bool))
