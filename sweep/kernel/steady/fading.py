"""Shows that a large Jacobian J is stable, by following one disturbance until it has faded. It needs only solves.

For any σ > 0, the Cayley transform T = (σ I - J)⁻¹ (σ I + J) multiplies the part of a vector that belongs to the
eigenvalue λ by (σ + λ) / (σ - λ). That shrinks it only if Re λ < 0. So for any other λ, with the left eigenvector w of
length 1, and after any number of such steps with any shifts,

    |w · start| ≤ ‖disturbance‖

The start is drawn from the standard normal distribution. The chance that |w · start| is below ε is then about ε at
most, whatever J is (as in Dixon 1983, SIAM J. Numer. Anal. 20, 812-814). A disturbance that fades to ε thus shows
stability, but for that chance. One that does not fade shows nothing.

A mode fades fastest if σ = |λ|, and then ‖T v - v‖ = ‖T v + v‖. So after each round of steps, σ is multiplied by the
ratio of those two, which aims it at whatever is left.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..matrices import plus_diagonal
from ..sparse.elimination import factors_of
from ..sparse.matrix import Sparse
from .conservation import fastest_rate

_FADED = 1e-12  # ε

# These are empirical. Shifts are shares of the fastest rate.
_FIRST_SHIFT = 0.03  # between the rates of an infection and those of immunity
_LEAST_SHIFT = 1e-7  # so that the round-off in an eigenvalue of zero cannot make it fade
_STEPS_A_ROUND = 24  # which share one elimination
# It gives up after a round for every few states, by when `powers` would have been as quick, or at growth.
_STATES_A_ROUND = 3
_FEWEST_ROUNDS = 12
_GROWN = 1e6
_SOUND = 1e-12  # the residual that the elimination may leave, as a share of the terms


class _Stepping(NamedTuple):
    disturbance: jax.Array
    fast: jax.Array  # the sum of ‖T v - v‖² / ‖v‖² over the steps that count
    slow: jax.Array  # the same of ‖T v + v‖²


class _Fading(NamedTuple):
    disturbance: jax.Array
    shift: jax.Array
    has_faded: jax.Array
    rounds_left: jax.Array


def fades(slopes: Sparse, sizes: jax.Array) -> jax.Array:
    """True if the Jacobian is shown to be stable. sizes: of the states, in which a disturbance is measured."""
    fastest = fastest_rate(slopes)
    weights = 1 / sizes
    flows = abs(slopes) @ sizes

    def squared_length(v: jax.Array) -> jax.Array:
        return ((v * weights) ** 2).sum()

    def one_round(old: _Fading) -> _Fading:
        shift = old.shift
        factors = factors_of(plus_diagonal(-slopes, shift))

        def step(state: _Stepping, counts: jax.Array) -> tuple[_Stepping, None]:
            v = state.disturbance
            following = 2 * shift * factors.solve(v) - v
            weight = counts / squared_length(v)
            fast = state.fast + weight * squared_length(following - v)
            slow = state.slow + weight * squared_length(following + v)
            return _Stepping(following, fast, slow), None

        # Only the later steps count, since the earlier ones still have modes that this shift removes.
        is_late = np.arange(_STEPS_A_ROUND) >= _STEPS_A_ROUND / 2
        zero = jnp.zeros(())
        (v, fast, slow), _ = lax.scan(step, _Stepping(old.disturbance, zero, zero), jnp.asarray(is_late, float))

        x = factors.solve(v)
        terms = (flows + shift * sizes) * abs(x * weights).max()
        is_sound = (abs(shift * x - slopes @ x - v) <= _SOUND * terms).all()
        length = jnp.sqrt(squared_length(v))
        is_open = is_sound & (length > _FADED) & (length < _GROWN)
        return _Fading(
            disturbance=v,
            shift=jnp.clip(shift * jnp.sqrt(fast / slow), _LEAST_SHIFT * fastest, fastest),
            has_faded=is_sound & (length <= _FADED),
            rounds_left=jnp.where(is_open, old.rounds_left - 1, 0),
        )

    first = _Fading(
        disturbance=sizes * np.random.default_rng(0).standard_normal(len(slopes)),
        shift=_FIRST_SHIFT * fastest,
        has_faded=jnp.asarray(False),
        rounds_left=jnp.asarray(max(len(slopes) // _STATES_A_ROUND, _FEWEST_ROUNDS)),
    )
    return lax.while_loop(lambda fading: fading.rounds_left > 0, one_round, first).has_faded
