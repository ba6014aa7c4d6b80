"""The ends of the 95% intervals: where each profile likelihood has fallen by `CUTOFF`, or its range ends.

Twice the fall is nearly the square of a straight line. So Newton's method is applied to its root, within a bracket.
The slope of a profile is that of the likelihood at the profile's point, since all other factors are at their best.
"""

import math
from typing import NamedTuple

import numpy as np

from .surface import CHI_SQUARED, Summits, Surface, covariance

SIDES = np.array([-1, 1])
PROFILE_TOLERANCE = 1e-4  # of the log likelihood

_ROOT_AT_END = math.sqrt(CHI_SQUARED)
_NEAR_ENOUGH = 0.01  # of the root. A last step of Newton's then leaves an error of about its square.
_MOST_GROWTH = 3  # of the distance from the estimate, in one round
_NARROW = 1e-4  # a bracket, as a share of that distance
# A bracket that closes on no root lies at a jump. That may be one between two ridges, of which a far start took the
# lower. So its outer end is forgotten so many times, and the search goes on from the inner one.
_MOST_FRESH_TRIES = 2
_MOST_ROUNDS = 80


class Ends(NamedTuple):
    """Each is (cell, factor, side, ...).

    x, height: the point of the profile at the end. Where that is not found, the farthest one within the interval.
    highest_x, highest: the best point that was seen on the way.
    """

    x: np.ndarray
    height: np.ndarray
    is_found: np.ndarray
    highest_x: np.ndarray
    highest: np.ndarray


def interval_ends(surface: Surface, owners: np.ndarray, best: Summits, inner_x: np.ndarray, inner: np.ndarray) -> Ends:
    """`inner_x` and `inner` are, for each end, the farthest point that is known to lie within, and its height."""
    search = _Search(surface, owners, best, inner_x, inner)
    for _ in range(_MOST_ROUNDS):
        if not search.is_running.any():
            break
        search.advance()
    parts = (search.inner_x, search.inner, search.is_found, search.highest_x, search.highest)
    return Ends(*(part.reshape(*inner.shape, *part.shape[1:]) for part in parts))


class _Search:
    """The state of every end. A distance is that of the held factor from its estimate, towards the end's side."""

    def __init__(
        self, surface: Surface, owners: np.ndarray, best: Summits, inner_x: np.ndarray, inner: np.ndarray
    ) -> None:
        cell, self._factor, side = np.indices(inner.shape).reshape(3, -1)
        self._surface = surface
        self._owners = owners[cell]
        self._side = SIDES[side]
        self._top = best.height[cell]
        self._estimate = best.x[cell, self._factor]
        self._room = np.where(self._side > 0, 1 - self._estimate, self._estimate)

        self.inner_x = inner_x.reshape(len(cell), -1).copy()
        self.inner = inner.ravel().copy()
        self.highest_x = best.x[cell]
        self.highest = self._top.copy()
        everyone = np.arange(len(cell))
        self._within = self._side * (self.inner_x[everyone, self._factor] - self._estimate)
        self._beyond = np.full(len(cell), np.inf)
        self._has_failed_beyond = np.zeros(len(cell), bool)
        self._fresh_tries = np.zeros(len(cell), int)

        # The first try is where the end would be if the log likelihood were a parabola.
        covariances = covariance(best.information)[cell, self._factor]
        variance = covariances[everyone, self._factor]
        self._heading = self._side[:, None] * covariances / variance[:, None]  # how all factors move with the distance
        reach = _ROOT_AT_END * np.sqrt(variance)
        self._next = np.minimum(np.maximum(reach, self._within + reach / 2), self._room)
        self.is_running = self._within < self._room
        self.is_found = ~self.is_running

    def advance(self) -> None:
        which = np.flatnonzero(self.is_running)
        distance = self._next[which]
        factor = self._factor[which]
        start = self.inner_x[which] + (distance - self._within[which])[:, None] * self._heading[which]
        start[np.arange(len(which)), factor] = self._place(which, distance)
        found = self._surface.climb(self._owners[which], start, self._top[which], PROFILE_TOLERANCE, held=factor)

        root = np.sqrt(2 * np.maximum(self._top[which] - found.height, 0))
        fall_rate = -self._side[which] * found.gradient[np.arange(len(which)), factor]
        with np.errstate(all="ignore"):
            has_slope = (fall_rate > 0) & (root > 0)
            newton = np.where(has_slope, distance + (_ROOT_AT_END - root) * root / fall_rate, np.inf)

        self._record(which, found, distance, is_within=root < _ROOT_AT_END)
        is_near = (abs(root - _ROOT_AT_END) < _NEAR_ENOUGH) & found.converged
        is_near &= abs(newton - distance) < 10 * _NEAR_ENOUGH * distance
        self._end_at(which[is_near], found.x[is_near], newton[is_near])
        self._finish(which[self._within[which] >= self._room[which]])
        self._leave_jumps(which[self.is_running[which]])
        self._aim(which, newton)

    def _place(self, which: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """In the unit interval, whose ends come out exactly."""
        side = self._side[which]
        return np.where(distance >= self._room[which], side > 0, self._estimate[which] + side * distance)

    def _record(self, which: np.ndarray, found: Summits, distance: np.ndarray, is_within: np.ndarray) -> None:
        is_higher = found.height > self.highest[which]
        self.highest[which[is_higher]] = found.height[is_higher]
        self.highest_x[which[is_higher]] = found.x[is_higher]

        step = distance - self._within[which]
        tells_heading = np.isfinite(found.height) & (step > 0)
        moved = which[tells_heading]
        self._heading[moved] = (found.x[tells_heading] - self.inner_x[moved]) / step[tells_heading, None]

        within, beyond = which[is_within], which[~is_within]
        self._within[within] = distance[is_within]
        self.inner_x[within] = found.x[is_within]
        self.inner[within] = found.height[is_within]
        self._beyond[beyond] = distance[~is_within]
        self._has_failed_beyond[beyond] = ~found.converged[~is_within]

    def _end_at(self, which: np.ndarray, x: np.ndarray, distance: np.ndarray) -> None:
        x[np.arange(len(which)), self._factor[which]] = self._place(which, distance)
        self.inner_x[which] = x
        is_inside_range = which[distance < self._room[which]]
        self.inner[is_inside_range] = self._top[is_inside_range] - CHI_SQUARED / 2
        self._finish(which)

    def _finish(self, which: np.ndarray) -> None:
        self.is_running[which] = False
        self.is_found[which] = True

    def _leave_jumps(self, which: np.ndarray) -> None:
        """A real jump is the interval's end, unless the likelihood beyond it is unknown."""
        is_closed = self._beyond[which] - self._within[which] <= _NARROW * self._within[which]
        closed = which[is_closed]
        is_last = self._fresh_tries[closed] >= _MOST_FRESH_TRIES
        ended, again = closed[is_last], closed[~is_last]
        self.is_running[ended] = False
        self.is_found[ended] = ~self._has_failed_beyond[ended]

        self._fresh_tries[again] += 1
        self._beyond[again] = np.inf
        self._heading[again] = 0

    def _aim(self, which: np.ndarray, newton: np.ndarray) -> None:
        within, beyond = self._within[which], self._beyond[which]
        is_usable = (within < newton) & (newton < beyond)
        bracketed = np.where(is_usable, newton, (within + beyond) / 2)
        growth = np.where(self._fresh_tries[which] > 0, 1.5, _MOST_GROWTH)
        outwards = np.minimum(bracketed, growth * within)
        self._next[which] = np.minimum(np.where(np.isinf(beyond), outwards, bracketed), self._room[which])
