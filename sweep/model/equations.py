"""A model's functions over one flat state vector, which is how the kernels see it.

The user's functions are called once, to be recorded. Every method here replays that recording, so kernels, checks
and the fingerprint all describe the same equations, whatever happens to the globals that the functions read.
"""

import functools
import hashlib
import re
from collections.abc import Callable, Collection
from typing import Any, Generic, NamedTuple, TypedDict, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled, Traced
from jax.typing import ArrayLike

from .definition import ByState, Definition
from .events import EventResults, as_condition, checked_targets, in_shape_of_target
from .formulas import computed
from .jax_compat import body_of, compiled_quickly, constants_of, replay
from .lapack import lower_for_cpu
from .namespace import Namespace
from .recorded_formulas import RecordedFormulas
from .recording import Excerpt, complete_text, on_host, record
from .returned import Argument, as_real, as_vector
from .user_errors import calling

# The value of every parameter, by its name: Python's numbers, NumPy's or JAX's arrays, or tracers, in any mixture.
Values = dict[str, Any]

# Counts the ways in which `_as_written` has turned the same functions into operations. Raise it when that changes,
# so that a stored cube's other program is not taken for another model.
RECIPE = 1

# How a program's text shows a function with a hand-written derivative, in JAX 0.10 and in later versions.
_HAND_WRITTEN_DERIVATIVE = re.compile(r"custom_|CustomJVP|CustomVJP|CustomRoot")
# In states. Probing a larger model takes thousands of points, which repays compiling its functions a second time.
_LARGEST_WITHOUT_BATCHES = 100
_POINTS_A_BATCH = 64

_Leaf = TypeVar("_Leaf")


class Results(TypedDict, Generic[_Leaf]):
    """What all of a model's functions give at one point, as arrays or as descriptions of arrays.

    rates: (state,), the field.
    new: (state,), the inflow of new infections; zeros if the model declares none.
    initial: (state,), the starting state.
    disease_free: (state,), or None if the model does not state it.
    observables: by name, each in its own shape.
    """

    rates: _Leaf
    new: _Leaf
    initial: _Leaf
    disease_free: _Leaf | None
    observables: dict[str, _Leaf]


class Flows(NamedTuple):
    """The field and its new infections at several points."""

    rates: np.ndarray
    new: np.ndarray


