"""Takes z and the mode across the model's events.

The comparisons in their conditions are switches and boundaries like any others. So a condition can turn only where
the solver stops anyway, and `passages` has them looked at after each such stop.

An event sets states and parameters, together x, to G(τ, x⁻, p). With f for the rates, which are 0 for parameters,

    s⁺ = (∂G/∂x) (s⁻ + f⁻ dτ/dp) + (∂G/∂t) dτ/dp + ∂G/∂p - f⁺ dτ/dp.

Events that are due together all read the same x⁻. Each has a dτ/dp of its own, since they may coincide by chance.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from .arrays import delays, first_of, of_chosen, without_round_off
from .event_memory import EventMemory, packed
from .switches import Instant
from .system import Mode, System

# Of the time span. An event that repeats sooner is taken to do so without end, as the bounces of a ball do. It is a
# thousand times what the solver can tell apart, so such a run is stopped before an event is missed.
_SOONEST_REPEAT = 1e-10


class Causes(NamedTuple):
    """The switches, or else the boundaries, that have been passed at one instant.

    undone: the mode as it would be if those in a mask had not been passed.
    """

    are_passed: jax.Array  # (cause,)
    moments: jax.Array  # (row, cause)
    undone: Callable[[jax.Array], Mode]


def memory_of(mode: Mode) -> EventMemory:
    assert mode.events is not None
    return mode.events


def _remembering(mode: Mode, **fields: jax.Array) -> Mode:
    return mode._replace(events=memory_of(mode)._replace(**fields))


class Events:
    """The events of one cell. Masks are (event,)."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._equations = equations = system.blueprint.equations
        self.count = len(equations.event_names)

        # What each event sets, as (event, column) and (event, element).
        columns = []
        elements = []
        for name in equations.event_names:
            columns.append(np.pad(equations.event_states(name), (0, system.blueprint.total_columns)))
            of_parameters = [np.zeros(0, bool)]
            for parameter in equations.set_parameters:
                is_set = parameter in equations.event_targets(name)
                of_parameters.append(np.full(np.size(equations.defaults[parameter]), is_set))
            elements.append(np.concatenate(of_parameters))
        self._columns = np.array(columns)
        self._elements = np.array(elements)

    def armed(self, mode: Mode, at_start: Instant) -> Mode:
        """`mode`, with what the conditions are at the start. One that holds then must fail before it counts."""
        holds = self._conditions(at_start, at_start.mode) & ~self._equations.events_at_start
        return _remembering(mode, held=holds.astype(float))

    def have_turned(self, instant: Instant) -> jax.Array:
        """Whether any condition is no longer what it was."""
        return (self._conditions(instant, instant.mode) != (memory_of(instant.mode).held > 0)).any()

    def looked_at(self, instant: Instant) -> tuple[Instant, jax.Array]:
        """The instant with the conditions remembered, and a mask of the events that are due."""
        holds = self._conditions(instant, instant.mode)
        are_due = holds & (memory_of(instant.mode).held == 0)
        return instant._replace(mode=_remembering(instant.mode, held=holds.astype(float))), are_due

    def moments(self, instant: Instant, causes: Causes | None = None) -> jax.Array:
        """(row, event): the moment of the cause that made each condition hold, or else the instant's own."""
        moments = jnp.broadcast_to(instant.moment[:, None], (len(instant.z), self.count))
        if causes is None or len(instant.z) == 1:
            return moments

        def pass_one(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            are_left, moments = state
            chosen = first_of(are_left)
            held = self._conditions(instant, causes.undone(are_left))
            moment = of_chosen(chosen, causes.moments).at[0].set(instant.t)
            holds = self._conditions(instant, causes.undone(are_left & ~chosen))
            return are_left & ~chosen, jnp.where(holds & ~held, moment[:, None], moments)

        _, moments = lax.while_loop(lambda state: state[0].any(), pass_one, (causes.are_passed, moments))
        return moments

    def set_columns(self, are_due: jax.Array) -> jax.Array:
        """(column,): a mask of the states that any of these events sets."""
        return (are_due[:, None] & self._columns).any(axis=0)

    def repeat_too_soon(self, instant: Instant, are_due: jax.Array) -> jax.Array:
        """Whether one of these events happened a mere moment ago. One cascade may well hold an event twice."""
        gaps = instant.t - memory_of(instant.mode).last_times
        soonest = _SOONEST_REPEAT * self._system.blueprint.problem.time.length
        return (are_due & (gaps > 0) & (gaps < soonest)).any()

    def applied(self, before: Instant, are_due: jax.Array, moments: jax.Array) -> Instant:
        """The instant after these events, by the formula at the top of this module."""
        t = before.t
        after = self._surfaced(before, are_due)
        true_z = _at_true_size(after)
        last_times = jnp.where(are_due, t, memory_of(before.mode).last_times)
        after = after._replace(mode=_remembering(after.mode, last_times=last_times))
        if len(before.z) == 1:
            return self._setting(after, are_due, *self._new_values(are_due, true_z, before.mode, before.moment))

        true_rates = self._system.plain_rates(t, true_z[0], before.mode)

        def apply_one(state: tuple[jax.Array, Instant]) -> tuple[jax.Array, Instant]:
            are_left, old = state
            chosen = first_of(are_left)
            moment = of_chosen(chosen, moments)
            delay = delays(moment)

            def gained(rates: jax.Array) -> jax.Array:
                """f dτ/dp. It is 0 without a delay, even if a rate is infinite."""
                return jnp.where(delay == 0, 0.0, delay * rates)

            z = without_round_off(old.z, gained(self._system.plain_rates(t, old.z[0], old.mode)))
            # A state that no earlier event has set keeps what those did to its tangents by changing its rate.
            as_before = without_round_off(true_z, gained(true_rates))
            read = jnp.where(self.set_columns(are_due & ~are_left), as_before, _at_true_size(old._replace(z=z)))
            values = self._new_values(chosen, read, before.mode, moment)
            new = self._setting(Instant(z, old.mode, moment), chosen, *values)
            z = without_round_off(new.z, -gained(self._system.plain_rates(t, new.z[0], new.mode)))
            return are_left & ~chosen, new._replace(z=z)

        _, after = lax.while_loop(lambda state: state[0].any(), apply_one, (are_due, after))
        return after

    def _conditions(self, instant: Instant, mode: Mode) -> jax.Array:
        return self._system.conditions(instant.t, instant.z[0], mode)

    def _surfaced(self, before: Instant, are_due: jax.Array) -> Instant:
        """The instant without the tiers in which these events set a state."""
        depths = before.mode.depths
        if depths is None:
            return before
        z, remaining = depths.surfaced(before.z, (depths.members & self.set_columns(are_due)).any(axis=1))
        return Instant(z, before.mode._replace(depths=remaining), before.moment)

    def _new_values(
        self, are_due: jax.Array, z: jax.Array, mode: Mode, moment: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """(row, column) and (row, element): what these events give the states and the parameters that they set."""
        of_row = functools.partial(self._new_row, are_due, mode)
        # The time is a further column, so that its tangents count too.
        rows = self._system.lift(of_row, jnp.concatenate([z, moment[:, None]], axis=1), mode)
        return rows[:, : z.shape[1]], rows[:, z.shape[1] :]

    def _new_row(self, are_due: jax.Array, mode: Mode, y_and_time: jax.Array, p: Values) -> jax.Array:
        equations = self._equations
        t = y_and_time[-1]
        states = self._system.states(y_and_time)
        model_time, in_force = self._system.model_arguments(t, mode, p)

        row = jnp.zeros(self._columns.shape[1] + self._elements.shape[1])
        for number, name in enumerate(equations.event_names):
            new_states, parameters = self._system.after_event(name, model_time, states, in_force)
            totals = jnp.zeros(self._system.blueprint.total_columns)
            new = jnp.concatenate([new_states, totals, packed(equations, in_force | parameters)])
            is_set = np.concatenate([self._columns[number], self._elements[number]])
            row = jnp.where(is_set, jnp.where(are_due[number], new, row), row)
        return row

    def _setting(self, old: Instant, are_due: jax.Array, states: jax.Array, parameters: jax.Array) -> Instant:
        set_elements = (are_due[:, None] & self._elements).any(axis=0)
        parameters = jnp.where(set_elements, parameters, memory_of(old.mode).parameters)
        z = jnp.where(self.set_columns(are_due), states, old.z)
        return Instant(z, _remembering(old.mode, parameters=parameters), old.moment)


def _at_true_size(instant: Instant) -> jax.Array:
    depths = instant.mode.depths
    return instant.z if depths is None else instant.z * depths.factors(instant.t)
