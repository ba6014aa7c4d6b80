"""`Model`: a vector field with named states and parameters.

Making one checks its names and values, which needs no JAX. Its `equations` are traced and checked at once too, unless
it is being loaded from a file: then that waits until they are first used.
"""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from sweep.base.errors import InputError
from sweep.base.names import quoted, suggestion

from . import normalise
from .declarations import Event, Observable, Parameter, State
from .definition import ByState
from .formulas import called, computed

if TYPE_CHECKING:
    from .equations import Equations

_DEFERRED = ContextVar("deferred", default=False)


@contextlib.contextmanager
def deferred_tracing() -> Iterator[None]:
    """Models made inside are traced only when first used, so that errors in names answer without JAX."""
    token = _DEFERRED.set(True)
    try:
        yield
    finally:
        _DEFERRED.reset(token)


class Model:
    """An ODE model. It is checked when it is made.

    field: `(t, y, p) -> {state: rate}`, written with arithmetic and `jax.numpy`.
    initial: `{state: value or State}`, or a function of `p` that returns one.
    parameters: `{name: value or Parameter}`. A value may be a formula: a function of the earlier parameters, `p`.
    infected, new_infections: the infected states and `(t, y, p) -> {state: inflow of new infections}`.
        R0 and the equilibria need both.
    observables: `{name: function of (t, y, p), or Observable}`.
    disease_free: `p -> {state: value}`, to state the disease-free equilibrium instead of having it found.
    dims: `{dimension: labels}` for array states and parameters.
    events: `{name: Event}`, which set states or parameters when a condition turns true.
    """

    def __init__(
        self,
        field: ByState,
        initial: Mapping[str, object] | ByState,
        parameters: Mapping[str, object] | None = None,
        *,
        infected: Sequence[str] = (),
        new_infections: ByState | None = None,
        observables: Mapping[str, Callable[..., object] | Observable] | None = None,
        disease_free: ByState | None = None,
        dims: Mapping[str, Sequence[Any]] | None = None,
        name: str = "",
        doc: str = "",
        time_unit: str = "day",
        events: Mapping[str, Event] | None = None,
    ) -> None:
        self.name = str(name)
        self.doc = str(doc)
        self.time_unit = str(time_unit)
        self.field = field
        self.initial = initial
        self.new_infections = new_infections
        self.disease_free = disease_free

        self.dims = normalise.dimensions(dims or {})
        self.parameters: dict[str, Parameter] = normalise.parameters(parameters or {}, self.dims)
        self.states: dict[str, State] = normalise.states(self._default_start(), self.dims)
        self.observables: dict[str, Observable] = normalise.observables(observables or {}, self.dims)
        self.events: dict[str, Event] = normalise.events({} if events is None else events)
        if isinstance(infected, str):
            infected = [infected]
        self.infected = tuple(dict.fromkeys(infected))  # each once, in the given order
        self._source: str | None = None  # see `loading.source_of`
        self._system: Any = None  # the `sbml.system.System` that it was made of, if any

        self._check_functions()
        self._check_names()
        if not _DEFERRED.get():
            _ = self.equations

    def __repr__(self) -> str:
        states = ", ".join(self.states)
        parameters = ", ".join(self.parameters)
        return f"<Model {self.name or 'unnamed'}: states {states}; parameters {parameters}>"

    def __getstate__(self) -> dict[str, object]:
        """What is pickled or copied. The equations hold compiled code, and are traced anew."""
        state = dict(vars(self))
        state.pop("equations", None)
        return state

    @functools.cached_property
    def equations(self) -> "Equations":
        """The model over one flat state vector, traced and checked. It is for the layers of this package."""
        from .checks import checked_equations  # only here, since it imports JAX

        return checked_equations(self)

    def _default_start(self) -> object:
        """The dict of starting values at the default parameters, not yet checked. Its keys name the states."""
        return start_at(self, {name: parameter.value for name, parameter in self.parameters.items()})

    def _check_functions(self) -> None:
        functions: dict[str, object] = {"field": self.field}
        if self.new_infections is not None:
            functions["new_infections"] = self.new_infections
        if self.disease_free is not None:
            functions["disease_free"] = self.disease_free
        for argument, function in functions.items():
            if not callable(function):
                raise InputError(
                    f"{argument} must be a function, but it is a {type(function).__name__}. Give it without ()."
                )

    def _check_names(self) -> None:
        for name in self.infected:
            if name not in self.states:
                raise InputError(f"infected: {quoted(name)} is not a state. {suggestion(str(name), self.states)}")
        if self.new_infections is not None and not self.infected:
            raise InputError('new_infections needs the infected states too. Add infected=("E", "I") or the like.')

        for name in self.observables:
            if name in self.states:
                raise InputError(f'observable "{name}" has the name of a state. Rename it.')
        self._check_declared_starts()

    def _check_declared_starts(self) -> None:
        """A parameter `initial_X` is what an experiment sets the start of X by, so the start must depend on it."""
        unread = [name for name in self.states if f"initial_{name}" in self.parameters]
        for name in unread:
            dims = self.states[name].dims
            if self.parameters[f"initial_{name}"].dims != dims:
                raise InputError(f'parameter "initial_{name}" must have the dims of the state {name}, {dims}.')
        if unread and callable(self.initial):
            _, names = called(self.initial, {name: parameter.value for name, parameter in self.parameters.items()})
            read = set(names)
            for name, parameter in reversed(computed(self.parameters).items()):
                if name in read:
                    read.update(parameter.sources)
            unread = [name for name in unread if f"initial_{name}" not in read]
        if unread:
            name = unread[0]
            raise InputError(
                f'parameter "initial_{name}" has the name of the starting value of {name}, but initial does not read'
                f' it. Rename it, or write initial=lambda p: {{"{name}": p.initial_{name}, ...}}.'
            )


def without_events(model: Model) -> Model:
    """The model as R0 and the equilibria see it."""
    if not model.events:
        return model
    plain = copy.copy(model)  # which leaves the equations behind
    plain.events = {}
    return plain


def start_at(model: Model, parameters: Mapping[str, object]) -> object:
    """What the model's `initial` is at these values of its parameters, not yet checked. It needs no JAX."""
    function = model.initial
    if not callable(function):
        return function
    start, _ = called(function, parameters)
    return start
