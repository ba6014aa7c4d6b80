"""Opens a cube lazily, and picks the part of it that was asked for.

A cube may be far larger than memory. Everything here only selects, so values are read when they are drawn or written.
"""

import contextlib
import json
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import cast

import numpy as np
import xarray

from sweep.base.errors import InputError, place
from sweep.base.names import choose, quoted
from sweep.cube.dates import DATE
from sweep.cube.netcdf import as_dataset, read_attrs
from sweep.experiment.kinds import KINDS, Tracks
from sweep.experiment.numbers import is_list, number

from .dated import with_times_for_dates

CubeLike = xarray.Dataset | str | os.PathLike[str]
# By dimension, what to keep of it: a number, a label, a list of those, a slice, or any of these as `--at` writes it.
Selection = Mapping[str, object]

# A number under `--at` may lie this far beyond a coordinate's ends, so that a rounded end value is accepted.
_SLACK_OF_RANGE = 0.02
_SLACK_OF_VALUE = 1e-6  # for a coordinate with one value


@contextlib.contextmanager
def open_cube(cube: CubeLike) -> Iterator[xarray.Dataset]:
    """The cube as a Dataset. A file is closed afterwards, and a Dataset that was passed in is left open."""
    if isinstance(cube, xarray.Dataset):
        yield cube
        return
    read_attrs(Path(cube))  # raises a clear error if the file is no cube
    with as_dataset(Path(cube), lazily=True, cache=False) as dataset:
        yield dataset


def kind_of(variable: xarray.DataArray) -> str:
    """The variable's stored kind, or its name if it has none, as `status` has not.

    It is a key of `KINDS` for an output, and a word such as "index" or "ST" for what is derived from one. A cube from
    a later version may hold any other, which is shown like an ordinary number.
    """
    return str(variable.attrs.get("sweep_kind", variable.name))


def basic_number_in(cube: xarray.Dataset) -> str | None:
    """The name under which the cube holds R0, as an output or as the goal of [derived]. It is no namesake's."""
    for name in ("R0_value", "R0"):
        if name in cube:
            attrs = cube[name].attrs
            if attrs.get("sweep_kind") == "R0" or attrs.get("long_name") == KINDS["R0"].long_name:
                return name
    return None


def subject_of(variable: xarray.DataArray) -> str:
    """What the variable is about: `I` for `peak_I`, and `peak_I` for `peak_I_ST`."""
    return str(variable.attrs["sweep_subject"])


def tracks_of(variable: xarray.DataArray) -> Tracks:
    """What the variable reads off a trajectory; nothing, if it is not an output of a known kind."""
    kind = KINDS.get(kind_of(variable))
    if kind is None:
        return Tracks.nothing
    return kind.tracks


def is_series(variable: xarray.DataArray) -> bool:
    return Tracks.saved_times in tracks_of(variable)


def pooled_dim(cube: xarray.Dataset, output: str) -> str | None:
    """The output's dimension that statistics are taken over: a sample's, or a table's once it has any. Or else None."""
    dims = cube[output].dims
    if "sample" in dims:
        return "sample"
    is_pooled_over_rows = "global_indices" in cube.attrs and "sample" not in json.loads(cube.attrs["experiment"])
    if "row" in dims and is_pooled_over_rows:
        return "row"
    return None


def holds_numbers(values: np.ndarray | xarray.DataArray) -> bool:
    """Whether the values are numbers, as against labels."""
    return values.dtype.kind in "iuf"


def result_names(cube: xarray.Dataset) -> list[str]:
    """Every variable but the two that say how a cell was solved."""
    return [str(name) for name in cube.data_vars if name not in ("status", "solver")]


def variables_named(cube: xarray.Dataset, show: str | Iterable[str] | None) -> list[str]:
    """The exact names of the variables that were typed under `--show`."""
    if isinstance(show, str):
        show = [show]
    known = list(map(str, cube.data_vars))
    with place("--show"):
        return [choose(typed, known, "in this cube") for typed in show or []]


def dimension_named(typed: str, dims: Iterable[Hashable], flag: str) -> str:
    """The exact name of the dimension that was typed under `flag`."""
    with place(flag):
        return choose(typed, list(map(str, dims)), "one of the dimensions")


def parse_selection(pairs: Iterable[str]) -> dict[str, str]:
    """The DIM=VALUE of each `--at`. The values stay text, since their meaning depends on the cube's coordinates."""
    selection = {}
    for pair in pairs:
        dim, equals, wanted = pair.partition("=")
        if not equals:
            raise InputError(f"--at {quoted(pair)} is not DIM=VALUE. Write, for example, --at beta=0.8.")
        selection[dim] = wanted
    return selection


