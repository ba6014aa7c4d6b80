"""Finds which of several switches at one time a peak or a crossing at that time belongs to.

Masks may start on the day that vaccines do, and only the masks turn the epidemic. The peak then moves with the masks'
day, whichever switch fires first. So they are fired once more, one by one and without tangents, and each signal
goes with the first switch that makes it jump, or else with the first that turns it from rising.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..compiler_hints import rarely
from .arrays import first_of, of_chosen
from .switches import Instant, Switches
from .system import System
from .watching import Watching

# How strongly a switch bears on a signal.
_NOT_AT_ALL = 0
_TURNS = 1
_JUMPS = 2


class _Claim(NamedTuple):
    """The switch that bears most on one watcher's signal so far, for each of its elements."""

    strength: jax.Array  # (element,)
    moment: jax.Array  # (row, element)


class _Replay(NamedTuple):
    y: jax.Array
    counts: jax.Array
    claims: list[_Claim]


def can_coincide(system: System, watching: Watching) -> bool:
    """Whether the question can arise. Events settle it for themselves, in `cascades`."""
    blueprint = system.blueprint
    return bool(watching.watchers) and blueprint.rows > 1 and blueprint.timeline.size > 1 and not blueprint.has_events


def own_moments(
    system: System, switches: Switches, watching: Watching, before: Instant, after: Instant
) -> list[jax.Array]:
    """For each watcher, (row, element): the moment with which its signal moves on both sides of the switches."""
    timeline = system.blueprint.timeline
    have_fired = after.mode.counts > before.mode.counts

    def signals(replay: _Replay) -> list[tuple[jax.Array, jax.Array]]:
        return watching.values_and_slopes(before.t, replay.y, before.mode._replace(counts=replay.counts))

    def are_left(replay: _Replay) -> jax.Array:
        return have_fired & (replay.counts == before.mode.counts)

    def fire_one(moments: jax.Array, old: _Replay) -> _Replay:
        firing = first_of(are_left(old))
        new = old._replace(y=timeline.pulsed(old.y, firing, system.values), counts=old.counts + firing)
        moment = of_chosen(firing, moments).at[0].set(before.t)[:, None]
        claims = []
        for claim, (value, slope), (new_value, new_slope) in zip(old.claims, signals(old), signals(new), strict=True):
            turns = (slope > 0) & (new_slope <= 0)
            strength = jnp.select([new_value != value, turns], [_JUMPS, _TURNS], _NOT_AT_ALL)
            takes_over = strength > claim.strength
            claims.append(_Claim(jnp.maximum(strength, claim.strength), jnp.where(takes_over, moment, claim.moment)))
        return new._replace(claims=claims)

    unclaimed = []
    for value, _ in jax.eval_shape(signals, _Replay(before.z[0], before.mode.counts, [])):
        elements = value.shape
        moment = jnp.broadcast_to(before.moment[:, None], (len(before.z), *elements))
        unclaimed.append(_Claim(jnp.full(elements, _NOT_AT_ALL, int), moment))

    def replayed() -> list[_Claim]:
        step = functools.partial(fire_one, switches.moments(before.mode))
        first = _Replay(before.z[0], before.mode.counts, unclaimed)
        return lax.while_loop(lambda replay: are_left(replay).any(), step, first).claims

    return [claim.moment for claim in rarely(have_fired.sum() > 1, replayed, unclaimed)]
