"""How much a few cases grow in one period, if each causes μ times as many as it does.

Along the disease-free orbit they follow w' = (μ F(t) - V(t)) w. The *monodromy* Φ takes w across the period, and the
growth is the logarithm of its spectral radius. Φ may overflow, so each of its columns is kept as shares c, which sum
to 1, and the logarithm g of its size:

    c' = A c - g' c,        g' = the sum of A c,        A = μ F - V

A *block* is a set of infected states that all lead to each other. Φ is block triangular, so its eigenvalues are those
of the blocks, and what a column passes on to another block is left out. A strain that nearly dies out in summer is
then not lost beside the chronic cases that it left behind.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..linear import largest, solve
from ..sparse.indexing import replaced
from ..steady.edges import is_finite_slope
from ..steady.next_generation import flows, slopes_of
from ..steady.perron import spectral_radius
from .integration import Control, Passenger, over_one_period
from .season import Season

# These limits are empirical.
_TOLERANCE_OF_MEANS = 1e-3  # they only give the search its start
_TOLERANCE_OF_ORBIT = 1e-6  # while those are found
_LOOSEST_FOR_ORBIT = 3e-8  # beside Φ. An error in the susceptibles goes straight into R0
_NEGLIGIBLE = 1e-9  # of the largest rate: a negative one below this is round-off
_LEAST_SHARE = 1e-40  # a share's error is relative down to this, since a small one may take over in another season
# A share that grows by more than this factor in one step is being filled from nothing, as by t⁵. No step is short
# enough to get that right in relative terms, and what flows in later swamps the error.
_FILLING = 1e3
# V is what is left of the rates without F, and so has the round-off of F. Beside μ F, that shows if R0 is over 1e7.
_ROUND_OFF = 1e-15
_SLOWEST_DECAY = 1e-12  # in a period. Cases that dwindle more slowly never recover


class Means(NamedTuple):
    """Of the first cases, over the period.

    new, transitions: F and V.
    fastest: the largest rate at which an infected state is left.
    is_valid: no rate is negative or infinite. stays_free: no case arises where there is none.
    """

    new: jax.Array
    transitions: jax.Array
    fastest: jax.Array
    is_valid: jax.Array
    stays_free: jax.Array
    reached: jax.Array


class _Averaging(Passenger):
    """The integrals of F, of V, of the flows that have the wrong sign, and of the cases that arise from nothing."""

    def __init__(self, season: Season) -> None:
        self._season = season

    def rates(self, y: jax.Array, rows: jax.Array, p: Values) -> jax.Array:
        parts = self._season.parts
        new, transitions = slopes_of(parts, lambda state: flows(parts, state, p), y)
        is_usable = is_finite_slope(new).all() & is_finite_slope(transitions).all()
        between_states = jnp.where(np.eye(len(new), dtype=bool), 0.0, transitions)
        wrong = jnp.maximum(-new, 0.0).sum() + jnp.maximum(between_states, 0.0).sum()
        arising = abs(parts.rates(y, p)[parts.infected]).sum()

        usable = jnp.where(is_usable, jnp.concatenate([new.ravel(), transitions.ravel(), wrong[None]]), 0.0)
        flags = 1.0 * jnp.stack([~is_usable, arising > 0])
        return jnp.concatenate([usable, flags])[:, None] / self._season.period

    def allowed(self, before: jax.Array, after: jax.Array) -> jax.Array:
        # Any nonzero integral of a flag will do. The fixed part lets a step cross a jump that starts all rates from 0.
        is_flag = np.arange(len(after)) >= len(after) - 2
        of_rates = _TOLERANCE_OF_MEANS * (largest(after[:-2]) + 1 / self._season.period)
        return jnp.where(is_flag, jnp.inf, of_rates)[:, None]


def means(season: Season, p: Values, y: jax.Array, is_wanted: jax.Array) -> Means:
    size = season.parts.infected.size
    control = Control(_TOLERANCE_OF_ORBIT, is_wanted=is_wanted, largest_unrolled=0)
    arrival = over_one_period(season, p, y, _Averaging(season), jnp.zeros((2 * size**2 + 3, 1)), control)
    integrals = arrival.rows[:, 0]
    new, transitions = integrals[:-3].reshape(2, size, size)
    wrong, unusable, arising = integrals[-3:]

    is_valid = (unusable == 0) & (abs(wrong) <= _NEGLIGIBLE * largest(integrals[:-3]))
    stays_free = (arising == 0) | season.parts.has_fixed_imports  # subtracting those may leave round-off
    fastest = abs(jnp.diagonal(transitions)).max()
    return Means(new, transitions, fastest, is_valid, stays_free, arrival.reached)


class Blocks(NamedTuple):
    """together: [i, j], 1 if both are in one block. transmits: a mask of the states of blocks with new infections."""

    together: jax.Array
    transmits: jax.Array


def blocks(season: Season, mean: Means) -> Blocks:
    infected = season.parts.infected
    is_direct = (mean.new != 0) | (mean.transitions != 0) | season.pulsed_pairs[np.ix_(infected, infected)]
    leads_to = 1.0 * (is_direct | np.eye(infected.size, dtype=bool))
    doublings = math.ceil(math.log2(infected.size))
    leads_to = lax.fori_loop(0, doublings, lambda _, old: jnp.minimum(old @ old, 1.0), leads_to)

    together = leads_to * leads_to.T
    is_infected_from_within = ((mean.new != 0) * together).sum(axis=1)
    return Blocks(together, together @ is_infected_from_within > 0)


class _Columns(Passenger):
    """Row j is the column j of Φ: its shares, and then the logarithm of its size."""

    def __init__(self, season: Season, together: jax.Array, factor: jax.Array, tolerance: jax.Array) -> None:
        self._parts = season.parts
        self._together = together
        self._factor = factor
        self._tolerance = tolerance

    def _moved_by(self, function: Callable[[jax.Array], jax.Array], y: jax.Array, shares: jax.Array) -> jax.Array:
        """The linear part of a function from the whole state to the infected ones, applied to each column."""
        infected = self._parts.infected

        def along(column: jax.Array) -> jax.Array:
            return jax.jvp(lambda x: function(replaced(y, infected, x)), (y[infected],), (column,))[1]

        return jnp.where(self._together > 0, jax.vmap(along)(shares), 0.0)

    def rates(self, y: jax.Array, rows: jax.Array, p: Values) -> jax.Array:
        def net_flow(state: jax.Array) -> jax.Array:
            new, leaving = flows(self._parts, state, p)
            return self._factor * new - leaving

        shares = jnp.where(self._together > 0, rows[:, :-1], 0.0)  # round-off outside a block must not grow
        change = self._moved_by(net_flow, y, shares)
        growth = change.sum(axis=1, keepdims=True) / _totals(shares)
        return jnp.concatenate([change - growth * shares, growth], axis=1)

    def allowed(self, before: jax.Array, after: jax.Array) -> jax.Array:
        earlier = abs(before[:, :-1])
        later = abs(after[:, :-1])
        sizes = jnp.where(later > _FILLING * earlier, 1.0, jnp.maximum(earlier, later) + _LEAST_SHARE)
        return self._tolerance * jnp.concatenate([sizes, jnp.ones((len(sizes), 1))], axis=1)

    def pulsed(self, y: jax.Array, rows: jax.Array, pulse: Callable[[jax.Array], jax.Array]) -> jax.Array:
        shares = self._moved_by(lambda state: pulse(state)[self._parts.infected], y, rows[:, :-1])
        totals = _totals(shares)
        return jnp.concatenate([shares / totals, rows[:, -1:] + jnp.log(totals)], axis=1)


def _totals(shares: jax.Array) -> jax.Array:
    """(column, 1). That of a column which a pulse has emptied is 1."""
    totals = shares.sum(axis=1, keepdims=True)
    return jnp.where(totals == 0, 1.0, totals)


class Growth(NamedTuple):
    """logarithm: in the blocks that transmit; minus infinity if no case is left in them.

    others_end: cases die out in all other blocks.
    """

    logarithm: jax.Array
    others_end: jax.Array
    reached: jax.Array


def growth(season: Season, p: Values, y: jax.Array, cycles: Blocks, factor: jax.Array, control: Control) -> Growth:
    """With μ = `factor`, from the disease-free state `y` at the start of the period."""
    size = season.parts.infected.size
    tolerance = jnp.clip(_ROUND_OFF / factor, control.tolerance, _TOLERANCE_OF_MEANS)
    columns = _Columns(season, cycles.together, factor, lax.stop_gradient(tolerance))
    of_orbit = control._replace(tolerance=jnp.minimum(control.tolerance, _LOOSEST_FOR_ORBIT))
    arrival = over_one_period(season, p, y, columns, jnp.eye(size, size + 1), of_orbit)
    shares = jnp.where(cycles.together > 0, arrival.rows[:, :-1].T, 0.0)
    log_sizes = arrival.rows[:, -1]

    counts = cycles.transmits & (shares != 0).any(axis=0)
    any_is_left = counts.any()
    log_scale = lax.stop_gradient(jnp.where(counts, log_sizes, -jnp.inf).max())
    scales = jnp.where(counts, jnp.exp(jnp.where(counts, log_sizes - log_scale, 0.0)), 0.0)
    radius = spectral_radius(jnp.where(any_is_left, shares * scales, np.eye(size)))
    logarithm = jnp.where(any_is_left, log_scale + jnp.log(radius), -jnp.inf)

    # A non-negative matrix has a radius below r exactly if (r I - Φ) x = 1 has a positive solution.
    of_others = lax.stop_gradient(jnp.where(cycles.transmits, 0.0, shares * jnp.exp(log_sizes)))
    others_end = (solve((1 - _SLOWEST_DECAY) * np.eye(size) - of_others, jnp.ones(size)) > 0).all()
    return Growth(logarithm, others_end, arrival.reached)
