"""The rounds of the optimiser. A step is judged by its merit: the value, plus a weight times the violation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import curvature
from .algebra import dot, is_finite, largest_size, times, total, transposed_times
from .line import Lines
from .quadratic import Step, best_step
from .trial import Minima, Objective, violation_of

_FIRST_REACH = 1.0  # the most that a coordinate may move in one step
_REACH_GROWTH = 2
_MOST_REACH_SHRINKING = 0.25
_LEAST_REACH = 0.01  # steps along a kink are often cut, and must still be able to lengthen

# The model's price of a violation rises until the step removes a fair share of it (Byrd, Nocedal and Waltz 2008).
_FIRST_PRICE, _HIGHEST_PRICE = 10.0, 1e7
_PRICE_GROWTH = 100
_FAIR_SHARE = 0.1
# The merit's weight must exceed the multipliers. Far above them, it allows only short steps along a curved constraint.
_WEIGHT_MARGIN = 1.5
_LEAST_WEIGHT = 0.01

_ROUND_OFF = 1e-14


def minimize(
    objective: Objective,
    start: np.ndarray,
    low: ArrayLike,
    high: ArrayLike,
    *,
    tolerance: float = 1e-10,
    most_iterations: int = 300,
) -> Minima:
    """A local minimum of each problem. Coordinates and constraints should be scaled to about unit size.

    start: (problem, coordinate).
    low, high: broadcast to that shape. They may be infinite. Where they are equal, the coordinate is held fixed.
    tolerance: a gain is negligible below this share of the value's size, or of 1 if that is larger.
    most_iterations: how often the objective may be called after the start.
    """
    start = np.asarray(start, np.float64)
    lows = np.broadcast_to(np.asarray(low, np.float64), start.shape)
    highs = np.broadcast_to(np.asarray(high, np.float64), start.shape)
    if not len(start):
        return Minima(start, np.zeros(0), np.zeros(0), np.zeros(0, bool))

    descent = _Descent(objective, np.clip(start, lows, highs), lows, highs, tolerance)
    for _ in range(most_iterations):
        if not descent.is_running.any():
            break
        descent.advance()
    here = descent.here
    return Minima(here.x, here.value, violation_of(here.constraints), descent.converged)


class _Points(NamedTuple):
    """A `Trial` with its points, and with no part left out. Where it failed the value is NaN, and the rest is 0."""

    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    constraints: np.ndarray
    jacobian: np.ndarray

    def take(self, which: np.ndarray) -> "_Points":
        return _Points(*(part.take(which, axis=0) for part in self))

    def merit(self, weight: np.ndarray) -> np.ndarray:
        return self.value + weight * violation_of(self.constraints)

    def slope_of_merit(self, weight: np.ndarray, direction: np.ndarray) -> np.ndarray:
        slope = dot(self.gradient, direction)
        if not self.constraints.shape[1]:
            return slope
        worst = np.arange(len(slope)), self.constraints.argmax(axis=1)
        return slope + weight * (self.constraints[worst] > 0) * times(self.jacobian, direction)[worst]

    def lagrangian_gradient(self, multipliers: np.ndarray) -> np.ndarray:
        if not self.constraints.shape[1]:
            return self.gradient
        return self.gradient + transposed_times(self.jacobian, multipliers)


class _Descent:
    """The state of every problem. `which` is always an array of problems' numbers."""

    def __init__(
        self, objective: Objective, start: np.ndarray, low: np.ndarray, high: np.ndarray, tolerance: float
    ) -> None:
        count = len(start)
        self._objective = objective
        self._low = low
        self._high = high
        self._tolerance = tolerance

        self.here, offered = self._try(np.arange(count), start)
        self.is_running = np.isfinite(self.here.value)
        self.converged = np.zeros(count, bool)

        self._matrix = curvature.first(self.here.gradient) if offered is None else offered
        self._reach = np.full(count, _FIRST_REACH)
        self._price = np.full(count, _FIRST_PRICE)
        self._weight = np.full(count, np.nan)
        self._direction = np.zeros(start.shape)
        self._multipliers = np.zeros(self.here.constraints.shape)
        self._lines = Lines(count)
        self._aim(np.flatnonzero(self.is_running))

    def advance(self) -> None:
        """Tries one point of each running problem."""
        which = np.flatnonzero(self.is_running)
        here = self.here.take(which)
        direction, weight = self._direction.take(which, axis=0), self._weight[which]
        x = self._within_bounds(which, here.x + self._lines.share[which, None] * direction)
        there, offered = self._try(which, x)

        rise = there.merit(weight) - here.merit(weight)
        slope = there.slope_of_merit(weight, direction)
        is_taken, is_stuck = self._lines.judge(which, rise, slope, self._negligible(which))

        self.is_running[which[is_stuck]] = False
        self.converged[which[is_stuck]] = np.isfinite(rise[is_stuck])  # and not at the edge of where it can be solved
        taken = np.flatnonzero(is_taken)
        self._move(which[taken], there.take(taken), None if offered is None else offered.take(taken, axis=0))
        self._aim(which[taken])

    def _within_bounds(self, which: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A step to a bound ends exactly on it."""
        low, high = self._low.take(which, axis=0), self._high.take(which, axis=0)
        return np.where(x <= low + _ROUND_OFF, low, np.where(x >= high - _ROUND_OFF, high, x))

    def _negligible(self, which: np.ndarray) -> np.ndarray:
        return self._tolerance * np.maximum(np.abs(self.here.value[which]), 1)

    def _try(self, which: np.ndarray, x: np.ndarray) -> tuple[_Points, np.ndarray | None]:
        """The objective at these points, and its curvature if it offers one. Slopes to fixed coordinates are 0."""
        trial = self._objective(which, x)
        moves = self._low.take(which, axis=0) < self._high.take(which, axis=0)
        constraints, jacobian = np.zeros((len(x), 0)), np.zeros((len(x), 0, x.shape[1]))
        if trial.constraints is not None and trial.jacobian is not None:
            constraints = np.array(trial.constraints, np.float64)
            jacobian = np.where(moves[:, None, :], trial.jacobian, 0.0)
        gradient = np.where(moves, trial.gradient, 0.0)

        parts = [gradient, constraints, jacobian]
        offered = None
        if trial.curvature is not None:
            offered = np.where(moves[:, :, None] & moves[:, None, :], trial.curvature, 0.0)
            parts.append(offered)

        is_solved = np.isfinite(trial.value)
        for part in parts:
            is_solved &= is_finite(part)
        for part in parts:
            part[~is_solved] = 0
        return _Points(x, np.where(is_solved, trial.value, np.nan), gradient, constraints, jacobian), offered

    def _move(self, which: np.ndarray, there: _Points, offered: np.ndarray | None) -> None:
        here = self.here.take(which)
        step = there.x - here.x
        multipliers = self._multipliers[which]
        change = there.lagrangian_gradient(multipliers) - here.lagrangian_gradient(multipliers)
        self._matrix[which] = curvature.updated(self._matrix.take(which, axis=0), step, change, offered)

        length = largest_size(step)
        was_cut = _REACH_GROWTH * length <= largest_size(self._direction.take(which, axis=0))
        least_reach = np.maximum(self._reach[which] * np.where(was_cut, _MOST_REACH_SHRINKING, 1), _LEAST_REACH)
        self._reach[which] = np.maximum(least_reach, _REACH_GROWTH * length)
        for part, new in zip(self.here, there, strict=True):
            part[which] = new

    def _aim(self, which: np.ndarray) -> None:
        """Gives these problems their next direction, and finishes those where it promises nothing."""
        if not which.size:
            return
        violation = violation_of(self.here.constraints[which])
        step, multipliers, excess = self._step_at_fair_price(which, violation)

        needed = _WEIGHT_MARGIN * total(multipliers) + _LEAST_WEIGHT
        first = np.where(needed > _LEAST_WEIGHT, needed, _FIRST_PRICE)  # wary of constraints that are not yet in sight
        last = np.where(np.isnan(self._weight[which]), first, self._weight[which])
        weight = np.minimum(np.maximum(needed, (needed + last) / 2), self._price[which])
        promise = weight * (violation - excess) - dot(self.here.gradient.take(which, axis=0), step)

        self._direction[which] = step
        self._multipliers[which] = multipliers
        self._weight[which] = weight
        self._lines.begin(which, promise)
        finished = which[promise <= self._negligible(which)]
        self.is_running[finished] = False
        self.converged[finished] = True

    def _step_at_fair_price(self, which: np.ndarray, violation: np.ndarray) -> Step:
        found = self._step(which)
        while True:
            is_too_cheap = found.excess > (1 - _FAIR_SHARE) * violation + _ROUND_OFF
            is_too_cheap &= self._price[which] < _HIGHEST_PRICE
            if not is_too_cheap.any():
                return found
            self._price[which[is_too_cheap]] *= _PRICE_GROWTH
            for part, new in zip(found, self._step(which[is_too_cheap]), strict=True):
                part[is_too_cheap] = new

    def _step(self, which: np.ndarray) -> Step:
        here = self.here.take(which)
        reach = self._reach[which, None]
        low = np.maximum(self._low.take(which, axis=0) - here.x, -reach)
        high = np.minimum(self._high.take(which, axis=0) - here.x, reach)
        matrix = curvature.definite(self._matrix.take(which, axis=0))
        return best_step(matrix, here.gradient, here.constraints, here.jacobian, self._price[which], low, high)
