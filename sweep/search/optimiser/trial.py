"""What an objective tells the optimiser, and what the optimiser finds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Trial(NamedTuple):
    """An objective at n points of d coordinates. A point where anything is not finite counts as a failed solve.

    value: (n,). gradient: (n, d).
    curvature: (n, d, d), positive semidefinite, such as Gauss-Newton's matrix or Fisher's information.
    constraints: (n, m), which are met where they are at most 0. jacobian: (n, m, d).
    """

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray | None = None
    constraints: np.ndarray | None = None
    jacobian: np.ndarray | None = None


# From the numbers of some problems, (n,), and a point for each, (n, d).
Objective = Callable[[np.ndarray, np.ndarray], Trial]


class Minima(NamedTuple):
    """Where each of N problems ended.

    x: (N, d).
    value: NaN if the objective failed at the start.
    violation: the largest constraint, or 0 if all are met.
    converged: whether no step from there gains more than the tolerance. With a violation, none lessens that.
    """

    x: np.ndarray
    value: np.ndarray
    violation: np.ndarray
    converged: np.ndarray


def violation_of(constraints: np.ndarray) -> np.ndarray:
    """The largest along the last axis, or 0 if all are met."""
    largest = np.zeros(constraints.shape[:-1])
    for column in range(constraints.shape[-1]):
        largest = np.maximum(largest, constraints[..., column])
    return largest
