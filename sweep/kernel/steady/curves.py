"""A curve of solutions u(flow) of g(u, flow) = 0, and how one point on it is found. `continuation` walks along it.

The parameter of the curve is called the flow, since it is a flow of new infections in `flow_curve`. In `bifurcation`
it is the prevalence. A point is corrected by Newton's method, and the same linear solve gives the tangent:

    (∂g/∂u) [correction, du/dflow] = -[g, ∂g/∂flow]

Where the flow may turn back, it becomes one more unknown, and the length along the curve takes its place as the
parameter. That is pseudo-arclength continuation (Keller 1977, in Applications of Bifurcation Theory, 359-384).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import jacobian, solve_scaled

# These are empirical. A stride is the share of an unknown's room that one step may use.
LONG_STRIDE = 0.6
SHORT_STRIDE = 0.2
_TINY_STRIDE = 1e-6  # steps get this short only at a kink
_MOST_CORRECTIONS = 8
# The sum of the last correction's relative sizes. Newton's method converges quadratically, so the error is far less.
_CORRECTED = 1e-7


@dataclass(frozen=True)
class Curve:
    """What is followed, what is looked for on the way, and how finely.

    residual: g, from (u, flow).
    quantity: from (u, flow), a number of order 1 whose zeros are wanted.
    sizes: from u, the size against which an error in each unknown is judged.
    room: from u, the size against which a step of each unknown is judged.
    has_ended: from (u, the quantity, its highest value so far), whether to stop.
    resolution: the quantity's slope is round-off until the unknowns have moved by this share of their room.
    by_arc: set by `by_arc_length`.
    of_tangent: the quantity takes (u, du/dflow) instead.
    by_doubling: along an arc, one step at most doubles the flow. No bend is then stepped over for lying at a small one.
    own_step: from (u, flow), the results of `newton_step`. Without it, ∂g/∂u is a dense matrix.
    """

    residual: Callable[[jax.Array, jax.Array], jax.Array]
    quantity: Callable[[jax.Array, jax.Array], jax.Array]
    sizes: Callable[[jax.Array], jax.Array]
    room: Callable[[jax.Array], jax.Array]
    has_ended: Callable[[jax.Array, jax.Array, jax.Array], jax.Array]
    resolution: float
    by_arc: bool = False
    of_tangent: bool = False
    longest_stride: float = LONG_STRIDE
    by_doubling: bool = False
    own_step: Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]] | None = None


class Point(NamedTuple):
    """Along an arc, `flow` is the length of the arc, and the true flow is `u[-1]`."""

    flow: jax.Array
    u: jax.Array
    tangent: jax.Array  # du/dflow
    value: jax.Array  # of the quantity
    slope: jax.Array  # d value / d flow, or 0 where that is not yet resolved
    reach: jax.Array  # the change of flow that uses up some unknown's room, along the tangent


class _Correcting(NamedTuple):
    u: jax.Array
    tangent: jax.Array
    error: jax.Array
    corrections: jax.Array


def newton_step(curve: Curve, u: jax.Array, flow: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The correction to u, and du/dflow."""
    if curve.own_step is not None:
        return curve.own_step(u, flow)
    residual, slope_to_flow = jax.jvp(lambda moved: curve.residual(u, moved), (flow,), (jnp.ones(()),))
    right_sides = jnp.stack([residual, slope_to_flow], axis=1)
    slopes = jacobian(lambda moved: curve.residual(moved, flow), u)
    correction, tangent = -solve_scaled(slopes, right_sides, curve.sizes(u)).T
    return correction, tangent


