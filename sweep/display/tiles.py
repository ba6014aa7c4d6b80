"""Reduces a map to as many tiles as a printed figure can show, reading a strip at a time so that memory stays bounded.

A tile is one cell, or in a large map a block of cells. It shows its most unusual value, or its gap if it has one, so
that neither a spike nor a failed cell is lost.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray
from scipy import ndimage

from .gaps import GRAVEST_FIRST, Gap, gaps_in

_STRIP_VALUES = 1_000_000


class Tiles(NamedTuple):
    """shape: the rows and columns of cells in one tile.

    values: (y, x).
    gaps: for each kind that occurs, how many of each tile's cells have it. The gravest comes last.
    """

    shape: tuple[int, int]
    values: np.ndarray
    gaps: dict[Gap, np.ndarray]


def tiles_of(cube: xarray.Dataset, name: str, x: str, y: str | None, log: bool, most: int) -> Tiles:
    """At most `most` along each axis. Without a `y` there is one row."""
    rows = 1 if y is None else cube.sizes[y]
    shape = (math.ceil(rows / most), math.ceil(cube.sizes[x] / most))
    height, width = shape
    size = (math.ceil(rows / height), math.ceil(cube.sizes[x] / width))
    lowest = np.empty(size)
    highest = np.empty(size)
    counts: dict[Gap, np.ndarray] = {}

    tiles_in_strip = max(_STRIP_VALUES // (rows * width), 1)
    for first in range(0, size[1], tiles_in_strip):
        columns = slice(first, first + tiles_in_strip)
        strip = cube.isel({x: slice(columns.start * width, columns.stop * width)})
        variable = strip[name].compute().transpose(..., x)
        values = np.atleast_2d(variable.values).astype(float)
        values[~np.isfinite(values)] = np.nan
        lowest[:, columns] = _by_tile(np.fmin, values, shape)  # which passes over NaN
        highest[:, columns] = _by_tile(np.fmax, values, shape)
        for gap, is_in_gap in gaps_in(strip, variable, log).items():
            in_tiles = counts.setdefault(gap, np.zeros(size, int))
            in_tiles[:, columns] = _by_tile(np.add, np.atleast_2d(is_in_gap).astype(int), shape)

    in_order = {gap: counts[gap] for gap in reversed(GRAVEST_FIRST) if gap in counts}
    return Tiles(shape, lowest if shape == (1, 1) else _more_unusual(lowest, highest), in_order)


def _by_tile(combine: np.ufunc, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    for axis, length in enumerate(shape):
        values = combine.reduceat(values, np.arange(0, values.shape[axis], length), axis=axis)
    return values


def _more_unusual(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Of each tile's two extremes, the one that lies farther from what is usual in the tiles around it."""
    usual = ndimage.median_filter(np.nan_to_num((lowest + highest) / 2), size=3, mode="mirror")
    return np.where(usual - lowest > highest - usual, lowest, highest)
