"""Reads series, integrals, peaks and times above a level off a solution that is known at six points of each step.

Within a step, u runs from 0 to 1, and the curve is the polynomial of degree five through those points, the *nodes*.
A peak is found by Newton's method for the polynomial's slope, and a crossing by bisection between two nodes.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from .estimate import Estimate
from .jumps import RESOLUTION

_DEGREE = 5
# Chebyshev's points on [0, 1], both ends included.
NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
_TO_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(NODES, _DEGREE))
# Gauss's rule on [-1, 1] with three points is exact for that degree.
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(3)

# Between two nodes, a curve is taken to pass the higher of them by less than this share.
_OVERSHOOT = 2e-3
# A solver at the default tolerance cannot tell apart heights that differ by less than this share.
_INDISTINCT = 2e-6
_NEWTON_STEPS = 6
_HALVINGS = 40  # they leave 1e-12 of the gap between two nodes

# Which of two steps is read at the time where they meet, and the curve may jump.
Side = Literal["before", "after"]
# To find that step, the time is moved by this share of the span, which is more than the time of a jump may be off.
_NUDGES = {"before": -4 * RESOLUTION, "after": 4 * RESOLUTION}


class Peaks(NamedTuple):
    """Both are (cell, element)."""

    heights: np.ndarray
    times: np.ndarray


def _coefficients(values: np.ndarray) -> np.ndarray:
    """(power, ...): the polynomials through `values`, (..., node)."""
    # Taking out the first value keeps a constant curve exactly constant.
    changes = values - values[..., :1]
    coefficients = np.moveaxis(changes @ _TO_COEFFICIENTS.T, -1, 0)
    coefficients[0] = values[..., 0]
    return coefficients


def _evaluate(coefficients: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Each polynomial at its own u."""
    return polynomial.polyval(u, coefficients, tensor=False)