def corrected(curve: Curve, guess: jax.Array, flow: jax.Array) -> tuple[Point, jax.Array]:
    """The point at this flow that Newton's method reaches from `guess`, and whether it converged."""

    def correct(old: _Correcting) -> _Correcting:
        correction, tangent = newton_step(curve, old.u, flow)
        error = (abs(correction) / curve.sizes(old.u)).sum()
        return _Correcting(old.u + correction, tangent, error, old.corrections + 1)

    def goes_on(state: _Correcting) -> jax.Array:
        return (state.error > _CORRECTED) & (state.corrections < _MOST_CORRECTIONS)

    first = _Correcting(
        u=guess,
        tangent=jnp.zeros_like(guess),
        error=jnp.asarray(jnp.inf),
        corrections=jnp.zeros((), int),
    )
    u, tangent, error, _ = lax.while_loop(goes_on, correct, first)

    def quantity(u: jax.Array, flow: jax.Array) -> jax.Array:
        if not curve.of_tangent:
            return curve.quantity(u, flow)
        _, tangent_here = newton_step(curve, u, flow)
        return curve.quantity(u, tangent_here)

    value, slope = jax.jvp(quantity, (u, flow), (tangent, jnp.ones(())))
    reach = 1 / jnp.max(abs(tangent) / curve.room(u))
    is_resolved = flow > curve.resolution * reach
    slope = jnp.where(is_resolved, slope, 0.0)
    converged = (error <= _CORRECTED) & jnp.isfinite(value + slope + reach)
    return Point(flow, u, tangent, value, slope, reach), converged


def by_arc_length(curve: Curve) -> Curve:
    """The same curve in the unknowns x = (u, flow), so that it can be followed where the flow turns back.

    It is one equation short, which `ahead_of` adds for each step. Its `own_step` is still that of u, from (u, flow).
    """

    def residual(x: jax.Array, _arc: jax.Array) -> jax.Array:
        return curve.residual(x[:-1], x[-1])

    def quantity(x: jax.Array, tangent_or_arc: jax.Array) -> jax.Array:
        if curve.of_tangent:
            return curve.quantity(x[:-1], tangent_or_arc[:-1])
        return curve.quantity(x[:-1], x[-1])

    def sizes(x: jax.Array) -> jax.Array:
        return jnp.append(curve.sizes(x[:-1]), abs(x[-1]))

    def room(x: jax.Array) -> jax.Array:
        return jnp.append(curve.room(x[:-1]), jnp.inf)

    def has_ended(x: jax.Array, value: jax.Array, highest: jax.Array) -> jax.Array:
        is_back_at_no_flow = x[-1] <= 0
        return curve.has_ended(x[:-1], value, highest) | is_back_at_no_flow

    return replace(
        curve, residual=residual, quantity=quantity, sizes=sizes, room=room, has_ended=has_ended, by_arc=True
    )


def ahead_of(curve: Curve, old: Point, starting: jax.Array, width: jax.Array) -> Curve:
    """An arc with its last equation, for a step of this width from `old`: weights · (x - old x) = arc - old arc.

    The weights are the old tangent, with each unknown measured in its room. At a kink the curve may turn by more than a
    right angle, so that no point lies ahead. Steps then become tiny, and a tiny step is measured by the flow alone. So
    is the first, which has no tangent to go by.
    """
    flow_alone = 1.0 * (np.arange(old.u.size) == old.u.size - 1)
    along_tangent = old.tangent * (old.reach / curve.room(old.u)) ** 2
    weights = jnp.where(width < _TINY_STRIDE * old.reach, flow_alone, along_tangent)
    weights = jnp.where(starting, flow_alone, weights / (weights @ old.tangent))

    def overshoot(x: jax.Array, arc: jax.Array) -> jax.Array:
        return weights @ (x - old.u) - (arc - old.flow)

    def residual(x: jax.Array, arc: jax.Array) -> jax.Array:
        return jnp.append(curve.residual(x, arc), overshoot(x, arc))

    def own_step(x: jax.Array, arc: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The step at the same flow, and then as far along the curve as the last equation asks."""
        assert curve.own_step is not None
        correction, tangent = curve.own_step(x[:-1], x[-1])
        correction = jnp.append(correction, 0.0)
        tangent = jnp.append(tangent, 1.0)
        tangent /= weights @ tangent
        return correction - tangent * (overshoot(x, arc) + weights @ correction), tangent

    return replace(curve, residual=residual, own_step=curve.own_step and own_step)
