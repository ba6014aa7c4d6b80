"""The spectral radius of K = F V⁻¹ for sparse F and V, with its eigenvectors.

F must have no negative entry, and V must be a regular M-matrix. Then K is non-negative, and any positive x proves

    radius ≤ σ = maxᵢ (K x)ᵢ / xᵢ

(Collatz and Wielandt). Inverse iteration with that bound as its shift keeps x positive, and converges quadratically,
however near the next eigenvalue is (Noda's iteration). Each step solves with σ V - F, a sparse M-matrix again:

    x ← σ (σ I - K)⁻¹ x = x + F (σ V - F)⁻¹ x

With the last shift, the right and left eigenvectors are found from two starts each. They differ only if eigenvalues
tie. The result counts if they are eigenvectors, and their eigenvalue reaches the bound.

That never forms K. But where a few groups all meet each other, K is small and full, and it is quicker to square it
until only the dominant eigenvectors are left. Their least ratio (K x)ᵢ / xᵢ is a lower bound too, and must meet the
upper one. A cell in which it does not goes on to the iteration.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import largest
from ..sparse.elimination import Factors, factors_of
from ..sparse.indexing import added, taken
from ..sparse.matrix import Sparse
from .sparse_sums import arbitrary

# These are empirical, and relative.
_MOST_STEPS = 50
_TIGHT = 1e-10  # the steps end when the bound is this near to the estimate,
_SETTLED = 1e-6  # and the last step moved it by less than this
_MARGIN = 1e-12  # on the shift, which keeps σ V - F regular
_VECTOR_STEPS = 3
_RESIDUAL = 1e-10  # that an eigenvector may have
_BELOW_BOUND = 1e-9  # how far its eigenvalue may lie below the bound
_TIED = 1e-8  # the vectors from two starts differ by more only at a tie

# Of squaring, and empirical too.
_MOST_SQUARED = 48  # receivers
_MOST_SQUARINGS = 11  # enough if the next eigenvalue is 2% smaller
_NEARLY_RANK_ONE = 1e-8  # the other eigenvalues' share of the trace; one more squaring leaves round-off
_BOUNDS_MEET = 1e-13


class Dominant(NamedTuple):
    """Nothing else in it means anything unless it `is_proved`. None of it has derivatives.

    right, left: (start, receiver), each scaled to a largest entry of 1.
    """

    radius: jax.Array
    right: jax.Array
    left: jax.Array
    is_tied: jax.Array
    is_proved: jax.Array


class _Bounding(NamedTuple):
    x: jax.Array
    bound: jax.Array
    may_fall: jax.Array
    steps: jax.Array


class _Squaring(NamedTuple):
    power: jax.Array  # scaled to a trace of 1
    is_rank_one: jax.Array
    squarings: jax.Array


class NextGeneration(NamedTuple):
    """F and V over the infected states, the factors of V, and the places of the receivers among those states."""

    new: Sparse
    transitions: Sparse
    factors: Factors
    receivers: np.ndarray

    def among_infected(self, x: jax.Array) -> jax.Array:
        """A vector over the receivers, with zeros for the other infected states."""
        return added(jnp.zeros(len(self.new)), self.receivers, x)

    def forwards(self, factors: Factors, x: jax.Array) -> jax.Array:
        """F M⁻¹ x among the receivers, for the factors of a matrix M. With those of V, it is K x."""
        return taken(self.new @ factors.solve(self.among_infected(x)), self.receivers)

    def backwards(self, factors: Factors, y: jax.Array) -> jax.Array:
        """y F M⁻¹, likewise."""
        return taken(factors.solve_transposed(self.among_infected(y) @ self.new), self.receivers)

    def shifted(self, bound: jax.Array) -> Factors:
        """The factors of σ V - F."""
        return factors_of(self.transitions * (bound * (1 + _MARGIN)) - self.new)


def _scaled(x: jax.Array) -> jax.Array:
    """Round-off may leave the shift just below the radius, which turns the vector's sign."""
    return abs(x) / largest(x)


