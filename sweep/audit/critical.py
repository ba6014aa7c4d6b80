"""The value of a parameter at which the audit's own R0 is 1: a root of the *excess*, R0 - 1.

Given a guess, the secant method refines it. Without one, the excess is probed from the parameter's present value out
to both of its bounds, and the nearest change of sign is narrowed down by bisection and then refined.

In the place of R0 - 1 the excess may be any other, such as R0 less the goal that [derived] gives it.
"""

from collections.abc import Callable

import numpy as np

from sweep.model.normalise import span
from sweep.model.targets import Target

from .cells import Cells
from .deadline import Deadline
from .disease_free import disease_free
from .estimate import Estimate, undoubted, unknown
from .reproduction import basic_number
from .slopes import Slopes

_SECANT_STEPS = 6
_SECANT_WIDTH = 1e-6  # as a share of the guess
_CONVERGED = 1e-9  # a step, as a share of the value, after which no other is taken
_LARGEST_EXCESS = 1e-6  # at a root, before the last step
_LEFT_BY_LAST_STEP = 1e-3  # the share of that excess which the last step is taken to leave
_ROUND_OFF_OF_R0 = 1e-14
_MISS_OF_GOAL = 1e-13  # the share of a given R0 by which the run may miss it
_NEARBY = 0.05  # a root within this share of the run's is the one that the run means
_AS_GOOD_AS_ONE = 1e-9  # an excess that lets the run's value stand

# Shares of the way to a bound. They crowd towards both ends.
_PROBES = np.array([1e-6, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6])
# The position of the present value among a cell's probes, which lie to both sides of it.
_PRESENT = len(_PROBES)
_HALVINGS = 30  # they leave 1e-9 of the gap between two probes


def goal_of(cells: Cells) -> np.ndarray:
    """(cell,): the R0 that [derived] asks for."""
    calibration = cells.setting.derivation.calibration
    assert calibration is not None
    return cells.value_of(calibration.goal)[:, 0]


