"""Turns the error estimate of a step into one number E, which is 1 at the tolerance.

Each entry of the estimate e is divided by a scale σ. With a for an entry's mean size at the two ends of the step,

    σ = w a + floor                                 for a value (see `floors`),
    σ = a + (a of its value + floor) / |p|          for a tangent to the parameter p.

w is 1, or `_WATCHED_SHARE` for a state whose peak is tracked while derivatives are taken.
An index is p · (dy/dp) / y. So a tangent that is small beside y / p need not be accurate beside itself. Then

    E² = care² / (rtol² · n) · ( Σ_values (e/σ)² + mean over tangents of Σ (e/σ)² / 4² ).

For N columns, n is the lesser of N and √(6N). So a small model gets the usual root mean square. A large one gets
something between that, in which one group's error could hide among many, and the sum. `care` is 1, but more across a
kink, and at a peak that is flat or that the parameters move far. `fading_errors` discounts a part of the sums, and
`groups` caps them by the worst group.

Only E² is ever formed, which saves a square root. The constants are empirical. After changing any of them, run
`scripts/benchmark accuracy`.
"""

import jax
import jax.numpy as jnp
import numpy as np

from .fading_errors import FadingErrors
from .floors import Floors
from .groups import Groups, divisor
from .methods import is_implicit
from .needs import Needs
from .step import Step
from .system import System
from .watching import Approach

_TANGENT_SLACK = 4.0  # times the tolerance, as indices are promised fewer digits than values
# Of the tolerance, for a watched state while derivatives are taken. A peak's derivative is read at the peak's time,
# and inherits that time's error.
_WATCHED_SHARE = 0.4

# Across a kink the method loses its order, and the estimate can be far below the error.
_KINK_CARE = 1000.0
# In units of time. A peak is flat if its quantity would need longer than this to change by its own size.
_SHARP_PEAK = 100.0
# In steps, for a change in a parameter by its own size. A peak that moves further needs more care.
_STEADY_PEAK = 10.0
_MOST_IMPLICIT_CARE = 20.0
_MOST_PEAK_CARE = 100.0
_TIGHTEST_RTOL = 1e-11  # care tightens no further than this, which keeps it clear of round-off

# These only keep a divisor above zero.
_LEAST_REACH = 1e-100
_LEAST_CHANGE = 1e-300


