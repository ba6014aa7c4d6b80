"""The seasonal R0: the λ at which a few cases neither grow nor dwindle, if each causes 1 / λ times as many as it does.

See Bacaër 2007 (Bull. Math. Biol. 69, 1067-1091), and Wang and Zhao 2008 (J. Dyn. Diff. Equat. 20, 699-717).

With x = log λ, the `growth` G(x) falls and is convex. The secant method finds its zero, from the R0 of the mean rates.
The search is never differentiated, since dx = -(∂G/∂p) dp / (∂G/∂x).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from sweep.base.status import Status
from sweep.model.equations import Values

from ..linear import jacobian, solve
from ..steady.edges import usable_part
from ..steady.next_generation import Generation, from_slopes
from ..steady.perron import spectral_radius
from .growth import Blocks, Growth, Means, blocks, growth, means
from .integration import Control
from .orbit import Orbit, disease_free_orbit, state_with_derivatives
from .periodicity import defects, is_periodic, while_unmoved
from .season import Season
from .timed import at_time

# These limits are empirical.
# An error in G moves x the less, the more generations of cases a period holds. So the tolerance of a step is:
_TOLERANCE = 3e-8  # for each generation,
_GENERATIONS_COUNTED = (1e-4, 30.0)  # of at least and at most so many
_TIGHTER_FOR_DERIVATIVES = 0.1
# The secant method leaves about the product of its next step and its last one.
_LAST_STEP = 1e-6
_LEFT_OVER = 1e-8
_MOST_BEND = 0.5  # as a share of the slope. More shows a kink, where one strain takes over from another
_FIRST_STEPS = (1e-5, 1.0)  # the shortest and the longest
_LONGEST_STEP = 2.0  # a leap to a far larger transmission would make the equations stiff
_FARTHEST = 40.0  # from the first guess. If cases still grow at e⁴⁰ times its λ, they never recover
_MOST_ROUNDS = 80
_LARGEST_UNROLLED_WITH_DERIVATIVES = 8  # in unknowns


class _Search(NamedTuple):
    """x: the next point to try. G is positive at `low`, and negative at `high`.

    last_x, last: the point before. older_x: the one before that, and slope: of G between the two. They begin as NaN.
    """

    x: jax.Array
    last_x: jax.Array
    last: Growth
    older_x: jax.Array
    slope: jax.Array
    low: jax.Array
    high: jax.Array
    rounds: jax.Array
    converged: jax.Array


class _Solved(NamedTuple):
    """R0 and its status, with what their derivative needs."""

    number: jax.Array
    status: jax.Array
    orbit: Orbit
    cycles: Blocks
    tolerance: jax.Array
    fastest: jax.Array


def _guesses(season: Season, mean: Means, first: Generation) -> tuple[jax.Array, jax.Array]:
    """x for the mean rates, and roughly how many generations of cases a period holds, which is -∂G/∂x."""
    number = spectral_radius(jnp.where(first.valid, first.matrix, 0.0))
    generation_time = (mean.new @ solve(mean.transitions, first.stays)).sum() / first.matrix.sum()
    is_usable = first.valid & (number > 0) & (generation_time > 0)
    return jnp.where(is_usable, jnp.log(number), 0.0), jnp.where(is_usable, season.period / generation_time, 1.0)


def _next_round(old: _Search, found: Growth, generations: jax.Array) -> _Search:
    x = old.x
    excess = found.logarithm
    grows = excess > 0
    low = jnp.where(grows, x, old.low)
    high = jnp.where(grows, old.high, x)
    direction = jnp.where(grows, 1.0, -1.0)

    is_first = old.rounds == 0
    first_step = direction * jnp.clip(abs(excess) / generations, *_FIRST_STEPS)
    slope = (excess - old.last.logarithm) / (x - old.last_x)
    # The parabola through three points has a better slope (Sidi 2008, Appl. Math. E-Notes 8, 115-123).
    bend = (slope - old.slope) * (x - old.last_x) / (x - old.older_x)
    secant = -excess / jnp.where(abs(bend) < _MOST_BEND * abs(slope), slope + bend, slope)
    is_downhill = direction * secant >= 0  # false for NaN too
    step = jnp.where(is_downhill, jnp.clip(secant, -_LONGEST_STEP, _LONGEST_STEP), direction * _LONGEST_STEP)
    step = jnp.where(is_first, first_step, step)

    is_inside = (low <= x + step) & (x + step <= high)
    step = jnp.where(is_inside, step, (low + high) / 2 - x)
    is_small = (abs(step) < _LAST_STEP) & (abs(step * (x - old.last_x)) < _LEFT_OVER)
    converged = (is_small & ~is_first) | (excess == -jnp.inf)
    return _Search(x + step, x, found, old.last_x, slope, low, high, old.rounds + 1, converged)


@functools.partial(jax.jit, static_argnums=0)  # traced once, however often a kernel asks for it
def _solved(season: Season, p: Values) -> _Solved:
    repeats = is_periodic(season, p)
    orbit = disease_free_orbit(season, p, repeats)
    mean = means(season, p, orbit.state, repeats & orbit.found)
    cycles = blocks(season, mean)
    of_means = from_slopes(season.parts, mean.new, mean.transitions)
    guess, generations = _guesses(season, mean, of_means)
    tolerance = _TOLERANCE * jnp.clip(generations, *_GENERATIONS_COUNTED)
    # If only a pulse may end an infection, the search finds out whether it does.
    is_valid = mean.is_valid & (of_means.valid | season.pulsed_pairs[:, season.parts.infected].any())
    is_ready = mean.reached & is_valid & mean.stays_free

    def advance(old: _Search) -> _Search:
        control = Control(tolerance, is_wanted=is_ready)
        return _next_round(old, growth(season, p, orbit.state, cycles, jnp.exp(-old.x), control), generations)

    def goes_on(search: _Search) -> jax.Array:
        is_hopeful = (search.rounds < _MOST_ROUNDS) & (abs(search.x - guess) < _FARTHEST)
        return search.last.reached & ~search.converged & is_hopeful

    yes = jnp.asarray(True)
    infinity = jnp.full((), jnp.inf, float)
    none = jnp.full((), jnp.nan, float)
    first = _Search(guess, none, Growth(none, yes, yes), none, none, -infinity, infinity, jnp.zeros((), int), ~yes)
    search = lax.while_loop(goes_on, advance, first)

    # Each trouble explains those above it.
    gave_up = Status.step_limit if season.is_stiff else Status.search_failed
    status = jnp.where(search.converged, Status.ok, Status.search_failed)
    never_recover = ~search.last.others_end | (search.x >= guess + _FARTHEST)
    status = jnp.where(never_recover, Status.r0_undefined, status)
    status = jnp.where(search.last.reached, status, gave_up)
    status = jnp.where(is_valid, status, Status.r0_undefined)
    status = jnp.where(mean.stays_free, status, Status.no_disease_free_state)
    status = jnp.where(mean.reached, status, gave_up)
    status = jnp.where(orbit.found, status, Status.no_disease_free_state)
    status = jnp.where(orbit.gave_up, gave_up, status)
    status = jnp.where(repeats, status, Status.r0_undefined)

    number = jnp.where(search.last.logarithm == -jnp.inf, 0.0, jnp.exp(search.x))
    number = jnp.where(status == Status.ok, number, jnp.nan)
    return _Solved(number, status, orbit, cycles, tolerance, mean.fastest)


def _longest_stable_step(season: Season, p: Values, solved: _Solved) -> jax.Array:
    """Error control sees only the solution. At rest, that allows steps in which the derivatives blow up."""
    if season.is_stiff:
        return jnp.asarray(jnp.inf)
    fastest = solved.fastest
    if season.moving.size:
        y = solved.orbit.state
        rates = functools.partial(season.parts.rates_of, season.moving, y, at_time(p, season.parts.busiest_time))
        fastest = jnp.maximum(fastest, abs(jnp.diagonal(usable_part(jacobian(rates, y[season.moving])))).max())
    return 1 / jnp.maximum(fastest, 1 / season.period)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _number(season: Season, p: Values) -> tuple[jax.Array, jax.Array]:
    solved = _solved(season, p)
    return solved.number, 1.0 * solved.status


@functools.partial(_number.defjvp, symbolic_zeros=True)
def _number_jvp(season: Season, primals: tuple[Values], tangents: tuple[Values]) -> tuple[Any, Any]:
    (p,) = primals
    moved = {name: tangent for name, tangent in tangents[0].items() if not isinstance(tangent, SymbolicZero)}
    solved = _solved(season, p)
    control = Control(
        tolerance=_TIGHTER_FOR_DERIVATIVES * solved.tolerance,
        longest_step=_longest_stable_step(season, p, solved),
        is_wanted=solved.number > 0,
        largest_unrolled=_LARGEST_UNROLLED_WITH_DERIVATIVES,
    )

    def excess(y: jax.Array, x: jax.Array, values: Values) -> tuple[jax.Array, jax.Array]:
        found = growth(season, values, y, solved.cycles, jnp.exp(-x), control)
        return found.logarithm, found.reached

    def of_x(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        return excess(solved.orbit.state, x, p)

    def of_parameters(changed: Values) -> jax.Array:
        values = p | changed
        y = state_with_derivatives(season, values, solved.orbit, control)
        return while_unmoved(excess(y, root, values)[0], defects(season, values))

    root = jnp.log(jnp.where(solved.number > 0, solved.number, 1.0))
    _, slope, reached = jax.jvp(of_x, (root,), (jnp.ones(()),), has_aux=True)
    _, change = jax.jvp(of_parameters, ({name: p[name] for name in moved},), (moved,))

    derivative = change * jnp.where(reached, -solved.number / slope, jnp.nan)
    is_too_stiff = control.is_wanted & ~reached & (not season.is_stiff)
    status = 1.0 * jnp.where(is_too_stiff, Status.search_failed, solved.status)
    return (solved.number, status), (derivative, jnp.zeros_like(status))


def number(season: Season, p: Values) -> tuple[jax.Array, jax.Array]:
    """The seasonal R0 or NaN, and the status that says why it is NaN. It has first derivatives, in forward mode."""
    value, status = _number(season, {name: jnp.asarray(value, float) for name, value in p.items()})
    return value, lax.stop_gradient(status).astype(int)
