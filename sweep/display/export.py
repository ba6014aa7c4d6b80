"""`sweep.export`: a slice of a cube as tidy CSV.

The table has a row for each combination of the dimensions, and a column for each coordinate and each output. It is
written block by block, so it need not fit in memory.
"""

import csv
import math
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np
import xarray

from sweep.base.errors import SweepWarning
from sweep.base.names import listing
from sweep.cube.blocks import extent, tiling

from . import slices
from .reshaping import DAY, EPOCH, LABELS, MADE_UP
from .saving import destination, writing
from .slices import CubeLike, Selection

STANDARD_OUTPUT = "-"
_BLOCK_ROWS = 50_000
_ROWS_OF_A_SHEET = 2**20  # in Excel and LibreOffice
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

    `show` and `at` are as for `plot`. The output "-" is standard output. A `SweepWarning` says what is left out.
    """
    path, remarks = save_table(cube, output, show, at, overwrite)
    for remark in remarks:
        warnings.warn(remark, SweepWarning, stacklevel=2)
    return path


def save_table(
    cube: CubeLike,
    output: str | os.PathLike[str] | None,
    show: str | Iterable[str] | None,
    at: Selection | None,
    overwrite: bool,
) -> tuple[Path, list[str]]:
    """The path that the table was written to, and the sentences that must be said with it."""
    with slices.open_cube(cube) as whole:
        part = slices.select(whole, at)
        asked_for = list(dict.fromkeys(slices.variables_named(part, show)))
        names = asked_for or _default_variables(part)
        if str(output) == STANDARD_OUTPUT:
            path = Path(STANDARD_OUTPUT)
            rows = _write_table(sys.stdout, part, names)
        else:
            path = destination(cube, output, (".csv",), overwrite)
            with writing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
                rows = _write_table(file, part, names)

    remarks = slices.notices(part, names)
    left_out = [name for name in slices.result_names(part) if name not in names]
    if not asked_for:
        remarks += slices.omissions(part)
    if left_out and not asked_for:
        remarks.append(f"Left out, for their other dimensions: {listing(left_out)}. Ask for them with --show.")
    if rows >= _ROWS_OF_A_SHEET:
        remarks.append(f"The table has {rows:,} rows and a heading, more than a spreadsheet opens. --at takes a part.")
    return path, remarks


def _default_variables(cube: xarray.Dataset) -> list[str]:
    """The outputs with one value a cell, or else those of the first output's shape; and the status, if it fits them."""
    results = slices.result_names(cube)
    shapes = {name: set(cube[name].dims) for name in results}
    shape = shapes[results[0]]
    if "status" not in cube:
        return [name for name in results if shapes[name] == shape]

    cell_dims = set(cube["status"].dims)
    if cell_dims in shapes.values():
        shape = cell_dims
    names = [name for name in results if shapes[name] == shape]
    if cell_dims <= shape and "status" not in names:  # it would repeat a sample's mean for each of its runs
        names.append("status")
    return names


def _write_table(file: TextIO, cube: xarray.Dataset, names: list[str]) -> int:
    """Returns the number of rows under the heading."""
    dims = _dimensions(cube, names)
    cube = cube.drop_vars([name for name, coordinate in cube.coords.items() if MADE_UP in coordinate.attrs])
    for dim in dims:
        cube = slices.with_coordinate(cube, dim)
    cube = _with_dates_as_text(cube)
    headings = [*dims, *_further_coordinates(cube, dims), *names]
    variables = [cube.variables[name] for name in headings]

    # Text is quoted, so that a semicolon or a tab inside a label cannot start a new field either.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_as_text, headings))
    shape = [cube.sizes[dim] for dim in dims]
    for block in tiling(shape, _BLOCK_ROWS):
        cuts = dict(zip(dims, block, strict=True))
        sizes = dict(zip(dims, extent(block), strict=True))
        columns = [_column(variable.isel(cuts, missing_dims="ignore"), sizes) for variable in variables]
        writer.writerows(zip(*columns, strict=True))
    return math.prod(shape)


def _with_dates_as_text(cube: xarray.Dataset) -> xarray.Dataset:
    for name, coordinate in list(cube.coords.items()):
        if coordinate.dtype.kind == "M":
            cube = cube.assign_coords({name: (coordinate.dims, _date_texts(coordinate.values))})
    return cube


def _date_texts(moments: np.ndarray) -> np.ndarray:
    """As 2020-03-01, or with as much of the time of day as any of them needs. A missing one is empty."""
    is_missing = np.isnat(moments)
    known = moments[~is_missing]
    unit = next((unit for unit in ("D", "s") if (known.astype(f"datetime64[{unit}]") == known).all()), "ms")
    return np.where(is_missing, "", moments.astype(f"datetime64[{unit}]").astype(str))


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


def _column(variable: xarray.Variable, sizes: dict[str, int]) -> list[str | float]:
    """The variable's field in each row of a block. It is repeated along the dimensions that it lacks."""
    values = variable.compute().set_dims(sizes).values.ravel()
    words = _words_by_code(variable)
    if words:
        return ["" if math.isnan(code) else words.get(code, code) for code in values.tolist()]
    if EPOCH in variable.attrs:
        milliseconds = np.rint(values * (DAY / np.timedelta64(1, "ms")))
        return _date_texts(variable.attrs[EPOCH] + milliseconds.astype("timedelta64[ms]")).tolist()
    if not slices.holds_numbers(values):
        return list(map(_as_text, values.tolist()))

    # A float32 stays NumPy's, which prints its own shortest form. As Python's float, 0.1 would be 0.10000000149011612.
    numbers = values if values.dtype == np.float32 else values.tolist()
    return ["" if math.isnan(number) else number for number in numbers]


def _words_by_code(variable: xarray.Variable) -> dict[int, str]:
    """What is written in place of a flag's numbers, or of those that stand for labels. Empty for any other variable."""
    if LABELS in variable.attrs:
        return dict(enumerate(map(_as_text, variable.attrs[LABELS])))
    if "flag_meanings" not in variable.attrs or "flag_values" not in variable.attrs:
        return {}
    codes = np.ravel(variable.attrs["flag_values"]).tolist()
    return dict(zip(codes, map(_as_text, variable.attrs["flag_meanings"].split()), strict=False))


def _as_text(label: object) -> str:
    """The label, behind an apostrophe if a spreadsheet would otherwise take it for a formula."""
    text = str(label)
    if text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(_FORMULA_CONTROLS):
        return f"'{text}"
    return text
