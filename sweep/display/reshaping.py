"""Brings whatever xarray gives back into the shape of a cube.

Afterwards it is a Dataset, all names are text, no dimension is empty, each dimension's coordinate holds numbers or
labels, and each variable holds numbers. No value is changed, and only variables of text or dates are read.
"""

from collections.abc import Hashable

import numpy as np
import xarray

from sweep.base import sampling
from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.cube.dates import DATE

from .coordinates import ROW, ROW_LABEL, holds_numbers, tick_labels
from .origin import origin_of, with_notice

# Attributes of a variable whose numbers stand for something else, which a table writes in their place.
LABELS = "sweep_labels"  # a text for each of 0, 1, 2, ...
EPOCH = "sweep_epoch"  # the date from which it counts days
MADE_UP = "sweep_made_up"  # marks a coordinate that only sums up others, and so is no column of a table
DAY = np.timedelta64(1, "D")

_UNNAMED = "value"
_MOST_CELLS_NAMED = 40
_MOST_COORDINATES_IN_A_NAME = 3
_SAVED_WITHOUT_NAME = "__xarray_dataarray_variable__"


def as_one_dataset(given: xarray.Dataset | xarray.DataArray | xarray.DataTree) -> xarray.Dataset:
    """A shallow copy, in which a posterior's draws stand beside the other variables."""
    if isinstance(given, xarray.DataTree):
        return _from_tree(given)
    if isinstance(given, xarray.DataArray):
        name = _UNNAMED if given.name is None else str(given.name)
        while name in given.coords or name in given.dims:
            name += f"_{_UNNAMED}"
        given = given.to_dataset(name=name)

    names = {name: str(name) for name in (*given.variables, *given.dims) if not isinstance(name, str)}
    if _SAVED_WITHOUT_NAME in given and _UNNAMED not in given:
        names[_SAVED_WITHOUT_NAME] = _UNNAMED
    for key, variable in given.data_vars.items():
        if variable.attrs.get("sweep_kind") == sampling.KIND and variable.attrs.get("sweep_subject") == key:
            names[key] = sampling.draws_name(str(key))
    return given.rename(names).copy()


def _from_tree(tree: xarray.DataTree) -> xarray.Dataset:
    cube = as_one_dataset(tree.to_dataset())
    others = [name for name in tree.children if name != sampling.GROUP]
    if others:
        raise InputError(f'This DataTree has the groups {listing(others)}. Give one of them, as tree["{others[0]}"].')
    if sampling.GROUP in tree.children:
        return with_draws(cube, tree.children[sampling.GROUP].to_dataset())
    return cube


def with_draws(cube: xarray.Dataset, group: xarray.Dataset) -> xarray.Dataset:
    """The cube, and beside its variables those of its group `posterior`."""
    for name, variable in as_one_dataset(group).data_vars.items():
        if name not in cube.variables:
            cube = cube.assign({name: variable})
    return cube


def with_plain_dimensions(cube: xarray.Dataset) -> xarray.Dataset:
    cube = _without_empty_variables(cube)
    for dim in list(cube.dims):
        if dim in cube.indexes and cube.indexes[dim].nlevels > 1 and dim not in cube.indexes[dim].names:
            cube = _unstacked(cube, dim)
    for name in list(cube.coords):
        cube = _with_plain_coordinate(cube, name)

    # Pictures and selections know rows and times by these names, and show and take their labels and dates.
    if ROW_LABEL in cube.dims and ROW not in cube.dims:
        if ROW not in cube.coords:
            cube = cube.assign_coords({ROW: (ROW_LABEL, np.arange(cube.sizes[ROW_LABEL]))})
        if cube[ROW].dims == (ROW_LABEL,):
            cube = cube.swap_dims({ROW_LABEL: ROW})
    for dim in list(cube.dims):
        if cube[dim].dtype.kind == "M":
            cube = _along_days(cube, dim)
    return cube


def _without_empty_variables(cube: xarray.Dataset) -> xarray.Dataset:
    empty = [str(dim) for dim, size in cube.sizes.items() if size == 0]
    kept = cube.drop_dims(empty)
    if empty and not set(kept.data_vars) - {"status", "solver"}:
        raise InputError(
            f"Nothing is left along {listing(empty)}. Widen the selection; a slice must run the way its axis does."
        )
    if not kept.data_vars:
        raise InputError("This cube has no variables. Select at least one output.")
    for name, variable in kept.variables.items():
        if len(set(variable.dims)) < variable.ndim:
            raise InputError(f"{name} has the same dimension twice. Rename one of them.")
    if empty:
        sentence = f"Nothing is left along {listing(empty)}, so the outputs over it are left out."
        return with_notice(kept, sentence, is_omission=True)
    return kept


def _unstacked(cube: xarray.Dataset, dim: Hashable) -> xarray.Dataset:
    """A full grid gets its axes back. Any other set of cells stays a list, so that no cell is made up."""
    index = cube.indexes[dim].remove_unused_levels()
    if index.is_unique and len(index) == np.prod(index.levshape):
        return cube.unstack([dim])
    return cube.reset_index([dim])


