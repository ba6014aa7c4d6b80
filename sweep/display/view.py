"""`View`: what a picture is asked to show, and which dimensions go on its axes."""

import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray
from matplotlib.axes import Axes

from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.model.model import Model

from . import labels, style
from .coordinates import date_labels
from .slices import dimension_named, holds_numbers, narrowed, thinned, tick_labels

ModelLike = Model | str | os.PathLike[str]

_NUMBERED_LABELS = ("row", "sample")
# Dimensions that belong to a kind of result, and neither to the sweep nor to the model.
OF_INDICES = ("parameter", "factor", "other_factor")
_OF_RESULTS = (*OF_INDICES, "time", "sample", "n", "quantile", "report", "profile_point", "chain", "draw")
_MOST_NUMBERED_TICKS = 40


@dataclass(frozen=True)
class View:
    """The arguments of `sweep.plot`, with the outputs chosen and the slice taken.

    cube: the slice.
    names: the variables to draw. The first decides the picture's axes.
    x, y: as they were typed, or None.
    whole_dims: the dimensions of the cube before it was cut, so that a title can say where that was.
    all_panels: in one of several panels, the slice that they show together.
    """

    cube: xarray.Dataset
    names: list[str]
    x: str | None
    y: str | None
    log: bool
    whole_dims: list[Hashable]
    model: ModelLike | None = None
    all_panels: xarray.Dataset | None = None

    @property
    def first(self) -> xarray.DataArray:
        return self.cube[self.names[0]]

    @property
    def dims(self) -> list[str]:
        """Those of all the outputs."""
        return list(dict.fromkeys(str(dim) for name in self.names for dim in self.cube[name].dims))

    def varying_dims(self, *without: str | None) -> list[str]:
        """The outputs' dimensions that have several values. Those that measure something come first."""
        measures = []
        categories = []
        for dim in self.dims:
            if self.cube.sizes[dim] <= 1 or dim in without:
                continue
            if is_measure(self.cube, dim) and not is_group(self.cube, dim):
                measures.append(dim)
            else:
                categories.append(dim)
        return measures + categories

    def x_dim(self) -> str | None:
        """The dimension that `--x` names, or else the first that varies and that `--y` does not name."""
        if self.x is not None:
            return dimension_named(self.x, self.first.dims, "--x")
        taken = None
        if self.y:
            taken = dimension_named(self.y, self.dims, "--y")
        return next((dim for dim in self.varying_dims(taken) if dim in self.first.dims), None)

    def x_dim_or_time(self) -> str | None:
        """Like `x_dim`, but a series is drawn against time unless `--x` says otherwise."""
        if self.x is None and "time" in self.first.dims:
            return "time"
        return self.x_dim()

    def y_dim(self, x: str | None) -> str | None:
        """The dimension that `--y` names, or else the first that varies. It is never `x`."""
        if self.y is not None:
            others = [dim for dim in self.dims if dim != x]
            return dimension_named(self.y, others, "--y")
        return next(iter(self.varying_dims(x)), None)

    def family_dim(self, x: str | None) -> str | None:
        """The dimension that tells curves apart. One that must not be cut goes first, and of those the longest."""
        if self.y is not None:
            return self.y_dim(x)
        varying = self.varying_dims(x)
        for dim in OF_INDICES:
            if dim in varying:
                return dim
        groups = self.groups(x)
        if groups:
            return max(groups, key=self.cube.sizes.__getitem__)
        return next(iter(varying), None)

    def groups(self, *without: str | None) -> list[str]:
        return [dim for dim in self.varying_dims(*without) if is_group(self.cube, dim)]

    def cut(
        self, ax: Axes, names: list[str], kept: Iterable[str | None], in_order: Iterable[str] = ()
    ) -> xarray.Dataset:
        """The cube, cut so that the named variables vary only along `kept`, and sorted along the measures `in_order`.

        The title says where it is cut. Of groups, the picture also says how many it leaves out.
        """
        cube = narrowed(self.cube, names, kept)
        for dim, size in self.cube.sizes.items():
            if dim not in cube.dims and size > 1 and is_group(self.cube, str(dim)):
                style.tell(ax, f"only 1 of the {size:,} values of {labels.symbol(dim)} is drawn; --at chooses it")
        for dim in in_order:
            if is_measure(cube, dim):
                cube = thinned(cube, dim, cube.sizes[dim])
        return cube

    def with_all_panels(self, name: str, kept: Iterable[str | None]) -> xarray.Dataset:
        """The cube, cut so that the variable varies only along `kept`, and from one panel to the next."""
        cube = self.cube if self.all_panels is None else self.all_panels
        in_panels = [str(dim) for dim in cube.dims if dim not in self.cube.dims]
        return narrowed(cube, [name], [*kept, *in_panels])

    def tell_only_first(self, ax: Axes) -> None:
        """For a picture that has room for one output."""
        if len(self.names) > 1:
            others = ", ".join(map(labels.plain, self.names[1:]))
            style.tell(ax, f"this kind of picture shows one output, and leaves out {others}")

    def unsuitable(self, picture: str, needs: str) -> InputError:
        """The error for a kind of picture that cannot show this view."""
        held = listing(map(str, self.cube.data_vars))
        return InputError(f"--kind {picture} needs {needs}. This cube holds {held}.")


