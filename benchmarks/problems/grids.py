"""Grids of parameter values, and ways to pick their cells, which are numbered as in a cube."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

Grid = dict[str, np.ndarray]

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def size_of(grid: Grid) -> int:
    return math.prod(len(axis) for axis in grid.values())


def cells_at(grid: Grid, numbers: np.ndarray) -> np.ndarray:
    """The cells with these numbers, of the shape (cell, axis)."""
    axes = list(grid.values())
    places = np.unravel_index(numbers, [len(axis) for axis in axes])
    return np.stack([axis[place] for axis, place in zip(axes, places, strict=True)], axis=1)


def runs_of_neighbours(grid: Grid, length: int) -> Iterator[np.ndarray]:
    """Endless batches of neighbouring cells, as a peer that solved the whole grid in order would meet them.

    They come in the order of the golden ratio's multiples, so that any number of them is spread evenly over the grid.
    """
    size = size_of(grid)
    runs = math.ceil(size / length)
    for count in itertools.count(1):
        run = int(count * _GOLDEN_RATIO % 1 * runs)
        numbers = run * length + np.arange(length)
        yield cells_at(grid, numbers % size)
