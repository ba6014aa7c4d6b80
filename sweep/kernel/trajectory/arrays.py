"""The arrays that all parts of the solver share, and small operations on them.

z       (row, column)   Row 0 holds values, and each further row their derivatives along one direction: a *tangent*.
                        The columns are the model's states, and then the running totals.
y       (column,)       One row of z, usually the values.
moment  (row,)          A time, and then its tangents. These are not zero if a parameter moves that time.

A state, or an observable, that an output is about is called its *subject*. It comes as (row, element), with one
element unless it has dimensions such as age.
"""

import jax
import jax.numpy as jnp
import numpy as np

Time = jax.Array | float

_ROUND_OFF = 1e-13  # of the terms of a sum
_SAME_DELAY = 1e-6  # the share by which two ways to the tangent of one moment may differ


def fixed_moment(t: Time, rows: int) -> jax.Array:
    """The moment of a time that no parameter moves."""
    return jnp.zeros(rows).at[0].set(t)


def delays(moment: jax.Array) -> jax.Array:
    """(row, 1): how much later the moment comes along each tangent, with 0 in the row of values."""
    return moment.at[0].set(0.0)[:, None]


def unless_disputed(moment: jax.Array, others: jax.Array) -> jax.Array:
    """`moment`, with NaN for each tangent on which the `others`, (row, other), do not agree with it."""
    own = moment[:, None]
    agrees = abs(others - own) <= _SAME_DELAY * (abs(others) + abs(own))
    return jnp.where(agrees.all(axis=1), moment, jnp.nan).at[0].set(moment[0])


def without_round_off(first: jax.Array, second: jax.Array) -> jax.Array:
    """Their sum, and exactly 0 where they cancel. An infection that is wiped out would grow again from round-off."""
    total = first + second
    return jnp.where(abs(total) < _ROUND_OFF * (abs(first) + abs(second)), 0.0, total)


def first_of(mask: jax.Array) -> jax.Array:
    """The mask with only its first true entry left."""
    return mask & (np.arange(len(mask)) == jnp.argmax(mask))


def of_chosen(chosen: jax.Array, values: jax.Array) -> jax.Array:
    """The entry along the last axis that the mask picks out. It is the same code for all cells."""
    return jnp.where(chosen, values, 0.0).sum(axis=-1)


def sum_over(z: jax.Array, columns: np.ndarray) -> jax.Array:
    """(row,): the sum over the masked columns. XLA would turn indexing by the mask into a slow gather."""
    return jnp.where(columns, z, 0.0).sum(axis=1)
