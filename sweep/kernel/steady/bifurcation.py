"""How the endemic branch leaves R0 = 1, and how far back it bends.

At the critical value of a parameter φ, the Jacobian of the rates f at the disease-free state has a zero eigenvalue,
with the right and left null vectors w and v. Castillo-Chavez and Song (2004), Math. Biosci. Eng. 1, 361-404, theorem
4.1, give the coefficients

    a = Σ vₖ wᵢ wⱼ ∂²fₖ / ∂uᵢ ∂uⱼ        b = Σ vₖ wᵢ ∂²fₖ / ∂uᵢ ∂φ

Here w sums to 1 over the infected states and v·w = 1, so -2b/a is d(prevalence)/dφ. R0 rises with φ if b > 0.

Those tell only how the branch starts. To find its lowest R0, it is followed from there by `continuation`, with the
states and φ as the unknowns and the prevalence as the flow. A fold is where φ turns back.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values
from sweep.model.targets import Target

from ..linear import as_root, jacobian, largest, solve
from .along import Along
from .balance import Balance
from .compartments import TINY, Compartments
from .continuation import March, follow
from .critical import critical_value
from .curves import LONG_STRIDE, SHORT_STRIDE, Curve, by_arc_length, newton_step
from .disease_free import disease_free
from .next_generation import basic_number, generation

# All these are empirical. The first two are entries of w.
_SINGULAR = 1e11  # a larger one comes from a singular solve: without a supply of susceptibles there is no branch
_ABSENT = 1e-14  # an infected state with a smaller one belongs to another strain

_FIRST_STRIDE = 1e-7  # of the states' room: how far along w the branch is taken up
_RESOLUTION = 1e-6  # see `Curve`
_BELOW_ZERO = -1e-9  # of the population: a state above this is negative by round-off only
_LEVEL = 1e-6  # a fold is smooth if the branch's steepness there is below this; otherwise it is a kink

# Shares of the critical value.
_LEAST_ROOM = 0.2  # of the parameter, beside its own size
_FAR = 20  # the branch is followed until the parameter has gone this far towards a higher R0
_AT_BOUND = 1e-3  # a branch may be lost this near a bound, where a rate such as 1 / duration is infinite


class Onset(NamedTuple):
    """All are NaN if R0 never reaches 1. All but `critical` are NaN if no endemic branch starts there."""

    critical: jax.Array
    a: jax.Array
    b: jax.Array
    b_to_R0: jax.Array  # b with R0 itself as the parameter
    direction: jax.Array  # w, over the active states


def _balance_at(parts: Compartments, p: Values, target: Target, value: jax.Array) -> Balance:
    """The equations without imports, with the target at this value."""
    moved = Along(parts, target).at(p, value)
    return Balance(parts, disease_free(parts, moved), moved)


def _null_vectors(balance: Balance) -> tuple[jax.Array, jax.Array]:
    """w over the active states, and v over the infected ones; it is zero at the others. R0 must be 1."""
    infected = np.flatnonzero(balance.infected)
    free = np.flatnonzero(~balance.infected)
    none_absent = jnp.asarray(False)
    slopes = jacobian(lambda u: balance.residual(u, none_absent), balance.base)

    # The infected block F - V is singular, with non-negative null vectors. A constant added to every entry makes it
    # regular, and it then takes each null vector to a multiple of (1, ..., 1).
    constant = largest(generation(balance.parts, balance.rest, balance.p).transitions)
    regular = slopes[np.ix_(infected, infected)] + constant
    w_infected = solve(regular, jnp.ones(infected.size))
    w_infected = w_infected / w_infected.sum()
    v = solve(regular.T, jnp.ones(infected.size))
    v = v / (v @ w_infected)

    # The uninfected states move so that their own rates stay zero.
    w_free = solve(slopes[np.ix_(free, free)], -slopes[np.ix_(free, infected)] @ w_infected)
    w = jnp.zeros(balance.base.size)
    w = w.at[infected].set(w_infected)
    w = w.at[free].set(w_free)
    return w, v


def onset(parts: Compartments, p: Values, target: Target) -> Onset:
    """Where and how the endemic branch starts, as the target moves.

    Both coefficients are derivatives of v·J w, the growth rate of the first cases: a along w, and b to the parameter.
    The slope of (F / R0 - V) w = 0 shows that b = v·F w dR0/dφ, so with R0 itself as the parameter b is v·F w.
    """
    critical = critical_value(parts, p, target).value
    balance = _balance_at(parts, p, target, critical)
    w, v = _null_vectors(balance)
    infected = np.flatnonzero(balance.infected)

    def growth(u: jax.Array, values: Values) -> jax.Array:
        _, slopes_along_w = jax.jvp(lambda moved: balance.rates(moved, values), (u,), (w,))
        return v @ slopes_along_w[infected]

    def growth_at_rest(value: jax.Array) -> jax.Array:
        """The disease-free state may itself move with the parameter, as it does with a rate of vaccination."""
        moved = Along(parts, target).at(p, value)
        rest = disease_free(parts, moved).state[parts.active]
        return growth(rest, moved)

    _, a = jax.jvp(lambda u: growth(u, balance.p), (balance.base,), (w,))
    _, b = jax.jvp(growth_at_rest, (critical,), (jnp.ones(()),))
    _, new_cases = jax.jvp(balance.new_infections, (balance.base,), (w,))
    exists = abs(w).max() < _SINGULAR
    exists &= ~disease_free(parts, balance.p).only_shares
    return Onset(
        critical=critical,
        a=jnp.where(exists, a, jnp.nan),
        b=jnp.where(exists, b, jnp.nan),
        b_to_R0=jnp.where(exists, v @ new_cases[infected], jnp.nan),
        direction=jnp.where(exists, w, jnp.nan),
    )


def _branch(parts: Compartments, p: Values, target: Target, start: Onset) -> Curve:
    """The endemic branch, whose zeros are its folds. Its unknowns x are the active states and then the parameter."""
    balance = _balance_at(parts, p, target, start.critical)
    absent = balance.infected & (abs(start.direction) < _ABSENT)
    scale = lax.stop_gradient(abs(start.critical) + TINY)
    towards_higher_R0 = jnp.sign(start.b)
    along = Along(parts, target)
    low, high = along.range(p)

    def residual(x: jax.Array, prevalence: jax.Array) -> jax.Array:
        u, parameter = x[:-1], x[-1]
        of_states = balance.residual(u, absent, along.at(p, parameter))
        return jnp.append(of_states, balance.prevalence(u) - prevalence)

    def sizes(x: jax.Array) -> jax.Array:
        return jnp.append(balance.sizes(x[:-1]), scale)

    def room(x: jax.Array) -> jax.Array:
        u, parameter = x[:-1], x[-1]
        return jnp.append(balance.room(u), abs(parameter) + _LEAST_ROOM * scale)

    def steepness(x: jax.Array, tangent: jax.Array) -> jax.Array:
        """The sine of the branch's angle towards a higher R0, which is zero at a fold."""
        direction = tangent / room(x)
        return towards_higher_R0 * direction[-1] / jnp.sqrt(direction @ direction)

    def has_ended(x: jax.Array, _steepness: jax.Array, _highest: jax.Array) -> jax.Array:
        u, parameter = x[:-1], x[-1]
        is_far = (parameter - start.critical) * towards_higher_R0 > _FAR * scale
        is_negative = (u < _BELOW_ZERO * balance.population).any()
        is_outside = (parameter < low) | (parameter > high) | ~along.allows(p, parameter)
        return is_far | is_outside | is_negative

    return Curve(
        residual=residual,
        quantity=steepness,
        sizes=sizes,
        room=room,
        has_ended=has_ended,
        resolution=_RESOLUTION,
        of_tangent=True,
    )


