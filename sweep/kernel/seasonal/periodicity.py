"""Whether a cell repeats with the period, and whether it still does when a parameter is moved.

The rates are compared at scattered times and some whole periods later, at an ordinary state. That is a test and no
proof: `suitability` makes a finer one before the run, with the experiment's fixed values.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep.model.equations import Equations, Values

from . import repeating
from .season import Season
from .timed import scattered

_TIMES = 48
# How many periods later the times are compared, in turn. The large ones show a slow trend, or a period that is nearly
# right. No whole number but 1 divides them all.
_LAGS = np.array([1, 2, 3, 7, 1, 31])
# Of a rate, for each period of the lag. It moves R0 by less than its promise, and lets 3.1415927 stand for π.
MOST_DRIFT = 1e-6
_LEAST_SCALE = 1e-6  # of a rate's largest size in the period: where it passes through 0, round-off is judged by this
_MOST_SLOPE = 10 * MOST_DRIFT  # of the derivative of what is compared: a drift that is let pass has a derivative too
_NOISE = 1e-13  # a derivative below this is round-off


class Defects(NamedTuple):
    """differences: 0, but for round-off, if all is well. terms: what they are differences of, on the same scale."""

    differences: jax.Array
    terms: jax.Array


def drifts(equations: Equations, p: Values, y: np.ndarray, start: float, period: float, count: int) -> Defects:
    """(time, rate): the relative change of each rate at `y` in one period, at the times `compared`."""

    def flows(t: jax.Array) -> jax.Array:
        return jnp.concatenate([equations.rates(t, y, p), equations.new_infections(t, y, p)])

    def both(times: jax.Array) -> jax.Array:
        return jnp.stack([flows(times[0]), flows(times[1])])

    times, lags = compared(start, period, count)
    pairs = lax.map(both, np.column_stack([times, times + lags * period]))
    now, later = pairs[:, 0], pairs[:, 1]
    scale = lax.stop_gradient(abs(now).max(axis=0) + _LEAST_SCALE * abs(later).max(axis=0))
    scale = jnp.where(scale > 0, scale, 1.0)
    return Defects((later - now) / (scale * lags[:, None]), now / scale)


def compared(start: float, period: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The times in the first period, and by how many periods each is compared with a later one."""
    return start + period * scattered(count), np.resize(_LAGS, count)


def defects(season: Season, p: Values) -> Defects:
    """By how much the model and its pulses fail to repeat with the period."""
    found = [jnp.zeros(1)]
    terms = jnp.zeros(1)
    if any(result.degree for result in season.jumps.survey.results):
        y = season.parts.probe.point
        of_rates, terms = drifts(season.equations, _switched_on(season, p), y, season.start, season.period, _TIMES)
        found.append(of_rates.ravel())
    for pulse in season.interventions.pulses:
        found.append(repeating.misfit(pulse, p, season.start, season.period)[None])
    return Defects(jnp.concatenate(found), terms)


def _switched_on(season: Season, p: Values) -> Values:
    """`p` with no changed parameter at 0, since a change may turn on a forcing that is otherwise off."""
    ordinary = season.parts.probe.p
    changed = {change.target.name for change in season.interventions.changes}
    return p | {name: jnp.where(p[name] == 0, ordinary[name], p[name]) for name in changed}


def is_periodic(season: Season, p: Values) -> jax.Array:
    """A rate that is NaN passes here, and is found by the integration."""
    holds = ~(abs(defects(season, p).differences) > MOST_DRIFT).any()
    for change in season.interventions.changes:
        holds &= ~repeating.crosses_the_end(change, p, season.start, season.period)
    if season.jumps.count:  # a switch such as t < 100 happens only once
        times = season.jumps.times(p)
        holds &= ((times <= season.start) | (times == jnp.inf)).all()
    return holds


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def while_unmoved(value: jax.Array, defects: Defects, noise: float = _NOISE) -> jax.Array:
    """`value` again, with a derivative of NaN in any direction that moves one of the differences."""
    return value


@while_unmoved.defjvp
def _while_unmoved_jvp(
    noise: float, primals: tuple[jax.Array, Defects], tangents: tuple[jax.Array, Defects]
) -> tuple[jax.Array, jax.Array]:
    d_value, moved = tangents
    largest_term = jnp.where(jnp.isfinite(moved.terms), abs(moved.terms), 0.0).max()
    is_moved = (abs(moved.differences) > _MOST_SLOPE * largest_term + noise).any()
    return primals[0], d_value * jnp.where(is_moved, jnp.nan, 1.0)