class Critical:
    """Finds the critical value of the parameter `target`. All values and results are (cell,).

    wanted: gives the R0 to look for, if that is not 1.
    """

    def __init__(
        self, slopes: Slopes, target: Target, deadline: Deadline, wanted: Callable[[Cells], np.ndarray] | None = None
    ) -> None:
        self._wanted = wanted
        self._sets_goal = slopes.setting.derivation.moves_goal(target)
        self._slopes = slopes
        self._target = target
        self._deadline = deadline

        declared = slopes.setting.problem.space.targets.parameters[target.name]
        self._low, self._high = span(declared.bounds)
        # By the convention of docs/equilibria.md, a parameter that is not negative by default stays so.
        if self._low == -np.inf and (declared.value >= 0).all():
            self._low = 0.0
        # A scale for where the parameter's own value gives none.
        default = float(declared.value[target.index or ()])
        self._typical = abs(default) or 1.0

    def near(self, cells: Cells, guess: np.ndarray) -> Estimate:
        """The root next to the guess. Where the guess is NaN or has no root nearby, what `search` finds."""
        result = unknown((len(cells),))
        guessed = np.flatnonzero(np.isfinite(guess))
        if len(guessed):
            result.put(guessed, self.refined(cells.take(guessed), guess[guessed]))

        searched = np.flatnonzero(np.isnan(result.value))
        if len(searched):
            result.put(searched, self.search(cells.take(searched)))

        # The guess stands if R0 is 1 there, as at a bound or a kink, or if R0 is unknown there.
        unconfirmed = np.intersect1d(guessed, searched)
        if len(unconfirmed):
            excess = self._excess(cells.take(unconfirmed), guess[unconfirmed])
            is_refuted = abs(excess.value) > _AS_GOOD_AS_ONE + excess.doubt
            result.doubt[unconfirmed[~is_refuted]] = np.inf
        return result.doubted(self._may_be_excluded(cells, guess))

    def _may_be_excluded(self, cells: Cells, guess: np.ndarray) -> np.ndarray:
        """A mask of the cells where the run has no root, and the reason may be the bounds of a derived value."""
        has_followers = bool(cells.setting.derivation.followers([self._target]))
        is_declared = self._target.name in cells.setting.problem.model.parameters
        return np.isnan(guess) & (has_followers or self._sets_goal or not is_declared)

    def search(self, cells: Cells) -> Estimate:
        """The crossing between the two nearest probes that have one; none, if R0 stays on one side at them all."""
        probes = self._probes(cells.read(self._target))
        at_probes = self._excess(cells.repeated(probes.shape[1]), probes.ravel())
        excess = at_probes.value.reshape(probes.shape)

        # Where R0 is unknown, it is neither below nor above.
        is_below = excess < 0
        is_above = excess >= 0
        rises = is_below[:, :-1] & is_above[:, 1:]  # (cell, gap)
        falls = is_above[:, :-1] & is_below[:, 1:]
        crosses = rises | falls

        has_both_sides = is_below.any(axis=1) & is_above.any(axis=1)
        result = Estimate(np.full(len(cells), np.nan), np.where(has_both_sides, np.inf, 0.0))
        crossing = np.flatnonzero(crosses.any(axis=1))
        if len(crossing):
            middles = np.arange(crosses.shape[1]) + 0.5
            distances = np.where(crosses[crossing], abs(middles - _PRESENT), np.inf)
            gap = distances.argmin(axis=1)
            part = cells.take(crossing)
            guess = self._bisected(part, probes[crossing, gap], probes[crossing, gap + 1], rises[crossing, gap])
            result.put(crossing, self.refined(part, guess))

        # The run has other probes, and so may find another of several crossings, or miss a close pair.
        has_several = crosses.sum(axis=1) > 1
        return result.doubted(has_several | np.isnan(excess[:, _PRESENT]))

    def _excess(self, cells: Cells, values: np.ndarray) -> Estimate:
        """R0 - 1, with the parameter at `values`. If that sets the goal for R0, then R0 is the goal."""
        moved = cells.assigned(self._target, values)
        if self._sets_goal:
            return undoubted(goal_of(moved) - 1)
        wanted = np.ones(len(cells)) if self._wanted is None else self._wanted(moved)
        number = self._number(moved, wanted)
        allowed_miss = 0.0 if self._wanted is None else _MISS_OF_GOAL * wanted
        return Estimate(number.value - wanted, number.doubt + allowed_miss)

    def _number(self, cells: Cells, expected: np.ndarray) -> Estimate:
        """R0. A method that searches for it may start from what is `expected`."""
        return basic_number(self._slopes, disease_free(self._slopes, cells, self._deadline), carefully=False)

    def _probes(self, present: np.ndarray) -> np.ndarray:
        """(cell, probe), in increasing order."""
        downwards = self._probes_towards(present, self._low)
        upwards = self._probes_towards(present, self._high)
        return np.column_stack([downwards[:, ::-1], present, upwards])

    def _probes_towards(self, present: np.ndarray, bound: float) -> np.ndarray:
        origin = present[:, None]
        if np.isfinite(bound):
            return origin + (bound - origin) * _PROBES
        # s / (1 - s) stretches the shares over an endless way.
        unit = np.sign(bound) * np.maximum(abs(origin), self._typical)
        return origin + unit * _PROBES / (1 - _PROBES)

    def _bisected(self, cells: Cells, low: np.ndarray, high: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """A value just below the crossing that lies between `low` and `high`."""
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_below = self._excess(cells, middle).value < 0
            is_before_crossing = is_below == rises
            low = np.where(is_before_crossing, middle, low)
            high = np.where(is_before_crossing, high, middle)
        return low

    def refined(self, cells: Cells, guess: np.ndarray) -> Estimate:
        """The root near the guess, by steps along a secant of fixed width. Unknown if they find none."""
        width = _SECANT_WIDTH * np.where(guess == 0, self._typical, guess)
        values = guess
        for _ in range(_SECANT_STEPS):
            excess = self._excess(cells, values)
            beside = self._excess(cells, values + width)
            slope = (beside.value - excess.value) / width
            change = -excess.value / slope
            values = values + change
            is_moving = abs(change) > _CONVERGED * abs(values)
            if not is_moving.any():
                break

        doubt_of_excess = excess.doubt + _LEFT_BY_LAST_STEP * abs(excess.value) + _ROUND_OFF_OF_R0
        is_root = abs(excess.value) < _LARGEST_EXCESS
        is_nearby = abs(values - guess) <= _NEARBY * abs(guess)
        return Estimate(values, doubt_of_excess / abs(slope)).only(is_root & is_nearby)
