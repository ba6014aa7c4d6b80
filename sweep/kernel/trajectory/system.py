"""The system that is integrated: the model's states, running totals, and the derivatives of both.

`z` is (1 + tangent, state + total). Row 0 holds the values y, and each further row their forward-mode tangent s:

    dy/dt = f(t, y, p),      ds/dt = (∂f/∂y) s + ∂f/∂p.

As part of the state, the tangents have their own error control; differentiating through the solver from outside would
choose the steps for the values alone. A total is a further column whose rate is its subject, so no trajectory has to be
stored for it.

Methods that take `z` give tangents too. Those called "plain" take one row `y` and give values alone.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from sweep.model.dependence import Role
from sweep.model.equations import Values
from sweep.model.rewriting import rewritten

from ..cell import read, start
from ..guards import guard_roots
from ..steady.effective import effective_number
from .arrays import Time
from .blueprint import RT, Blueprint
from .boundaries import Sides
from .depths import Depths
from .event_memory import EventMemory, unpacked
from .own_switches import CONDITIONS, SIGNS
from .sliding import Field, Shares, Sliding
from .tangents import Tangents
from .time_jumps import Window

# Entries of z. Up to here each tangent gets its own code, which is faster to run but slower to compile. Empirical.
_SMALL_SYSTEM = 48

# In the values that `lift` passes on, the parameters that events set, with their tangents. It is no user's name.
_BY_EVENTS = "set by events"

# A function of one row y and the cell's values.
_OfRow = Callable[[jax.Array, Values], jax.Array]
# From an amount to the cell's values, moved so far along one tangent.
_Nudge = Callable[[jax.Array], Values]


class Mode(NamedTuple):
    """What the solver holds fixed within a step, and changes only between steps."""

    counts: jax.Array  # how often each switch of the timeline has fired
    window: Window | None  # for a model with jumps at times that must be searched for
    depths: Depths | None  # in the second try
    sides: Sides | None  # for a problem with switches that the state sets off
    events: EventMemory | None  # for a model with events


class System:
    """The equations of one cell. `values` are its parameters and starting values, before any intervention.

    slides: whether it has the code for `sliding`, which is long, and compiled only for cells that need it.
    """

    def __init__(self, blueprint: Blueprint, values: Values, slides: bool = False) -> None:
        self.slides = slides
        self.blueprint = blueprint
        self.values = values
        self.tangents = Tangents(blueprint.equations, blueprint.tangents, blueprint.directions, values)
        # Jitted so that the user's functions and their derivatives are traced once, not once a stage.
        self._jitted_rates = jax.jit(self._rates)
        self._jitted_subject = jax.jit(self._subject, static_argnums=(0, 1))
        self._jitted_field = jax.jit(self._field, static_argnums=0)
        self._jitted_mixed = jax.jit(self._mixed, static_argnums=0)
        self._jitted_shares = jax.jit(self._shares)
        self._jitted_conditions = jax.jit(self._conditions)

    def first_z(self) -> jax.Array:
        """z at the start, before any switch. The totals are 0."""
        states = self.lift_constant(functools.partial(start, self.blueprint.equations))
        return jnp.pad(states, ((0, 0), (0, self.blueprint.total_columns)))

    def rates(self, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        """dz/dt."""
        return self._jitted_rates(t, z, mode)

    def subject(self, name: str, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        """(row, element): a state or an observable, at its true size even where z holds stand-ins."""
        return self._jitted_subject(name, False, t, z, mode)

    def subject_less_level(self, name: str, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        """As `subject`, counted from its level in [outputs.levels]. That may be a parameter, and have tangents too."""
        return self._jitted_subject(name, True, t, z, mode)

    def subject_on_the_dot(self, name: str, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        """As `subject`, for a time that may lie exactly on a jump. The model compares the time as it is written."""
        counts = self.blueprint.timeline.of_interventions(mode.counts)
        return self.subject(name, t, z, mode._replace(counts=counts, window=None))

    def conditions(self, t: Time, y: jax.Array, mode: Mode) -> jax.Array:
        """(event,): a mask of those that hold."""
        return self._jitted_conditions(t, y, mode)

    def after_event(self, name: str, t: Time, states: jax.Array, in_force: Values) -> tuple[jax.Array, Values]:
        """The states and the parameters that one event gives, with the derivatives of `guards`."""
        equations = self.blueprint.equations
        guarded = rewritten(functools.partial(equations.after_event, name), guard_roots)
        return guarded(t, states, {parameter: in_force[parameter] for parameter in equations.defaults})

    def by_events(self, mode: Mode, p: Values) -> Values:
        """The present values of the parameters that events set."""
        if mode.events is None:
            return {}
        return unpacked(self.blueprint.equations, p.get(_BY_EVENTS, mode.events.parameters[0]))

    def plain_rates(self, t: Time, y: jax.Array, mode: Mode) -> jax.Array:
        """dy/dt, with y taken at face value whatever `mode.depths` says."""
        return self._rates_of_row(t, mode, y, self.values)

    def plain_subjects(self, names: list[str], t: Time, y: jax.Array, mode: Mode) -> jax.Array:
        """The elements of these subjects, end to end, with y taken at face value."""
        _, subjects = self._evaluate(t, mode, y, self.values, names)
        return jnp.concatenate([jnp.zeros(0), *subjects])

    def states(self, y: jax.Array) -> jax.Array:
        """One row of z without its totals."""
        return y[: self.blueprint.equations.size]

    def margins(self, t: Time, y: jax.Array, mode: Mode, p: Values | None = None) -> jax.Array:
        """(boundary,), for the values `p` or else the cell's own."""
        return self._jitted_field((), t, mode, self.states(y), self.values if p is None else p).margins

    def rates_on_one_side(self, t: Time, y: jax.Array, mode: Mode) -> jax.Array:
        """As `plain_rates`, by the signs alone even where the solution slides."""
        field = self._jitted_field(tuple(self.blueprint.integrated), t, mode, self.states(y), self.values)
        return jnp.concatenate([field.rates, *field.subjects])

    def shares(self, t: Time, y: jax.Array, mode: Mode) -> Shares:
        """How the sides of the boundaries balance."""
        return self._jitted_shares(t, y, mode)

    def sliding(self, mode: Mode, p: Values, names: Sequence[str]) -> Sliding:
        """The mixture of the rates and of the named subjects."""
        sides = mode.sides
        assert sides is not None

        def field(t: jax.Array, states: jax.Array, signs: jax.Array) -> Field:
            return self._jitted_field(tuple(names), t, mode._replace(sides=sides._replace(signs=signs)), states, p)

        return Sliding(field, sides)

    def in_force(self, t: Time, mode: Mode, p: Values) -> Values:
        """The parameters after events and the changes in force, and with the signs of the model's boundaries."""
        boundaries = self.blueprint.boundaries
        by_events = self.by_events(mode, p)
        if mode.sides is None:
            return self.blueprint.timeline.parameters(t, mode.counts, p, by_events=by_events)
        signs = mode.sides.signs
        in_force = self.blueprint.timeline.parameters(t, mode.counts, p, boundaries.triggered(signs), by_events)
        return in_force | {SIGNS: boundaries.signs_of_model(signs)}

    def branches(self, t: Time, y: jax.Array, mode: Mode) -> jax.Array:
        """A vector that changes whenever the state takes the model into another branch."""
        model_time, in_force = self.model_arguments(t, mode, self.values)
        states = y[: self.blueprint.equations.size]
        return self.blueprint.switched.pieces([Role.jump_with_state], model_time, states, in_force)

    def kink_sides(self, t: Time, z: jax.Array, mode: Mode) -> list[jax.Array]:
        """For each kink of the model, such as `jnp.minimum` makes, on which side of it the values lie."""
        model_time, in_force = self.model_arguments(t, mode, self.values)
        states = z[0, : self.blueprint.equations.size]
        return self.blueprint.switched.sides(model_time, states, in_force)

    def lift(self, function: _OfRow, z: jax.Array, mode: Mode | None) -> jax.Array:
        """(row, ...): `function(y, p)` at the values of z, and then its derivative along each tangent of z.

        The derivative to the parameters is taken for one tangent at a time, so that JAX drops every term that does not
        contain that tangent's parameter. The `mode` has the tangents of the parameters that events set.
        """
        y = z[0]
        by_events = None
        if mode is not None and mode.events is not None and mode.events.parameters.size:
            by_events = mode.events.parameters
        if self.slides and z[1:].size:
            return self._lift_at_once(function, z, by_events)
        value = function(y, self.values)
        if len(z) == 1:
            return value[None]

        nudges = [functools.partial(self._nudged, by_events, row) for row in range(1, len(z))]
        if 0 < z.size <= _SMALL_SYSTEM:
            rows = [value]
            for nudge, dy in zip(nudges, z[1:], strict=True):
                rows.append(self._through_both(function, y, nudge, dy))
            return jnp.stack(rows)

        through_states = jax.vmap(functools.partial(self._through_states, function, y))(z[1:])
        through_parameters = [self._through_parameters(function, y, nudge) for nudge in nudges]
        return jnp.concatenate([value[None], through_states + jnp.stack(through_parameters)])

    def lift_constant(self, function: Callable[[Values], jax.Array], mode: Mode | None = None) -> jax.Array:
        """`lift` for a function of the parameters alone."""
        no_columns = jnp.zeros((self.blueprint.rows, 0))
        return self.lift(lambda _, p: function(p), no_columns, mode)

    def _nudged(self, by_events: jax.Array | None, row: int, amount: jax.Array) -> Values:
        """The cell's values, moved by `amount` along the tangent in this row of z."""
        nudged = self.tangents.nudged(self.blueprint.tangents[row - 1], amount)
        if by_events is None:
            return nudged
        return nudged | {_BY_EVENTS: by_events[0] + amount * by_events[row]}

    def _lift_at_once(self, function: _OfRow, z: jax.Array, by_events: jax.Array | None) -> jax.Array:
        """`lift` in one pass for all tangents. Otherwise each would repeat the loops of `function`."""
        slopes = []
        names: dict[str, None] = {}
        for tangent in self.blueprint.tangents:
            nudged = self.tangents.nudged(tangent, jnp.zeros(()))
            names |= {name: None for name in nudged if nudged[name] is not self.values[name]}
            slopes.append(jax.jacfwd(functools.partial(self.tangents.nudged, tangent))(0.0))
        moved = {name: jnp.asarray(self.values[name], float) for name in names}
        moves = {name: jnp.stack([of_tangent[name] for of_tangent in slopes]) for name in names}
        if by_events is not None:
            moved[_BY_EVENTS] = by_events[0]
            moves[_BY_EVENTS] = by_events[1:]

        def along(dy: jax.Array, dp: Values) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(lambda y, p: function(y, self.values | p), (z[0], moved), (dy, dp))

        value, derivatives = jax.vmap(along, out_axes=(None, 0))(z[1:], moves)
        return jnp.concatenate([value[None], derivatives])

    def _through_states(self, function: _OfRow, y: jax.Array, dy: jax.Array) -> jax.Array:
        """(∂function/∂y) dy."""
        _, derivative = jax.jvp(lambda y: function(y, self.values), (y,), (dy,))
        return derivative

    def _through_parameters(self, function: _OfRow, y: jax.Array, nudge: _Nudge) -> jax.Array:
        """∂function/∂p, for the tangent's p."""

        def nudged(amount: jax.Array) -> jax.Array:
            return function(y, nudge(amount))

        _, derivative = jax.jvp(nudged, (0.0,), (1.0,))
        return derivative

    def _through_both(self, function: _OfRow, y: jax.Array, nudge: _Nudge, dy: jax.Array) -> jax.Array:
        """The sum of `_through_states` and `_through_parameters`, in one pass that shares their operations."""

        def nudged(amount: jax.Array, y: jax.Array) -> jax.Array:
            return function(y, nudge(amount))

        _, derivative = jax.jvp(nudged, (0.0, y), (1.0, dy))
        return derivative

    def model_arguments(self, t: Time, mode: Mode, p: Values) -> tuple[Time, Values]:
        """The time and the parameters that the model is given: within the window, and after the changes in force."""
        model_time = t
        if mode.window is not None:
            model_time = mode.window.confined(t)
        return model_time, self.in_force(t, mode, p)

    def _evaluate(
        self, t: Time, mode: Mode, y: jax.Array, p: Values, names: list[str]
    ) -> tuple[jax.Array, list[jax.Array]]:
        """The rates of the states, and the elements of each named subject. The compiler drops what is not used."""
        states = self.states(y)
        if self.slides:
            return self._jitted_mixed(tuple(names), t, mode, states, p)
        rates, subjects = self._on_one_side(t, mode, states, p, names)
        return rates, [subjects[name].ravel() for name in names]

    def _on_one_side(
        self, t: Time, mode: Mode, states: jax.Array, p: Values, names: Sequence[str]
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """The rates, and at least the named subjects in their own shapes."""
        blueprint = self.blueprint
        model_time, in_force = self.model_arguments(t, mode, p)
        rates, subjects = blueprint.switched(model_time, states, in_force, blueprint.timeline.passed(mode.counts))
        if blueprint.compartments is not None and RT in names:
            subjects[RT] = effective_number(blueprint.compartments, states, in_force)
        return rates, subjects

    def _conditions(self, t: Time, y: jax.Array, mode: Mode) -> jax.Array:
        if mode.sides is not None:  # a solution that slides is exactly on its boundary
            signs = jnp.where(mode.sides.are_sliding & self.blueprint.boundaries.are_the_models, 0.0, mode.sides.signs)
            mode = mode._replace(sides=mode.sides._replace(signs=signs))
        _, subjects = self._on_one_side(t, mode, self.states(y), self.values, ())
        return subjects[CONDITIONS] > 0

    def _field(self, names: tuple[str, ...], t: Time, mode: Mode, states: jax.Array, p: Values) -> Field:
        boundaries = self.blueprint.boundaries
        assert mode.sides is not None
        rates, subjects = self._on_one_side(t, mode, states, p, [*names, *boundaries.subjects])
        margins = boundaries.margins(subjects, mode.sides.signs, mode.counts, p)
        return Field(rates, [subjects[name].ravel() for name in names], margins)

    def _mixed(
        self, names: tuple[str, ...], t: Time, mode: Mode, states: jax.Array, p: Values
    ) -> tuple[jax.Array, list[jax.Array]]:
        return self.sliding(mode, p, names).mixed(jnp.asarray(t, float), states)

    def _shares(self, t: Time, y: jax.Array, mode: Mode) -> Shares:
        return self.sliding(mode, self.values, ()).shares(jnp.asarray(t, float), self.states(y))

    def _rates_of_row(self, t: Time, mode: Mode, y: jax.Array, p: Values) -> jax.Array:
        of_states, of_totals = self._evaluate(t, mode, y, p, self.blueprint.integrated)
        return jnp.concatenate([of_states, *of_totals])

    def _rates(self, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        rates = self.lift(functools.partial(self._rates_of_row, t, mode), z, mode)
        if mode.depths is None:
            return rates
        return rates - mode.depths.growth_by_column() * z  # the - g w of `depths`

    def _subject(self, name: str, less_level: bool, t: Time, z: jax.Array, mode: Mode) -> jax.Array:
        def of_row(y: jax.Array, p: Values) -> jax.Array:
            _, [value] = self._evaluate(t, mode, y, p, [name])
            if less_level:
                return value - read(p, self.blueprint.problem.request.levels[name])
            return value

        if mode.depths is not None:
            z = z * mode.depths.factors(t)
        return self.lift(of_row, z, mode)
