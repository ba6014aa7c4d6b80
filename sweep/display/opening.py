"""Opens a run's file, or whatever xarray made of it, as a Dataset that the other modules can rely on."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import xarray

from sweep.base import sampling
from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.cube.netcdf import LOCK, as_dataset, fresh_store, read_attrs
from sweep.cube.originals import is_written_by_a_run

from . import origin, reshaping
from .comparing import is_the_original
from .relabelling import relabelled, sizes_of

CubeLike = xarray.Dataset | xarray.DataArray | xarray.DataTree | str | os.PathLike[str]


@contextlib.contextmanager
def open_cube(cube: CubeLike) -> Iterator[xarray.Dataset]:
    """The cube as a Dataset. A file is closed afterwards, and what was passed in is left as it is.

    Its dimensions hold numbers or labels, its variables hold numbers, and their attributes are true or come with
    `notices`. It may lack any variable and any global attribute. Where cells are masked, `status` is NaN.
    """
    if isinstance(cube, xarray.Dataset) and origin.ATTRIBUTE in cube.attrs:
        yield origin.without_stale_statistics(cube)  # it is open already, but may have been cut since
    elif isinstance(cube, xarray.Dataset | xarray.DataArray | xarray.DataTree):
        yield _made_reliable(cube)
    elif not isinstance(cube, str | os.PathLike):
        raise InputError(
            f"A {type(cube).__name__} is no cube. Give a path, or a Dataset or DataArray of xarray; after groupby or"
            " resample, take a mean or a sum first."
        )
    elif is_written_by_a_run(Path(cube)):
        read_attrs(Path(cube))  # raises a clear error for a later format
        with as_dataset(Path(cube), lazily=True, cache=False) as dataset:
            source = dataset.encoding["source"]
            yield origin.with_origin(dataset, origin.Origin(source, is_file=True, sizes=sizes_of(dataset)))
    else:
        with _saved_by_xarray(Path(cube)) as dataset:
            yield _made_reliable(dataset)


def is_whole(cube: CubeLike) -> bool:
    """Whether it is provably a run's whole, unaltered cube, so that the stored summary applies. This reads it."""
    with open_cube(cube) as dataset:
        return is_the_original(dataset)


def _made_reliable(given: xarray.Dataset | xarray.DataArray | xarray.DataTree) -> xarray.Dataset:
    cube = reshaping.with_plain_dimensions(reshaping.as_one_dataset(given))
    cube = reshaping.with_numbers_only(relabelled(cube))
    return origin.without_stale_statistics(reshaping.with_named_cells(cube))


@contextlib.contextmanager
def _saved_by_xarray(path: Path) -> Iterator[xarray.Dataset]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the path of a cube that `sweep run` wrote.")
    with contextlib.ExitStack() as files:
        try:
            with LOCK:
                store = files.enter_context(fresh_store(path))
                cube = _decoded(store)
                groups = list(store.ds.groups)
                if sampling.GROUP in groups:
                    cube = reshaping.with_draws(cube, _decoded(files.enter_context(fresh_store(path, sampling.GROUP))))
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"{path} is not a cube that `sweep run` wrote, or it is damaged.") from None
        if "sweep_format_version" in cube.attrs:
            read_attrs(path)  # raises a clear error for a later format
        others = [name for name in groups if name != sampling.GROUP]
        if others:
            raise InputError(f"{path} has the groups {listing(others)}. Save one of them to a file of its own.")
        yield cube


def _decoded(store: xarray.backends.NetCDF4DataStore) -> xarray.Dataset:
    """Only what has a calendar is taken for dates. A model's time may be in "days", and is a number all the same."""
    is_dated = {name: "calendar" in variable.ncattrs() for name, variable in store.ds.variables.items()}
    return xarray.open_dataset(store, decode_times=is_dated, decode_timedelta=False, cache=False)
