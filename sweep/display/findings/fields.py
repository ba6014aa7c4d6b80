"""`Field`: one variable's values in memory, without those of failed cells, and thinned if they are too many."""

import dataclasses
import json
import math

import numpy as np
import xarray

from sweep.base.status import Status

from ..slices import holds_numbers, tick_labels
from .measures import by_position, quantiles

MOST_VALUES = 2**22  # of one variable: 32 MB, of which the arithmetic makes a few copies
_BLOCK = 2**20  # values that are read at once
_SHORT_ROW = 2**12  # values. To read past a row this short is quicker than to ask the file again
_MOST_ROWS_COMPARED = 40  # a longer table is taken for a collection of draws
_FAILURES = [int(status) for status in Status if status.is_failure]
# Dimensions that are neither axes of the experiment nor groups of the model.
_INNER_DIMS = {
    "time",
    "parameter",
    "factor",
    "other_factor",
    "quantile",
    "report",
    "profile_point",
    "chain",
    "draw",
    "n",
}


@dataclasses.dataclass(frozen=True)
class Field:
    """A variable as the findings see it.

    data: floats, with NaN for a failed cell and for any value that is not finite. Numerical axes are in rising order.
    whole_sizes: those of the variable, before any thinning.
    cell_dims: the dimensions that the experiment varies.
    draws: the dimension along the runs of a sample or the rows of a long table, if there is one.
    """

    data: xarray.DataArray
    whole_sizes: dict[str, int]
    cell_dims: list[str]
    draws: str | None

    @property
    def name(self) -> str:
        return str(self.data.name)

    @property
    def values(self) -> np.ndarray:
        return self.data.values

    @property
    def dims(self) -> list[str]:
        return list(map(str, self.data.dims))

    @property
    def axes(self) -> list[str]:
        """The dimensions along which values are compared: those of the cells but for the draws, and the groups."""
        return [dim for dim in self.dims if dim != self.draws and dim not in _INNER_DIMS]

    @property
    def groups(self) -> list[str]:
        """The axes that are the model's own, such as age. Nobody sets them, so none can matter most."""
        return [dim for dim in self.axes if dim not in self.cell_dims]

    @property
    def noun(self) -> str:
        """What one value belongs to. A cell has several values if it has groups or times."""
        if set(self.dims) - {"parameter"} - set(self.cell_dims):
            return "value"
        return "run" if self.draws else "cell"

    @property
    def is_thinned(self) -> bool:
        return self.data.size < math.prod(self.whole_sizes.values())

    def with_dim(self, dim: str) -> "Field":
        """With a dimension of one value, in place of the coordinate that a cut has left of it."""
        return dataclasses.replace(self, data=self.data.expand_dims(dim), whole_sizes=self.whole_sizes | {dim: 1})

    def position(self, dim: str) -> int:
        return self.dims.index(dim)

    def is_ordered(self, dim: str) -> bool:
        """Whether the dimension measures something. The numbers of a table's rows are only labels."""
        return dim != "row" and holds_numbers(self.data[dim])

    def labels(self, dim: str) -> list[str]:
        return tick_labels(self.data, dim)


def cell_dims(cube: xarray.Dataset) -> list[str]:
    """The cube's dimensions that the experiment varies. Without its record, any that holds numbers counts."""
    varied = {"sample", "row", "scenario"}
    if "experiment" in cube.attrs:
        varied.update(json.loads(cube.attrs["experiment"]).get("grid", {}))
    else:
        varied.update(str(dim) for dim in cube.dims if holds_numbers(cube[dim]))
    if "status" in cube and cube["status"].dtype.kind == "i":  # masking makes it float, and may add dimensions
        varied.update(map(str, cube["status"].dims))
    return [str(dim) for dim in cube.dims if dim in varied and dim not in _INNER_DIMS]


def read(cube: xarray.Dataset, name: str, whole_dim: str = "parameter") -> Field:
    """The variable without its dimensions of one value. `whole_dim` is kept, and is never thinned."""
    variable = cube[name]
    lone = {dim: 0 for dim, size in variable.sizes.items() if size == 1 and dim != whole_dim}
    variable = variable.isel(lone)
    picks = _picks(variable, whole_dim)

    values = _picked(variable.variable, picks).astype(float)
    values[~np.isfinite(values)] = np.nan
    status = cube["status"].isel(lone, missing_dims="ignore") if "status" in cube and name != "status" else None
    if status is not None and set(status.dims) <= set(variable.dims):
        has_failed = xarray.Variable(status.dims, np.isin(_picked(status.variable, picks), _FAILURES))
        sizes = {dim: len(positions) for dim, positions in picks.items()}
        values[has_failed.set_dims(sizes).values] = np.nan

    numbered = {dim: np.arange(size) for dim, size in variable.sizes.items() if dim not in variable.coords}
    coordinates = variable.coords.to_dataset().assign_coords(numbered).isel(picks).coords
    data = xarray.DataArray(values, coordinates, variable.dims, name, variable.attrs)
    for dim in data.dims:
        if holds_numbers(data[dim]) and (np.diff(data[dim].values) < 0).any():
            data = data.sortby(dim)

    whole_sizes = {str(dim): size for dim, size in variable.sizes.items()}
    of_cells = [dim for dim in cell_dims(cube) if dim in whole_sizes]
    return Field(data, whole_sizes, of_cells, _draws_dim(cube, whole_sizes))


