"""The value of a parameter at which R0 meets its goal, and how that value moves with the other parameters.

The first try is the secant method on log R0 against the logarithm of the value. It begins by taking R0 to be
proportional, so a transmission rate needs two evaluations of R0, and any other power law three. The second try brackets
the root, as the search for a critical value does. Either accepts a value only after computing R0 there.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep.base.status import Status
from sweep.experiment.problem import Problem
from sweep.model.equations import Values

from ..cell import value_of
from ..steady.along import Along
from ..steady.critical import Root, nearest_root
from ..steady.directions import Directions
from ..steady.edges import is_finite_slope
from ..steady.next_generation import basic_number
from ..steady.sharing import shared_compartments

_MOST_STEPS = 16
_MET = 1e-13  # of the goal: some hundreds of roundings, which the eigenvalue of a large matrix can be off by
_FIRST_STEP_FROM_ZERO = 0.1  # of the parameter's typical size

# From a value of the parameter to R0 and its status.
_Number = Callable[[jax.Array], tuple[jax.Array, jax.Array]]


class _Secant(NamedTuple):
    x: jax.Array  # the value to try next, or the root once it is met
    previous: jax.Array  # the value tried last, or NaN
    previous_number: jax.Array
    is_met: jax.Array
    steps: jax.Array


class Calibrator:
    """Solves for the one parameter that the problem sets by R0."""

    def __init__(self, problem: Problem, second_try: bool) -> None:
        calibration = problem.space.derived.calibration
        assert calibration is not None
        self._problem = problem
        self._calibration = calibration
        self._second_try = second_try
        self._number: Callable[[Values], tuple[jax.Array, jax.Array]]
        if problem.period is None:
            self._parts = shared_compartments(problem, may_be_sparse=not second_try)
            self._number = functools.partial(basic_number, self._parts)
            self._tolerance = _MET
        else:
            from ..seasonal.outputs import AS_GOOD_AS_EQUAL, seasonal_number  # diffrax takes long to import

            self._parts = shared_compartments(problem)
            self._number = seasonal_number(problem, second_try)
            self._tolerance = AS_GOOD_AS_EQUAL
        self.along = Along(self._parts, calibration.target)

    def _goal(self, values: Values) -> jax.Array:
        return value_of(self._parts.equations, values, self._calibration.goal)

    def solve(self, values: Values) -> Root:
        """The value, or NaN if there is none. The search starts from the parameter's default."""
        goal = self._goal(values)
        here = self.along.here(values)
        bounds = self.along.range(values)
        size = self.along.size(values)

        def number_at(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            return self._number(self.along.at(values, x))

        def one_at_goal(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            """Nothing is left to try, so the search passes over a value without an R0, whatever its status."""
            number, _ = number_at(x)
            ratio = jnp.where(goal > 0, number / goal, number + 1)
            return jnp.where(abs(ratio - 1) <= self._tolerance, 1.0, ratio), jnp.asarray(Status.ok)

        if self._second_try:
            root = nearest_root(one_at_goal, here, bounds, size)
        else:
            root = _by_secants(number_at, goal, self._tolerance, here, bounds, size)
        is_possible = (goal >= 0) & jnp.isfinite(goal)
        return Root(jnp.where(is_possible, root.value, jnp.nan), root.gave_up & is_possible)

    def slopes(self, values: Values) -> tuple[jax.Array, jax.Array]:
        """(direction,): how the solved value must move to keep R0 at its goal, or NaN where it has no derivative.

        With g = R0 - goal, that is -(∂g/∂p) / (∂g/∂x) by the implicit function theorem. `values` has the root x.
        The second result says whether they are left to the second try.
        """
        directions = Directions(self._problem)

        def excess(amounts: jax.Array) -> tuple[jax.Array, jax.Array]:
            nudged = directions.nudged(values, amounts[:-1])
            moved = self.along.at(nudged, self.along.here(values) + amounts[-1])
            number, status = self._number(moved)
            return number - self._goal(moved), status

        partial, status = jax.jacfwd(excess, has_aux=True)(jnp.zeros(directions.count + 1))
        partial = jnp.where(is_finite_slope(partial), partial, jnp.nan)
        gave_up = (status == Status.search_failed) & (not self._second_try)
        return -partial[:-1] / partial[-1], gave_up


def _by_secants(
    number_at: _Number, goal: jax.Array, tolerance: float, here: jax.Array, bounds: jax.Array, size: jax.Array
) -> Root:
    """It gives up where R0 is undefined at a step, or the steps do not converge."""
    low, high = bounds

    def advance(search: _Secant) -> _Secant:
        number, status = number_at(search.x)
        number = jnp.where(status == Status.ok, number, jnp.nan)
        is_met = abs(number - goal) <= tolerance * goal

        x = _next_value(search, number, goal, size)
        # A step beyond a bound goes half the way to it.
        x = jnp.where(x < low, (search.x + low) / 2, x)
        x = jnp.where(x > high, (search.x + high) / 2, x)
        return _Secant(jnp.where(is_met, search.x, x), search.x, number, is_met, search.steps + 1)

    def goes_on(search: _Secant) -> jax.Array:
        return ~search.is_met & jnp.isfinite(search.x) & (search.steps < _MOST_STEPS)

    none = jnp.asarray(jnp.nan)
    last = lax.while_loop(goes_on, advance, _Secant(here, none, none, jnp.asarray(False), jnp.zeros((), int)))
    return Root(jnp.where(last.is_met, last.x, jnp.nan), gave_up=~last.is_met)


def _next_value(search: _Secant, number: jax.Array, goal: jax.Array, size: jax.Array) -> jax.Array:
    """Where a power law through the last two points meets the goal; or a straight line, if no power law fits them."""
    x = search.x
    exponent = jnp.log(number / search.previous_number) / jnp.log(x / search.previous)
    by_power_law = x * jnp.exp(jnp.log(goal / number) / exponent)
    has_power_law = jnp.isfinite(by_power_law) & jnp.isfinite(exponent) & (exponent != 0)
    by_line = x + (goal - number) * (x - search.previous) / (number - search.previous_number)

    first = jnp.where(x == 0, _FIRST_STEP_FROM_ZERO * size, x * (goal / number))
    return jnp.where(search.steps == 0, first, jnp.where(has_power_law, by_power_law, by_line))
