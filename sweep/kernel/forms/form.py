"""`Form`: a stage to compile in place of another, and how to translate its inputs and results."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.base.limits import MIB

from ..stages import Stage

# From inputs as (input, cell) to the results by name, each (cell, ...).
Run = Callable[[np.ndarray], dict[str, np.ndarray]]

# The most that the widened inputs of one call may take, since a cell may have a whole contact matrix among them.
_INPUT_BYTES = 32 * MIB


@dataclass(frozen=True)
class Form:
    """This one takes the same inputs as the stage that it stands for, and gives the same results."""

    stage: Stage

    def adapted(self, run: Run) -> Run:
        """The program of `stage`, as one of the stage that it stands for."""
        return run


@dataclass(frozen=True)
class GeneralForm(Form):
    """Takes the fixed values as further inputs, and may save series at further times.

    row: (input,) of `stage`, with the values that all cells share.
    sources: for each position in `row` that differs between cells, the original input that goes there.
    series: the names of the results that run over saved times.
    saved: how many of those times are wanted.
    """

    row: np.ndarray
    sources: dict[int, int]
    series: list[str]
    saved: int

    def adapted(self, run: Run) -> Run:
        most_cells = max(_INPUT_BYTES // max(self.row.nbytes, 1), 1)

        def run_in_parts(inputs: np.ndarray) -> dict[str, np.ndarray]:
            parts = []
            for first in range(0, inputs.shape[1], most_cells):
                results = run(self._widened(inputs[:, first : first + most_cells]))
                parts.append(results | {name: results[name][:, : self.saved] for name in self.series})
            if len(parts) == 1:
                return parts[0]
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        return run_in_parts

    def _widened(self, inputs: np.ndarray) -> np.ndarray:
        widened = np.repeat(self.row[:, None], inputs.shape[1], axis=1)
        widened[list(self.sources)] = inputs[list(self.sources.values())]
        return widened
