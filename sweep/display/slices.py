"""Opens a cube lazily, and picks the part of it that was asked for."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from sweep.base.errors import InputError, place
from sweep.base.names import choose, listing, quoted
from sweep.cube.netcdf import read_attrs
from sweep.experiment.numbers import is_list, number

CubeLike = xarray.Dataset | str | os.PathLike[str]


@contextlib.contextmanager
def open_cube(cube: CubeLike) -> Iterator[xarray.Dataset]:
    if isinstance(cube, xarray.Dataset):
        yield cube
        return
    read_attrs(Path(cube))
    with xarray.open_dataset(cube, engine="netcdf4", cache=False) as dataset:
        yield dataset


def kind_of(variable: xarray.DataArray) -> str:
    return str(variable.attrs.get("sweep_kind", variable.name))


def is_numeric(cube: xarray.Dataset, dim: str) -> bool:
    return cube[dim].dtype.kind in "iuf"


def names(cube: xarray.Dataset, show: str | Iterable[str] | None) -> list[str]:
    known = list(map(str, cube.data_vars))
    with place("--show"):
        return [choose(name, known, "in this cube") for name in ([show] if isinstance(show, str) else show or [])]


def dimension(typed: str, dims: Iterable[Any], flag: str) -> str:
    with place(flag):
        return choose(typed, list(map(str, dims)), "one of the dimensions")


def parse_selection(pairs: Iterable[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--at {quoted(pair)} is not DIM=VALUE. Write, for example, --at beta=0.8.")
    return dict(pair.split("=", 1) for pair in pairs)


def _position(coordinate: np.ndarray, wanted: Any) -> int:
    if coordinate.dtype.kind not in "iuf":
        labels = list(map(str, coordinate))
        return labels.index(choose(str(wanted), labels, "one of its labels"))
    value, low, high = number(wanted), coordinate.min(), coordinate.max()
    slack = 0.02 * (high - low) + 1e-6 * abs(high)
    if not low - slack <= value <= high + slack:
        raise InputError(f"is {value:g}, outside the cube, which runs from {low:g} to {high:g}.")
    return int(abs(coordinate - value).argmin())


def _positions(coordinate: np.ndarray, wanted: Any) -> int | list[int]:
    """A number picks the nearest value, a list picks several, and low:high picks a range."""
    numeric = coordinate.dtype.kind in "iuf"
    if isinstance(wanted, str) and numeric and ":" in wanted:
        wanted = slice(*(number(end) if end.strip() else None for end in wanted.split(":", 1)))
    if isinstance(wanted, slice):
        inside = (coordinate >= (-np.inf if wanted.start is None else wanted.start)) & (
            coordinate <= (np.inf if wanted.stop is None else wanted.stop)
        )
        if not inside.any():
            raise InputError(
                f"holds no value of the cube, which runs from {coordinate.min():g} to {coordinate.max():g}."
            )
        return np.flatnonzero(inside).tolist()
    if isinstance(wanted, str) and "," in wanted and (numeric or wanted not in coordinate.tolist()):
        wanted = wanted.split(",")
    return (
        list(dict.fromkeys(_position(coordinate, item) for item in wanted))
        if is_list(wanted)
        else _position(coordinate, wanted)
    )


def select(cube: xarray.Dataset, at: Mapping[str, Any] | None) -> xarray.Dataset:
    for typed, wanted in (at or {}).items():
        dim = dimension(typed, cube.dims, "--at")
        if dim not in cube.coords:
            cube = cube.assign_coords({dim: np.arange(cube.sizes[dim])})
        with place(f"--at {dim}"):
            cube = cube.isel({dim: _positions(cube[dim].values, wanted)})
    return cube


def narrowed(cube: xarray.Dataset, used: Iterable[str], kept: Iterable[str | None]) -> xarray.Dataset:
    """Every other dimension of the `used` variables is fixed in its middle, or at its first label."""
    others = {str(dim) for name in used for dim in cube[name].dims} - set(kept)
    return cube.isel({dim: cube.sizes[dim] // 2 if is_numeric(cube, dim) else 0 for dim in others})


def thinned(cube: xarray.Dataset, dim: str, most: int) -> xarray.Dataset:
    """At most `most` values along `dim`, with both ends, in rising order."""
    order = np.argsort(cube[dim].values) if is_numeric(cube, dim) else np.arange(cube.sizes[dim])
    picks = order[np.unique(np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int))]
    return cube if np.array_equal(picks, np.arange(len(order))) else cube.isel({dim: picks})


def require(condition: Any, kind: str, needs: str, cube: xarray.Dataset) -> None:
    if not condition:
        raise InputError(f"--kind {kind} needs {needs}. This cube holds {listing(map(str, cube.data_vars))}.")
