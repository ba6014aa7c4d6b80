"""Works out the layout of an experiment's cube: its dimensions, and its variables with their units and long names.

What is said of an output comes from its kind's row in `sweep.experiment.kinds`, and from what the model declares of
its subject. The attributes follow the CF conventions; those that begin with `sweep_` are this package's own.
"""

import json
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple, assert_never

import numpy as np

from sweep.base import limits
from sweep.base.status import Method, Status
from sweep.experiment.kinds import Unit
from sweep.experiment.problem import Output, Problem
from sweep.experiment.search import Result
from sweep.experiment.sections import time
from sweep.experiment.spec import Axis, Experiment
from sweep.model.targets import Target

from . import dates
from .layout import FLAG_DTYPE, FORMAT_VERSION, SAMPLED_DTYPE, Layout, Variable
from .metadata import IdentityAttrs, LayoutAttrs, VariableAttrs
from .naming import check_names
from .units import summed_over, without_origin

# The axes along which several parameters change together, with their long names. Any other axis is one parameter.
_AXES_OF_ROWS = {"scenario": "scenario", "row": "row of the table"}


class _Subject(NamedTuple):
    """What an output is about: the I of `peak_I`, or the beta of `critical_beta`."""

    label: str
    description: str  # as it stands in a long name
    unit: str
    dims: list[str]


class _Coordinate(NamedTuple):
    name: str
    dim: str
    values: np.ndarray
    attrs: VariableAttrs


def describe(experiment: Experiment, identity: IdentityAttrs, notes: list[str]) -> Layout:
    """The layout of the experiment's cube. Raises InputError if such a cube could not be stored."""
    variables = _variables(experiment)
    coordinates = _coordinates(experiment, variables)

    sizes = {}
    sampled = {}
    cell_dims = [axis.name for axis in experiment.axes]
    sample = experiment.sample
    if sample is not None:
        cell_dims.insert(0, "sample")
        sizes["sample"] = sample.settings.n * sample.runs_per_point
        for factor in sample.factors:
            attrs = _target_attrs(experiment.problem, factor.target)
            sampled[factor.target.label] = Variable([], SAMPLED_DTYPE, attrs)

    coordinate_variables = {}
    coordinate_values = {}
    for name, dim, values, attrs in coordinates:
        sizes[dim] = len(values)
        coordinate_variables[name] = Variable([dim], values.dtype.str, attrs)
        coordinate_values[name] = values

    layout = Layout(
        cell_dims=cell_dims,
        sizes=sizes,
        coordinates=coordinate_variables,
        variables=dict(variables),
        sampled=sampled,
        attrs=_global_attrs(experiment, identity, notes),
        compression=experiment.storage.compression,
        values=coordinate_values,
    )

    # The layout's dicts would hide a name that occurs twice, so the check gets them from the lists.
    names = [name for name, _ in variables]
    names += [coordinate.name for coordinate in coordinates]
    names += list(sampled)
    check_names(layout, names, _names_by_author(experiment.problem))
    remedy = "Save fewer times, series or derivatives."
    limits.check(layout.cell_bytes, limits.CELL_BYTES, "bytes for each cell", remedy)
    return layout


def _global_attrs(experiment: Experiment, identity: IdentityAttrs, notes: list[str]) -> LayoutAttrs:
    attrs: LayoutAttrs = {
        "Conventions": "CF-1.8",
        "title": experiment.resolved.get("title", experiment.name),
        "sweep_format_version": FORMAT_VERSION,
        **identity,
        "notes": json.dumps(notes),
    }
    if experiment.reading:
        attrs["reading"] = json.dumps(experiment.reading)
    return attrs


def _names_by_author(problem: Problem) -> list[str]:
    """The names in the cube that come from the model, and so may clash with those that the cube keeps for itself."""
    names = [target.label for target in problem.space.inputs]
    names += [output.name for output in problem.request.outputs]
    names += list(problem.model.dims)
    return names


