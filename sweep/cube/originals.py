"""Finds the cube as its run wrote it, so that what came back from xarray can be compared with that.

xarray keeps a variable's attributes through arithmetic, and a cube's through slicing, so they prove nothing. But it
also notes the file that each array was read from. The original is that file, provided that a run wrote it. A run
without an output path deletes its file, and is remembered here for as long as the Dataset that it returned is alive.
"""

from __future__ import annotations

import contextlib
import weakref
import zlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sweep.base.errors import SweepError

from .netcdf import LOCK, as_dataset, opened

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Original:
    """A run's cube. In memory it shares its arrays with the user's, so `checksums` guard the numbers."""

    cube: xarray.Dataset
    checksums: dict[Hashable, int] = field(default_factory=dict)

    def is_intact(self, name: Hashable) -> bool:
        """False if the variable has been overwritten in place."""
        return name not in self.checksums or self.checksums[name] == _checksum(self.cube.variables[name])


# By the path of the deleted file. None once the Dataset is gone.
_REMEMBERED: dict[str, Original | None] = {}


def remember(cube: xarray.Dataset) -> None:
    """Lets a loaded cube stand in for its file, which is about to be deleted. No values are copied."""
    checksums = {}
    for name, variable in cube.variables.items():
        if variable.dtype.kind in "iuf":
            checksums[name] = _checksum(variable)
    source = cube.encoding["source"]
    _REMEMBERED[source] = Original(cube.copy(deep=False), checksums)
    weakref.finalize(cube, _REMEMBERED.__setitem__, source, None)


def _checksum(variable: xarray.Variable) -> int:
    return zlib.crc32(np.ascontiguousarray(variable.values).data)


def was_remembered(source: str) -> bool:
    """Whether a run of this process wrote that file, and then deleted it."""
    return source in _REMEMBERED


@contextlib.contextmanager
def original_at(source: str) -> Iterator[Original | None]:
    """The cube that a run wrote to that path, if it can still be had."""
    if source in _REMEMBERED:
        yield _REMEMBERED[source]
    elif _can_be_read(Path(source)):
        with as_dataset(Path(source), lazily=True, cache=False) as cube:
            yield Original(cube)
    else:
        yield None


def _can_be_read(path: Path) -> bool:
    try:
        return is_written_by_a_run(path)
    except SweepError:  # another program holds it, which is no reason to refuse a cube in memory
        return False


def is_written_by_a_run(path: Path) -> bool:
    """Whether the file is a run's own, or a copy of it byte for byte, as against one that xarray has saved.

    Every release has stored `status` through the netCDF library with filling switched off, which xarray never does.
    h5netcdf's files look unfilled too, but they name another library.
    """
    if not path.is_file():
        return False
    try:
        with opened(path) as dataset, LOCK:
            library = dataset.getncattr("_NCProperties")
            is_unfilled = dataset["status"].get_fill_value() is None
            return "sweep_format_version" in dataset.ncattrs() and is_unfilled and ",netcdf=" in library
    except (OSError, RuntimeError, AttributeError, IndexError):  # it is no netCDF file, or lacks one of those
        return False
