"""The ends of the 95% intervals: where each profile likelihood has fallen by `CUTOFF`, or its range ends.

Twice the fall is nearly the square of a straight line. So Newton's method is applied to its root, within a bracket.
The slope of a profile is that of the likelihood at the profile's point, since all other factors are at their best.

A long step may miss a narrow ridge, and so seem to lie beyond the end. Therefore the outer end of a bracket is tried
again whenever a nearer point suggests that the interval goes on.
"""

import math
from typing import NamedTuple

import numpy as np

from .surface import CHI_SQUARED, CUTOFF, Summits, Surface, along_ridge, covariance

SIDES = np.array([-1, 1])

_ROOT_AT_END = math.sqrt(CHI_SQUARED)
_NEAR_ENOUGH = 0.01  # of the root. A last step of Newton's then leaves an error of about its square.
_LONGEST_LAST_STEP = 0.1  # as a share of the distance from the estimate
_MOST_GROWTH = 3  # of that distance, in one round
_NARROW = 1e-4  # a bracket, as a share of that distance. One that closes on no root lies at a jump.
_ROUND_OFF = 1e-14
_MOST_ROUNDS = 100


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


def interval_ends(surface: Surface, owners: np.ndarray, best: Summits, inner: Summits) -> Ends:
    """`inner` is (cell, factor, side, ...): for each end, the farthest point that is known to lie within."""
    search = _Search(surface, owners, best, inner)
    for _ in range(_MOST_ROUNDS):
        if not search.is_running.any():
            break
        search.advance()
    parts = (search.inner_x, search.inner, search.is_found, search.highest_x, search.highest)
    return Ends(*(part.reshape(*inner.height.shape, *part.shape[1:]) for part in parts))


class _Search:
    """The state of every end. A distance is that of the held factor from its estimate, towards the end's side."""

    def __init__(self, surface: Surface, owners: np.ndarray, best: Summits, inner: Summits) -> None:
        cell, self._factor, side = np.indices(inner.height.shape).reshape(3, -1)
        inner = inner.take(np.ones(inner.height.shape, bool))
        self._surface = surface
        self._owners = owners[cell]
        self._side = SIDES[side]
        self._top = best.height[cell]
        self._estimate = best.x[cell, self._factor]
        self._room = np.where(self._side > 0, 1 - self._estimate, self._estimate)

        self.inner_x = inner.x
        self.inner = inner.height
        self.highest_x = best.x[cell]
        self.highest = self._top.copy()
        everyone = np.arange(len(cell))
        self._within = self._side * (inner.x[everyone, self._factor] - self._estimate)
        self._beyond = np.full(len(cell), np.inf)
        self._heading = along_ridge(inner, self._factor)

        # The first try is where the end would be if the log likelihood were a parabola.
        variance = covariance(inner.information)[everyone, self._factor, self._factor]
        reach = np.sqrt(2 * (inner.height - self._top + CUTOFF) * variance)
        self._next = np.minimum(self._within + reach, self._room)
        self.is_running = self._within < self._room
        self.is_found = ~self.is_running

    def advance(self) -> None:
        which = np.flatnonzero(self.is_running)
        distance = self._next[which]
        factor = self._factor[which]
        step = distance - self._within[which]
        start = self.inner_x[which] + (self._side[which] * step)[:, None] * self._heading[which]
        start[np.arange(len(which)), factor] = self._place(which, distance)
        found = self._surface.climb_beside(self._owners[which], start, self._top[which], held=factor)

        root = np.sqrt(2 * np.maximum(self._top[which] - found.height, 0))
        fall_rate = -self._side[which] * found.gradient[np.arange(len(which)), factor]
        with np.errstate(all="ignore"):
            has_slope = (fall_rate > 0) & (root > 0)
            newton = np.where(has_slope, distance + (_ROOT_AT_END - root) * root / fall_rate, np.inf)
        is_within = root < _ROOT_AT_END
        self._record(which, found, distance, is_within)

        is_near = (abs(root - _ROOT_AT_END) < _NEAR_ENOUGH) & found.converged
        is_near &= abs(newton - distance) < _LONGEST_LAST_STEP * distance
        self._end_at(which[is_near], found.x[is_near], newton[is_near])
        is_at_bound = self._within[which] >= self._room[which]
        is_at_jump = ~is_within & (step <= _NARROW * distance + _ROUND_OFF)
        self.is_running[which] = ~(is_near | is_at_bound | is_at_jump)
        self.is_found[which] = is_near | is_at_bound | (is_at_jump & found.converged)
        self._aim(which, newton, is_within)

    def _place(self, which: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """In the unit interval, whose ends come out exactly."""
        side = self._side[which]
        return np.where(distance >= self._room[which], side > 0, self._estimate[which] + side * distance)

    def _record(self, which: np.ndarray, found: Summits, distance: np.ndarray, is_within: np.ndarray) -> None:
        is_higher = found.height > self.highest[which]
        self.highest[which[is_higher]] = found.height[is_higher]
        self.highest_x[which[is_higher]] = found.x[is_higher]

        within = which[is_within]
        self._within[within] = distance[is_within]
        self.inner_x[within] = found.x[is_within]
        self.inner[within] = found.height[is_within]
        self._heading[within] = along_ridge(found.take(is_within), self._factor[within])
        self._beyond[which[~is_within]] = distance[~is_within]
        self._beyond[self._beyond <= self._within] = np.inf

    def _end_at(self, which: np.ndarray, x: np.ndarray, distance: np.ndarray) -> None:
        x[np.arange(len(which)), self._factor[which]] = self._place(which, distance)
        self.inner_x[which] = x
        is_inside_range = which[distance < self._room[which]]
        self.inner[is_inside_range] = self._top[is_inside_range] - CUTOFF

    def _aim(self, which: np.ndarray, newton: np.ndarray, is_within: np.ndarray) -> None:
        within, beyond = self._within[which], self._beyond[which]
        outwards = np.minimum(np.minimum(newton, _MOST_GROWTH * within), beyond)
        inwards = np.where((within < newton) & (newton < beyond), newton, (within + beyond) / 2)
        self._next[which] = np.minimum(np.where(is_within, outwards, inwards), self._room[which])
