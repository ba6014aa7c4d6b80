"""The audit's method for the outputs of a trajectory and their indices.

The cells are integrated together, each with its neighbours for the differences. If that fails, one hard cell may be
the cause, and they are tried one by one. A quick look integrates once. A careful look integrates at two tighter
tolerances, and takes its doubt from the distance between the two results.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep.model.naming import is_effective_number

from .arrays import Arrays, spread
from .cells import Cells, Setting
from .deadline import Deadline
from .differences import Stencil
from .estimate import Batch, Estimate, Estimates
from .events import Events
from .integration import Budget, Effort, GaveUp, integrate
from .promises import AuditedVariable
from .reactions import Reactions
from .slopes import Slopes
from .system import ALL_STATES, System
from .trajectory_outputs import Solved, estimators_for, unknowns_for

_MOST_CELLS = 32
_MOST_REACTING_CELLS = 8  # each event, and each start and end of a change, in any of them costs a round for all
# Of all the cells that are integrated together: without their neighbours, and with them.
_MOST_UNKNOWNS = 640
_MOST_UNKNOWNS_WITH_COPIES = 2400

_STEPS_TOGETHER = 6000
_STEPS_APART = 20_000  # for all the cells that are tried alone. No further one is begun once half are used
_MORE_STEPS_IF_CAREFUL = 3  # times as many
_COSTLY_JACOBIAN = 100  # unknowns in a cell
_STEPS_IF_NOT_STIFF = 4000


class _Precision(NamedTuple):
    effort: Effort
    step: float  # of the differences, as a share of the parameter
    with_costly_doubts: bool = False


# Even the first has a hundredth of the kernels' usual tolerance.
_QUICK = _Precision(Effort(rtol=1e-8, fewest_steps=1000), step=1e-4)
_QUICK_IF_LARGE = _QUICK._replace(effort=replace(_QUICK.effort, with_whole_jacobian=False))
_FINE = _Precision(Effort(rtol=1e-10, fewest_steps=2000), step=3e-5)
_FINEST = _Precision(Effort(rtol=1e-12, fewest_steps=3000), step=1e-5, with_costly_doubts=True)
# The finest result's error is taken as at most this many times its distance from the fine one.
_ERROR_PER_DRIFT = 2


class _Results(NamedTuple):
    estimates: Estimates
    population: np.ndarray  # (cell,): the sum of all states, at the start or at the end, whichever is larger


class Trajectories:
    """Estimates the outputs of the trajectory stage."""

    def __init__(self, setting: Setting) -> None:
        request = setting.problem.request
        interventions = setting.problem.interventions
        self._reacts_to_Rt = "Rt" in interventions.subjects and is_effective_number(setting.problem.model, "Rt")
        self._outputs = [
            output for output in request.of_stage("trajectory") if self.can_estimate(AuditedVariable(output))
        ]
        self._differentiated = [output for output in self._outputs if output.name in request.differentiated]
        directions = request.directions if self._differentiated else []
        self._stencil = Stencil(directions, points=3)

        unknowns = unknowns_for(setting.problem, self._outputs)
        room = min(_MOST_UNKNOWNS, _MOST_UNKNOWNS_WITH_COPIES // self._stencil.copies)
        affordable_cells = max(room // unknowns.width, 1)
        reacts = interventions.reacting or setting.equations.event_names
        self.cells = min(affordable_cells, _MOST_REACTING_CELLS if reacts else _MOST_CELLS)

        self._system = System(setting, unknowns, lanes=self.cells * self._stencil.copies)
        self._reactions: Reactions | None = None
        self._events: Events | None = None
        if setting.equations.event_names and self._outputs:
            self._events = Events(setting, lanes=self.cells * self._stencil.copies)
        elif interventions.reacting and self._outputs:
            self._reactions = Reactions(setting, lanes=self.cells * self._stencil.copies)
        self.reads_time = self._system.jumps.uses_time
        self._slopes: Slopes | None = None
        if ALL_STATES in unknowns.followed:
            self._slopes = Slopes(setting)

    def can_estimate(self, variable: AuditedVariable) -> bool:
        return not self._reacts_to_Rt and variable.output.kind in estimators_for(variable.output)

    def batches(self, cells: Cells, run: Arrays, carefully: bool, deadline: Deadline) -> Iterator[Batch]:
        """All the cells at once; or, if that fails, one after the other for as long as the steps last."""
        allowance = _MORE_STEPS_IF_CAREFUL if carefully else 1
        if len(cells) > 1:
            budget = Budget(_STEPS_TOGETHER * allowance, deadline)
            together = self._batch(np.arange(len(cells)), cells, run, carefully, budget)
            if together.estimates is not None:
                yield together
                return

        steps = _STEPS_APART * allowance
        budget = Budget(steps, deadline)
        for cell in range(len(cells)):
            yield self._batch(np.array([cell]), cells, run, carefully, budget)
            if budget.steps_left < steps / 2:
                return

    def _batch(self, taken: np.ndarray, cells: Cells, run: Arrays, carefully: bool, budget: Budget) -> Batch:
        """The estimates for the cells at the positions `taken`, which are integrated together."""
        cells = cells.take(taken)
        run = {name: values[taken] for name, values in run.items()}
        try:
            if carefully:
                fine = self._results(cells, run, _FINE, budget)
                finest = self._results(cells, run, _FINEST, budget)
                results = self._doubted_by_drift(finest, fine)
            else:
                results = self._quick_results(cells, run, budget)
        except GaveUp:
            return Batch(taken, estimates=None)
        return Batch(taken, results.estimates, results.population)

    def _quick_results(self, cells: Cells, run: Arrays, budget: Budget) -> _Results:
        """A large model is first tried without its Jacobian, with steps that do not come out of the budget."""
        if self._system.unknowns.width >= _COSTLY_JACOBIAN:
            with contextlib.suppress(GaveUp):
                return self._results(cells, run, _QUICK_IF_LARGE, Budget(_STEPS_IF_NOT_STIFF, budget.deadline))
        return self._results(cells, run, _QUICK, budget)

    def _doubted_by_drift(self, finest: _Results, fine: _Results) -> _Results:
        """The finest results. One that differs from the fine one by more than the promise says nothing."""
        values = [AuditedVariable(output) for output in self._outputs]
        indices = [AuditedVariable(output, is_index=True) for output in self._differentiated]

        estimates = {}
        for variable in values + indices:
            value, doubt = finest.estimates[variable.name]
            drift = abs(value - fine.estimates[variable.name].value)
            holds = drift <= variable.promise.limit * variable.scale(value, finest.population)
            value = np.where(holds, value, np.nan)
            doubt = np.where(holds, doubt + _ERROR_PER_DRIFT * drift, np.inf)
            estimates[variable.name] = Estimate(value, doubt)
        return _Results(estimates, finest.population)

    def _results(self, cells: Cells, run: Arrays, precision: _Precision, budget: Budget) -> _Results:
        """Every value and index, from one integration of the cells and their neighbours."""
        stencil = self._stencil
        copies = stencil.around(cells, precision.step)
        is_doubtful = np.zeros(len(copies), bool)
        if self._events is not None:
            copies, is_doubtful = self._events.found_for(copies, precision.effort.rtol, budget)
        if self._reactions is not None:
            copies = self._reactions.found_for(copies, precision.effort.rtol, budget)
        solution = integrate(self._system, copies, precision.effort, budget)
        population = np.maximum(abs(copies.start()).sum(axis=1), abs(solution.final).sum(axis=1))

        run_by_copy = {}
        for output in self._outputs:
            run_by_copy[output.name] = np.repeat(run[output.name], stencil.copies, axis=0)
        solved = Solved(copies, solution, run_by_copy, precision.with_costly_doubts, self._slopes)

        estimates = {}
        for output in self._outputs:
            estimator = estimators_for(output)[output.kind]
            value, doubt = estimator(solved, output).reshaped(run_by_copy[output.name].shape)
            # That an integration gives NaN does not show that the output does not exist.
            doubt = np.where(np.isfinite(value), doubt, np.inf)
            estimate = Estimate(value, doubt).only(~solution.is_lost).doubted(is_doubtful)
            estimates[output.name] = stencil.centre(estimate.allowing_round_off(population))
            if output in self._differentiated:
                estimates[f"{output.name}_index"] = self._index(estimate, solution.smallest, precision.step)
        return _Results(estimates, population[:: stencil.copies])

    def _index(self, estimate: Estimate, smallest: np.ndarray, step: float) -> Estimate:
        """An index divides by the value, and so is unknown where that is too small to be right in relative terms."""
        has_digits = abs(estimate.value) > spread(smallest, estimate.value)
        value = np.where(has_digits, estimate.value, np.nan)
        return self._stencil.index(Estimate(value, estimate.doubt), step)
