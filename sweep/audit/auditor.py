"""Audits one stage: a quick look at every sampled cell, and a careful one where that differs from the run.

The quick look is cheap, and can only confirm a value. An alarm takes the careful one. The result is an entry for each
output and each index, which the cube stores; docs/audit.md describes its keys.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import jax
import numpy as np

from sweep.backend import blas
from sweep.base.status import Status
from sweep.cube.metadata import AuditEntry, Cause, WorstValue
from sweep.experiment.kinds import KINDS
from sweep.experiment.problem import Problem
from sweep.model.kinks import has_kinks

from .arrays import Arrays, any_in_cell, spread
from .cells import Cells, Setting
from .deadline import Deadline, OutOfTime
from .derived import Derived, OwnSolving
from .estimate import Batch, unknown
from .promises import AuditedVariable, Judgement, judge
from .steady import LARGEST_MODEL, Steady

_SECONDS_A_LOOK = 20
_LARGEST_ERROR = 1e300  # JSON has no infinity

# For the likeliest cause of an error, in multiples of the promise.
_MOST_FROM_TOLERANCE = 1e4  # a tolerance can cause this much, where each wave magnifies the last one's error
_MOST_FROM_INACCURACY = 1e6  # beyond this, the run's equilibrium is another one, and not just inaccurate
_LOOSEST_DEFAULT_RTOL = max(kind.accuracy.rtol or 0.0 for kind in KINDS.values())


class TooLarge(Exception):
    """The stage cannot be audited in a model of this size. The message says so to the user."""


class StageMethod(Protocol):
    """The audit's own way of computing one stage."""

    cells: int  # how many it can afford
    reads_time: bool  # whether its results depend on how the model's own functions change with time

    def can_estimate(self, variable: AuditedVariable) -> bool:
        """Whether it has a function for the variable. It leaves any other out of its batches."""

    def batches(self, cells: Cells, run: Arrays, carefully: bool, deadline: Deadline) -> Iterator[Batch]:
        """Its estimates, a part at a time, so that what is finished when the time runs out still counts."""


def variables(problem: Problem, stage: str) -> list[AuditedVariable]:
    """The stage's outputs, each followed by its index if it has one."""
    found = []
    for output in problem.request.of_stage(stage):
        found.append(AuditedVariable(output))
        if output.name in problem.request.differentiated:
            found.append(AuditedVariable(output, is_index=True))
    return found


def unchecked(variable: AuditedVariable, count: int, reason: str) -> AuditEntry:
    """The entry of a variable with `count` values that are not checked, and none that are."""
    entry = AuditEntry(
        error=0.0,
        promise=variable.promise.limit,
        measure=variable.promise.measure,
        disagreements=0,
        cells=0,
        checked=0,
        unchecked=count,
    )
    if count:
        entry["reason"] = reason
    return entry


class _Look:
    """What one look has found out about the sampled cells. It begins by knowing nothing.

    reached: by variable, a mask of the cells that the method has tried.
    """

    def __init__(self, run: Arrays, cells: int) -> None:
        self._run = run
        self.estimates = {name: unknown(values.shape) for name, values in run.items()}
        self.reached = {name: np.zeros(cells, bool) for name in run}
        self._population = np.ones(cells)

    def add(self, cells: np.ndarray, batch: Batch) -> None:
        """Takes in a batch, whose cells are at the positions `cells` in the sample."""
        if batch.estimates is None:
            for reached in self.reached.values():
                reached[cells] = True
            return
        for name, estimate in batch.estimates.items():
            self.estimates[name].put(cells, estimate)
            self.reached[name][cells] = True
        if batch.population is not None:
            self._population[cells] = batch.population

    def judge(self, variable: AuditedVariable) -> Judgement:
        return judge(variable, self._run[variable.name], self.estimates[variable.name], self._population)


@dataclass(frozen=True)
class _Comparison:
    """One variable after both looks. All the arrays are (cell, ...)."""

    variable: AuditedVariable
    run: np.ndarray
    audit: np.ndarray  # the careful look's values
    judgement: Judgement
    is_counted: np.ndarray  # the values that the entry is about


