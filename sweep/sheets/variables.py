"""`Variables`: arrays with named dimensions, from a netCDF file or from xarray. ArviZ keeps its draws in both."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.base import limits, sampling
from sweep.base.errors import InputError
from sweep.base.names import choose, listing, matches, quoted

from .account import Account
from .cells import as_cell

NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")  # a file's first four bytes
_NUMERIC = "iuf"  # NumPy's kinds of integers and floats


class Variable(NamedTuple):
    """values: floats with NaN for what is missing, or else objects such as text and dates.

    draws_of: the parameter, if these are its draws in the cube of a fit.
    is_noise: whether that parameter describes only the fit's reports, and not the model.
    """

    dims: tuple[str, ...]
    values: np.ndarray
    unit: str = ""
    draws_of: str = ""
    is_noise: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "f"

    def text(self) -> list[str]:
        return [as_cell(value) for value in self.values.flat]


@dataclass
class Variables:
    """coordinates: the names of those that only label others."""

    by_name: dict[str, Variable]
    coordinates: set[str]
    account: Account

    def labels(self, dim: str) -> list[str] | None:
        """Those along a dimension: its own coordinate, or else the only variable of text that lies along it."""
        along = {name: variable for name, variable in self.by_name.items() if variable.dims == (dim,)}
        if dim in along:
            return along[dim].text()
        texts = [variable for variable in along.values() if not variable.is_numeric]
        return texts[0].text() if len(texts) == 1 else None

    def single(self, chosen: str | None, likely: str = "") -> Variable:
        """The one that the user has chosen, or that has the likely name, or the only one with numbers."""
        names = [
            name for name, variable in self.by_name.items() if variable.is_numeric and name not in self.coordinates
        ]
        found = [choose(chosen, names, "one of its variables")] if chosen else matches(likely, names) or names
        if len(found) != 1:
            raise InputError(f'has the variables {listing(map(quoted, names)) or "none"}. Choose with column = "...".')
        self.account.skip_named([name for name in names if name not in found], "other variable")
        return self.by_name[found[0]]


def from_netcdf(path: Path, account: Account) -> Variables:
    """The group of draws if there is one, and otherwise the file's top."""
    import netCDF4  # slow to import, and few experiments need it here

    try:
        with netCDF4.Dataset(path) as root:
            group = root.groups.get(sampling.GROUP, root)
            account.skip_named([name for name in root.groups if name != sampling.GROUP], "other group")
            size = sum(math.prod(variable.shape) for variable in group.variables.values())
            limits.check(size, limits.TABLE_VALUES, "values", "Thin the draws.")

            by_name = {name: _marked(_stored(each), vars(each)) for name, each in group.variables.items()}
            if sampling.VERDICT in root.variables and any(each.draws_of for each in by_name.values()):
                by_name.setdefault(sampling.VERDICT, _stored(root.variables[sampling.VERDICT]))
            coordinates = {name for name, variable in by_name.items() if variable.dims == (name,)}
            for variable in group.variables.values():
                coordinates.update(str(getattr(variable, "coordinates", "")).split())
            return Variables(by_name, coordinates, account)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"cannot be read as netCDF: {error}. Save it again.") from None


def _marked(variable: Variable, attrs: Mapping[str, object]) -> Variable:
    """With what its attributes say, if it holds draws in the cube of a fit."""
    if str(attrs.get("sweep_kind")) != sampling.KIND or not variable.is_numeric:
        return variable
    is_noise = str(attrs.get("sweep_role")) == "noise"
    return variable._replace(draws_of=str(attrs.get("sweep_subject", "")), is_noise=is_noise)


def _stored(variable: Any) -> Variable:
    import netCDF4

    values: Any = np.ma.asarray(variable[...])
    unit = str(getattr(variable, "units", ""))
    if values.dtype == "S1":  # the classic format keeps text as letters along one more dimension
        values = netCDF4.chartostring(values.filled(b""))
    dims = tuple(variable.dimensions[: values.ndim])
    if values.dtype.kind not in _NUMERIC:
        return Variable(dims, np.asarray(values, object))

    numbers = np.ma.filled(values.astype(float), np.nan)
    origin = unit.partition(" since ")[2]
    if origin[:1].isdigit() and np.isfinite(numbers).all():  # dates, by the CF conventions
        dates: Any = netCDF4.num2date(numbers, unit, getattr(variable, "calendar", "standard"))
        return Variable(dims, np.array([date.isoformat() for date in np.ravel(dates)], object).reshape(numbers.shape))
    return Variable(dims, numbers, unit)


def from_xarray(held: Any, account: Account) -> Variables:
    """From a DataArray, a Dataset, or a DataTree or InferenceData with a group of draws."""
    if hasattr(held, "children") or hasattr(held, "groups"):
        groups = list(held.children) if hasattr(held, "children") else list(held.groups())
        account.skip_named([name for name in groups if name != sampling.GROUP], "other group")
        if sampling.GROUP in groups:
            verdict = getattr(held, "data_vars", {}).get(sampling.VERDICT)
            held = held[sampling.GROUP]
            if verdict is not None:
                held = held.to_dataset().assign({sampling.VERDICT: verdict.variable})

    arrays = dict(held.data_vars) if hasattr(held, "data_vars") else {held.name or "value": held}
    size = sum(array.size for array in arrays.values())
    limits.check(size, limits.TABLE_VALUES, "values", "Thin the draws.")
    by_name = {}
    for name, array in (dict(held.coords) | arrays).items():
        variable = Variable(tuple(map(str, array.dims)), _held(array.values), str(array.attrs.get("units", "")))
        by_name[str(name)] = _marked(variable, array.attrs)
    return Variables(by_name, set(map(str, held.coords)) - set(map(str, arrays)), account)


def _held(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in _NUMERIC:
        return values.astype(float)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]")  # which become Python's own dates, and not counts of nanoseconds
    if values.dtype.kind == "m":
        return np.vectorize(_duration, otypes=[object])(values / np.timedelta64(1, "D"))
    return values.astype(object)


def _duration(days: float) -> str:
    return f"{days!r} days"
