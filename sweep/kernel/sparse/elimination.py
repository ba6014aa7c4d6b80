"""Gaussian elimination of a sparse matrix, by the plan of `ordering`: in rounds, and then the dense core in panels.

No rows are exchanged, so every cell runs the same code, and a state that nothing reaches stays exactly zero. That is
stable for the matrices of flows between compartments, which are M-matrices. For any other a pivot may be poor, so the
caller has to check what it gets: by `refined`, or by the convergence of its own iteration.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .indexing import added, taken, taken_or_zero
from .matrix import Sparse
from .ordering import Plan, Round, plan_for

# The core is cut into panels, so that most of its work is matrix products. These are empirical.
_NARROWEST_PANEL = 24
_MOST_PANELS = 6  # each adds to the code

# Of the largest entry on the diagonal: what stands in for a zero there. The error of the stand-in is about as large as
# the round-off that so small a pivot brings.
_IN_PLACE_OF_ZERO = 1e-8
_REFINEMENTS = 2


class _Step(NamedTuple):
    """The block factors [[P, 0], [lower, I]] [[I, upper], [0, S]] of a round or a panel, without the complement S.

    A round has the entries of its two `Side`s, and the diagonal of P⁻¹. A panel has matrices.
    """

    inverse: jax.Array  # P⁻¹
    lower: jax.Array
    upper: jax.Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Factors:
    """One cell's factors of a matrix A.

    negative_pivots: their number, which is odd exactly if the determinant is negative.
    """

    rounds: list[_Step]
    panels: list[_Step]
    negative_pivots: jax.Array
    plan: Plan = field(metadata={"static": True})

    @jax.jit
    def solve(self, b: jax.Array) -> jax.Array:
        """The solution of A x = b, for a vector. It is not finite if a pivot was zero."""
        halfway = []
        for places, step in zip(self.plan.rounds, self.rounds, strict=True):
            of_pivots = step.inverse * taken(b, places.pivots)
            b = Sparse(step.lower, places.lower.pattern).transposed_added_to(taken(b, places.kept), -of_pivots)
            halfway.append(of_pivots)

        x = _solve_core(self.panels, b)

        for places, step in zip(self.plan.rounds[::-1], self.rounds[::-1], strict=True):
            of_pivots = Sparse(step.upper, places.upper.pattern).added_to(halfway.pop(), -x)
            order = np.concatenate([places.pivots, places.kept])
            x = taken(jnp.concatenate([of_pivots, x]), np.argsort(order))
        return x

    def solve_transposed(self, b: jax.Array) -> jax.Array:
        """The solution of Aᵀ x = b."""
        (x,) = jax.linear_transpose(self.solve, b)(b)
        return x


def _solve_core(panels: list[_Step], b: jax.Array) -> jax.Array:
    if not panels:
        return b
    first, *later = panels
    width = len(first.inverse)
    of_panel = first.inverse @ b[:width]
    if not later:
        return of_panel
    of_later = _solve_core(later, b[width:] - first.lower @ of_panel)
    return jnp.concatenate([of_panel - first.upper @ of_later, of_later])


def inverse_without_pivoting(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The inverse of a dense matrix by Gauss-Jordan elimination in place, and the number of negative pivots."""
    indices = np.arange(len(matrix))

    def exchange(k: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        """Column k of the matrix is cleared, and column k of the inverse takes its place."""
        table, negative_pivots = state
        is_k = indices == k
        row = lax.dynamic_index_in_dim(table, k, axis=0, keepdims=False)
        column = lax.dynamic_index_in_dim(table, k, axis=1)
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        new_row = jnp.where(is_k, 1.0, row) * (1 / pivot)
        cleared = jnp.where(is_k, 0.0, table) - column * new_row
        return jnp.where(is_k[:, None], new_row, cleared), negative_pivots + (pivot < 0)

    return lax.fori_loop(0, len(matrix), exchange, (matrix, jnp.zeros((), int)))


def _eliminate_round(places: Round, values: jax.Array) -> tuple[_Step, jax.Array]:
    """The round's factors, and the entries of the matrix after it."""
    inverse = 1 / taken(values, places.diagonal)
    lower = taken(values, places.lower.numbers)
    upper = taken(values, places.upper.numbers) * taken(inverse, places.upper.pivots)
    products = taken(-lower, places.from_lower) * taken(upper, places.from_upper)
    return _Step(inverse, lower, upper), added(taken_or_zero(values, places.carried), places.targets, products)


def _panel_widths(size: int) -> list[int]:
    count = min(math.ceil(size / _NARROWEST_PANEL), _MOST_PANELS)
    edges = np.linspace(0, size, count + 1).astype(int)
    return [int(end - begin) for begin, end in itertools.pairwise(edges)]


@jax.jit
def factors_of(matrix: Sparse) -> Factors:
    """The factors of a square matrix whose pattern holds the whole diagonal. They have no derivatives."""
    plan = plan_for(matrix.pattern)
    values = lax.stop_gradient(matrix.values)
    negative_pivots = jnp.zeros((), int)

    rounds = []
    for places in plan.rounds:
        step, values = _eliminate_round(places, values)
        negative_pivots += (step.inverse < 0).sum()
        rounds.append(step)

    core = Sparse(values, plan.core).dense()
    panels = []
    for width in _panel_widths(len(core)):
        inverse, negative_in_panel = inverse_without_pivoting(core[:width, :width])
        step = _Step(inverse, lower=core[width:, :width], upper=inverse @ core[:width, width:])
        core = core[width:, width:] - step.lower @ step.upper
        negative_pivots += negative_in_panel
        panels.append(step)
    return Factors(rounds, panels, negative_pivots, plan)


def near_factors_of(matrix: Sparse) -> Factors:
    """The factors of nearly the same matrix, with no zero on its diagonal. A state that nobody leaves has one."""
    diagonal = matrix.diagonal()
    stand_in = _IN_PLACE_OF_ZERO * abs(diagonal).max()
    return factors_of(matrix.with_diagonal(jnp.where(diagonal == 0, stand_in, diagonal)))


def refined(matrix: Sparse, factors: Factors, b: jax.Array) -> jax.Array:
    """The solution of `matrix` x = b, from factors that may be a little off, by iterative refinement."""

    def refine(x: jax.Array, _: None) -> tuple[jax.Array, None]:
        return x + factors.solve(b - matrix @ x), None

    x, _ = lax.scan(refine, jnp.zeros_like(b), length=1 + _REFINEMENTS)
    return x
