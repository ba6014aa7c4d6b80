"""The disease-free state: where the system settles once the initially infected are returned to the susceptibles.

With the infected states held at zero, the free states u solve

    f(u) - C (u - u₀) = 0

where u₀ is that start, and C holds the conserved sums: see `conservation`. If f is affine, this is one linear solve.
Otherwise `settling` follows the flow. A model may also state the result itself, which is then only checked.

A population that grows or shrinks for ever settles nowhere. If infection depends on its shares alone, it is enough that
those settle (Busenberg and van den Driessche 1990, J. Math. Biol. 28, 257-270).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..cell import start
from ..linear import as_root, largest
from ..matrices import Matrix, absolute, as_sparse_root, entries, entrywise, jacobian, minus, solve, solver
from ..sparse.indexing import replaced
from ..sparse.matrix import Sparse
from . import disease_free_checks as checks
from .compartments import Compartments
from .conservation import (
    SCALES,
    Field,
    by_shares,
    conserved_sums,
    count,
    deflated,
    holds_at,
    is_known,
    restoring,
    while_conserved,
)
from .edges import finite_slopes
from .selection import select
from .settling import is_at_rest, settle, without_dust

# Empirical shares of the start. The first two are the floors of `settle`.
_FLOOR_IF_FILLED = 1e-2  # of the state's own starting value
_FLOOR_IF_EMPTY = 1e-3  # of the largest one, like those below
_LEAST_SIZE = 1e-6  # dust is judged against a population of at least this, so that one which dies out is all dust
_DIED_OUT = 1e-9  # a population that rests below this has shrunk for ever
_UNMOVED = 1e-14  # a state that rests this near to its start has moved by round-off only


class DiseaseFree(NamedTuple):
    """Nothing else in it means anything unless it was `found`. If a sparse search finds none, a dense one still may.

    state: (state,), with the counters as they start. R0 is taken here.
    reported: (state,), with the counters as they end, or NaN if that is not known. `dfe_X` is read from this.
    slopes: (free, free), the Jacobian, with the conserved sums `deflated`.
    only_shares: the population grows or shrinks for ever. Then `state` has the shares at the starting size, and
        `reported` is 0 or NaN.
    conserved: the sums that are conserved without infection, and sums: their number.
    """

    state: jax.Array
    reported: jax.Array
    found: jax.Array
    slopes: Matrix
    only_shares: jax.Array
    conserved: Matrix
    sums: jax.Array


class _Rest(NamedTuple):
    """The result of a search, over the free states and without derivatives."""

    u: jax.Array
    conserved: Matrix


class _Settled(NamedTuple):
    rest: _Rest
    only_shares: jax.Array
    is_free_of_scale: jax.Array


@functools.partial(jax.jit, static_argnums=0)  # traced once, however often a kernel asks for it
def disease_free(parts: Compartments, p: Values) -> DiseaseFree:
    """The cell's disease-free state, with derivatives."""
    stated = parts.equations.stated_disease_free(p)
    if stated is not None:
        return _as_stated(parts, stated, p)
    first = recovered_start(parts, p)
    if not parts.free.size:
        return _as_stated(parts, first, p)
    return _as_settled(parts, first, p)


def recovered_start(parts: Compartments, p: Values) -> jax.Array:
    """The starting state, with those who are infected put back where they came from. Pathogen just vanishes."""
    y = start(parts.equations, p)
    uninfected = jnp.where(parts.equations.infected, 0.0, y)
    susceptible, returned = np.nonzero(parts.origins)
    return uninfected.at[susceptible].add(y[returned])


def conserved_without_infection(
    parts: Compartments, rates: Field, u: jax.Array, affine: bool, least_rate: jax.Array | float = 0.0
) -> Matrix:
    """The `conserved_sums` of the free states, whose rates are `rates`, in a population of the size of `u`."""
    scales = SCALES
    if affine:
        scales = SCALES[:1]  # the Jacobian is the same everywhere, so one point proves the sums
    point = parts.ordinary(parts.free, largest(u))[parts.free]
    return conserved_sums(rates, scales[:, None] * point, parts.free_layout, least_rate)


