"""`Search`: what an experiment asks when it runs the model backwards, as [optimize] and [fit] do.

Some parameters are then *free*: each cell finds their values for itself. They are the last inputs of the experiment's
problem, whose outputs are computed at what was found. `sweep.search` does the finding.
"""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from sweep.model.targets import Target

from .problem import Problem


@dataclass(frozen=True)
class Free:
    """A single number that is searched for between two ends, which may be infinite.

    section: the one that frees it, as messages write it.
    """

    target: Target
    low: float
    high: float
    section: str


@dataclass(frozen=True)
class Result:
    """An array that a search adds to each cell of the cube, such as `optimal_phi`.

    kind, subject: stored as `sweep_kind` and `sweep_subject`. Without a kind it gets no summary and no global indices.
    dims: those that follow the cell's. Each is that of a `Coordinate` of the search, or one of the model's.
    flags: the meanings of its values, if it is a category and not a number.
    is_noise: of draws, whether their parameter describes only the reports, and not the model.
    """

    name: str
    long_name: str
    unit: str = ""
    kind: str = ""
    subject: str = ""
    dims: tuple[str, ...] = ()
    flags: type[IntEnum] | None = None
    is_noise: bool = False


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Values along one dimension that are the same in every cell, such as the times of reports."""

    name: str
    dim: str
    values: np.ndarray
    long_name: str
    unit: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    """Each section has a subclass with its own settings.

    problem: what is solved at each trial. It has the inputs of the experiment's problem, and outputs of its own.
    """

    free: list[Free]
    problem: Problem
    results: list[Result]
    coordinates: list[Coordinate] = field(default_factory=list)
