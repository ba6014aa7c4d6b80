"""Finds where within a step the solution reaches a boundary, so that the step can be taken again to end there.

Each boundary has a *trespass*, which is negative for as long as the solver's side is the right one:

    on a side               the margin, turned that way, less the slack
    at a margin of 0        the margin's size
    sliding                 λ (λ - 1), for the share λ

A step that ends just past the first zero has *arrived*, and `passages` takes over. A step that goes further is
rejected, and the next is *aimed* by the step's polynomial. So a boundary usually costs one rejected step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..compiler_hints import rarely
from .arrays import Time
from .polynomials import INNER_POINTS, Ends, quintic, root, turning_point, value_at
from .step import Step
from .system import Mode, System

# A step has arrived if it is past the boundary by less than this many times rtol, as a share of its length. That bit is
# taken back along the slope, which leaves an error of its square. Empirical: the polynomial seldom misses by more.
_OVERSHOOT = 30.0
_MOST_OVERSHOOT = 1e-4
# With events, what is saved or switched within the overshoot would be wrong by a whole jump. It costs a step or two.
_OVERSHOOT_WITH_EVENTS = 1e-9
_INSTANT = 1e-13  # of the time span and the time: some hundreds of floats
_ROUGHEST = 100.0  # the squared error up to which a step's polynomial is worth aiming by
_ITERATIONS = 10  # empirical; if they do not suffice, the aimed step is aimed again


class Finding(NamedTuple):
    """What a step did about the boundaries."""

    aim: jax.Array  # the length with which to take it again; infinite if it may stand
    have_arrived: jax.Array  # (boundary,)
    speeds: jax.Array  # (boundary,): of the trespasses at its end
    overshoots: jax.Array  # (boundary,): the time by which it ends past each
    tolerance: jax.Array  # the most overshoot that counts as an arrival
    instant: jax.Array  # a length of time that cannot matter


def instant_at(system: System, t: Time) -> jax.Array:
    """A length of time that cannot matter."""
    return _INSTANT * (system.blueprint.problem.time.length + jnp.abs(t))


def trespasses(system: System, t: jax.Array, y: jax.Array, mode: Mode) -> jax.Array:
    """(boundary,), as in the table above."""
    sides = mode.sides
    assert sides is not None
    margins = system.margins(t, y, mode)
    on_a_side = jnp.where(sides.signs == 0, abs(margins), -sides.signs * margins - sides.slacks)
    if not system.slides:
        return on_a_side

    shares, _, responses = system.shares(t, y, mode)
    is_balanced = (responses < 0) & jnp.isfinite(shares)
    return jnp.where(sides.are_sliding, jnp.where(is_balanced, shares * (shares - 1), 1.0), on_a_side)


class Locator:
    """The search for one cell."""

    def __init__(self, system: System, method: str, rtol: float) -> None:
        self._system = system
        self._method = method
        self._share = jnp.minimum(_OVERSHOOT * rtol, _MOST_OVERSHOOT)
        if system.blueprint.has_events:
            self._share = jnp.minimum(self._share, _OVERSHOOT_WITH_EVENTS)
        self._jitted_with_slope = jax.jit(self._with_slope)

    def ends(self, step: Step) -> Ends:
        """The trespasses at both ends of the step."""
        first = self._jitted_with_slope(step.t0, step.z0[0], step.length, step.dense.increment(0)[0], step.mode)
        last = self._jitted_with_slope(step.t1, step.z1[0], step.length, step.dense.increment(-1)[0], step.mode)
        return Ends(*first, *last)

    def expected_arrival(self, step: Step, ends: Ends) -> jax.Array:
        """When the slopes at the step's end would reach a boundary. It is rough."""
        steps_left = jnp.where(ends.last_slope > 0, -ends.last / ends.last_slope, jnp.inf)
        return step.t1 + step.length * jnp.maximum(steps_left.min(), 0.0)

    def examine(self, step: Step, ends: Ends, squared_error: jax.Array) -> Finding:
        assert step.mode.sides is not None
        instant = instant_at(self._system, step.t1)
        tolerance = jnp.maximum(self._share * step.length, instant)
        speeds = ends.last_slope / step.length
        approaches = speeds > 0

        is_past = ends.last > 0
        is_just_past = (approaches & (ends.last <= tolerance * speeds)) | (step.length <= 2 * instant)
        # Beyond the boundary the old side's formula may give NaN, so that no step can end there.
        without_slack = ends.last + step.mode.sides.slacks
        is_just_short = approaches & (without_slack < 0) & (-without_slack <= instant * speeds)
        have_arrived = jnp.where(is_past, is_just_past, is_just_short)

        reach = abs(ends.last - ends.first) + abs(ends.first_slope) + abs(ends.last_slope)
        may_have_returned = ~(ends.rises() | ends.falls()) & (reach > -ends.last)
        can_be_aimed = (squared_error < _ROUGHEST) & (step.length > 2 * instant)
        needs_a_look = (is_past | may_have_returned) & ~have_arrived & can_be_aimed

        def aimed() -> jax.Array:
            to_the_middle = self._first_zeros(step, ends) * step.length * (1 + self._share / 2)
            # Each is shorter than the last, whatever the polynomial says.
            lengths = jnp.clip(to_the_middle, instant, step.length - tolerance / 2)
            return jnp.where(needs_a_look & (to_the_middle < jnp.inf), lengths, jnp.inf).min()

        aim = rarely(needs_a_look.any(), aimed, jnp.asarray(jnp.inf))
        overshoots = jnp.where(approaches, ends.last / speeds, 0.0)
        return Finding(aim, have_arrived, speeds, overshoots, tolerance, instant)

    def _with_slope(
        self, t: jax.Array, y: jax.Array, dt: jax.Array, dy: jax.Array, mode: Mode
    ) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda t, y: trespasses(self._system, t, y, mode), (t, y), (dt, dy))

    def _first_zeros(self, step: Step, ends: Ends) -> jax.Array:
        """(boundary,): the share of the step at which each trespass first passes zero; infinite if it does not."""
        interpolant = step.dense.interpolant(self._method, 0.0, 1.0)
        inner_slopes = []
        for u in INNER_POINTS:
            z, dz = jax.jvp(interpolant.evaluate, (u,), (1.0,))
            _, slope = self._jitted_with_slope(step.t0 + u * step.length, z[0], step.length, dz[0], step.mode)
            inner_slopes.append(slope[None])
        polynomial = quintic(Ends(*(end[None] for end in ends)), inner_slopes)

        turns = ends.first_slope * ends.last_slope < 0
        split = jnp.where(turns, turning_point(polynomial)[0], 0.5)
        is_early = value_at(polynomial, split)[0] > 0
        low = jnp.where(is_early, 0.0, split)
        high = jnp.where(is_early, split, 1.0)
        zeros = root(polynomial, low, high, _ITERATIONS)[0]

        zeros = jnp.where((zeros >= low) & (zeros <= high), zeros, 0.5)  # a NaN halves the step
        zeros = jnp.where(ends.first >= 0, 0.0, zeros)
        return jnp.where(is_early | (ends.last > 0), zeros, jnp.inf)