def _bound(matrices: NextGeneration) -> jax.Array:
    """A proved upper bound on the radius, which is tight unless the steps ran out."""

    def judged(x: jax.Array, old_bound: jax.Array, steps: jax.Array) -> _Bounding:
        cases = matrices.forwards(matrices.factors, x)
        bound = (cases / x).max()
        estimate = cases.sum() / x.sum()
        may_fall = (bound - estimate > _TIGHT * bound) | (old_bound - bound > _SETTLED * bound)
        return _Bounding(x, bound, may_fall=may_fall & (bound > 0), steps=steps)

    def advance(old: _Bounding) -> _Bounding:
        x = old.x + abs(matrices.forwards(matrices.shifted(old.bound), old.x))
        return judged(_scaled(x), old.bound, old.steps + 1)

    def goes_on(state: _Bounding) -> jax.Array:
        return state.may_fall & (state.steps < _MOST_STEPS)

    first = judged(jnp.ones(matrices.receivers.size), jnp.asarray(jnp.inf), jnp.zeros((), int))
    return lax.while_loop(goes_on, advance, first).bound


def dominant(matrices: NextGeneration) -> Dominant:
    """The largest eigenvalue of K, and its eigenvectors. The matrices must have no derivatives."""
    size = matrices.receivers.size
    all_meet = matrices.new.pattern.block.rows.size == size
    if not all_meet or size > _MOST_SQUARED:
        return _by_iteration(matrices)
    found = _by_squaring(matrices)
    return lax.cond(found.is_proved, lambda: found, lambda: _by_iteration(matrices))


def _by_squaring(matrices: NextGeneration) -> Dominant:
    """It is proved only for a simple eigenvalue with positive eigenvectors, so the start does not matter."""
    identity = jnp.eye(matrices.receivers.size)
    matrix = jax.vmap(functools.partial(matrices.forwards, matrices.factors), out_axes=1)(identity)

    def advance(old: _Squaring) -> _Squaring:
        square = old.power @ old.power
        trace = jnp.diagonal(square).sum()
        return _Squaring(square * (1 / trace), abs(trace - 1) < _NEARLY_RANK_ONE, old.squarings + 1)

    def goes_on(state: _Squaring) -> jax.Array:
        return ~state.is_rank_one & (state.squarings < _MOST_SQUARINGS)

    first = _Squaring(matrix * (1 / jnp.diagonal(matrix).sum()), jnp.asarray(False), jnp.zeros((), int))
    last = lax.while_loop(goes_on, advance, first)
    right = _scaled(last.power.sum(axis=1))
    left = _scaled(last.power.sum(axis=0))

    cases = matrix @ right
    radius = (left @ cases) / (left @ right)
    ratios = jnp.concatenate([cases / right, (left @ matrix) / left])
    return Dominant(
        radius=radius,
        right=jnp.stack([right, right]),
        left=jnp.stack([left, left]),
        is_tied=jnp.asarray(False),
        is_proved=last.is_rank_one & (abs(ratios - radius) <= _BOUNDS_MEET * radius).all(),
    )


def _by_iteration(matrices: NextGeneration) -> Dominant:
    bound = _bound(matrices)
    shifted = matrices.shifted(bound)

    def improve(vectors: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        right, left = vectors
        right = jax.vmap(lambda x: _scaled(matrices.forwards(shifted, x)))(right)
        left = jax.vmap(lambda y: _scaled(matrices.backwards(shifted, y)))(left)
        return (right, left), None

    starts = jnp.asarray(arbitrary(4 * matrices.receivers.size).reshape(2, 2, -1))
    vectors, _ = lax.scan(improve, (starts[0], starts[1]), length=_VECTOR_STEPS)
    right, left = jnp.where(bound == 0, starts, jnp.stack(vectors))  # every vector is an eigenvector of K = 0

    cases = jax.vmap(functools.partial(matrices.forwards, matrices.factors))(right)
    overlaps = (left * right).sum(axis=1)
    radius = (left[0] * cases[0]).sum() / overlaps[0]
    residuals = (left * abs(cases - radius * right)).sum(axis=1)
    are_eigenvectors = (residuals <= _RESIDUAL * radius * overlaps).all()
    differences = jnp.maximum(abs(right[0] - right[1]), abs(left[0] - left[1]))
    return Dominant(
        radius=radius,
        right=right,
        left=left,
        is_tied=differences.max() > _TIED,
        is_proved=are_eigenvectors & (bound <= radius * (1 + _BELOW_BOUND)),
    )
