"""The equations of an equilibrium with infection, made regular where the model conserves a total."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..cell import start
from ..linear import jacobian, largest
from .compartments import Compartments


class Balance:
    """Functions of u, the active states. `rest` is the disease-free state, whose conserved sums all share."""

    def __init__(self, parts: Compartments, rest: jax.Array, p: Values) -> None:
        self.parts, self.rest, self.p = parts, rest, p
        self.infected = parts.equations.infected[parts.active]
        self.conserved = parts.conserved(parts.active, rest, p)
        self.population = jnp.maximum(largest(rest[parts.active]), 1e-6 * largest(start(parts.equations, p)))
        free = lax.stop_gradient(abs(rest[parts.active]))
        present = free > 1e-12 * self.population
        largest_group = jnp.max(jnp.where(present, free, 0.0))
        self.typical = jnp.where(present, free, jnp.where(largest_group > 0, largest_group, self.population))

    def whole(self, u: jax.Array) -> jax.Array:
        return self.rest.at[self.parts.active].set(u)

    def rates(self, u: jax.Array, p: Values | None = None) -> jax.Array:
        return self.parts.rates_of(self.parts.active, self.rest, p or self.p, u)

    def new_infections(self, u: jax.Array, p: Values | None = None) -> jax.Array:
        return self.parts.new_infections(self.whole(u), p or self.p)[self.parts.active]

    def prevalence(self, u: jax.Array) -> jax.Array:
        return u[..., self.infected].sum(axis=-1)

    def sizes(self, u: jax.Array) -> jax.Array:
        return lax.stop_gradient(abs(u) + jnp.where(self.infected, 1e-6 * self.prevalence(abs(u)), 1e-4 * self.typical))

    def residual(self, u: jax.Array, absent: jax.Array, p: Values | None = None) -> jax.Array:
        """Zero at an equilibrium in which the `absent` states are empty."""
        drift = jnp.where(self.infected, 0.0, self.conserved @ (u - self.rest[self.parts.active]))
        return jnp.where(absent, u, self.rates(jnp.where(absent, 0.0, u), p) - drift)

    def deflated_slopes(self, u: jax.Array) -> jax.Array:
        """The Jacobian, with each conserved sum's zero eigenvalue moved to the left of all the others."""
        slopes = jacobian(self.rates, u)
        return slopes - self.conserved * (2 * largest(jnp.diagonal(slopes)) * np.sqrt(u.size) / largest(self.conserved))