def _summits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The greatest height within each of some steps, (step, node), and the u at which it lies."""
    coefficients = _coefficients(values)
    slope = polynomial.polyder(coefficients)
    bend = polynomial.polyder(coefficients, 2)
    highest_node = NODES[values.argmax(axis=1)]

    u = highest_node
    for _ in range(_NEWTON_STEPS):
        curvature = _evaluate(bend, u)
        stepped = u - _evaluate(slope, u) / curvature
        u = np.where(curvature < 0, stepped, u).clip(0, 1)  # elsewhere the step would lead to a minimum

    refined = _evaluate(coefficients, u)
    at_node = values.max(axis=1)
    return np.maximum(refined, at_node), np.where(refined >= at_node, u, highest_node)


def _crossings(excess: np.ndarray, low: np.ndarray, high: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """The u between `low` and `high` at which each curve, (crossing, node), passes through 0."""
    coefficients = _coefficients(excess)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_above = _evaluate(coefficients, middle) > 0
        is_before_crossing = is_above == falls
        low = np.where(is_before_crossing, middle, low)
        high = np.where(is_before_crossing, high, middle)
    return low


@dataclass(frozen=True)
class Curves:
    """The course of one subject's elements in several cells."""

    begins: np.ndarray  # (step, cell), as times
    lengths: np.ndarray  # (step, cell); 0 in the steps of a cell's empty segments
    values: np.ndarray  # (step, cell, element, node)

    def negated(self) -> "Curves":
        return Curves(self.begins, self.lengths, -self.values)

    def since(self, time: float) -> "Curves":
        """The part from `time` on. The step across that time is cut there, and those before it get no length."""
        ends = self.begins + self.lengths
        margin = _NUDGES["after"] * self.lengths.sum(axis=0)
        is_kept = ends > time + margin  # and not one that ends on a jump at that time, but for round-off
        begins = np.maximum(self.begins, time)
        lengths = np.where(is_kept, np.where(self.begins < time, ends - time, self.lengths), 0.0)

        is_cut = is_kept & (self.begins < time)
        first_u = (time - self.begins[is_cut]) / self.lengths[is_cut]
        u = first_u[:, None] + np.outer(1 - first_u, NODES)  # (cut step, node)
        values = self.values.copy()
        values[is_cut] = _evaluate(_coefficients(values[is_cut])[..., None], u[:, None])
        return Curves(begins, lengths, values)

    def integrals(self, edges: np.ndarray) -> np.ndarray:
        """(cell, interval, element): the integral from each of some ascending times to the next."""
        cells = self.values.shape[1]
        return np.stack([self._integrals(cell, edges) for cell in range(cells)])

    def _integrals(self, cell: int, edges: np.ndarray) -> np.ndarray:
        """(interval, element), as sums over pieces that each lie in one step and one interval. None is subtracted."""
        steps = np.flatnonzero(self.lengths[:, cell] > 0)
        begins = self.begins[steps, cell]
        cuts = np.union1d(edges, begins.clip(edges[0], edges[-1]))
        step = steps[np.maximum(np.searchsorted(begins, cuts[:-1], side="right") - 1, 0)]
        interval = np.searchsorted(edges, cuts[:-1], side="right") - 1

        halves = np.diff(cuts)[:, None] / 2
        times = cuts[:-1, None] + halves * (1 + _GAUSS_POINTS)  # (piece, point)
        u = ((times - self.begins[step, cell, None]) / self.lengths[step, cell, None]).clip(0, 1)
        heights = _evaluate(_coefficients(self.values[step, cell])[..., None], u[:, None])  # (piece, element, point)

        sums = np.zeros((len(edges) - 1, self.values.shape[2]))
        np.add.at(sums, interval, halves * (heights @ _GAUSS_WEIGHTS))
        return sums

    def series(self, times: np.ndarray, side: Side = "after") -> np.ndarray:
        """(cell, time, element)"""
        cells = self.values.shape[1]
        return np.stack([self._at(cell, times, side) for cell in range(cells)])

    def _at(self, cell: int, times: np.ndarray, side: Side) -> np.ndarray:
        """(time, element)"""
        steps = np.flatnonzero(self.lengths[:, cell] > 0)
        begins = self.begins[steps, cell]
        lengths = self.lengths[steps, cell]

        nudged = times + _NUDGES[side] * lengths.sum()
        found = np.maximum(np.searchsorted(begins, nudged, side="right") - 1, 0)
        u = ((times - begins[found]) / lengths[found]).clip(0, 1)
        return _evaluate(_coefficients(self.values[steps[found], cell]), u[:, None])

    def peaks(self) -> Peaks:
        """The highest values and their times. Of equal peaks, the first."""
        # Each step's highest node, as (step, cell, element). NumPy's `max` is slow over so short an axis.
        heights = self.values[..., 0].copy()
        for node in range(1, len(NODES)):
            np.maximum(heights, self.values[..., node], out=heights)
        heights[self.lengths == 0] = -np.inf

        highest = heights.max(axis=0)
        may_hold_peak = heights >= highest - _OVERSHOOT * abs(highest)
        u = np.zeros_like(heights)
        heights[may_hold_peak], u[may_hold_peak] = _summits(self.values[may_hold_peak])
        times = self.begins[..., None] + u * self.lengths[..., None]

        step = heights.argmax(axis=0)
        cell, element = np.indices(step.shape)
        return Peaks(heights[step, cell, element], times[step, cell, element])

    def reaches(self, heights: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Whether each element is as good as at its height at its time. All three are (cell, element)."""
        there = np.empty(times.shape)
        for cell, own_times in enumerate(times):
            higher_side = np.maximum(self._at(cell, own_times, "after"), self._at(cell, own_times, "before"))
            there[cell] = higher_side.diagonal()  # each element at its own time
        return there >= heights - _INDISTINCT * abs(heights)

    def time_above(self, levels: np.ndarray) -> np.ndarray:
        """(cell, element), for one level a cell. NaN for a curve that is NaN anywhere."""
        is_undefined = np.isnan(self.values).any(axis=(0, 3))
        return np.where(is_undefined, np.nan, self._time_above(levels))

    def careful_time_above(self, levels: np.ndarray) -> Estimate:
        """`time_above`, in doubt where the curve crosses the level slowly, or may cross it between two nodes."""
        margin = _INDISTINCT * abs(levels)
        doubt = self._time_above(levels - margin) - self._time_above(levels + margin)
        return Estimate(self.time_above(levels), np.where(self._grazes(levels), np.inf, doubt))

    def _time_above(self, levels: np.ndarray) -> np.ndarray:
        excess = self.values - levels[:, None, None]
        is_above = excess > 0
        # Of each gap between two nodes.
        begins_above = is_above[..., :-1]
        ends_above = is_above[..., 1:]
        shares_of_steps = (begins_above & ends_above) @ np.diff(NODES)

        step, cell, element, gap = np.nonzero(begins_above != ends_above)
        falls = begins_above[step, cell, element, gap]
        low = NODES[gap]
        high = NODES[gap + 1]
        crossing = _crossings(excess[step, cell, element], low, high, falls)
        np.add.at(shares_of_steps, (step, cell, element), np.where(falls, crossing - low, high - crossing))
        return (shares_of_steps * self.lengths[..., None]).sum(axis=0)

    def _grazes(self, levels: np.ndarray) -> np.ndarray:
        """(cell, element): whether the curve turns so near the level that the nodes may miss a crossing."""
        _, cells, elements, _ = self.values.shape
        without_repeats = self.values[..., 1:]  # a step's first node is the last of the one before
        in_order = np.moveaxis(without_repeats, 3, 1).reshape(-1, cells, elements)

        rises = np.diff(in_order, axis=0)
        turns = rises[:-1] * rises[1:] < 0
        is_near = abs(in_order[1:-1] - levels[:, None]) < _OVERSHOOT * abs(levels)[:, None]
        return (turns & is_near).any(axis=0)
