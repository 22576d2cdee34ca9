"""The simulated method of moments on nine deciles (section 4 and the computational appendix)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from fractile.errors import FractileError
from fractile.models.buffer_stock.steady_state import DECILES, SteadyState, steady_state
from fractile.models.iteration import NoSolution
from fractile.models.saving import Saver

BOOTSTRAP_SAMPLES = 10_000
PARAMETERS = ("risk_aversion", "discount_factor")


class Moments(NamedTuple):
    """The deciles of a sample of households."""

    deciles: np.ndarray
    size: int


class Candidates(NamedTuple):
    """The model's deciles at each pair of `PARAMETERS`, a row to a pair; NaN if it has none."""

    parameters: np.ndarray
    deciles: np.ndarray
    failures: list[str]

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> "Candidates":
        parameters, deciles, failures = zip(*parts, strict=True)
        reasons = [reason for part in failures for reason in part]
        return cls(np.vstack(parameters), np.vstack(deciles), reasons)


def solve_line(saver: Saver, risk_aversions: np.ndarray, discount_factor: float) -> Candidates:
    """One line of the parameter grid. Each solution starts from the ones before it."""
    deciles = np.full((len(risk_aversions), len(DECILES)), np.nan)
    path: tuple[SteadyState, ...] = ()
    failures = []
    for row, risk_aversion in enumerate(risk_aversions):
        try:
            state = steady_state(_with(saver, (risk_aversion, discount_factor)), path)
        except NoSolution as error:
            failures.append(str(error))
            path = ()
        else:
            deciles[row], path = state.quantiles(), (*path[-2:], state)
    parameters = np.column_stack(np.broadcast_arrays(risk_aversions, discount_factor))
    return Candidates(parameters, deciles, failures)


def _with(saver: Saver, parameters: Sequence[float] | np.ndarray) -> Saver:
    return replace(saver, risk_aversion=parameters[0], discount_factor=parameters[1])


def bootstrap_covariance(state: SteadyState, size: int, seed: int) -> np.ndarray:
    """W: the covariance of the deciles of samples of ``size`` households from the model.

    A sample's deciles are the model's quantiles at order statistics of uniform draws, whose gaps
    are Dirichlet. So a sample costs ten draws, whether it is a survey or a registry.
    """
    gaps = np.diff(np.ceil(DECILES * size - 1e-9), prepend=0, append=size + 1)
    ranks = np.random.default_rng(seed).dirichlet(gaps, BOOTSTRAP_SAMPLES).cumsum(axis=1)
    return np.cov(state.quantiles(ranks[:, :-1]), rowvar=False)


class Weights(NamedTuple):
    """W⁻¹, over the deciles that lie above the model's atom at zero (footnote 8)."""

    matrix: np.ndarray
    moments: int

    @classmethod
    def of(cls, state: SteadyState, size: int, seed: int) -> "Weights":
        covariance = bootstrap_covariance(state, size, seed)
        used = (state.quantiles() > 0) & (np.diag(covariance) > 0)
        matrix = np.zeros_like(covariance)
        matrix[np.ix_(used, used)] = np.linalg.inv(covariance[np.ix_(used, used)])
        return cls(matrix, int(used.sum()))

    def distance(self, gaps: np.ndarray) -> np.ndarray:
        """(m − μ)′ W⁻¹ (m − μ), for one vector of gaps or for a row each."""
        return ((gaps @ self.matrix) * gaps).sum(axis=-1)


def goodness_of_fit(state: SteadyState, data: Moments, fitted: int, seed: int) -> dict[str, float]:
    """The χ² test of the model's deciles against the data's, after ``fitted`` parameters."""
    weights = Weights.of(state, data.size, seed)
    freedom = weights.moments - fitted
    statistic = float(weights.distance(state.quantiles() - data.deciles)) if freedom > 0 else np.nan
    return {
        "test_statistic": statistic,
        "test_degrees_of_freedom": max(freedom, 0),
        "test_p_value": float(chdtrc(freedom, statistic)),
    }


def parameter_covariance(state: SteadyState, weights: Weights) -> np.ndarray:
    """Q = (D′ W⁻¹ D)⁻¹, with the derivatives D of the deciles by central differences."""
    saver = state.saver
    centre = np.array([saver.risk_aversion, saver.discount_factor])
    room = min(1, 1 / (1 + saver.interest_rate)) - saver.discount_factor
    steps = np.array([saver.risk_aversion / 200, min(0.001, room / 10)])

    def deciles(shift: np.ndarray) -> np.ndarray:
        return steady_state(_with(saver, centre + shift), (state,)).quantiles()

    slopes = np.column_stack([deciles(h) - deciles(-h) for h in np.diag(steps)]) / (2 * steps)
    return np.linalg.inv(slopes.T @ weights.matrix @ slopes)


@dataclass(frozen=True)
class Estimate:
    state: SteadyState
    parameters: np.ndarray
    covariance: np.ndarray
    distances: np.ndarray
    """Each candidate's distance from the data, under the estimate's weights."""
    steps: int
    converged: bool
    """False if the weights lead round a cycle of candidates, of which this one fits best."""

    def statistics(self) -> dict[str, float]:
        errors = np.sqrt(np.diag(self.covariance))
        return {
            **{f"{name}_stderr": error for name, error in zip(PARAMETERS, errors, strict=True)},
            "estimate_correlation": self.covariance[0, 1] / errors.prod(),
            "estimate_steps": self.steps,
            "estimate_converged": float(self.converged),
        }

    def covers(self, parameters: np.ndarray, level: float = 0.95) -> np.ndarray:
        """Whether each pair lies within the confidence ellipse (figure 8)."""
        gaps = parameters - self.parameters
        return ((gaps @ np.linalg.inv(self.covariance)) * gaps).sum(axis=-1) <= chdtri(2, 1 - level)


def estimate(saver: Saver, candidates: Candidates, data: Moments, seed: int) -> Estimate:
    """Start from equal weights, then reweight at each estimate until one repeats."""
    gaps = candidates.deciles - data.deciles
    if np.isnan(gaps).all():
        raise FractileError(f"No point of the parameter grid is solvable. {candidates.failures[0]}")
    visited: dict[int, tuple[SteadyState, Weights]] = {}
    best = int(np.nanargmin((gaps**2).sum(axis=1)))
    while best not in visited:
        state = steady_state(_with(saver, candidates.parameters[best]))
        weights = Weights.of(state, data.size, seed)
        if weights.moments <= len(PARAMETERS):
            raise FractileError(
                "At the best fit nearly all households hold nothing, so the deciles cannot tell "
                "two parameters apart. Choose a sample or a definition with more net worth."
            )
        visited[best] = state, weights
        best = int(np.nanargmin(weights.distance(gaps)))
    cycle = list(visited)[list(visited).index(best) :]
    best = min(cycle, key=lambda row: float(visited[row][1].distance(gaps[row])))
    state, weights = visited[best]
    return Estimate(
        state,
        candidates.parameters[best],
        parameter_covariance(state, weights),
        weights.distance(gaps),
        steps=len(visited) + 1,
        converged=len(cycle) == 1,
    )
