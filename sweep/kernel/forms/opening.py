"""Which parameters and starting values a general kernel takes as inputs. Those are *open*.

A kernel treats an open parameter as it treats a swept one, so what it assumes is proved for all values. Yet a fixed
value can change what a model is: without waning, the recovered feed nothing, and are left out of the search for
equilibria. The conventions for R0 depend on values too. A general kernel must follow the same ones as the special
kernel, so parameters are closed again until the two see the model alike.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sweep.experiment.problem import Problem, Space
from sweep.experiment.values import base_values
from sweep.model.targets import Target

from ..steady.compartments import Compartments

# In elements. A larger array is open only if the experiment sets it, since every cell then carries a copy.
_LARGE_ARRAY = 400
# The values at which terms vanish, as p and 1 - p do.
_SPECIAL_VALUES = (0, 1)


def open_names(problem: Problem) -> set[str]:
    """All that can be open in a kernel that looks for no state of rest."""
    space = problem.space
    is_set = {target.name for target in space.fixed} | (space.targets.parameters.keys() - problem.model.parameters)
    names = set()
    for name, declared in space.targets.declared.items():
        if declared.value.size <= _LARGE_ARRAY or name in is_set:
            names.add(name)
    return names


def open_names_at_rest(problem: Problem) -> set[str]:
    """As many of `open_names` as leave the model the same to the searches for states of rest."""
    names = open_names(problem)
    parameters = names & problem.model.parameters.keys()
    is_set = {target.name for target in problem.space.fixed}
    if parameters <= problem.varying - is_set:
        return names  # the special kernel knows no more of their values

    values = base_values(problem.space.targets, problem.space.fixed)
    trials = [names]
    for special_value in _SPECIAL_VALUES:
        with_it = {name for name in parameters - problem.varying if (values[name] == special_value).any()}
        if with_it & trials[-1]:
            trials.append(trials[-1] - with_it)

    as_it_is = _decisions(problem)
    for trial in trials:
        if _decisions(replace(problem, space=opened(problem.space, trial))) == as_it_is:
            return trial
    return names - parameters


def opened(space: Space, names: Collection[str]) -> Space:
    """The space with every element of these quantities as an input, and without the values that they were given."""
    targets = space.targets
    inputs: list[Target] = []
    for name in targets.declared:
        if name in names:
            inputs += targets.elements(targets.whole(name))
        else:
            inputs += [target for target in space.inputs if target.name == name]
    fixed = {target: value for target, value in space.fixed.items() if target.name not in names}
    moved_elsewhere = tuple(name for name in space.moved_elsewhere if name not in names)
    return replace(space, fixed=fixed, inputs=inputs, moved_elsewhere=moved_elsewhere)


def _decisions(problem: Problem) -> list[object]:
    """What the searches decide from the values of parameters, as plain data that can be compared."""
    parts = Compartments(problem)
    arrays = [
        parts.counters,
        parts.receivers,
        np.argwhere(parts.origins),
        parts.is_counted_linearly,
        parts.probe.optional,
        parts.probe.self_contained,
    ]
    for strain in parts.structure.strains:
        arrays += strain
    return [
        parts.import_parameters,
        parts.has_fixed_imports,
        parts.is_affine_without_infection,
        bool(parts.may_settle_by_shares),
        bool(parts.may_persist_by_shares),
        *(array.tolist() for array in arrays),
    ]
