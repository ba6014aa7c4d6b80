"""`fold_R0`: the lowest R0 on the endemic branch that leaves the disease-free state.

The prevalence rises along that branch even where the parameter P turns back. So the branch is followed by its
prevalence: each point is found by Newton's method for the states u and for P together, from

    f(u, P) = 0,        sum of the infected states = the given prevalence.

R0 is computed at each point. Between the neighbours of the lowest, a golden-section search in the prevalence then
finds where P turns.
"""

from dataclasses import replace

import numpy as np

from sweep.model.targets import Target

from . import matrices
from .cells import Cells
from .disease_free import disease_free
from .estimate import Estimate
from .reproduction import basic_number
from .settling import Balance, Form

_FIRST_PREVALENCE = 1e-8  # as a share of the population
_RATIO = 1.6  # of one prevalence to the last. After a step that fails, its square root is tried
_LEAST_RATIO = 1.005  # below this in every cell, the branches have ended
_STEPS = 70  # 40 that succeed lead from the first prevalence to the whole population

_NEWTON_STEPS = 8
_DIFFERENCE = 1e-7  # the relative step in P for df/dP
_CONVERGED = 1e-9  # a relative Newton step this small leaves an error of round-off

_GOLDEN = (3 - 5**0.5) / 2  # where the wider part of a bracket is cut
_SECTIONS = 40  # each shrinks the bracket to about 0.62 of itself
_SAME_FOLD = 0.01  # an R0 of the run's that is lower by more than this may be of another fold

# The parts of a point of the branch, along its last axis.
_STATES = slice(None, -1)
_PARAMETER = -1


