"""Everything that the state sets off: the model's own `comparisons`, and the changes that have a `when`.

Each is a *boundary* with a *margin*, which is positive on one side and negative on the other. The solver carries the
side that it is on, as it carries the counts of the timeline. The model's own boundaries come first.

A reacting change is on while its side is positive. Its margin is counted from its threshold while it is off, and from
its release while it is on. So it too ends where its margin passes zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.problem import Change, Problem
from sweep.model.equations import Values

from ..cell import read
from .own_switches import MARGINS, Switched
from .timeline import Timeline

# The values of `Sides.orders`: which derivative in time of the margin jumps, and so is held at zero.
NOT_SLIDING = 0
FIRST_ORDER = 1
SECOND_ORDER = 2


class Sides(NamedTuple):
    """Where the solution stands to each boundary. Every field is (boundary,).

    signs: 1 or -1; or 0 for a margin that has never been anything else. It is -1 while the solution slides.
    orders: whether it slides along the boundary, and how (see `sliding`).
    slacks: how far the margin may go the wrong way before that counts, so that round-off sets nothing off.
    crossings: how often it has been crossed.
    """

    signs: jax.Array
    orders: jax.Array
    slacks: jax.Array
    crossings: jax.Array

    @property
    def are_sliding(self) -> jax.Array:
        return self.orders != NOT_SLIDING


class Boundaries:
    """The boundaries of a problem.

    count: their number.
    are_the_models: a mask of the model's own.
    are_idle: a mask of those that only the conditions of events read, so that no rate changes at them.
    subjects: what the margins are made from.
    """

    def __init__(self, problem: Problem, switched: Switched, timeline: Timeline) -> None:
        self._timeline = timeline
        self._own_count = switched.boundaries
        self._reacting = problem.interventions.reacting

        self.count = self._own_count + len(self._reacting)
        self.are_the_models = np.arange(self.count) < self._own_count
        self.are_idle = self.are_the_models & (np.arange(self.count) >= switched.without_events.boundaries)
        self.subjects = problem.interventions.subjects
        if self._own_count:
            self.subjects = [MARGINS, *self.subjects]

    def first_sides(self) -> Sides:
        """Before any margin has been looked at. Every reacting change is off."""
        zeros = jnp.zeros(self.count)
        return Sides(jnp.where(self.are_the_models, zeros, -1.0), zeros, zeros, zeros)

    def are_sharp(self, p: Values) -> jax.Array:
        """A mask of those that switch a rate on and off at the same place, as the model's own do."""
        of_changes = [read(p, change.threshold) == read(p, change.release) for change in self._reacting]
        return jnp.concatenate([~self.are_idle[: self._own_count], jnp.array(of_changes, bool)])

    def signs_of_model(self, signs: jax.Array) -> jax.Array:
        return signs[: self._own_count]

    def triggered(self, signs: jax.Array) -> dict[Change, jax.Array]:
        """For each reacting change, whether it is on."""
        return {change: signs[self._own_count + number] > 0 for number, change in enumerate(self._reacting)}

    def margins(self, subjects: dict[str, jax.Array], signs: jax.Array, counts: jax.Array, p: Values) -> jax.Array:
        """(boundary,), from the values of `subjects`. `p` is from before any change."""
        margins = [subjects[MARGINS]] if self._own_count else []
        for change, is_on in self.triggered(signs).items():
            trigger = change.when
            assert trigger is not None
            level = jnp.where(is_on, read(p, change.release), read(p, change.threshold))
            excess = subjects[trigger.subject][trigger.element] - level
            margin = excess if trigger.rises else -excess
            # Outside its own days a change is off, however high the subject is.
            margins.append(jnp.where(self._timeline.is_within_days(change, counts), margin, -1.0)[None])
        return jnp.concatenate(margins)
