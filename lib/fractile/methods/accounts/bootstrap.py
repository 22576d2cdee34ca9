"""Sampling and imputation variance of a wave's shares (DFA, section 5 and table 6).

A replicate gives the households other weights, which moves the cut-offs between groups. Ranking
every replicate exactly would need the whole wave in one task. Instead, tasks add up each replicate
in narrow *bands* of the original ranking around every cut. The driver then finds the band in
which the replicate's cut falls, and divides that band.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fractile.numerics.stats.brackets import Membership
from fractile.numerics.stats.quantiles import ratio
from fractile.numerics.stats.sampling import mean_of_known

OFFSETS = (-0.8, -0.6, -0.35, -0.1, 0, 0.1, 0.4, 1, 2)
"""Where bands end around a cut, in units of its distance from the nearer end, away from that end.

The outer ones are for replicates that drop or double a cluster of the rich."""
ROWS_AT_ONCE = 2048


def band_cuts(percentiles: Sequence[float]) -> np.ndarray:
    cuts = np.asarray(percentiles)[:, None] / 100
    ends = np.unique(cuts + np.where(cuts < 0.5, cuts, cuts - 1) * np.array(OFFSETS))
    return ends[(ends > 0) & (ends < 1)]


def blocks(rows: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(rows), ROWS_AT_ONCE):
        yield rows[start : start + ROWS_AT_ONCE]


def replicate_sums(
    members: Membership, rows: np.ndarray, weights: np.ndarray, amounts: np.ndarray
) -> dict[str, np.ndarray]:
    """By group: replicates by columns of ``amounts``. ``weights`` is ``rows`` by replicates."""
    place = members.place[rows]
    found: dict[str, np.ndarray] = {}
    # One matrix product for each place gives all replicates and columns at once.
    for at in np.unique(place):
        sums = (amounts[rows[place == at]].T @ weights[place == at]).T
        for group in np.flatnonzero(members.split[at]):
            name = members.names[int(group)]
            found[name] = found.get(name, 0) + members.split[at, group] * sums
    return found


def recut(bands: np.ndarray, percentiles: Sequence[float]) -> np.ndarray:
    """Each replicate's groups, cut at its own percentiles.

    ``bands`` is bands (poorest first) by replicates by columns, and column 0 holds households.
    The result has groups in place of bands.
    """
    households = bands[:, :, 0]
    starts = households.cumsum(axis=0) - households
    edges = np.array([0, *percentiles, 100])[:, None, None] / 100 * households.sum(axis=0)
    # Edges by bands by replicates: the fraction of the band that lies below the edge.
    below = np.nan_to_num(ratio(edges - starts, households)).clip(0, 1)
    # The poorer part of a band holds less than its proportion. To ignore that would value every
    # small step of a cut, as a jackknife's are, at the band's mean and not at the cut-off.
    shortfall = households * below * (1 - below) / 2
    amounts = np.einsum("gsr,src->grc", np.diff(below, axis=0), bands)
    return amounts - np.einsum("gsr,sc->grc", np.diff(shortfall, axis=0), _rises(bands.sum(axis=1)))


def _rises(bands: np.ndarray) -> np.ndarray:
    """Bands by columns: how much the amount per household rises from a band's start to its end.

    The slope is the gentler of those to the two neighbours, and none if they differ in sign. So
    no part of a band goes beyond its neighbours' means, and tied households stay equal.
    """
    rises, held = np.zeros(bands.shape), np.flatnonzero(bands[:, 0] > 0)
    width = bands[held, :1]
    slopes = np.diff(bands[held] / width, axis=0) / ((width[1:] + width[:-1]) / 2)
    gentler = np.median([slopes[:-1], slopes[1:], np.zeros_like(slopes[1:])], axis=0)
    rises[held[1:-1]] = gentler * width[1:-1]
    return rises


def share_covariance(amounts: np.ndarray, scales: np.ndarray, about_estimate: bool) -> np.ndarray:
    """Σ scale × the product of deviations in each group's shares: groups by lines by lines.

    ``amounts`` is groups by replicates by lines. With ``about_estimate``, the full sample follows
    the replicates, and is their centre. A replicate in which nobody holds a line gives no shares
    of it, and adds nothing.
    """
    held = amounts.clip(0).transpose(1, 0, 2)
    shares = ratio(held, held.sum(axis=1, keepdims=True))
    centre = shares[-1] if about_estimate else mean_of_known(shares)
    deviations = np.nan_to_num(shares[: len(scales)] - centre).transpose(1, 0, 2)
    return deviations.transpose(0, 2, 1) * scales @ deviations
