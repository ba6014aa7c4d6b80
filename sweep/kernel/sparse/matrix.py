"""A sparse matrix of one cell, with the operators of an array, and the Jacobian in that form."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .indexing import added, replaced, taken, taken_or_zero
from .pattern import Pattern


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """values: (entry,), in the pattern's order. They are its one leaf, so `jax.tree.map` acts on each entry."""

    values: jax.Array
    pattern: Pattern = field(metadata={"static": True})

    def __len__(self) -> int:
        return len(self.pattern.mask)

    def __abs__(self) -> "Sparse":
        return Sparse(abs(self.values), self.pattern)

    def __neg__(self) -> "Sparse":
        return Sparse(-self.values, self.pattern)

    def __mul__(self, factor: ArrayLike) -> "Sparse":
        """Times a number, or column by column times a vector, as for an array."""
        factors = jnp.asarray(factor)
        if factors.ndim:
            factors = taken(factors, self.pattern.columns)
        return Sparse(self.values * factors, self.pattern)

    def __add__(self, other: "Sparse") -> "Sparse":
        both = self.pattern | other.pattern
        return Sparse(self.on(both).values + other.on(both).values, both)

    def __sub__(self, other: "Sparse") -> "Sparse":
        return self + -other

    def __matmul__(self, x: jax.Array) -> jax.Array:
        """The product with a vector."""
        return self.added_to(jnp.zeros(len(self)), x)

    def __rmatmul__(self, x: jax.Array) -> jax.Array:
        """The product of a row vector with it."""
        return self.transposed_added_to(jnp.zeros(self.pattern.mask.shape[1]), x)

    def added_to(self, y: jax.Array, x: jax.Array) -> jax.Array:
        """y + A x."""
        rows, columns, others = self.pattern.block
        products = taken(self.values, others) * taken(x, self.pattern.columns[others])
        if rows.size:
            products = jnp.concatenate([products, self._block() @ taken(x, columns)])
        return added(y, np.concatenate([self.pattern.rows[others], rows]), products)

    def transposed_added_to(self, y: jax.Array, x: jax.Array) -> jax.Array:
        """y + Aᵀ x."""
        rows, columns, others = self.pattern.block
        products = taken(self.values, others) * taken(x, self.pattern.rows[others])
        if rows.size:
            products = jnp.concatenate([products, taken(x, rows) @ self._block()])
        return added(y, np.concatenate([self.pattern.columns[others], columns]), products)

    def _block(self) -> jax.Array:
        rows, columns, _ = self.pattern.block
        numbers = self.pattern.numbers[np.ix_(rows, columns)]
        return taken_or_zero(self.values, numbers.ravel()).reshape(numbers.shape)

    def sum(self, axis: int) -> jax.Array:
        places = self.pattern.rows if axis == 1 else self.pattern.columns
        length = self.pattern.mask.shape[1 - axis]
        return added(jnp.zeros(length), places, self.values)

    def diagonal(self) -> jax.Array:
        return taken_or_zero(self.values, np.diagonal(self.pattern.numbers))

    def with_diagonal(self, diagonal: jax.Array) -> "Sparse":
        """The matrix with another diagonal, all of which its pattern must hold."""
        return Sparse(replaced(self.values, np.diagonal(self.pattern.numbers), diagonal), self.pattern)

    def on(self, pattern: Pattern) -> "Sparse":
        """Its entries at the places of another pattern. Any others are dropped."""
        numbers = self.pattern.numbers[pattern.rows, pattern.columns]
        return Sparse(taken_or_zero(self.values, numbers), pattern)

    def mirrored(self) -> jax.Array:
        """(entry,): for each entry [i, j], the value at [j, i]."""
        return taken_or_zero(self.values, self.pattern.numbers[self.pattern.columns, self.pattern.rows])

    def dense(self) -> jax.Array:
        numbers = self.pattern.numbers
        return taken_or_zero(self.values, numbers.ravel()).reshape(numbers.shape)


def sparse_jacobian(function: Callable[[jax.Array], jax.Array], x: jax.Array, pattern: Pattern) -> Sparse:
    """The Jacobian at the vector `x`, by one derivative for each colour. It must be zero outside the pattern."""
    colours = pattern.colours
    directions = 1.0 * (np.arange(colours.max(initial=0) + 1)[:, None] == colours)

    def slopes_along(direction: jax.Array) -> jax.Array:
        _, slopes = jax.jvp(function, (x,), (direction,))
        return slopes

    by_colour = jax.vmap(slopes_along)(jnp.asarray(directions))
    places = colours[pattern.columns] * len(pattern.mask) + pattern.rows
    return Sparse(taken(by_colour.ravel(), places), pattern)
