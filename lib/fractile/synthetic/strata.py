"""A sample of the synthetic population in which the rich are far more likely to be drawn."""

import numpy as np
from scipy.special import ndtri

from fractile.numerics.stats import draws

RANKS = np.array([0, 0.5, 0.9, 0.99, 1])
"""The strata's edges, in ranks of the first year's net worth."""
WEIGHTS = np.array([40.0, 32.0, 6.0, 1.0])

_DRAWN = np.diff(RANKS) / WEIGHTS
_SAMPLE_EDGES = np.append(0, np.cumsum(_DRAWN)) / _DRAWN.sum()


def stratified(founders: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each founder's stratum, which later households in its place keep, and its score."""
    place = draws.uniform(seed, "score", founders)
    stratum = np.searchsorted(_SAMPLE_EDGES[1:-1], place)
    return stratum, ndtri(np.interp(place, _SAMPLE_EDGES, RANKS))