def _as_stated(parts: Compartments, y: jax.Array, p: Values) -> DiseaseFree:
    """`y` as the disease-free state, if it is an equilibrium. It need not attract."""
    rates = functools.partial(parts.rates_of, parts.free, y, p)
    u = y[parts.free]
    slopes = finite_slopes(rates, u, parts.free_layout.pattern)
    conserved = conserved_without_infection(parts, rates, u, parts.is_affine_without_infection)
    found = checks.is_equilibrium(parts, y, p, rates(u), slopes)
    if parts.is_sparse:
        found &= is_known(conserved)
    return DiseaseFree(
        state=y,
        reported=y,
        found=found,
        slopes=deflated(slopes, conserved),
        only_shares=jnp.asarray(False),
        conserved=conserved,
        sums=count(conserved),
    )


def _search(
    parts: Compartments, rates: Field, first: jax.Array, affine: bool, least_rate: jax.Array | float = 0.0
) -> _Rest:
    """Where the free states go from `first` under these rates."""
    conserved = conserved_without_infection(parts, rates, first, affine, least_rate)
    pattern = parts.free_layout.pattern
    if affine:
        response = solver(minus(conserved, jacobian(rates, first, pattern)))
        u = first + response(rates(first))
        residual = rates(u) - conserved @ (u - first)
        u += response(residual)  # one step of iterative refinement
    else:
        floor = jnp.where(first > 0, _FLOOR_IF_FILLED * first, _FLOOR_IF_EMPTY * largest(first))
        u = settle(rates, first, conserved, floor, pattern)
    size = jnp.maximum(abs(u).max(), _LEAST_SIZE * abs(first).max())
    return _Rest(without_dust(rates, u, size), conserved)


def _counts_or_shares(parts: Compartments, first: jax.Array, p: Values) -> _Settled:
    """Where the head counts rest, or else their shares. `first` is a whole state vector. Without derivatives."""
    free = parts.free
    starting_size = largest(first[free])
    first, p = lax.stop_gradient((first, p))
    rates = functools.partial(parts.rates_of, free, first, p)
    counts = _search(parts, rates, first[free], parts.is_affine_without_infection)
    if not parts.may_settle_by_shares:
        no = jnp.asarray(False)
        return _Settled(counts, only_shares=no, is_free_of_scale=no)

    # Such a system rests only with nobody in it, or where births exactly match deaths.
    survives = abs(counts.u).max() > _DIED_OUT * starting_size
    noise = parts.round_off(first, p)[free]
    at_rest = is_at_rest(rates(counts.u), jacobian(rates, counts.u, None), counts.u, noise)
    only_shares = ~survives | ~at_rest

    # If all states grow alike, the rates of the shares cancel. Those of the head counts still give them a scale.
    fastest = largest(entries(jacobian(rates, first[free], None)))
    shares = _search(parts, functools.partial(by_shares, rates), first[free], affine=False, least_rate=fastest)
    rest = select(only_shares, shares, counts)
    is_free_of_scale = checks.is_free_of_scale(parts, replaced(first, free, rest.u), p)
    return _Settled(rest, only_shares, is_free_of_scale)


def _unless(condition: jax.Array, conserved: Matrix) -> Matrix:
    """No sums where the condition holds."""
    return entrywise(lambda values: jnp.where(condition, 0.0, values), conserved)


def _with_derivatives(parts: Compartments, rates: Field, rest: _Rest, u0: jax.Array) -> jax.Array:
    """The free states at their rest, with derivatives to `u0` and to whatever `rates` closes over."""
    pull = restoring(rest.conserved, rest.u)

    def residual(u: jax.Array) -> jax.Array:
        return rates(u) - pull @ (u - u0)

    if not parts.is_sparse:
        return as_root(residual, rest.u, jnp.ones(u0.size))
    decay = minus(pull, jacobian(rates, rest.u, parts.free_layout.pattern))
    assert isinstance(decay, Sparse)
    return as_sparse_root(residual, rest.u, decay)


