"""`sweep.export`: a slice of a cube as tidy CSV.

The table has a row for each combination of the dimensions, and a column for each coordinate and each output. It is
written block by block, so it need not fit in memory.
"""

import csv
import math
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray

from sweep.cube.blocks import tiling
from sweep.cube.dates import DATE

from . import slices
from .saving import destination, writing
from .slices import CubeLike, Selection

STANDARD_OUTPUT = "-"
_BLOCK_ROWS = 50_000
# A spreadsheet may run a field as a formula if it begins with one of these. Spaces may come before a sign.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")
_FORMULA_CONTROLS = ("\t", "\r", "\n")


def export(
    cube: CubeLike,
    output: str | os.PathLike[str] | None = None,
    *,
    show: str | Iterable[str] | None = None,
    at: Selection | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a row for each combination of the dimensions and a column for each output. Returns the path.

    `show` and `at` are as for `plot`. The output "-" is standard output.
    """
    with slices.open_cube(cube) as whole:
        part = slices.select(whole, at)
        names = slices.variables_named(part, show) or _default_variables(part)
        if str(output) == STANDARD_OUTPUT:
            _write_table(sys.stdout, part, names)
            return Path(STANDARD_OUTPUT)
        path = destination(cube, output, (".csv",), overwrite)
        with writing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            _write_table(file, part, names)
    return path


def _default_variables(cube: xarray.Dataset) -> list[str]:
    """The outputs with one value a cell, or else those of the first output's shape; and the status."""
    results = slices.result_names(cube)
    names = [name for name in results if cube[name].dims == cube["status"].dims]
    if not names:
        names = [name for name in results if cube[name].dims == cube[results[0]].dims]
    return [*names, "status"]


def _write_table(file: TextIO, cube: xarray.Dataset, names: list[str]) -> None:
    dims = _dimensions(cube, names)
    for dim in dims:
        cube = slices.with_coordinate(cube, dim)
    cube = _with_dates_as_text(cube)
    headings = [*dims, *_further_coordinates(cube, dims), *names]

    # Text is quoted, so that a semicolon or a tab inside a label cannot start a new field either.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_as_text, headings))
    shape = [cube.sizes[dim] for dim in dims]
    for block in tiling(shape, _BLOCK_ROWS):
        part = cube.isel(dict(zip(dims, block, strict=True)))
        sizes = {dim: part.sizes[dim] for dim in dims}
        columns = [_column(part[name], sizes) for name in headings]
        writer.writerows(zip(*columns, strict=True))


def _with_dates_as_text(cube: xarray.Dataset) -> xarray.Dataset:
    """The cube with its dates as 2020-03-01, or with as much of the time of day as any of them needs."""
    date = cube.coords.get(DATE)
    if date is None or date.dtype.kind != "M":
        return cube
    moments = date.values
    unit = next((unit for unit in ("D", "s") if (moments.astype(f"datetime64[{unit}]") == moments).all()), "ms")
    return cube.assign_coords({DATE: (date.dims, moments.astype(f"datetime64[{unit}]").astype(str))})


def _dimensions(cube: xarray.Dataset, names: list[str]) -> list[str]:
    """All that the variables have, in the order of the variable that has most."""
    dims: list[str] = []
    for name in sorted(names, key=lambda name: cube[name].ndim, reverse=True):
        dims += map(str, cube[name].dims)
    return list(dict.fromkeys(dims))


def _further_coordinates(cube: xarray.Dataset, dims: list[str]) -> list[str]:
    """Those that also describe a row, such as a scenario's parameters, or the value at which the cube was cut."""
    names = []
    for name, coordinate in cube.coords.items():
        if name not in dims and set(coordinate.dims) <= set(dims):
            names.append(str(name))
    return names


def _column(variable: xarray.DataArray, sizes: dict[str, int]) -> list[str | float]:
    """The variable's field in each row of a block. It is repeated along the dimensions that it lacks."""
    values = variable.variable.load().set_dims(sizes).values.ravel()
    if "flag_meanings" in variable.attrs:
        codes = variable.attrs["flag_values"].tolist()
        meanings = dict(zip(codes, variable.attrs["flag_meanings"].split(), strict=True))
        return [meanings[code] for code in values.tolist()]
    if not slices.holds_numbers(values):
        return list(map(_as_text, values.tolist()))

    # A float32 stays NumPy's, which prints its own shortest form. As Python's float, 0.1 would be 0.10000000149011612.
    numbers = values if values.dtype == np.float32 else values.tolist()
    return ["" if math.isnan(number) else number for number in numbers]


def _as_text(label: object) -> str:
    """The label, behind an apostrophe if a spreadsheet would otherwise take it for a formula."""
    text = str(label)
    if text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(_FORMULA_CONTROLS):
        return f"'{text}"
    return text
