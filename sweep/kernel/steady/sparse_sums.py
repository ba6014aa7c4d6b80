"""The conserved sums of a large model, as a sparse projector. `conservation` says what it is for.

Among the states of a pool it is the orthogonal projector, as for a small model. Each other sum w has one row, that of
its anchor a. So the projector is Σ eₐ wᵀ there, which adds few entries to a Jacobian however many states w spans.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ..linear import left_null_projector
from ..sparse.elimination import near_factors_of, refined
from ..sparse.indexing import taken_or_zero
from ..sparse.matrix import Sparse
from ..sparse.pattern import with_diagonal
from .layouts import Layout

# These are empirical. A matrix is regular if a change of its terms
_MOST_RESPONSE = 1e10  # moves the solution by at most this many times as much, relatively,
_MOST_RESIDUAL = 1e-4  # and that solution is right to this share.


def arbitrary(size: int, seed: int = 0) -> np.ndarray:
    """Positive numbers near 1, the same in every run. Weighted by them, things do not cancel unless each is zero."""
    return np.random.default_rng(seed).uniform(0.5, 1.5, size)


def is_regular(matrix: Sparse, sizes: jax.Array) -> jax.Array:
    """Whether the matrix is far from singular, for unknowns of these sizes, and its elimination is sound."""
    b = (abs(matrix) @ sizes) * arbitrary(len(matrix))
    x = refined(matrix, near_factors_of(matrix), b)
    return (abs(x) <= _MOST_RESPONSE * sizes).all() & (abs(b - matrix @ x) <= _MOST_RESIDUAL * b).all()


def _from_entries(size: int, rows: list[np.ndarray], columns: list[np.ndarray], values: list[jax.Array]) -> Sparse:
    """The square matrix with these entries, which come in several pieces."""
    places = (np.concatenate(rows), np.concatenate(columns))
    numbers = np.full((size, size), -1)
    numbers[places] = np.arange(places[0].size)
    pattern = with_diagonal(numbers >= 0)
    return Sparse(taken_or_zero(jnp.concatenate(values), numbers[pattern.mask]), pattern)


def _of_pools(members: np.ndarray, jacobians: list[Sparse], negligible: float) -> jax.Array:
    """(pool, size, size): the projector of each. members: (pool, size)."""
    numbers = jacobians[0].pattern.numbers[members[:, :, None], members[:, None, :]]
    blocks = [taken_or_zero(slopes.values, numbers.ravel()).reshape(numbers.shape) for slopes in jacobians]
    side_by_side = jnp.concatenate(blocks, axis=2)
    return jax.vmap(lambda block: left_null_projector(block, negligible))(side_by_side)


def sparse_projector(
    layout: Layout, jacobians: list[Sparse], unit_columns: list[Sparse], sizes: jax.Array, negligible: float
) -> Sparse:
    """The projector onto the sums that all the Jacobians conserve, or NaN if those are not the layout's.

    unit_columns: the Jacobians again, with columns of size 1, of which less than `negligible` may leak.
    sizes: of the states.
    """
    size = sizes.size
    of_sum, members = np.nonzero(layout.weights)
    rows = [layout.anchors[of_sum]]
    columns = [members]
    values = [jnp.asarray(layout.weights[of_sum, members])]
    for pools in layout.pools:
        rows.append(np.repeat(pools.ravel(), pools.shape[1]))
        columns.append(np.repeat(pools, pools.shape[1], axis=0).ravel())
        values.append(_of_pools(pools, unit_columns, negligible).ravel())
    projector = _from_entries(size, rows, columns, values)
    if sum(pools.size for pools in layout.pools) == size:
        return projector

    # With arbitrary factors on their columns, the total of the Jacobians conserves only what each does. A further sum
    # would therefore leave this matrix singular.
    rate = abs(jacobians[0].diagonal()).max()
    decay = projector * rate
    for number, slopes in enumerate(jacobians):
        decay -= slopes * arbitrary(size, seed=number)
    are_all = is_regular(decay, sizes)

    if (layout.weights != layout.weights.round()).any():
        # Such a weight may follow a parameter, as the share who leave hospital alive does. The cell's own w has
        # w decay = rate × the probed one, since the anchors are the same.
        weights = jax.vmap(near_factors_of(decay).solve_transposed)(rate * layout.weights)
        values[0] = taken_or_zero(weights.ravel(), of_sum * size + members)
        projector = _from_entries(size, rows, columns, values)

    of_anchors = np.isin(np.arange(size), layout.anchors) * arbitrary(size)
    mixture = jnp.asarray(of_anchors) @ projector
    leaks = jnp.stack([abs(mixture @ slopes) for slopes in unit_columns])
    return projector * jnp.where(are_all & (leaks <= negligible).all(), 1.0, jnp.nan)
