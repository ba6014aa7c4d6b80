"""The sums of states that never change, such as the size of a closed population.

Each makes the Jacobian J singular and leaves a whole family of equilibria, of which the starting state picks one. They
are found in every cell, since a parameter at 0 can add one. A sum w·u is conserved only if w J = 0 at every point, so
trying a few points never misses one. It may take a sum for conserved that is not; `holds_at` then says so at the
result.

The sums are passed around as one matrix, `conserved`: the orthogonal projector onto all such w, times a typical rate.
So `conserved @ (u - start)` is a rate. Subtracted from the model's own, it pulls each sum back to its starting value
and makes the equations regular, with the same number of unknowns in every cell. For a large model it is sparse, and
not orthogonal: see `sparse_sums`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import largest, left_null_projector
from ..matrices import Matrix, absolute, entries, entrywise, jacobian, minus
from ..sparse.matrix import Sparse
from .edges import usable_part
from .layouts import Layout
from .sparse_sums import arbitrary, sparse_projector

# From some states to their rates.
Field = Callable[[jax.Array], jax.Array]

# A sum may be conserved on one side of a kink only. So it is also tried in a far smaller and a far larger population,
# and with far fewer cases. These are the factors on an ordinary point.
SCALES = np.array([1.0, 1e-9, 1e4])
RARE = SCALES[1]

# These limits are empirical.
_DEPENDENT = 1e-12  # of a column of the Jacobian: a leak smaller than this is round-off
_CANCELLED = 1e-3  # of the fastest rate: a smaller column may be what is left of larger terms, with their round-off
_BROKEN = 1e-8  # relative: far above round-off, and far below a flow that matters
_LEAST_TANGENT = 1e-2  # of the largest state: gives a scale to the round-off in a derivative that should be zero


def conserved_sums(rates: Field, points: jax.Array, layout: Layout, least_rate: jax.Array | float = 0.0) -> Matrix:
    """The projector onto the sums that are conserved at all `points`, times the fastest rate at the first of them.

    points: (point, state). The result is (state, state), and has no derivative. A sparse one is NaN if the cell's sums
        are not those that the layout expects.
    least_rate: the size of the terms in the Jacobian, if these may all cancel.
    """

    def at_point(point: jax.Array) -> tuple[Matrix, Matrix, jax.Array]:
        """The Jacobian, the same with its columns scaled to about 1, so that a slow leak counts like a fast one, and
        the fastest rate."""
        slopes = entrywise(usable_part, jacobian(rates, point, layout.pattern))
        fastest = largest(jnp.append(slopes.diagonal(), least_rate))
        column_sizes = absolute(slopes).sum(axis=0) + _CANCELLED * fastest
        return slopes, slopes * (1 / column_sizes), fastest

    jacobians, unit_columns, fastest = lax.stop_gradient(lax.map(at_point, points))
    projector: Matrix
    if isinstance(jacobians, Sparse):
        sizes = lax.stop_gradient(points[:2].max(axis=0))  # the first may have few cases, and later ones another scale
        projector = sparse_projector(layout, _each(jacobians)[:2], _each(unit_columns), sizes, _DEPENDENT)
    else:
        projector = left_null_projector(jnp.concatenate(unit_columns, axis=1), _DEPENDENT)
    return projector * fastest[0]


def _each(stack: Sparse) -> list[Sparse]:
    return [Sparse(values, stack.pattern) for values in stack.values]


def is_known(conserved: Matrix) -> jax.Array:
    """False if a sparse search cannot go on in this cell, since it has other sums than its layout."""
    return ~jnp.isnan(entries(conserved)).any()


def count(conserved: Matrix) -> jax.Array:
    """The number of conserved sums, which is the projector's rank.

    A projector of rank r, times k, has the trace r k, and its square has the trace r k².
    """
    mirrored = conserved.mirrored() if isinstance(conserved, Sparse) else conserved
    trace_of_square = (entries(conserved) * mirrored).sum()
    return jnp.round(conserved.diagonal().sum() ** 2 / largest(trace_of_square))


def holds_at(conserved: Matrix, slopes: Matrix) -> jax.Array:
    """Whether the sums are conserved near the point that has this Jacobian."""
    rate = largest(entries(conserved))
    column_sizes = absolute(slopes).sum(axis=0) + _BROKEN * rate
    # Two sparse matrices have no product, so one mixture of the sums stands for all.
    sums = jnp.asarray(arbitrary(len(conserved))) @ conserved if isinstance(conserved, Sparse) else conserved
    return (abs(sums @ slopes) <= _BROKEN * rate * column_sizes).all()


def restoring(conserved: Matrix, u: jax.Array) -> Matrix:
    """`conserved`, with a sum's excess shared out among its states by their sizes, so that an empty state stays empty.

    Each state of a wholly empty sum has a full share. A sparse matrix stays as it is, since its anchors are not empty.
    """
    if isinstance(conserved, Sparse):
        return conserved
    sizes = lax.stop_gradient(abs(u))
    in_same_sum = abs(conserved) > _BROKEN * largest(conserved)
    totals = jnp.where(in_same_sum, sizes, 0.0).sum(axis=1)
    is_occupied = totals > 0
    shares = sizes / jnp.where(is_occupied, totals, 1.0)
    weights = jnp.where(is_occupied, shares, 1.0 * in_same_sum.any(axis=1))
    return weights[:, None] * conserved


def fastest_rate(slopes: Matrix) -> jax.Array:
    """The largest magnitude on a Jacobian's diagonal: the scale by which rates and eigenvalues are judged."""
    return largest(slopes.diagonal())


