"""Takes z and the mode across a boundary, or onto it, or off it again.

A parameter moves the time τ at which the margin m reaches zero, and with it the tangents s, as at any switch:

    dτ/dp = -(∂m/∂y s⁻ + ∂m/∂p) / (dm/dt),        s⁺ = s⁻ + (f⁻ - f⁺) dτ/dp.

Whatever jumps may carry other margins past zero. Those boundaries then *settle* on their new sides at the same moment.
After that come the events that are due (`cascades`).

A solve ends, by way of a NaN in z, if its switches set each other off without end. It also ends if it must slide and
this kernel has no code for that. Its troubles say which.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..compiler_hints import rarely
from .arrays import delays, fixed_moment, of_chosen, without_round_off
from .boundaries import FIRST_ORDER, NOT_SLIDING, SECOND_ORDER, Sides
from .cascades import cascade
from .events import Causes, Events
from .locating import Finding, instant_at, trespasses
from .step import Step
from .switches import Instant, Passed, Switches
from .system import Mode, System
from .troubles import Trouble

# Of an instant. The solution is put this far beyond the boundary, since the new side's formula may need that.
_BEYOND = 0.01
_RUN_OUT = 4 * _BEYOND  # of an instant: a falling state that is within so much of 0 is set to exactly 0
_ROUND_OFF = 1e-13  # of a margin's size
_SLIGHT = 1e-9  # a push back that is this share of the speed of arrival is taken for round-off
_SWING = 1e-4  # of the time span: how long a changed slope is given to move a margin by more than round-off
_MANY_CROSSINGS = 40  # of one boundary. They may be the swings that lead to sliding, so the other kernel takes over
_MOST_ROUNDS = 16  # of settling. Each lets one more switch be set off by another
_DRIFT = 100.0  # times rtol, as a share of its size: how far a margin may move while the solution slides
_LEAST_DRIFT = 1e-9


class Arrival(NamedTuple):
    before: Instant
    chosen: jax.Array  # a mask of the one boundary
    speed: jax.Array  # of its trespass


class _Settling(NamedTuple):
    sides: Sides
    are_due: jax.Array  # (boundary,)
    rounds: jax.Array


def _sides_of(mode: Mode) -> Sides:
    assert mode.sides is not None
    return mode.sides


class Passages:
    """The passages of one cell."""

    def __init__(self, system: System, switches: Switches, rtol: float) -> None:
        self._system = system
        self._switches = switches
        self._boundaries = system.blueprint.boundaries
        self._rtol = rtol
        self._jitted_settled = jax.jit(self._settled)
        self.events = Events(system) if system.blueprint.has_events else None
        self._jitted_cascade = jax.jit(self._cascade)

    def started(self, first: Instant) -> Instant:
        """The instant after all that is due at the start. Reacting changes wait for what the timeline does then."""
        are_changes = jnp.asarray(~self._boundaries.are_the_models)
        mode = first.mode if self.events is None else self._switches.as_run_starts(first.mode)
        if self._boundaries.count:
            sides, _ = self._jitted_settled(first.t, first.z[0], mode, are_changes)
            mode = mode._replace(sides=sides)
            first = first._replace(mode=first.mode._replace(sides=sides))
        if self.events is not None:
            first = first._replace(mode=self.events.armed(first.mode, first._replace(mode=mode)))
        after, _ = self._after_switches(first, excused=jnp.zeros_like(are_changes))
        return after

    def fire(self, before: Instant) -> Passed:
        """The instant after the switches of the timeline that are due, and after all that they set off."""
        return self._after_switches(before, excused=self._are_due_already(before))

    def arrival(self, step: Step, z: jax.Array, mode: Mode, finding: Finding) -> Arrival:
        """Where the step reached the first boundary. `z` is from the step's end."""
        sides = _sides_of(mode)
        first = jnp.argmax(jnp.where(finding.have_arrived, finding.overshoots, -jnp.inf))
        chosen = np.arange(self._boundaries.count) == first
        is_crossing = (chosen & (sides.signs != 0) & ~sides.are_sliding).any()
        speed = of_chosen(chosen, finding.speeds)
        slope = step.dense.increment(-1) / step.length
        instant = finding.instant

        # Two steps of Newton's method along the slope. The second leaves the slack out.
        shift = -of_chosen(chosen, finding.overshoots)
        margins = self._system.margins(step.t1 + shift, z[0] + shift * slope[0], mode)
        time_to_zero = of_chosen(chosen, sides.signs * margins) / speed
        shift += jnp.where(is_crossing, time_to_zero + _BEYOND * instant, 0.0)
        # Twice what counts as an arrival, at most: a margin that is not smooth may send Newton's method anywhere.
        furthest_back = jnp.minimum(2 * finding.tolerance, step.length)
        shift = jnp.clip(shift, -furthest_back, 2 * instant)
        has_a_side = (chosen & (sides.signs != 0)).any()
        shift = jnp.where(has_a_side & (speed > 0) & ~jnp.isnan(shift), shift, 0.0)

        t = step.t1 + shift
        y = z[0] + shift * slope[0]
        has_run_out = abs(y) < -_RUN_OUT * instant * slope[0]
        z = (z + shift * slope).at[0].set(jnp.where(has_run_out, 0.0, y))

        # Sliding ends without a jump, so its time does not matter to the tangents.
        tangents = of_chosen(chosen, self._margin_rows(t, z, mode))
        margin_slope = of_chosen(chosen, self._margin_slopes(t, z[0], mode))
        moves = is_crossing
        if self._boundaries.are_idle.any():  # leaving a margin of 0 may set an event off
            moves |= (chosen & self._boundaries.are_idle).any() & (margin_slope != 0)
        moment = jnp.where(moves & (tangents != 0), -tangents / margin_slope, 0.0).at[0].set(t)
        return Arrival(Instant(z, mode, moment), chosen, speed)

    def cross(self, before: Instant, chosen: jax.Array, speed: jax.Array) -> Passed:
        """The instant after the chosen boundary, which was reached at this speed."""
        t = before.t
        y = before.z[0]
        old = _sides_of(before.mode)
        if self._boundaries.are_idle.any():
            chosen |= self._are_reached_too(before)
        is_crossing = chosen & (old.signs != 0) & ~old.are_sliding
        is_sharp = is_crossing & self._boundaries.are_sharp(self._system.values)
        sizes = self._sizes(t, y, before.mode)

        sides = self._flipped(t, y, before.mode, chosen)
        speeds_after = self._margin_slopes(t, y, before.mode._replace(sides=sides)) * sides.signs
        fastest = jnp.maximum(abs(speed), abs(jnp.nan_to_num(speeds_after, posinf=0, neginf=0)))
        slacks = instant_at(self._system, t) * fastest + _ROUND_OFF * sizes
        sides = sides._replace(slacks=jnp.where(is_crossing, slacks, sides.slacks), crossings=old.crossings + is_sharp)
        is_pushed_back = is_sharp & (speeds_after < -_SLIGHT * speed) & (speed > 0)

        z = before.z
        orders = jnp.zeros_like(sides.orders)
        if self._system.slides:
            orders = self._orders_of_entry(before, is_sharp, is_pushed_back, speed, sizes)
            distances = abs(self._system.margins(t, y, before.mode))
            sliding = Sides(-jnp.ones_like(orders), orders, sides.slacks + distances, sides.crossings)
            sides = jax.tree.map(lambda new, kept: jnp.where(orders != NOT_SLIDING, new, kept), sliding, sides)
            z = self._without_ripple(z, before, sides, orders == SECOND_ORDER)

        excused = self._are_due_already(before) & ~chosen
        after, troubles = self._settling(before, sides, z, excused)
        # Of a reacting change that has carried its own subject back past the other level.
        is_undone = is_crossing & ~self._boundaries.are_the_models & (_sides_of(after.mode).signs == old.signs)
        if self._system.slides:
            # Once more, since the tangents have jumped.
            after = after._replace(z=self._without_ripple(after.z, before, sides, orders == SECOND_ORDER))
            ending = Trouble.contradicted.where(((is_pushed_back | is_undone) & (orders == NOT_SLIDING)).any())
        else:
            must_slide = is_pushed_back | (sides.crossings > _MANY_CROSSINGS)
            ending = Trouble.contradicted.where(is_undone.any()) | Trouble.must_slide.where(must_slide.any())
        passed = Passed(after, troubles).ended_by(ending)
        if self.events is None:
            return passed
        causes = self._as_causes(before, passed.after, is_crossing)
        return self._jitted_cascade(passed, self.events.moments(passed.after, causes), excused)

    def slides_unsoundly(self, step: Step) -> jax.Array:
        """Whether the step's end is on a mixture that is not the one solution."""

        def is_unsound() -> jax.Array:
            y = step.z1[0]
            sizes = self._sizes(step.t1, y, step.mode)
            drift = jnp.maximum(_DRIFT * self._rtol, _LEAST_DRIFT)
            sliding = self._system.sliding(step.mode, self._system.values, self._system.blueprint.subjects)
            return ~sliding.is_sound(step.t1, self._system.states(y), sizes, drift)

        return rarely(_sides_of(step.mode).are_sliding.any(), is_unsound, jnp.asarray(False))

    # ---- Entering a slide

    def _orders_of_entry(
        self, before: Instant, is_sharp: jax.Array, is_pushed_back: jax.Array, speed: jax.Array, sizes: jax.Array
    ) -> jax.Array:
        """(boundary,): the order in which the one that is reached begins to slide, if it does."""
        old = _sides_of(before.mode)

        def balance_in(order: jax.Array) -> tuple[jax.Array, jax.Array]:
            trial = old._replace(
                signs=jnp.where(is_sharp, -1.0, old.signs), orders=jnp.where(is_sharp, order, old.orders)
            )
            shares, _, responses = self._system.shares(before.t, before.z[0], before.mode._replace(sides=trial))
            return shares, responses

        shares, responses = lax.map(balance_in, jnp.array([FIRST_ORDER, SECOND_ORDER], float))
        in_first = is_pushed_back & (responses[0] < 0) & jnp.isfinite(shares[0])

        # The solution swings about the boundary in parabolas, ever lower and faster. It slides once they are too low
        # to matter: speed² / (2 curvature) on the side that turns it back more slowly.
        curvatures = -responses[1] * jnp.minimum(shares[1], 1 - shares[1])
        is_low = (responses[1] < 0) & (speed**2 < 2 * curvatures * self._rtol * sizes)
        in_second = is_sharp & (responses[0] == 0) & is_low
        return jnp.where(in_first, float(FIRST_ORDER), jnp.where(in_second, float(SECOND_ORDER), NOT_SLIDING))

    def _without_ripple(self, z: jax.Array, before: Instant, sides: Sides, chosen: jax.Array) -> jax.Array:
        """z with the chosen margin's slope at zero, in every row, as if the last switch had come a little earlier."""
        system = self._system
        t = before.t
        mode = before.mode._replace(sides=sides)

        def slope_of_row(y: jax.Array, p: Values) -> jax.Array:
            return of_chosen(chosen, self._unmixed_slopes(t, mode, y, p))

        def projected() -> jax.Array:
            other_side = sides._replace(signs=jnp.where(chosen, 1.0, sides.signs))
            jump = system.rates_on_one_side(t, z[0], mode._replace(sides=other_side))
            jump -= system.rates_on_one_side(t, z[0], mode)
            _, response = jax.jvp(lambda y: slope_of_row(y, system.values), (z[0],), (jump,))
            return z - system.lift(slope_of_row, z, mode)[:, None] / response * jump

        return rarely(chosen.any(), projected, z)

    # ---- Events

    def _are_reached_too(self, before: Instant) -> jax.Array:
        """A mask of the idle boundaries that are all but reached. Their events are due together with the others."""
        signs = _sides_of(before.mode).signs
        margins = self._system.margins(before.t, before.z[0], before.mode)
        speeds = -signs * self._margin_slopes(before.t, before.z[0], before.mode)
        is_near = (speeds > 0) & (signs * margins <= _BEYOND * instant_at(self._system, before.t) * speeds)
        leaves_zero = (signs == 0) & (margins != 0)
        return (is_near | leaves_zero) & self._boundaries.are_idle

    def _as_causes(self, before: Instant, after: Instant, are_crossed: jax.Array) -> Causes:
        """These boundaries, each with the moment at which it alone would be reached."""
        old = _sides_of(before.mode)
        new = _sides_of(after.mode)
        rows = self._margin_rows(before.t, before.z, before.mode)
        moments = jnp.where(rows != 0, -rows / self._margin_slopes(before.t, before.z[0], before.mode), 0.0)

        def undone(mask: jax.Array) -> Mode:
            return after.mode._replace(sides=jax.tree.map(functools.partial(jnp.where, mask), old, new))

        return Causes(are_crossed, moments, undone)

    def _moments_by_switches(self, before: Instant, after: Instant) -> jax.Array:
        """(row, event): the moment of the switch that has made each condition hold, of all that fired together."""
        assert self.events is not None
        timeline = self._system.blueprint.timeline
        if len(after.z) == 1 or not timeline.size:
            return self.events.moments(after)
        mode = after.mode
        have_fired = mode.counts > before.mode.counts
        moments = self._switches.moments(before.mode)

        # Unless one of the model's own switches is the cause, the last of the pulses and changes is taken to be.
        last = jnp.where(have_fired & ~timeline.are_the_models, np.arange(timeline.size), -1).max()
        by_intervention = of_chosen(np.arange(timeline.size) == last, moments).at[0].set(after.t)
        own = Causes(
            have_fired & timeline.are_the_models, moments, lambda mask: mode._replace(counts=mode.counts - mask)
        )
        found = self.events.moments(after._replace(moment=by_intervention), own)

        # No parameter moves the start, nor the end of a window.
        needs_no_switch = self._system.conditions(before.t, before.z[0], before.mode._replace(window=mode.window))
        return jnp.where(needs_no_switch, fixed_moment(after.t, len(found))[:, None], found)

    def _cascade(self, passed: Passed, moments: jax.Array, excused: jax.Array) -> Passed:
        assert self.events is not None
        return cascade(self.events, self._switches, self._settled_after_events, passed, moments, excused)

    def _settled_after_events(
        self, before: Instant, after: Instant, are_set: jax.Array, excused: jax.Array
    ) -> tuple[Passed, jax.Array]:
        """What follows events that have set the masked states, and the boundaries that are still excused."""
        if not self._boundaries.count:
            return Passed(after, jnp.zeros((), int)), excused
        margins = self._system.margins(after.t, after.z[0], after.mode)
        excused &= margins == self._system.margins(before.t, before.z[0], before.mode)

        # A state that has run out is at exactly 0 already. An event that sets it to 0 still puts it on that boundary.
        reads_a_set_state = jnp.isnan(
            self._system.margins(after.t, jnp.where(are_set, jnp.nan, after.z[0]), after.mode)
        )
        sides = self._knocked_off(before, after)
        is_on_it = self._boundaries.are_idle & reads_a_set_state & (margins == 0)
        sides = sides._replace(signs=jnp.where(is_on_it, 0.0, sides.signs))
        return self._settling(after, sides, after.z, excused), excused

    # ---- Settling

    def _after_switches(self, before: Instant, excused: jax.Array) -> Passed:
        after = self._switches.fire(before)
        passed = Passed(after, jnp.zeros((), int))
        if self._boundaries.count:
            passed = self._settling(after, self._knocked_off(before, after), after.z, excused)
        if self.events is None:
            return passed
        return self._jitted_cascade(passed, self._moments_by_switches(before, passed.after), excused)

    def _settling(self, before: Instant, sides: Sides, z: jax.Array, excused: jax.Array) -> Passed:
        """The instant with these sides and the values of `z`, once all that is due has settled."""
        t = before.t
        sides, is_restless = self._jitted_settled(t, z[0], before.mode._replace(sides=sides), excused)
        mode = before.mode._replace(sides=sides)
        if len(z) > 1:
            jump = self._system.plain_rates(t, before.z[0], before.mode) - self._system.plain_rates(t, z[0], mode)
            delay = delays(before.moment)
            z = without_round_off(z, jnp.where((delay == 0) | (jump == 0), 0.0, delay * jump))
        after = self._switches.with_jumps_moved(Instant(z, mode, before.moment))
        return Passed(after, jnp.zeros((), int)).ended_by(Trouble.contradicted.where(is_restless))

    def _settled(self, t: jax.Array, y: jax.Array, mode: Mode, excused: jax.Array) -> tuple[Sides, jax.Array]:
        """The sides once none but the `excused` is due, and whether that was never reached."""

        def with_due(sides: Sides, rounds: jax.Array) -> _Settling:
            are_due = (trespasses(self._system, t, y, mode._replace(sides=sides)) > 0) & ~excused
            # A change without a release cannot be taken back, so the model settles first.
            of_model = are_due & self._boundaries.are_the_models
            return _Settling(sides, jnp.where(of_model.any(), of_model, are_due), rounds + 1)

        def flip(old: _Settling) -> _Settling:
            return with_due(self._flipped(t, y, mode._replace(sides=old.sides), old.are_due), old.rounds)

        def goes_on(settling: _Settling) -> jax.Array:
            return settling.are_due.any() & (settling.rounds < _MOST_ROUNDS)

        last = lax.while_loop(goes_on, flip, with_due(_sides_of(mode), jnp.zeros((), int)))
        return last.sides, last.are_due.any()

    def _are_due_already(self, before: Instant) -> jax.Array:
        """A mask of those that the solution has just passed by itself. Each gets its own moment, in the next step."""
        if not self._boundaries.count:
            return jnp.zeros(0, bool)
        is_due = trespasses(self._system, before.t, before.z[0], before.mode) > 0
        return is_due & (_sides_of(before.mode).signs != 0)

    def _flipped(self, t: jax.Array, y: jax.Array, mode: Mode, due: jax.Array) -> Sides:
        """The sides, with those that are `due` on the next."""
        sides = _sides_of(mode)
        margins = self._system.margins(t, y, mode)
        signs = jnp.where(sides.signs == 0, jnp.sign(margins), -sides.signs)
        slacks = sides.slacks
        if self._system.slides:
            shares, pulls, responses = self._system.shares(t, y, mode)
            leaves_upwards = jnp.where((responses < 0) & jnp.isfinite(shares), shares > 0.5, pulls > 0)
            signs = jnp.where(sides.are_sliding & ~leaves_upwards, -1.0, signs)
            slacks += jnp.where(due & sides.are_sliding, abs(margins), 0.0)
        orders = jnp.where(due, NOT_SLIDING, sides.orders)
        return Sides(jnp.where(due, signs, sides.signs), orders, slacks, sides.crossings)

    def _knocked_off(self, before: Instant, after: Instant) -> Sides:
        """The sides after a pulse or a change has put the solution exactly on a boundary, or moved it off one."""
        system = self._system
        t = before.t
        sides = _sides_of(after.mode)
        old_margins = system.margins(t, before.z[0], before.mode)
        margins = system.margins(t, after.z[0], after.mode)

        if self._system.slides:
            old_slopes = self._unmixed_slopes(t, before.mode, before.z[0], system.values)
            slopes = self._unmixed_slopes(t, after.mode, after.z[0], system.values)
            by_slope = jnp.where(sides.orders == SECOND_ORDER, slopes - old_slopes, 0.0)
            noise = _ROUND_OFF * self._sizes(t, before.z[0], before.mode)
            is_moved = abs(margins - old_margins) > noise
            is_kicked = abs(by_slope) * system.blueprint.problem.time.length * _SWING > noise
            leaves = sides.are_sliding & (is_moved | is_kicked)
            signs = jnp.where(leaves & (jnp.where(is_moved, margins, by_slope) > 0), 1.0, sides.signs)
            sides = sides._replace(signs=signs, orders=jnp.where(leaves, NOT_SLIDING, sides.orders))

        lands_on_it = self._boundaries.are_the_models & (margins == 0) & (old_margins != 0) & ~sides.are_sliding
        return sides._replace(signs=jnp.where(lands_on_it, 0.0, sides.signs))

    # ---- Margins

    def _margin_rows(self, t: jax.Array, z: jax.Array, mode: Mode) -> jax.Array:
        """(row, boundary): the margins with their tangents."""
        return self._system.lift(lambda y, p: self._system.margins(t, y, mode, p), z, mode)

    def _margin_slopes(self, t: jax.Array, y: jax.Array, mode: Mode) -> jax.Array:
        rates = self._system.plain_rates(t, y, mode)
        _, slopes = jax.jvp(lambda t, y: self._system.margins(t, y, mode), (t, y), (jnp.ones(()), rates))
        return slopes

    def _unmixed_slopes(self, t: jax.Array, mode: Mode, y: jax.Array, p: Values) -> jax.Array:
        """What the second order holds at zero."""
        _, slopes = self._system.sliding(mode, p, []).margins_with_slopes(t, self._system.states(y))
        return slopes

    def _sizes(self, t: jax.Array, y: jax.Array, mode: Mode) -> jax.Array:
        """(boundary,): how much each margin owes to the states. Uneven weights keep a difference from cancelling."""
        weights = np.random.default_rng(0).uniform(0.5, 1, len(y))
        _, changes = jax.jvp(lambda y: self._system.margins(t, y, mode), (y,), (weights * y,))
        return jnp.where(jnp.isfinite(changes), abs(changes), 0.0)
