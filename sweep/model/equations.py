"""A model's functions over one flat state vector, which is how the kernels see it."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing, quoted, suggestion

from .blame import line_of, users_code
from .declarations import State
from .record import Record

if TYPE_CHECKING:
    from .model import Model

Values = dict[str, Any]


class Equations:
    """`y` is (state,), with array states laid end to end; `p` maps every parameter's name to its value."""

    def __init__(self, model: Model) -> None:
        self.model = model
        ends = np.cumsum([state.value.size for state in model.states.values()])
        self.size = int(ends[-1])
        self.positions = {
            name: np.arange(end - state.value.size, end).reshape(state.value.shape)
            for (name, state), end in zip(model.states.items(), ends, strict=True)
        }
        self.infected = self.mask(model.infected)
        self.signed = self.mask([name for name, state in model.states.items() if state.signed])
        self.defaults: Values = {name: parameter.value for name, parameter in model.parameters.items()}

    def mask(self, names: Collection[str]) -> np.ndarray:
        return np.concatenate([np.full(at.size, name in names) for name, at in self.positions.items()])

    def part(self, y: jax.Array, name: str) -> jax.Array:
        at = self.positions[name]
        return y[..., at.flat[0] : at.flat[-1] + 1].reshape(y.shape[:-1] + at.shape)

    def _parameters(self, p: Values) -> Record:
        return Record("parameter", {name: jnp.asarray(p[name], float) for name in self.model.parameters})

    def _call(self, function: Callable[..., Any], t: Any, y: jax.Array, p: Values) -> Any:
        states = Record("state", {name: self.part(y, name) for name in self.positions})
        with users_code(lambda: line_of(function)):
            return function(jnp.asarray(t, float), states, self._parameters(p))

    def _vector(self, function: Callable[..., Any], role: str, entries: Any, required: Collection[str]) -> jax.Array:
        allowed = self.model.infected if role == "new_infections" else self.positions
        if not isinstance(entries, Mapping):
            example = ", ".join(f'"{name}": ...' for name in list(allowed)[:3])
            raise InputError(
                f"{line_of(function)} {role} returns a {type(entries).__name__}. Return a dict by state: {{{example}}}."
            )
        for name in entries:
            if name not in allowed:
                kind = "an infected state" if role == "new_infections" else "a state"
                hint = suggestion(str(name), allowed)
                raise InputError(
                    f"{line_of(function, str(name))} {role} returns {quoted(name)}, which is not {kind}. {hint}"
                )
        if missing := [name for name in required if name not in entries]:
            raise InputError(
                f'{line_of(function)} {role} omits the state {listing(missing)}. Add "{missing[0]}": ..., with 0.0 if'
                " it is zero."
            )
        pieces = []
        for name, at in self.positions.items():
            entry = entries.get(name, 0.0)
            value = _real(entry.value if isinstance(entry, State) else entry, function, name)
            # A bare number may stand for a whole array; a computed one is more likely a sum too many.
            plain = not isinstance(entry, jax.Array) or role in ("initial", "disease_free")
            if value.shape != at.shape and not (value.ndim == 0 and plain):
                raise InputError(
                    f'{line_of(function, name)} {role} gives "{name}" the shape {value.shape}, but that state has '
                    f"the shape {at.shape}. Return one value for each element of the state."
                )
            pieces.append(jnp.broadcast_to(value, at.shape).ravel())
        return jnp.concatenate(pieces)

    def rates(self, t: Any, y: jax.Array, p: Values) -> jax.Array:
        return self._vector(self.model.field, "field", self._call(self.model.field, t, y, p), self.positions)

    def new_infections(self, t: Any, y: jax.Array, p: Values) -> jax.Array:
        function = self.model.new_infections
        if function is None:
            return jnp.zeros(self.size)
        return self._vector(function, "new_infections", self._call(function, t, y, p), ())

    def observe(self, name: str, t: Any, y: jax.Array, p: Values) -> jax.Array:
        if name in self.positions:
            return self.part(y, name)
        if name not in self.model.observables:
            assert name == "incidence"
            new = self.new_infections(t, y, p)
            return functools.reduce(jnp.add, (self.part(new, state).sum() for state in self.model.infected))
        function = self.model.observables[name].function
        return _real(self._call(function, t, y, p), function, name)

    def _of_parameters(
        self, function: Callable[..., Any], role: str, p: Values, required: Collection[str]
    ) -> jax.Array:
        with users_code(lambda: line_of(function)):
            entries = function(self._parameters(p))
        return self._vector(function, role, entries, required)

    def initial(self, p: Values) -> jax.Array:
        if callable(self.model.initial):
            return self._of_parameters(self.model.initial, "initial", p, self.positions)
        return jnp.asarray(np.concatenate([state.value.ravel() for state in self.model.states.values()]))

    def stated_disease_free(self, p: Values) -> jax.Array | None:
        function = self.model.disease_free
        return None if function is None else self._of_parameters(function, "disease_free", p, ())

    def everything(self, t: Any, y: jax.Array, p: Values) -> dict[str, Any]:
        return {
            "rates": self.rates(t, y, p),
            "new": self.new_infections(t, y, p),
            "initial": self.initial(p),
            "disease_free": self.stated_disease_free(p),
            "observables": {name: self.observe(name, t, y, p) for name in self.model.observables},
        }

    @functools.cached_property
    def traced(self) -> Any:
        with jax.enable_x64(True):
            return jax.jit(self.everything).trace(np.float64(0), np.zeros(self.size), self.defaults)

    @functools.cached_property
    def _compiled(self) -> Any:
        with jax.enable_x64(True):
            return self.traced.lower().compile()

    def evaluate(self, y: np.ndarray, p: Values, t: float = 0.0) -> dict[str, Any]:
        """`everything` at one point, in NumPy."""
        values = {name: np.asarray(p[name], float) for name in self.defaults}
        with jax.enable_x64(True):
            return jax.tree.map(np.array, self._compiled(np.float64(t), np.asarray(y, float), values))

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes with anything that the functions compute, including data that they close over."""
        with jax.enable_x64(True):
            text = self.traced.lower().as_text()
            if "custom_" in str(self.traced.jaxpr):  # a hand-written derivative is not in the plain program
                point = (np.float64(0), np.zeros(self.size), self.defaults)
                text += jax.jit(lambda *x: jax.jvp(self.everything, x, x)).lower(*point).as_text()
        return hashlib.sha256(text.encode()).hexdigest()


def _real(value: Any, function: Callable[..., Any], name: str) -> jax.Array:
    with users_code(lambda: line_of(function, name)):
        if value is None or isinstance(value, str | Mapping) or jnp.iscomplexobj(jnp.asarray(value)):
            raise InputError(f'"{name}" is {quoted(value)}. Give a real number or an array of them.')
        return jnp.asarray(value, float)
