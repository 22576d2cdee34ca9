"""From a law and a list to synthetic households, and to the weights of the observed ones.

Nothing here is random. Each implicate is completed by itself, from rows in order of net worth.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fractile.methods.balance_sheets import ASSET_CLASSES
from fractile.methods.tail.law import ParetoLaw

DONORS = 30
"""The observed households, nearest in net worth, whose portfolios a band or a fortune takes."""
_LIST_COPIES = 300
"""A fortune has a copy for each such part of the list's wealth, so no donor makes up much of it."""


@dataclass(frozen=True)
class SyntheticCopies:
    """The synthetic households of one implicate."""

    donor: np.ndarray
    """Positions among the possible donors."""
    net_worth: np.ndarray
    weight: np.ndarray
    listed: np.ndarray


def fill_bands(
    law: ParetoLaw, edges: np.ndarray, net_worth: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each band the law's number of households: each row's part that stays, and each band's
    shortfall. The rows are those from the first edge up, and none stays beyond the last."""
    due, band = -np.diff(law.above(edges)), edges.searchsorted(net_worth, "right") - 1
    observed = np.bincount(band, weight, len(edges))[:-1]
    stays = due / np.maximum(observed, due)
    return np.append(stays, 0)[band], np.maximum(due - observed, 0)


def make_copies(
    law: ParetoLaw,
    edges: np.ndarray,
    shortfall: np.ndarray,
    fortunes: np.ndarray,
    donors: np.ndarray,
) -> SyntheticCopies:
    """``donors`` is the net worth of each possible one, in order."""
    size, short = min(DONORS, len(donors)), np.flatnonzero(shortfall > 0)
    shares = np.ceil(_LIST_COPIES * fortunes / fortunes.sum() - 1e-9).clip(1, size).astype(int)
    counts = np.append(np.full(len(short), size), shares)
    centres = np.append(np.sqrt(edges[short] * edges[short + 1]), fortunes)
    first = (donors.searchsorted(centres) - size // 2).clip(0, len(donors) - size)
    values = [law.spread(edges[band], edges[band + 1], size) for band in short]
    return SyntheticCopies(
        # The donors take turns, also from one fortune to the next.
        np.repeat(first, counts) + np.arange(counts.sum()) % size,
        np.concatenate([*values, np.repeat(fortunes, shares)]),
        np.repeat(np.append(shortfall[short], np.ones(len(fortunes))) / counts, counts),
        np.arange(counts.sum()) >= len(short) * size,
    )


def can_donate(net_worth: np.ndarray, pension: np.ndarray) -> np.ndarray:
    """Pensions do not grow with a fortune, so the rest must be enough to scale."""
    return pension <= net_worth / 2


def scaled_sheets(
    donors: Mapping[str, np.ndarray], net_worth: np.ndarray, also: Sequence[str]
) -> dict[str, np.ndarray]:
    """The donors' amounts, scaled so that each copy has its net worth. A pension only shrinks."""
    pension = donors["pension"] * np.minimum(net_worth / donors["net_worth"], 1)
    scale = (net_worth - pension) / (donors["net_worth"] - donors["pension"])
    found = {name: donors[name] * scale for name in (*ASSET_CLASSES, "debt", *also)}
    found["pension"], gross = pension, np.zeros(len(scale))
    for name in ASSET_CLASSES:  # In a balance sheet's order, to round as that does.
        gross += found[name]
    return found | {"scale": scale, "gross_wealth": gross, "net_worth": gross - found["debt"]}
