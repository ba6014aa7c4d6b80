"""Quantiles of an output over some of its dimensions, computed a block at a time so that memory stays bounded."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray

from sweep.cube.blocks import tiling

_BLOCK_VALUES = 4_000_000  # read at once, unless a single quantile is taken over more


class Spread(NamedTuple):
    """quantiles: along "quantile" and the dimensions that were kept.

    unknown: how many of the values are NaN, and so left out.
    """

    quantiles: xarray.DataArray
    unknown: int


def spread_over(variable: xarray.DataArray, pooled: Sequence[str], levels: Sequence[float]) -> Spread:
    """The quantiles are interpolated linearly, as the stored ones are. The levels 0 and 1 give the extremes."""
    kept = [str(dim) for dim in variable.dims if dim not in pooled]
    shape = [variable.sizes[dim] for dim in kept]
    count = math.prod(variable.sizes[dim] for dim in pooled)

    quantiles = np.empty((len(levels), *shape))
    unknown = 0
    for block in tiling(shape, max(_BLOCK_VALUES / count, 1)):
        part = variable.variable.isel(dict(zip(kept, block, strict=True))).compute().transpose(*kept, *pooled)
        rows = part.values.reshape(-1, count)
        unknown += int(np.count_nonzero(np.isnan(rows)))
        of_block = quantiles_of_rows(rows, levels)
        quantiles[:, *block] = of_block.reshape(len(levels), *part.shape[: len(kept)])

    coords = {name: along for name, along in variable.coords.items() if set(along.dims) <= set(kept)}
    coords["quantile"] = xarray.DataArray(list(levels), dims="quantile")
    return Spread(xarray.DataArray(quantiles, coords, ["quantile", *kept], variable.name, variable.attrs), unknown)


def quantiles_of_rows(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """(level, row), with NaN for a row without values. They are `np.nanquantile`'s, which loops over the rows."""
    ordered = np.sort(values, axis=1)  # with NaN last
    known = np.count_nonzero(~np.isnan(ordered), axis=1)
    positions = np.array(levels)[:, np.newaxis] * np.maximum(known - 1, 0)
    rows = np.arange(len(ordered))
    below = ordered[rows, np.floor(positions).astype(int)].astype(float)
    above = ordered[rows, np.ceil(positions).astype(int)].astype(float)
    share = positions % 1
    with np.errstate(invalid="ignore"):  # of infinite values
        return np.where(below == above, below, (1 - share) * below + share * above)
