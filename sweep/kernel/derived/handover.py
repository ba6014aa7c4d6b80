"""What the derived stage hands over to the other stages, and how their results are put together with its own."""

from dataclasses import replace

import numpy as np

from sweep.base.status import Status
from sweep.experiment.problem import Problem
from sweep.model.declarations import Parameter
from sweep.model.targets import Target, Targets

from ..cell import slope_name

STAGE = "derived"
# Two results of the stage that no cube holds. No name of a user's has a space.
SLOPES = "slopes of the solved value"  # (cell, direction), for the directions of `moving_solved`
IS_SMOOTH = "is smooth"  # (cell, direction): 1 if every derived value has a derivative, and otherwise 0

_UNKNOWN = -1  # in every category: `Regime.unknown` and `Method.none`

Arrays = dict[str, np.ndarray]


def with_gaps(values: np.ndarray, is_run: np.ndarray) -> np.ndarray:
    """A result for all the cells, from that of those in the mask. The others get NaN, or an unknown category."""
    gap = np.nan if np.issubdtype(values.dtype, np.floating) else _UNKNOWN
    whole = np.full((len(is_run), *values.shape[1:]), gap, values.dtype)
    whole[is_run] = values
    return whole


def moving_solved(problem: Problem) -> list[Target]:
    """The directions in which the solved value has a slope."""
    derivation = problem.space.derived
    return [target for target in problem.request.directions if derivation.moves_solved(target, problem.model)]


def receiving(problem: Problem) -> Problem:
    """The problem as the other stages see it, whose inputs end with the solved value and its slopes."""
    space = problem.space
    if not space.derived:
        return problem
    space = replace(space, derived=replace(space.derived, uses=()))
    if space.derived.solved is None:
        return replace(problem, space=space)

    slopes = {slope_name(target): Parameter(np.zeros(())) for target in moving_solved(problem)}
    extra = {name: each for name, each in space.targets.parameters.items() if name not in problem.model.parameters}
    targets = Targets(problem.model, extra | slopes)
    inputs = [*space.inputs, space.derived.solved, *map(targets.whole, slopes)]
    return replace(problem, space=replace(space, targets=targets, inputs=inputs))


class Handover:
    """For some cells, from the results of their derived stage. Only those with usable values are run further."""

    def __init__(self, problem: Problem, results: Arrays) -> None:
        self._problem = problem
        self._slopes = results.pop(SLOPES, None)
        self._is_smooth = results.pop(IS_SMOOTH, None)
        self.results = results
        self._is_run = results["status"] == Status.ok

    def inputs(self, inputs: np.ndarray) -> np.ndarray:
        """From the problem's inputs to those of `receiving`, for the cells that are run. Both are (input, cell)."""
        rows = [inputs]
        solved = self._problem.space.derived.solved
        if solved is not None:
            rows.append(self.results[solved.label][None])
        if self._slopes is not None:
            rows.append(self._slopes.T)
        widened = np.concatenate(rows)
        return widened if self._is_run.all() else widened[:, self._is_run]

    def completed(self, of_stage: Arrays) -> Arrays:
        """A stage's results for all the cells, from those for the ones that were run. The derived values come too."""
        results = dict(of_stage)
        if not self._is_run.all():
            results = {name: with_gaps(values, self._is_run) for name, values in of_stage.items()}
            results["status"][~self._is_run] = self.results["status"][~self._is_run]
        self._blank_kinks(results)
        return self.results | results

    def _blank_kinks(self, results: Arrays) -> None:
        """The kernels have gone on with a finite slope where a derived value has none. Their result means nothing."""
        if self._is_smooth is None or (self._is_smooth != 0).all():
            return
        for output in self._problem.request.differentiated:
            for name in (f"{output}_derivative", f"{output}_index"):
                if name in results:
                    between = tuple(range(1, results[name].ndim - 1))  # the axes of times and groups
                    results[name] = np.where(np.expand_dims(self._is_smooth == 1, between), results[name], np.nan)
