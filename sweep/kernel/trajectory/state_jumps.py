"""Tells whether a step has crossed a jump that the state sets off other than by a comparison, as in `floor(y.I)`.

Such a jump has no margin to aim by, and error control gets the values across it. Two things need to know of it all the
same. The tangents leave out how its moment moves, so derivatives are wrong after it. And no polynomial fits a watched
observable across it.

Some branches only bend. So each place at which the model changes branch is found by
bisection, along the straight line between the step's ends, and the two sides of that place are compared.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..compiler_hints import rarely
from .step import Step
from .system import System
from .time_jumps import Bracket

# Of a step. The search starts here, so that a state that starts right on a boundary, and leaves it, crosses nothing.
_FIRST_SHARE = 2.0**-30
_HALVINGS = 44

# A difference between the two sides is no jump if it is within the sum of these three.
_SHARE_OF_CHANGE = 1e-4  # of the change over the step; across 2^-44 of it, even a square root changes by only 2e-7
_ROUND_OFF = 1e-9  # of the value
_SLIGHT_JUMP = 1e-9  # of a state: what the difference in its rate would add to it over the whole time span

# From a share of the step, between 0 and 1, to a vector.
_AlongStep = Callable[[jax.Array], jax.Array]


class _Search(NamedTuple):
    searched: jax.Array  # the share of the step that has been looked at
    has_found_a_jump: jax.Array


def crosses_a_jump(system: System, step: Step, observables: list[str]) -> jax.Array:
    """Whether the state takes a rate, or one of the observables, across a jump within the step."""
    mode = step.mode
    y0 = step.z0[0]
    y1 = step.z1[0]

    def point(u: jax.Array) -> tuple[jax.Array, jax.Array]:
        return step.t0 + u * step.length, y0 + u * (y1 - y0)

    def pieces(u: jax.Array) -> jax.Array:
        t, y = point(u)
        return system.branches(t, y, mode)

    def values(u: jax.Array) -> jax.Array:
        t, y = point(u)
        return jnp.concatenate([system.plain_rates(t, y, mode), system.plain_subjects(observables, t, y, mode)])

    def search() -> jax.Array:
        of_rates = _SLIGHT_JUMP * abs(y1) / system.blueprint.problem.time.length
        of_observables = jnp.zeros_like(system.plain_subjects(observables, step.t1, y1, mode))
        return _jumps_within(pieces, values, negligible=jnp.concatenate([of_rates, of_observables]))

    changes_branch = (system.branches(step.t0, y0, mode) != system.branches(step.t1, y1, mode)).any()
    return rarely(changes_branch, search, jnp.asarray(False))


def _jumps_within(pieces: _AlongStep, values: _AlongStep, negligible: jax.Array) -> jax.Array:
    """Whether `values` jumps, by more than `negligible`, at any of the places where `pieces` changes."""
    last_pieces = pieces(jnp.ones(()))

    def goes_on(search: _Search) -> jax.Array:
        is_undecided = ~search.has_found_a_jump & (search.searched < 1)
        return is_undecided & (pieces(search.searched) != last_pieces).any()

    def look_at_next_change(search: _Search) -> _Search:
        bracket = _next_change(pieces, search.searched)
        shares = jnp.stack([jnp.full_like(bracket.same, _FIRST_SHARE), bracket.same, bracket.changed, 1.0])
        at_start, before, after, at_end = jax.vmap(values)(shares)

        of_a_bend = _SHARE_OF_CHANGE * abs(at_end - at_start)
        of_round_off = _ROUND_OFF * (abs(at_start) + abs(at_end))
        allowed = of_a_bend + of_round_off + negligible
        return _Search(bracket.changed, (abs(after - before) > allowed).any())

    first = _Search(jnp.asarray(_FIRST_SHARE), jnp.asarray(False))
    return lax.while_loop(goes_on, look_at_next_change, first).has_found_a_jump


def _next_change(pieces: _AlongStep, start: jax.Array) -> Bracket:
    """A narrow bracket around a place, between `start` and 1, at which `pieces` stops being what it is at `start`."""
    present_pieces = pieces(start)

    def halve(_: int, bracket: Bracket) -> Bracket:
        middle = bracket.middle
        return bracket.narrowed(middle, (pieces(middle) != present_pieces).any())

    return lax.fori_loop(0, _HALVINGS, halve, Bracket(start, jnp.ones(())))
