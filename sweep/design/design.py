"""Cells are numbered through the product of the axes, the last axis fastest.

The sample is the slowest, so that doubling it leaves the number of every finished cell as it was.
"""

import numpy as np

from sweep.experiment.spec import Experiment


def _cycled(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A stretch of `values` repeated without end."""
    first = start % len(values)
    turns = -(-(first + stop - start) // len(values))
    return (values if turns == 1 else np.tile(values, turns))[first : first + stop - start]


def _spread(values: np.ndarray, stride: int, start: int, stop: int) -> np.ndarray:
    """The cells from `start` to `stop`, when each of `values` in turn serves `stride` of them."""
    if stride == 1:
        return values
    edges = (start // stride + np.arange(values.shape[-1] + 1)) * stride
    return np.repeat(values, np.diff(edges.clip(start, stop)), axis=-1)


class Design:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.sampler = experiment, None
        if experiment.sample is not None:
            from .sampling import Sampler  # SciPy's statistics take long to import

            self.sampler = Sampler(experiment.sample)

    def inputs(self, start: int, stop: int) -> np.ndarray:
        """(input, cell), in the order of the problem's inputs."""
        stride = self.experiment.cells_per_run
        rows: list[np.ndarray] = []
        if self.sampler is not None:
            rows += list(_spread(self.sampler.runs(start // stride, (stop - 1) // stride + 1), stride, start, stop))
        for axis in self.experiment.axes:
            stride //= len(axis.coordinate)
            first, last = start // stride, (stop - 1) // stride
            rows += [_spread(_cycled(column, first, last + 1), stride, start, stop) for column in axis.columns.values()]
        return np.stack(rows) if rows else np.zeros((0, stop - start))

    def sampled(self, start: int, inputs: np.ndarray) -> np.ndarray:
        """(run, factor), for the runs whose first cell is among these."""
        count = len(self.experiment.sample.factors) if self.experiment.sample else 0
        return inputs[:count, -start % self.experiment.cells_per_run :: self.experiment.cells_per_run].T