def _attrs(long_name: str, unit: str = "") -> VariableAttrs:
    attrs: VariableAttrs = {"long_name": long_name}
    if unit:
        attrs["units"] = unit
    return attrs


def _target_attrs(problem: Problem, target: Target) -> VariableAttrs:
    """What the model declares of a parameter or a starting value."""
    declared = problem.space.targets.declared[target.name]
    return _attrs(declared.doc or target.label, declared.unit)


# Variables


def _variables(experiment: Experiment) -> list[tuple[str, Variable]]:
    """Everything that has a value in each cell, with its name, in the cube's order."""
    problem = experiment.problem
    dtype = np.dtype(experiment.storage.dtype).str

    variables = []
    if experiment.search is not None:
        variables += [(result.name, _result_variable(result, dtype)) for result in experiment.search.results]
    for output in problem.request.outputs:
        variable = _output_variable(problem, output, dtype)
        if output.name in problem.request.unasked:
            del variable.attrs["sweep_kind"]  # so it gets no summary and no global indices
        variables.append((output.name, variable))
        if output.name in problem.request.differentiated:
            variables += _sensitivity_variables(output.name, variable)

    variables.append(("status", _flag_variable("how the cell's computation ended", Status)))
    if problem.request.of_stage("trajectory"):
        variables.append(("solver", _flag_variable("method that gave the cell's trajectory", Method)))
    return variables


def _flag_variable(long_name: str, flags: type[IntEnum]) -> Variable:
    """A category, stored as a small integer with the CF attributes that say what each number means."""
    attrs = _attrs(long_name)
    attrs["flag_values"] = [int(flag) for flag in flags]
    attrs["flag_meanings"] = " ".join(flag.name for flag in flags)
    return Variable([], FLAG_DTYPE, attrs)


def _result_variable(result: Result, dtype: str) -> Variable:
    if result.flags is not None:
        return replace(_flag_variable(result.long_name, result.flags), dims=list(result.dims))
    attrs = _attrs(result.long_name, result.unit)
    if result.kind:
        attrs["sweep_kind"] = result.kind
    if result.subject:
        attrs["sweep_subject"] = result.subject
    if result.is_noise:
        attrs["sweep_role"] = "noise"
    return Variable(list(result.dims), dtype, attrs)


def _output_variable(problem: Problem, output: Output, dtype: str) -> Variable:
    kind = output.kind
    subject = _subject(problem, output.subject)
    long_name = kind.long_name.format(subject.description)
    if kind.flags is not None:
        return _flag_variable(long_name, kind.flags)

    attrs = _attrs(long_name, _unit(kind.unit, subject.unit, problem.model.time_unit))
    attrs["sweep_kind"] = kind.name
    if subject.label:
        attrs["sweep_subject"] = subject.label

    dims = subject.dims
    if kind.is_series:
        dims = ["time", *dims]
    return Variable(dims, dtype, attrs)


def _sensitivity_variables(name: str, output: Variable) -> list[tuple[str, Variable]]:
    """An output's index and derivative. The derivative has no unit, since that differs from parameter to parameter."""
    attrs_by_kind = {
        "index": _attrs(f"normalized sensitivity index of {name}", "1"),
        "derivative": _attrs(f"derivative of {name}"),
    }
    dims = [*output.dims, "parameter"]
    variables = []
    for kind, attrs in attrs_by_kind.items():
        attrs["sweep_kind"] = kind
        attrs["sweep_subject"] = name
        variables.append((f"{name}_{kind}", Variable(dims, output.dtype, attrs)))
    return variables