class Auditor:
    """Making one compiles what it needs."""

    def __init__(self, problem: Problem, stage: str) -> None:
        self._problem = problem
        self._stage = stage
        self._variables = variables(problem, stage)
        self._setting = Setting(problem)
        self._method = _method_for(self._setting, stage)

    @property
    def cells(self) -> int:
        """How many cells it can afford."""
        return self._method.cells

    def compare(self, inputs: np.ndarray, results: Arrays, name_cell: Callable[[int], str]) -> dict[str, AuditEntry]:
        """An entry for each variable, by its name.

        inputs: (input, cell).
        results: the run's, with their `status`.
        name_cell: gives the words for a cell, from its position among these.
        """
        run = {variable.name: results[variable.name].astype(float) for variable in self._variables}
        status = results["status"]
        is_solved = status < Status.step_limit

        # NaN and infinity are how the methods say that they have no answer, and no reason for a warning.
        with jax.enable_x64(True), np.errstate(all="ignore"), blas.single_threaded():
            solved = self._problem.space.derived.solved
            cells = self._setting.cells(inputs, None if solved is None else results[solved.label])
            quick = self._look(cells, run, is_solved, carefully=False)
            careful = self._look(cells, run, self._suspects(quick, run, status), carefully=True)

            entries = {}
            for variable in self._variables:
                values = run[variable.name]
                # Cells beyond the budget are no part of the sample, unless that would leave none to report on.
                is_sampled = quick.reached[variable.name]
                if not is_sampled.any():
                    is_sampled = is_solved
                comparison = _Comparison(
                    variable=variable,
                    run=values,
                    audit=careful.estimates[variable.name].value,
                    judgement=_concluded(quick.judge(variable), careful.judge(variable)),
                    is_counted=_is_audited(variable, values, status) & spread(is_sampled, values),
                )
                entries[variable.name] = self._entry(comparison, name_cell)
        return entries

    def _look(self, cells: Cells, run: Arrays, is_wanted: np.ndarray, carefully: bool) -> _Look:
        """The method's estimates for the cells of the mask `is_wanted`, as far as it gets in its time."""
        look = _Look(run, len(cells))
        wanted = np.flatnonzero(is_wanted)
        if not len(wanted):
            return look

        run_of_wanted = {name: values[wanted] for name, values in run.items()}
        deadline = Deadline(_SECONDS_A_LOOK)
        try:
            for batch in self._method.batches(cells.take(wanted), run_of_wanted, carefully, deadline):
                look.add(wanted[batch.cells], batch)
        except OutOfTime:
            return look  # what was not reached stays unknown
        return look

    def _suspects(self, quick: _Look, run: Arrays, status: np.ndarray) -> np.ndarray:
        """A mask of the cells with a value that the quick look did not confirm, and that a careful one may decide."""
        is_suspect = np.zeros(len(status), bool)
        for variable in self._variables:
            values = run[variable.name]
            was_tried = spread(quick.reached[variable.name], values)
            is_open = _is_audited(variable, values, status) & was_tried & ~quick.judge(variable).right
            # Where the audit has no firm value, more care helps only as a wider search for equilibria.
            if self._stage != "equilibrium":
                is_open &= np.isfinite(quick.estimates[variable.name].doubt)
            is_suspect |= any_in_cell(is_open)
        return is_suspect

    def _entry(self, comparison: _Comparison, name_cell: Callable[[int], str]) -> AuditEntry:
        variable = comparison.variable
        errors = comparison.judgement.errors
        is_wrong = comparison.judgement.wrong & comparison.is_counted
        is_checked = is_wrong | (comparison.judgement.right & comparison.is_counted)
        is_unchecked = comparison.is_counted & ~is_checked

        # A wrong category, and a value that only one side has, are counted. They have no error to measure.
        disagrees = is_wrong
        if variable.output.kind.flags is None:
            disagrees = is_wrong & (np.isnan(comparison.run) != np.isnan(comparison.audit))
        largest_error = errors[is_checked & ~disagrees].max(initial=0)

        entry = unchecked(variable, int(is_unchecked.sum()), self._why_unchecked(variable))
        entry["checked"] = int(is_checked.sum())
        entry["cells"] = int(any_in_cell(comparison.is_counted).sum())
        entry["error"] = float(min(largest_error, _LARGEST_ERROR))
        entry["disagreements"] = int(any_in_cell(disagrees).sum())
        if is_wrong.any():
            worst = np.unravel_index(np.where(is_wrong, errors, -np.inf).argmax(), errors.shape)
            entry["worst"] = WorstValue(
                cell=name_cell(int(worst[0])),
                run=_in_words(variable, comparison.run[worst]),
                audit=_in_words(variable, comparison.audit[worst]),
                cause=self._likeliest_cause(variable, errors[worst] / variable.promise.limit),
            )
        return entry

    def _why_unchecked(self, variable: AuditedVariable) -> str:
        if not self._method.can_estimate(variable):
            return "the audit has no method of its own for it"
        if self._stage == "equilibrium" and not variable.is_index:
            return "the audit's own search was not conclusive"
        if self._stage == "trajectory" and self._problem.model.events:
            return "an event only just happens or coincides with something, or it is beyond the audit's budget"
        may_slide = self._problem.interventions.reacting or has_kinks(self._problem.model.equations)
        if self._stage == "trajectory" and may_slide:
            return "the solution slides along a jump, is ill-conditioned, or is beyond the audit's budget"
        return "it is ill-conditioned there, or beyond the audit's budget"

    def _likeliest_cause(self, variable: AuditedVariable, times_the_promise: float) -> Cause:
        """The cause by which `sweep.cube.cautions` words its advice. "engine" is a fault that nothing else explains."""
        if self._stage == "trajectory":
            solver = self._problem.solver
            has_looser_rtol = solver.rtol is not None and solver.rtol > _LOOSEST_DEFAULT_RTOL
            if solver.atol or has_looser_rtol:
                return "tolerance"
            if self._method.reads_time:
                return "max_step"
            if times_the_promise <= _MOST_FROM_TOLERANCE:
                return "tolerance"
        if self._stage == "equilibrium" and not variable.is_index and times_the_promise > _MOST_FROM_INACCURACY:
            return "equilibrium"
        return "engine"


