"""Takes the values out of a stage: what is left is its general form, and what is taken out becomes inputs."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sweep.experiment.problem import Change, Problem, Pulse, Space
from sweep.experiment.values import base_values
from sweep.model.declarations import Parameter
from sweep.model.targets import Target, Targets

from ..stages import Stage
from .form import GeneralForm
from .opening import opened
from .timing import timed

_Intervention = TypeVar("_Intervention", Change, Pulse)
_Other = TypeVar("_Other")


def general_form(stage: Stage, open_names: Collection[str]) -> GeneralForm:
    """The form that takes these parameters and starting values as inputs, with all the numbers of a trajectory."""
    problem = stage.problem
    numbers = _Numbers()
    stand_in = numbers.taken_from(problem)
    values = base_values(problem.space.targets, problem.space.fixed) | numbers.values

    # What an experiment declares beside the model's parameters is declared anew, without its values.
    extra = {name: Parameter(np.zeros(())) for name in numbers.values}
    for name in _extra_names_read(stage):
        declared = problem.space.targets.parameters[name]
        extra[name] = Parameter(np.zeros_like(declared.value), dims=declared.dims)
    space = replace(problem.space, targets=Targets(problem.model, extra))
    stand_in = replace(stand_in, space=opened(space, {*open_names, *extra}))

    row = [values[target.name][target.index or ()].flat[0] for target in stand_in.space.inputs]
    general = replace(stage, problem=stand_in)
    if stage.name == "trajectory":
        general, last_inputs = timed(stage, stand_in)
        row += last_inputs

    sources = _sources(problem.space, stand_in.space)
    return GeneralForm(general, np.array(row, float), sources, problem.request.series, len(problem.time.saved))


class _Numbers:
    """Turns the numbers of interventions and levels into parameters. `values` has them by their new names."""

    def __init__(self) -> None:
        self.values: dict[str, np.ndarray] = {}

    def taken_from(self, problem: Problem) -> Problem:
        """The problem with a parameter in the place of each such number."""
        changes = [self._in_intervention(change) for change in problem.interventions.changes]
        pulses = [self._in_intervention(pulse) for pulse in problem.interventions.pulses]
        levels = {subject: self._parameter_for(level) for subject, level in problem.request.levels.items()}
        return replace(
            problem,
            request=replace(problem.request, levels=levels),
            interventions=replace(problem.interventions, changes=changes, pulses=pulses),
        )

    def _in_intervention(self, intervention: _Intervention) -> _Intervention:
        fields: dict[str, Any] = {name: self._parameter_for(value) for name, value in vars(intervention).items()}
        return replace(intervention, **fields)

    def _parameter_for(self, value: _Other) -> _Other | Target:
        """Anything but a finite number stays. An infinite time stands for a switch that is not there."""
        if not isinstance(value, float) or not math.isfinite(value):
            return value
        name = f"number {len(self.values)}"  # no name of a user's has a space
        self.values[name] = np.asarray(value)
        return Target(name, name)


def _extra_names_read(stage: Stage) -> list[str]:
    """Those of the experiment's [extra_parameters] that the stage may read. The model's equations read none."""
    problem = stage.problem
    names = [name for name in problem.space.targets.parameters if name not in problem.model.parameters]
    if stage.name == "trajectory" or problem.space.derived or problem.period is not None:
        return names
    asked_about = replace(problem, space=replace(problem.space, inputs=[])).varying
    return [name for name in names if name in asked_about]


def _sources(original: Space, general: Space) -> dict[int, int]:
    """For each general input that differs between cells, the original input that sets it."""
    setting = {target: position for position, target in enumerate(original.inputs)}
    sources = {}
    for position, target in enumerate(general.inputs):
        # One input may fill a whole array.
        for candidate in (target, original.targets.whole(target.name)):
            if candidate in setting:
                sources[position] = setting[candidate]
    return sources
