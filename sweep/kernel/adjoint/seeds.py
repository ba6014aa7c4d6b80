"""The numbers that are differentiated, and where the way back begins for each.

A *seed* is one element of a quantity that an output reads: a subject's value at the end or at an extreme, or its
integral. The slope of a subject is zero at an extreme within the run, and no direction moves a switch. So an extreme
has the derivative of the value at a fixed time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..trajectory.tape import Mark
from ..trajectory.tracked import Quantities
from .dynamics import Dynamics
from .replay import Replay

# By the name of a quantity of `Tracked`: +1 if higher values replace it, -1 if lower ones do, and 0 if neither.
SIGNS = {"end": 0.0, "integral": 0.0, "maximum": 1.0, "minimum": -1.0}

_ROUND_OFF = 1e-12  # of a value: the far side of a switch must beat the near side by more, as in `watchers`
# The replayed value may differ from the tracked one by this share, which is a few times what dense output is wrong by.
_AGREEMENT = 1e-4

# The name of a quantity, and its subject.
Key = tuple[str, str]


class Seed(NamedTuple):
    """chosen: a mask over all the seeds, of this one alone."""

    chosen: jax.Array
    value: jax.Array
    t: jax.Array
    sign: jax.Array
    is_integral: jax.Array


class Beginning(NamedTuple):
    """Where the way back begins.

    number: of the forward step that it begins in.
    counts: those at which the value is read. They differ from the step's if that is just after a switch.
    to_state, to_moving: the seed's direct derivatives.
    is_sound: whether the replay gives the value that the solve tracked.
    """

    number: jax.Array
    counts: jax.Array
    to_state: jax.Array
    to_moving: jax.Array
    is_sound: jax.Array


class Seeds:
    """The seeds of one cell. `tracked` has each subject's quantities, each as (1, element).

    all: every field has the seeds along its first axis.
    """

    def __init__(self, dynamics: Dynamics, tracked: dict[str, Quantities]) -> None:
        self._dynamics = dynamics
        self._places: dict[Key, slice] = {}
        end = dynamics.blueprint.problem.time.end

        columns = []
        self.count = 0
        for subject, quantities in tracked.items():
            for name in [name for name in SIGNS if name in quantities]:
                (values,) = quantities[name]
                times = quantities.get(f"time_of_{name}", end)
                of_elements = jnp.broadcast_arrays(values, jnp.ravel(times), SIGNS[name], name == "integral")
                columns.append(of_elements)
                self._places[name, subject] = slice(self.count, self.count + len(values))
                self.count += len(values)
        fields = [jnp.concatenate(parts) for parts in zip(*columns, strict=True)]
        self.all = Seed(jnp.asarray(np.eye(self.count, dtype=bool)), *fields)

    def part(self, derivatives: jax.Array, key: Key) -> jax.Array:
        """From (seed, direction) to one quantity's (direction, element)."""
        return derivatives[self._places[key]].T

    def integrand(self, seed: Seed, subjects: dict[str, jax.Array]) -> jax.Array:
        """What the seed is the integral of; 0 if it is none."""
        return self._chosen(seed, subjects, of_integrals=True)

    def beginning(self, seed: Seed, replay: Replay) -> Beginning:
        """An extreme on a switch lies on its near side, unless the far side beats that or a burn-in hides it."""
        dynamics = self._dynamics
        timeline = dynamics.blueprint.timeline

        def value_at(mark: Mark, q: jax.Array) -> jax.Array:
            _, subjects = dynamics.evaluate(mark.t, mark.counts, mark.y, q)
            return self._chosen(seed, subjects, of_integrals=False)

        number = replay.reaching(seed.t)
        stretch = replay.stretch(number)
        mark = Mark(seed.t, stretch.counts, jnp.where(seed.t < stretch.end, stretch.state(seed.t), stretch.last))
        if timeline.size:
            far = replay.after(number)
            near_value = value_at(mark, dynamics.moving)
            gain = seed.sign * (value_at(far, dynamics.moving) - near_value)
            is_far = gain > _ROUND_OFF * abs(near_value)
            if timeline.has_burn_in:
                is_far |= ~timeline.is_observed(stretch.counts)
            is_far &= far.t == seed.t
            mark = Mark(*(jnp.where(is_far, *pair) for pair in zip(far, mark, strict=True)))

        def of_state(y: jax.Array, q: jax.Array) -> jax.Array:
            return value_at(mark._replace(y=y), q)

        value, (to_state, to_moving) = jax.value_and_grad(of_state, (0, 1))(mark.y, dynamics.moving)
        is_sound = seed.is_integral | (abs(value - seed.value) <= _AGREEMENT * abs(seed.value))
        return Beginning(number, mark.counts, to_state, to_moving, is_sound)

    def _chosen(self, seed: Seed, subjects: dict[str, jax.Array], of_integrals: bool) -> jax.Array:
        """The seed's element of its subject, if the seed is of that sort, and otherwise 0."""
        total = jnp.zeros(())
        for (name, subject), place in self._places.items():
            if (name == "integral") == of_integrals:
                total += jnp.where(seed.chosen[place], subjects[subject].ravel(), 0.0).sum()
        return total
