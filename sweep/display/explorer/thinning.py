"""Chooses which cells of a large cube go into the page, and says so. No value is ever averaged.

Outputs with the same dimensions form a block, and each block is thinned by itself. So a long series does not cost the
single numbers their resolution.
"""

import bisect
import math
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

import numpy as np
import xarray

from ..slices import holds_numbers

_POOLS = ("sample", "row", "draw", "chain", "report")
_ENDS = 2  # the fewest values that an axis keeps
# While an ordinary axis keeps n values, these keep so many times n, and a pool n². A curve in time needs more points
# than the side of a map, and a label that is left out cannot be guessed from its neighbours.
_MORE_TIMES = 4
_MORE_LABELS = 8


class Spacing(Enum):
    """What the positions along a dimension are."""

    numbers = "numbers"
    labels = "labels"
    pool = "pool"  # draws, rows or a fit's reports, whose order means nothing


class Block(NamedTuple):
    """Outputs with the same dimensions, and by dimension the positions that are kept, in the order they are shown."""

    names: list[str]
    kept: dict[str, np.ndarray]

    @property
    def size(self) -> int:
        """How many values it keeps of all its outputs."""
        return len(self.names) * math.prod(map(len, self.kept.values()))


def spacing_of(cube: xarray.Dataset, dim: str) -> Spacing:
    """Numbers that repeat or are not finite have no place on an axis, and count as labels."""
    values = cube[dim].values
    if dim in _POOLS and values.dtype.kind in "iu":  # a swept parameter of such a name has floats
        return Spacing.pool
    if holds_numbers(values) and np.isfinite(values).all() and len(np.unique(values)) == len(values):
        return Spacing.numbers
    return Spacing.labels


def plan(cube: xarray.Dataset, names: list[str], most_values: float) -> list[Block]:
    """Blocks of at most that many values in all. If the axes' ends alone are too many, the last names are left out."""
    spacings = {str(dim): spacing_of(cube, str(dim)) for dim in cube.dims}
    groups: dict[frozenset[str], list[str]] = {}
    spare = most_values
    for name in names:
        fewest = math.prod(_lengths(cube[name], spacings, _ENDS).values())
        if fewest <= spare:
            spare -= fewest
            groups.setdefault(frozenset(map(str, cube[name].dims)), []).append(name)

    # Each output has an equal share of what is spare. The smallest go first, and pass on what they do not need.
    blocks = []
    waiting = sum(map(len, groups.values()))
    for group in sorted(groups.values(), key=lambda group: cube[group[0]].size):
        variable = cube[group[0]]
        fewest = math.prod(_lengths(variable, spacings, _ENDS).values())
        lengths = _longest_within(variable, spacings, fewest + spare / waiting)
        spare -= len(group) * (math.prod(lengths.values()) - fewest)
        waiting -= len(group)
        # Values compress best if the last dimension is one along which they change smoothly.
        dims = sorted(lengths, key=lambda dim: (spacings[dim] is Spacing.numbers, lengths[dim]))
        blocks.append(Block(group, {dim: _positions(cube[dim], spacings[dim], lengths[dim]) for dim in dims}))
    return blocks


def _longest_within(variable: xarray.DataArray, spacings: dict[str, Spacing], most_values: float) -> dict[str, int]:
    def count(level: int) -> int:
        return math.prod(_lengths(variable, spacings, level).values())

    levels = range(_ENDS, max((_ENDS, *variable.shape)) + 1)
    fitting = bisect.bisect_right(levels, most_values, key=count)
    return _lengths(variable, spacings, levels[max(fitting - 1, 0)])


def _lengths(variable: xarray.DataArray, spacings: dict[str, Spacing], level: int) -> dict[str, int]:
    """How many values each dimension keeps, if an ordinary axis keeps `level`."""
    lengths = {}
    for dim in map(str, variable.dims):
        most = level
        if spacings[dim] is Spacing.pool:
            most = max(level**2, _MORE_LABELS * level)
        elif spacings[dim] is Spacing.labels:
            most = _MORE_LABELS * level
        elif dim == "time":
            most = _MORE_TIMES * level
        lengths[dim] = min(most, variable.sizes[dim])
    return lengths


def _positions(coordinate: xarray.DataArray, spacing: Spacing, length: int) -> np.ndarray:
    """That many positions, with both ends. Numbers come in rising order."""
    size = coordinate.size
    if spacing is Spacing.pool and length < size:
        # Not evenly: every fourth point of a Sobol sequence lies in one quarter of the first factor's range.
        inner = 1 + np.random.default_rng(0).choice(size - _ENDS, length - _ENDS, replace=False)
        return np.sort(np.concatenate([[0, size - 1], inner]))
    ranks = np.linspace(0, size - 1, length).round().astype(int)
    if spacing is Spacing.numbers:
        return np.argsort(coordinate.values)[ranks]
    return ranks


def what_is_thinned(cube: xarray.Dataset, block: Block) -> str:
    """Such as "20 of the 32 values of each of beta and phi", or nothing if the block is whole."""
    alike: dict[tuple[int, int, bool], list[str]] = {}
    for dim in map(str, cube[block.names[0]].dims):
        length = len(block.kept[dim])
        if length < cube.sizes[dim]:
            is_pool = spacing_of(cube, dim) is Spacing.pool
            alike.setdefault((length, cube.sizes[dim], is_pool), []).append(dim)

    parts = []
    for (length, size, is_pool), dims in alike.items():
        each = "each of " if len(dims) > 1 else ""
        how = "chosen at random" if is_pool else "evenly spread"
        parts.append(f"{length:,} of the {size:,} values of {each}{in_words(dims)} ({how})")
    return in_words(parts)


def in_words(items: Iterable[str]) -> str:
    """Such as "a, b and c". None is left out."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last
