"""R0 and Rt by the next-generation matrix (van den Driessche and Watmough 2002, Math. Biosci. 180, 29-48)."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.base.status import Status
from sweep.model.equations import Values
from sweep.model.rewriting import apply, evaluate

from ..linear import jacobian, largest, solve
from .compartments import Compartments
from .disease_free import disease_free
from .perron import spectral_radius


class Generation(NamedTuple):
    new: jax.Array  # F: (infected, infected)
    transitions: jax.Array  # V
    stays: jax.Array  # V^-1 for those who enter each receiver: (infected, receiver)
    matrix: jax.Array  # F V^-1 between the receivers; its other rows are zero and add nothing to the radius
    valid: jax.Array


def _flows(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    new = parts.new_infections(y, p)[parts.infected]
    return jnp.stack([new, new - parts.rates(y, p)[parts.infected]])


def _generation(parts: Compartments, flows: Callable[[jax.Array], jax.Array], y: jax.Array) -> Generation:
    new, transitions = jacobian(lambda x: flows(y.at[parts.infected].set(x)), y[parts.infected])
    receives = np.isin(parts.infected, parts.receivers)
    solved = solve(
        transitions, jnp.asarray(np.column_stack([np.eye(receives.size)[:, receives], np.ones(receives.size)]))
    )
    matrix = new[receives] @ solved[:, :-1]
    ends = (solved[:, -1] > 0).all() & jnp.isfinite(solved).all()  # V is a non-singular M-matrix
    valid = ends & jnp.isfinite(matrix).all() & (matrix >= -1e-9 * largest(matrix) - 1e-12).all()
    return Generation(new, transitions, solved[:, :-1], matrix, valid)


def generation(parts: Compartments, y: jax.Array, p: Values) -> Generation:
    return _generation(parts, lambda y: _flows(parts, y, p), y)


def _number(found: Generation) -> jax.Array:
    return jnp.where(found.valid, spectral_radius(jnp.where(found.valid, found.matrix, 0.0)), jnp.nan)


@functools.partial(jax.jit, static_argnums=0)
def basic_number(parts: Compartments, p: Values) -> tuple[jax.Array, jax.Array]:
    """R0 and its status."""
    rest = disease_free(parts, p)
    found = generation(parts, rest.state, p)
    status = jnp.where(rest.found, jnp.where(found.valid, Status.ok, Status.r0_undefined), Status.no_disease_free_state)
    return jnp.where(rest.found, _number(found), jnp.nan), status


def effective_number(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """Rt. Denominators are held at their present values, so that beta S I / N gives beta S / N.

    The plain derivative would also count how one more case enlarges N, and then Rt = 1 would not be where
    the epidemic turns.
    """
    closed = jax.make_jaxpr(lambda y, p: _flows(parts, y, p))(y, p)

    def denominator(eqn: Any) -> int | None:
        name = eqn.primitive.name
        return 1 if name == "div" else 0 if name == "integer_pow" and eqn.params["y"] < 0 else None

    held: list[Any] = []
    evaluate(closed, (y, p), lambda eqn, inputs: None if (k := denominator(eqn)) is None else held.append(inputs[k]))

    def flows(moved: jax.Array) -> jax.Array:
        remaining = iter(held)

        def hold(eqn: Any, inputs: list[Any]) -> list[Any] | None:
            k = denominator(eqn)
            return None if k is None else apply(eqn, [*inputs[:k], next(remaining), *inputs[k + 1 :]])

        return evaluate(closed, (moved, p), hold)[0]

    found = _generation(parts, flows, y)
    # Round-off may take an emptied susceptible state just below zero.
    return _number(
        found._replace(valid=jnp.isfinite(found.matrix).all(), matrix=jnp.where(found.matrix < 0, 0.0, found.matrix))
    )
