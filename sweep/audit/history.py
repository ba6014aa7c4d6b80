"""What a model's events have done in some cells, so that the audit can treat them as if their days were fixed."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class History:
    """The moments at which events happened. They are in order, and filled up with infinity.

    Cells that are copies of one another share a row, since some methods copy a cell a thousand times.
    """

    rows: np.ndarray  # (cell,)
    times: np.ndarray  # (row, moment)
    states: np.ndarray  # (row, moment, state): the new values, and NaN for the states that were not set
    parameters: np.ndarray  # (row, 1 + moment, column): at the start, and after each moment

    @classmethod
    def empty(cls, parameters: np.ndarray, states: int) -> "History":
        """For cells that start with these `parameters`, (cell, column)."""
        cells = len(parameters)
        return cls(np.arange(cells), np.zeros((cells, 0)), np.zeros((cells, 0, states)), parameters[:, None])

    def take(self, cells: np.ndarray | slice) -> "History":
        return replace(self, rows=self.rows[cells])

    def parameters_at(self, t: np.ndarray) -> np.ndarray:
        """(cell, column): as the events have left them by each cell's time, in a new array."""
        moments = (self.times[self.rows] <= np.reshape(t, (-1, 1))).sum(axis=1)
        return self.parameters[self.rows, moments]

    def extended(self, cells: np.ndarray, t: np.ndarray, states: np.ndarray, parameters: np.ndarray) -> "History":
        """With one more moment in the cells at these positions. The other arguments have a row for every cell."""
        moment = np.isfinite(self.times).sum(axis=1)[cells]
        more = int(moment.max() == self.times.shape[1])
        longer = History(
            self.rows,
            np.pad(self.times, [(0, 0), (0, more)], constant_values=np.inf),
            np.pad(self.states, [(0, 0), (0, more), (0, 0)], constant_values=np.nan),
            np.pad(self.parameters, [(0, 0), (0, more), (0, 0)]),
        )
        longer.times[cells, moment] = t[cells]
        longer.states[cells, moment] = states[cells]
        longer.parameters[cells, moment + 1] = parameters[cells]
        return longer