def select(cube: xarray.Dataset, at: Selection | None) -> xarray.Dataset:
    """The part of the cube at the selection. A single value removes its dimension, and a list or a range keeps it."""
    for typed, wanted in (at or {}).items():
        is_date = typed == DATE and DATE in cube.coords and cube[DATE].dims == ("time",)
        dim = "time" if is_date else dimension_named(typed, cube.dims, "--at")
        cube = with_coordinate(cube, dim)
        with place(f"--at {DATE}, as a time," if is_date else f"--at {dim}"):
            if holds_numbers(cube[dim]):
                wanted = with_times_for_dates(wanted, cube)
            positions = _positions(cube[dim].values, wanted)
        cube = cube.isel({dim: positions})
    return cube


def without_empty_interval(cube: xarray.Dataset, names: list[str]) -> xarray.Dataset:
    """The cube without its first saved time, if only sums since the last one are shown. There they are a mere 0."""
    if "time" not in cube.dims or cube.sizes["time"] < 2:
        return cube
    for name in names:
        variable = cube[name]
        output = cube.get(variable.attrs.get("sweep_subject", name), variable)  # of a mean or a quantile
        if Tracks.interval not in tracks_of(variable) | tracks_of(output) or "time" not in variable.dims:
            return cube
        if (abs(variable.isel(time=0)) > 0).any():
            return cube  # it is a slice that begins later
    return cube.isel(time=slice(1, None))


def with_coordinate(cube: xarray.Dataset, dim: str) -> xarray.Dataset:
    """The cube, with 0, 1, 2, ... along `dim` if that has no coordinate. A slice then shows where it was cut."""
    if dim in cube.coords:
        return cube
    return cube.assign_coords({dim: np.arange(cube.sizes[dim])})


def narrowed(cube: xarray.Dataset, names: Iterable[str], kept: Iterable[str | None]) -> xarray.Dataset:
    """The cube, cut so that the named variables vary only along the `kept` dimensions.

    Every other dimension of theirs is fixed in its middle, or at its first label.
    """
    used: set[str] = set()
    for name in names:
        used.update(map(str, cube[name].dims))

    cuts = {}
    for dim in used.difference(kept):
        cuts[dim] = cube.sizes[dim] // 2 if holds_numbers(cube[dim]) else 0
    return cube.isel(cuts)


def thinned(cube: xarray.Dataset, dim: str, most: int) -> xarray.Dataset:
    """The cube with at most `most` values along `dim`: evenly spread, with both ends, and numbers in rising order."""
    size = cube.sizes[dim]
    as_stored = np.arange(size)
    order = as_stored
    if holds_numbers(cube[dim]):
        order = np.argsort(cube[dim].values)

    ranks = np.linspace(0, size - 1, min(most, size)).round().astype(int)
    picks = order[np.unique(ranks)]
    if np.array_equal(picks, as_stored):
        return cube  # a file is read faster in one piece than by a list of positions
    return cube.isel({dim: picks})


def _positions(coordinate: np.ndarray, wanted: object) -> int | list[int]:
    """A number picks the nearest value, a list picks several, and a slice picks a range."""
    if isinstance(wanted, str):
        wanted = _parsed(wanted, coordinate)
    if isinstance(wanted, slice):
        return _positions_within(coordinate, wanted)
    if not is_list(wanted):
        return _position(coordinate, wanted)
    positions = [_position(coordinate, item) for item in cast(Iterable[object], wanted)]
    return list(dict.fromkeys(positions))  # two numbers may have the same nearest value


def _parsed(text: str, coordinate: np.ndarray) -> slice | list[str] | str:
    """`low:high` as a slice, and `a,b` as a list. A label that has such a character in it stays whole."""
    if not holds_numbers(coordinate):
        if text in coordinate.tolist():
            return text
    elif ":" in text:
        low, _, high = text.partition(":")
        return slice(_end_of_range(low), _end_of_range(high))
    if "," in text:
        return text.split(",")
    return text


def _end_of_range(text: str) -> float | None:
    """None for an end that is left open."""
    if not text.strip():
        return None
    return number(text)


def _positions_within(coordinate: np.ndarray, ends: slice) -> list[int]:
    """Both ends belong to the range."""
    is_inside = np.ones(len(coordinate), bool)
    if ends.start is not None:
        is_inside &= coordinate >= ends.start
    if ends.stop is not None:
        is_inside &= coordinate <= ends.stop
    if not is_inside.any():
        raise InputError(f"holds no value of the cube, which runs from {coordinate.min():g} to {coordinate.max():g}.")
    return np.flatnonzero(is_inside).tolist()


def _position(coordinate: np.ndarray, wanted: object) -> int:
    """Of the label that is meant, or of the nearest number."""
    if not holds_numbers(coordinate):
        labels = list(map(str, coordinate))
        return labels.index(choose(str(wanted), labels, "one of its labels"))

    value = number(wanted)
    low = coordinate.min()
    high = coordinate.max()
    slack = _SLACK_OF_RANGE * (high - low) + _SLACK_OF_VALUE * abs(high)
    if not low - slack <= value <= high + slack:
        raise InputError(f"is {value:g}, outside the cube, which runs from {low:g} to {high:g}.")
    return int(abs(coordinate - value).argmin())
