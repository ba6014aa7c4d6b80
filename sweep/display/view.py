"""What a picture is asked to show."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from sweep.base.status import Status

from .slices import dimension, is_numeric


@dataclass(frozen=True)
class View:
    cube: xarray.Dataset
    names: list[str]
    x: str | None
    y: str | None
    log: bool
    dims: list[Any]  # of the cube before it was cut
    model: Any = None

    @property
    def first(self) -> xarray.DataArray:
        return self.cube[self.names[0]]

    def free(self, *without: str | None) -> list[str]:
        """The first output's dimensions that vary, those with numbers before those with labels."""
        dims = [str(dim) for dim in self.first.dims if self.cube.sizes[dim] > 1 and dim not in without]
        return sorted(dims, key=lambda dim: dim == "row" or not is_numeric(self.cube, dim))

    def axis(self, which: str, *taken: str | None) -> str | None:
        """The dimension that was asked for, or else the first that is free."""
        typed = getattr(self, which)
        if typed is not None:
            return dimension(typed, [dim for dim in self.first.dims if dim not in taken or which == "x"], f"--{which}")
        other = self.y and dimension(self.y, self.first.dims, "--y") if which == "x" else None
        return next(iter(self.free(other, *taken)), None)


def failed(cube: xarray.Dataset, like: xarray.DataArray) -> np.ndarray:
    """A mask of the failed cells, shaped as `like`."""
    if "status" not in cube or not set(cube["status"].dims) <= set(like.dims):
        return np.zeros(like.shape, bool)
    return (cube["status"] > Status.no_endemic_state).broadcast_like(like).transpose(*like.dims).values
