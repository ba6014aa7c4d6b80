"""Where the infection-free system comes to rest, and the tests that a system has.

Newton's method alone would jump to the nearest equilibrium, stable or not: for vectors that grow logistically from a
few, to zero. So the search follows the flow, by linearly implicit Euler steps of a length h that grows:

    (I / h - J + C) change = f(u) - C (u - start)

J is the Jacobian of the rates f, and C holds the conserved sums. Once h is huge, this is Newton's method. It is the
pseudo-transient continuation of Kelley and Keyes (1998), SIAM J. Numer. Anal. 35, 508-523.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..linear import largest
from ..matrices import Matrix, absolute, entries, entrywise, minus, plus_diagonal, solve
from ..sparse.pattern import Pattern
from .conservation import Field
from .edges import finite_slopes, usable_part

# The step control is empirical. Lengths are in units of the fastest time scale at the start. A step's "share" is the
# largest change of any state, over that state's size plus its floor.
_MOST_STEPS = 1500
_FIRST_STEP = 0.1
_NEWTON_STEP = 1e12  # a step this long is as good as Newton's
_LONGEST_STEP = 2 * _NEWTON_STEP
_LARGEST_SHARE = 0.5  # a step with more is refused,
_CUT = 3  # and is tried again this many times shorter
_SMALL_SHARE = 0.05  # after a step with less, the next is longer by
_FAST_GROWTH = 4.0
_MODERATE_SHARE = 0.3  # and after a step with less than this, by
_SLOW_GROWTH = 1.5
_CONVERGED = 1e-11  # the share of a Newton step that ends the search

_DUST = 1e-12  # of the largest state: a smaller one may be the round-off of zero
_ULP = 2.3e-16  # the spacing of floats near 1, rounded up

# A rate is negligible below these shares, which are empirical,
_NEGLIGIBLE_OF_FLOWS = 1e-9  # of the flows that make it up,
_NEGLIGIBLE_IF_FULL = 1e-13  # and of the outflow that the state would have if it were the largest


class _Iterate(NamedTuple):
    u: jax.Array
    step: jax.Array  # the length of the next one
    at_rest: jax.Array
    steps_taken: jax.Array


def settle(rates: Field, start: jax.Array, conserved: Matrix, floor: jax.Array, pattern: Pattern | None) -> jax.Array:
    """The state at which the flow from `start` rests, or the last one reached. The caller has to check which.

    floor: for each state, the size below which its changes need not be followed closely.
    """
    fastest = largest(entries(finite_slopes(rates, start, pattern)))

    def advance(old: _Iterate) -> _Iterate:
        u = old.u
        flow = rates(u)
        slopes = finite_slopes(rates, u, pattern)
        matrix = plus_diagonal(minus(conserved, slopes), 1 / old.step)
        change = solve(matrix, flow - conserved @ (u - start))
        stays_empty = (u == 0) & (flow == 0)
        change = jnp.where(stays_empty, 0.0, change)  # round-off must not seed an empty state

        share = jnp.max(abs(change) / (abs(u) + floor))
        is_exact = is_round_off(flow, slopes, u)
        accepted = (share <= _LARGEST_SHARE) & ~is_exact
        converged = (share < _CONVERGED) & (old.step * fastest >= _NEWTON_STEP)

        growth = jnp.where(share < _MODERATE_SHARE, _SLOW_GROWTH, 1.0)
        growth = jnp.where(share < _SMALL_SHARE, _FAST_GROWTH, growth)
        longer = jnp.minimum(old.step * growth, _LONGEST_STEP / fastest)
        return _Iterate(
            u=jnp.where(accepted, u + change, u),
            step=jnp.where(accepted, longer, old.step / _CUT),
            at_rest=is_exact | converged,
            steps_taken=old.steps_taken + 1,
        )

    def goes_on(iterate: _Iterate) -> jax.Array:
        return ~iterate.at_rest & (iterate.steps_taken < _MOST_STEPS)

    first = _Iterate(
        u=start,
        step=_FIRST_STEP / fastest,
        at_rest=jnp.asarray(False),
        steps_taken=jnp.zeros((), int),
    )
    return lax.while_loop(goes_on, advance, first).u


class _Emptying(NamedTuple):
    emptied: jax.Array  # a mask of the states
    may_change: jax.Array


def without_dust(rates: Field, u: jax.Array, size: jax.Array) -> jax.Array:
    """`u` with the states that are tiny beside `size` made exactly zero, unless something flows into them.

    A state that is kept may feed another, so this goes round until no more are kept.
    """

    def keep_those_fed(old: _Emptying) -> _Emptying:
        inflow = rates(jnp.where(old.emptied, 0.0, u))
        is_fed = old.emptied & (inflow != 0) & (u > 0)
        return _Emptying(old.emptied & ~is_fed, may_change=is_fed.any())

    is_tiny = abs(u) < _DUST * size
    first = _Emptying(is_tiny, may_change=(is_tiny & (u > 0)).any())
    last = lax.while_loop(lambda emptying: emptying.may_change, keep_those_fed, first)
    return jnp.where(last.emptied, 0.0, u)


def is_round_off(rates: jax.Array, slopes: Matrix, u: jax.Array) -> jax.Array:
    """Whether no rate could be brought nearer to zero: each is within two roundings of the flows that make it up."""
    flows = absolute(slopes) @ abs(u)
    return (abs(rates) <= 2 * _ULP * flows).all()


def is_at_rest(rates: jax.Array, slopes: Matrix, u: jax.Array, noise: jax.Array | float = 0.0) -> jax.Array:
    """Whether every rate is negligible beside the flows that make it up. Every equilibrium has to pass this.

    noise: a further allowance for each rate, for flows that cancel and so do not show in the Jacobian.
    """
    magnitudes = absolute(entrywise(usable_part, slopes))
    of_flows = _NEGLIGIBLE_OF_FLOWS * (magnitudes @ abs(u))
    if_full = _NEGLIGIBLE_IF_FULL * magnitudes.diagonal() * largest(u)
    return (abs(rates) <= of_flows + if_full + noise).all()
