"""How the endemic branch leaves R0 = 1, and how far back it bends.

a and b are those of Castillo-Chavez and Song (2004), Math. Biosci. Eng. 1, 361-404, theorem 4.1. The right
null vector w sums to 1 over the infected states and v w = 1, so -2b/a is d(prevalence)/d(parameter).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values
from sweep.model.targets import Target

from ..cell import assign
from ..linear import as_root, jacobian, largest, solve
from .balance import Balance
from .compartments import Compartments
from .continuation import Curve, follow, newton_step
from .critical import critical_value, search_range
from .disease_free import disease_free
from .endemic import room
from .next_generation import basic_number, generation

# A branch that is lost while this steep has reached its highest prevalence, and is not coming back.
_VERTICAL = 1e3


class Onset(NamedTuple):
    """All NaN if R0 never reaches 1, or no endemic branch starts there."""

    critical: jax.Array
    a: jax.Array
    b: jax.Array
    direction: jax.Array  # w, over the active states


def _balance(parts: Compartments, p: Values) -> Balance:
    return Balance(parts, disease_free(parts, p).state, p)


def onset(parts: Compartments, p: Values, target: Target) -> Onset:
    critical = critical_value(parts, p, target)
    balance = _balance(parts, assign(p, target, critical))
    rest = balance.rest[parts.active]
    infected, free = np.flatnonzero(balance.infected), np.flatnonzero(~balance.infected)
    slopes = jacobian(lambda u: balance.residual(u, jnp.asarray(False)), rest)
    # Both null vectors are non-negative, so adding a constant to every entry makes the matrix regular.
    bordered = slopes[np.ix_(infected, infected)] + largest(generation(parts, balance.rest, balance.p).transitions)
    w, v = (solve(matrix, jnp.ones(infected.size)) for matrix in (bordered, bordered.T))
    w = w / w.sum()
    v = v / (v @ w)
    others = solve(slopes[np.ix_(free, free)], -slopes[np.ix_(free, infected)] @ w)
    direction = jnp.zeros(rest.size).at[infected].set(w).at[free].set(others)

    def growth(u: jax.Array, p: Values) -> jax.Array:
        return v @ jax.jvp(lambda u: balance.rates(u, p), (u,), (direction,))[1][infected]

    def growth_at_rest(value: jax.Array) -> jax.Array:
        moved = assign(p, target, value)
        return growth(disease_free(parts, moved).state[parts.active], moved)

    a = jax.jvp(lambda u: growth(u, balance.p), (rest,), (direction,))[1]
    b = jax.jvp(growth_at_rest, (critical,), (jnp.ones(()),))[1]
    exists = abs(direction).max() < 1e11  # without a supply of susceptibles there is no branch
    return Onset(critical, *(jnp.where(exists, x, jnp.nan) for x in (a, b, direction)))


def _branch(parts: Compartments, p: Values, target: Target, start: Onset) -> Curve:
    """The unknowns are the active states and then the parameter; the flow is the prevalence."""
    balance = _balance(parts, assign(p, target, start.critical))
    rest = balance.rest[parts.active]
    absent = balance.infected & (abs(start.direction) < 1e-14)
    scale = lax.stop_gradient(abs(start.critical) + 1e-300)
    reach = lax.stop_gradient(1 / jnp.max(abs(start.direction) / room(balance, rest, rest)))
    low, high = search_range(parts, target)

    def residual(x: jax.Array, flow: jax.Array) -> jax.Array:
        return jnp.append(balance.residual(x[:-1], absent, assign(p, target, x[-1])), balance.prevalence(x[:-1]) - flow)

    def steepness(x: jax.Array, flow: jax.Array) -> jax.Array:
        """How fast the parameter moves towards a higher R0."""
        return newton_step(curve, x, flow)[1][-1] * jnp.sign(start.b) * reach / scale

    def has_ended(x: jax.Array, steepness: jax.Array, _: jax.Array) -> jax.Array:
        far = (x[-1] - start.critical) * jnp.sign(start.b) > 20 * scale
        return far | (x[-1] < low) | (x[-1] > high) | (x[:-1] < -1e-9 * balance.population).any()

    curve = Curve(
        residual,
        steepness,
        lambda x: jnp.append(balance.sizes(x[:-1]), scale),
        lambda x: jnp.append(room(balance, rest, x[:-1]), abs(x[-1]) + 0.2 * scale),
        has_ended,
        1e-6,
    )
    return curve


@jax.custom_jvp
def _differentiable_if(condition: jax.Array, value: jax.Array) -> jax.Array:
    return value


@_differentiable_if.defjvp
def _differentiable_if_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    return primals[1], tangents[1] * jnp.where(primals[0], 1.0, jnp.nan)


def fold(parts: Compartments, p: Values, target: Target, start: Onset) -> tuple[jax.Array, jax.Array]:
    """The parameter's value at the lowest R0 that the endemic branch reaches, and whether the branch was lost."""
    frozen, origin = lax.stop_gradient((p, start))
    curve = _branch(parts, frozen, target, origin)
    balance = _balance(parts, assign(frozen, target, origin.critical))
    rest = balance.rest[parts.active]
    flow = 1e-7 / jnp.max(abs(origin.direction) / room(balance, rest, rest))
    exists = jnp.isfinite(origin.a)
    march = follow(curve, jnp.append(rest + flow * origin.direction, origin.critical), flow, exists)

    depths = jnp.nan_to_num((origin.critical - march.zeros[:, -2]) * jnp.sign(origin.b), nan=-1.0)
    deepest = march.zeros[jnp.argmax(depths)]
    # At a smooth fold the parameter is stationary, so the prevalence there need not be differentiated.
    moving = _branch(parts, p, target, start)
    turning = as_root(lambda x: moving.residual(x, deepest[-1]), deepest[:-1], curve.sizes(deepest[:-1]))[-1]
    smooth = abs(curve.quantity(deepest[:-1], deepest[-1])) < 1e-6
    value = jnp.where(depths.max() > 0, _differentiable_if(smooth, turning), start.critical)

    last, (low, high) = march.point.u[-1], search_range(parts, target)
    lower = (value - last) * jnp.sign(origin.b) > 0  # the branch was still falling when it left the bounds
    value = jnp.where(lower & (march.point.value < 0), last, value)
    value = jnp.where(value < low, low, jnp.where(value > high, high, value))
    return jnp.where(exists, value, jnp.nan), ~march.ended & ~(march.point.value > _VERTICAL)


def fold_number(parts: Compartments, p: Values, target: Target, start: Onset, value: jax.Array) -> jax.Array:
    return jnp.where(value == start.critical, 1.0, basic_number(parts, assign(p, target, value))[0])
