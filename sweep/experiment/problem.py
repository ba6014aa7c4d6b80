"""`Problem`: everything that decides the numbers of one cell, given that cell's inputs.

A kernel is made from a problem alone. It knows nothing of grids, samples or files, which only choose the inputs.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sweep.model.model import Model
from sweep.model.targets import Target, Targets

from .derivation import Derivation
from .kinds import Kind, StageName
from .sections.solver import Solver

# A number, or the parameter whose value in each cell is that number.
Quantity = float | Target


@dataclass(frozen=True, eq=False)
class Space:
    """Where each parameter and starting value comes from. Any that is not fixed, an input or derived has its default.

    inputs: the targets that differ from cell to cell, in the order of a row of inputs.
    moved_elsewhere: in the problem of a single stage, the names of the parameters that only other stages move.
    written: `fixed` as the experiment gives it, if the results of the model's formulas have been added to that.
    """

    targets: Targets
    fixed: dict[Target, np.ndarray]
    inputs: list[Target]
    moved_elsewhere: tuple[str, ...] = ()
    derived: Derivation = field(default_factory=Derivation)
    written: dict[Target, np.ndarray] | None = None


@dataclass(frozen=True)
class Output:
    """One result by its name in the cube: `peak_I` has the kind `peak` and the subject `I`.

    is_namesake: whether the subject is a model's own state or observable that happens to be called `Rt`.
    """

    name: str
    kind: Kind
    subject: str | Target = ""
    is_namesake: bool = False

    @property
    def is_of_Rt(self) -> bool:
        """Whether its subject is the effective reproduction number, which is an eigenvalue."""
        return self.subject == "Rt" and not self.is_namesake

    @property
    def stage(self) -> StageName:
        return self.kind.stage


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be computed.

    differentiated: the names of the outputs that get derivatives and indices.
    directions: what those are differentiated to.
    levels: by subject, the level that `time_above_X` counts from.
    bifurcation: the parameter along which the bifurcation outputs are found.
    unasked: the names of the outputs that are there only so that the cube records each cell's derived values.
    """

    outputs: list[Output]
    differentiated: list[str] = field(default_factory=list)
    directions: list[Target] = field(default_factory=list)
    levels: dict[str, Quantity] = field(default_factory=dict)
    bifurcation: Target | None = None
    unasked: list[str] = field(default_factory=list)

    def of_stage(self, stage: str) -> list[Output]:
        return [output for output in self.outputs if output.stage == stage]

    @property
    def series(self) -> list[str]:
        """The names of the results that run over the saved times: the series, with their derivatives and indices."""
        names = []
        for output in self.outputs:
            if not output.kind.is_series:
                continue
            names.append(output.name)
            if output.name in self.differentiated:
                names += [f"{output.name}_derivative", f"{output.name}_index"]
        return names


@dataclass(frozen=True, eq=False)
class Span:
    """The stretch of time that is solved, and the times at which series are saved.

    observe_from: the end of the burn-in, if there is one. Outputs ignore what came before. It lies within the stretch.
    """

    start: float = 0.0
    end: float = 0.0
    saved: np.ndarray = field(default_factory=lambda: np.zeros(0))
    observe_from: float | None = None

    @property
    def observed(self) -> "Span":
        """The part that outputs are about."""
        if self.observe_from is None:
            return self
        return Span(self.observe_from, self.end, self.saved)

    @property
    def length(self) -> float:
        return self.end - self.start


@dataclass(frozen=True, eq=False)
class Course:
    """Values over time, held at the first and the last beyond the table's ends."""

    times: np.ndarray
    values: np.ndarray
    linear: bool


@dataclass(frozen=True)
class Trigger:
    """What a reacting change watches.

    element: the index into the subject; empty if that is a single number.
    label: how both are written, as in `I[65+]`.
    rises: whether the change begins as the subject rises above the threshold, and not as it falls below.
    """

    subject: str
    element: tuple[int, ...]
    label: str
    rises: bool


@dataclass(frozen=True, eq=False)
class Change:
    """From `start` to `until`, the target is multiplied by `amount` if `scales`, and otherwise replaced by it.

    The target may be a row or a column. An `amount` that is an array has the target's shape.
    """

    target: Target
    start: Quantity
    until: Quantity
    amount: Quantity | np.ndarray | Course
    scales: bool
    # With a trigger, it acts only from when that passes the threshold until it is back at the release.
    when: Trigger | None = None
    threshold: Quantity = math.inf
    release: Quantity = -math.inf


@dataclass(frozen=True, eq=False)
class Pulse:
    """Moves people from one state into another: at the time `at`, and again after each `every` up to `until`.

    source: None if they come from outside.
    size: a fraction of the source if `is_fraction`. Otherwise an amount, of which no more moves than the source holds.
        An array has the shape of the states.
    """

    at: Quantity
    every: Quantity | None
    until: Quantity
    source: Target | None
    destination: Target
    size: Quantity | np.ndarray
    is_fraction: bool = True


@dataclass(frozen=True, eq=False)
class Interventions:
    """What is done to the model during a run.

    most_switches: a bound on how often the solver must stop for them in any one cell. It is a power of two, so that
        a slightly different schedule can use the same compiled kernel.
    """

    changes: list[Change] = field(default_factory=list)
    pulses: list[Pulse] = field(default_factory=list)
    most_switches: int = 0

    @property
    def reacting(self) -> list[Change]:
        """The changes that the state sets off."""
        return [change for change in self.changes if change.when is not None]

    @property
    def subjects(self) -> list[str]:
        """What those watch, each once."""
        return list(dict.fromkeys(change.when.subject for change in self.changes if change.when is not None))


@dataclass(frozen=True, eq=False)
class Problem:
    """`time`, `interventions` and `solver` matter only to outputs of the trajectory.

    period: that with which the model and its changes repeat, if the experiment gives one.
    """

    space: Space
    request: Request
    time: Span = field(default_factory=Span)
    interventions: Interventions = field(default_factory=Interventions)
    solver: Solver = field(default_factory=Solver)
    period: float | None = None

    @property
    def model(self) -> Model:
        return self.space.targets.model

    @property
    def varying(self) -> set[str]:
        """The names of what differs between cells or over time, or is moved by a derivative or a search."""
        request = self.request
        targets = [*self.space.inputs, *self.space.derived.targets, *request.directions]
        for output in request.outputs:
            if isinstance(output.subject, Target):
                targets.append(output.subject)
        for change in self.interventions.changes:
            targets.append(change.target)
        if request.bifurcation is not None:
            targets.append(request.bifurcation)
        return {target.name for target in targets} | {*self.space.moved_elsewhere, *self.model.equations.set_parameters}

    def subject_shape(self, subject: str | Target) -> tuple[int, ...]:
        """The shape of a state, an observable or a target. `incidence` and `Rt` are single numbers."""
        if isinstance(subject, Target):
            return np.shape(self.space.targets.declared[subject.name].value[subject.index or ()])
        return tuple(len(self.model.dims[dim]) for dim in self.space.targets.subject_dims(subject))

    def values_per_cell(self) -> int:
        """How many numbers one cell's outputs, derivatives and indices come to."""
        total = 0
        for output in self.request.outputs:
            values = math.prod(self.subject_shape(output.subject))
            if output.kind.is_series:
                values *= len(self.time.saved)
            if output.name in self.request.differentiated:
                values *= 1 + 2 * len(self.request.directions)
            total += values
        return total
