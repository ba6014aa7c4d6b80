"""Judges a run's values by the accuracy that is promised for them.

The promises are in the table of output kinds, and docs/cubes.md states them to users. With

    error = |run - audit| / scale

a value is right if error <= limit, and wrong if error > limit + doubt / scale. In between it is not checked.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep.experiment.kinds import Promise
from sweep.experiment.problem import Output

from .arrays import nan_as_infinite, spread
from .estimate import Estimate

# Rt is the one subject that changes a kind's promise. It is a ratio and no head count, so a share of the population
# would mean nothing, and it gets the relative limit that docs/cubes.md gives. What matters is how it compares with 1,
# so below 1 its error counts as it is, and not relative to an Rt that may be nearly 0.
_LEAST_SIZE_OF_RT = 1.0
_OF_RT = Promise(1e-5, "relative", least_size=_LEAST_SIZE_OF_RT)

_SMALLEST_FLOAT = float(np.finfo(float).tiny)


class AuditedVariable(NamedTuple):
    """An array of the cube that is audited: an output, or its sensitivity index."""

    output: Output
    is_index: bool = False

    @property
    def name(self) -> str:
        if self.is_index:
            return f"{self.output.name}_index"
        return self.output.name

    @property
    def promise(self) -> Promise:
        accuracy = self.output.kind.accuracy
        if self.is_index:
            return accuracy.index
        if not self.output.is_of_Rt:
            return accuracy.value
        if accuracy.value.measure == "of the population":
            return _OF_RT
        return replace(accuracy.value, least_size=_LEAST_SIZE_OF_RT)

    def scale(self, values: np.ndarray, population: np.ndarray) -> np.ndarray:
        """What the error of each of the audit's `values`, (cell, ...), is divided by. `population` is (cell,)."""
        size = np.nan_to_num(abs(values))
        if self.output.kind.flags is not None:
            return np.ones_like(size)  # the numbers of categories have no size

        promise = self.promise
        if promise.measure == "time":
            return np.ones_like(size)
        if promise.measure == "absolute":
            return np.maximum(size, 1.0)
        if promise.measure == "of the population":
            return np.maximum(size, spread(population, size))
        if promise.measure == "of its largest":
            largest = size.max(axis=1, keepdims=True)  # a series is (cell, time, ...)
            return np.broadcast_to(np.maximum(largest, _SMALLEST_FLOAT), size.shape)
        if promise.measure == "relative":
            return np.maximum(size, max(promise.least_size, _SMALLEST_FLOAT))
        raise ValueError(f'The audit does not know the measure "{promise.measure}".')


class Judgement(NamedTuple):
    """Each is (cell, ...), with an entry for each value. One that is neither `right` nor `wrong` is not checked."""

    errors: np.ndarray  # 0 where both the run and the audit have no value, and infinite where only one has
    right: np.ndarray
    wrong: np.ndarray


def judge(variable: AuditedVariable, run: np.ndarray, estimate: Estimate, population: np.ndarray) -> Judgement:
    """Which of the run's values the estimate confirms, and which it contradicts.

    Two methods that share nothing vouch for each other by agreeing, so a value is right however large the doubt is.
    """
    limit = variable.promise.limit
    scale = variable.scale(estimate.value, population)

    errors = nan_as_infinite(abs(run - estimate.value) / scale)
    are_equal = run == estimate.value  # two equal infinities have no difference
    both_are_missing = np.isnan(run) & np.isnan(estimate.value)
    errors = np.where(are_equal | both_are_missing, 0.0, errors)

    can_contradict = np.isfinite(estimate.doubt)
    can_confirm = can_contradict | ~np.isnan(estimate.value)
    right = can_confirm & (errors <= limit)
    wrong = can_contradict & (errors > limit + estimate.doubt / scale)
    return Judgement(errors, right, wrong)
