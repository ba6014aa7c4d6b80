"""What the searches do with a matrix, whether it is an array or `Sparse`.

Both sorts have `+`, `-`, `*`, `@`, `len`, `sum` and `diagonal`, and `jax.tree.map` acts on their entries. The
rest is here. Arrays go to `linear`, which exchanges rows. Sparse matrices go to `sparse.elimination`, which does not.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import linear
from .sparse.elimination import Factors, near_factors_of, refined
from .sparse.indexing import taken
from .sparse.matrix import Sparse, sparse_jacobian
from .sparse.pattern import Pattern

# States. Up to here dense algebra is as quick, since it is unrolled and its zeros drop out. Empirical.
LARGEST_DENSE = 16

Matrix = jax.Array | Sparse
_Same = TypeVar("_Same", bound=Matrix)


def jacobian(function: linear.Function, x: jax.Array, pattern: Pattern | None) -> Matrix:
    """The Jacobian at the vector `x`: sparse if it has a pattern, and an array otherwise."""
    if pattern is None:
        return linear.jacobian(function, x)
    return sparse_jacobian(function, x, pattern)


def entries(matrix: Matrix) -> jax.Array:
    """An array that holds every entry other than zero."""
    return matrix.values if isinstance(matrix, Sparse) else matrix


def entrywise(function: Callable[[jax.Array], jax.Array], matrix: _Same) -> _Same:
    """The matrix with a function applied to each entry. It must take zero to zero."""
    return jax.tree.map(function, matrix)


def absolute(matrix: Matrix) -> Matrix:
    return entrywise(abs, matrix)


def dense(matrix: Matrix) -> jax.Array:
    return matrix.dense() if isinstance(matrix, Sparse) else matrix


def minus(a: Matrix, b: Matrix) -> Matrix:
    """a - b, for two of one sort."""
    if isinstance(a, Sparse) and isinstance(b, Sparse):
        return a - b
    return dense(a) - dense(b)


def on_diagonal(matrix: Matrix) -> np.ndarray:
    """A mask over `entries`."""
    if isinstance(matrix, Sparse):
        return matrix.pattern.rows == matrix.pattern.columns
    return np.eye(len(matrix), dtype=bool)


def plus_diagonal(matrix: Matrix, amount: jax.Array) -> Matrix:
    """The matrix with a number, or a vector, added to its diagonal."""
    if not isinstance(matrix, Sparse):
        return matrix + amount * np.eye(len(matrix))
    return matrix.with_diagonal(matrix.diagonal() + amount)


def only_rows(matrix: Sparse, is_kept: jax.Array) -> Sparse:
    """The matrix with zeros in all other rows."""
    return Sparse(jnp.where(taken(is_kept, matrix.pattern.rows), matrix.values, 0.0), matrix.pattern)


def only_among(matrix: Matrix, is_kept: jax.Array) -> Matrix:
    """The matrix with the rows and columns of the identity for all other unknowns."""
    identity = 1.0 * on_diagonal(matrix)
    if not isinstance(matrix, Sparse):
        return jnp.where(is_kept & is_kept[:, None], matrix, identity)
    in_block = taken(is_kept, matrix.pattern.rows) & taken(is_kept, matrix.pattern.columns)
    return Sparse(jnp.where(in_block, matrix.values, identity), matrix.pattern)


def solver(matrix: Matrix) -> linear.Function:
    """The function from b to the solution of `matrix` x = b, for several vectors b."""
    if isinstance(matrix, Sparse):
        return near_factors_of(matrix).solve
    inverse = linear.inverse(matrix)
    return lambda b: inverse @ b


def solve(matrix: Matrix, b: jax.Array, sizes: jax.Array | None = None) -> jax.Array:
    """The solution of `matrix` x = b for a vector, without derivatives if it is sparse.

    sizes: of the unknowns, if they differ widely. They matter only to the choice of pivots, and so only to an array.
    """
    if isinstance(matrix, Sparse):
        return near_factors_of(matrix).solve(b)
    if sizes is None:
        return linear.solve(matrix, b)
    return linear.solve_scaled(matrix, b, sizes)


@jax.custom_jvp
def _moved_by(root: jax.Array, residual: jax.Array, decay: Sparse, factors: Factors) -> jax.Array:
    return root


@_moved_by.defjvp
def _moved_by_jvp(
    primals: tuple[jax.Array, jax.Array, Sparse, Factors], tangents: tuple[jax.Array, jax.Array, Sparse, Factors]
) -> tuple[jax.Array, jax.Array]:
    root, _, decay, factors = primals
    _, d_residual, _, _ = tangents
    return root, refined(decay, factors, d_residual)


def as_sparse_root(residual: linear.Function, root: jax.Array, decay: Sparse) -> jax.Array:
    """`linear.as_root`, for first derivatives only. decay: minus the residual's Jacobian at the root."""
    root, decay = lax.stop_gradient((root, decay))
    return _moved_by(root, residual(root), decay, near_factors_of(decay))
