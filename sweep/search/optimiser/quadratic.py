"""The step that is best for a quadratic model, by the primal active-set method (Nocedal and Wright 2006, 16.5).

    minimise    gradient . step + step . matrix . step / 2 + price * excess
    subject to  constraints + jacobian . step <= excess,  0 <= excess,  low <= step <= high

With the excess as a further unknown there is always a solution, even if the constraints cannot be met.
"""

from typing import NamedTuple

import numpy as np

from .algebra import largest_size, solve, times, total, transposed_times
from .box import best_step_in_box
from .trial import violation_of

_ROUND_OFF = 1e-13
# Each pass takes up or drops one limit. Few are taken up twice, and what is reached by then is still a step downhill.
_PASSES_PER_LIMIT = 3
_AT_LOW, _FREE, _AT_HIGH = -1, 0, 1
_MOST_COORDINATES_OF_A_BOX = 8  # with more, LAPACK's solves are worth their calls


class Step(NamedTuple):
    """step: (n, d). multipliers: (n, m). excess: (n,), the violation that the model expects after the step."""

    step: np.ndarray
    multipliers: np.ndarray
    excess: np.ndarray


def best_step(
    matrix: np.ndarray,
    gradient: np.ndarray,
    constraints: np.ndarray,
    jacobian: np.ndarray,
    price: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Step:
    """The matrix must be positive definite, and the bounds must allow a step of 0."""
    count, size = gradient.shape
    if not constraints.shape[1] and 1 < size <= _MOST_COORDINATES_OF_A_BOX:
        return Step(best_step_in_box(matrix, gradient, low, high), np.zeros((count, 0)), np.zeros(count))
    if size > 1:
        return _by_active_set(_Programs(matrix, gradient, constraints, jacobian, price, low, high))

    found, is_solved = _on_a_line(matrix[:, 0, 0], gradient[:, 0], constraints, jacobian[:, :, 0], low, high)
    is_left = ~is_solved | (total(found.multipliers) > price)
    if is_left.any():
        left = [part[is_left] for part in (matrix, gradient, constraints, jacobian, price, low, high)]
        for part, new in zip(found, _by_active_set(_Programs(*left)), strict=True):
            part[is_left] = new
    return found


def _on_a_line(
    curvature: np.ndarray,
    slope: np.ndarray,
    constraints: np.ndarray,
    rates: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[Step, np.ndarray]:
    """With one coordinate the constraints leave an interval, which is far quicker. Also returns whether they do."""
    free_step = -slope / curvature
    with np.errstate(all="ignore"):
        crossings = -constraints / rates
    lowest, highest = low[:, 0], high[:, 0]
    for rate, crossing in zip(rates.T, crossings.T, strict=True):
        lowest = np.where(rate < 0, np.maximum(lowest, crossing), lowest)
        highest = np.where(rate > 0, np.minimum(highest, crossing), highest)
    step = np.clip(free_step, lowest, highest)
    is_solved = (lowest <= highest) & (violation_of(np.where(rates == 0, constraints, 0)) == 0)

    pull = (curvature * (free_step - step))[:, None]
    with np.errstate(invalid="ignore"):
        binds = (crossings == step[:, None]) & (pull * rates > 0)
    binds &= np.cumsum(binds, axis=1) == 1
    multipliers = np.divide(pull, rates, out=np.zeros(rates.shape), where=binds)
    return Step(step[:, None], multipliers, np.zeros(len(step))), is_solved


def _by_active_set(programs: "_Programs") -> Step:
    limits = programs.unknowns.shape[1] + programs.multipliers.shape[1]
    pending = np.arange(len(programs.unknowns))
    for _ in range(_PASSES_PER_LIMIT * limits):
        if not pending.size:
            break
        pending = programs.advance(pending)
    return Step(programs.unknowns[:, :-1], np.maximum(programs.multipliers, 0), programs.unknowns[:, -1])


class _Programs:
    """The unknowns are the step and then the excess. Those at a bound, and the binding constraints, are held."""

    def __init__(
        self,
        matrix: np.ndarray,
        gradient: np.ndarray,
        constraints: np.ndarray,
        jacobian: np.ndarray,
        price: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> None:
        count, rows, size = jacobian.shape
        self._matrix = np.zeros((count, size + 1, size + 1))
        self._matrix[:, :size, :size] = matrix
        self._gradient = np.column_stack([gradient, price])
        self._constraints = constraints
        self._jacobian = np.concatenate([jacobian, np.full((count, rows, 1), -1.0)], axis=2)
        self._low = np.column_stack([low, np.zeros(count)])
        self._high = np.column_stack([high, np.full(count, np.inf)])

        excess = violation_of(constraints)
        self.unknowns = np.column_stack([np.zeros(gradient.shape), excess])
        self.multipliers = np.zeros((count, rows))

        self._side = np.full(self.unknowns.shape, _FREE, np.int8)
        self._side[(self.unknowns == self._low) & (self._gradient >= 0)] = _AT_LOW
        self._side[(self.unknowns == self._high) & (self._gradient < 0)] = _AT_HIGH
        is_worst = (constraints == excess[:, None]) & (constraints > 0)
        self._binds = is_worst & (np.cumsum(is_worst, axis=1) == 1)

    def advance(self, which: np.ndarray) -> np.ndarray:
        """One pass over these programs. Returns those that are not yet solved."""
        move, multipliers = self._move_along_held(which)
        is_regular = np.isfinite(move).all(axis=1)
        which, move = which[is_regular], move[is_regular]
        self.multipliers[which] = multipliers[is_regular]

        room = self._room(which, move)
        limit = room.argmin(axis=1)
        share = np.minimum(room[np.arange(len(which)), limit], 1)
        self.unknowns[which] += share[:, None] * move

        is_unsolved = share < 1
        self._take_up(which[is_unsolved], limit[is_unsolved], move[is_unsolved])
        arrived = np.flatnonzero(~is_unsolved)
        is_unsolved[arrived] = self._drop_a_limit(which[arrived])
        return which[is_unsolved]

    def _slope(self, which: np.ndarray) -> np.ndarray:
        return self._gradient[which] + times(self._matrix[which], self.unknowns[which])

    def _move_along_held(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The move to the lowest point that keeps to what is held, and the multipliers there."""
        size = self.unknowns.shape[1]
        takes_part = np.hstack([self._side[which] == _FREE, self._binds[which]])
        whole = takes_part.shape[1]
        jacobian = self._jacobian[which]

        system = np.zeros((len(which), whole, whole))
        system[:, :size, :size] = self._matrix[which]
        system[:, size:, :size] = jacobian
        system[:, :size, size:] = jacobian.swapaxes(1, 2)
        system = np.where(takes_part[:, :, None] & takes_part[:, None, :], system, np.eye(whole))

        right = np.zeros((len(which), whole))
        right[:, :size] = -self._slope(which)
        solution = solve(system, right * takes_part)
        return solution[:, :size], solution[:, size:]

    def _room(self, which: np.ndarray, move: np.ndarray) -> np.ndarray:
        """The share of the move after which each bound, and then each constraint, would be met."""
        unknowns, jacobian = self.unknowns[which], self._jacobian[which]
        to_bound = np.where(move > 0, self._high[which] - unknowns, unknowns - self._low[which])
        to_constraint = -(self._constraints[which] + times(jacobian, unknowns))
        distance = np.maximum(np.hstack([to_bound, to_constraint]), 0)

        rising = np.where(self._binds[which], 0, times(jacobian, move))
        rising[rising <= _ROUND_OFF * times(np.abs(jacobian), np.abs(move))] = 0
        speed = np.hstack([np.abs(move), rising])
        return np.divide(distance, speed, out=np.full(speed.shape, np.inf), where=speed > _ROUND_OFF)

    def _take_up(self, which: np.ndarray, limit: np.ndarray, move: np.ndarray) -> None:
        size = self.unknowns.shape[1]
        is_bound = limit < size
        self._binds[which[~is_bound], limit[~is_bound] - size] = True

        held = which[is_bound], limit[is_bound]
        rises = move[np.flatnonzero(is_bound), limit[is_bound]] > 0
        self._side[held] = np.where(rises, _AT_HIGH, _AT_LOW)
        self.unknowns[held] = np.where(rises, self._high[held], self._low[held])

    def _drop_a_limit(self, which: np.ndarray) -> np.ndarray:
        """Drops the limit that holds a program back the most. Returns whether there was one."""
        size = self.unknowns.shape[1]
        multipliers = self.multipliers[which]
        slope = self._slope(which) + transposed_times(self._jacobian[which], multipliers)
        can_move = self._low[which] < self._high[which]
        gain = np.hstack([self._side[which] * slope * can_move, -multipliers])

        limit = gain.argmax(axis=1)
        scale = largest_size(self._gradient[which, :-1]) + total(np.abs(multipliers))
        gains = gain[np.arange(len(which)), limit] > _ROUND_OFF * scale
        is_bound = gains & (limit < size)
        is_constraint = gains & (limit >= size)
        self._side[which[is_bound], limit[is_bound]] = _FREE
        self._binds[which[is_constraint], limit[is_constraint] - size] = False
        return gains
