"""Verifies each candidate for an equilibrium, and classifies it by the eigenvalues of its Jacobian.

Nothing here trusts the search that found the candidate. Its rates must vanish, the conserved sums must hold there, and
no state may be negative that the model does not declare as signed.

Eigenvalues of a large matrix are costly. Unless an output needs them, `fading` shows that it is stable.
Where that fails, `powers` decides.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..linear import largest
from ..matrices import Matrix, dense, entries, minus, only_among, plus_diagonal, solve
from ..sparse.elimination import near_factors_of
from ..sparse.matrix import Sparse
from .balance import Balance
from .complex_pairs import Complex, magnitude
from .conservation import deflated, fastest_rate, holds_at
from .eigen import eigenvalues, is_complex, rightmost
from .fading import fades
from .powers import verdict_on
from .selection import select
from .settling import is_at_rest
from .sparse_sums import is_regular

# These are empirical.
_NEUTRAL = 1e-13  # an eigenvalue below this share of the fastest rate is zero
_TIE = 1e-11  # two prevalences that differ by less, relatively, are equal


class Equilibria(NamedTuple):
    """Each field has a row for each candidate. A row that is no equilibrium has NaN, and is neither stable nor neutral.

    An equilibrium is saturated if no state that is absent from it can invade. Its index is then +1 or -1, as it has an
    even or odd number of growing directions.
    """

    states: jax.Array  # (row, active)
    leading: Complex  # the rightmost eigenvalue, or NaN if the spectrum was not wanted
    pair: Complex  # the rightmost complex one
    stable: jax.Array
    neutral: jax.Array  # it has an eigenvalue of zero, as on a whole line of equilibria
    sign: jax.Array  # its index if it is saturated, and otherwise 0
    failed: jax.Array  # a feasible candidate is not at rest, or its stability was not decided
    negative: jax.Array  # it is at rest, but an uninfected state is below zero

    @property
    def exists(self) -> jax.Array:
        return jnp.isfinite(self.states).all(axis=1)

    @property
    def circled(self) -> jax.Array:
        """Unstable, but a focus or a node and not a saddle: the flow goes round it."""
        return ~self.stable & (self.sign > 0)


def _nothing(u: jax.Array) -> Equilibria:
    """A row without an equilibrium."""
    unknown = Complex(jnp.asarray(jnp.nan), jnp.asarray(jnp.nan))
    no = jnp.asarray(False)
    return Equilibria(
        states=jnp.full(u.shape, jnp.nan),
        leading=unknown,
        pair=unknown,
        stable=no,
        neutral=no,
        sign=jnp.zeros((), int),
        failed=no,
        negative=no,
    )


def no_equilibria(rows: int, size: int) -> Equilibria:
    """A table with nothing in it."""
    return jax.vmap(_nothing)(jnp.zeros((rows, size)))


def _resists_invasion(slopes: Matrix, absent: jax.Array) -> jax.Array:
    """Whether the absent states' block B of the Jacobian is stable.

    Empty states can only feed each other, so B has no negative entry off its diagonal. The eigenvalues of such a matrix
    all have real parts below ε exactly if (ε I - B) x = 1 has a positive solution.
    """
    margin = _NEUTRAL * fastest_rate(slopes)
    matrix = only_among(plus_diagonal(-slopes, margin), absent)

    def is_stable() -> jax.Array:
        return (solve(matrix, jnp.ones(len(slopes))) > 0).all()

    return lax.cond(absent.any(), is_stable, lambda: jnp.asarray(True))


def _classified(balance: Balance, u: jax.Array, slopes: Matrix) -> Equilibria:
    """The row of an equilibrium with this Jacobian."""
    zero = _NEUTRAL * fastest_rate(slopes)
    spectrum = eigenvalues(dense(deflated(slopes, balance.conserved)))
    leading = rightmost(spectrum)
    stable = leading.re < zero

    absent = (u == 0) & ~balance.signed
    saturated = stable | _resists_invasion(slopes, absent)
    growing_directions = (spectrum.re >= zero).sum()
    index = 1 - 2 * (growing_directions & 1)
    return Equilibria(
        states=u,
        leading=leading,
        pair=rightmost(spectrum, among=is_complex(spectrum)),
        stable=stable,
        neutral=(magnitude(spectrum) < zero).any(),
        sign=jnp.where(saturated, index, 0),
        failed=jnp.isnan(leading.re),
        negative=jnp.asarray(False),
    )


def _classified_without_spectrum(balance: Balance, u: jax.Array, slopes: Matrix) -> Equilibria:
    """The same without eigenvalues. An equilibrium that may be neutral has `failed`."""
    sums = balance.conserved * (fastest_rate(slopes) / largest(entries(balance.conserved)))
    decay = minus(sums, slopes)
    assert isinstance(decay, Sparse)
    as_stable = _nothing(u)._replace(states=u, stable=jnp.asarray(True), sign=jnp.ones((), int))
    is_stable = fades(-decay, balance.sizes(u))
    return lax.cond(is_stable, lambda: as_stable, lambda: _classified_by_powers(balance, u, slopes, decay))


def _classified_by_powers(balance: Balance, u: jax.Array, slopes: Matrix, decay: Sparse) -> Equilibria:
    """decay: -J, with the sums deflated. The number of growing directions is odd exactly if its determinant is < 0."""
    sizes = balance.sizes(u)
    stable, unstable = verdict_on(-decay, sizes)
    is_decided = stable | (unstable & is_regular(decay, sizes))

    absent = (u == 0) & ~balance.signed
    saturated = stable | _resists_invasion(slopes, absent)
    is_odd = unstable & (near_factors_of(decay).negative_pivots & 1 == 1)
    index = jnp.where(is_odd, -1, 1)
    return _nothing(u)._replace(states=u, stable=stable, sign=jnp.where(saturated, index, 0), failed=~is_decided)


def _examine(balance: Balance, u: jax.Array, with_spectrum: bool) -> Equilibria:
    """The row of one candidate."""
    slopes = balance.slopes(u)
    noise = balance.parts.round_off(balance.rest, balance.p)[balance.parts.active]
    at_rest = is_at_rest(balance.rates(u), slopes, u, noise) & holds_at(balance.conserved, slopes)
    is_feasible = (balance.signed | (u >= 0)).all()
    cases_are_feasible = (~balance.infected | (u >= 0)).all()
    rejected = _nothing(u)._replace(failed=is_feasible, negative=at_rest & cases_are_feasible)
    classify = _classified if with_spectrum else _classified_without_spectrum
    return select(at_rest & is_feasible, classify(balance, u, slopes), rejected)


def examine_all(balance: Balance, table: jax.Array, with_spectrum: bool) -> Equilibria:
    """What each row of table: (row, active) turns out to be. A row that is NaN is skipped."""

    def examine_if_any(u: jax.Array) -> Equilibria:
        is_candidate = jnp.isfinite(u).all()
        return lax.cond(is_candidate, lambda: _examine(balance, u, with_spectrum), lambda: _nothing(u))

    return lax.map(examine_if_any, table)


def most_prevalent(balance: Balance, found: Equilibria) -> jax.Array:
    """The row of the highest prevalence. Of equal ones it is a stable one, and on a line of equilibria an end."""
    has_every_infection = (~balance.infected | (found.states > 0)).all(axis=1)
    inside_a_line = found.neutral & has_every_infection
    tie_break = 1 + _TIE * found.stable - 2 * _TIE * inside_a_line
    prevalence = balance.prevalence(found.states) * tie_break
    return jnp.argmax(jnp.nan_to_num(prevalence, nan=-1.0))