def highest_over_time(cube: xarray.Dataset, name: str) -> Field:
    """A series' highest saved value in each cell; none if the series has a gap."""
    series = read(cube, name, whole_dim="time")
    data = series.data.max("time", skipna=False).rename(f"max({name})")
    meaning = cube[name].attrs.get("long_name", name)
    data.attrs = {"long_name": f"highest saved value of {meaning}", "units": cube[name].attrs.get("units", "1")}
    sizes = {dim: size for dim, size in series.whole_sizes.items() if dim != "time"}
    return dataclasses.replace(series, data=data, whole_sizes=sizes)


def median_over_draws(field: Field) -> Field:
    """For each setting of the axes. What is left of its spread is theirs, and has no uncertainty mixed in."""
    rows = by_position(field.values, field.position(str(field.draws)))
    first = field.data.isel({str(field.draws): 0}, drop=True)
    data = first.copy(data=quantiles(rows.T, [0.5]).reshape(first.shape)).rename(f"median({field.name})")
    data.attrs = {"long_name": f"median of {field.name}", "units": field.data.attrs.get("units", "1")}
    sizes = {dim: size for dim, size in field.whole_sizes.items() if dim != field.draws}
    return Field(data, sizes, [dim for dim in field.cell_dims if dim != field.draws], None)


def _draws_dim(cube: xarray.Dataset, sizes: dict[str, int]) -> str | None:
    if "sample" in sizes:
        return "sample"
    if "row" not in sizes:
        return None
    has_statistics = "global_indices" in cube.attrs and "sample" not in json.loads(cube.attrs.get("experiment", "{}"))
    are_nameless_draws = has_statistics and "row_label" not in cube.coords
    return "row" if are_nameless_draws or sizes["row"] > _MOST_ROWS_COMPARED else None


def _picks(variable: xarray.DataArray, whole_dim: str) -> dict[str, np.ndarray]:
    """By dimension, the rising positions to read. The longest is shortened until the values are few enough.

    An axis keeps both its ends, and is evenly spread between them. A sample keeps its first runs, which are as evenly
    spread as any, and are read in one piece.
    """
    counts = {str(dim): size for dim, size in variable.sizes.items()}
    others = [dim for dim in counts if dim != whole_dim]
    while others and math.prod(counts.values()) > MOST_VALUES:
        longest = max(others, key=counts.__getitem__)
        if counts[longest] == 1:
            break
        counts[longest] -= max(1, counts[longest] // 10)

    picks = {}
    for dim, count in counts.items():
        if dim == "sample":
            picks[dim] = np.arange(count)
        else:
            picks[dim] = np.linspace(0, variable.sizes[dim] - 1, count).round().astype(int)
    return picks


def _picked(variable: xarray.Variable, picks: dict[str, np.ndarray]) -> np.ndarray:
    """The values at these positions, read in blocks. netCDF would read a list of positions one value at a time."""
    if variable.size <= _BLOCK:
        return _taken(variable.values, [picks[str(dim)] for dim in variable.dims])

    positions, *inner = (picks[str(dim)] for dim in variable.dims)
    row_size = variable.size // variable.shape[0]
    if row_size > _BLOCK:
        return np.stack([_picked(variable[int(position)], picks) for position in positions])

    starts_block = np.diff(positions // (_BLOCK // row_size)) > 0
    starts_block |= (np.diff(positions) - 1) * row_size > _SHORT_ROW
    blocks = []
    for rows in np.split(positions, np.flatnonzero(starts_block) + 1):
        block = variable[int(rows[0]) : int(rows[-1]) + 1].values
        blocks.append(_taken(block, [rows - rows[0], *inner]))
    return np.concatenate(blocks)


def _taken(values: np.ndarray, picks: list[np.ndarray]) -> np.ndarray:
    for axis, positions in enumerate(picks):
        if len(positions) < values.shape[axis]:
            values = values.take(positions, axis)
    return values
