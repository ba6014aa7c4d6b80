"""Opening netCDF files safely, reading a cube's attributes, and defining variables so that xarray reads them right."""

from __future__ import annotations

import contextlib
import json
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import netCDF4
import numpy as np
from numpy.typing import DTypeLike

from sweep.base import platforms, sampling
from sweep.base.errors import InputError, SweepError
from sweep.base.limits import MIB

from . import dates
from .layout import FORMAT_VERSION
from .metadata import CubeMetadata, LayoutAttrs, StoredAttrs
from .naming import characters_dimension
from .units import safe_for_xarray

if TYPE_CHECKING:
    import xarray

# A larger cube is handed to a user unread. A smaller one is read whole, which leaves no file open.
LARGEST_LOADED = 256 * MIB

# The netCDF library is not thread-safe. Workers never call it, but two runs may share a process.
LOCK = threading.RLock()

# The attributes that are text in `StoredAttrs` and data in `CubeMetadata`.
_JSON_ATTRS = (
    "experiment",
    "identity",
    "model_marks",
    "versions",
    "backend",
    "hardware",
    "timings",
    "audit",
    "summary",
    "notes",
    "reading",
    "global_indices",
)


@contextlib.contextmanager
def opened(path: Path, mode: Literal["r", "w", "a"] = "r") -> Iterator[netCDF4.Dataset]:
    """The open file, which gives and takes plain arrays. `LOCK` is held only to open and to close it."""
    with LOCK:
        try:
            dataset = netCDF4.Dataset(path, mode)
        except OSError:
            if platforms.cannot_be_locked(path):
                raise SweepError(
                    f"{path} cannot be locked: another program is writing it, or this file system has no locks. "
                    "Close that program, or set HDF5_USE_FILE_LOCKING=FALSE before Python starts."
                ) from None
            raise
        dataset.set_auto_maskandscale(False)

    try:
        yield dataset
    except BaseException:
        # On a full disk closing fails too, and its error must not hide the first.
        with LOCK, contextlib.suppress(OSError, RuntimeError):
            dataset.close()
        raise
    with LOCK:
        dataset.close()


def check_version(path: Path, attrs: LayoutAttrs) -> None:
    """Raises InputError for a format that this release does not know."""
    version = attrs["sweep_format_version"]
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer episweep. Upgrade to read it.")


def read_attrs(path: Path) -> StoredAttrs:
    """The global attributes of a cube. Raises InputError if the file is not one."""
    if not os.path.isfile(path):
        raise InputError(f"{path} does not exist. Give the path of a cube that `sweep run` wrote.")
    try:
        with opened(path) as dataset, LOCK:
            found = {name: dataset.getncattr(name) for name in dataset.ncattrs()}
    except (OSError, RuntimeError):
        found = {}
    if "sweep_format_version" not in found:
        raise InputError(f"{path} is not a cube that `sweep run` wrote, or it is damaged.")

    attrs = cast(StoredAttrs, found)
    check_version(path, attrs)
    return attrs


def decoded(attrs: Mapping[str, Any]) -> CubeMetadata:
    """A cube's attributes, from `read_attrs` or from xarray, with those that hold JSON parsed."""
    metadata = dict(attrs)
    for name in _JSON_ATTRS:
        if name in attrs:
            metadata[name] = json.loads(attrs[name])
    return cast(CubeMetadata, metadata)


def as_dataset(path: Path, lazily: bool, cache: bool = True) -> xarray.Dataset:
    """The cube for a user. Read `lazily`, it keeps its file open, and on Windows that file cannot be replaced.

    cache: whether values that have been read stay in memory.
    """
    import xarray

    source = os.path.abspath(path)
    manager = _fresh_manager(path)
    with LOCK:
        store = xarray.backends.NetCDF4DataStore(manager, mode="r")
        cube = xarray.open_dataset(store, decode_times=False, cache=cache)  # an older cube's unit may have "since"
        cube.encoding["source"] = source
        _decode_dates(cube)
        if sampling.GROUP in store.ds.groups:
            group = xarray.backends.NetCDF4DataStore(manager, group=sampling.GROUP, mode="r")
            _add_draws(cube, xarray.open_dataset(group, decode_times=False, cache=cache))
        if lazily:
            return cube
        with cube:
            return cube.load()


