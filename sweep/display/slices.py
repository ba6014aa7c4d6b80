"""Opens a cube lazily, and picks the part of it that was asked for.

A cube may be far larger than memory. Everything here only selects, so values are read when they are drawn or written.
"""

from collections.abc import Iterable

import numpy as np
import xarray

from sweep.base.errors import InputError, place
from sweep.base.names import choose
from sweep.experiment.kinds import KINDS, Tracks

from .coordinates import holds_numbers as holds_numbers
from .coordinates import tick_labels as tick_labels
from .coordinates import with_coordinate as with_coordinate
from .opening import CubeLike as CubeLike
from .opening import is_whole as is_whole
from .opening import open_cube as open_cube
from .origin import cuts as cuts
from .origin import notices as notices
from .origin import omissions as omissions
from .origin import origin_of
from .origin import statistics_apply as statistics_apply
from .selection import Selection as Selection
from .selection import dimension_named as dimension_named
from .selection import parse_selection as parse_selection
from .selection import select as select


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
    if "row" in dims and "sample" not in origin_of(cube).sizes and statistics_apply(cube):
        return "row"
    return None


def result_names(cube: xarray.Dataset) -> list[str]:
    """Every variable but the two that say how a cell was solved, unless there is no other."""
    names = list(map(str, cube.data_vars))
    return [name for name in names if name not in ("status", "solver")] or names


def variables_named(cube: xarray.Dataset, show: str | Iterable[str] | None) -> list[str]:
    """The exact names of the variables that were typed under `--show`."""
    if isinstance(show, str):
        show = [show]
    known = list(map(str, cube.data_vars))
    try:
        with place("--show"):
            return [choose(typed, known, "in this cube") for typed in show or []]
    except InputError as error:
        raise InputError(" ".join([str(error), *omissions(cube)])) from None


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


def narrowed(cube: xarray.Dataset, names: Iterable[str], kept: Iterable[str | None]) -> xarray.Dataset:
    """The cube, cut so that the named variables vary only along the `kept` dimensions.

    Every other dimension of theirs is fixed in its middle, or at its first label.
    """
    used: set[str] = set()
    for name in names:
        used.update(map(str, cube[name].dims))

    positions = {}
    for dim in used.difference(kept):
        positions[dim] = cube.sizes[dim] // 2 if holds_numbers(cube[dim]) else 0
    return cube.isel(positions)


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
