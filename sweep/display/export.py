"""`sweep.export`: a slice of a cube as tidy CSV."""

import csv
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import xarray

from sweep.cube.blocks import tiling

from . import slices
from .saving import destination, writing
from .slices import CubeLike

_BLOCK_ROWS = 50_000


def _as_text(label: Any) -> str:
    """A spreadsheet runs a cell that begins with = + - or @ as a formula, unless an apostrophe comes first."""
    text = str(label)
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@＝＋－＠") or text[:1] in ("\t", "\r", "\n") else text


def _cells(variable: xarray.DataArray, values: np.ndarray) -> list[Any]:
    if "flag_meanings" in variable.attrs:
        meanings = dict(
            zip(variable.attrs["flag_values"].tolist(), variable.attrs["flag_meanings"].split(), strict=True)
        )
        return [meanings[code] for code in values.tolist()]
    if values.dtype.kind in "iuf":
        return [
            "" if value != value else value for value in (values if values.dtype == np.float32 else values.tolist())
        ]
    return list(map(_as_text, values.tolist()))


def _default(cube: xarray.Dataset) -> list[str]:
    """The outputs with one value a cell, or else those of the first output's shape; and the status."""
    outputs = [str(name) for name in cube.data_vars if name not in ("status", "solver")]
    plain = [name for name in outputs if cube[name].dims == cube["status"].dims]
    return [*(plain or [name for name in outputs if cube[name].dims == cube[outputs[0]].dims]), "status"]


def _write(file: TextIO, cube: xarray.Dataset, names: list[str]) -> None:
    dims = list(
        dict.fromkeys(str(dim) for name in sorted(names, key=lambda name: -cube[name].ndim) for dim in cube[name].dims)
    )
    cube = cube.assign_coords({dim: np.arange(cube.sizes[dim]) for dim in dims if dim not in cube.coords})
    labels = [
        str(name) for name, coordinate in cube.coords.items() if name not in dims and set(coordinate.dims) <= set(dims)
    ]
    columns = [*dims, *labels, *names]
    # Quoted, so that a semicolon or a tab inside a label cannot start a new cell either.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    for block in tiling([cube.sizes[dim] for dim in dims], _BLOCK_ROWS):
        part = cube.isel(dict(zip(dims, block, strict=True)))
        sizes = {dim: part.sizes[dim] for dim in dims}
        cells = [_cells(part[name], part[name].variable.load().set_dims(sizes).values.ravel()) for name in columns]
        writer.writerows(zip(*cells, strict=True))


def export(
    cube: CubeLike,
    output: str | os.PathLike[str] | None = None,
    *,
    show: str | Iterable[str] | None = None,
    at: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a row for each combination of the dimensions and a column for each output. Returns the path.

    `show` and `at` are as for `plot`. The output "-" is standard output.
    """
    with slices.open_cube(cube) as whole:
        part = slices.select(whole, at)
        names = slices.names(part, show) or _default(part)
        if str(output) == "-":
            _write(sys.stdout, part, names)
            return Path("-")
        path = destination(cube, output, (".csv",), overwrite)
        with writing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            _write(file, part, names)
    return path
