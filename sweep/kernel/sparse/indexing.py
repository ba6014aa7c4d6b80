"""Reading and changing a vector at indices that are known while tracing.

JAX's own indexing allows for negative and stray indices, which takes several operations each time. These take one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS
_GATHERING = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
_SCATTERING = lax.ScatterDimensionNumbers(
    update_window_dims=(), inserted_window_dims=(0,), scatter_dims_to_operand_dims=(0,)
)


def _as_column(indices: np.ndarray) -> np.ndarray:
    return indices.astype(np.int32)[:, None]


def taken(x: jax.Array, indices: np.ndarray) -> jax.Array:
    """x[indices]."""
    if not indices.size:
        return jnp.zeros(0, x.dtype)
    first = int(indices[0])
    if np.array_equal(indices, first + np.arange(indices.size)):
        return lax.slice_in_dim(x, first, first + indices.size)
    return lax.gather(x, _as_column(indices), _GATHERING, slice_sizes=(1,), mode=_IN_BOUNDS)


def taken_or_zero(x: jax.Array, indices: np.ndarray) -> jax.Array:
    """x[indices], with 0 wherever an index is -1."""
    is_missing = indices < 0
    if not is_missing.any():
        return taken(x, indices)
    with_zero = jnp.concatenate([x, jnp.zeros(1, x.dtype)])
    return taken(with_zero, np.where(is_missing, x.size, indices))


def replaced(x: jax.Array, indices: np.ndarray, values: jax.Array) -> jax.Array:
    """`x` with the values at these distinct indices. Unlike that of `x.at[...].set`, its derivative only moves data."""
    sources = np.arange(x.size)
    sources[indices] = x.size + np.arange(indices.size)
    return taken(jnp.concatenate([x, values]), sources)


def added(x: jax.Array, indices: np.ndarray, amounts: jax.Array) -> jax.Array:
    """`x` with each amount added at its index. An index may be repeated."""
    if not indices.size:
        return x
    return lax.scatter_add(x, _as_column(indices), amounts, _SCATTERING, mode=_IN_BOUNDS)
