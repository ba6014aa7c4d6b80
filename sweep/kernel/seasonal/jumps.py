"""Finds the next time at which a periodic model jumps or bends, such as the end of a term, and how that time moves.

The time is found as `trajectory.time_jumps` finds it, by the model's pieces. Each operation that can jump has a
*margin* m, such as the difference between the two sides of a comparison, and jumps where that passes a fixed level. So
the time τ of a jump has the derivative

    dτ/dp = -(∂m/∂p) / (∂m/∂t)

Several operations may jump at once, as `t % 365` takes `t % 365 < 100` with it. The *causes* are those whose margins
are continuous there. If they would move apart, or a jump would move otherwise a period later, there is no derivative.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from sweep.model.dependence import Role
from sweep.model.equations import Equations, Values
from sweep.model.kinks import piece
from sweep.model.operations import COMPARISONS, STEPS, TOTAL_COMPARISONS, truncates

from ..trajectory.own_switches import Switched
from ..trajectory.time_jumps import Bracket

# In a period. A shorter event is found all the same if it is made of %, floor, sin or cos, whose turns are counted.
_STRIDES = 512
_CONTINUOUS = 8  # a margin is continuous if it changes by less than this many times what its slope explains
_SAME_DELAY = 1e-6  # relative

# From the time to the parameters that are then in force.
InForce = Callable[[jax.Array], Values]


class Jumps(Switched):
    """The switches and jumps of the rates and of the new infections."""

    def __init__(self, equations: Equations, period: float) -> None:
        super().__init__(equations, ["incidence"])
        self._period = period

    def next_time(self, in_force: InForce, since: jax.Array, limit: jax.Array, gap: float) -> jax.Array:
        """The first jump after `since` and up to `limit`, with its derivative, or infinity.

        gap: a time that is longer than the round-off in a jump's formula, and shorter than any that matters.
        """

        def pieces(t: jax.Array) -> jax.Array:
            p = lax.stop_gradient(in_force(t))
            return self.pieces([Role.jump_in_time, Role.turn_in_time], t, self._any_state, p)

        first, last = lax.stop_gradient((since + gap, limit + 2 * gap))
        present = pieces(first)

        def next_point(bracket: Bracket) -> jax.Array:
            ahead = jnp.minimum(bracket.same + self._period / _STRIDES, last)
            return jnp.where(bracket.changed < jnp.inf, bracket.middle, ahead)

        def is_open(bracket: Bracket) -> jax.Array:
            return (bracket.same < last) & (bracket.changed - bracket.same > gap / 4)

        def narrow(bracket: Bracket) -> Bracket:
            point = next_point(bracket)
            return bracket.narrowed(point, (pieces(point) != present).any())

        found = lax.while_loop(is_open, narrow, Bracket(first, jnp.full_like(first, jnp.inf)))
        exists = found.changed < jnp.inf
        time = self._with_derivative(in_force, jnp.where(exists, found.changed, first), gap)
        return jnp.where(exists, time, jnp.inf)

    def _with_derivative(self, in_force: InForce, time: jax.Array, gap: float) -> jax.Array:
        if Role.jump_in_time not in self.survey.roles:
            return time  # where the rates only bend, it does not matter that the time moves

        def margins(t: jax.Array, later: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            """`later` than the time `t`, with their slopes in time and the labels of their pieces."""

            def of_time(t: jax.Array) -> jax.Array:
                return self._margins(t + later, in_force(t))

            (margin, label, is_known), (slope, _, _) = jax.jvp(of_time, (t,), (jnp.ones(()),))
            return margin, slope * is_known, label

        # Before the jump, before the same a period later, and after it.
        times = time + gap * np.array([-1, -1, 1])
        margin, slope, label = jax.vmap(margins)(times, self._period * np.array([0.0, 1.0, 0.0]))

        has_jumped = label[0] != label[2]
        is_continuous = abs(margin[2] - margin[0]) <= _CONTINUOUS * gap * abs(slope[0])
        return _moving_with(time, margin[:2], slope[:2], 1.0 * (has_jumped & is_continuous))

    def _margins(self, t: jax.Array, p: Values) -> jax.Array:
        """(3, element): the margin of each operation that can jump, the label of its piece, and whether it has one."""
        found = []

        def collect(role: Role, operation: JaxprEqn, inputs: list[jax.Array]) -> None:
            if role is not Role.jump_in_time:
                return
            label = piece(operation, inputs).astype(float)
            margin = _margin(operation, inputs)
            columns = jnp.broadcast_arrays(0.0 if margin is None else margin, label, 1.0 * (margin is not None))
            found.append(jnp.stack([column.ravel() for column in columns]))

        self._run(t, self._any_state, p, lambda comparison: comparison.as_written, collect)
        return jnp.concatenate(found, axis=1)


def _margin(operation: JaxprEqn, inputs: list[jax.Array]) -> jax.Array | None:
    """None for a search, such as `searchsorted`. `suitability` refuses the derivatives that would move one."""
    name = operation.primitive.name
    if name in (*COMPARISONS, *TOTAL_COMPARISONS):
        return jnp.subtract(*inputs)
    if name == "rem":
        return jnp.divide(*inputs)
    if name in STEPS or truncates(operation):
        return jnp.asarray(inputs[0], float)
    return None


@jax.custom_jvp
def _moving_with(time: jax.Array, margins: jax.Array, slopes: jax.Array, is_cause: jax.Array) -> jax.Array:
    """`time` again, with the derivative that the causes give it. margins, slopes: (period, element)."""
    return time


@_moving_with.defjvp
def _moving_with_jvp(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    time, _, slopes, is_cause = primals
    counts = (is_cause > 0) & (slopes != 0)
    delays = -tangents[1] / jnp.where(counts, slopes, 1.0)
    latest = jnp.where(counts, delays, -jnp.inf).max()
    earliest = jnp.where(counts, delays, jnp.inf).min()
    agree = latest - earliest <= _SAME_DELAY * abs(latest)
    return time, jnp.where(counts.any(), jnp.where(agree, latest, jnp.nan), 0.0)
