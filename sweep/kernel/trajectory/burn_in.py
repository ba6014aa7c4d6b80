"""Forgets what happened before [time] observe_from.

That time is a switch on the `timeline`, so a step ends exactly on it. The switch itself sets the running totals to 0.
Here the watchers start afresh.
"""

import functools

import jax
import jax.numpy as jnp

from .switches import Instant
from .timeline import Timeline
from .watchers import WatcherState
from .watching import Watching


def without_burn_in(
    states: list[WatcherState], watching: Watching, timeline: Timeline, before: Instant, after: Instant
) -> list[WatcherState]:
    """The watchers' states as if they had seen nothing, if the burn-in ends between the two sides of a switch."""
    if not timeline.has_burn_in:
        return states
    ends_now = timeline.is_observed(after.mode.counts) & ~timeline.is_observed(before.mode.counts)
    return jax.tree.map(functools.partial(jnp.where, ends_now), watching.first_states(after), states)
