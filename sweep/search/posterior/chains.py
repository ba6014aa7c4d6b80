"""Runs one cell's chains: warms them up, draws, and goes on for longer if the draws are poor.

The chains share a step size and a metric, which they learn together, so the warm-up can be short. Both are fixed before
the first draw. All that a run has reached is in its `State`, and each iteration seeds its own random numbers, so a run
that is resumed gives the same draws.
"""

import math
from dataclasses import dataclass

import numpy as np

from . import transition
from .density import CellPosterior
from .diagnostics import Diagnostics, diagnose
from .transition import Density, Points

# The metric is estimated anew after each window but the last, which only settles the step size.
_WINDOW_ENDS = (15, 40, 90, 120)
_WARM_UP = _WINDOW_ENDS[-1]
_WEIGHT_OF_OLD_METRIC = 5  # in draws for each parameter

_FIRST_STEP_SIZE = 0.5
_LARGEST_STEP_SIZE = 1.2  # leapfrog steps of 2 are unstable on a standard normal
_ACCEPTANCE = 0.9  # that is aimed at. It is above Stan's 0.8, to make divergences rarer.
_LEARNING_RATE = 2.0  # of the step size's logarithm, at the start of a window
_STEP_SHARES = (0.6, 1.0)  # each chain draws its own, so that one in a narrow place gets out again

# On a standard normal, a path of a quarter period ends independent of its start. Lengths vary, so that none resonates.
_PATH_LENGTHS = (0.25 * math.pi, 0.85 * math.pi)
_MOST_LEAPFROGS = 128
_MOST_THINNING = 16

# Steps that suit the middle of a posterior may diverge in a steep tail. Drawing then starts again with shorter ones,
# unless the chains have been lengthened already, when too much would be lost.
_SHORTENING = 0.6
_MOST_RESTARTS = 3


@dataclass
class State:
    """The chains' positions are whitened: in the priors' coordinates they are `factor @ position`.

    groups: for each chain, the mode that it started at.
    kept: (chain, draw, parameter), in the priors' coordinates. In the warm-up, those of the current window.
    count: how many of those are filled in.
    thinning: the iterations for each draw that is kept.
    divergences: since the drawing began, or last began again.
    """

    positions: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray
    factor: np.ndarray
    groups: np.ndarray
    kept: np.ndarray
    count: int = 0
    iteration: int = 0
    step_size: float = _FIRST_STEP_SIZE
    thinning: int = 1
    divergences: int = 0
    restarts: int = 0


def first_state(density: Density, starts: np.ndarray, groups: np.ndarray, covariance: np.ndarray, draws: int) -> State:
    """starts: (chain, parameter). covariance: a guess at that of one mode."""
    factor = np.linalg.cholesky(covariance)
    kept = np.zeros((len(starts), max(draws, _WARM_UP), len(factor)))
    return State(*_whitened_points(density, factor, starts), factor, groups, kept)