def _method_for(setting: Setting, stage: str) -> StageMethod:
    if stage == "derived" and setting.derivation.solved is None:
        return Derived(setting, solving=None)
    request = setting.problem.request
    is_differentiated = any(output.name in request.differentiated for output in request.of_stage(stage))
    if setting.derivation.solved is not None and (stage == "derived" or is_differentiated):
        _check_size(setting)
        solving = OwnSolving(setting)
        setting.solve = solving.solved
        if stage == "derived":
            return Derived(setting, solving)

    if stage == "trajectory":
        from .trajectories import Trajectories  # SciPy's integrators take long to import

        return Trajectories(setting)
    _check_size(setting)
    return Steady(setting, stage)


def _check_size(setting: Setting) -> None:
    if setting.equations.size > LARGEST_MODEL:
        raise TooLarge(f"the model has over {LARGEST_MODEL} states")


def _concluded(quick: Judgement, careful: Judgement) -> Judgement:
    """The judgement of both looks together. The careful one overrules the quick one, and it alone raises an alarm."""
    is_decided = careful.right | careful.wrong
    errors = np.where(is_decided, careful.errors, quick.errors)
    right = np.where(is_decided, careful.right, quick.right)
    return Judgement(errors, right, careful.wrong)


def _is_audited(variable: AuditedVariable, run: np.ndarray, status: np.ndarray) -> np.ndarray:
    """A mask of the run's values, without those that the run itself reports: failed ones, and indices that are NaN."""
    if variable.is_index:
        return np.isfinite(run)

    is_missing = ~np.isfinite(run)
    categories = variable.output.kind.flags
    if categories is not None and "unknown" in categories.__members__:
        is_missing = run == categories["unknown"]
    has_failed = status > Status.no_endemic_state
    return ~(is_missing & spread(has_failed, run))


def _in_words(variable: AuditedVariable, value: float) -> str:
    if np.isnan(value):
        return "none"
    categories = variable.output.kind.flags
    if categories is not None:
        return categories(int(value)).name
    return f"{value:.10g}"