def deflated(slopes: Matrix, conserved: Matrix) -> Matrix:
    """The Jacobian, with each conserved sum's zero eigenvalue moved far to the left.

    This is Wielandt's deflation, and leaves the other eigenvalues as they are. If all flows are between compartments,
    Gershgorin's discs keep those within twice the fastest rate. The number of states is a margin for other terms.
    """
    shift = 2 * len(slopes) * fastest_rate(slopes)
    return minus(slopes, conserved * (shift / largest(entries(conserved))))


def breaks_a_sum(mismatch: jax.Array, movement: jax.Array, population: jax.Array, conserved: Matrix) -> jax.Array:
    """Whether a derivative of the sums' drift, `mismatch`, is more than round-off beside that of the states."""
    return mismatch > _BROKEN * largest(entries(conserved)) * (movement + _LEAST_TANGENT * population)


@jax.custom_jvp
def while_conserved(u: jax.Array, totals: jax.Array, conserved: Matrix) -> jax.Array:
    """`u` again, with a derivative of NaN along a parameter that breaks a conserved sum.

    A closed population has an endemic state at a death rate of exactly 0, and none at any rate above it.

    totals: a state that has the right value of each sum, such as the start.
    """
    return u


@while_conserved.defjvp
def _while_conserved_jvp(
    primals: tuple[jax.Array, jax.Array, Matrix], tangents: tuple[jax.Array, jax.Array, Matrix]
) -> tuple[jax.Array, jax.Array]:
    """A sum that stays conserved moves in `u` just as it does in `totals`."""
    u, _, conserved = primals
    du, d_totals, _ = tangents
    mismatch = abs(conserved @ (du - d_totals))
    is_broken = breaks_a_sum(mismatch, abs(du).sum() + abs(d_totals).sum(), largest(u), conserved).any()
    return u, du * jnp.where(is_broken, jnp.nan, 1.0)


def by_shares(rates: Field, u: jax.Array) -> jax.Array:
    """The rates of the shares u / sum(u), scaled back to the size of u. They conserve the total."""
    change = rates(u)
    growth_a_head = change.sum() / u.sum()
    return change - u * growth_a_head
