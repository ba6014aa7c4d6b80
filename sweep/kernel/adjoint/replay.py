"""The solution at any time, from the tape of a solve.

The tape has only the state between two steps. A step is taken again when it is needed, for its dense output, which is
quicker than to store that and read it back.
"""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from ..trajectory.arrays import Time
from ..trajectory.explicit import explicit_step
from ..trajectory.tape import Mark, Tape
from .dynamics import Dynamics

METHOD = "tsit5"


class Stretch(NamedTuple):
    """One step of the forward solve. `last` is the state at its end, before any switch that is due there."""

    start: jax.Array
    end: jax.Array
    counts: jax.Array
    last: jax.Array
    curve: diffrax.AbstractLocalInterpolation

    def state(self, t: Time) -> jax.Array:
        return jnp.asarray(self.curve.evaluate(t))


class Replay:
    """The steps of one cell, numbered from 0."""

    def __init__(self, dynamics: Dynamics, tape: Tape) -> None:
        self._dynamics = dynamics
        self._tape = tape
        self.first = tape.first

    def reaching(self, t: jax.Array) -> jax.Array:
        """The number of the first step that ends at `t` or later."""
        return (self._tape.later.t < t).sum()

    def start_of(self, number: jax.Array) -> jax.Array:
        return self.before(number).t

    def before(self, number: jax.Array) -> Mark:
        """What that step starts from."""
        previous = self.after(jnp.maximum(number - 1, 0))
        return Mark(*(jnp.where(number > 0, *pair) for pair in zip(previous, self.first, strict=True)))

    def after(self, number: jax.Array) -> Mark:
        """What the next one starts from. After the last step, its time is infinite."""
        return Mark(*(jax.lax.dynamic_index_in_dim(rows, number, keepdims=False) for rows in self._tape.later))

    def stretch(self, number: jax.Array) -> Stretch:
        start, counts, y = self.before(number)
        end = jnp.minimum(self.after(number).t, self._dynamics.blueprint.problem.time.end)

        def rates(t: Time, y: jax.Array) -> jax.Array:
            return self._dynamics.rates(jnp.asarray(t), counts, y)

        dense, _ = explicit_step(METHOD, rates, start, end, y, rates(start, y))
        return Stretch(start, end, counts, dense.z1, dense.for_saving(METHOD, start, end))
