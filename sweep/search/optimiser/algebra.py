"""Products and solves of small arrays, with a problem for each entry of the first axis.

Sums are taken term by term. NumPy's own may change their order with the number of problems, and so their round-off.
"""

import math

import numpy as np


def total(terms: np.ndarray) -> np.ndarray:
    """The sum along the last axis."""
    summed = np.zeros(terms.shape[:-1])
    for term in range(terms.shape[-1]):
        summed += terms[..., term]
    return summed


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return total(first * second)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return dot(matrix, vector[:, None, :])


def transposed_times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return times(matrix.swapaxes(1, 2), vector)


def outer(vector: np.ndarray) -> np.ndarray:
    return vector[:, :, None] * vector[:, None, :]


def largest_size(vector: np.ndarray) -> np.ndarray:
    return _by_entry(np.abs(vector)).max(axis=0)


def is_finite(array: np.ndarray) -> np.ndarray:
    """Whether all of each problem's entries are."""
    return np.logical_and.reduce(_by_entry(np.isfinite(array)), axis=0)


def _by_entry(array: np.ndarray) -> np.ndarray:
    """As (entry, problem). NumPy reduces a short last axis many times more slowly than a first one."""
    return array.reshape(len(array), math.prod(array.shape[1:])).T.copy()


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution of each system, or NaN where it is singular."""
    try:
        return np.linalg.solve(matrix, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        is_regular = np.linalg.slogdet(matrix).sign != 0
    solution = np.full(right.shape, np.nan)
    solution[is_regular] = np.linalg.solve(matrix[is_regular], right[is_regular, :, None])[..., 0]
    return solution
