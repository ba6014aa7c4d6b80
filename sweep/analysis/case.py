"""`Case`: the model and the one parameter set that are analysed, with the evaluator that solves for them.

Every scalar parameter that follows no formula is an input, although it takes only one value here. The kernels then do
not depend on those values, so a model is compiled once however often `--set` changes them.
"""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches, printable
from sweep.evaluator import Arrays, Evaluator
from sweep.experiment.model_formulas import left_to_formulas, with_formulas, worked_out
from sweep.experiment.outputs import Catalogue
from sweep.experiment.problem import Problem, Request, Space
from sweep.experiment.values import assignments, base_values
from sweep.kernel import suitability
from sweep.kernel.stages import Stage
from sweep.kernel.steady.compartments import Compartments
from sweep.model.definition import start_name
from sweep.model.model import Model
from sweep.model.sbml.infection import how_to_declare
from sweep.model.targets import Target, Targets
from sweep.sheets.frames import is_labelled

from .detail_stages import LinearisationStage


@dataclass(frozen=True)
class Linearisation:
    """The model near its disease-free state. `Compartments` says which states are infected, free and active."""

    state: np.ndarray  # (state,), with the counters as they start
    reported: np.ndarray  # the same with the counters as they end, and NaN for whatever never settles
    slopes: np.ndarray  # (state, state): the Jacobian
    new_infections: np.ndarray  # (infected, infected): F
    transitions: np.ndarray  # (infected, infected): V
    # Multiples of the projectors onto the sums that never change.
    conserved: np.ndarray  # (active, active): in the whole model
    conserved_at_rest: np.ndarray  # (free, free): while nobody is infected


class Case:
    """Raises InputError if the model cannot be analysed, or if `settings` or `along` do not fit it.

    values: every parameter and starting value, by name.
    row: (input,), the values of the problem's inputs.
    is_along_R0: whether the bifurcation is to be told with R0 itself as its parameter.
    labels: of each entry of the state vector.
    """

    def __init__(self, model: Model, settings: Mapping[str, object], along: str | None) -> None:
        if model.new_infections is None:
            name = printable(model.name) or "The model"
            remedy = how_to_declare(model, "options")
            raise InputError(f"{name} cannot be analysed without knowing what infection is. {remedy}")
        targets = Targets(model, {})
        with place("--set"):
            given = assignments(_as_in_a_file(settings), targets, Path())
            by_formulas = worked_out(targets, given, unchecked=())
        self.is_along_R0 = bool(along and matches(str(along), ["R0"]) and not matches(str(along), model.parameters))
        with place("--along"):
            bifurcation = _own_parameter(along, targets) if along and not self.is_along_R0 else None

        self.model = model
        self.problem = _threshold_problem(targets, given, bifurcation)
        with place(f"{model.name or 'the model'}:"):
            suitability.check(self.problem)

        self.values = base_values(targets, given | by_formulas)
        self.row = np.array([self.values[target.name] for target in self.problem.space.inputs], float)
        self.labels = [start.label.removeprefix("initial_") for start in starting_values(targets)]
        self.parts = Compartments(self.problem)
        self.evaluator = Evaluator(self.problem, device="cpu")

    @property
    def input_labels(self) -> list[str]:
        return [target.label for target in self.problem.space.inputs]

    def labels_of(self, states: np.ndarray) -> list[str]:
        """The labels at these positions of the state vector."""
        return [self.labels[position] for position in states]

    def solve(self, stage: Stage) -> Arrays:
        """The stage's results at this parameter set, without an axis for the row."""
        results = self.evaluator.evaluate_stage(stage, self.row[np.newaxis])
        return {name: values[0] for name, values in results.items()}

    @functools.cached_property
    def linearisation(self) -> Linearisation:
        results = self.solve(LinearisationStage(self.problem))
        results.pop("status", None)  # that of the formulas, which were checked before
        return Linearisation(**results)


def starting_values(targets: Targets) -> list[Target]:
    """The target that sets the start of each entry of the state vector, in that vector's order."""
    starts = []
    for name in targets.model.states:
        starts += targets.elements(targets.whole(start_name(targets.model, name)))
    return starts


def _as_in_a_file(entries: Mapping[str, object]) -> dict[str, object]:
    """The entries with text for keys and for paths, which a caller in Python may give as other objects."""
    written: dict[str, object] = {}
    for key, value in entries.items():
        if isinstance(value, Mapping) and not is_labelled(value):
            value = _as_in_a_file(value)
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        written[str(key)] = value
    return written


def _own_parameter(typed: str, targets: Targets) -> Target:
    """The single number among the model's parameters that `typed` names. A starting value is refused."""
    target = targets.scalar(str(typed))
    if target.name not in targets.model.parameters:
        raise InputError(f'"{target.label}" is not one of the model\'s own parameters. Choose one that R0 depends on.')
    return target


def _threshold_problem(targets: Targets, given: dict[Target, np.ndarray], bifurcation: Target | None) -> Problem:
    """The problem that asks for R0, with its index to each scalar parameter."""
    scalars = []
    for name, parameter in targets.model.parameters.items():
        if not parameter.dims:
            scalars.append(Target(name, name))
    fixed = {target: value for target, value in given.items() if target not in scalars}

    request = Request(
        outputs=[Catalogue(targets).value("R0")],
        differentiated=["R0"] if scalars else [],
        directions=scalars,
        bifurcation=bifurcation,
    )
    following = left_to_formulas(targets, given)
    inputs = [target for target in scalars if target.name not in following]
    return with_formulas(Problem(Space(targets, fixed, inputs), request))
