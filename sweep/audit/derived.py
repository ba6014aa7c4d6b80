"""The audit of [derived]: its formulas in NumPy, and the solved value as a root of the audit's own R0.

The formulas start from the run's solved value, so an error in that is reported once.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sweep.experiment.arithmetic import IN_NUMPY
from sweep.experiment.derivation import ModelFormula
from sweep.experiment.problem import Output
from sweep.model.targets import Target

from .arrays import Arrays
from .cells import Cells, Setting
from .critical import Critical, goal_of
from .deadline import Deadline
from .differences import FIVE_POINT_STEP, Stencil
from .estimate import Batch, Estimate
from .promises import AuditedVariable
from .slopes import Slopes

_MOST_CELLS = 32
_MOST_SEASONAL_CELLS = 4  # each is integrated
_MOST_ENTRIES = 100_000  # in one Jacobian for each cell, as for R0 itself
_CELLS_WITH_INDICES = 2
_SECONDS_FOR_NEIGHBOURS = 10

# Of the largest number on the way to a result. Where that is a difference of large numbers, the compiler's fused
# multiplications and additions change it by so much.
_ROUND_OFF = 1e-14


class OwnSolving:
    """Finds the value at which R0 is what [derived] asks for, next to the one that the cells have."""

    def __init__(self, setting: Setting) -> None:
        assert setting.derivation.solved is not None
        self._target = setting.derivation.solved
        self._search: Callable[[Target, Deadline, Callable[[Cells], np.ndarray]], Critical]
        if setting.problem.period is None:
            self._search = functools.partial(Critical, Slopes(setting))
        else:
            from .seasonal import SeasonalCritical, SeasonalNumber  # SciPy's integrators take long to import

            self._search = functools.partial(SeasonalCritical, SeasonalNumber(Slopes(setting)))

    def estimate(self, cells: Cells, deadline: Deadline) -> Estimate:
        return self._search(self._target, deadline, goal_of).near(cells, cells.read(self._target))

    def solved(self, cells: Cells) -> Cells:
        """The cells with that value. It is NaN where none is found nearby, so that no estimate comes of them."""
        search = self._search(self._target, Deadline(_SECONDS_FOR_NEIGHBOURS), goal_of)
        root = search.refined(cells, cells.read(self._target))
        return replace(cells.assigned(self._target, root.value), held=cells.held)


class Derived:
    """Estimates the outputs of the derived stage. `solving` is None if it has only formulas."""

    reads_time = False

    def __init__(self, setting: Setting, solving: OwnSolving | None) -> None:
        request = setting.problem.request
        self._solving = solving
        self._outputs = request.of_stage("derived")
        self._differentiated = [output for output in self._outputs if output.name in request.differentiated]
        self._stencil = Stencil(request.directions, points=5)
        self.cells = _MOST_CELLS
        if solving is not None:
            most = _MOST_CELLS if setting.problem.period is None else _MOST_SEASONAL_CELLS
            self.cells = min(max(_MOST_ENTRIES // setting.equations.size**2, 1), most)

    def can_estimate(self, variable: AuditedVariable) -> bool:
        return True

    def batches(self, cells: Cells, run: Arrays, carefully: bool, deadline: Deadline) -> Iterator[Batch]:
        """The values of all the cells, and then the indices of the first few."""
        estimates = {output.name: _as_derived(cells, output) for output in self._outputs}
        solved = cells.setting.derivation.solved
        relative_doubt = np.zeros(len(cells))
        if self._solving is not None and solved is not None:
            root = self._solving.estimate(cells, deadline)
            estimates[solved.label] = root.allowing_round_off(np.ones(len(cells)))
            relative_doubt = root.doubt / abs(root.value)
        yield Batch(np.arange(len(cells)), estimates)

        if self._differentiated:
            few = np.arange(min(len(cells), _CELLS_WITH_INDICES))
            copies = self._stencil.around(cells.take(few), FIVE_POINT_STEP)
            of_copies = np.repeat(relative_doubt[few], self._stencil.copies)
            indices = {}
            for output in self._differentiated:
                estimate = _as_derived(copies, output, of_copies)
                indices[f"{output.name}_index"] = self._stencil.index(estimate, FIVE_POINT_STEP)
            yield Batch(few, indices)


def _as_derived(cells: Cells, output: Output, relative_doubt: np.ndarray | float = 0.0) -> Estimate:
    """The value that the cells hold. `relative_doubt`, (cell,), is that of their solved value."""
    assert isinstance(output.subject, Target)
    value = cells.elements(output.subject)
    share = np.reshape(_ROUND_OFF + relative_doubt, (-1, 1))
    doubt = share * np.maximum(abs(value), _largest_on_the_way(cells, output.subject)[:, None])
    shape = cells.setting.problem.subject_shape(output.subject)
    return Estimate(value, np.where(np.isnan(doubt), np.inf, doubt)).reshaped((len(cells), *shape))


def _largest_on_the_way(cells: Cells, target: Target) -> np.ndarray:
    """(cell,): the largest number that the target's formula, or one that it rests on, calculates with."""
    derivation = cells.setting.derivation
    largest = np.zeros(len(cells))

    def watched(operation: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        def watching(*operands: np.ndarray) -> np.ndarray:
            for operand in operands:
                np.fmax(largest, abs(operand).max(axis=1), out=largest)
            return operation(*operands)

        return watching

    operations = {name: watched(operation) for name, operation in IN_NUMPY.items()}
    for formula in derivation.formulas:
        if target in (formula.target, *derivation.followers([formula.target])):
            if isinstance(formula, ModelFormula):  # of which only what goes in can be seen
                for source in formula.expression.leaves:
                    np.fmax(largest, abs(cells.elements(source)).max(axis=1), out=largest)
            else:
                cells.value_of(formula.expression, operations)
    return largest
