"""Which changes and pulses belong to the period, and when they act in it.

The period is the first one of the run. Changes act in it as they do in a trajectory, and R0 takes them to repeat. A
pulse with `every` goes on for ever, unless all its repeats lie within that period. Then it is a *campaign*, which
comes back in each.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax

from sweep.experiment.problem import Change, Interventions, Problem, Pulse
from sweep.model.equations import Values
from sweep.model.targets import Target

from ..cell import position, read

# Two times that differ by less than this share of the period are one. It lets `every = 30.4166667` divide 365.
SAME_TIME = 1e-8


def is_scheduled(change: Change) -> bool:
    """False for a change that reacts to the epidemic, which a few first cases do not set off."""
    return change.when is None


def is_import(problem: Problem, pulse: Pulse) -> bool:
    """Whether the pulse makes cases where there are none."""
    equations = problem.model.equations
    if not equations.infected[position(equations, pulse.destination)].any():
        return False
    return pulse.source is None or not equations.infected[position(equations, pulse.source)].any()


def belonging(problem: Problem) -> Interventions:
    """The interventions that can have a part in the seasonal R0."""
    changes = [change for change in problem.interventions.changes if is_scheduled(change)]
    pulses = []
    for pulse in problem.interventions.pulses:
        if pulse.every is not None and not is_import(problem, pulse):
            pulses.append(pulse)
    return Interventions(changes, pulses)


def crosses_the_end(change: Change, p: Values, start: float, period: float) -> jax.Array:
    """Whether the change begins inside the first period and outlasts it, so that the second period is another."""
    slack = SAME_TIME * period
    begins = read(p, change.start)
    begins_inside = (start + slack < begins) & (begins < start + period - slack)
    return begins_inside & (read(p, change.until) > start + period + slack)


def is_campaign(pulse: Pulse, p: Values, start: float, period: float) -> jax.Array:
    return read(p, pulse.until) <= start + period


def misfit(pulse: Pulse, p: Values, start: float, period: float) -> jax.Array:
    """By what share of the period the pulse's repeats fail to fill it. It is 0 for a campaign."""
    assert pulse.every is not None
    every = read(p, pulse.every)
    repeats = jnp.round(period / every)
    return jnp.where(is_campaign(pulse, p, start, period), 0.0, 1 - repeats * every / period)


def _first_and_last(number: int) -> tuple[Target, Target]:
    first = f"first time of pulse {number}"
    last = f"last time of pulse {number}"
    return Target(first, first), Target(last, last)


def within_one_period(interventions: Interventions) -> Interventions:
    """The same, with pulses that take their first and last times from `with_pulse_times`."""
    pulses = []
    for number, pulse in enumerate(interventions.pulses):
        first, last = _first_and_last(number)
        pulses.append(replace(pulse, at=first, until=last))
    return replace(interventions, pulses=pulses)


def with_pulse_times(interventions: Interventions, p: Values, start: float, period: float) -> Values:
    """`p`, with the times between which each pulse repeats in the first period. Its end belongs to the next."""
    for number, pulse in enumerate(interventions.pulses):
        assert pulse.every is not None
        at = read(p, pulse.at)
        every = read(p, pulse.every)
        phase = at - every * jnp.floor((at - start) / every + SAME_TIME)
        phase += lax.stop_gradient(jnp.maximum(start - phase, 0.0))  # round-off must not put it before the start
        after_the_last = phase + every * (jnp.round(period / every) - 0.5)

        is_limited = is_campaign(pulse, p, start, period)
        end_of_campaign = jnp.minimum(read(p, pulse.until), start + period * (1 - SAME_TIME))
        first, last = _first_and_last(number)
        p = p | {
            first.name: jnp.where(is_limited, at, phase),
            last.name: jnp.where(is_limited, end_of_campaign, after_the_last),
        }
    return p