class Equations:
    """`y` is (state,), with array states laid end to end; `p` maps every parameter's name to its value.

    Get them as `Model.equations`, which has checked them. The methods that return JAX's arrays can be traced and
    differentiated, and need 64-bit mode. `evaluate` is for NumPy, and needs nothing.

    size: the length of `y`.
    positions: for each state, the indices of its elements in `y`, in the state's own shape.
    infected, signed: masks over `y`.
    defaults: `p` as the model declares it.
    event_names: in the order in which events that are due together are applied.
    events_at_start: a mask over the events, of those whose condition counts as false before the start.
    """

    def __init__(self, model: Definition) -> None:
        self.model = model
        self.size = 0
        self.positions: dict[str, np.ndarray] = {}
        for name, state in model.states.items():
            indices = self.size + np.arange(state.value.size)
            self.positions[name] = indices.reshape(state.value.shape)
            self.size += indices.size
        self.infected = self.mask(model.infected)
        self.signed = self.mask([name for name, state in model.states.items() if state.signed])
        self.defaults: Values = {name: parameter.value for name, parameter in model.parameters.items()}
        self.event_names = tuple(model.events)
        self.events_at_start = np.array([event.at_start for event in model.events.values()], bool)

    def mask(self, names: Collection[str]) -> np.ndarray:
        """(state,), true for the elements of the states with these names."""
        mask = np.zeros(self.size, bool)
        for name, indices in self.positions.items():
            mask[indices] = name in names
        return mask

    def part(self, y: jax.Array, name: str) -> jax.Array:
        """One state in its own shape, from (..., state). Leading axes are kept."""
        indices = self.positions[name]
        first = indices.flat[0]
        last = indices.flat[-1]
        return y[..., first : last + 1].reshape(y.shape[:-1] + indices.shape)

    # ---- Replaying

    def rates(self, t: ArrayLike, y: ArrayLike, p: Values) -> jax.Array:
        """dy/dt, as (state,)."""
        return self._excerpts["rates"](self._arguments(t, y, p))

    def new_infections(self, t: ArrayLike, y: ArrayLike, p: Values) -> jax.Array:
        """The part of `rates` that is new infections, as (state,)."""
        return self._excerpts["new"](self._arguments(t, y, p))

    def observe(self, name: str, t: ArrayLike, y: jax.Array, p: Values) -> jax.Array:
        """A state or an observable in its own shape, or `incidence`, the sum of all new infections."""
        if name in self.positions:
            return self.part(y, name)
        if name in self.model.observables:
            return self._excerpts["observables"][name](self._arguments(t, y, p))
        if name == "incidence":
            new = self.new_infections(t, y, p)
            by_state = (self.part(new, state).sum() for state in self.model.infected)
            return functools.reduce(jnp.add, by_state)
        raise LookupError(f'"{name}" is no state or observable of the model.')

    def initial(self, p: Values) -> jax.Array:
        """The starting state, as (state,)."""
        return self._excerpts["initial"](self._arguments(0.0, np.zeros(self.size), p))

    def stated_disease_free(self, p: Values) -> jax.Array | None:
        """The disease-free equilibrium as (state,), or None if the model leaves it to be found."""
        excerpt = self._excerpts["disease_free"]
        if excerpt is None:
            return None
        return excerpt(self._arguments(0.0, np.zeros(self.size), p))

    def everything(self, t: ArrayLike, y: ArrayLike, p: Values) -> Results[jax.Array]:
        """The results of all the model's functions."""
        return _replayed(self.traced, self._arguments(t, y, p))

    def evaluate(self, y: np.ndarray, p: Values, t: float = 0.0) -> Results[np.ndarray]:
        """`everything` at one point, in NumPy. It runs on the CPU."""
        values = {name: np.asarray(p[name], float) for name in self.defaults}
        with on_host():
            results = self._compiled(np.float64(t), np.asarray(y, float), values)
            return jax.tree.map(np.array, results)

    def flows_at(self, points: np.ndarray, p: Values, t: float = 0.0) -> Flows:
        """The rates and the new infections, in NumPy. `points` and both results are (point, state)."""
        flows = Flows(np.empty(points.shape), np.empty(points.shape))
        if self.size <= _LARGEST_WITHOUT_BATCHES:
            for k, y in enumerate(points):
                results = self.evaluate(y, p, t)
                flows.rates[k], flows.new[k] = results["rates"], results["new"]
            return flows

        values = {name: np.asarray(p[name], float) for name in self.defaults}
        for first in range(0, len(points), _POINTS_A_BATCH):
            batch = points[first : first + _POINTS_A_BATCH]
            filled = np.pad(batch, ((0, _POINTS_A_BATCH - len(batch)), (0, 0)), mode="edge")
            with on_host():
                results = self._compiled_for_batches(np.float64(t), filled, values)
            for whole, part in zip(flows, results, strict=True):
                whole[first : first + len(batch)] = np.asarray(part)[: len(batch)]
        return flows

    def _arguments(self, t: ArrayLike, y: ArrayLike, p: Values) -> list[jax.Array]:
        """The flat list that the recording takes. Other entries of `p` are ignored."""
        parameters = [p[name] for name in sorted(self.defaults)]  # JAX orders a dict by key
        return [jnp.asarray(leaf, float) for leaf in (t, y, *parameters)]

    @functools.cached_property
    def _excerpts(self) -> Results[Excerpt]:
        return _excerpts_of(self.traced)

    @functools.cached_property
    def _compiled(self) -> Compiled:
        with on_host():
            return compiled_quickly(lower_for_cpu(self.traced), {})

    @functools.cached_property
    def _compiled_for_batches(self) -> Compiled:
        def flows(t: jax.Array, points: jax.Array, p: Values) -> tuple[jax.Array, jax.Array]:
            # One after the other, so that a point's round-off does not depend on its place in the batch.
            return jax.lax.map(lambda y: (self.rates(t, y, p), self.new_infections(t, y, p)), points)

        with on_host():
            traced = jax.jit(flows).trace(np.float64(0), np.zeros((_POINTS_A_BATCH, self.size)), self.defaults)
            return compiled_quickly(lower_for_cpu(traced), {})

    # ---- Events. They have a recording of their own, since R0 and the equilibria ignore them.

    def event_conditions(self, t: ArrayLike, y: ArrayLike, p: Values) -> jax.Array:
        """(event,): 1.0 where the condition holds, and 0.0 where it does not."""
        return self._event_excerpts["conditions"](self._arguments(t, y, p))

    def after_event(self, name: str, t: ArrayLike, y: ArrayLike, p: Values) -> tuple[jax.Array, Values]:
        """`y` after this one event, and the new values of the parameters that it sets."""
        arguments = self._arguments(t, y, p)
        new = {target: excerpt(arguments) for target, excerpt in self._event_excerpts["sets"][name].items()}
        before = jnp.asarray(y, float)
        pieces = []
        for state in self.positions:
            pieces.append(new.pop(state) if state in new else self.part(before, state))
        return jnp.concatenate([piece.ravel() for piece in pieces]), new

    def all_events(self, t: ArrayLike, y: ArrayLike, p: Values) -> EventResults[jax.Array]:
        """Every condition, and every new value."""
        return _replayed(self.traced_events, self._arguments(t, y, p))

    def event_targets(self, name: str) -> tuple[str, ...]:
        """The names of the states and parameters that this event sets."""
        return tuple(self.traced_events.out_info["sets"][name])

    def event_states(self, name: str) -> np.ndarray:
        """A mask over `y` of what this event sets."""
        return self.mask(self.event_targets(name))

    @functools.cached_property
    def set_parameters(self) -> tuple[str, ...]:
        """The parameters that any event sets, in the model's order."""
        targets: set[str] = set()
        for name in self.event_names:
            targets.update(self.event_targets(name))
        return tuple(name for name in self.defaults if name in targets)

    @functools.cached_property
    def traced_events(self) -> Traced:
        """The recording of all conditions and new values. Its program takes the same arguments as that of `traced`."""

        def events(t: jax.Array, y: jax.Array, p: Values) -> EventResults[jax.Array]:
            return self._events_as_written(t, y, p)

        return record(events, *self._example)

    @functools.cached_property
    def _event_excerpts(self) -> EventResults[Excerpt]:
        return _excerpts_of(self.traced_events)

    def _events_as_written(self, t: jax.Array, y: jax.Array, p: Values) -> EventResults[jax.Array]:
        model = self.model
        truths = []
        sets: dict[str, dict[str, jax.Array]] = {}
        for name, event in model.events.items():
            truths.append(as_condition(model, name, self._call(event.when, t, y, p)))
            sets[name] = {}
            for target, given in checked_targets(model, name, self._call(event.sets, t, y, p)).items():
                sets[name][target] = in_shape_of_target(model, name, target, as_real(given, event.sets, target))
        return EventResults(conditions=jnp.array(truths, float), sets=sets, truths=truths)

    # ---- Recording

    @functools.cached_property
    def traced(self) -> Traced:
        """The recording of `everything`. Its program takes t, y, and then the parameters in alphabetical order."""

        def everything(t: jax.Array, y: jax.Array, p: Values) -> Results[jax.Array]:
            return self._as_written(t, y, p)

        return record(everything, *self._example)  # the function's name is part of the fingerprint

    @functools.cached_property
    def traced_derivative(self) -> Traced | None:
        """The recording of the derivative if any part of that is hand-written, and so not in `traced`; or None.

        JAX traces such a rule when it is first needed, and keeps that trace for every later replay.
        """
        if not _HAND_WRITTEN_DERIVATIVE.search(str(self.traced.jaxpr)):
            return None
        # This too is in the fingerprint by its name, and so must stay a lambda.
        return record(lambda *x: jax.jvp(self.everything, x, x), *self._example)

    @functools.cached_property
    def recordings(self) -> list[Traced]:
        """All that the model computes: its functions, its events, and any hand-written derivatives of either."""
        found = [self.traced]
        if self.traced_derivative is not None:
            found.append(self.traced_derivative)
        if not self.event_names:
            return found
        found.append(self.traced_events)
        if _HAND_WRITTEN_DERIVATIVE.search(str(self.traced_events.jaxpr)):
            found.append(record(lambda *x: jax.jvp(self.all_events, x, x), *self._example))
        return found

    @property
    def outline_of_events(self) -> str:
        """What the events' operations do not show: their order, their targets and `at_start`. Empty without events."""
        outlines = []
        for name, at_start in zip(self.event_names, self.events_at_start, strict=True):
            outlines.append(repr((name, self.event_targets(name), bool(at_start))))
        return "".join(outlines)

    @functools.cached_property
    def formulas(self) -> RecordedFormulas:
        """Those of the parameters. No other method works them out: each takes `p` as it is."""
        return RecordedFormulas(self.model.parameters)

    def _text_of_formulas(self) -> str:
        """What the formulas add to the fingerprint: which parameter reads which, and their program."""
        sources = {name: parameter.sources for name, parameter in computed(self.model.parameters).items()}
        if not sources:
            return ""
        return repr(sources) + "".join(map(complete_text, self.recordings_of_formulas))

    @functools.cached_property
    def recordings_of_formulas(self) -> list[Traced]:
        """As `recordings`, for the formulas of parameters. These take only what the formulas read."""
        if not computed(self.model.parameters):
            return []
        formulas = self.formulas
        found = [formulas.traced]
        if _HAND_WRITTEN_DERIVATIVE.search(str(formulas.traced.jaxpr)):
            found.append(record(lambda *p: jax.jvp(formulas.everything, p, p), formulas.defaults))
        return found

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest that changes with anything that the functions compute, including data that they close over."""
        text = "".join(map(complete_text, self.recordings)) + self.outline_of_events
        text += self._text_of_formulas()
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def _example(self) -> tuple[np.float64, np.ndarray, Values]:
        """A (t, y, p) with the shapes and types of every other."""
        return np.float64(0), np.zeros(self.size), self.defaults

    def _as_written(self, t: jax.Array, y: jax.Array, p: Values) -> Results[jax.Array]:
        """Calls the user's functions.

        Stored cubes are recognised by the program that this traces to: see `RECIPE` before changing its operations, or
        their order.
        """
        model = self.model
        rates = as_vector(model, model.field, "field", self._call(model.field, t, y, p))

        if model.new_infections is None:
            new = jnp.zeros(self.size)
        else:
            new = as_vector(model, model.new_infections, "new_infections", self._call(model.new_infections, t, y, p))

        if callable(model.initial):
            initial = self._of_parameters(model.initial, "initial", p)
        else:
            starts = [state.value.ravel() for state in model.states.values()]
            initial = jnp.asarray(np.concatenate(starts))

        disease_free = None
        if model.disease_free is not None:
            disease_free = self._of_parameters(model.disease_free, "disease_free", p)

        # An SBML model has more observables than states, so cutting y up anew for each would take quadratic time.
        # Other models go on doing so, which keeps their fingerprints.
        shared = None if model._system is None else self._by_name(t, y, p)
        observables = {}
        for name, observable in model.observables.items():
            value = self._call_with(observable.function, shared or self._by_name(t, y, p))
            observables[name] = as_real(value, observable.function, name)
        return Results(rates=rates, new=new, initial=initial, disease_free=disease_free, observables=observables)

    def _call(self, function: Callable[..., object], t: jax.Array, y: jax.Array, p: Values) -> object:
        """Whatever a user's function of (t, y, p) returns."""
        return self._call_with(function, self._by_name(t, y, p))

    def _call_with(self, function: Callable[..., object], arguments: tuple[object, ...]) -> object:
        with calling(function, ("t", "y", "p"), self.model.states, self.model.parameters):
            return function(*arguments)

    def _by_name(self, t: jax.Array, y: jax.Array, p: Values) -> tuple[jax.Array, Namespace, Namespace]:
        """(t, y, p) as a user's function takes them."""
        states = Namespace("state", {name: self.part(y, name) for name in self.positions})
        return jnp.asarray(t, float), states, self._parameters(p)

    def _of_parameters(self, function: ByState, argument: Argument, p: Values) -> jax.Array:
        with calling(function, ("p",), states=(), parameters=self.model.parameters):
            entries = function(self._parameters(p))
        return as_vector(self.model, function, argument, entries)

    def _parameters(self, p: Values) -> Namespace:
        values = {name: jnp.asarray(p[name], float) for name in self.model.parameters}
        return Namespace("parameter", values)


def _replayed(traced: Traced, arguments: list[jax.Array]) -> Any:
    """All the results of a recording, in the tree that its function returned."""
    program = traced.jaxpr
    results = replay(body_of(program), constants_of(program), arguments)
    return jax.tree.unflatten(traced.out_tree, map(jnp.asarray, results))


def _excerpts_of(traced: Traced) -> Any:
    """An `Excerpt` for each result of a recording, in the tree that its function returned."""
    program = traced.jaxpr
    count = len(body_of(program).outvars)
    return jax.tree.unflatten(traced.out_tree, [Excerpt(program, position) for position in range(count)])
