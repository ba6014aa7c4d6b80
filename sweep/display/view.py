"""`View`: what a picture is asked to show, and which dimensions go on its axes."""

import os
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray

from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.base.status import Status
from sweep.model.model import Model

from .slices import dimension_named, holds_numbers

ModelLike = Model | str | os.PathLike[str]


@dataclass(frozen=True)
class View:
    """The arguments of `sweep.plot`, with the outputs chosen and the slice taken.

    cube: the slice.
    names: the variables to draw. The first decides the picture's axes.
    x, y: as they were typed, or None.
    whole_dims: the dimensions of the cube before it was cut, so that a title can say where that was.
    limits: the output's range, where the caller has fixed it.
    all_panels: in one of several panels, the slice that they show together.
    """

    cube: xarray.Dataset
    names: list[str]
    x: str | None
    y: str | None
    log: bool
    whole_dims: list[Hashable]
    model: ModelLike | None = None
    limits: tuple[float | None, float | None] = (None, None)
    all_panels: xarray.Dataset | None = None

    @property
    def first(self) -> xarray.DataArray:
        return self.cube[self.names[0]]

    def varying_dims(self, *without: str | None) -> list[str]:
        """The first output's dimensions that have several values. Those that measure something come first."""
        measures = []
        categories = []
        for dim in map(str, self.first.dims):
            if self.cube.sizes[dim] <= 1 or dim in without:
                continue
            if holds_numbers(self.cube[dim]) and dim != "row":  # the numbers of a table's rows are only labels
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
            taken = dimension_named(self.y, self.first.dims, "--y")
        return next(iter(self.varying_dims(taken)), None)

    def x_dim_or_time(self) -> str | None:
        """Like `x_dim`, but a series is drawn against time unless `--x` says otherwise."""
        if self.x is None and "time" in self.first.dims:
            return "time"
        return self.x_dim()

    def y_dim(self, x: str | None) -> str | None:
        """The dimension that `--y` names, or else the first that varies. It is never `x`."""
        if self.y is not None:
            others = [dim for dim in self.first.dims if dim != x]
            return dimension_named(self.y, others, "--y")
        return next(iter(self.varying_dims(x)), None)

    def unsuitable(self, picture: str, needs: str) -> InputError:
        """The error for a kind of picture that cannot show this view."""
        held = listing(map(str, self.cube.data_vars))
        return InputError(f"--kind {picture} needs {needs}. This cube holds {held}.")


def failed_mask(cube: xarray.Dataset, variable: xarray.DataArray) -> np.ndarray:
    """Which of the variable's values belong to a failed cell. None do if it pools cells, as a sample's mean does."""
    if "status" not in cube or not set(cube["status"].dims) <= set(variable.dims):
        return np.zeros(variable.shape, bool)
    has_failed = (cube["status"] > Status.no_endemic_state) & (cube["status"] != Status.infeasible)
    return has_failed.broadcast_like(variable).transpose(*variable.dims).values
