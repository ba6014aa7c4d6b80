"""Proves that a cell has no endemic state, because people leave through the infection and nobody replaces them.

That is so wherever immunity is for life or the disease kills, in a model without births. A search is at its slowest
there: it has no curve to follow, and its runs end among disease-free states that are all neutral.

Suppose that the number of people changes at the rate -Σ cⱼ uⱼ, with no cⱼ below zero. That number cannot fall for ever,
so each state with cⱼ > 0 *runs dry*: its integral over all time is finite, and it is empty at every equilibrium. For a
state whose rate is linear, with no negative term but its own, two more things follow:

- If it runs dry, so does every state that feeds it.
- If people leave it, and every state that feeds it runs dry, so does it.

The infection dies out if that reaches all infected states. Which rates are linear is proved, by `Structure`. The rate
of the total is tried at ordinary points, as a conserved sum is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..matrices import on_diagonal
from ..sparse.matrix import Sparse
from .balance import Balance
from .compartments import Compartments
from .conservation import RARE
from .sparse_sums import arbitrary

# Shares of the terms of a sum. They are empirical.
_ROUND_OFF = 1e-13  # what may be left where those cancel
_CLEAR_LOSS = 1e-10  # a smaller loss proves nothing


class _Spreading(NamedTuple):
    runs_dry: jax.Array  # a mask of the states
    has_grown: jax.Array


def _people(parts: Compartments) -> np.ndarray:
    """1 for each active state, but 0 for pathogen, which is infected and has no origin."""
    is_person = ~parts.equations.infected | parts.origins.any(axis=0)
    return 1.0 * is_person[parts.active]


def may_drain(parts: Compartments) -> bool:
    """Whether the proof is worth compiling, and holds if a cell passes it.

    A formula that branches may do anything away from the points that are tried. And shares may persist as people go.
    """
    is_plain = not (parts.structure.branches or parts.has_imports or parts.equations.signed[parts.active].any())
    if not is_plain or parts.may_persist_by_shares:
        return False
    rates = parts.equations.evaluate(parts.probe.point, parts.probe.p)["rates"][parts.active]
    return bool(_people(parts) @ rates < -_ROUND_OFF * abs(rates).sum())


def _leaking(balance: Balance, point: jax.Array, slopes: Sparse) -> jax.Array:
    """A mask of the states with cⱼ > 0. It has none unless the total's rate is as in the module's opening."""
    people = jnp.asarray(_people(balance.parts))
    terms = people @ abs(slopes)
    losses = -(people @ slopes)
    losses = jnp.where(abs(losses) <= _ROUND_OFF * terms, 0.0, losses)

    def holds_at(u: jax.Array) -> jax.Array:
        return abs(people @ balance.rates(u) + losses @ u) <= _ROUND_OFF * (terms @ u)

    elsewhere = point * arbitrary(point.size)
    with_rare_cases = np.where(balance.infected, RARE, 1.0) * elsewhere
    is_linear = lax.map(holds_at, jnp.stack([point, elsewhere, with_rare_cases, RARE * elsewhere])).all()
    return is_linear & (losses >= 0).all() & (losses > _CLEAR_LOSS * terms)


def drains(balance: Balance) -> jax.Array:
    """Whether the infection is proved to die out from any start. The model must be sparse, and `may_drain`."""
    parts = balance.parts
    point = balance.ordinary_point()
    slopes = balance.slopes(point)
    assert isinstance(slopes, Sparse)

    from_others = jnp.where(on_diagonal(slopes), 0.0, slopes.values)
    feeds = Sparse(1.0 * (from_others > 0), slopes.pattern)
    has_other_terms = Sparse(1.0 * ~(from_others >= 0), slopes.pattern).sum(axis=1) > 0
    has_no_supply = balance.rates(jnp.zeros_like(point)) == 0
    is_linear = parts.structure.is_affine[parts.active] & has_no_supply & ~has_other_terms
    is_left = is_linear & (slopes.diagonal() < 0)

    def spread(old: _Spreading) -> _Spreading:
        feeds_a_dry_one = (1.0 * (old.runs_dry & is_linear)) @ feeds > 0
        has_dry_sources = feeds @ (1.0 * ~old.runs_dry) == 0
        runs_dry = old.runs_dry | feeds_a_dry_one | (is_left & has_dry_sources)
        return _Spreading(runs_dry, has_grown=(runs_dry & ~old.runs_dry).any())

    leaking = _leaking(balance, point, slopes)
    last = lax.while_loop(lambda state: state.has_grown, spread, _Spreading(leaking, leaking.any()))
    return (last.runs_dry | ~balance.infected).all()
