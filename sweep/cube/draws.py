"""The group of a cube that holds the draws from a posterior.

In a layout and in shards, the draws of P are the result `draws_P` like any other. Only the netCDF file keeps them
apart, as P in a group with dimensions and coordinates of its own, since ArviZ reads a group by itself.
"""

import netCDF4

from sweep.base import sampling

from .layout import Layout
from .netcdf import add_coordinate


def add_group(dataset: netCDF4.Dataset, layout: Layout) -> netCDF4.Group:
    """The group, with all but its draws."""
    group = dataset.createGroup(sampling.GROUP)
    dims = [*layout.cell_dims, *sampling.DIMS]
    for dim in dims:
        group.createDimension(dim, layout.sizes[dim])
    for name, coordinate in layout.coordinates.items():
        (dim,) = coordinate.dims
        if dim in dims:
            add_coordinate(group, name, dim, layout.values[name], coordinate.attrs)
    return group
