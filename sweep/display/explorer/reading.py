"""Reads chosen positions of a variable that may be far larger than memory.

Given lists of positions along several dimensions, netCDF fetches each value by itself, which takes minutes. So each
stored chunk that holds a wanted value is read once, and no other chunk is touched.
"""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray

_MOST_VALUES_A_READ = 2**20  # where the variable has no chunks of its own


def read(variable: xarray.DataArray, kept: Mapping[str, np.ndarray]) -> np.ndarray:
    """The values at the `kept` positions. Their dimensions, and the positions along each, are in `kept`'s order."""
    dims = list(map(str, variable.dims))
    chunk_lengths = _chunk_lengths(variable)
    groups = [_by_chunk(kept[dim], chunk_lengths[dim]) for dim in dims]

    values = np.empty([len(kept[dim]) for dim in dims])
    for places in itertools.product(*groups):
        box = []
        within_box = []
        for dim, place in zip(dims, places, strict=True):
            positions = kept[dim][place]
            box.append(slice(positions.min(), positions.max() + 1))
            within_box.append(positions - positions.min())
        values[np.ix_(*places)] = variable.variable[tuple(box)].values[np.ix_(*within_box)]
    return values.transpose([dims.index(dim) for dim in kept if dim in dims])


def _chunk_lengths(variable: xarray.DataArray) -> dict[str, int]:
    stored = variable.encoding.get("preferred_chunks", {})
    lengths = {}
    room = _MOST_VALUES_A_READ
    for dim in map(str, reversed(variable.dims)):
        lengths[dim] = stored.get(dim, min(variable.sizes[dim], room))
        room = max(room // lengths[dim], 1)
    return lengths


def _by_chunk(positions: np.ndarray, chunk_length: int) -> list[np.ndarray]:
    """For each chunk that has any of the positions, their places in that list."""
    chunks = positions // chunk_length
    return [np.flatnonzero(chunks == chunk) for chunk in np.unique(chunks)]
