"""The value of a parameter at which R0 = 1."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values
from sweep.model.normalise import span
from sweep.model.targets import Target

from ..cell import assign, read
from ..linear import as_root
from .compartments import Compartments
from .next_generation import basic_number

# What is left of the way to a bound at each probe. Towards an open side, the reciprocal is the distance.
_REMAINING = np.array([*np.arange(7, 0, -1) / 8, 1 / 16, 1 / 32, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9, 1e-12, 0])
_REFINEMENTS = 80


class _Search(NamedTuple):
    """Until `bracketed`, the ends are the farthest probes below and above; then `ends[1]` is the newest."""

    ends: jax.Array
    excess: jax.Array
    bracketed: jax.Array
    done: jax.Array
    turn: jax.Array


def search_range(parts: Compartments, target: Target) -> tuple[float, float]:
    """The parameter's bounds. One with no lower bound keeps the sign of its default: rates are not negative."""
    declared = parts.equations.model.parameters[target.name]
    low, high = span(declared.bounds)
    return 0.0 if low == -np.inf and (declared.value >= 0).all() else low, high


def typical_size(parts: Compartments, target: Target) -> float:
    return abs(float(parts.equations.defaults[target.name][target.index or ()])) or 1.0


def nearest_root(number: Callable[[jax.Array], jax.Array], here: jax.Array, bounds: Any, default: Any) -> jax.Array:
    """Where `number` is 1, or NaN. Probes go outward from `here` to each side in turn until it passes 1."""
    probes = 2 * (len(_REMAINING) + 1)

    def trial(search: _Search) -> jax.Array:
        side, remaining = (
            search.turn & 1,
            jnp.asarray(np.append(1, _REMAINING))[jnp.minimum(search.turn >> 1, len(_REMAINING))],
        )
        bound = jnp.asarray(bounds)[side]
        outward = here + (2 * side - 1) * jnp.maximum(abs(here), default) * (1 / jnp.maximum(remaining, 1e-9) - 1)
        probe = jnp.where(jnp.isfinite(bound), bound + (here - bound) * remaining, outward)
        (a, b), (fa, fb) = search.ends, search.excess
        return jnp.where(search.bracketed, b - fb * (b - a) / (fb - fa), probe)

    def advance(search: _Search) -> _Search:
        x = trial(search)
        excess = number(x) - 1
        side = jnp.where(search.bracketed, 1, search.turn & 1)
        last, last_excess = search.ends[side], search.excess[side]
        crossed = (excess * last_excess < 0) | (abs(excess) < 1e-15)
        # The Illinois rule halves an end that stays, so that both ends close in.
        other = jnp.where(crossed, last, search.ends[0])
        other_excess = jnp.where(crossed, last_excess, search.excess[0] / 2)
        probed = (np.arange(2) == side) & jnp.isfinite(excess)
        bracketed = search.bracketed | crossed
        return _Search(
            jnp.where(bracketed, jnp.stack([other, x]), jnp.where(probed, x, search.ends)),
            jnp.where(bracketed, jnp.stack([other_excess, excess]), jnp.where(probed, excess, search.excess)),
            bracketed,
            jnp.where(
                bracketed,
                ~(abs(excess) >= 1e-15) | (abs(x - other) <= 4e-15 * abs(x)) | (search.turn > probes + _REFINEMENTS),
                search.turn + 1 >= probes,
            ),
            search.turn + 1,
        )

    first = _Search(jnp.full(2, here), jnp.full(2, jnp.nan), jnp.asarray(False), jnp.asarray(False), jnp.zeros((), int))
    search = lax.while_loop(lambda search: ~search.done, advance, first)
    return jnp.where(search.bracketed & (abs(search.excess[1]) < 1e-10), search.ends[1], jnp.nan)


def critical_value(parts: Compartments, p: Values, target: Target) -> jax.Array:
    if target.name not in parts.equations.model.parameters:
        return jnp.asarray(jnp.nan)

    def number(p: Values, x: jax.Array) -> jax.Array:
        return basic_number(parts, assign(p, target, x))[0]

    frozen = lax.stop_gradient(p)
    root = nearest_root(
        functools.partial(number, frozen),
        read(frozen, target),
        search_range(parts, target),
        typical_size(parts, target),
    )
    return as_root(lambda x: number(p, x[0])[None] - 1, root[None], jnp.ones(1))[0]
