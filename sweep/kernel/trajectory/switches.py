"""Says when the next switch is due in a cell, and takes z and the mode across it.

A switch is an entry of the `timeline`, or the end of a window of `time_jumps`. The controller ends a step on each.

The time τ of a switch on the timeline may depend on a parameter. If it comes later, the old rates f⁻ stay on for
longer and the new rates f⁺ start later. With P for the pulse that it applies, if any, the tangents s therefore jump:

    y⁺ = P(y⁻, p),      s⁺ = (∂P/∂y) (s⁻ + f⁻ dτ/dp) + ∂P/∂p - f⁺ dτ/dp.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.model.dependence import Role
from sweep.model.equations import Values

from ..compiler_hints import rarely
from .arrays import Time, delays, fixed_moment
from .depths import Depths
from .event_memory import EventMemory, packed
from .own_switches import SIGNS, just_after
from .system import Mode, System
from .time_jumps import Window, next_window


class Instant(NamedTuple):
    """The solution at one time, such as just before or just after a switch."""

    z: jax.Array
    mode: Mode
    moment: jax.Array  # (row,): the time, and its tangents

    @property
    def t(self) -> jax.Array:
        return self.moment[0]


class Passed(NamedTuple):
    after: Instant
    troubles: jax.Array  # bits of `Trouble`

    def ended_by(self, troubles: jax.Array) -> "Passed":
        """The same, but with the solve at an end if there are any of these."""
        z = jnp.where(troubles != 0, jnp.nan, self.after.z)
        return Passed(self.after._replace(z=z), self.troubles | troubles)


class Switches:
    """The switches of one cell."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._blueprint = system.blueprint
        self._timeline = system.blueprint.timeline
        self._span = system.blueprint.problem.time

    def first_mode(self, with_depths: bool) -> Mode:
        """The mode before anything has fired. Its window ends at the start, so that `fire` opens the first true one."""
        counts = self._timeline.first_counts(self._system.values)
        window = None
        if self._blueprint.jumps_in_time:
            window = Window.ending_at(self._span.start)
        depths = None
        if with_depths:
            depths = Depths.none(self._blueprint.columns, self._span.start)
        sides = None
        if self._blueprint.boundaries.count:
            sides = self._blueprint.boundaries.first_sides()
        if not self._blueprint.has_events:
            return Mode(counts, window, depths, sides, None)

        if window is not None:  # a window for the start alone, at which sin(t) > 0 does not hold yet
            window = window._replace(until=just_after(self._span.start))
        equations = self._blueprint.equations
        count = len(equations.event_names)
        parameters = self._system.lift_constant(functools.partial(packed, equations))
        memory = EventMemory(jnp.zeros(count), jnp.full(count, jnp.finfo(float).min), parameters)
        return Mode(counts, window, depths, sides, memory)

    def as_run_starts(self, first_mode: Mode) -> Mode:
        """The mode at the very start, with the changes that began earlier, but no intervention of that moment."""
        times = self._upcoming(first_mode, self._system.values)
        have_fired = (times < self._span.start) | (self._timeline.are_the_models & (times == self._span.start))
        return first_mode._replace(counts=first_mode.counts + have_fired)

    def moments(self, mode: Mode) -> jax.Array:
        """(row, switch): when each fires next. No parameter moves one that lies before the start."""
        upcoming = self._system.lift_constant(functools.partial(self._upcoming, mode), mode)
        return jnp.where(upcoming[0] >= self._span.start, upcoming, 0.0)

    def after_events(self, instant: Instant) -> Instant:
        """The instant with the switches and the window that hold for the parameters that events have just set."""
        mode = instant.mode
        if self._blueprint.switched.survey.switch_names & set(self._blueprint.equations.set_parameters):
            are_the_models = self._timeline.are_the_models
            unfired = mode._replace(counts=jnp.where(are_the_models, 0.0, mode.counts))
            have_fired = self._upcoming(unfired, self._system.values) <= instant.t
            mode = mode._replace(counts=unfired.counts + (are_the_models & have_fired))
        return self.with_jumps_moved(instant._replace(mode=mode))

    def next_time(self, mode: Mode) -> jax.Array:
        """When the next switch is due; infinite if none is before the end."""
        time = self._next_on_timeline(mode)
        if mode.window is None:
            return time
        return jnp.minimum(time, self._if_before_the_end(mode.window.until))

    def moment_of_next(self, t: jax.Array, mode: Mode) -> jax.Array:
        """(row,): the time `t` at which the next switch fires, with the tangents of that switch's time."""
        if not self._timeline.size:
            return fixed_moment(t, self._blueprint.rows)
        _, moment = self._next_firing(t, mode)
        return moment

    def fire(self, before: Instant) -> Instant:
        """The instant after every switch that is due has fired, in the window that holds from then on."""
        t = before.t

        def is_one_due(instant: Instant) -> jax.Array:
            return self._next_on_timeline(instant.mode) <= t

        def fire_one(instant: Instant) -> Instant:
            return self._fire_next(t, instant.z, instant.mode)

        after = before
        if self._timeline.size:
            after = jax.lax.while_loop(is_one_due, fire_one, before)

        mode = after.mode
        if mode.window is None:
            return after
        search = functools.partial(self._window_from, t, mode)
        if self._changes_can_move_jumps():
            return after._replace(mode=mode._replace(window=search()))
        window = rarely(mode.window.until <= t, search, mode.window)
        return after._replace(mode=mode._replace(window=window))

    def with_jumps_moved(self, instant: Instant) -> Instant:
        """The instant with the window that holds after a boundary has been passed."""
        mode = instant.mode
        if mode.window is None or not self._changes_can_move_jumps():
            return instant
        return instant._replace(mode=mode._replace(window=self._window_from(instant.t, mode)))

    def _if_before_the_end(self, time: jax.Array) -> jax.Array:
        """An event on the end itself still happens."""
        is_in_time = time <= self._span.end if self._blueprint.has_events else time < self._span.end
        return jnp.where(is_in_time, time, jnp.inf)

    def _upcoming(self, mode: Mode, p: Values) -> jax.Array:
        upcoming = self._timeline.upcoming(mode.counts, p, self._system.by_events(mode, p))
        if not self._blueprint.has_events:
            return upcoming
        # A pulse or a change on the end does not happen, although an event does.
        return jnp.where(self._timeline.are_the_models | (upcoming < self._span.end), upcoming, jnp.inf)

    def _next_on_timeline(self, mode: Mode) -> jax.Array:
        upcoming = self._upcoming(mode, self._system.values)
        return self._if_before_the_end(jnp.min(upcoming, initial=jnp.inf))

    def _next_firing(self, t: jax.Array, mode: Mode) -> tuple[jax.Array, jax.Array]:
        """A mask of the one switch that is next on the timeline, and the moment for the time `t`."""
        upcoming = self._system.lift_constant(functools.partial(self._upcoming, mode), mode)
        times = upcoming[0]
        firing = np.arange(self._timeline.size) == jnp.argmin(times)

        # The moment moves with that switch's time, unless `t` is truly the start of the run or the end of the window.
        sets_the_moment = firing & (times >= self._span.start)
        if mode.window is not None:
            sets_the_moment &= times <= mode.window.until
        moment = jnp.where(sets_the_moment, upcoming, 0.0).sum(axis=1)
        return firing, moment.at[0].set(t)

    def _fire_next(self, t: jax.Array, z: jax.Array, mode: Mode) -> Instant:
        """The instant after one switch of the timeline, by the formula at the top of this module."""
        firing, moment = self._next_firing(t, mode)
        delay = delays(moment)

        def gained_by_delay(z: jax.Array, mode: Mode) -> jax.Array:
            """f dτ/dp. It is 0 without a delay, even if a rate is infinite."""
            return jnp.where(delay == 0, 0.0, delay * self._system.plain_rates(t, z[0], mode))

        def pulsed(y: jax.Array, p: Values) -> jax.Array:
            return self._timeline.pulsed(y, firing, p)

        if mode.depths is not None and self._blueprint.problem.interventions.pulses:
            z, depths = self._surface_before_pulse(z, mode.depths, firing)
            mode = mode._replace(depths=depths)

        z = z + gained_by_delay(z, mode)
        z = self._system.lift(pulsed, z, mode)
        mode = mode._replace(counts=mode.counts + firing)
        z = z - gained_by_delay(z, mode)
        return Instant(z, mode, moment)

    def _surface_before_pulse(self, z: jax.Array, depths: Depths, firing: jax.Array) -> tuple[jax.Array, Depths]:
        """z and the depths without the tiers that the pulse feeds, since people cannot be added to a stand-in."""
        members = depths.members
        outsiders = ~members * z[0]  # (tier, column)
        pulsed_outsiders = jax.vmap(lambda y: self._timeline.pulsed(y, firing, self._system.values))(outsiders)
        is_fed = (members & (pulsed_outsiders != 0)).any(axis=1)
        return depths.surfaced(z, is_fed)

    def _changes_can_move_jumps(self) -> bool:
        """Whether a jump in time depends on a parameter that is changed, so that no window outlasts a switch."""
        changed = {change.target.name for change in self._blueprint.problem.interventions.changes} | {SIGNS}
        changed.update(self._blueprint.equations.set_parameters)
        jumps_in_time = [jump for jump in self._blueprint.switched.survey.jumps if jump.degree]
        return any(changed & jump.names for jump in jumps_in_time)

    def _window_from(self, t: Time, mode: Mode) -> Window:
        any_state = np.zeros(self._blueprint.equations.size)
        roles = [Role.jump_in_time, Role.turn_in_time]

        def pieces(time: jax.Array) -> jax.Array:
            in_force = self._system.in_force(time, mode, self._system.values)
            return self._blueprint.switched.pieces(roles, time, any_state, in_force)

        return next_window(self._blueprint.problem, pieces, t)
