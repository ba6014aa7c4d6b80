"""The spectral radius of a non-negative matrix, which may be cyclic, reducible or have it repeated.

Squaring K + cI again and again leaves the projector onto the dominant eigenvectors. No subtraction occurs,
so nothing cancels, and the projector gives the derivative without ever differentiating an eigenvector.
"""

import jax
import jax.numpy as jnp
from jax import lax

from ..linear import largest

# Enough to tell eigenvalues apart that differ by 1e-12, but not so many that round-off splits a tie.
_SQUARINGS = 44


def _trace(a: jax.Array, b: jax.Array) -> jax.Array:
    return (a * b.T).sum()


def dominant_projector(k: jax.Array) -> jax.Array:
    """Scaled to trace 1."""

    def square(power: jax.Array, exponent: jax.Array) -> tuple[jax.Array, jax.Array]:
        size = largest(power)
        return (power / size) @ (power / size), exponent * jnp.log(size)

    # The shift breaks cycles. It is the 16th root of the size of K^16, which is near the radius itself.
    _, logs = lax.scan(square, lax.stop_gradient(k), 0.5 ** jnp.arange(5))
    shifted = k + jnp.exp(logs.sum()) * jnp.eye(len(k))

    def advance(state: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        power = state[0] @ state[0]
        trace = jnp.diagonal(power).sum()
        # Complex eigenvalues can bring the trace to 1 on the way, so the entries must have settled too.
        settled = (abs(trace - 1) < 1e-14) & (abs(power - state[0]) <= 1e-6 * largest(power)).all()
        return power * (1 / trace), settled, state[2] + 1

    first = shifted / jnp.diagonal(shifted).sum(), jnp.asarray(False), jnp.zeros((), int)
    return lax.while_loop(lambda state: ~state[1] & (state[2] < _SQUARINGS), advance, first)[0]


@jax.custom_jvp
def _radius(k: jax.Array) -> jax.Array:
    return _trace(dominant_projector(k), k)


@_radius.defjvp
def _radius_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """Where tied eigenvalues would move at different rates, the radius has a kink and no derivative."""
    (k,), (dk,) = primals, tangents
    projector = dominant_projector(k)
    purity, moved = _trace(projector, projector), projector @ dk
    mean, mean_square = _trace(projector, dk), _trace(moved, moved) / purity
    kink = (purity < 1 - 1e-9) & (abs(mean_square - mean**2) > 1e-6 * abs(mean_square))
    return _trace(projector, k), mean * jnp.where(kink, jnp.nan, 1.0)


def spectral_radius(k: jax.Array) -> jax.Array:
    if k.size <= 1:
        return k.sum()
    return _radius(k)
