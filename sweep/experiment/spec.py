"""A resolved experiment: every name found, every file read, every value checked.

Its `Problem` says what is computed for one cell. Its axes and its sample say which cells there are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.model.targets import Target

from .distributions import DISTRIBUTIONS, Distribution
from .methods import METHODS, SamplingMethod, Size
from .problem import Problem
from .search import Search

if TYPE_CHECKING:  # the sections import this module
    from .sections.cluster import Cluster
    from .sections.sample import SampleKeys
    from .sections.storage import Storage


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of the cube.

    coordinate: what labels each position along it.
    columns: the value that each position gives to each target. NaN leaves a starting value as the model computes it.
    geometric: whether it was spaced by equal factors, and so is best drawn on a logarithmic scale.
    labels: further coordinates along it, which set nothing.
    section: the one that it comes from, as messages write it.
    falls_back_on_fixed: whether [parameters] fills its gaps, so that a target may be in both.
    """

    name: str
    coordinate: np.ndarray
    columns: dict[Target, np.ndarray]
    geometric: bool = False
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    section: str = "[grid]"
    falls_back_on_fixed: bool = False


@dataclass(frozen=True)
class Factor:
    """One number that a sample draws: `distribution` is a name in `DISTRIBUTIONS`, and `arguments` are its."""

    target: Target
    distribution: str
    arguments: dict[str, Any]

    @property
    def family(self) -> Distribution:
        """Its distribution's row in the table."""
        return DISTRIBUTIONS[self.distribution]

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest value that can be drawn."""
        return self.family.extent(self.arguments)


@dataclass(frozen=True, eq=False)
class Sample:
    """A design of `settings.n` points, each of `runs_per_point` runs.

    groups: for each factor, the name of its group, or its own label if it is in none.
    """

    settings: SampleKeys
    factors: list[Factor]
    groups: list[str]

    @property
    def method(self) -> SamplingMethod:
        return METHODS[self.settings.method]

    @property
    def labels(self) -> list[str]:
        """Those of the factors."""
        return [factor.target.label for factor in self.factors]

    @property
    def names(self) -> list[str]:
        """What gets an index: each group once, and each factor that is in none."""
        return list(dict.fromkeys(self.groups))

    @property
    def size(self) -> Size:
        return Size(len(self.names), self.settings.second_order, self.settings.harmonics)

    @property
    def runs_per_point(self) -> int:
        return self.method.runs_per_point(self.size)


@dataclass(frozen=True, eq=False)
class Experiment:
    """What `load_experiment` returns.

    name: the file's name without its ending, which the cube gets by default.
    label: what messages call the experiment.
    resolved: the experiment as JSON data, which a cube stores and is recognised by.
    notes: what the user should know, though it is no error.
    reading: what was passed over in each file that was read.
    search: what each cell searches for, if anything.
    sections: each section's resolved form. `Section.of` reads one with its type.
    """

    name: str
    label: str
    problem: Problem
    axes: list[Axis]
    sample: Sample | None
    storage: Storage
    cluster: Cluster
    resolved: dict[str, Any]
    notes: list[str]
    sections: dict[str, object] = field(default_factory=dict)
    reading: list[str] = field(default_factory=list)
    search: Search | None = None

    @property
    def cells_per_run(self) -> int:
        """The cells that each run of a sample multiplies with."""
        return math.prod(len(axis.coordinate) for axis in self.axes)
