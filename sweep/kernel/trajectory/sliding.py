"""The solution along a boundary that it is pushed onto from both sides, such as a lockdown that holds cases at a cap.

Switching ever faster, the system spends a *share* λ of its time on the positive side. Its rates are then

    f = f⁻ + λ (f⁺ - f⁻),

with the λ that keeps it on the boundary (Filippov 1988, Differential Equations with Discontinuous Righthand Sides,
chapter 2). Subjects such as the incidence are mixed in the same shares. Sliding ends when λ reaches 0 or 1.

In the first order the switch makes the margin's slope jump, and λ holds the margin still. In the second order it acts
through another state, as a lockdown acts on I through E. Only the curvature jumps, and λ holds the slope at zero.

Along several boundaries at once, each adds its own λ (f⁺ - f⁻). That is the only answer if the switches do not act on
each other, which `is_sound` checks. The shares are then found by Gauss and Seidel's method: each in turn is set so as
to hold its own boundary, until none changes. The code is thus the same for any number of boundaries.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .arrays import of_chosen, without_round_off
from .boundaries import SECOND_ORDER, Sides

_SETTLED = 1e-13  # the change in a share at which the sweeps end
_MOST_SWEEPS = 100
_ROUND_OFF = 1e-9  # of a value: what may be left where switches add up, or of a margin that is as good as zero

_Carried = TypeVar("_Carried")


class Field(NamedTuple):
    """What the model gives on one side of each boundary."""

    rates: jax.Array  # (state,)
    subjects: list[jax.Array]
    margins: jax.Array  # (boundary,)


# From the time, the states and the signs.
FieldOf = Callable[[jax.Array, jax.Array, jax.Array], Field]


class Shares(NamedTuple):
    """How the two sides of each boundary balance. Every field is (boundary,), and 0 where nothing slides.

    shares: 0 too where the boundary does not attract, and NaN if the sweeps did not settle.
    pulls: the rate of change of what is held, on the boundary's negative side.
    responses: what its positive side adds to that. It is negative if the boundary attracts.
    """

    shares: jax.Array
    pulls: jax.Array
    responses: jax.Array


class _Sweeping(NamedTuple):
    added: Field  # Σ λ (f⁺ - f⁻)
    balance: Shares
    is_settled: jax.Array
    sweeps: jax.Array


class Sliding:
    """The mixture for one mode. If nothing slides, it costs next to nothing."""

    def __init__(self, field: FieldOf, sides: Sides) -> None:
        self._field = field
        self._sides = sides

    def mixed(self, t: jax.Array, y: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        """The rates and the subjects."""
        negative = self._field(t, y, self._sides.signs)
        mixture = jax.tree.map(without_round_off, negative, self._balanced(t, y, negative).added)
        return mixture.rates, mixture.subjects

    def shares(self, t: jax.Array, y: jax.Array) -> Shares:
        last = self._balanced(t, y, self._field(t, y, self._sides.signs))
        return last.balance._replace(shares=jnp.where(last.is_settled, last.balance.shares, jnp.nan))

    def margins_with_slopes(self, t: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The margins, and their rates of change on the negative side of each boundary that slides."""

        def margins(t: jax.Array, y: jax.Array) -> jax.Array:
            return self._field(t, y, self._sides.signs).margins

        return jax.jvp(margins, (t, y), (jnp.ones(()), self._field(t, y, self._sides.signs).rates))

    def is_sound(self, t: jax.Array, y: jax.Array, sizes: jax.Array, drift: jax.Array | float) -> jax.Array:
        """Whether the mixture is the one solution. The margins have these `sizes`, and may `drift` by that share."""
        sides = self._sides
        negative = self._field(t, y, sides.signs)
        positive = self._field(t, y, jnp.where(sides.are_sliding, 1.0, sides.signs))

        def add_jump(chosen: jax.Array, total: Field) -> Field:
            return jax.tree.map(jnp.add, total, self._jump(t, y, negative, chosen))

        def differs(first: jax.Array, last: jax.Array, summed: jax.Array) -> jax.Array:
            return (abs(last - summed) > _ROUND_OFF * (abs(first) + abs(last))).any()

        summed = self._for_each_sliding(add_jump, negative)
        interacts = jnp.stack(jax.tree.leaves(jax.tree.map(differs, negative, positive, summed))).any()

        distances = abs(negative.margins)
        moves_a_margin = abs(positive.margins - negative.margins) > _ROUND_OFF * distances
        has_drifted = sides.are_sliding & (distances > sides.slacks + drift * sizes)
        # One boundary in two spellings: the second would stay on one side while the first mixes both.
        _, pushes = jax.jvp(lambda y: self._field(t, y, sides.signs).margins, (y,), (positive.rates - negative.rates,))
        is_moved_too = (pushes != 0) | (sides.orders == SECOND_ORDER).any()
        is_a_twin = ~sides.are_sliding & (sides.signs != 0) & (distances < _ROUND_OFF * sizes) & is_moved_too
        return ~(interacts | (moves_a_margin | has_drifted | is_a_twin).any())

    def _held(self, chosen: jax.Array, t: jax.Array, y: jax.Array) -> jax.Array:
        """What the chosen boundary keeps constant while it slides."""
        margins, slopes = self.margins_with_slopes(t, y)
        return of_chosen(chosen, jnp.where(self._sides.orders == SECOND_ORDER, slopes, margins))

    def _jump(self, t: jax.Array, y: jax.Array, negative: Field, chosen: jax.Array) -> Field:
        """f⁺ - f⁻ at the chosen boundary."""
        return jax.tree.map(jnp.subtract, self._field(t, y, jnp.where(chosen, 1.0, self._sides.signs)), negative)

    def _for_each_sliding(self, update: Callable[[jax.Array, _Carried], _Carried], first: _Carried) -> _Carried:
        """`update` is given a mask of each in turn."""
        positions = np.arange(len(self._sides.signs))

        def visit(state: tuple[jax.Array, _Carried]) -> tuple[jax.Array, _Carried]:
            are_left, carried = state
            chosen = are_left & (positions == jnp.argmax(are_left))
            return are_left & ~chosen, update(chosen, carried)

        _, last = lax.while_loop(lambda state: state[0].any(), visit, (self._sides.are_sliding, first))
        return last

    def _balanced(self, t: jax.Array, y: jax.Array, negative: Field) -> _Sweeping:
        count = self._sides.are_sliding.sum()

        def hold(chosen: jax.Array, old: _Sweeping) -> _Sweeping:
            held = functools.partial(self._held, chosen)
            jump = self._jump(t, y, negative, chosen)
            _, response = jax.jvp(functools.partial(held, t), (y,), (jump.rates,))
            _, imbalance = jax.jvp(held, (t, y), (jnp.ones(()), negative.rates + old.added.rates))

            share = of_chosen(chosen, old.balance.shares)
            change = jnp.where(response < 0, -imbalance / response, 0.0)
            own = Shares(share + change, imbalance - share * response, response)
            return old._replace(
                added=jax.tree.map(lambda added, of_jump: added + change * of_jump, old.added, jump),
                balance=jax.tree.map(functools.partial(jnp.where, chosen), own, old.balance),
                is_settled=old.is_settled & ((count == 1) | (abs(change) <= _SETTLED * (1 + abs(share)))),
            )

        def sweep(old: _Sweeping) -> _Sweeping:
            return self._for_each_sliding(hold, old._replace(is_settled=jnp.asarray(True), sweeps=old.sweeps + 1))

        zeros = jnp.zeros(len(self._sides.signs))
        nothing = jax.tree.map(jnp.zeros_like, negative)
        first = _Sweeping(nothing, Shares(zeros, zeros, zeros), count == 0, jnp.zeros((), int))
        return lax.while_loop(lambda state: ~state.is_settled & (state.sweeps < _MOST_SWEEPS), sweep, first)