def _with_plain_coordinate(cube: xarray.Dataset, name: Hashable) -> xarray.Dataset:
    coordinate = cube.variables[name]
    if coordinate.dtype.kind in "iufUM":
        return cube
    values = np.asarray(coordinate.values)
    attrs = dict(coordinate.attrs)
    if values.dtype.kind == "m":
        values = values / DAY
        attrs["units"] = "day"
    elif all(isinstance(value, str) for value in values.flat):
        return cube
    elif all(hasattr(value, "calendar") for value in values.flat):  # cftime's, of years that nanoseconds cannot hold
        values = np.array([value.isoformat() for value in values.flat], "datetime64[ms]").reshape(values.shape)
    else:
        values = np.array([_text(value) for value in values.flat], object).reshape(values.shape)
    if name in cube.xindexes:
        cube = cube.drop_vars(list(cube.xindexes.get_all_coords(name)))
    return cube.assign_coords({name: (coordinate.dims, values, attrs)})


def _text(value: object) -> str:
    """A missing label is empty."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    return str(value)


def _along_days(cube: xarray.Dataset, dim: Hashable) -> xarray.Dataset:
    """A dimension of dates becomes one of numbers, with the dates beside it."""
    if dim == DATE and "time" in cube.coords and cube["time"].dims == (DATE,) and holds_numbers(cube["time"]):
        return cube.swap_dims({DATE: "time"})
    if dim == "time" and DATE not in cube.variables:
        cube = cube.rename({"time": DATE})
        dim = DATE
    is_time_free = "time" not in cube.variables and "time" not in cube.dims
    name = "time" if dim == DATE and is_time_free else f"days_of_{dim}"
    dates = cube[dim].values
    first = np.nanmin(dates)
    attrs = {"long_name": f"time since {_date_text(first)}", "units": "day"}
    return cube.assign_coords({name: ((dim,), (dates - first) / DAY, attrs)}).swap_dims({dim: name})


def _date_text(moment: np.datetime64) -> str:
    return str(np.datetime_as_string(moment, unit="auto"))


def with_named_cells(cube: xarray.Dataset) -> xarray.Dataset:
    """Cells that were picked one by one get labels such as "beta = 0.3, phi = 0.2", so that no line joins them."""
    for dim, size in cube.sizes.items():
        if dim in cube.coords or dim in (ROW, "sample", "report") or size > _MOST_CELLS_NAMED:
            continue
        names = [str(name) for name, coordinate in cube.coords.items() if coordinate.dims == (dim,)]
        axes = [name for name in names if name in origin_of(cube).sizes] or names
        phrases = []
        for name in axes[:_MOST_COORDINATES_IN_A_NAME]:
            is_bare = name == ROW or not holds_numbers(cube[name])
            phrases.append([text if is_bare else f"{name} = {text}" for text in tick_labels(cube, name)])
        if phrases:
            labels = np.array([", ".join(parts) for parts in zip(*phrases, strict=True)], object)
            cube = cube.assign_coords({dim: ((dim,), labels, {MADE_UP: 1})})
    return cube


def with_numbers_only(cube: xarray.Dataset) -> xarray.Dataset:
    """Truth values, labels and dates become numbers, and the variable's description says what those stand for."""
    for name, variable in list(cube.data_vars.items()):
        if not holds_numbers(variable):
            cube = cube.assign({name: _as_numbers(variable)})
    return cube


def _as_numbers(variable: xarray.DataArray) -> xarray.Variable:
    meaning = variable.attrs.get("long_name", variable.name)
    attrs: dict[str, object] = {"sweep_kind": "computed"}
    kind = variable.dtype.kind
    if kind == "c":
        raise InputError(f"{variable.name} holds complex numbers. Take their .real, or their abs().")
    if kind == "b":
        numbers = variable.variable.astype(np.int8).data
        attrs |= {"long_name": f"{meaning} (1 = true, 0 = false)", LABELS: ["false", "true"]}
    elif kind == "m":
        numbers = variable.values / DAY
        attrs |= {"long_name": meaning, "units": "day"}
    elif kind == "M":
        dates = variable.values
        known = dates[~np.isnat(dates)]
        first = known.min() if known.size else np.datetime64(0, "D")
        numbers = (dates - first) / DAY
        attrs |= {"long_name": f"{meaning}, since {_date_text(first)}", "units": "day", EPOCH: first}
    else:
        texts = [_text(value) for value in np.asarray(variable.values).flat]
        codes = {text: code for code, text in enumerate(dict.fromkeys(filter(None, texts)))}
        numbers = np.array([codes.get(text, np.nan) for text in texts], float).reshape(variable.shape)
        key = listing(f"{code} = {text}" for text, code in codes.items())
        attrs |= {"long_name": f"{meaning} ({key})", LABELS: list(codes)}
    return xarray.Variable(variable.dims, numbers, attrs)
