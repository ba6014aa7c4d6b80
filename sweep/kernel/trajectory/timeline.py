"""Everything that happens at a known time: changes, pulses and the model's own switches.

Each is a *switch* with a slot in `counts`, which the solver carries, and which says how often it has fired. The start
of a change fires once, a table once for each of its rows, and a pulse once for each repeat. The end of a burn-in
has the first slot, so that whatever else is due at that time is observed. The model's own switches have the last slots.

Parameters follow from the counts and never from comparing times. So a step that ends on a switch sees one side of it
throughout, whatever round-off does to the times of its stages.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.problem import Change, Course, Problem, Pulse, Quantity
from sweep.model.equations import Values

from ..cell import assign, position, read
from .arrays import Time
from .own_switches import Switched

# A repeat that is due at the run's start, or at its own `until`, but for this much round-off still happens.
_ROUND_OFF = 1e-12
_BURN_IN_SLOT = 0


def _time_if_unfired(time: Quantity, count: jax.Array, p: Values) -> jax.Array:
    return jnp.where(count == 0, read(p, time), jnp.inf)


@dataclass(frozen=True)
class _Edge:
    """The start or the end of a change, or the end of the burn-in. One before the run fires as the run starts."""

    time: Quantity

    def next_time(self, count: jax.Array, p: Values) -> jax.Array:
        return _time_if_unfired(self.time, count, p)


@dataclass(frozen=True)
class _TableRows:
    """The rows of a table of values over time. At each, the value jumps or bends."""

    course: Course

    def count_before(self, start: float, p: Values) -> np.integer:
        return np.searchsorted(self.course.times, start)

    def next_time(self, count: jax.Array, p: Values) -> jax.Array:
        times_and_never = np.append(self.course.times, np.inf)
        return jnp.asarray(times_and_never)[count.astype(int)]


@dataclass(frozen=True)
class _Repeats:
    """A pulse, which comes once or at regular times."""

    pulse: Pulse

    def count_before(self, start: float, p: Values) -> jax.Array:
        head_start = start - read(p, self.pulse.at)
        if self.pulse.every is None:
            missed = 1.0 * (head_start > 0)
        else:
            missed = jnp.ceil(head_start / read(p, self.pulse.every) - _ROUND_OFF)
        return jnp.maximum(missed, 0.0)

    def next_time(self, count: jax.Array, p: Values) -> jax.Array:
        if self.pulse.every is None:
            return _time_if_unfired(self.pulse.at, count, p)
        time = read(p, self.pulse.at) + count * read(p, self.pulse.every)
        is_in_time = time - _ROUND_OFF * abs(time) <= read(p, self.pulse.until)
        return jnp.where(is_in_time, time, jnp.inf)


_Switch = _Edge | _TableRows | _Repeats


class Timeline:
    """The switches of a problem. `size` is their number, and so the length of `counts`.

    `p` is always the cell's values before any change, since times and amounts may be parameters themselves.
    `by_events` has the present values of the parameters that events set.
    """

    def __init__(self, problem: Problem, switched: Switched) -> None:
        self._problem = problem
        self._switched = switched
        self._switches: list[_Switch] = []  # those of the interventions, by slot

        observe_from = problem.time.observe_from
        self.has_burn_in = observe_from is not None
        if observe_from is not None:
            self._add(_Edge(observe_from))

        self._start_slots: dict[Change, int] = {}
        self._end_slots: dict[Change, int] = {}
        self._table_slots: dict[Change, int] = {}
        for change in problem.interventions.changes:
            if change.start not in (-math.inf, math.inf):
                self._start_slots[change] = self._add(_Edge(change.start))
            if change.until not in (-math.inf, math.inf):
                self._end_slots[change] = self._add(_Edge(change.until))
            if isinstance(change.amount, Course):
                self._table_slots[change] = self._add(_TableRows(change.amount))

        self._pulse_slots: dict[Pulse, int] = {}
        for pulse in problem.interventions.pulses:
            self._pulse_slots[pulse] = self._add(_Repeats(pulse))

        self.size = len(self._switches) + switched.count
        self.are_the_models = np.arange(self.size) >= len(self._switches)

    def first_counts(self, p: Values) -> jax.Array:
        """The counts as the run starts. Pulses and rows of tables that lie before it are skipped."""
        counts = jnp.zeros(self.size)
        for slot, switch in enumerate(self._switches):
            if isinstance(switch, _TableRows | _Repeats):
                counts = counts.at[slot].set(switch.count_before(self._problem.time.start, p))
        return counts

    def upcoming(self, counts: jax.Array, p: Values, by_events: Values | None = None) -> jax.Array:
        """(switch,): when each fires next; infinite if never."""
        of_interventions = [switch.next_time(counts[slot], p) for slot, switch in enumerate(self._switches)]
        of_model = jnp.zeros(0)
        if self._switched.count:
            times = self._switched.times(p | (by_events or {}))
            of_model = jnp.where(counts[len(self._switches) :] > 0, jnp.inf, times)
        if not of_interventions:
            return of_model
        return jnp.concatenate([jnp.stack(of_interventions), of_model])

    def passed(self, counts: jax.Array) -> jax.Array | None:
        """A mask of the model's own switches that have fired, or None for counts that are `of_interventions`."""
        if len(counts) < self.size:
            return None
        return counts[len(self._switches) :] > 0

    def of_interventions(self, counts: jax.Array) -> jax.Array:
        """The counts without those of the model's own switches."""
        return counts[: len(self._switches)]

    def is_observed(self, counts: jax.Array) -> jax.Array:
        """Whether the burn-in is over, in a problem that has one."""
        return counts[_BURN_IN_SLOT] > 0

    def parameters(
        self,
        t: Time,
        counts: jax.Array,
        p: Values,
        triggered: Mapping[Change, jax.Array] | None = None,
        by_events: Values | None = None,
    ) -> Values:
        """The values that are in force. Changes apply in their order, each to what the earlier ones left.

        triggered: whether each reacting change is on. Without it, none is.
        """
        in_force = p | (by_events or {})
        for change in self._problem.interventions.changes:
            is_active = self.is_within_days(change, counts)
            if change.when is not None:
                is_active &= triggered[change] if triggered else False
            if isinstance(change.amount, Course):
                amount = _value_of_table(change.amount, t, rows_passed=counts[self._table_slots[change]])
            else:
                amount = read(p, change.amount)

            old = read(in_force, change.target)
            new = old * amount if change.scales else amount
            in_force = assign(in_force, change.target, jnp.where(is_active, new, old))
        return in_force

    def pulsed(self, y: jax.Array, firing: jax.Array, p: Values) -> jax.Array:
        """y after the pulses among `firing`, a mask over the switches. The end of a burn-in empties the totals."""
        equations = self._problem.model.equations
        if self.has_burn_in:
            is_total = np.arange(len(y)) >= equations.size
            y = jnp.where(firing[_BURN_IN_SLOT] & is_total, 0.0, y)
        for pulse, slot in self._pulse_slots.items():
            if pulse.source is None:
                moved = jnp.where(firing[slot], read(p, pulse.size), 0.0)
            else:
                source = position(equations, pulse.source)
                moved = jnp.where(firing[slot], _taken(pulse, y[source], p), 0.0)
                y = y.at[source].add(-moved)
            y = y.at[position(equations, pulse.destination)].add(moved)
        return y

    def _add(self, switch: _Switch) -> int:
        """Gives the switch the next slot, and returns that."""
        self._switches.append(switch)
        return len(self._switches) - 1

    def is_within_days(self, change: Change, counts: jax.Array) -> jax.Array | bool:
        """Whether the change's `from` has passed, and its `until` has not."""
        has_started: jax.Array | bool = True
        if change in self._start_slots:
            has_started = counts[self._start_slots[change]] > 0
        has_not_ended: jax.Array | bool = True
        if change in self._end_slots:
            has_not_ended = counts[self._end_slots[change]] == 0
        return has_started & has_not_ended


def _taken(pulse: Pulse, held: jax.Array, p: Values) -> jax.Array:
    """What a pulse takes from a source that holds so many. An amount leaves it empty at most."""
    size = read(p, pulse.size)
    if pulse.is_fraction:
        return size * held
    available = jnp.where(held < 0, 0.0, held)
    # Where the two are equal, the derivative is the one for a larger amount. `jnp.minimum` would give half of each.
    return jnp.where(size < available, size, available)


def _value_of_table(course: Course, t: Time, rows_passed: jax.Array) -> jax.Array:
    """The table's value at `t`, on the stretch that follows the rows that have been passed."""
    stretch = rows_passed.astype(int)
    row = jnp.maximum(stretch - 1, 0)
    value = jnp.asarray(course.values)[row]
    if not course.linear:
        return value
    between_rows = np.diff(course.values) / np.diff(course.times)
    slopes = np.concatenate([[0], between_rows, [0]])  # level before the first row and after the last
    return value + jnp.asarray(slopes)[stretch] * (t - jnp.asarray(course.times)[row])
