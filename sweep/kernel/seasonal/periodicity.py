"""Whether a cell repeats with the period, and whether it still does when a parameter is moved.

The rates are compared at scattered times and some whole periods later, at an ordinary state. That is a test and no
proof: `suitability` makes a finer one before the run, with the experiment's fixed values.
"""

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
# The derivative of a defect is taken for 0 below the sum of these. They are empirical.
_MOST_SLOPE = 1e-7  # for round-off
_SLOPE_OF_DRIFT = 1e2  # times the defect itself, which an amplitude scales


def drifts(equations: Equations, p: Values, y: np.ndarray, start: float, period: float, count: int) -> jax.Array:
    """(time, rate): the relative change of each rate at `y` in one period, at the times `compared`."""

    def flows(t: jax.Array) -> jax.Array:
        return jnp.concatenate([equations.rates(t, y, p), equations.new_infections(t, y, p)])

    def both(times: jax.Array) -> jax.Array:
        return jnp.stack([flows(times[0]), flows(times[1])])

    times, lags = compared(start, period, count)
    pairs = lax.map(both, np.column_stack([times, times + lags * period]))
    now, later = pairs[:, 0], pairs[:, 1]
    scale = lax.stop_gradient(abs(now).max(axis=0) + _LEAST_SCALE * abs(later).max(axis=0))
    return (later - now) / (jnp.where(scale > 0, scale, 1.0) * lags[:, None])


def compared(start: float, period: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The times in the first period, and by how many periods each is compared with a later one."""
    return start + period * scattered(count), np.resize(_LAGS, count)


def defects(season: Season, p: Values) -> jax.Array:
    """A vector that is 0, but for round-off, if the model and its pulses repeat with the period."""
    found = [jnp.zeros(1)]
    if any(result.degree for result in season.jumps.survey.results):
        y = season.parts.probe.point
        found.append(drifts(season.equations, _switched_on(season, p), y, season.start, season.period, _TIMES).ravel())
    for pulse in season.interventions.pulses:
        found.append(repeating.misfit(pulse, p, season.start, season.period)[None])
    return jnp.concatenate(found)


def _switched_on(season: Season, p: Values) -> Values:
    """`p` with no changed parameter at 0, since a change may turn on a forcing that is otherwise off."""
    ordinary = season.parts.probe.p
    changed = {change.target.name for change in season.interventions.changes}
    return p | {name: jnp.where(p[name] == 0, ordinary[name], p[name]) for name in changed}


def is_periodic(season: Season, p: Values) -> jax.Array:
    """A rate that is NaN passes here, and is found by the integration."""
    holds = ~(abs(defects(season, p)) > MOST_DRIFT).any()
    for change in season.interventions.changes:
        holds &= ~repeating.crosses_the_end(change, p, season.start, season.period)
    if season.jumps.count:  # a switch such as t < 100 happens only once
        times = season.jumps.times(p)
        holds &= ((times <= season.start) | (times == jnp.inf)).all()
    return holds


@jax.custom_jvp
def while_unmoved(value: jax.Array, defects: jax.Array) -> jax.Array:
    """`value` again, with a derivative of NaN in any direction that moves one of the relative `defects`."""
    return value


@while_unmoved.defjvp
def _while_unmoved_jvp(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    value, defects = primals
    d_value, d_defects = tangents
    # The direction has no natural length, so the value's own relative change is one measure of it.
    length = 1 + abs(d_value).max() / (abs(value).max() + np.finfo(float).tiny)
    is_moved = (abs(d_defects) > _MOST_SLOPE * length + _SLOPE_OF_DRIFT * abs(defects).max()).any()
    return value, d_value * jnp.where(is_moved, jnp.nan, 1.0)
