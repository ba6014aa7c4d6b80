"""Streams cells into a netCDF file, in order and in bounded memory.

netCDF stores a variable in rectangular *chunks*, and reads or compresses a chunk as a whole. Their shape decides how
much of the file a reader must touch, and how much the writer must hold while a chunk is partly filled.

Each call into netCDF is slow, and a range of cells that starts or ends within a dimension takes several. So cells are
written in *rows*, which span whole trailing dimensions, and a shard's ragged ends wait for their neighbours.
"""

import math
from collections.abc import Mapping

import netCDF4
import numpy as np

from sweep.base import sampling
from sweep.base.limits import MIB

from . import draws
from .blocks import block_shape, covering, extent
from .layout import SAMPLED, Layout
from .netcdf import LOCK, add_coordinate, define
from .shard_file import CellValues, runs_before

# The sizes are compromises, and no result depends on them.
_CHUNK_VALUES = 2**16  # half a MiB of float64
_CHUNK_TIMES = 64
# A band is the chunks of one variable that share their cells. They fill together, so all are in memory at once.
_BAND_VALUES = 2**20
_BANDS_IN_CACHE = 3
_ROW_BYTES = 8 * MIB

# By variable, with a row a cell.
_Arrays = dict[str, np.ndarray]


def chunk_shape(layout: Layout, name: str) -> list[int]:
    """The shape of a variable's chunks, along the cell's dimensions and then its own.

    A series' chunk spans about a thousand cells and 64 times, so that a map at one time and the curve of one cell each
    read a small share of the file.
    """
    cell_shape = layout.cell_shape(name)
    within_cell = []
    for dim, size in zip(layout.variables[name].dims, cell_shape, strict=True):
        if dim == "time":
            (size,) = block_shape([size], _CHUNK_TIMES)
        within_cell.append(size)

    cells_by_chunk = _CHUNK_VALUES / math.prod(within_cell)
    cells_by_band = _BAND_VALUES / math.prod(cell_shape)
    return block_shape(layout.shape, min(cells_by_chunk, cells_by_band)) + within_cell


def row_cells(layout: Layout) -> int:
    """The cells in a row: as many whole trailing dimensions as fit `_ROW_BYTES`, or one cell."""
    for axis in range(len(layout.shape)):
        cells = math.prod(layout.shape[axis:])
        if cells * layout.cell_bytes <= _ROW_BYTES:
            return cells
    return 1


