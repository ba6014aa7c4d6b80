"""Finds the modes of a cell's posterior, and spreads the chains' starts over them.

Each mode is taken as a normal distribution whose precision is the curvature there (Laplace's approximation). That gives
the sampler its first metric, and each mode its share of the chains.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from sweep.search.optimiser import minimize

from .density import CellPosterior

# Many points of the prior are tried. The best of them are climbed from, and as many others, since the best may all lie
# about one mode.
_TRIED_A_START = 16
_TOLERANCE = 1e-8
_MOST_ITERATIONS = 200

_LEAST_SHARE = 0.01  # of the largest mode's mass. A smaller mode would not move a 95% interval by much.
_POINTS_BETWEEN = 17
_LEAST_VALLEY = 1.0  # in the log density, between two modes

_MOST_HALVINGS = 30
_DROP_A_PARAMETER = (
    8.0  # the most that a start's log density may lie below its mode's. A typical draw's lies 0.5 below.
)


class Mode(NamedTuple):
    position: np.ndarray
    log_density: float
    covariance: np.ndarray
    log_mass: float


def find_modes(posterior: CellPosterior, starts: int, generator: np.random.Generator) -> list[Mode]:
    """Those that matter, the heaviest first. There are none if the density is 0 wherever it was tried."""
    shares = qmc.LatinHypercube(len(posterior.priors), rng=generator).random(_TRIED_A_START * starts)
    tried = posterior.priors.positions_at(shares)
    log_density, _ = posterior.density(tried)
    usable = np.flatnonzero(np.isfinite(log_density))
    if not len(usable):
        return []
    best = usable[np.argsort(-log_density[usable], kind="stable")[:starts]]
    chosen = tried[np.union1d(best, usable[:starts])]

    minima = minimize(
        lambda _, positions: posterior.trial(positions),
        chosen,
        -np.inf,
        np.inf,
        tolerance=_TOLERANCE,
        most_iterations=_MOST_ITERATIONS,
    )
    # A climb that stalled on a curved ridge would pass for a mode of its own, so it counts only if it is the highest.
    order = np.argsort(minima.value, kind="stable")
    tops = [top for top in order if np.isfinite(minima.value[top]) and (minima.converged[top] or top == order[0])]
    return _distinct(posterior, _laplace(posterior, minima.x[tops])) if tops else []


def _laplace(posterior: CellPosterior, positions: np.ndarray) -> list[Mode]:
    trial = posterior.trial(positions)
    assert trial.curvature is not None
    modes = []
    for position, value, curvature in zip(positions, trial.value, trial.curvature, strict=True):
        precisions, axes = np.linalg.eigh(curvature)
        # Round-off may take the least below the prior's 1, or leave the covariance without a Cholesky factor.
        precisions = precisions.clip(min=max(1.0, precisions.max() * np.finfo(float).resolution * 1000))
        covariance = np.einsum("ik,k,jk->ij", axes, 1 / precisions, axes)
        modes.append(Mode(position, -value, covariance, -value - np.log(precisions).sum() / 2))
    return modes


def _distinct(posterior: CellPosterior, candidates: list[Mode]) -> list[Mode]:
    """The candidates come with the highest first, which then stands for all on its hill."""
    least_mass = candidates[0].log_mass + np.log(_LEAST_SHARE)
    modes: list[Mode] = []
    for candidate in candidates:
        if candidate.log_mass >= least_mass and all(_has_valley(posterior, mode, candidate) for mode in modes):
            modes.append(candidate)
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass >= modes[0].log_mass + np.log(_LEAST_SHARE)]


def _has_valley(posterior: CellPosterior, higher: Mode, lower: Mode) -> bool:
    apart = lower.position - higher.position
    if apart @ np.linalg.solve(higher.covariance, apart) < _LEAST_VALLEY:  # within a standard deviation
        return False
    log_density, _ = posterior.density(np.linspace(higher.position, lower.position, _POINTS_BETWEEN))
    return log_density.min() < lower.log_density - _LEAST_VALLEY


def share_out(modes: list[Mode], chains: int) -> np.ndarray:
    """For each chain, the number of its mode. Each mode's share of the chains is that of its mass."""
    borders = np.cumsum(special.softmax([mode.log_mass for mode in modes]))[:-1]
    return np.searchsorted(borders, (np.arange(chains) + 0.5) / chains)


def starts_about(posterior: CellPosterior, modes: list[Mode], generator: np.random.Generator) -> np.ndarray:
    """A draw from each of these modes' approximations. Where that is poor, the draw is pulled towards the mode."""
    centres = np.array([mode.position for mode in modes])
    factors = np.array([np.linalg.cholesky(mode.covariance) for mode in modes])
    offsets = np.einsum("nij,nj->ni", factors, generator.standard_normal(centres.shape))
    lowest = np.array([mode.log_density for mode in modes]) - _DROP_A_PARAMETER * centres.shape[1]
    for _ in range(_MOST_HALVINGS):
        is_too_low = posterior.density(centres + offsets)[0] < lowest
        if not is_too_low.any():
            return centres + offsets
        offsets[is_too_low] /= 2
    return centres
