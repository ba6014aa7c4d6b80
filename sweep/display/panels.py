"""Cuts a view into panels over one or two dimensions, no more of them than the picture has room for."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import xarray

from sweep.base.errors import InputError
from sweep.base.names import matches

from . import fits, labels, slices
from .lettering import Extent
from .view import View

# The most panels over one dimension. Labels, unlike numbers, do not stand for their neighbours.
_MOST_LABELLED = 20
_MOST_NUMBERED = 8
_OF_LONG_AXIS = 6
_OF_LONG_AXIS_IN_GRID = 4
# In points: what a panel needs with its title and the gap to the next, and what the text around them all needs.
_LEAST_PANEL = Extent(52, 42)
_USUAL_PANEL_WIDTH = 80
_AROUND_PANELS = Extent(75, 75)
# By kind of picture, the dimensions that one panel needs whole.
_NEEDED_WHOLE = {
    "tornado": ("parameter",),
    "bars": ("factor", "sample"),
    "bands": ("quantile", "sample"),
    "scatter": ("sample",),
    "phase": ("time",),
    "fit": ("report",),
    "residuals": ("report",),
    "profile": ("profile_point",),
}


class Panel(NamedTuple):
    """label: what a note calls it. title: what stands above it."""

    view: View
    label: str = ""
    title: str = ""


class Grid(NamedTuple):
    """panels: row by row. notes: which were left out."""

    panels: list[Panel]
    columns: int
    notes: list[str]


def dims_named(typed: str | Iterable[str], view: View, also: Sequence[str]) -> list[str]:
    """The exact names of the dimensions that were typed under `--panels`: the first output's, or one of `also`."""
    if isinstance(typed, str) or not isinstance(typed, Iterable):
        typed = [typed]
    known = [*map(str, view.first.dims), *also]
    cut = [dim for dim in map(str, view.whole_dims) if dim not in view.cube.dims]
    dims = []
    for name in filter(None, map(str, typed)):
        if matches(name, cut) and not matches(name, known):
            raise InputError(f"--panels {name} has only one value left. Give --at a list or a range of it, or none.")
        dims.append(slices.dimension_named(name, known, "--panels"))
    if len(dims) > 2 or len(set(dims)) < len(dims):
        raise InputError(
            "--panels takes one dimension, or two different ones: columns, then rows. Fix others with --at."
        )
    for flag, on_axis in (("--x", view.x), ("--y", view.y)):
        if on_axis is not None and on_axis in dims:
            raise InputError(f"--panels and {flag} both name {on_axis}. Give each a dimension of its own.")
    return dims


def check_suits(picture: str, dims: Sequence[str], view: View) -> None:
    if dims and picture == "pairs":
        raise InputError("--panels does not go with --kind pairs, which has panels of its own. Pick a cell with --at.")
    needed = _NEEDED_WHOLE.get(picture, ())
    if picture in ("bands", "bars", "scatter"):
        needed += (str(slices.pooled_dim(view.cube, view.names[0])),)
    for dim in dims:
        if dim in needed:
            raise InputError(
                f"--panels {dim} would part what --kind {picture} shows together. Name another dimension or kind."
            )


def first_panel(view: View, dims: Sequence[str]) -> View:
    return replace(view, cube=view.cube.isel(dict.fromkeys(dims, 0)))


def grid_of(view: View, dims: Sequence[str], room: Extent) -> Grid:
    """dims: that of the columns, and then that of the rows. The panels of a single one are set in rows like words."""
    if not dims:
        return Grid([Panel(view)], 1, [])
    width = room.width - _AROUND_PANELS.width
    most_columns = max(2, int(width / _LEAST_PANEL.width))
    most_rows = int(max(2, min((room.height - _AROUND_PANELS.height) / _LEAST_PANEL.height, _MOST_LABELLED)))
    capacities = [most_columns * most_rows] if len(dims) == 1 else [most_columns, most_rows]

    cube = view.cube
    notes = []
    for dim, capacity in zip(dims, capacities, strict=True):
        cube = slices.with_coordinate(cube, dim)
        count = cube.sizes[dim]
        cube = slices.thinned(cube, dim, min(capacity, _worth_showing(cube, dim, len(dims))))
        if cube.sizes[dim] < count:
            notes.append(f"panels for {cube.sizes[dim]} of {count:,} values of {labels.symbol(dim)}")

    names = {dim: labels.position_labels(cube, dim) for dim in dims}
    # A scatter's factor and a profile's parameter are named by the panel's own axis.
    titled = [dim for dim in dims if dim in view.first.dims or dim == fits.COLUMN]
    panels = []
    for backwards in itertools.product(*(range(cube.sizes[dim]) for dim in reversed(dims))):
        positions = dict(zip(dims, reversed(backwards), strict=True))
        label = ", ".join(names[dim][position] for dim, position in positions.items())
        title = ", ".join(names[dim][positions[dim]] for dim in titled)
        panels.append(Panel(replace(view, cube=cube.isel(positions), all_panels=cube), label, title))
    if len(dims) == 2:
        return Grid(panels, cube.sizes[dims[0]], notes)
    return Grid(panels, _columns_for(len(panels), width, most_rows), notes)


def _worth_showing(cube: xarray.Dataset, dim: str, dim_count: int) -> int:
    if not slices.holds_numbers(cube[dim]) or dim == "row":
        return _MOST_LABELLED
    if dim_count == 2:
        return cube.sizes[dim] if cube.sizes[dim] <= _OF_LONG_AXIS else _OF_LONG_AXIS_IN_GRID
    return _MOST_NUMBERED if cube.sizes[dim] <= _MOST_NUMBERED else _OF_LONG_AXIS


def _columns_for(count: int, width: float, most_rows: int) -> int:
    """Up to three panels stand in a row, and more in a square, as far as the room allows."""
    liked = count if count <= 3 else math.ceil(math.sqrt(count))
    columns = min(liked, max(2, int(width / _USUAL_PANEL_WIDTH)))
    return max(columns, math.ceil(count / most_rows))
