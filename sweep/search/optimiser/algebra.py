"""Products and solves of small arrays, with a problem for each entry of the first axis.

Sums are taken term by term. NumPy's own may change their order with the number of problems, and so their round-off.
"""

import numpy as np


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of the products along the last axis."""
    products = first * second
    total = np.zeros(products.shape[:-1])
    for term in range(products.shape[-1]):
        total += products[..., term]
    return total


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return dot(matrix, vector[:, None, :])


def transposed_times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return times(matrix.swapaxes(1, 2), vector)


def outer(vector: np.ndarray) -> np.ndarray:
    return vector[:, :, None] * vector[:, None, :]


def largest_size(vector: np.ndarray) -> np.ndarray:
    return np.abs(vector).max(axis=-1)


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution of each system, or NaN where it is singular."""
    try:
        return np.linalg.solve(matrix, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        is_regular = np.linalg.slogdet(matrix).sign != 0
    solution = np.full(right.shape, np.nan)
    solution[is_regular] = np.linalg.solve(matrix[is_regular], right[is_regular, :, None])[..., 0]
    return solution
