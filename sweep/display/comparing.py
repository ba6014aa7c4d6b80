"""Compares what came back from xarray with the run's own cube: is a variable as stored, masked or changed?"""

import json
from collections.abc import Hashable
from enum import Enum, auto

import numpy as np
import xarray

from sweep.base import sampling
from sweep.cube.blocks import tiling
from sweep.cube.originals import Original, original_at

from .origin import origin_of

_BLOCK_VALUES = 2**20
_BLOCKS_COMPARED = 8  # of a larger variable, to choose its label. A whole cube is proved by all of them
_LARGEST_RECOUNTED = 2**25  # values of one variable
_ROUND_OFF = 1e-6  # of a stored range, which may have been taken before the values were rounded to float32


class Fate(Enum):
    stored = auto()  # its values are the run's, though some may have been cut away
    masked = auto()  # some are NaN instead
    changed = auto()
    unproved = auto()


def namesake_in(original: xarray.Dataset, variable: xarray.DataArray) -> Hashable | None:
    """The original variable whose description this one bears, whatever it is called now."""
    meaning = variable.attrs.get("long_name")
    if meaning is None:
        return variable.name if variable.name in original.data_vars else None
    for name in [variable.name, *original.variables]:
        if name in original.variables and original.variables[name].attrs.get("long_name") == meaning:
            return name
    return None


def fate_of(variable: xarray.DataArray, original: Original, name: Hashable) -> Fate:
    """What became of the original's variable `name`.

    xarray keeps a variable's `encoding` when it only picks or rearranges values, and drops it when it computes any.
    That decides where the values cannot be traced to their cells, as after `rename` or `drop=True`.
    """
    if variable.dtype.kind not in "iuf" or not original.is_intact(name):
        return Fate.changed
    stored = original.cube[name]
    is_only_picked = "source" in variable.encoding
    is_unread = variable.chunks is None and not getattr(variable.variable, "_in_memory", True)
    if is_unread and variable.encoding.get("source") == original.cube.encoding["source"]:
        return Fate.stored

    positions = _positions_in(stored, variable)
    if positions is None:
        if not is_only_picked:
            return Fate.changed
        has_grown = variable.size > stored.size or _has_foreign_labels(variable, stored)
        return Fate.unproved if has_grown else Fate.stored

    fate = _compared(variable, stored, positions)
    if fate is Fate.changed and is_only_picked:
        # `concat` keeps the encoding of its first part. Or else another run has replaced the file.
        return Fate.unproved
    if fate is Fate.stored and not is_only_picked and variable.size > _BLOCKS_COMPARED * _BLOCK_VALUES:
        return Fate.masked  # as it may be, in the blocks that were passed over
    return fate


def _has_foreign_labels(variable: xarray.DataArray, stored: xarray.DataArray) -> bool:
    for dim in stored.dims:
        if dim in variable.coords and _places(stored[dim].values, variable[dim].values) is None:
            return True
    return False


def _positions_in(stored: xarray.DataArray, variable: xarray.DataArray) -> dict[Hashable, xarray.Variable] | None:
    """For each stored dimension, where along it the variable's values lie. None if its coordinates do not say."""
    positions = {}
    for dim in stored.dims:
        keys = [dim]
        if dim not in stored.coords:  # a sample's runs are known by their factors
            keys = [name for name, coordinate in stored.coords.items() if coordinate.dims == (dim,)]
        if not keys or any(key not in variable.coords for key in keys):
            return None
        dims = variable[keys[0]].dims
        if any(variable[key].dims != dims for key in keys):
            return None
        places = _places(_joined(stored, keys), _joined(variable, keys))
        if places is None:
            return None
        positions[dim] = xarray.Variable(dims, places.reshape(variable[keys[0]].shape))
    return positions


def _joined(variable: xarray.DataArray, keys: list[Hashable]) -> np.ndarray:
    """One value for each position, which stands for those of all these coordinates."""
    if len(keys) == 1:
        return variable[keys[0]].values.ravel()
    rows = np.column_stack([variable[key].values.ravel() for key in keys]).astype(float)
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()


