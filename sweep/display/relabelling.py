"""Takes from each variable what is no longer true of it, and notes what could not be checked.

xarray hands a variable's attributes on to whatever is computed from it: a ratio of two peaks is still the "peak of I",
in people. Such a variable loses its unit and its kind here, and is called "computed from peak_I".
"""

import json
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import xarray

from sweep.cube.originals import Original, original_at, was_remembered
from sweep.experiment.kinds import KINDS

from .comparing import Fate, fate_of, leaves_stored_range, namesake_in
from .coordinates import ROW, holds_numbers
from .origin import origin_of, with_notice, with_origin

COMPUTED = "computed"  # the kind of a variable that is shown as an ordinary number, whatever it once was
_BOOKKEEPING = ("status", "solver")
_UNPROVED = "The name and unit of {} were not checked against a run, and may date from before a calculation."


def relabelled(cube: xarray.Dataset) -> xarray.Dataset:
    """The cube with attributes that are true, and with its `Origin`."""
    for source in dict.fromkeys(_sources(cube)):
        with original_at(source) as original:
            if original is not None and _may_be_same_run(cube, original.cube):
                sizes = sizes_of(original.cube)
                if not _has_had_time(cube, original.cube):
                    sizes.pop("time", None)
                cube = with_origin(cube, replace(origin_of(cube), source=source, sizes=sizes))
                return _judged_by(cube, original)
    cube = with_origin(cube, replace(origin_of(cube), sizes=_recorded_sizes(cube)))
    return _judged_alone(cube)


def sizes_of(cube: xarray.Dataset) -> dict[str, int]:
    """Of the cells' dimensions and of time. Others, such as `parameter`, vanish with the variables that have them."""
    return {str(dim): size for dim, size in cube.sizes.items() if dim in cube["status"].dims or dim == "time"}


def _has_had_time(cube: xarray.Dataset, stored: xarray.Dataset) -> bool:
    """Whether it has time, or comes of a variable that had. A peak by itself has lost nothing."""
    namesakes = [namesake_in(stored, variable) for variable in cube.data_vars.values()]
    return "time" in cube.coords or any(name is not None and "time" in stored[name].dims for name in namesakes)


def _sources(cube: xarray.Dataset) -> Iterator[str]:
    """The files that any part was read from. Coordinates remember theirs through a calculation."""
    for encoding in (cube.encoding, *(variable.encoding for variable in cube.variables.values())):
        if "source" in encoding:
            yield str(encoding["source"])


def _may_be_same_run(cube: xarray.Dataset, stored: xarray.Dataset) -> bool:
    """A later run may have taken the file's place."""
    return all(cube.attrs.get(name, stored.attrs[name]) == stored.attrs[name] for name in ("experiment", "summary"))


def _recorded_sizes(cube: xarray.Dataset) -> dict[str, int]:
    """Of the cells' dimensions, by the experiment that the cube records."""
    if "experiment" not in cube.attrs or "summary" not in cube.attrs:
        return {}
    experiment = json.loads(cube.attrs["experiment"])
    columns = dict(experiment.get("grid", {}))
    if "table" in experiment:
        columns[ROW] = next(iter(experiment["table"].values()))
    sizes = {dim: values["size"] if isinstance(values, dict) else len(values) for dim, values in columns.items()}
    if "scenarios" in experiment:
        sizes["scenario"] = len(experiment["scenarios"])
    if "sample" in experiment:
        sizes["sample"] = json.loads(cube.attrs["summary"])["cells"] // math.prod(sizes.values())
    return sizes


def _judged_by(cube: xarray.Dataset, original: Original) -> xarray.Dataset:
    fates = {}
    cube = cube.copy()
    for name in list(cube.data_vars):
        variable = cube[name]
        namesake = namesake_in(original.cube, variable)
        if namesake is None:
            fates[name] = Fate.changed
            cube = _described_by_user(cube, name)
            continue
        fates[name] = fate_of(variable, original, namesake)
        if fates[name] is Fate.changed:
            cube.variables[name].attrs = _computed_attrs(variable, namesake, original.cube)
        elif not variable.attrs:
            cube.variables[name].attrs = dict(original.cube[namesake].attrs)
        elif name != namesake and variable.attrs.get("sweep_kind") not in KINDS:
            variable.attrs["sweep_kind"] = COMPUTED  # an index finds its interval and its output by their names

    if Fate.stored in fates.values() or Fate.masked in fates.values():
        cube.attrs = original.cube.attrs | cube.attrs  # one variable by itself has none
    return _with_fates(_with_true_axes(cube, original.cube), fates)