def for_reverse_mode(parts: Compartments, rest: DiseaseFree, p: Values) -> tuple[jax.Array, jax.Array]:
    """A sparse model's `rest.state` again, and the drift of its conserved sums, with derivatives to `p`.

    Those of `disease_free` are tested direction by direction, which reverse mode cannot do. Here that is left to the
    caller: the state has no derivative in a direction that moves the drift.
    """
    free = parts.free
    stated = parts.equations.stated_disease_free(p)
    if stated is not None:
        return stated, jnp.zeros(free.size)
    first = recovered_start(parts, p)
    rates = functools.partial(parts.rates_of, free, first, p)
    u = _with_derivatives(parts, rates, _Rest(rest.state[free], rest.conserved), first[free])
    return replaced(first, free, u), rest.conserved @ (u - first[free])


def _as_settled(parts: Compartments, first: jax.Array, p: Values) -> DiseaseFree:
    """Where the system goes from the whole state `first`: searched for, given its derivatives, and checked."""
    free = parts.free
    u0 = first[free]
    rest, only_shares, is_free_of_scale = _counts_or_shares(parts, first, p)
    rates_of_counts = functools.partial(parts.rates_of, free, first, p)

    def rates(u: jax.Array) -> jax.Array:
        if not parts.may_settle_by_shares:
            return rates_of_counts(u)
        return jnp.where(only_shares, by_shares(rates_of_counts, u), rates_of_counts(u))

    u = _with_derivatives(parts, rates, rest, u0)
    reported = replaced(first, free, while_conserved(u, u0, rest.conserved))
    # Where nothing depends on the population's size, R0 has a derivative even if that size has none.
    sums_that_matter = _unless(is_free_of_scale, rest.conserved)
    y = replaced(first, free, while_conserved(u, u0, sums_that_matter))

    slopes = finite_slopes(rates, y[free], parts.free_layout.pattern)
    found = checks.is_equilibrium(parts, y, p, rates(y[free]), slopes)
    found &= is_free_of_scale | ~only_shares
    found &= only_shares | checks.attracts(slopes)
    if not parts.is_affine_without_infection:
        found &= holds_at(rest.conserved, slopes)
    if parts.is_sparse:  # its elimination exchanges no rows, and so is not taken on trust
        found &= checks.has_same_sums(rest.conserved, u - u0, largest(u0))
    all_were_returned = parts.origins[:, parts.infected].any(axis=0).all()
    if not all_were_returned:
        found &= checks.keeps_totals(parts, *lax.stop_gradient((first, p)))

    counters = _counters_at_rest(parts, first, reported, p, decay=minus(rest.conserved, slopes))
    reported = replaced(reported, parts.counters, counters)
    if parts.may_settle_by_shares:
        shrinks = rates_of_counts(u).sum() < 0
        ends_empty = (shrinks & ~parts.structure.counters) | parts.equations.infected
        limit = jnp.where(ends_empty, 0.0, jnp.nan)
        reported = jnp.where(only_shares, limit, reported)
        slopes = select(only_shares, jacobian(rates_of_counts, u, None), slopes)

    sums_of_counts = _unless(only_shares, rest.conserved)
    return DiseaseFree(
        state=y,
        reported=reported,
        found=found,
        slopes=deflated(slopes, sums_of_counts),
        only_shares=only_shares,
        conserved=rest.conserved,
        sums=count(rest.conserved),
    )


def _counters_at_rest(parts: Compartments, first: jax.Array, y: jax.Array, p: Values, decay: Matrix) -> jax.Array:
    """The value of each counter once the system has gone from `first` to its rest `y`, or NaN if that is not known.

    A counter gains the integral of its rate on the way. In a linear system, the free states' offset x from their rest
    follows dx/dt = -decay x, and so has the integral decay⁻¹ x(0).
    """
    free = parts.free
    counters = parts.counters

    def counting(u: jax.Array) -> jax.Array:
        return parts.rates(replaced(y, free, u), p)[counters]

    inflow = jacobian(counting, y[free], parts.free_layout.counting)
    offset = first[free] - y[free]
    gained = inflow @ solve(decay, offset)

    has_stopped = abs(parts.rates(y, p)[counters]) <= parts.round_off(y, p)[counters]
    never_moved = (abs(offset) <= _UNMOVED * largest(y)).all()
    never_ran = (absolute(inflow).sum(axis=1) == 0) & (parts.rates(first, p)[counters] == 0)
    has_value = has_stopped & (parts.is_counted_linearly | never_moved | never_ran)
    return y[counters] + jnp.where(has_value, gained, jnp.nan)
