"""The audit's method for the stages that need no integration in time.

Each such stage has a module with one function for each kind of output. This one fits the work to the model's size, and
gets the indices by running those same functions on neighbouring cells.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output

from . import bifurcation, equilibria, threshold
from .arrays import Arrays
from .cells import Cells, Setting
from .deadline import Deadline
from .differences import FIVE_POINT_STEP, Stencil
from .estimate import Batch, Estimates
from .inquiry import Inquiry
from .promises import AuditedVariable
from .slopes import Slopes

# With more states than this, dense algebra takes minutes.
LARGEST_MODEL = 800

# The budget for the indices: of cells with their neighbours, and of the entries in one Jacobian for each of those.
_MOST_COPIES = 128
_ENTRIES_OF_COPIES = 400_000
_NEIGHBOURS_A_DIRECTION = 4


@dataclass(frozen=True)
class _StageMethod:
    """How one stage is audited.

    kinds: those that have a function.
    most_entries: a limit on the cells of a large model. It is of the entries in one Jacobian for each cell.
    has_indices: whether the estimates are precise enough to be differenced.
    """

    estimates: Callable[[Inquiry, list[Output]], Estimates]
    kinds: ByKind
    most_cells: int
    most_entries: int
    has_indices: bool = True
    most_copies: int = _MOST_COPIES


STAGES = {
    "threshold": _StageMethod(threshold.estimates, threshold.ESTIMATORS, most_cells=32, most_entries=100_000),
    "equilibrium": _StageMethod(equilibria.estimates, equilibria.ESTIMATORS, most_cells=16, most_entries=4000),
    "bifurcation": _StageMethod(
        bifurcation.estimates, bifurcation.ESTIMATORS, most_cells=8, most_entries=4000, has_indices=False
    ),
}


def _seasonal_method(slopes: Slopes) -> _StageMethod:
    """That of the threshold stage in a periodic model. Each cell is integrated, so it affords few."""
    from . import seasonal  # SciPy's integrators take long to import

    estimates = functools.partial(seasonal.estimates, seasonal.SeasonalNumber(slopes))
    return _StageMethod(estimates, seasonal.ESTIMATORS, most_cells=8, most_entries=10_000, most_copies=16)


class Steady:
    """Estimates the outputs of one of the `STAGES`."""

    reads_time = False

    def __init__(self, setting: Setting, stage: str) -> None:
        request = setting.problem.request
        self._slopes = Slopes(setting)
        self._stage = STAGES[stage]
        if stage == "threshold" and setting.problem.period is not None:
            self._stage = _seasonal_method(self._slopes)

        self._outputs = []
        self._differentiated = []
        for output in request.of_stage(stage):
            if self.can_estimate(AuditedVariable(output)):
                self._outputs.append(output)
            if output.name in request.differentiated and self.can_estimate(AuditedVariable(output, is_index=True)):
                self._differentiated.append(output)

        entries = self._slopes.size**2
        affordable_cells = max(self._stage.most_entries // entries, 1)
        self.cells = min(affordable_cells, self._stage.most_cells)

        copies = min(_ENTRIES_OF_COPIES // entries, self._stage.most_copies)
        directions = max(copies // _NEIGHBOURS_A_DIRECTION, 1)
        self._stencil = Stencil(request.directions, points=5, most_directions=directions)
        # A model that can afford all the copies gets a second cell, however many directions it has.
        fewest = 2 if copies == _MOST_COPIES else 1
        self._cells_with_indices = min(max(copies // self._stencil.copies, fewest), self.cells)

    def can_estimate(self, variable: AuditedVariable) -> bool:
        if variable.is_index and not self._stage.has_indices:
            return False
        return variable.output.kind in self._stage.kinds

    def batches(self, cells: Cells, run: Arrays, carefully: bool, deadline: Deadline) -> Iterator[Batch]:
        """The values of all the cells, and then the indices of the first few."""
        inquiry = Inquiry(self._slopes, cells, run, carefully, deadline)
        if self._outputs:
            yield Batch(np.arange(len(cells)), self._stage.estimates(inquiry, self._outputs))
        if self._differentiated:
            few = np.arange(min(len(cells), self._cells_with_indices))
            yield Batch(few, self._indices(inquiry, few))

    def _indices(self, inquiry: Inquiry, few: np.ndarray) -> Estimates:
        stencil = self._stencil
        copies = stencil.around(inquiry.cells.take(few), FIVE_POINT_STEP)
        run = {name: np.repeat(values[few], stencil.copies, axis=0) for name, values in inquiry.run.items()}
        of_copies = replace(inquiry, cells=copies, run=run, copies=stencil.copies)

        indices = {}
        for name, estimate in self._stage.estimates(of_copies, self._differentiated).items():
            indices[f"{name}_index"] = stencil.index(estimate, FIVE_POINT_STEP)
        return indices