class Writer:
    """Making one defines all of a layout in an empty dataset, and stores the coordinates."""

    def __init__(self, dataset: netCDF4.Dataset, layout: Layout) -> None:
        self.dataset = dataset
        self.layout = layout
        self._row_cells = row_cells(layout)
        self._unfinished_row: list[_Arrays] = []
        self._stored: dict[str, netCDF4.Variable] = {}  # by the names of the layout's variables
        only_in_group = sampling.DIMS if layout.draws else ()

        with LOCK:
            dataset.setncatts(layout.attrs)
            for dim, size in layout.sizes.items():
                if dim not in only_in_group:
                    dataset.createDimension(dim, size)
            for name, coordinate in layout.coordinates.items():
                if name not in only_in_group:
                    add_coordinate(dataset, name, coordinate.dims[0], layout.values[name], coordinate.attrs)
            for name, factor in layout.sampled.items():
                chunks = block_shape([layout.sizes["sample"]], _CHUNK_VALUES)
                define(dataset, name, ["sample"], factor.dtype, factor.attrs, chunks, layout.compression)
            for name in layout.variables:
                if name not in layout.draws:
                    self._stored[name] = self._define_result(name, dataset, name)
            if layout.draws:
                group = draws.add_group(dataset, layout)
                for name in layout.draws:
                    parameter = layout.variables[name].attrs["sweep_subject"]
                    self._stored[name] = self._define_result(name, group, parameter)

    def _define_result(self, name: str, home: netCDF4.Dataset, stored_name: str) -> netCDF4.Variable:
        layout = self.layout
        variable = layout.variables[name]
        attrs = variable.attrs.copy()
        further_coordinates = [each for each in self._further_coordinates(variable.dims) if each in home.variables]
        if further_coordinates:
            attrs["coordinates"] = " ".join(further_coordinates)

        dims = layout.cell_dims + variable.dims
        if not dims:  # a single number can be neither chunked nor compressed
            return define(home, stored_name, dims, variable.dtype, attrs)

        chunks = chunk_shape(layout, name)
        stored = define(home, stored_name, dims, variable.dtype, attrs, chunks, layout.compression)

        # The cache needs room only for the chunks that are partly written. Preemption drops the full ones first.
        band_cells = math.prod(chunks[: len(layout.cell_dims)])
        band_bytes = band_cells * math.prod(layout.cell_shape(name)) * stored.dtype.itemsize
        stored.set_var_chunk_cache(size=_BANDS_IN_CACHE * band_bytes, preemption=1.0)
        return stored

    def _further_coordinates(self, own_dims: list[str]) -> list[str]:
        """The coordinates that are not named after a dimension, which a reader knows only if a variable lists them.

        CF puts blanks between them, so a name with a blank cannot be listed, and stays a plain variable.
        """
        names = []
        dims = {*self.layout.cell_dims, *own_dims}
        along_them = [name for name, coordinate in self.layout.coordinates.items() if coordinate.dims[0] in dims]
        for name in (*along_them, *self.layout.sampled):
            if name not in self.layout.sizes and " " not in name:
                names.append(name)
        return names

    def write(self, values: CellValues) -> None:
        """Takes the next cells, which must begin where the last ended."""
        start = values.start
        stop = values.stop
        row = self._row_cells
        # The range is the rest of a row that was begun before, then whole rows, then the beginning of another.
        rest_of_row = -start % row
        whole_start = min(start + rest_of_row, stop)
        whole_stop = max(stop - stop % row, whole_start)

        with LOCK:
            if start < whole_start:
                self._unfinished_row.append(self._between(values, start, whole_start))
                if whole_start % row == 0:
                    self._finish_row(whole_start)
            if whole_start < whole_stop:
                self._store(whole_start, whole_stop, self._between(values, whole_start, whole_stop))
            if whole_stop < stop:
                self._unfinished_row.append(self._between(values, whole_stop, stop))
            if self.layout.sampled:
                self._store_sampled(values)

    def annotate(self, attrs: Mapping[str, str | int]) -> None:
        """Sets global attributes."""
        with LOCK:
            self.dataset.setncatts(attrs)

    def _between(self, values: CellValues, start: int, stop: int) -> _Arrays:
        """The results of some of the cells."""
        cells = slice(start - values.start, stop - values.start)
        return {name: values.arrays[name][cells] for name in self.layout.variables}

    def _finish_row(self, stop: int) -> None:
        """Stores the pieces that have waited, which make up the row that ends at `stop`."""
        joined = {}
        for name in self.layout.variables:
            pieces = [piece[name] for piece in self._unfinished_row]
            joined[name] = np.concatenate(pieces)
        self._store(stop - self._row_cells, stop, joined)
        self._unfinished_row = []

    def _store(self, start: int, stop: int, arrays: _Arrays) -> None:
        offset = 0
        for block in covering(self.layout.shape, start, stop):
            shape = extent(block)
            cells = slice(offset, offset + math.prod(shape))
            for name, values in arrays.items():
                cell_shape = values.shape[1:]
                self._stored[name][(*block, ...)] = values[cells].reshape(shape + cell_shape)
            offset = cells.stop

    def _store_sampled(self, values: CellValues) -> None:
        sampled = values.arrays[SAMPLED]  # (run, factor)
        first_run = runs_before(values.start, self.layout.cells_per_run)
        runs = slice(first_run, first_run + len(sampled))
        for name, column in zip(self.layout.sampled, sampled.T, strict=True):
            self.dataset[name][runs] = column