class Chains:
    """Call `advance` until `diagnostics` is set. `seed` is a list of whole numbers that no other cell has."""

    def __init__(self, posterior: CellPosterior, state: State, draws: int, seed: list[int]) -> None:
        self.state = state
        self.diagnostics: Diagnostics | None = None
        self._priors = posterior.priors
        self._density = posterior.density
        self._draws = draws
        self._seed = seed

    def values(self) -> np.ndarray:
        """The draws so far: (chain, draw, parameter)."""
        return self._priors.at(self._kept).values

    @property
    def _kept(self) -> np.ndarray:
        return self.state.kept[:, : self.state.count]

    def progress(self) -> str:
        state = self.state
        if state.iteration < _WARM_UP:
            return f"warm-up {state.iteration} of {_WARM_UP}"
        longer = f", running {state.thinning} times as long" if state.thinning > 1 else ""
        return f"draw {state.count:,} of {self._draws:,}{longer}"

    def advance(self) -> None:
        state = self.state
        if state.iteration < _WARM_UP:
            self._warm_up()
        elif state.count < self._draws:
            self._draw()
        else:
            self._finish_or_lengthen()

    def _move(self) -> transition.Moved:
        state = self.state
        chains = len(state.positions)
        generator = np.random.default_rng([*self._seed, state.iteration])
        seeds = generator.integers(2**32, size=(chains, 2), dtype=np.uint32)
        step_sizes = state.step_size * generator.uniform(*_STEP_SHARES, chains)
        leapfrogs = round(generator.uniform(*_PATH_LENGTHS) / (state.step_size * np.mean(_STEP_SHARES)))
        leapfrogs = min(max(leapfrogs, 1), _MOST_LEAPFROGS)

        points = Points(state.positions, state.log_density, state.gradient)
        moved = transition.step(_whitened(self._density, state.factor), points, seeds, step_sizes, leapfrogs)
        state.positions, state.log_density, state.gradient = moved.points
        state.iteration += 1
        return moved

    def _keep(self) -> None:
        state = self.state
        state.kept[:, state.count] = _times(state.factor, state.positions)
        state.count += 1

    def _warm_up(self) -> None:
        """The step size follows the chains' mean acceptance, by ever smaller corrections (Robbins and Monro)."""
        state = self.state
        moved = self._move()
        self._keep()
        correction = _LEARNING_RATE * (moved.acceptance.mean() - _ACCEPTANCE) / math.sqrt(state.count)
        state.step_size = min(state.step_size * math.exp(correction), _LARGEST_STEP_SIZE)

        if state.iteration in _WINDOW_ENDS[:-1]:
            self._learn_metric()
        if state.iteration in _WINDOW_ENDS:
            state.count = 0

    def _learn_metric(self) -> None:
        """From the spread of the window's later draws, each about the mean of the chains from its own mode."""
        state = self.state
        window = self._kept[:, state.count // 3 :].copy()
        for group in np.unique(state.groups):
            is_member = state.groups == group
            window[is_member] -= window[is_member].mean(axis=(0, 1))
        deviations = window.reshape(-1, window.shape[-1])

        old_weight = _WEIGHT_OF_OLD_METRIC * len(state.factor)
        old = np.einsum("ik,jk->ij", state.factor, state.factor)
        squares = np.einsum("ni,nj->ij", deviations, deviations)
        positions = _times(state.factor, state.positions)
        state.factor = np.linalg.cholesky((squares + old_weight * old) / (len(deviations) + old_weight))
        state.positions, state.log_density, state.gradient = _whitened_points(self._density, state.factor, positions)

    def _draw(self) -> None:
        state = self.state
        state.divergences += int(self._move().is_divergent.sum())
        if state.divergences and state.restarts < _MOST_RESTARTS and state.thinning == 1:
            state.restarts += 1
            state.step_size *= _SHORTENING
            state.count = state.divergences = 0
        elif state.iteration % state.thinning == 0:
            self._keep()

    def _finish_or_lengthen(self) -> None:
        """Chains that are twice as long fit the same room if every other draw is dropped."""
        state = self.state
        diagnostics = diagnose(self.values())
        has_one_mode = (state.groups == state.groups[0]).all()  # or else no length would make the chains agree
        if (diagnostics.agree and diagnostics.are_enough) or state.thinning >= _MOST_THINNING or not has_one_mode:
            self.diagnostics = diagnostics
            return
        every_other = self._kept[:, 1::2].copy()
        state.count = every_other.shape[1]
        state.kept[:, : state.count] = every_other
        state.thinning *= 2


def _times(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Without BLAS, whose sums may depend on its threads."""
    return np.einsum("ij,nj->ni", matrix, vectors)


def _whitened(density: Density, factor: np.ndarray) -> Density:
    def whitened(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_density, gradient = density(_times(factor, positions))
        return log_density, _times(factor.T, gradient)

    return whitened


def _whitened_points(density: Density, factor: np.ndarray, positions: np.ndarray) -> Points:
    whitened = _times(np.linalg.inv(factor), positions)
    return Points(whitened, *_whitened(density, factor)(whitened))