class Branch:
    """The endemic branch of each cell. `cells` have the parameter `target` at its critical value.

    A *point* of it is (cell, state + 1): the moving states of `balance`, and then the parameter.
    """

    def __init__(self, balance: Balance, cells: Cells, target: Target) -> None:
        self._balance = replace(balance, form=Form.per_case)
        self._cells = cells
        self._target = target
        self._critical = cells.read(target)

    def lowest_number(self, direction: np.ndarray, run: np.ndarray) -> Estimate:
        """(cell,): the lowest R0 on the branch. `direction`, (cell, state), is that in which the branch starts."""
        points = self._traced(direction)
        prevalences = self._prevalence(points)
        is_reached = np.isfinite(prevalences)
        # The critical value stands in where there is no point, so that the model gets no NaN.
        numbers = self._number(np.where(is_reached, points[..., _PARAMETER], self._critical[:, None])).value
        lowest = np.where(is_reached & np.isfinite(numbers), numbers, np.inf).argmin(axis=1)

        cells = np.arange(len(points))
        goes_on = is_reached[cells, lowest + 1]
        is_forward = (lowest == 0) & goes_on & (numbers[:, 0] >= 1 - _CONVERGED)
        turns = (lowest > 0) & goes_on
        turn = points[cells, lowest]
        if turns.any():
            before = prevalences[cells, np.maximum(lowest - 1, 0)]
            after = prevalences[cells, lowest + 1]
            turn, has_converged = self._turning_point(turn, before, prevalences[cells, lowest], after)
            turns &= has_converged

        number = self._number(np.where(turns, turn[:, _PARAMETER], self._critical))
        value = np.where(is_forward, 1.0, number.value)
        estimate = Estimate(value, number.doubt + _CONVERGED * value).only(turns | is_forward)

        # A lower value of the run's may be of a fold that these steps passed over, or did not reach.
        margin = np.where(is_forward, 0.0, _SAME_FOLD)
        return estimate.doubted(run < value - margin)

    def _prevalence(self, points: np.ndarray) -> np.ndarray:
        return self._balance.prevalence(points[..., _STATES])

    def _number(self, values: np.ndarray) -> Estimate:
        """R0 at each of the parameter's `values`, which are (cell, ...)."""
        values_a_cell = values.size // len(values)
        cells = self._cells.repeated(values_a_cell).assigned(self._target, values.ravel())
        slopes = self._balance.slopes
        rest = disease_free(slopes, cells, self._balance.deadline)
        return basic_number(slopes, rest, carefully=False).reshaped(values.shape)

    def _traced(self, direction: np.ndarray) -> np.ndarray:
        """(cell, step, state + 1): points of rising prevalence. At least one of NaN follows each cell's last."""
        rest = self._balance.moving_anchor
        first_prevalence = _FIRST_PREVALENCE * abs(rest).sum(axis=1)
        guess = np.column_stack([rest + first_prevalence[:, None] * direction, self._critical])
        points = np.full((len(rest), _STEPS + 2, guess.shape[1]), np.nan)
        points[:, 0] = self._point(first_prevalence, guess)

        cells = np.arange(len(rest))
        last = np.zeros(len(rest), int)
        ratio = np.full(len(rest), _RATIO)
        for _ in range(_STEPS):
            previous = points[cells, last]
            point = self._point(ratio * self._prevalence(previous), previous)
            points[cells, last + 1] = point

            succeeded = np.isfinite(point[:, _PARAMETER])
            last[succeeded] += 1
            ratio = np.where(succeeded, ratio, np.sqrt(ratio))
            if (ratio < _LEAST_RATIO).all():
                break
        return points

    def _turning_point(
        self, best: np.ndarray, low: np.ndarray, middle: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The point whose parameter is furthest from the critical value, and a mask of the cells where it was found.

        The point `best` has the prevalence `middle`, and is further out than those at `low` and `high`.
        """
        outward = np.sign(best[:, _PARAMETER] - self._critical)
        has_converged = np.ones(len(best), bool)
        for _ in range(_SECTIONS):
            goes_up = high - middle > middle - low
            far_end = np.where(goes_up, high, low)
            tried = middle + _GOLDEN * (far_end - middle)
            point = self._point(tried, best)
            has_converged &= np.isfinite(point[:, _PARAMETER])

            # The better of the two inner points becomes the middle, and the other an end.
            is_better = outward * (point[:, _PARAMETER] - best[:, _PARAMETER]) > 0
            new_end = np.where(is_better, middle, tried)
            is_lower_end = goes_up == is_better
            low = np.where(is_lower_end, new_end, low)
            high = np.where(is_lower_end, high, new_end)
            middle = np.where(is_better, tried, middle)
            best = np.where(is_better[:, None], point, best)
        return best, has_converged

    def _point(self, prevalence: np.ndarray, near: np.ndarray) -> np.ndarray:
        """The point with that prevalence, from the point `near`. NaN if it is not reached, or a state is negative."""
        point = near.copy()
        infected = np.flatnonzero(self._balance.is_infected)
        point[:, infected] *= (prevalence / self._prevalence(near))[:, None]

        for _ in range(_NEWTON_STEPS):
            sizes = abs(point)
            sizes[:, _STATES] = np.maximum(sizes[:, _STATES], prevalence[:, None])
            change = self._newton_step(point, prevalence)
            point = point + change
            is_moving = (abs(change) > _CONVERGED * sizes).any(axis=1)
            if not is_moving.any():
                break

        is_negative = point[:, _STATES] < -_CONVERGED * prevalence[:, None]
        has_wrong_sign = (is_negative & ~self._balance.is_signed).any(axis=1)
        has_failed = is_moving | has_wrong_sign
        return np.where(has_failed[:, None], np.nan, point)

    def _newton_step(self, point: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
        """The change of the point. The Jacobian gets a column for the parameter, and a row for the prevalence."""
        u = point[:, _STATES]
        parameter = point[:, _PARAMETER]
        here = self._balance_at(parameter).linearised(u)
        beside = self._balance_at(parameter * (1 + _DIFFERENCE)).linearised(u)

        cells, size = point.shape
        bordered = np.zeros((cells, size, size))
        bordered[:, _STATES, _STATES] = here.jacobian
        bordered[:, _STATES, _PARAMETER] = (beside.rates - here.rates) / (_DIFFERENCE * parameter[:, None])
        bordered[:, _PARAMETER, _STATES] = self._balance.is_infected
        residual = np.column_stack([here.pulled, self._prevalence(point) - prevalence])
        return matrices.solve(bordered, -residual)

    def _balance_at(self, values: np.ndarray) -> Balance:
        cells = replace(self._cells, parameters=self._balance.parameters)
        parameters = cells.assigned(self._target, values).parameters.copy()
        parameters[:, cells.setting.import_columns] = self._balance.parameters[:, cells.setting.import_columns]
        parameters[:, cells.setting.columns.of(self._target)] = values[:, None]
        return replace(self._balance, parameters=parameters)
