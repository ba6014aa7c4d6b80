"""The disease-free state: where the system settles once the initially infected are returned to the susceptibles."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..cell import start
from ..linear import as_root, inverse, jacobian, largest, solve
from .compartments import Compartments
from .settling import is_at_rest, settle, without_dust


class DiseaseFree(NamedTuple):
    """`state` has the counters as they start; `reported` has them as they end, or NaN if they never do."""

    state: jax.Array
    reported: jax.Array
    found: jax.Array
    slopes: jax.Array  # of the free states, with conserved sums made to decay fastest of all


def recovered_start(parts: Compartments, p: Values) -> jax.Array:
    y = start(parts.equations, p)
    returned = jnp.where(parts.equations.infected, 0.0, y)
    to, source = np.nonzero(parts.probe.origins)
    return returned.at[to].add(y[source])


def _search(parts: Compartments, y: jax.Array, p: Values, conserved: jax.Array) -> jax.Array:
    rates, first = functools.partial(parts.rates_of, parts.free, y, p), y[parts.free]
    if not parts.linear_without_infection:
        return settle(rates, first, conserved, jnp.where(first > 0, 1e-2 * first, 1e-3 * largest(first)))
    response = inverse(conserved - jacobian(rates, first))
    u = first + response @ rates(first)
    return u + response @ (rates(u) - conserved @ (u - first))


def _attracts(slopes: jax.Array) -> jax.Array:
    """Exact for flows between compartments (no negative entry off the diagonal), and lenient otherwise."""
    eye = np.eye(len(slopes))
    compartmental = ((slopes >= 0) | (eye == 1)).all()
    return ~compartmental | (solve(1e-10 * largest(slopes) * eye - slopes, jnp.ones(len(slopes))) > 0).all()


@functools.partial(jax.jit, static_argnums=0)  # traced once, however often a kernel asks for it
def disease_free(parts: Compartments, p: Values) -> DiseaseFree:
    free, first = parts.free, recovered_start(parts, p)
    stated = parts.equations.stated_disease_free(p)
    y = first if stated is None else stated
    conserved = parts.conserved(free, y, p)
    if stated is None and free.size:
        found = _search(parts, *lax.stop_gradient((first, p, conserved)))

        def residual(u: jax.Array) -> jax.Array:
            return parts.rates_of(free, first, p, u) - conserved @ (u - first[free])

        y = first.at[free].set(as_root(residual, without_dust(found), jnp.ones(free.size)))

    rates, slopes = parts.rates(y, p), jacobian(lambda u: parts.rates(y.at[free].set(u), p), y[free])
    own = slopes[free]
    noise = parts.round_off(y, p)
    valid = (
        is_at_rest(rates[free], own, y[free], noise[free])
        & (rates[parts.infected] == 0).all()
        & (y[parts.infected] == 0).all()
    )
    valid &= (parts.equations.signed | (y >= -1e-9 * largest(y))).all()
    deflated = own - conserved * (2 * free.size * largest(own) / largest(conserved))
    if stated is not None or not free.size:
        return DiseaseFree(y, y, valid, deflated)

    # A counter gains the integral of its rate on the way to rest, which a linear system gives in closed form.
    inflow = slopes[parts.counters]
    gained = inflow @ solve(conserved - own, first[free] - y[free])
    known = (abs(rates[parts.counters]) <= noise[parts.counters]) & (
        parts.linear_without_infection | (inflow == 0).all(axis=1)
    )
    return DiseaseFree(y, y.at[parts.counters].add(jnp.where(known, gained, jnp.nan)), valid & _attracts(own), deflated)
