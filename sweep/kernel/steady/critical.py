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
from sweep.model.targets import Target

from ..cell import value_of
from ..linear import as_root
from .along import Along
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
    if parts.derivation.moves_goal(target):
        return _critical_through_goal(parts, p, target)
    if not parts.derivation.moves_model(target, parts.equations.model):
        return Root(jnp.asarray(jnp.nan), gave_up=jnp.asarray(False))
    return _where_one(functools.partial(basic_number, parts), Along(parts, target), p)


def _critical_through_goal(parts: Compartments, p: Values, target: Target) -> Root:
    """R0 is whatever [derived] asks for. So this is where that goal is 1, if the solved value can meet it there."""
    assert parts.derivation.solved is not None
    root = where_goal_is_one(parts, p, target)
    there = lax.stop_gradient(Along(parts, target).at(p, root))
    solved = critical_value(parts, there, parts.derivation.solved)
    is_reached = jnp.isfinite(solved.value)
    return Root(jnp.where(is_reached, root, jnp.nan), solved.gave_up & jnp.isfinite(root))


def goal_of(parts: Compartments, p: Values) -> jax.Array:
    """The R0 that [derived] asks for."""
    assert parts.derivation.calibration is not None
    return value_of(parts.equations, p, parts.derivation.calibration.goal)


def where_goal_is_one(parts: Compartments, p: Values, target: Target) -> jax.Array:
    """The target's value at which [derived] asks for R0 = 1, with derivatives; or NaN."""

    def goal(values: Values) -> tuple[jax.Array, jax.Array]:
        return goal_of(parts, values), jnp.asarray(Status.ok)

    return _where_one(goal, Along(parts, target), p).value


def _where_one(number: Callable[[Values], tuple[jax.Array, jax.Array]], along: Along, p: Values) -> Root:
    """The value on the way at which `number` is 1, with derivatives. `number` gives a status too."""
    frozen = lax.stop_gradient(p)
    root = nearest_root(
        lambda x: number(along.at(frozen, x)),
        here=along.here(frozen),
        bounds=along.range(frozen),
        default=along.size(frozen),
    )
    value = jnp.where(along.allows(frozen, root.value), root.value, jnp.nan)

    def residual(x: jax.Array) -> jax.Array:
        found, _ = number(along.at(p, x[0]))
        return found[None] - 1

    return root._replace(value=as_root(residual, value[None], jnp.ones(1))[0])