def _follow_branch(branch: Curve, balance: Balance, start: Onset, careful: bool) -> March:
    """The walk along the branch, whose unknowns are the states, the parameter and the prevalence.

    The prevalence may itself turn back, so the walk goes by arc length. It goes by doubling, because a cap on treatment
    bends the branch at the prevalence that fills it, which may be any share of the population.
    """
    stride = SHORT_STRIDE if careful else LONG_STRIDE
    arc = by_arc_length(replace(branch, longest_stride=stride, by_doubling=True))
    prevalence = _FIRST_STRIDE / jnp.max(abs(start.direction) / balance.room(balance.base))
    u = balance.base + prevalence * start.direction
    return follow(arc, jnp.append(u, start.critical), prevalence, wanted=jnp.isfinite(start.a))


@jax.custom_jvp
def _differentiable_if(condition: jax.Array, value: jax.Array) -> jax.Array:
    """`value` again, with a derivative of NaN unless the condition holds."""
    return value


@_differentiable_if.defjvp
def _differentiable_if_jvp(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    condition, value = primals
    _, tangent = tangents
    return value, tangent * jnp.where(condition, 1.0, jnp.nan)


def _parameter_at_fold(branch: Curve, frozen_branch: Curve, x: jax.Array, prevalence: jax.Array) -> jax.Array:
    """The parameter `x[-1]` again, with the derivatives that it has as the place of a fold.

    At a smooth fold the parameter is stationary along the branch. So it does not matter how the fold's prevalence
    moves, and that is held. At a kink it would matter, and there is no derivative.
    """
    root = as_root(lambda moved: branch.residual(moved, prevalence), x, frozen_branch.sizes(x))
    _, tangent = newton_step(frozen_branch, x, prevalence)
    is_smooth = abs(frozen_branch.quantity(x, tangent)) < _LEVEL
    return _differentiable_if(is_smooth, root[-1])


def fold(parts: Compartments, p: Values, target: Target, start: Onset, careful: bool) -> tuple[jax.Array, jax.Array]:
    """The parameter's value at the lowest R0 that the endemic branch reaches, and whether the branch was lost.

    That is the critical value if the branch never falls below R0 = 1, and NaN if there is no branch.

    careful: take shorter steps, as a second try does.
    """
    frozen_p, frozen_start = lax.stop_gradient((p, start))
    frozen_branch = _branch(parts, frozen_p, target, frozen_start)
    balance = _balance_at(parts, frozen_p, target, frozen_start.critical)
    march = _follow_branch(frozen_branch, balance, frozen_start, careful)
    towards_higher_R0 = jnp.sign(frozen_start.b)

    # The fold that lies deepest below R0 = 1, if any does.
    folds = march.zeros[:, :-1]  # the states, the parameter and the prevalence
    depths = (frozen_start.critical - folds[:, -2]) * towards_higher_R0
    depths = jnp.nan_to_num(depths, nan=-1.0)
    deepest = folds[jnp.argmax(depths)]
    branch = _branch(parts, p, target, start)
    at_deepest = _parameter_at_fold(branch, frozen_branch, x=deepest[:-1], prevalence=deepest[-1])
    value = jnp.where(depths.max() > 0, at_deepest, start.critical)

    # The branch may have ended lower still, and falling: at a bound of the parameter, or where a state ran out.
    last = march.point.u[-2]
    last_steepness = march.point.value
    ends_lower = (value - last) * towards_higher_R0 > 0
    value = jnp.where(ends_lower & (last_steepness < 0), last, value)
    along = Along(parts, target)
    low, high = along.range(frozen_p)
    capped = jnp.where(value > high, high, value)
    value = jnp.where(value < low, low, capped)

    bound_ahead = jnp.where(frozen_start.b > 0, high, low)
    is_near_bound = abs(last - bound_ahead) < _AT_BOUND * abs(frozen_start.critical)
    has_arrived = (last_steepness > 0) & is_near_bound
    lost = ~march.ended & ~has_arrived
    # If it fell until a derived value left its bounds, the place where that happened is not known.
    lost |= jnp.isfinite(frozen_start.a) & ~along.allows(frozen_p, lax.stop_gradient(value))
    return jnp.where(jnp.isfinite(frozen_start.a), value, jnp.nan), lost


def fold_number(parts: Compartments, p: Values, target: Target, start: Onset, value: jax.Array) -> jax.Array:
    """R0 with the target at the `value` from `fold`. At the critical value it is exactly 1."""
    number, _ = basic_number(parts, Along(parts, target).at(p, value))
    return jnp.where(value == start.critical, 1.0, number)
