"""Tables that come from Python: a pandas DataFrame or Series as a `Sheet`.

They are known by the package that their class comes from, so that neither pandas nor xarray is loaded to ask.
"""

from typing import Any

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError

from .account import Account
from .cells import as_cell
from .sheet import Column, Sheet

_PANDAS = {"DataFrame", "Series"}
_XARRAY = {"DataArray", "Dataset", "DataTree", "InferenceData"}


def _is_of(value: object, packages: tuple[str, ...], names: set[str]) -> bool:
    return any(kind.__name__ in names and kind.__module__.startswith(packages) for kind in type(value).__mro__)


def is_pandas(value: object) -> bool:
    return _is_of(value, ("pandas",), _PANDAS)


def is_xarray(value: object) -> bool:
    return _is_of(value, ("xarray", "arviz"), _XARRAY)


def is_labelled(value: object) -> bool:
    """Whether it is a table or an array with labels of its own, which may stand wherever a file may."""
    return is_pandas(value) or is_xarray(value)


def from_pandas(held: Any, account: Account) -> Sheet:
    """The levels of its index are the first columns, as in the file that `to_csv` writes. Rows are counted from 0."""
    limits.check(held.size, limits.TABLE_VALUES, "values", "Use fewer rows.")
    if not held.size:
        raise InputError("has no rows of numbers. Give at least one.")
    named = []
    for level, name in enumerate(held.index.names):
        unnamed = "index" if level else ""
        named.append((as_cell(name) or unnamed, held.index.get_level_values(level)))
    if held.ndim == 1:
        named.append((as_cell(held.name) or "value", held))
    elif held.columns.nlevels > 1:
        raise InputError("has several levels of column names. Give each column one name.")
    else:
        named += [(as_cell(name), column) for name, column in held.items()]

    columns = [Column(heading, position, _cells(values)) for position, (heading, values) in enumerate(named)]
    above_header = []
    if held.ndim == 2:
        above_header = [""] * held.index.nlevels + [as_cell(held.columns.name)]
    return Sheet(columns, np.arange(len(held)), account, header_lines=[-1], above_header=above_header)


def _cells(values: Any) -> list[str] | np.ndarray:
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if values.dtype.kind == "m":
        return [f"{duration / np.timedelta64(1, 'D')!r} days" for duration in values]
    if str(values.dtype).startswith("period"):
        return [as_cell(getattr(period, "start_time", None)) for period in values]
    return ["" if is_missing else as_cell(value) for value, is_missing in zip(values, values.isna(), strict=True)]
