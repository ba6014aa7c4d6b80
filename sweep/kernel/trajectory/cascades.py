"""Lets the events that are due happen, and then those that they set off, until all is quiet."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .arrays import unless_disputed
from .events import Events
from .switches import Instant, Passed, Switches
from .troubles import Trouble

_LONGEST_CASCADE = 1000  # rounds of events at one moment, each set off by the one before

# From the two sides of some events, a mask of the states that they set, and a mask of the boundaries that are to wait
# for the next step. It gives what follows once the other boundaries have settled, and those that still wait.
Settle = Callable[[Instant, Instant, jax.Array, jax.Array], tuple[Passed, jax.Array]]


class _Cascade(NamedTuple):
    passed: Passed
    are_due: jax.Array  # (event,)
    moments: jax.Array  # (row, event)
    excused: jax.Array  # (boundary,)
    rounds: jax.Array


def cascade(
    events: Events, switches: Switches, settle: Settle, passed: Passed, moments: jax.Array, excused: jax.Array
) -> Passed:
    """What follows a switch or a boundary that has been `passed`. `moments` are those of `Events.moments`."""

    def one_round(old: _Cascade) -> _Cascade:
        before = old.passed.after
        after = switches.after_events(events.applied(before, old.are_due, old.moments))
        settled, excused = settle(before, after, events.set_columns(old.are_due), old.excused)
        after, are_due = events.looked_at(settled.after)
        runs_away = events.repeat_too_soon(before, old.are_due)
        troubles = old.passed.troubles | settled.troubles | Trouble.contradicted.where(runs_away)
        return _Cascade(Passed(after, troubles), are_due, events.moments(after), excused, old.rounds + 1)

    def goes_on(cascade: _Cascade) -> jax.Array:
        return cascade.are_due.any() & (cascade.rounds < _LONGEST_CASCADE) & (cascade.passed.troubles == 0)

    after, are_due = events.looked_at(passed.after)
    first = _Cascade(Passed(after, passed.troubles), are_due, moments, excused, jnp.zeros((), int))
    last = lax.while_loop(goes_on, one_round, first)
    is_endless = last.are_due.any() & (last.rounds >= _LONGEST_CASCADE)

    # If the events coincide by chance, nothing tells which of their moments a peak at this instant moves with.
    after = last.passed.after
    others = jnp.where(are_due, moments, after.moment[:, None])
    passed = last.passed._replace(after=after._replace(moment=unless_disputed(after.moment, others)))
    return passed.ended_by(last.passed.troubles | Trouble.contradicted.where(is_endless))
