"""Whether a large Jacobian J is stable, without its eigenvalues.

For any σ > 0, the Cayley transform T = (σ I - J)⁻¹ (σ I + J) takes the eigenvalues with a negative real part, and only
those, inside the unit circle. T is squared again and again, until one of two things is proved of a power Tᵐ:

    ‖Tᵐ‖ < 1           every eigenvalue is inside: J is stable
    |tr Tᵐ| > n        not all n are inside: J is unstable

That takes about log₂(σ / |Re λ|) matrix products for the rightmost eigenvalue λ. One near zero leaves it open.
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
from .sparse_sums import arbitrary

# These are empirical.
_SHIFT = 0.03  # σ, as a share of the fastest rate: between the rates of an infection and those of immunity
_MOST_SQUARINGS = 30  # which decides down to |Re λ| of about 1e-10 of the fastest rate, still far above round-off
_SAFETY = 2  # the factor by which each inequality must hold
_SOUND = 1e-12  # the residual that the elimination may leave, as a share of the terms
_LARGEST_NORM = 1e6  # the square of a larger power may have lost a small one to round-off


class Verdict(NamedTuple):
    """At most one of the two is true."""

    is_stable: jax.Array
    is_unstable: jax.Array


class _Squaring(NamedTuple):
    power: jax.Array
    verdict: Verdict
    squarings_left: jax.Array


def verdict_on(slopes: Sparse, sizes: jax.Array) -> Verdict:
    """What the powers prove. sizes: of the states, in which the norm is measured."""
    size = len(slopes)
    identity = np.eye(size)
    shift = _SHIFT * fastest_rate(slopes)
    shifted = plus_diagonal(-slopes, shift)
    inverse = jax.vmap(factors_of(shifted).solve, out_axes=1)(identity)

    b = sizes * arbitrary(size)
    terms = abs(shifted) @ (abs(inverse) @ b)
    is_sound = (abs(shifted @ (inverse @ b) - b) <= _SOUND * terms).all()

    def advance(old: _Squaring) -> _Squaring:
        power = old.power @ old.power
        norm = abs(power).sum(axis=1).max()
        verdict = Verdict(is_stable=_SAFETY * norm < 1, is_unstable=abs(jnp.diagonal(power).sum()) > _SAFETY * size)
        is_open = ~verdict.is_stable & ~verdict.is_unstable & (norm < _LARGEST_NORM)
        return _Squaring(power, verdict, jnp.where(is_open, old.squarings_left - 1, 0))

    no = jnp.asarray(False)
    transform = 2 * shift * inverse - identity
    first = _Squaring(
        transform * sizes * (1 / sizes)[:, None], Verdict(no, no), jnp.where(is_sound, _MOST_SQUARINGS, 0)
    )
    return lax.while_loop(lambda squaring: squaring.squarings_left > 0, advance, first).verdict