def fresh_store(path: Path, group: str | None = None) -> xarray.backends.NetCDF4DataStore:
    """A file, or one of its groups, for `xarray.open_dataset`. The caller holds `LOCK`, and closes the store."""
    import xarray

    return xarray.backends.NetCDF4DataStore(_fresh_manager(path), group=group, mode="r")


def _fresh_manager(path: Path) -> xarray.backends.CachingFileManager[Any]:
    import xarray

    # Given a path, xarray 2026.12 reuses any handle that is open under that name, even if the file has been replaced
    # since. That would give the old cube's numbers. A manager of our own always opens the file afresh.
    return xarray.backends.CachingFileManager(netCDF4.Dataset, os.path.abspath(path), mode="r")


def _add_draws(cube: xarray.Dataset, group: xarray.Dataset) -> None:
    """A Dataset has no groups, so the draws go beside the other variables."""
    for dim in sampling.DIMS:
        cube.coords[dim] = group.variables[dim]
    for name, variable in group.variables.items():
        if variable.attrs.get("sweep_kind") == sampling.KIND:
            cube[sampling.draws_name(str(name))] = variable


def _decode_dates(cube: xarray.Dataset) -> None:
    """Turns the numbers of the coordinate `date` into dates, if the cube has one."""
    stored = cube.variables.get(dates.DATE)
    if stored is not None and dates.is_encoded(stored.attrs):
        moments = dates.decoded_dates(stored.values, stored.attrs["units"])
        cube.coords[dates.DATE] = (stored.dims, moments, {"long_name": stored.attrs["long_name"]})


def define(
    dataset: netCDF4.Dataset,
    name: str,
    dims: Sequence[str],
    dtype: DTypeLike,
    attrs: Mapping[str, object],
    chunks: Sequence[int] | None = None,
    compression: int = 0,
) -> netCDF4.Variable:
    """A new variable of numbers, in which floats that are never written read as NaN.

    chunks: the shape of the blocks in which it is stored.
    compression: zlib's level, or 0 for none.
    """
    dtype = np.dtype(dtype)
    # CF allows a dimension's own coordinate no fill value, and xarray would read integers that have one as floats.
    is_coordinate = tuple(dims) == (name,)
    fill_value: float | Literal[False] = False
    if dtype.kind == "f" and not is_coordinate:
        fill_value = np.nan

    storage: dict[str, Any] = {"fill_value": fill_value, "chunksizes": chunks}
    if compression:
        # Shuffling puts like bytes of neighbouring numbers side by side, where they compress better.
        storage.update(compression="zlib", complevel=compression, shuffle=True)
    variable = dataset.createVariable(name, dtype.name, tuple(dims), **storage)

    stored_attrs = safe_for_xarray(attrs)
    if "flag_values" in stored_attrs:  # CF wants them in the variable's own type
        stored_attrs["flag_values"] = np.array(stored_attrs["flag_values"], dtype)
    variable.setncatts(stored_attrs)
    variable.set_auto_maskandscale(False)
    return variable


def add_coordinate(
    dataset: netCDF4.Dataset, name: str, dim: str, values: np.ndarray, attrs: Mapping[str, object]
) -> None:
    """Stores numbers or labels along `dim`, which is created if it is new."""
    if dim not in dataset.dimensions:
        dataset.createDimension(dim, len(values))
    if values.dtype.kind in "OU":
        _add_labels(dataset, name, dim, values, attrs)
        return

    # CF 1.8 has no 64-bit integers.
    if values.dtype.kind == "i" and abs(values).max() <= np.iinfo(np.int32).max:
        values = values.astype(np.int32)
    variable = define(dataset, name, [dim], values.dtype, attrs)
    variable[:] = values


def _add_labels(dataset: netCDF4.Dataset, name: str, dim: str, labels: np.ndarray, attrs: Mapping[str, object]) -> None:
    """Stores text as an array of (label, byte), which xarray turns back into text by its `_Encoding`."""
    encoded = np.char.encode(labels.astype(str), "utf-8")
    characters = dataset.createDimension(characters_dimension(name), encoded.itemsize)
    variable = dataset.createVariable(name, "S1", (dim, characters.name))
    variable[:] = encoded.view("S1").reshape(len(labels), -1)
    variable.setncatts({**attrs, "_Encoding": "utf-8"})