def is_measure(cube: xarray.Dataset, dim: str) -> bool:
    """Whether there is something between the dimension's values. The numbers of rows and runs are only labels."""
    return holds_numbers(cube[dim]) and dim not in _NUMBERED_LABELS


def is_group(cube: xarray.Dataset, dim: str) -> bool:
    """Whether none of the dimension's values stands for the rest: scenarios, rows, factors, a model's groups."""
    if dim in _OF_RESULTS:
        return dim in OF_INDICES
    is_the_models = "status" in cube and dim not in cube["status"].dims
    return is_the_models or not is_measure(cube, dim)


def is_of_cells(cube: xarray.Dataset, dim: str) -> bool:
    """Whether it is an axis of the sweep, as against one of the model or of a result."""
    if "status" in cube:
        return dim in cube["status"].dims
    return dim in ("sample", "row", "scenario") or (dim not in _OF_RESULTS and is_measure(cube, dim))


def draws_dim(variable: xarray.DataArray) -> str | None:
    """The dimension whose positions can be read as draws: a sample's, or else a table's."""
    return next((dim for dim in ("sample", "row") if dim in variable.dims), None)


def names_along(cube: xarray.Dataset, dim: str) -> list[str]:
    """What a legend calls each of the dimension's values."""
    if dim == "row" and "row_label" in cube.coords:
        return [labels.plain(text) for text in tick_labels(cube, dim)]
    if date_labels(cube[dim]):
        return labels.position_labels(cube, dim)
    return labels.value_labels(dim, cube[dim].values.tolist())


def set_up_dim(ax: Axes, which: Literal["x", "y"], cube: xarray.Dataset, dim: str) -> np.ndarray:
    """Like `style.set_up_axis`, but a table's rows go by their labels, and a single value is the only tick."""
    coordinate = cube[dim]
    if dim == "row" and ("row_label" in cube.coords or coordinate.size <= _MOST_NUMBERED_TICKS):
        coordinate = xarray.DataArray(np.array(tick_labels(cube, dim), object), dims=dim, name=dim)
    positions = style.set_up_axis(ax, which, coordinate)
    if holds_numbers(coordinate) and coordinate.size == 1:
        axis = {"x": ax.xaxis, "y": ax.yaxis}[which]
        axis.set_ticks(positions, date_labels(coordinate) or [f"{positions[0]:g}"])
        axis.set_ticks([], minor=True)
    return positions


def few_along(ax: Axes, cube: xarray.Dataset, dim: str, most: int) -> xarray.Dataset:
    """The cube with at most so many values along `dim`, of which the picture tells."""
    if cube.sizes[dim] > most:
        style.tell(ax, f"{most} of the {cube.sizes[dim]:,} values of {labels.symbol(dim)} are drawn, evenly spread")
    return thinned(cube, dim, most)