class ErrorNorm:
    """The norm for one cell."""

    def __init__(self, system: System, needs: Needs, floors: Floors, rtol: float, method: str, second: bool) -> None:
        blueprint = system.blueprint
        self.rtol = rtol
        self._system = system
        self._floors = floors
        self._method = method
        self._groups = Groups(blueprint, needs, are_wanted=not is_implicit(method))
        self._fading = FadingErrors(blueprint, self._groups, floors.population, method, second)

        takes_derivatives = bool(blueprint.directions or blueprint.tape)
        self._shares = np.where(needs.watched & takes_derivatives, _WATCHED_SHARE, 1.0)
        # (tangent,): the 1 / |p| of the formula.
        self._per_parameter = 1 / jnp.maximum(system.tangents.reaches(floors.population), _LEAST_REACH)

    def of_step(
        self,
        step: Step,
        error: jax.Array,
        highest: jax.Array | None,
        next_switch: jax.Array,
        approaches: list[Approach],
    ) -> jax.Array:
        """E² for a step whose error estimate, shaped as z, is `error`."""
        floors = self._floors.during_step(highest, step.t0, step.t1)
        scales = self.scales(step.z0, step.z1, floors, highest)
        if is_implicit(self._method):  # its stages are solved only to the plain tolerance, so it can take little care
            cares = [self._care_at_moving_peak(step, approach) for approach in approaches]
            return jnp.array([1.0, *cares]).max() ** 2 * self.squared(error, scales)

        crosses_a_kink = self._crosses_a_kink(step)
        care = jnp.where(crosses_a_kink, self._affordable(_KINK_CARE), 1.0)
        for approach in approaches:
            if approach.subject in self._system.blueprint.timed_extremes:
                care = jnp.maximum(care, self._care_at_peak(step, approach))

        near_extremes = [approach.is_near for approach in approaches]
        exposure = self._fading.exposure(step, scales, next_switch, crosses_a_kink, near_extremes)
        return care**2 * self.squared(error, scales, exposure)

    def scales(self, z0: jax.Array, z1: jax.Array, floors: jax.Array, highest: jax.Array | None) -> jax.Array:
        """2σ for each entry of z. Adding both ends without halving them saves a multiplication for each."""
        sizes = self._floors.with_chain_excused(abs(z0) + abs(z1), highest)
        value_sizes = sizes[:1]
        tangent_sizes = sizes[1:]
        of_values = value_sizes * self._shares + 2 * floors
        of_tangents = tangent_sizes + self._per_parameter[:, None] * (value_sizes + 2 * floors)
        return jnp.concatenate([of_values, of_tangents])

    def squared(self, error: jax.Array, scales: jax.Array, exposure: jax.Array | float = 1.0) -> jax.Array:
        """E² without any extra care. `exposure` is that of `fading_errors`."""
        weights = 1 / scales
        by_row = self._groups.sum_over(jnp.square(error * weights), ~self._fading.columns)
        if self._fading.columns.any():
            by_row += self._fading.sum_of_squares(error, weights, exposure)

        # A tangent that has become infinite or NaN is left to itself, so that it spoils only its own derivative.
        by_tangent = jnp.where(by_row[1:] < jnp.inf, by_row[1:], 0.0)
        tangent_count = max(len(by_tangent), 1)
        of_tangents = by_tangent.sum() * (1 / tangent_count / _TANGENT_SLACK**2)

        n = divisor(error.shape[1])
        return (by_row[0] + of_tangents) * (4 / (self.rtol**2 * n))  # the 4 undoes the doubling of the scales

    def _crosses_a_kink(self, step: Step) -> jax.Array:
        sides_before = self._system.kink_sides(step.t0, step.z0, step.mode)
        sides_after = self._system.kink_sides(step.t1, step.z1, step.mode)
        crosses = jnp.asarray(False)
        for before, after in zip(sides_before, sides_after, strict=True):
            crosses |= jnp.any(jnp.not_equal(before, after))
        return crosses

    def _care_at_peak(self, step: Step, approach: Approach) -> jax.Array:
        """How much tighter the step must be for the time of a flat peak, which is a slope's error over the curvature.

        It is the time in which the quantity would change by its own size, as a multiple of `_SHARP_PEAK`.
        """
        ends = approach.ends
        change = abs(ends.first_slope) + abs(ends.last_slope) + _LEAST_CHANGE
        steps_to_change = abs(ends.last) / change
        flatness = steps_to_change * (step.length * (1 / _SHARP_PEAK))

        most = self._affordable(_MOST_PEAK_CARE)
        care = jnp.where(flatness < most, flatness, most)
        return jnp.where(approach.is_near, care, 1.0).max()

    def _care_at_moving_peak(self, step: Step, approach: Approach) -> jax.Array | float:
        """How much tighter the step over a state's peak must be, if a parameter moves that peak by many steps.

        The tangent is then mostly that move, and changes quickly. So a slight error in the peak's time spoils it.
        Explicit methods find that time well enough, from the model's rates.
        """
        equations = self._system.blueprint.equations
        if len(step.z0) == 1 or approach.subject not in equations.positions:
            return 1.0
        changes = equations.part(step.z1[1:] - step.z0[1:], approach.subject).reshape(len(step.z0) - 1, -1)
        largest_change = (abs(changes) * (1 / self._per_parameter[:, None])).max(axis=0)
        ends = approach.ends
        care = largest_change / (_STEADY_PEAK * (ends.first_slope - ends.last_slope))
        has_peak = approach.is_near & (ends.first_slope > 0) & (ends.last_slope < 0)
        return jnp.where(has_peak & (care > 1), jnp.minimum(care, self._affordable(_MOST_IMPLICIT_CARE)), 1.0).max()

    def _affordable(self, care: float) -> jax.Array:
        """`care`, or as much of it as keeps the tolerance above `_TIGHTEST_RTOL`."""
        return jnp.clip(self.rtol / _TIGHTEST_RTOL, 1.0, care)