def _judged_alone(cube: xarray.Dataset) -> xarray.Dataset:
    """For a cube whose original is not at hand, such as one that xarray has saved."""
    summary = json.loads(cube.attrs.get("summary", "{}"))
    fates = {}
    cube = cube.copy()
    for name in list(cube.data_vars):
        variable = cube[name]
        is_described_by_run = "sweep_kind" in variable.attrs or "flag_values" in variable.attrs
        if was_remembered(variable.encoding.get("source", "")):
            fates[name] = Fate.stored
        elif not is_described_by_run and name not in _BOOKKEEPING:
            fates[name] = Fate.changed
        elif not holds_numbers(variable) or leaves_stored_range(variable, summary) or _has_unknown_flags(variable):
            fates[name] = Fate.changed
            cube.variables[name].attrs = {"long_name": f"computed from {name}", "sweep_kind": COMPUTED}
        else:
            fates[name] = Fate.unproved
    return _with_fates(cube, fates)


def _has_unknown_flags(variable: xarray.DataArray) -> bool:
    if "flag_values" not in variable.attrs:
        return variable.name in _BOOKKEEPING
    values = np.unique(variable.values)
    return not np.isin(values[~np.isnan(values)], variable.attrs["flag_values"]).all()


def _computed_attrs(variable: xarray.DataArray, namesake: Hashable, stored: xarray.Dataset) -> dict[str, str]:
    attrs = {"long_name": f"computed from {namesake}", "sweep_kind": COMPUTED}
    unit = variable.attrs.get("units")
    if unit is not None and unit != stored[namesake].attrs.get("units"):
        attrs["units"] = unit  # the user's own

    if variable.name != namesake:
        attrs["long_name"] = f"{variable.name}, {attrs['long_name']}"
    if variable.name in stored.coords and holds_numbers(variable) and holds_numbers(stored[variable.name]):
        axis = stored[variable.name]  # as `idxmax` gives it
        if "units" in axis.attrs and (variable.isin(axis.values) | variable.isnull()).all():
            attrs["units"] = axis.attrs["units"]
    return attrs


def _described_by_user(cube: xarray.Dataset, name: Hashable) -> xarray.Dataset:
    """The user's `long_name` stands. A unit beside an inherited kind may be inherited too."""
    attrs = cube.variables[name].attrs
    is_inherited = "sweep_kind" in attrs
    for key in ("sweep_subject", "flag_values", "flag_meanings"):
        attrs.pop(key, None)
    attrs["sweep_kind"] = COMPUTED
    if is_inherited and attrs.get("units", "1") != "1":
        return with_notice(cube, "The unit of {} may date from before a calculation.", [name])
    return cube


def _with_true_axes(cube: xarray.Dataset, stored: xarray.Dataset) -> xarray.Dataset:
    """A coordinate that was rescaled, as from days to weeks, loses the unit that it had."""
    for name, coordinate in cube.coords.items():
        if name not in stored.coords or not holds_numbers(coordinate) or not holds_numbers(stored[name]):
            continue
        unit = coordinate.attrs.get("units")
        if unit is None or unit != stored[name].attrs.get("units") or "source" in coordinate.encoding:
            continue
        if _is_rescaled(coordinate.values, stored[name].values):
            del cube.variables[name].attrs["units"]
            cube = with_notice(cube, f"The values of {name} are not the run's, so its unit is left out.")
    return cube


def _is_rescaled(values: np.ndarray, stored: np.ndarray) -> bool:
    """Interpolation gives new values too, but within the range, and seldom one for each that there was."""
    if np.isin(values, stored).all():
        return False
    return values.size == stored.size or values.min() < stored.min() or values.max() > stored.max()


def _with_fates(cube: xarray.Dataset, fates: dict[Hashable, Fate]) -> xarray.Dataset:
    altered = frozenset(str(name) for name, fate in fates.items() if fate is not Fate.stored)
    cube = with_origin(cube, replace(origin_of(cube), altered=altered))
    results = [name for name in fates if name not in _BOOKKEEPING]
    unproved = [name for name in results or fates if fates[name] is Fate.unproved]
    if unproved:
        cube = with_notice(cube, _UNPROVED, unproved)

    misnamed = [name for name in results if cube[name].attrs.get("long_name") == f"computed from {name}"]
    if misnamed:
        cube = with_notice(cube, "The values under {} are the result of a calculation, and not the run's.", misnamed)

    # Pictures know these by their names. A mean or a difference of their codes means nothing.
    for name in (*_BOOKKEEPING, "regime"):
        if fates.get(name) is not Fate.changed:
            continue
        if name in _BOOKKEEPING and results:
            cube = cube.drop_vars(name)
            if name == "status":
                cube = with_notice(cube, "The calculation changed status too, so failed cells are not marked.")
        else:
            cube = cube.rename_vars({name: f"from_{name}"})
    return cube
