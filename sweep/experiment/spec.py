"""A resolved experiment: every name found, every file read, every value checked."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.model.model import Model
from sweep.model.targets import Target, Targets

from . import schema

Quantity = float | Target


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of the cube. In a column, NaN leaves a starting value as the model computes it."""

    name: str
    coordinate: np.ndarray
    columns: dict[Target, np.ndarray]
    geometric: bool = False
    labels: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Factor:
    target: Target
    distribution: str
    arguments: dict[str, float]


def runs_per_point(method: str, second_order: bool, groups: int) -> int:
    """A sample has n times as many runs."""
    return {"sobol": 2 + groups * (1 + second_order), "morris": groups + 1, "fast": groups}.get(method, 1)


@dataclass(frozen=True, eq=False)
class Sample:
    settings: schema.Sample
    factors: list[Factor]
    groups: list[str]  # of each factor; its own label if it is in none

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.groups))

    @property
    def runs_per_point(self) -> int:
        return runs_per_point(self.settings.method, self.settings.second_order, len(self.names))


@dataclass(frozen=True)
class Output:
    """`kind` is the name without its subject: "peak" for peak_I, "series" for I, "R0" for R0."""

    name: str
    kind: str
    subject: str | Target = ""

    @property
    def stage(self) -> str:
        if self.kind in ("series", "final", "min", "peak", "peak_time", "total", "time_above"):
            return "trajectory"
        if self.kind in ("bifurcation_a", "bifurcation_b", "fold_R0"):
            return "bifurcation"
        return "threshold" if self.kind in ("R0", "critical", "dfe", "dfe_growth_rate") else "equilibrium"


@dataclass(frozen=True, eq=False)
class Course:
    """Values over time, held at the first and the last beyond the table's ends."""

    times: np.ndarray
    values: np.ndarray
    linear: bool


@dataclass(frozen=True, eq=False)
class Change:
    target: Target
    start: Quantity
    until: Quantity
    amount: Quantity | Course
    scales: bool


@dataclass(frozen=True, eq=False)
class Pulse:
    at: Quantity
    every: Quantity | None
    until: Quantity
    source: Target
    destination: Target
    fraction: Quantity


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a kernel is made from. `inputs` are the targets that differ from cell to cell."""

    targets: Targets
    fixed: dict[Target, np.ndarray]
    inputs: list[Target]
    outputs: list[Output]
    differentiated: list[str] = field(default_factory=list)
    directions: list[Target] = field(default_factory=list)
    levels: dict[str, Quantity] = field(default_factory=dict)
    start: float = 0.0
    end: float = 0.0
    times: np.ndarray = field(default_factory=lambda: np.zeros(0))
    changes: list[Change] = field(default_factory=list)
    pulses: list[Pulse] = field(default_factory=list)
    most_switches: int = 0  # in any one cell, rounded up to a power of two
    bifurcation: Target | None = None
    solver: schema.Solver = field(default_factory=schema.Solver)

    @property
    def model(self) -> Model:
        return self.targets.model


@dataclass(frozen=True, eq=False)
class Experiment:
    """`resolved` is the experiment as plain data, which a cube stores and is recognised by."""

    name: str
    label: str
    problem: Problem
    axes: list[Axis]
    sample: Sample | None
    storage: schema.Storage
    cluster: schema.Cluster
    resolved: dict[str, Any]
    notes: list[str]

    @property
    def cells_per_run(self) -> int:
        """The cells that each run of a sample multiplies with."""
        return math.prod(len(axis.coordinate) for axis in self.axes)
