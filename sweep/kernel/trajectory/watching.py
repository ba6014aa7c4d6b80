"""Shows the solution to the `watchers`: single instants, such as both sides of a switch, and whole steps.

Every step shows them its two ends, which is cheap since the method has the slopes there anyway. Only if a watcher then
asks for a look is the step's polynomial fitted, in a branch that most steps skip.
"""

# A watcher is only ever given the kind of state that it made itself, which mypy cannot follow through the lists.
# mypy: disable-error-code="arg-type"

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..compiler_hints import rarely
from .arrays import Time, fixed_moment
from .methods import is_implicit
from .polynomials import INNER_POINTS, Ends, quintic
from .step import Step
from .switches import Instant
from .system import Mode, System
from .watchers import Extreme, Watcher, WatcherState, watchers_for


class Approach(NamedTuple):
    """How a step stands to the peak or the minimum of a subject, for error control. Arrays are (element,)."""

    subject: str
    ends: Ends
    is_near: jax.Array


class Watching:
    """The watchers of one cell. Lists of states and of ends have one entry for each of `watchers`.

    observables: the watched subjects that are functions of the model's own, and so may jump although no state does.
    """

    def __init__(self, system: System, method: str) -> None:
        self._system = system
        self._method = method
        self.watchers = watchers_for(system.blueprint.outputs)

        subjects = dict.fromkeys(watcher.subject for watcher in self.watchers)
        states = system.blueprint.equations.positions
        of_model = system.blueprint.of_model
        self.observables = [subject for subject in subjects if subject not in states and subject in of_model]

    def first_states(self, instant: Instant) -> list[WatcherState]:
        """The states before anything has been seen. The instant gives only their shapes."""
        states = []
        for watcher in self.watchers:
            signal = watcher.signal(self._system, instant.t, instant.z, instant.mode)
            states.append(watcher.first_state(signal))
        return states

    def see_instant(
        self, states: list[WatcherState], instant: Instant, moments: list[jax.Array] | None = None
    ) -> list[WatcherState]:
        """The states after seeing one instant. If that instant moves with a parameter, so does the value seen.

        moments: for each watcher, (row, element), in place of the instant's own.
        """
        z, mode, _ = instant
        t = instant.t
        if moments is None:
            moments = [instant.moment[:, None]] * len(self.watchers)
        blueprint = self._system.blueprint
        can_move = blueprint.timeline.size + blueprint.boundaries.count > 0 and len(z) > 1

        updated = []
        for watcher, state, moment in zip(self.watchers, states, moments, strict=True):
            signal = watcher.signal(self._system, t, z, mode)
            if can_move:
                rates = self._system.rates(t, z[:1], mode)
                _, slope = self._signal_and_slope(watcher, mode, t, z[:1], jnp.ones(()), rates)
                delay = moment.at[0].set(0.0)
                signal += jnp.where(delay == 0, 0.0, delay * slope)
            updated.append(watcher.see(state, signal, moment))
        return updated

    def values_and_slopes(self, t: Time, y: jax.Array, mode: Mode) -> list[tuple[jax.Array, jax.Array]]:
        """Each signal and its derivative in time, both (element,)."""
        z = y[None]
        rates = self._system.rates(t, z, mode)
        found = []
        for watcher in self.watchers:
            signal, slope = self._signal_and_slope(watcher, mode, t, z, jnp.ones(()), rates)
            found.append((signal[0], slope[0]))
        return found

    def see_ends_alone(self, states: list[WatcherState], step: Step) -> list[WatcherState]:
        """The states after a step that no polynomial fits, seen as two instants."""
        rows = len(step.z0)
        states = self.see_instant(states, Instant(step.z0, step.mode, fixed_moment(step.t0, rows)))
        return self.see_instant(states, Instant(step.z1, step.mode, fixed_moment(step.t1, rows)))

    def ends(self, step: Step) -> list[Ends]:
        """Each signal at the ends of the step, without tangents."""
        return [self._ends(watcher, step, rows=slice(1)).without_tangents() for watcher in self.watchers]

    def approaches(self, states: list[WatcherState], ends: list[Ends]) -> list[Approach]:
        """One for each watcher of an extreme."""
        found = []
        for watcher, state, own_ends in zip(self.watchers, states, ends, strict=True):
            if isinstance(watcher, Extreme):
                found.append(Approach(watcher.subject, own_ends, watcher.is_near(state, own_ends.last)))
        return found

    def see_step(
        self, states: list[WatcherState], step: Step, ends: list[Ends], may_look: jax.Array
    ) -> list[WatcherState]:
        """The states after a look into the step, by those watchers that need one."""
        updated = []
        for watcher, state, own_ends in zip(self.watchers, states, ends, strict=True):
            wanted = may_look & watcher.needs_a_look(state, own_ends)
            look = functools.partial(self._look, watcher, state, step, wanted)
            updated.append(rarely(wanted.any(), look, state))
        return updated

    def _look(self, watcher: Watcher, state: WatcherState, step: Step, wanted: jax.Array) -> WatcherState:
        """The watcher's state after a look, which changes only the elements in the mask `wanted`."""

        def moment_at(u: jax.Array) -> jax.Array:
            return (step.length * u).at[0].add(step.t0)

        ends = self._ends(watcher, step, rows=slice(None))
        inner_slopes = [self._inner_slope(watcher, step, u) for u in INNER_POINTS]
        after_look = watcher.look(state, ends, quintic(ends, inner_slopes), moment_at)
        return jax.tree.map(functools.partial(jnp.where, wanted), after_look, state)

    def _ends(self, watcher: Watcher, step: Step, rows: slice) -> Ends:
        """The signal at both ends of the step, for these rows of z."""
        first, first_slope = self._signal_and_slope(
            watcher, step.mode, step.t0, step.z0[rows], step.length, step.dense.increment(0)[rows]
        )
        last, last_slope = self._signal_and_slope(
            watcher, step.mode, step.t1, step.z1[rows], step.length, step.dense.increment(-1)[rows]
        )
        return Ends(first, first_slope, last, last_slope)

    def _inner_slope(self, watcher: Watcher, step: Step, u: float) -> jax.Array:
        """The signal's slope per unit of u, at the share `u` of the step."""
        t = step.t0 + u * step.length
        # On a unit interval u is a constant, and the interpolant's weights fold away.
        interpolant = step.dense.interpolant(self._method, 0.0, 1.0)
        z, dz = jax.jvp(interpolant.evaluate, (u,), (1.0,))
        # The rates are more accurate than the interpolant's own slope, unless they are stiff and magnify its error.
        if not is_implicit(self._method):
            dz = step.length * self._system.rates(t, z, step.mode)
        _, slope = self._signal_and_slope(watcher, step.mode, t, z, step.length, dz)
        return slope

    def _signal_and_slope(
        self, watcher: Watcher, mode: Mode, t: Time, z: jax.Array, dt: Time, dz: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The signal, and its change to first order as the time moves by `dt` and z by `dz`."""

        def signal(t: jax.Array, z: jax.Array) -> jax.Array:
            return watcher.signal(self._system, t, z, mode)

        return jax.jvp(signal, (t, z), (dt, dz))
