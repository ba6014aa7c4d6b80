"""Where a system comes to rest, and the test that it has."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from ..linear import jacobian, largest, solve

Rates = Callable[[jax.Array], jax.Array]
_MOST_STEPS = 1500


def settle(rates: Rates, start: jax.Array, conserved: jax.Array, floor: jax.Array) -> jax.Array:
    """Pseudo-transient continuation: implicit Euler steps that grow until they are Newton's.

    No step may change a state by more than half of its size plus `floor`. So the search follows the flow,
    where Newton's method alone would jump to the nearest equilibrium, stable or not.
    """
    fastest = largest(jacobian(rates, start))

    def advance(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        u, h, _, count = state
        change = solve(jnp.eye(u.size) / h - jacobian(rates, u) + conserved, rates(u) - conserved @ (u - start))
        share = jnp.max(abs(change) / (abs(u) + floor))
        small = share <= 0.5
        at_rest = (share < 1e-11) & (h * fastest >= 1e12)
        longer = jnp.minimum(h * jnp.where(share < 0.05, 4.0, jnp.where(share < 0.3, 1.5, 1.0)), 2e12 / fastest)
        return jnp.where(small, u + change, u), jnp.where(small, longer, h / 3), at_rest, count + 1

    first: tuple[jax.Array, ...] = start, 0.1 / fastest, jnp.asarray(False), jnp.zeros((), int)
    return lax.while_loop(lambda state: ~state[2] & (state[3] < _MOST_STEPS), advance, first)[0]


def without_dust(u: jax.Array) -> jax.Array:
    """Round-off in an empty state made exactly zero."""
    return jnp.where(abs(u) < 1e-15 * largest(u), 0.0, u)


def is_at_rest(rates: jax.Array, slopes: jax.Array, u: jax.Array, noise: jax.Array | float = 0.0) -> jax.Array:
    """Whether every rate is negligible beside the flows that make it up."""
    slopes = jnp.where(jnp.isfinite(slopes), abs(slopes), 0.0)
    return (abs(rates) <= 1e-9 * (slopes @ abs(u)) + 1e-13 * jnp.diagonal(slopes) * largest(u) + noise).all()
