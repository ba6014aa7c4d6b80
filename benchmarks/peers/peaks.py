"""The peak of a curve that is known at a solver's steps, with its first two derivatives.

Between two steps it is taken to be the quintic that matches all three at both ends. That is as accurate as the solver
itself, and far cheaper than saving at fixed times. In Bernstein's form on a step of length h, its first three control
points are y, y + h y'/5 and y + 2h y'/5 + h² y''/20, and the last three mirror those.
"""

import numpy as np
from scipy.special import comb

_DEGREE = 5
_FRACTIONS = np.linspace(0, 1, 513)  # of a step; the highest of these misses the peak by under 1e-6 of it
_POWERS = np.arange(_DEGREE + 1)[:, None]
_BERNSTEIN = comb(_DEGREE, _POWERS) * _FRACTIONS**_POWERS * (1 - _FRACTIONS) ** (_DEGREE - _POWERS)


def highest(times: np.ndarray, saved: np.ndarray) -> np.ndarray:
    """Each cell's peak.

    times: of the shape (cell, step), and infinite after a cell's last step.
    saved: the value, slope and curvature, of the shape (cell, step, 3).
    """
    is_step = np.isfinite(times)
    values = np.where(is_step, saved[..., 0], -np.inf)
    slopes = saved[..., 1]

    turns_down = (slopes[:, :-1] > 0) & (slopes[:, 1:] <= 0) & is_step[:, 1:]
    heights = np.where(turns_down, np.maximum(values[:, :-1], values[:, 1:]), -np.inf)
    step = heights.argmax(axis=1)  # the first one, harmlessly, where the curve never turns

    cells = np.arange(len(times))
    length = times[cells, step + 1] - times[cells, step]
    before = _control_points(saved[cells, step], length)
    after = _control_points(saved[cells, step + 1], -length)
    between = np.stack([*before, *reversed(after)], axis=1) @ _BERNSTEIN
    return np.maximum(between.max(axis=1), values.max(axis=1))


def _control_points(end: np.ndarray, length: np.ndarray) -> list[np.ndarray]:
    value, slope, curvature = end.T
    rise = length * slope / 5
    return [value, value + rise, value + 2 * rise + length**2 * curvature / 20]
