"""R0 by the next-generation matrix (van den Driessche and Watmough 2002, Math. Biosci. 180, 29-48).

Near the disease-free state, the infected states x follow dx/dt = (F - V) x. F is the Jacobian of the new infections,
and V that of all other flows out of each state. V⁻¹ gives the time that a case spends in each state, so F V⁻¹ gives the
cases that it causes, and

    R0 = the spectral radius of F V⁻¹

Only the states that receive new infections have a nonzero row in F V⁻¹. The block among them has the same radius, and
is often a single number.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.base.status import Status
from sweep.model.equations import Values

from ..linear import jacobian, largest, solve
from ..sparse.indexing import replaced
from .compartments import Compartments
from .disease_free import disease_free
from .edges import is_finite_slope, without_traces
from .perron import spectral_radius
from .sparse_generation import sparse_number

# An entry of F V⁻¹ may lie below zero by the sum of these, as round-off. They are empirical.
_NEGATIVE_SHARE = 1e-9  # of the largest entry
_NEGATIVE_CASES = 1e-12


class Generation(NamedTuple):
    new: jax.Array  # F: (infected, infected)
    transitions: jax.Array  # V: (infected, infected)
    stays: jax.Array  # V⁻¹ for those who enter each receiver: (infected, receiver)
    matrix: jax.Array  # F V⁻¹: (receiver, receiver)
    valid: jax.Array  # every infection ends, no slope is infinite, and no number of cases is negative


def flows(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """(2, infected): the flow into each infected state by new infection, and the net flow out in every other way."""
    new = parts.new_infections(y, p)[parts.infected]
    rates = parts.rates(y, p)[parts.infected]
    return jnp.stack([new, new - rates])


def slopes_of(parts: Compartments, function: Callable[[jax.Array], jax.Array], y: jax.Array) -> jax.Array:
    """The Jacobian of a function of the whole state, to the infected states only. Of `flows`, that is F and V."""

    def of_infected(x: jax.Array) -> jax.Array:
        return function(replaced(y, parts.infected, x))

    slopes = jacobian(of_infected, y[parts.infected])
    if parts.structure.branches:
        return without_traces(slopes)
    return slopes


def from_slopes(parts: Compartments, new: jax.Array, transitions: jax.Array) -> Generation:
    """The next-generation matrix of F and V, and whether they are fit for it."""
    size = parts.infected.size
    receives = np.isin(parts.infected, parts.receivers)
    # One solve gives the receivers' columns of V⁻¹, and V⁻¹ 1 for the test below.
    right_sides = np.column_stack([np.eye(size)[:, receives], np.ones(size)])
    solved = solve(transitions, jnp.asarray(right_sides))
    stays = solved[:, :-1]
    matrix = new[receives] @ stays

    # V has no positive entry off its diagonal. Such a matrix is a non-singular M-matrix exactly if V⁻¹ 1 is positive.
    infection_ends = (solved[:, -1] > 0).all() & jnp.isfinite(solved).all()
    lowest_allowed = -_NEGATIVE_SHARE * largest(matrix) - _NEGATIVE_CASES
    valid = infection_ends & jnp.isfinite(matrix).all() & (matrix >= lowest_allowed).all()
    valid &= is_finite_slope(new).all() & is_finite_slope(transitions).all()
    return Generation(new, transitions, stays, matrix, valid)


def generation(parts: Compartments, y: jax.Array, p: Values) -> Generation:
    """F, V and the next-generation matrix at the disease-free state `y`."""
    new, transitions = slopes_of(parts, lambda state: flows(parts, state, p), y)
    return from_slopes(parts, new, transitions)


@functools.partial(jax.jit, static_argnums=0)  # traced once, however often a kernel asks for it
def basic_number(parts: Compartments, p: Values) -> tuple[jax.Array, jax.Array]:
    """R0 or NaN, and the status that says why it is NaN."""
    if parts.is_sparse:
        return sparse_number(parts, p)
    rest = disease_free(parts, p)
    first = generation(parts, rest.state, p)
    status = jnp.where(first.valid, Status.ok, Status.r0_undefined)
    status = jnp.where(rest.found, status, Status.no_disease_free_state)
    radius = spectral_radius(jnp.where(first.valid, first.matrix, 0.0))
    return jnp.where(rest.found & first.valid, radius, jnp.nan), status
