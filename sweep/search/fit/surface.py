"""`Surface`: the log likelihood of some cells, with each factor's range mapped to the unit interval."""

from typing import NamedTuple

import numpy as np

from sweep.experiment.spec import Factor
from sweep.search.optimiser import Trial, minimize
from sweep.search.optimiser.algebra import is_finite

from .likelihood import Likelihood

# The 95% quantile of chi-squared with one degree of freedom, and half of it: the fall in the log likelihood at which
# an interval ends.
CHI_SQUARED = 3.841458820694124
CUTOFF = CHI_SQUARED / 2

_REPORTS_AT_ONCE = 2**15  # over all points, so that the arrays of one pass stay in the processor's cache
_LEAST_POINTS_AT_ONCE = 256
# A long first step tends to end on the plateau where there is no epidemic. Powers of two keep the bounds exact.
_FIRST_STEP = 2.0**-3
_FIRST_STEP_BESIDE = 2.0**-6
_PROFILE_TOLERANCE = 1e-4  # of the log likelihood
_RIDGE = 1e-12  # as a share of the diagonal, against round-off


class Scale:
    """Maps the last axis between values and the unit cube. A range above 0 is mapped by its logarithm."""

    def __init__(self, factors: list[Factor]) -> None:
        self._low, self._high = np.array([factor.extent for factor in factors]).T
        self._is_logarithmic = self._low > 0
        self._origin = self._transformed(self._low)
        self._width = self._transformed(self._high) - self._origin

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_logarithmic, np.log(np.where(self._is_logarithmic, values, 1)), values)

    def unit(self, values: np.ndarray) -> np.ndarray:
        return (self._transformed(np.clip(values, self._low, self._high)) - self._origin) / self._width

    def values(self, x: np.ndarray) -> np.ndarray:
        """The ends of a range come out exactly."""
        linear = self._origin + self._width * x
        values = np.where(self._is_logarithmic, np.exp(linear * self._is_logarithmic), linear)
        return np.where(x <= 0, self._low, np.where(x >= 1, self._high, values))

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value to its place in the unit interval."""
        return self._width * np.where(self._is_logarithmic, values, 1)


class Summits(NamedTuple):
    """Where some climbs ended, in the unit cube. `height` is the log likelihood, or NaN if the start had none."""

    x: np.ndarray
    height: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    converged: np.ndarray

    def take(self, which: np.ndarray) -> "Summits":
        return Summits(*(part[which] for part in self))


class Surface:
    """`owners` is always, for each of some points, the position of its cell among `rows` and `cells`."""

    def __init__(self, likelihood: Likelihood, rows: np.ndarray, cells: np.ndarray) -> None:
        self.likelihood = likelihood
        self.scale = Scale(likelihood.fit.factors)
        self.rows = rows
        self.cells = cells

    def batches(self, count: int, points_of_each: int = 1) -> list[slice]:
        points = max(_REPORTS_AT_ONCE // len(self.likelihood.fit.data.times), _LEAST_POINTS_AT_ONCE)
        size = max(points // points_of_each, 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def at(self, owners: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log likelihood, its gradient and the Fisher information."""
        values = self.scale.values(x)
        height = np.empty(len(x))
        gradient = np.empty(x.shape)
        information = np.empty((*x.shape, x.shape[1]))
        for batch in self.batches(len(x)):
            own = owners[batch]
            scored = self.likelihood.at(self.rows[own], self.cells[own], values[batch], information=True)
            height[batch] = scored.log_likelihood
            gradient[batch] = scored.gradient
            information[batch] = scored.information

        slopes = self.scale.slopes(values)
        with np.errstate(all="ignore"):
            return height, gradient * slopes, information * slopes[:, :, None] * slopes[:, None, :]

    def climb(self, owners: np.ndarray, start: np.ndarray, level: np.ndarray, tolerance: float) -> Summits:
        """The local maximum from each start.

        tolerance: a gain is negligible below this, or below this share of the distance from `level` if that is more.
        """
        return self._climb(owners, start.clip(0, 1), np.zeros(start.shape, bool), level, tolerance, _FIRST_STEP)

    def climb_beside(self, owners: np.ndarray, start: np.ndarray, level: np.ndarray, held: np.ndarray) -> Summits:
        """The point of a profile next to each start, whose `held` factor stays as it is. `level` is its top."""
        is_held = np.arange(start.shape[1]) == held[:, None]
        return self._climb(owners, start.clip(0, 1), is_held, level, _PROFILE_TOLERANCE, _FIRST_STEP_BESIDE)

    def _climb(
        self,
        owners: np.ndarray,
        start: np.ndarray,
        is_held: np.ndarray,
        level: np.ndarray,
        tolerance: float,
        unit: float,
    ) -> Summits:
        """The optimiser counts in this `unit`, which is as far as its first step may go."""
        highest = np.full(len(start), -np.inf)
        gradients = np.zeros(start.shape)
        informations = np.zeros((*start.shape, start.shape[1]))

        def objective(which: np.ndarray, x: np.ndarray) -> Trial:
            height, gradient, information = self.at(owners[which], x * unit)
            higher = np.flatnonzero(height > highest[which])
            improved = which[higher]
            highest[improved] = height[higher]
            gradients[improved] = gradient.take(higher, axis=0)
            informations[improved] = information.take(higher, axis=0)
            return Trial(level[which] - height, -gradient * unit, information * unit**2)

        low, high = np.where(is_held, start, 0), np.where(is_held, start, 1)
        minima = minimize(objective, start / unit, low / unit, high / unit, tolerance=tolerance)
        return Summits(minima.x * unit, level - minima.value, gradients, informations, minima.converged)


def covariance(information: np.ndarray) -> np.ndarray:
    """The inverse of the information in the unit cube. Where the data say nothing, 95% reach over a whole range."""
    information = np.where(is_finite(information)[:, None, None], information, 0)
    identity = np.eye(information.shape[1])
    return np.linalg.inv(information + identity * (_RIDGE * information + CHI_SQUARED))


def along_ridge(points: Summits, held: np.ndarray) -> np.ndarray:
    """(point, factor): how fast each factor moves along the profile of the `held` one. Those on a bound stay there."""
    is_held = np.arange(points.x.shape[1]) == held[:, None]
    moves = is_held | ((points.x > 0) & (points.x < 1))
    information = points.information * (moves[:, :, None] & moves[:, None, :])
    with_held = covariance(information)[is_held]
    return with_held / with_held[is_held][:, None]
