"""Which rows of inputs may be run.

A sweep is refused before it starts if any cell would leave a parameter's bounds, as it stands or through a change. A
function learns its inputs too late for that, so it checks the same limits in each row.
"""

import numpy as np

from sweep.experiment.arithmetic import IN_NUMPY, Expression
from sweep.experiment.derivation import Limit
from sweep.experiment.derived_uses import limits_of_interventions
from sweep.experiment.problem import Problem
from sweep.experiment.values import base_values
from sweep.model.normalise import span


class Admission:
    def __init__(self, problem: Problem) -> None:
        space = problem.space
        self._inputs = space.inputs
        self._base = base_values(space.targets, space.fixed)

        # Unlike a derived value, an input has no round-off to excuse it. The clip shuts out the infinities.
        bounds = np.array([span(space.targets.declared[target.name].bounds) for target in space.inputs])
        largest = np.finfo(np.float64).max
        self._low, self._high = bounds.clip(-largest, largest).T

        interventions = problem.interventions
        moved = {target.name for target in space.inputs}
        self._limits: list[Limit] = []
        for limit in limits_of_interventions(interventions.changes, interventions.pulses, space.targets, problem.time):
            read = {leaf.name for leaf in limit.expression.leaves}
            if read & moved and not read & space.derived.names:  # the derived stage checks the others
                self._limits.append(limit)

    def admits(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the rows, which are (row, input)."""
        holds = np.ones(len(rows), bool)
        is_within = (self._low <= rows) & (rows <= self._high)
        if not is_within.all():  # which is much quicker than asking each row
            holds = is_within.all(axis=1)
        for limit in self._limits:
            of_elements = limit.holds(self._evaluate(limit.expression, rows))
            holds &= of_elements.all(axis=tuple(range(of_elements.ndim - 1)))
        return holds

    def _evaluate(self, expression: Expression, rows: np.ndarray) -> np.ndarray:
        """(..., row), with the rows along the last axis so that a single number broadcasts with an array."""
        values = {leaf.name: np.repeat(self._base[leaf.name][..., None], len(rows), -1) for leaf in expression.leaves}
        for target, column in zip(self._inputs, rows.T, strict=True):
            if target.name in values:
                values[target.name][target.index or ()] = column

        steps = [step[..., None] if isinstance(step, np.ndarray) else step for step in expression.steps]
        with np.errstate(all="ignore"):
            return Expression(tuple(steps)).evaluate(lambda leaf: values[leaf.name][leaf.index or ()], IN_NUMPY)
