"""Finds ahead of the solver the jumps in time that no formula gives, such as those of `t % 7 < 1`.

The search looks at the model's *pieces*: a vector that changes wherever an operation such as `floor` or `<` jumps (see
`Switched.pieces`). It strides ahead until that vector has changed, and then bisects down to neighbouring floats. The
stretch up to there is a *window*. The solver steps onto its end, as onto any switch, and then asks for the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from sweep.experiment.problem import Problem

from .arrays import Time

# Over the time span. A pulse that is shorter than a stride may be missed, unless the pieces count its periods.
_STRIDES = 4000
_MARGIN = 1e-13  # of the time: some hundreds of floats, which covers the round-off in a jump's formula


class Window(NamedTuple):
    """A stretch of time without a jump."""

    since: jax.Array
    until: jax.Array  # the first float of the next one; infinite if the solve ends first
    margin: jax.Array

    @staticmethod
    def ending_at(t: float) -> "Window":
        """A window of no length, which is over as soon as the time is `t`."""
        return Window(jnp.asarray(t, float), jnp.asarray(t, float), jnp.zeros(()))

    def confined(self, t: Time) -> jax.Array:
        """`t`, moved off the ends so that round-off cannot put it beyond a jump. Its derivative stays 1."""
        before_the_end = jnp.minimum(t, self.until - self.margin)
        inside = jnp.maximum(before_the_end, self.since + self.margin)
        return t + lax.stop_gradient(inside - t)


class Bracket(NamedTuple):
    """Two points with a jump between them."""

    same: jax.Array  # the latest known to have the pieces from before the jump
    changed: jax.Array  # the earliest known to have others

    @property
    def middle(self) -> jax.Array:
        return 0.5 * (self.same + self.changed)

    def narrowed(self, point: jax.Array, has_changed: jax.Array) -> "Bracket":
        """With `point` in the place of the end that it resembles."""
        return Bracket(
            same=jnp.where(has_changed, self.same, point),
            changed=jnp.where(has_changed, point, self.changed),
        )


def next_window(problem: Problem, pieces: Callable[[jax.Array], jax.Array], t: Time) -> Window:
    """The window that opens at `t`.

    A short pulse is not stridden over if it is made of `%`, `floor`, `sin` or `cos`, since `pieces` counts their
    periods, and so never returns to an earlier value.
    """
    span = problem.time
    margin = _MARGIN * jnp.maximum(abs(span.start), abs(span.end))
    stride: Time = span.length / _STRIDES
    if problem.solver.max_step is not None:
        stride = jnp.minimum(stride, problem.solver.max_step)

    since = jnp.asarray(t, float)
    present_pieces = pieces(since + margin)

    def next_point(bracket: Bracket) -> jax.Array:
        has_found_a_change = bracket.changed < jnp.inf
        return jnp.where(has_found_a_change, bracket.middle, bracket.same + stride)

    def goes_on(bracket: Bracket) -> jax.Array:
        point = next_point(bracket)
        is_within_span = bracket.same <= span.end + margin
        # Between neighbouring floats, the middle is one of the two.
        return is_within_span & (bracket.same < point) & (point < bracket.changed)

    def narrow(bracket: Bracket) -> Bracket:
        point = next_point(bracket)
        return bracket.narrowed(point, (pieces(point) != present_pieces).any())

    unbounded = Bracket(same=since + margin, changed=jnp.full_like(since, jnp.inf))
    found = lax.while_loop(goes_on, narrow, unbounded)
    return Window(since, found.changed, jnp.asarray(margin))
