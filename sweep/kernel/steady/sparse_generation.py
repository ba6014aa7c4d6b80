"""R0 of a large model, from sparse F and V. `next_generation` has the definitions, and `dominant` the eigenvalue.

With the right and left eigenvectors x and y of K = F V⁻¹, the derivative needs no matrix:

    dR0 = (y dF z - y K dV z) / (y x),        z = V⁻¹ x

That is the derivative of one number, a weighted response of the model's flows to the cases z, with the vectors held.
So it costs a few passes through the model for each direction, or in reverse mode a few for all of them together.

A cell whose F and V are not of the usual signs, or whose result is not proved, is left to the second try.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.base.status import Status
from sweep.model.equations import Values

from ..linear import largest
from ..matrices import entrywise, on_diagonal, only_rows
from ..sparse.elimination import factors_of
from ..sparse.indexing import replaced
from ..sparse.matrix import Sparse, sparse_jacobian
from ..sparse.pattern import Pattern
from .compartments import Compartments
from .conservation import breaks_a_sum
from .disease_free import disease_free, for_reverse_mode
from .dominant import Dominant, NextGeneration, dominant
from .edges import is_finite_slope, without_traces
from .sparse_sums import arbitrary

_CANCELLED = 1e-14  # of an entry of F: the round-off that it leaves in V = F - J, some fifty roundings
_ENDLESS = 1e13  # moves from state to state; with so many, V⁻¹ would have no three digits right
_SAME_RATES = 1e-7  # tied eigenvalues move alike if the rates from the two starts differ by less, relatively


class SparseGeneration(NamedTuple):
    """None of it has derivatives. If it is not `is_decided`, then `valid` and `largest` mean nothing."""

    matrices: NextGeneration
    largest: Dominant
    valid: jax.Array  # as in `Generation`
    is_decided: jax.Array


def _slopes(parts: Compartments, y: jax.Array, p: Values) -> tuple[Sparse, Sparse]:
    """The Jacobians of the new infections and of the rates, among the infected states."""
    infects, feeds, _ = parts.first_case_patterns

    def both(x: jax.Array) -> jax.Array:
        state = replaced(y, parts.infected, x)
        return jnp.concatenate([parts.new_infections(state, p)[parts.infected], parts.rates(state, p)[parts.infected]])

    stacked = sparse_jacobian(both, y[parts.infected], Pattern(np.concatenate([infects.mask, feeds.mask])))
    if parts.structure.branches:
        stacked = entrywise(without_traces, stacked)
    count = infects.rows.size
    return Sparse(stacked.values[:count], infects), Sparse(stacked.values[count:], feeds)


def sparse_generation(
    parts: Compartments, y: jax.Array, p: Values, receives: jax.Array | None = None
) -> SparseGeneration:
    """F, V and the dominant eigenvalue at the disease-free state `y`.

    receives: a mask of the infected states, to count only the new infections that enter those.
    """
    new, slopes = _slopes(parts, *lax.stop_gradient((y, p)))
    _, _, moves = parts.first_case_patterns
    whole = new - slopes
    transitions = whole.on(moves)
    are_finite = is_finite_slope(new.values).all() & is_finite_slope(whole.values).all()

    # V may have no positive entry off its diagonal, and none at all outside its probed pattern.
    round_off = _CANCELLED * abs(new.on(whole.pattern).values)
    is_in_pattern = moves.mask[whole.pattern.mask]
    excess = jnp.where(is_in_pattern, whole.values, abs(whole.values))
    has_usual_signs = (on_diagonal(whole) | (excess <= round_off)).all() & (new.values >= 0).all()

    factors = factors_of(transitions)
    stays = factors.solve(jnp.ones(parts.infected.size))
    # If cases only travel and never end, V is singular but for round-off. The number of their moves shows that.
    moves_made = factors.solve(transitions.diagonal() * stays) / stays
    valid = are_finite & ((stays > 0) & (moves_made < _ENDLESS)).all()

    if receives is not None:
        new = only_rows(new, receives)
    receivers = np.flatnonzero(np.isin(parts.infected, parts.receivers))
    matrices = NextGeneration(new, transitions, factors, receivers)
    found = dominant(matrices)
    is_decided = ~are_finite | (has_usual_signs & (found.is_proved | ~valid))
    return SparseGeneration(matrices, found, valid, is_decided)


def _responses(parts: Compartments, first: SparseGeneration, y: jax.Array, p: Values) -> jax.Array:
    """(start,): for each pair of eigenvectors, a number that has the derivative of R0 to `y` and `p`."""
    matrices = first.matrices

    def flows(state: jax.Array) -> tuple[jax.Array, jax.Array]:
        return parts.new_infections(state, p)[parts.infected], parts.rates(state, p)[parts.infected]

    def response(right: jax.Array, left: jax.Array) -> jax.Array:
        cases = matrices.factors.solve(matrices.among_infected(right))
        of_new = matrices.among_infected(left)
        of_transitions = matrices.factors.solve_transposed(of_new @ matrices.new)
        _, (new, rates) = jax.jvp(flows, (y,), (replaced(jnp.zeros_like(y), parts.infected, cases),))
        return (of_new * new - of_transitions * (new - rates)).sum() / (left * right).sum()

    return jax.vmap(response)(first.largest.right, first.largest.left)


def _agreed(slopes: jax.Array, is_tied: jax.Array) -> jax.Array:
    """The derivative of R0 from those of the responses, as (start, ...). It is NaN where tied eigenvalues part."""
    differ = abs(slopes[0] - slopes[1]) > _SAME_RATES * abs(slopes[0])
    return slopes[0] * jnp.where(is_tied & differ, jnp.nan, 1.0)


@jax.custom_jvp
def _moving_as(number: jax.Array, responses: jax.Array, is_tied: jax.Array) -> jax.Array:
    """`number` again, with the derivative that the responses agree on."""
    return number


@_moving_as.defjvp
def _moving_as_jvp(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    number, _, is_tied = primals
    _, slopes, _ = tangents
    return number, _agreed(slopes, is_tied)


def _number_and_status(first: SparseGeneration, has_rest: jax.Array) -> tuple[jax.Array, jax.Array]:
    status = jnp.where(first.valid, Status.ok, Status.r0_undefined)
    status = jnp.where(has_rest & first.is_decided, status, Status.search_failed)
    return jnp.where(status == Status.ok, first.largest.radius, jnp.nan), status


@functools.partial(jax.jit, static_argnums=0)  # traced once, however often a kernel asks for it
def sparse_number(parts: Compartments, p: Values) -> tuple[jax.Array, jax.Array]:
    """R0 or NaN, and the status that says why it is NaN. It has derivatives in forward mode."""
    rest = disease_free(parts, p)
    first = sparse_generation(parts, rest.state, p)
    number, status = _number_and_status(first, rest.found)
    return _moving_as(number, _responses(parts, first, rest.state, p), first.largest.is_tied), status


def number_with_gradient(
    parts: Compartments, nudged: Callable[[jax.Array], Values], directions: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """R0, its derivative in every direction by reverse mode, and the status.

    nudged: from an amount for each direction to the cell's values.
    """
    no_nudge = jnp.zeros(directions)
    p = nudged(no_nudge)
    rest = disease_free(parts, p)
    first = sparse_generation(parts, rest.state, p)
    number, status = _number_and_status(first, rest.found)
    weights = arbitrary(parts.free.size)

    def witnesses(amounts: jax.Array) -> jax.Array:
        """The responses, and what shows whether a direction breaks a conserved sum."""
        moved = nudged(amounts)
        y, drift = for_reverse_mode(parts, rest, moved)
        of_sums = jnp.stack([weights @ drift, weights @ y[parts.free]])
        return jnp.concatenate([_responses(parts, first, y, moved), of_sums])

    slopes = jax.jacrev(witnesses)(no_nudge)
    of_responses, mismatch, movement = slopes[:2], slopes[2], slopes[3]
    is_broken = breaks_a_sum(abs(mismatch), abs(movement), largest(rest.state[parts.free]), rest.conserved)
    gradient = jnp.where(is_broken, jnp.nan, _agreed(of_responses, first.largest.is_tied))

    # Reverse mode also multiplies by the slopes of a branch that is not taken, which may be NaN.
    is_spoilt = (status == Status.ok) & ~jnp.isfinite(slopes).all()
    return number, gradient, jnp.where(is_spoilt, Status.search_failed, status)
