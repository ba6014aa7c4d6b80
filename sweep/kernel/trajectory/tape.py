"""What a solve keeps of each step, if it is to be differentiated in reverse mode (see `sweep.kernel.adjoint`)."""

from typing import NamedTuple

import jax


class Mark(NamedTuple):
    """What a step starts from: the time, the counts of the switches that have fired, and the model's states."""

    t: jax.Array
    counts: jax.Array
    y: jax.Array


class Tape(NamedTuple):
    """`later` has a row for the end of each step that was kept, after any switch. The times of spare rows are inf."""

    first: Mark
    later: Mark
