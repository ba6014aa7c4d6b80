"""The equations of one cell, as functions of its state y and of a vector q of the values that move.

q has every element of each parameter that a direction moves, itself or through [derived]. The adjoint equations give
the derivatives to q and to the start. Those to the directions follow at the end, by the chain rule.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from sweep.experiment.problem import Problem
from sweep.model.equations import Values

from ..cell import follow, nudge_all, start
from ..trajectory.blueprint import Blueprint
from ..trajectory.own_switches import Switched


def moving_names(problem: Problem) -> list[str]:
    """The names of the values that make up q."""
    names = set()
    for target in problem.request.directions:
        if target.state is None:
            names.add(target.name)
        names |= {follower.name for follower in problem.space.derived.moved_by(target, problem.model)}
    return sorted(names)


class Dynamics:
    """In all methods, `counts` says which switches of the timeline have fired.

    moving: the cell's own q.
    """

    def __init__(self, blueprint: Blueprint, values: Values) -> None:
        self.blueprint = blueprint
        self._values = values
        self._names = moving_names(blueprint.problem)
        # The guards have no transpose. Without them an infinite slope gives NaN, which hands the cell to forward mode.
        self._switched = Switched(blueprint.equations, blueprint.of_model, guarded=False)
        self.moving, self._unravel = ravel_pytree(self._moving_part(values))
        self.evaluate = jax.jit(self._evaluate)  # so that it is traced once, and not once a stage

    def rates(self, t: jax.Array, counts: jax.Array, y: jax.Array) -> jax.Array:
        """dy/dt."""
        rates, _ = self.evaluate(t, counts, y, self.moving)
        return jnp.asarray(rates)

    def kink_sides(self, t: jax.Array, counts: jax.Array, y: jax.Array) -> list[jax.Array]:
        """For each kink of the model, on which side of it the state lies."""
        return self._switched.sides(t, y, self.blueprint.timeline.parameters(t, counts, self._values))

    def pulsed(self, firing: jax.Array, y: jax.Array, q: jax.Array) -> jax.Array:
        """y after the pulses among `firing`, a mask over the switches."""
        return self.blueprint.timeline.pulsed(y, firing, self._with(q))

    def to_directions(self, first_counts: jax.Array, to_start: jax.Array, to_moving: jax.Array) -> jax.Array:
        """(direction,), from the derivatives to q, and to the state after the switches that fire at the start."""
        problem = self.blueprint.problem
        equations = self.blueprint.equations
        timeline = self.blueprint.timeline
        directions = problem.request.directions
        firing = first_counts != timeline.first_counts(self._values)

        def start_and_moving(amounts: jax.Array) -> tuple[jax.Array, jax.Array]:
            values = nudge_all(equations, self._values, directions, amounts)
            if problem.space.derived:
                by_target = dict(zip(directions, amounts, strict=True))
                values = follow(equations, problem.space.derived, self._values, values, by_target)
            moving, _ = ravel_pytree(self._moving_part(values))
            return timeline.pulsed(start(equations, values), firing, values), moving

        _, pull_back = jax.vjp(start_and_moving, np.zeros(len(directions)))
        (derivatives,) = pull_back((to_start, to_moving))
        return jnp.asarray(derivatives)

    def _evaluate(
        self, t: jax.Array, counts: jax.Array, y: jax.Array, q: jax.Array
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """The rates, and the subjects by name."""
        timeline = self.blueprint.timeline
        return self._switched(t, y, timeline.parameters(t, counts, self._with(q)), timeline.passed(counts))

    def _moving_part(self, values: Values) -> list[jax.Array]:
        """It begins with an empty array, which gives q its type if only starting values move."""
        return [jnp.zeros(0), *(jnp.asarray(values[name], float) for name in self._names)]

    def _with(self, q: jax.Array) -> Values:
        _, *arrays = self._unravel(q)
        return self._values | dict(zip(self._names, arrays, strict=True))