def _subject(problem: Problem, subject: str | Target) -> _Subject:
    """How a subject is described. All is empty for an output that has none, such as R0."""
    if isinstance(subject, Target):
        parameter = problem.space.targets.declared[subject.name]
        dims = list(parameter.dims) if subject.index is None else []
        return _Subject(subject.label, subject.label, parameter.unit, dims)
    if not subject:
        return _Subject(label="", description="", unit="", dims=[])

    model = problem.model
    declared = model.states.get(subject) or model.observables.get(subject)
    if declared is not None:
        description = subject
        if declared.doc:
            description += f" ({declared.doc})"
        return _Subject(subject, description, declared.unit, list(declared.dims or ()))

    if subject == "Rt":
        return _Subject(subject, "effective reproduction number", unit="1", dims=[])
    if subject == "incidence":
        unit = model.states[model.infected[0]].unit
        if unit:
            unit += f"/{without_origin(model.time_unit)}"
        return _Subject(subject, "incidence", unit, dims=[])
    raise LookupError(f'The subject "{subject}" has no description. Add one in {__name__}.')


def _unit(rule: Unit, subject_unit: str, time_unit: str) -> str:
    """An output's unit. It is empty if there is none, or if it rests on a subject whose unit is not declared."""
    duration_unit = without_origin(time_unit)
    match rule:
        case Unit.of_subject:
            return subject_unit
        case Unit.summed_over_time:
            return summed_over(subject_unit, duration_unit)
        case Unit.moment:
            return time_unit
        case Unit.duration:
            return duration_unit
        case Unit.rate:
            return f"1/{duration_unit}"
        case Unit.ratio:
            return "1"
        case Unit.none:
            return ""
        case _:
            assert_never(rule)


# Coordinates


def _coordinates(experiment: Experiment, variables: list[tuple[str, Variable]]) -> list[_Coordinate]:
    """Those of the experiment's axes, and of every further dimension that one of the variables has."""
    problem = experiment.problem
    coordinates = []
    for axis in experiment.axes:
        coordinates += _axis_coordinates(problem, axis)

    for own in experiment.search.coordinates if experiment.search else []:
        coordinates.append(_Coordinate(own.name, own.dim, own.values, _attrs(own.long_name, own.unit)))

    used_dims = set()
    for _, variable in variables:
        used_dims.update(variable.dims)

    if "time" in used_dims:
        attrs = _attrs("time", problem.model.time_unit)
        coordinates.append(_Coordinate("time", "time", problem.time.saved, attrs))
        coordinates += _date_coordinates(experiment)
    if "parameter" in used_dims:
        parameters = np.array([target.label for target in problem.request.directions], object)
        attrs = _attrs("parameter differentiated to")
        coordinates.append(_Coordinate("parameter", "parameter", parameters, attrs))
    for dim, labels in problem.model.dims.items():
        if dim in used_dims:
            coordinates.append(_Coordinate(dim, dim, np.array(labels), _attrs(dim)))
    return coordinates


def _date_coordinates(experiment: Experiment) -> list[_Coordinate]:
    """The date of each saved time, if the run starts on one."""
    timing = time.SECTION.of(experiment)
    if timing is None or timing.calendar.start is None:
        return []
    values, attrs = dates.encoded(experiment.problem.time.saved, timing.calendar.start, timing.calendar.unit)
    return [_Coordinate(dates.DATE, "time", values, attrs)]


def _axis_coordinates(problem: Problem, axis: Axis) -> list[_Coordinate]:
    """A grid's axis has one coordinate. Scenarios and a table's rows have one more for each of their columns."""
    dim = axis.name
    if dim not in _AXES_OF_ROWS:
        (target,) = axis.columns
        attrs = _target_attrs(problem, target)
        if axis.geometric:
            attrs["sweep_spacing"] = "geometric"
        return [_Coordinate(dim, dim, axis.coordinate, attrs)]

    coordinates = [_Coordinate(dim, dim, axis.coordinate, _attrs(_AXES_OF_ROWS[dim]))]
    for target, column in axis.columns.items():
        coordinates.append(_Coordinate(target.label, dim, column, _target_attrs(problem, target)))
    for name, labels in axis.labels.items():
        coordinates.append(_Coordinate(name, dim, labels, _attrs("label of the row")))
    return coordinates
