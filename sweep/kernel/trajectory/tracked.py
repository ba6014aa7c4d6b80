"""What a solve has kept of one subject, in the form in which the functions of `outputs` read it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from sweep.experiment.kinds import SMALLEST_LATE_INTEGRAL, Tracks
from sweep.experiment.problem import Output, Span

from .arrays import Time, fixed_moment
from .solve import Solved
from .system import Mode, System
from .troughs import SMALLEST_TRUSTED
from .watchers import Crossings, Excess, Extreme, Highest

# Arrays by the name of a property of `Tracked`.
Quantities = dict[str, jax.Array]


@dataclass(frozen=True)
class Tracked:
    """One subject of one cell: a state or an observable, such as the I of `peak_I`.

    A property can be read only if the output's kind has the flag in its `tracks` that the property names. Each is
    (element,): one number, or one for each group if the subject has dimensions such as age.

    span: the time that is observed, with its `start`, `end` and `length`. It leaves out any burn-in.
    """

    span: Span
    _quantities: Quantities

    @property
    def at_saved_time(self) -> jax.Array:
        """The value at one saved time, for `Tracks.saved_times`. Such a kind is a series."""
        return self._read("at_saved_time", Tracks.saved_times)

    @property
    def end(self) -> jax.Array:
        """The value at the end of the span, for `Tracks.end`."""
        return self._read("end", Tracks.end)

    @property
    def integral(self) -> jax.Array:
        """The integral over the span, or in a series up to the saved time, for `Tracks.integral`."""
        return self._read("integral", Tracks.integral)

    @property
    def interval(self) -> jax.Array:
        """In a series, the integral since the saved time before, or since the span's start, for `Tracks.interval`."""
        return self._read("interval", Tracks.interval)

    @property
    def maximum(self) -> jax.Array:
        """The highest value of the continuous solution, the span's ends included, for `Tracks.maximum`."""
        return self._read("maximum", Tracks.maximum)

    @property
    def time_of_maximum(self) -> jax.Array:
        """When the maximum is first reached, for `Tracks.maximum`. It is NaN if the maximum is not finite."""
        return self._read("time_of_maximum", Tracks.maximum)

    @property
    def minimum(self) -> jax.Array:
        """The lowest value of the continuous solution, the span's ends included, for `Tracks.minimum`."""
        return self._read("minimum", Tracks.minimum)

    @property
    def time_of_minimum(self) -> jax.Array:
        """When the minimum is first reached, for `Tracks.minimum`. It is NaN if the minimum is not finite."""
        return self._read("time_of_minimum", Tracks.minimum)

    @property
    def time_above_level(self) -> jax.Array:
        """The whole time spent above the subject's level in [outputs.levels], for `Tracks.excess`."""
        return self._read("time_above_level", Tracks.excess)

    def _read(self, name: str, needed: Tracks) -> jax.Array:
        if name not in self._quantities:
            raise LookupError(
                f'The solve has not kept "{name}" for this kind. Add Tracks.{needed.name} to its `tracks` in '
                "sweep/experiment/kinds.py. A series can read only its value and its integrals."
            )
        return self._quantities[name]


def quantities_at_saved_time(system: System, output: Output, t: Time, z: jax.Array, mode: Mode) -> Quantities:
    """Everything that a series tracks of its subject, each (row, element), at one saved time."""
    blueprint = system.blueprint
    subject = str(output.subject)
    span = blueprint.problem.time

    integrals: Quantities = {}
    if Tracks.integral in output.kind.tracks:
        integrals["integral"] = _total(system, subject, z)
    if Tracks.interval in output.kind.tracks:
        integrals["interval"] = _if_trusted(z[:, blueprint.columns_of_interval(subject)])

    quantities = {"at_saved_time": system.subject_on_the_dot(subject, t, z, mode)}
    for name, integral in integrals.items():
        # A switch on the span's start has given the integral tangents already, which belong to the times after it.
        quantities[name] = jnp.where(t > span.observed.start, integral, 0.0)
    return quantities


def quantities_at_end(system: System, solved: Solved, output: Output) -> Quantities:
    """Everything that the output's kind tracks of its subject, each (row, element), once the solve is over."""
    blueprint = system.blueprint
    subject = str(output.subject)
    tracks = output.kind.tracks
    end = solved.end

    quantities: Quantities = {}
    if Tracks.end in tracks:
        quantities["end"] = system.subject_on_the_dot(subject, blueprint.problem.time.end, end.z, end.mode)
    if Tracks.integral in tracks:
        quantities["integral"] = _total(system, subject, end.z)
    if Tracks.maximum in tracks:
        highest = _highest(system, solved, Extreme(subject, is_minimum=False))
        quantities["maximum"] = highest.value
        quantities["time_of_maximum"] = highest.time
    if Tracks.minimum in tracks:
        highest_negative = _highest(system, solved, Extreme(subject, is_minimum=True))
        quantities["minimum"] = -highest_negative.value
        quantities["time_of_minimum"] = highest_negative.time
    if Tracks.excess in tracks:
        crossings = solved.watcher_states[Excess(subject)]
        assert isinstance(crossings, Crossings)
        quantities["time_above_level"] = crossings.time_above(end.moment)
    return quantities


def _total(system: System, subject: str, z: jax.Array) -> jax.Array:
    total = z[:, system.blueprint.columns_of_total(subject)]
    if system.blueprint.timeline.has_burn_in:
        return _if_trusted(total)
    return total


def _if_trusted(integral: jax.Array) -> jax.Array:
    """An integral that leaves out the run's beginning, or 0 if it may have been fed by stand-ins in a trough."""
    return jnp.where(abs(integral[0]) < SMALLEST_LATE_INTEGRAL, 0.0, integral)


def _highest(system: System, solved: Solved, watcher: Extreme) -> Highest:
    """The watcher's last state, with no time for a value that is not finite."""
    highest = solved.watcher_states[watcher]
    assert isinstance(highest, Highest)
    observe_from = system.blueprint.problem.time.observe_from
    if observe_from is not None:
        # All that is observed may lie in a trough. It then counts as 0 throughout, and the first moment as its peak.
        is_in_trough = abs(highest.value[0]) < SMALLEST_TRUSTED
        first_moment = fixed_moment(observe_from, len(highest.time))[:, None]
        highest = Highest(
            jnp.where(is_in_trough, 0.0, highest.value), jnp.where(is_in_trough, first_moment, highest.time)
        )
    return highest._replace(time=jnp.where(jnp.isfinite(highest.value[0]), highest.time, jnp.nan))