def _places(known: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    place_of = {value: place for place, value in enumerate(known.tolist())}
    places = np.array([place_of.get(value, -1) for value in wanted.ravel().tolist()], int)
    return None if (places < 0).any() else places


def _compared(variable: xarray.DataArray, stored: xarray.DataArray, positions: dict[Hashable, xarray.Variable]) -> Fate:
    blocks = list(tiling(variable.shape, _BLOCK_VALUES))
    fate = Fate.stored
    for pick in np.unique(np.linspace(0, len(blocks) - 1, _BLOCKS_COMPARED).round().astype(int)):
        block = dict(zip(variable.dims, blocks[pick], strict=True))
        ours = variable.variable.isel(block).compute()
        within = {dim: places.isel(block, missing_dims="ignore") for dim, places in positions.items()}
        theirs = _read_at(stored.variable, within).set_dims(ours.sizes).values
        is_missing = np.isnan(ours.values)
        if not (is_missing | (ours.values == theirs)).all():
            return Fate.changed
        if (is_missing & ~np.isnan(theirs)).any():
            fate = Fate.masked
    return fate


def _read_at(stored: xarray.Variable, positions: dict[Hashable, xarray.Variable]) -> xarray.Variable:
    """A file is read fastest in one piece, so the box around the positions is read, unless that is large."""
    box = {dim: slice(int(places.min()), int(places.max()) + 1) for dim, places in positions.items()}
    boxed = stored.isel(box)
    if boxed.size <= _BLOCKS_COMPARED * _BLOCK_VALUES:
        boxed = boxed.compute()
    return boxed.isel({dim: places - box[dim].start for dim, places in positions.items()}).compute()


def leaves_stored_range(variable: xarray.DataArray, summary: dict[str, dict[str, list[float | None]]]) -> bool:
    """Whether a value lies where the run had none. Only the variable's first block is read."""
    low, high = summary.get("ranges", {}).get(str(variable.name), (None, None))
    if low is None or high is None:
        return False
    values = variable.variable[next(tiling(variable.shape, _BLOCK_VALUES))].values
    slack = _ROUND_OFF * max(abs(low), abs(high))
    return bool(((values < low - slack) | (values > high + slack)).any())


def is_the_original(cube: xarray.Dataset) -> bool:
    """Whether an opened cube has every variable and cell of its run, and nothing else, with every value as stored."""
    origin = origin_of(cube)
    if origin.altered or not origin.source:
        return False
    with original_at(origin.source) as original:
        if original is None or not _has_same_layout(cube, original.cube):
            return False
        for name, variable in cube.variables.items():
            if origin.is_file and name in cube.data_vars and "source" in variable.encoding:
                continue
            if not original.is_intact(name) or not _is_equal(variable, original.cube.variables[name]):
                return False
    return _agrees_with_summary(cube)


def _has_same_layout(cube: xarray.Dataset, stored: xarray.Dataset) -> bool:
    if any(cube.attrs.get(name) != stored.attrs[name] for name in ("experiment", "summary")):
        return False
    for name, variable in stored.variables.items():
        is_in_group = not set(variable.dims).isdisjoint(sampling.DIMS)  # which `xarray.open_dataset` does not read
        if name not in cube.variables and not is_in_group:
            return False
    for name, variable in cube.variables.items():
        if name not in stored.variables or dict(variable.sizes) != dict(stored.variables[name].sizes):
            return False
    return True


def _is_equal(variable: xarray.Variable, stored: xarray.Variable) -> bool:
    for block in tiling(stored.shape, _BLOCK_VALUES):
        ours = variable.isel(dict(zip(stored.dims, block, strict=True))).compute().transpose(*stored.dims)
        if not ours.equals(stored[block].compute()):
            return False
    return True


def _agrees_with_summary(cube: xarray.Dataset) -> bool:
    """Whether each output still has its stored range. A program may have written into the run's own file."""
    for name, ends in json.loads(cube.attrs["summary"])["ranges"].items():
        if None in ends or cube[name].size > _LARGEST_RECOUNTED:
            continue
        values = cube[name].variable.compute().values
        found = [np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]
        if not np.allclose(found, ends, rtol=_ROUND_OFF, atol=0):
            return False
    return True
