"""The step that is best for a small quadratic model with bounds alone, as in a fit.

The method is that of `quadratic`. Here the problems lie along the last axis, so that NumPy's loops are long ones. For
a few coordinates that is several times quicker than calling LAPACK for each problem.
"""

import numpy as np

_ROUND_OFF = 1e-13
_PASSES_PER_BOUND = 3
_AT_LOW, _FREE, _AT_HIGH = -1, 0, 1


def best_step_in_box(matrix: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The arguments and the result have a problem for each entry of the first axis, as elsewhere."""
    matrix, gradient, low, high = (np.moveaxis(part, 0, -1).copy() for part in (matrix, gradient, low, high))
    size, count = gradient.shape
    side = np.where((low == 0) & (gradient >= 0), _AT_LOW, np.where((high == 0) & (gradient < 0), _AT_HIGH, _FREE))
    step: np.ndarray = np.zeros(gradient.shape)

    steps = np.zeros(gradient.shape)
    pending: np.ndarray = np.arange(count)
    for _ in range(_PASSES_PER_BOUND * (size + 1)):
        with np.errstate(all="ignore"):
            step, side, is_unsolved = _advanced(matrix, gradient, low, high, step, side)
        steps[:, pending] = step
        left = np.flatnonzero(is_unsolved)
        if not left.size:
            break
        pending = pending[left]
        parts = (matrix, gradient, low, high, step, side)
        matrix, gradient, low, high, step, side = (part.take(left, axis=-1) for part in parts)
    return steps.T.copy()


def _advanced(
    matrix: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray, step: np.ndarray, side: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One pass, which takes up or drops a bound. Returns the step, the sides, and whether another pass is needed."""
    move = _solved(matrix, -_slope(matrix, gradient, step), side == _FREE)
    is_regular = np.isfinite(move).all(axis=0)
    move = np.where(is_regular, move, 0)

    rises = move > 0
    bound = np.where(rises, high, low)
    room = np.where(abs(move) > _ROUND_OFF, np.maximum((bound - step) / move, 0), np.inf)
    share = np.minimum(room.min(axis=0), 1)
    is_blocked = share < 1
    is_taken_up = is_blocked & (room == share)
    step = np.where(is_taken_up, bound, step + share * move)
    side = np.where(is_taken_up, np.where(rises, _AT_HIGH, _AT_LOW), side)

    gain = side * _slope(matrix, gradient, step) * (low < high)
    most = gain.max(axis=0)
    gains = is_regular & ~is_blocked & (most > _ROUND_OFF * abs(gradient).max(axis=0))
    dropping = np.flatnonzero(gains)
    side[gain[:, dropping].argmax(axis=0), dropping] = _FREE
    return step, side, is_blocked | gains


def _slope(matrix: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> np.ndarray:
    slope = gradient.copy()
    for column in range(len(step)):
        slope += matrix[:, column] * step[column]
    return slope


def _solved(matrix: np.ndarray, right: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """For the free coordinates, by Gaussian elimination, which needs no pivoting for a positive definite matrix."""
    size = len(right)
    system = np.where(is_free[:, None] & is_free, matrix, np.eye(size)[:, :, None])
    solution = right * is_free
    for row in range(size - 1):
        later = slice(row + 1, None)
        factors = system[later, row] / system[row, row]
        system[later, later] -= factors[:, None] * system[row, later]
        solution[later] -= factors * solution[row]
    for row in reversed(range(size)):
        solution[row] /= system[row, row]
        solution[:row] -= system[:row, row] * solution[row]
    return solution
