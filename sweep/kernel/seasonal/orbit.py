"""The disease-free state of a periodic model, at the start of the period.

If nothing drives the uninfected, it is the ordinary equilibrium. Otherwise it is the periodic orbit that they approach
once the first cases are returned to the susceptibles: a fixed point of the map P from u to where u is a period later.

Newton's method finds it, with the *monodromy* M = ∂P/∂u. A conserved sum gives M an eigenvalue of 1. With Π for the
projector onto those, a step that leaves such sums as they are is

    δ = D (P(u) - u),        D = (I - M + Π)⁻¹ - Π

Newton's method would find an unstable orbit as readily as a stable one, such as that without mosquitoes. So where M is
unstable, the search follows the model itself instead.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Values

from ..linear import inverse, largest, solve
from ..sparse.indexing import replaced
from ..steady import disease_free_checks as checks
from ..steady.disease_free import disease_free, recovered_start
from ..steady.edges import finite_part
from .integration import Control, Passenger, over_one_period
from .periodicity import Defects, while_unmoved
from .season import Season
from .timed import at_time

# These limits are empirical.
_TOLERANCE = 1e-10  # of a step. A slow mode magnifies it, and a conserved sum must not seem to drift
_TOLERANCE_OF_SLOPES = 1e-8
_NEUTRAL = 1e-8  # an eigenvalue of M this near to 1 is that of a conserved sum
_UNSTABLE = 1e-6  # growth in a period
_FAST_GROWTH = 0.5  # in a period: following the model then gets on as quickly as a longer step would
_CONVERGED = 1e-7  # a relative step after which no other is needed
_DUST = 1e-9  # of the largest state: how far below zero a step may end, and below what a state's own size counts little
_SAME_AT_ANY_SIZE = 1e-6  # relative

_MOST_ROUNDS = 100
_PLAIN_ROUNDS = 2  # a nonlinear model is first followed, so that it stays in the basin in which it starts
_PURIFICATIONS = 12
_SQUARINGS = 30


class Orbit(NamedTuple):
    """state: (state,), which means nothing unless it was `found`.

    gave_up: an integration did not reach its end.
    last: the map at the state, unless that is an equilibrium.
    """

    state: jax.Array
    found: jax.Array
    gave_up: jax.Array
    last: "_Map | None" = None


class _Slopes(Passenger):
    """Row k is the derivative of u to its own start in the state k."""

    def __init__(self, season: Season) -> None:
        self._season = season

    def _moved_by(self, function: Callable[[jax.Array], jax.Array], y: jax.Array, rows: jax.Array) -> jax.Array:
        moving = self._season.moving

        def of_u(u: jax.Array) -> jax.Array:
            return function(replaced(y, moving, u))[moving]

        def along(row: jax.Array) -> jax.Array:
            return jax.jvp(of_u, (y[moving],), (row,))[1]

        return jax.vmap(along)(rows)

    def rates(self, y: jax.Array, rows: jax.Array, p: Values) -> jax.Array:
        slopes = self._moved_by(lambda y: self._season.parts.rates(y, p), y, rows)
        return finite_part(slopes) if self._season.parts.structure.has_powers else slopes

    def allowed(self, before: jax.Array, after: jax.Array) -> jax.Array:
        return _TOLERANCE_OF_SLOPES * jnp.maximum(abs(after), 1.0)

    def pulsed(self, y: jax.Array, rows: jax.Array, pulse: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return self._moved_by(pulse, y, rows)


class _Nobody(Passenger):
    def rates(self, y: jax.Array, rows: jax.Array, p: Values) -> jax.Array:
        return jnp.zeros_like(rows)

    def allowed(self, before: jax.Array, after: jax.Array) -> jax.Array:
        return jnp.ones(())


class _Map(NamedTuple):
    """P(u) and M at one u. If only the shares can settle, they are those of the shares, at the size of u."""

    image: jax.Array
    monodromy: jax.Array
    only_shares: jax.Array
    reached: jax.Array


class _Search(NamedTuple):
    u: jax.Array
    last: _Map
    rounds: jax.Array
    converged: jax.Array


def _at_busiest(season: Season, p: Values) -> Values:
    return at_time(p, season.parts.busiest_time)


def _map(season: Season, p: Values, y: jax.Array, is_wanted: jax.Array) -> _Map:
    u = y[season.moving]
    arrival = over_one_period(season, p, y, _Slopes(season), jnp.eye(u.size), Control(_TOLERANCE, is_wanted=is_wanted))
    image = arrival.u
    monodromy = arrival.rows.T

    # A map that is in proportion to the population has P(u) = M u. Such a population may grow for ever.
    is_free_of_scale = checks.is_free_of_scale(season.parts, *lax.stop_gradient((y, _at_busiest(season, p))))
    is_in_proportion = (abs(monodromy @ u - image) <= _SAME_AT_ANY_SIZE * largest(image)).all()
    only_shares = is_free_of_scale & is_in_proportion & (image.sum() > 0) & (u.sum() > 0)
    growth = jnp.where(only_shares, image.sum() / u.sum(), 1.0)
    image = image / growth
    monodromy = monodromy / growth
    rescaling = jnp.outer(image / u.sum(), 1 - monodromy.sum(axis=0))
    monodromy += jnp.where(only_shares, rescaling, 0.0)
    return _Map(image, monodromy, only_shares, arrival.reached)


def _neutral_projector(monodromy: jax.Array) -> jax.Array:
    """Π. The matrix ε (I - M + ε)⁻¹ is nearly that, and is made a projector as by McWeeny 1960, Rev. Mod. Phys. 32."""
    identity = jnp.eye(len(monodromy))

    def purified(_: int, nearly: jax.Array) -> jax.Array:
        square = nearly @ nearly
        return 3 * square - 2 * square @ nearly

    nearly = _NEUTRAL * inverse((1 + _NEUTRAL) * identity - monodromy)
    return lax.fori_loop(0, _PURIFICATIONS, purified, nearly)


def _response(monodromy: jax.Array, neutral: jax.Array) -> jax.Array:
    """D, the group inverse of I - M."""
    return inverse(jnp.eye(len(monodromy)) - monodromy + neutral) - neutral


def _instability(monodromy: jax.Array) -> jax.Array:
    """The spectral radius less 1, from the size of a very high power."""

    def square(power: jax.Array, exponent: jax.Array) -> tuple[jax.Array, jax.Array]:
        size = abs(power).max()
        scaled = power / largest(power)
        return scaled @ scaled, exponent * jnp.log(size)

    _, logarithms = lax.scan(square, monodromy, 0.5 ** jnp.arange(_SQUARINGS))
    return jnp.exp(logarithms.sum()) - 1


def _next_round(season: Season, old: _Search, found: _Map) -> _Search:
    u = old.u
    residual = found.image - u
    neutral = _neutral_projector(found.monodromy)
    newton = _response(found.monodromy, neutral) @ residual

    # Where the model grows slowly, an implicit step over as many periods as it takes to double.
    instability = _instability(found.monodromy)
    is_unstable = instability > _UNSTABLE
    doubling = solve((1 + 2 * instability) * np.eye(u.size) - found.monodromy, residual)
    step = jnp.where(is_unstable, doubling, newton)

    dust = _DUST * largest(u)
    is_signed = season.equations.signed[season.moving]
    is_feasible = (is_signed | (u + step >= -dust)).all()
    is_small = (abs(step) <= _CONVERGED * abs(u) + dust).all() & (abs(residual) <= _CONVERGED * abs(u) + dust).all()
    converged = is_small & ~is_unstable

    # Doses of a fixed number drain a state at a rate that no Jacobian shows, until it is empty.
    drifts = (abs(neutral @ residual) > _CONVERGED * largest(u)).any()
    follows = ~is_feasible | drifts | (instability > _FAST_GROWTH)
    if not season.parts.is_affine_without_infection:
        follows |= old.rounds < _PLAIN_ROUNDS
    u = jnp.where(follows & ~converged, found.image, u + step)
    u = jnp.where(is_signed | (u > 0) | (u < -dust), u, 0.0)
    return _Search(u, found, old.rounds + 1, converged)


def _search(season: Season, p: Values, first: jax.Array, is_wanted: jax.Array) -> _Search:
    def advance(old: _Search) -> _Search:
        found = _map(season, p, replaced(first, season.moving, old.u), is_wanted)
        return _next_round(season, old, found)

    def goes_on(search: _Search) -> jax.Array:
        return search.last.reached & ~search.converged & (search.rounds < _MOST_ROUNDS)

    u = first[season.moving]
    no = jnp.asarray(False)
    nothing_yet = _Map(u, jnp.eye(u.size), only_shares=no, reached=~no)
    return lax.while_loop(goes_on, advance, _Search(u, nothing_yet, jnp.zeros((), int), no))


def _first_state(season: Season, p: Values) -> jax.Array:
    stated = season.equations.stated_disease_free(p)
    return recovered_start(season.parts, p) if stated is None else stated


def disease_free_orbit(season: Season, p: Values, is_wanted: jax.Array) -> Orbit:
    """Without derivatives. Nothing is integrated unless it `is_wanted`."""
    parts = season.parts
    busy = _at_busiest(season, p)
    if not season.moving.size:
        rest = disease_free(parts, busy)
        return Orbit(rest.state, rest.found, gave_up=jnp.asarray(False))

    first = _first_state(season, p)
    search = _search(season, p, first, is_wanted)
    y = replaced(first, season.moving, search.u)
    found = search.converged & search.last.reached & (season.equations.signed | (y >= 0)).all()
    if not parts.origins[:, parts.infected].any(axis=0).all():
        found &= checks.keeps_totals(parts, first, busy)
    return Orbit(y, found, ~search.last.reached, search.last)


def state_with_derivatives(season: Season, p: Values, orbit: Orbit, control: Control) -> jax.Array:
    """The orbit's state, for its derivatives to `p`: du = D dP + Π du₀, where u₀ is the start."""
    if orbit.last is None:
        return disease_free(season.parts, _at_busiest(season, p)).state

    y = orbit.state
    u = y[season.moving]
    arrival = over_one_period(season, p, y, _Nobody(), jnp.zeros((1, 1)), control._replace(tolerance=_TOLERANCE))
    image = arrival.u * jnp.where(orbit.last.only_shares, u.sum() / arrival.u.sum(), 1.0)
    image *= jnp.where(arrival.reached, 1.0, jnp.nan)
    neutral = _neutral_projector(orbit.last.monodromy)
    first = _first_state(season, p)[season.moving]

    moved = _response(orbit.last.monodromy, neutral) @ image + neutral @ first
    u += moved - lax.stop_gradient(moved)
    # A parameter that makes a conserved sum drift leads to another orbit, however little it is moved.
    drifts = Defects(neutral @ image / largest(u), terms=image / largest(u))
    return replaced(y, season.moving, while_unmoved(u, drifts, _CONVERGED))
