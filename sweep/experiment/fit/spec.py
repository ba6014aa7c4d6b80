"""`Fit`: the data, what they measure and what is estimated from them, with every name found and every value checked."""

from dataclasses import dataclass

import numpy as np

from sweep.experiment.problem import Output, Quantity
from sweep.experiment.search import Search
from sweep.experiment.spec import Factor

NOISES = ("poisson", "negative_binomial", "normal", "lognormal")
NOISES_OF_COUNTS = ("poisson", "negative_binomial")


@dataclass(frozen=True)
class Observation:
    """What one column of the data measures: a share of a series of the model, with noise.

    element: the index into the series; empty if that is a single number.
    label: how both are written, as in `new_cases[65+]`.
    spread: None if the noise has none. One that is estimated for lack of a parameter is a target of no model.
    """

    column: str
    output: Output
    element: tuple[int, ...]
    label: str
    noise: str
    spread: Quantity | None
    share: Quantity


@dataclass(frozen=True, eq=False)
class Data:
    """One or more data sets, over all the times that any of them has.

    times: (report,), rising.
    values: (column, data set, report), with NaN where there is no report.
    has_row: (data set, report). A row whose cells are empty still ends an interval of `new_X`.
    labels: of the data sets, in the order of their axis. Empty if all cells have the same data.
    stride: how many cells in a row have the same data set.
    """

    times: np.ndarray
    values: np.ndarray
    has_row: np.ndarray
    labels: list[str]
    stride: int = 1

    def sets_of(self, cells: np.ndarray) -> np.ndarray:
        """The data set of each cell, by its number in the cube."""
        return cells // self.stride % len(self.has_row)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Search):
    """factors: all that is estimated, with its range or prior. First what is `free`, then the spreads left out.

    starts: from how many points each cell's likelihood is climbed.
    """

    method: str
    factors: list[Factor]
    observations: list[Observation]
    data: Data
    starts: int
    seed: int
