"""The check of an optimum against the points around it. It takes values alone, and so trusts no derivative."""

from typing import NamedTuple

import numpy as np

from .landscape import SLACK, Heights, Landscape
from .screen import spread_points

_NEAR, _FAR = 1e-3, 0.03  # in the unit box
_SLANTED_A_PARAMETER = 4  # along a ridge or a constraint, no single parameter can improve anything

# Differences in the objective, as shares of its size. Neighbours are solved with nearly the same steps, and so agree
# far better than the accuracy that is promised for either.
_NOISE = 2e-6
_LEVEL = 1e-7
_LEAST_SIZE = 1e-3  # as a share of its spread


def is_better(one: Heights, other: Heights, noise: float = _NOISE) -> np.ndarray:
    """By more than noise. Using up more of the slack of a constraint is no gain."""
    with np.errstate(invalid="ignore"):
        is_lower = one.value < other.value - noise * np.maximum(np.abs(other.value), _LEAST_SIZE)
    is_nearer = (one.violation < other.violation * (1 - SLACK) - SLACK) | (one.violation <= SLACK)
    return np.where(other.violation <= SLACK, is_lower & (one.violation <= other.violation), is_nearer)


class Checked(NamedTuple):
    """For each cell.

    own: the heights of the point itself.
    best: the best neighbour if it is better, and otherwise a near one. From the point itself a descent may not get off
        a kink.
    is_flat: whether one parameter can move far without a loss.
    """

    own: Heights
    is_beaten: np.ndarray
    best: np.ndarray
    is_flat: np.ndarray


class Neighbours:
    def __init__(self, size: int) -> None:
        directions = np.vstack([np.eye(size), -np.eye(size)])
        if size > 1:
            slanted = 2 * spread_points(size, _SLANTED_A_PARAMETER * size) - 1
            directions = np.vstack([directions, slanted, -slanted])
        self._offsets = np.vstack([np.zeros(size), _FAR * directions, _NEAR * directions])
        self._nudge = _NEAR * (2 * spread_points(size, 1)[0] - 1)
        self._far_along_axes = slice(1, 1 + 2 * size)

    def check(self, landscape: Landscape, cells: np.ndarray, x: np.ndarray) -> Checked:
        points = np.clip(x[:, None, :] + self._offsets, 0, 1)
        around = landscape.heights(cells, points)
        own = Heights(around.value[:, :1], around.violation[:, :1])

        beats = is_better(around, own)
        among_better = Heights(np.where(beats, around.value, np.inf), np.where(beats, around.violation, np.inf))
        is_beaten = np.count_nonzero(beats, axis=1) > 0
        best = points[np.arange(len(x)), among_better.order()[:, 0]]
        best[~is_beaten] = np.clip(x[~is_beaten] + self._nudge, 0, 1)

        is_far = np.abs(points - x[:, None, :]).max(axis=2) > _FAR / 2  # and not cut short by the box
        is_as_good = (around.violation <= SLACK) & ~is_better(Heights(own.value, around.violation), around, _LEVEL)
        is_flat = (is_far & is_as_good)[:, self._far_along_axes].any(axis=1)
        return Checked(Heights(own.value[:, 0], own.violation[:, 0]), is_beaten, best, is_flat)
