"""The value of a parameter at which R0 = 1.

Probes go outward from the cell's own value, below and above it in turn, until R0 - 1 changes its sign between two on
the same side. That bracket is narrowed by false position with the Illinois rule (Dowell and Jarratt 1971, BIT 11,
168-174). Two crossings between neighbouring probes are missed.

Both phases are turns of one loop, so that the code for R0 is compiled into it only once.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.base.status import Status
from sweep.model.equations import Values
from sweep.model.normalise import span
from sweep.model.targets import Target

from ..cell import assign, read
from ..linear import as_root
from .compartments import Compartments
from .next_generation import basic_number

# What is left of the way to a bound at each probe: from the cell's own value in eighths, and then ever nearer to the
# bound, where a rate such as 1 / duration changes fastest.
_EIGHTHS = np.arange(8, 0, -1) / 8
_REMAINING = np.array([*_EIGHTHS, 1 / 16, 1 / 32, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9, 1e-12, 0])
# Towards an open side, a probe lies 1 / remaining - 1 times the parameter's size away, but `remaining` is at least:
_LEAST_REMAINING_IF_OPEN = 1e-9
_PROBES = 2 * len(_REMAINING)
_MOST_REFINEMENTS = 80

_EXACT = 1e-15  # R0 is 1 to within a few roundings
_NARROWEST = 4e-15  # of the parameter: a bracket that is only some roundings wide
_ACCEPTED = 1e-10  # of R0 - 1 at the end. With more, the bracket has closed on a jump, and not on a root

Bounds = tuple[float, float] | jax.Array


class _Search(NamedTuple):
    """Until `bracketed`, the ends are the farthest probes below and above. Then `ends[1]` is the newest point."""

    ends: jax.Array  # (2,)
    excess: jax.Array  # (2,): R0 - 1 at the ends
    bracketed: jax.Array
    done: jax.Array
    turn: jax.Array  # its lowest bit is the side of the next probe: 0 for below, and 1 for above
    gave_up: jax.Array  # R0 was left to the second try at some point


class Root(NamedTuple):
    value: jax.Array
    gave_up: jax.Array  # then the value means nothing


def search_range(parts: Compartments, target: Target) -> tuple[float, float]:
    """The parameter's bounds. One with no lower bound and no negative default is a rate, and stays non-negative."""
    declared = parts.equations.model.parameters[target.name]
    low, high = span(declared.bounds)
    if low == -np.inf and (declared.value >= 0).all():
        low = 0.0
    return low, high


def typical_size(parts: Compartments, target: Target) -> float:
    """The magnitude of the parameter's default, or 1 if that is zero."""
    default = parts.equations.defaults[target.name][target.index or ()]
    return abs(float(default)) or 1.0


def _next_probe(turn: jax.Array, here: jax.Array, bounds: Bounds, default: jax.Array | float) -> jax.Array:
    side = turn & 1
    number_on_side = jnp.minimum(turn >> 1, len(_REMAINING) - 1)
    remaining = jnp.asarray(_REMAINING)[number_on_side]
    bound = jnp.asarray(bounds)[side]
    towards_bound = bound + (here - bound) * remaining

    direction = 2 * side - 1
    size = jnp.maximum(abs(here), default)
    distance = 1 / jnp.maximum(remaining, _LEAST_REMAINING_IF_OPEN) - 1
    outward = here + direction * size * distance
    return jnp.where(jnp.isfinite(bound), towards_bound, outward)


def _false_position(search: _Search) -> jax.Array:
    """Where the straight line through the bracket's ends has its zero."""
    a, b = search.ends
    excess_a, excess_b = search.excess
    return b - excess_b * (b - a) / (excess_b - excess_a)


def _with_point(search: _Search, x: jax.Array, excess: jax.Array) -> _Search:
    """The search after it has learnt that R0 - 1 is `excess` at `x`."""
    side = jnp.where(search.bracketed, 1, search.turn & 1)
    previous = search.ends[side]
    previous_excess = search.excess[side]
    crossed = (excess * previous_excess < 0) | (abs(excess) < _EXACT)
    bracketed = search.bracketed | crossed

    # Without a bracket, the point becomes the end on its side, unless R0 is undefined there.
    is_replaced = (np.arange(2) == side) & jnp.isfinite(excess)
    probed_ends = jnp.where(is_replaced, x, search.ends)
    probed_excess = jnp.where(is_replaced, excess, search.excess)
    probes_used_up = search.turn + 1 >= _PROBES

    # With a bracket, the Illinois rule halves the excess at an end that stays, so that both ends close in.
    other = jnp.where(crossed, previous, search.ends[0])
    other_excess = jnp.where(crossed, previous_excess, search.excess[0] / 2)
    is_exact_or_nan = ~(abs(excess) >= _EXACT)
    is_narrow = abs(x - other) <= _NARROWEST * abs(x)
    refined = is_exact_or_nan | is_narrow | (search.turn > _PROBES + _MOST_REFINEMENTS)

    return _Search(
        ends=jnp.where(bracketed, jnp.stack([other, x]), probed_ends),
        excess=jnp.where(bracketed, jnp.stack([other_excess, excess]), probed_excess),
        bracketed=bracketed,
        done=jnp.where(bracketed, refined, probes_used_up),
        turn=search.turn + 1,
        gave_up=search.gave_up,
    )


def nearest_root(
    number: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    here: jax.Array,
    bounds: Bounds,
    default: jax.Array | float,
) -> Root:
    """The first value that the probes from `here` find at which `number` is 1, or NaN. Without derivatives.

    number: gives R0 and its status.
    bounds: the lowest and the highest value, which may be infinite. default: from `typical_size`.
    """

    def advance(search: _Search) -> _Search:
        probe = _next_probe(search.turn, here, bounds, default)
        x = jnp.where(search.bracketed, _false_position(search), probe)
        value, status = number(x)
        return _with_point(search._replace(gave_up=status == Status.search_failed), x, value - 1)

    first = _Search(
        ends=jnp.full(2, here),
        excess=jnp.full(2, jnp.nan),
        bracketed=jnp.asarray(False),
        done=jnp.asarray(False),
        turn=jnp.zeros((), int),
        gave_up=jnp.asarray(False),
    )
    last = lax.while_loop(lambda search: ~search.done & ~search.gave_up, advance, first)
    is_root = last.bracketed & (abs(last.excess[1]) < _ACCEPTED)
    return Root(jnp.where(is_root, last.ends[1], jnp.nan), last.gave_up)


def critical_value(parts: Compartments, p: Values, target: Target) -> Root:
    """The target's value at which R0 = 1, with derivatives. NaN if there is none, or the model does not use it."""
    if target.name not in parts.equations.model.parameters:
        return Root(jnp.asarray(jnp.nan), gave_up=jnp.asarray(False))

    def number_at(values: Values, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        return basic_number(parts, assign(values, target, x))

    frozen = lax.stop_gradient(p)
    root = nearest_root(
        functools.partial(number_at, frozen),
        here=read(frozen, target),
        bounds=search_range(parts, target),
        default=typical_size(parts, target),
    )

    def residual(x: jax.Array) -> jax.Array:
        number, _ = number_at(p, x[0])
        return number[None] - 1

    return root._replace(value=as_root(residual, root.value[None], jnp.ones(1))[0])
