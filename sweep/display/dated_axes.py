"""Finds the swept parameters that are moments of a dated run, such as a lockdown's first day, so that they show dates.

A cube stores them as numbers, and does not record whether they were written as dates. Its experiment does say which
parameters are the times of changes and pulses.
"""

import ast
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from sweep.experiment.calendar import Calendar, as_moment, unit_length
from sweep.experiment.kinds import KINDS, Unit

from .coordinates import CALENDAR, holds_numbers
from .origin import origin_of

_KEYS_OF_MOMENTS = {"changes": ("from", "until"), "pulses": ("at", "until")}
_DEFAULT_TIME_UNIT = "day"  # of a `Model`


def with_dated_axes(cube: xarray.Dataset) -> xarray.Dataset:
    """The cube with a calendar on each such coordinate. It is for drawing only, since no file could store that."""
    experiment = json.loads(cube.attrs.get("experiment", "{}"))
    start = as_moment(experiment.get("time", {}).get("start"))
    names = [name for name in _moments_in(experiment) if _is_as_swept(cube, name, experiment)]
    if start is None or not names:
        return cube
    unit = unit_length(_time_unit(cube))
    if unit is None:
        return cube
    cube = cube.copy()
    for name in names:
        cube[name].attrs[CALENDAR] = Calendar(start, unit)
    return cube


def _moments_in(experiment: Mapping[str, Any]) -> set[str]:
    names: set[str] = set()
    for section, keys in _KEYS_OF_MOMENTS.items():
        for entry in experiment.get(section, []):
            names.update(entry[key] for key in keys if isinstance(entry.get(key), str))
    return names


def _is_as_swept(cube: xarray.Dataset, name: str, experiment: Mapping[str, Any]) -> bool:
    """Values that were converted since, say to weeks, are no times of the run. A logarithmic axis has no dates."""
    if name not in cube.coords or not holds_numbers(cube[name]):
        return False
    if cube[name].attrs.get("sweep_spacing") == "geometric":
        return False
    swept = experiment.get("grid", {}).get(name)
    if isinstance(swept, list):
        return bool(np.isin(cube[name].values, swept).all())
    return origin_of(cube).is_file


def _time_unit(cube: xarray.Dataset) -> str:
    """The model's, or "" if the cube cannot tell. A `time` that xarray has resampled is in days, whatever the model."""
    for name, variable in cube.variables.items():
        kind = KINDS.get(variable.attrs.get("sweep_kind", ""))
        is_runs_time = name in ("time", "report_time") and origin_of(cube).is_file
        if "units" in variable.attrs and (is_runs_time or (kind is not None and kind.unit is Unit.moment)):
            return str(variable.attrs["units"])
    return _stated_time_unit(str(cube.attrs.get("model_source", "")))


def _stated_time_unit(source: str) -> str:
    """What the one `Model(...)` in the stored source says in plain text, or else "". The source is never run."""
    try:
        calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    except (SyntaxError, ValueError, RecursionError):
        return ""
    models = [call for call in calls if "Model" in (getattr(call.func, "id", ""), getattr(call.func, "attr", ""))]
    if len(models) != 1:
        return ""
    keywords = {keyword.arg: keyword.value for keyword in models[0].keywords}
    if None in keywords or source.count("time_unit") != int("time_unit" in keywords):
        return ""  # it may be set elsewhere
    stated = keywords.get("time_unit", ast.Constant(_DEFAULT_TIME_UNIT))
    return str(stated.value) if isinstance(stated, ast.Constant) else ""
