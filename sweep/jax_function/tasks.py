"""What a function has solved, in NumPy: its values, or the derivatives of some outputs to some inputs.

Each is a task with kernels of its own. So a derivative that nobody takes is never compiled, and the evaluator sees how
few outputs a gradient is of. A function's values are the same whether or not they are differentiated.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jax import ShapeDtypeStruct

from sweep.base.errors import SweepWarning
from sweep.base.status import Status
from sweep.evaluator import Arrays, Evaluator
from sweep.executor.threads import Threads, result_of
from sweep.experiment.problem import Problem
from sweep.kernel import suitability
from sweep.kernel.derived import handover
from sweep.kernel.forms.choice import is_long
from sweep.kernel.stages import Stage
from sweep.model.jax_compat import computing_at_once

from .admission import Admission
from .spreading import SpreadingEvaluator


class Task:
    """Some results of a problem. `results` has their shapes and types in one cell."""

    def __init__(self, problem: Problem, backend: str, results: dict[str, ShapeDtypeStruct]) -> None:
        self.results = results
        self._problem = problem
        self._backend = backend
        self._admission = Admission(problem)
        self._evaluators: dict[bool, Evaluator] = {}  # by whether their kernels are special

    def prepared(self, batch: tuple[int, ...]) -> "Prepared":
        """The task for a batch of that shape, with its first tries compiled. A large one gets special kernels."""
        is_special = is_long(self._problem, math.prod(batch))
        if is_special not in self._evaluators:
            with computing_at_once():
                evaluator = SpreadingEvaluator(self._problem, self._backend, general=not is_special)
            # Other threads do not have the caller's settings of JAX, nor the program that it is tracing.
            stages = self.stages(evaluator)
            with Threads(len(stages)) as pool:
                for program in [pool.submit(evaluator.compiled, stage) for stage in stages]:
                    result_of(program)
            self._evaluators[is_special] = evaluator
        return Prepared(self, self._evaluators[is_special], self._admission)

    def stages(self, evaluator: Evaluator) -> list[Stage]:
        """Those that the results need."""
        return evaluator.stages

    def evaluate(self, evaluator: Evaluator, rows: np.ndarray) -> Arrays:
        return evaluator.evaluate(rows)


class Derivatives(Task):
    """The derivatives of a problem, from only the stages that have some."""

    def stages(self, evaluator: Evaluator) -> list[Stage]:
        request = self._problem.request
        needed = {output.stage for output in request.outputs if output.name in request.differentiated}
        return [stage for stage in evaluator.stages if stage.name in needed or stage.name == handover.STAGE]

    def evaluate(self, evaluator: Evaluator, rows: np.ndarray) -> Arrays:
        results: Arrays = {}
        stages = self.stages(evaluator)
        # The derived values come with the results of any other stage.
        for stage in [stage for stage in stages if stage.name != handover.STAGE] or stages:
            results |= evaluator.evaluate_stage(stage, rows)
        return results


class Prepared:
    """Takes rows as (..., input), and gives each result of its task as (..., the result's own shape)."""

    def __init__(self, task: Task, evaluator: Evaluator, admission: Admission) -> None:
        self._task = task
        self._evaluator = evaluator
        self._admission = admission

    def __call__(self, batch_of_rows: np.ndarray) -> list[np.ndarray]:
        *batch, inputs = batch_of_rows.shape
        rows = np.asarray(batch_of_rows).reshape(-1, inputs)
        is_run = self._admission.admits(rows)
        all_are_run = is_run.all()
        results = self._task.evaluate(self._evaluator, rows if all_are_run else rows[is_run])

        arrays = []
        for name, wanted in self._task.results.items():
            values = results[name].astype(wanted.dtype, copy=False)
            if not all_are_run:
                values = handover.with_gaps(values, is_run)
                if name == "status":
                    values[~is_run] = Status.not_run
            arrays.append(values.reshape((*batch, *wanted.shape)))
        return arrays


class Tasks:
    """All the tasks of one function.

    told: the notes that the user has had already.
    differentiable: the names of the results that have derivatives.
    """

    def __init__(self, problem: Problem, backend: str, told: Sequence[str]) -> None:
        self._problem = problem
        self._backend = backend
        self._told = set(told)
        self._derivatives: dict[tuple[tuple[str, ...], tuple[int, ...]], Task] = {}
        self.values = Task(problem, backend, _results(problem))
        self.differentiable = [output.name for output in problem.request.outputs if output.kind.differentiable]

    def derivatives(self, names: tuple[str, ...], columns: tuple[int, ...]) -> Task:
        """The task whose results are the derivatives of those outputs to those columns of a row: (..., column)."""
        if (names, columns) not in self._derivatives:
            problem = _differentiating(self._problem, names, columns)
            self._check(problem)
            shapes = _results(problem)
            results = {f"{name}_derivative": shapes[f"{name}_derivative"] for name in names}
            self._derivatives[names, columns] = Derivatives(problem, self._backend, results)
        return self._derivatives[names, columns]

    def _check(self, problem: Problem) -> None:
        with computing_at_once():
            notes = suitability.check(problem)
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                warnings.warn(note, SweepWarning, stacklevel=1)  # the caller's line is somewhere above JAX's


def _differentiating(problem: Problem, names: tuple[str, ...], columns: tuple[int, ...]) -> Problem:
    """The problem with those derivatives, and without the trajectory's other outputs.

    The outputs of the other stages stay, since the conventions for R0 depend on what they search along.
    """
    outputs = [output for output in problem.request.outputs if output.name in names or output.stage != "trajectory"]
    directions = [problem.space.inputs[column] for column in columns]
    request = replace(problem.request, outputs=outputs, differentiated=list(names), directions=directions)
    time = problem.time if request.series else replace(problem.time, saved=np.zeros(0))
    return replace(problem, request=request, time=time)


def _results(problem: Problem) -> dict[str, ShapeDtypeStruct]:
    """What a cube would hold of one cell, but for `solver`."""
    request = problem.request
    results = {}
    for output in request.outputs:
        shape = problem.subject_shape(output.subject)
        if output.kind.is_series:
            shape = (len(problem.time.saved), *shape)
        results[output.name] = ShapeDtypeStruct(shape, np.float64 if output.kind.flags is None else np.int8)
        if output.name in request.differentiated:
            for suffix in ("derivative", "index"):
                results[f"{output.name}_{suffix}"] = ShapeDtypeStruct((*shape, len(request.directions)), np.float64)
    results["status"] = ShapeDtypeStruct((), np.int8)
    return results
