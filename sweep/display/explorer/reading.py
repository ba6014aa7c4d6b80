"""Reads chosen positions of a variable that may be far larger than memory.

Given lists of positions along several dimensions, netCDF fetches each value by itself, which takes minutes. So each
stored chunk that holds a wanted value is read once, and no other chunk is touched.
"""

import itertools
from collections.abc import Mapping

import numpy as np
import xarray


def read(variable: xarray.DataArray, kept: Mapping[str, np.ndarray]) -> np.ndarray:
    """The values at the `kept` positions. Their dimensions, and the positions along each, are in `kept`'s order."""
    dims = list(map(str, variable.dims))
    chunk_lengths = variable.encoding.get("preferred_chunks", {})
    groups = [_by_chunk(kept[dim], chunk_lengths.get(dim, variable.sizes[dim])) for dim in dims]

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


def _by_chunk(positions: np.ndarray, chunk_length: int) -> list[np.ndarray]:
    """For each chunk that has any of the positions, their places in that list."""
    chunks = positions // chunk_length
    return [np.flatnonzero(chunks == chunk) for chunk in np.unique(chunks)]
