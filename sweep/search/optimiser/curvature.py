"""The matrix of the quadratic model: the objective's own, or one that is learnt from the gradients by BFGS.

At a kink BFGS learns a very large curvature across it, and so follows it (Lewis and Overton 2013).
"""

import numpy as np

from .algebra import dot, is_finite, largest_size, outer, times

_FIRST_STEP = 0.1  # before anything is known of the curvature
_LEAST_CURVATURE = 1e-12
_RIDGE = 1e-13  # as a share of the diagonal, against round-off
_MOST_FLATTENING = 0.2  # Powell's damping: one update leaves at least this share of the curvature along its step


def first(gradient: np.ndarray) -> np.ndarray:
    size = largest_size(gradient) / _FIRST_STEP + _LEAST_CURVATURE
    return size[:, None, None] * np.eye(gradient.shape[1])


def definite(matrix: np.ndarray) -> np.ndarray:
    """A semidefinite matrix, made safe to solve with."""
    return matrix + np.eye(matrix.shape[1]) * (_RIDGE * np.abs(matrix) + _LEAST_CURVATURE)


def updated(matrix: np.ndarray, step: np.ndarray, change: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
    """The matrix after a step, over which the gradient changed by `change`.

    offered: the objective's own at the new point. It is taken if it explains the change better than the old one did.
        That is so far from a minimum. Near one with large residuals BFGS takes over, as in Fletcher and Xu (1987).
    """
    expected = times(matrix, step)
    learnt = _damped_bfgs(matrix, step, change, expected)
    if offered is None:
        return learnt
    is_better = largest_size(times(offered, step) - change) <= largest_size(expected - change)
    return np.where(is_better[:, None, None], offered, learnt)


def _damped_bfgs(matrix: np.ndarray, step: np.ndarray, change: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Procedure 18.2 of Nocedal and Wright (2006)."""
    before = dot(step, expected)
    seen = dot(step, change)
    with np.errstate(all="ignore"):  # a step too short to tell anything leaves the matrix as it is
        trust = np.where(seen >= _MOST_FLATTENING * before, 1, (1 - _MOST_FLATTENING) * before / (before - seen))
        blend = expected + trust[:, None] * (change - expected)
        learnt = matrix - outer(expected) / before[:, None, None] + outer(blend) / dot(step, blend)[:, None, None]
    is_usable = (before > 0) & is_finite(learnt)
    return np.where(is_usable[:, None, None], learnt, matrix)
