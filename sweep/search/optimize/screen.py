"""The points of the unit box that every cell tries first, and the choice of starts among them.

A point that is better than those nearest to it marks a valley (Törn and Viitanen 1992). Starts go to the best valleys,
and so neither crowd into one nor are spent on a plateau.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from .landscape import Heights

_POINTS_ON_A_LINE = 16  # times the square of the number of parameters
_MOST_POINTS = 1024
_FINER_IF_TIMED = 4  # the best day to act lies in a valley that is only as wide as the epidemic
_STARTS_A_PARAMETER = 4
_MOST_STARTS = 12
_MOST_COMPARED = 6  # nearest points
_SEED = 0


def spread_points(size: int, least: int) -> np.ndarray:
    """At least so many points that fill a unit box of this size evenly. They are always the same."""
    return qmc.Sobol(size, seed=_SEED).random_base2((least - 1).bit_length())


class Screen:
    """points: (point, free). They include the corners where all parameters are lowest and highest."""

    def __init__(self, size: int, is_timed: bool) -> None:
        count = min(_POINTS_ON_A_LINE * size**2, _MOST_POINTS) * (_FINER_IF_TIMED if is_timed else 1)
        if size == 1:
            self.points = np.linspace(0, 1, count + 1)[:, None]
        else:
            self.points = np.vstack([np.zeros(size), spread_points(size, count), np.ones(size)])
        self._starts = min(_STARTS_A_PARAMETER * size, _MOST_STARTS)
        _, nearest = KDTree(self.points).query(self.points, 1 + min(2 * size, _MOST_COMPARED))
        self._nearest = nearest[:, 1:]

    def starts(self, heights: Heights) -> tuple[np.ndarray, np.ndarray]:
        """The points to start from, (cell, start), and whether each is used.

        On a line the screen shows the valleys. In a larger box it may not, so spare starts go to the next best points.
        """
        ranks = heights.order().argsort(axis=1)
        is_valley = np.isfinite(heights.value)
        for other in self._nearest.T:
            is_valley &= ranks < ranks[:, other]

        chosen = np.where(is_valley, ranks, ranks + len(self.points)).argsort(axis=1)[:, : self._starts]
        is_usable = is_valley if self.points.shape[1] == 1 else np.isfinite(heights.value)
        return chosen, np.take_along_axis(is_usable, chosen, axis=1)
