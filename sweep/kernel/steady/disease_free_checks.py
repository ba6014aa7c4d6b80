"""The tests that a disease-free state has to pass in each cell. One that fails gives `no_disease_free_state`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..cell import start
from ..linear import largest
from ..matrices import Matrix, entries, on_diagonal, plus_diagonal, solve
from .compartments import RESCALING, Compartments, is_same_when_rescaled
from .conservation import RARE, conserved_sums
from .settling import is_at_rest

# These limits are empirical.
_NEGLIGIBLE = 1e-9  # of the largest state: how far a state may lie below zero, or a conserved sum be off
_SLOWEST_GROWTH = 1e-10  # of the largest slope: a slower growth is taken for the zero eigenvalue of a conserved sum


def is_equilibrium(parts: Compartments, y: jax.Array, p: Values, rates: jax.Array, slopes: Matrix) -> jax.Array:
    """Whether `y` is at rest, is and stays free of infection, and has no state below zero that may not be.

    `rates` and `slopes` are those of the free states.
    """
    noise = parts.round_off(y, p)[parts.free]
    at_rest = is_at_rest(rates, slopes, y[parts.free], noise)

    nobody_infected = (y[parts.infected] == 0).all()
    arrivals = parts.rates(y, p)[parts.infected]
    # Fixed imports have been subtracted from these rates, which may leave round-off.
    nobody_arrives = (arrivals == 0).all() | parts.has_fixed_imports
    stays_free = nobody_infected & nobody_arrives

    is_feasible = parts.equations.signed | (y >= -_NEGLIGIBLE * largest(y))
    return at_rest & stays_free & is_feasible.all()


def attracts(slopes: Matrix) -> jax.Array:
    """False if the equilibrium with this Jacobian J is shown to be unstable.

    Flows between compartments give no negative entry off the diagonal. The eigenvalues of such a matrix all have real
    parts below ε exactly if (ε I - J) x = 1 has a positive solution. Any other matrix passes untested.
    """
    is_compartmental = ((entries(slopes) >= 0) | on_diagonal(slopes)).all()
    margin = _SLOWEST_GROWTH * largest(entries(slopes))
    solution = solve(plus_diagonal(-slopes, margin), jnp.ones(len(slopes)))
    return ~is_compartmental | (solution > 0).all()


def is_free_of_scale(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """Whether a far larger and a far smaller population with the shares of `y` behave alike, with rare cases too."""
    ordinary = parts.ordinary(parts.active, largest(y))
    cases = jnp.where(parts.equations.infected, ordinary, 0.0)

    def rates(state: jax.Array) -> jax.Array:
        return parts.rates(state, p)

    def behaviour(scale: jax.Array) -> jax.Array:
        change, response_to_cases = jax.jvp(rates, (scale * y,), (cases,))
        return jnp.stack([change / scale, response_to_cases])[:, parts.active]

    smaller, larger = lax.map(behaviour, np.array([1 / RESCALING, RESCALING]))
    return is_same_when_rescaled(smaller, larger).all()


def keeps_totals(parts: Compartments, y: jax.Array, p: Values) -> jax.Array:
    """Whether `y`, the start with its infected returned, still has every sum that the whole model conserves."""
    active = parts.active
    point = parts.ordinary(active, largest(y))[active]
    with_rare_cases = jnp.where(parts.equations.infected[active], RARE, 1.0) * point
    rates = functools.partial(parts.rates_of, active, y, p)
    conserved = conserved_sums(rates, jnp.stack([point, with_rare_cases]), parts.active_layout)

    begun = start(parts.equations, p)
    return has_same_sums(conserved, (y - begun)[active], largest(begun))


def has_same_sums(conserved: Matrix, difference: jax.Array, population: jax.Array) -> jax.Array:
    """Whether two states with this difference agree in every conserved sum."""
    return (abs(conserved @ difference) <= _NEGLIGIBLE * largest(entries(conserved)) * population).all()
