"""What a solve notes on its way, from which the cell's status is decided at the end."""

from enum import IntFlag, auto

import jax
import jax.numpy as jnp


class Trouble(IntFlag):
    """These are bits of one integer, since each value that the solver carries slows every step."""

    negative = auto()  # a state went below zero
    held = auto()  # a state was kept from falling out of the range of floats (see `troughs`)
    overfed = auto()  # a strain was fed by stand-ins, which are larger than the states that they stand for
    lost = auto()  # a state that was held or overfed has come to matter, so the results cannot be trusted
    jumped = auto()  # the state crossed a jump in the model (see `state_jumps`)
    contradicted = auto()  # switches that the state sets off leave no solution, or several (see `passages`)
    must_slide = auto()  # the solution slides along a boundary, and this kernel has no code for that

    def where(self, condition: jax.Array) -> jax.Array:
        """This trouble's bit if the condition holds, and otherwise 0. It is meant for `troubles |= ...`."""
        return jnp.where(condition, int(self), 0)

    def is_in(self, troubles: jax.Array) -> jax.Array:
        return (troubles & int(self)) != 0
