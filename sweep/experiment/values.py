"""Values that an experiment gives to parameters and starting values, for any section that gives some.

A value is a number, nested lists, `{ file = "..." }`, or from Python a table with labels. It is checked against its
target's shape and bounds.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches, quoted
from sweep.model.declarations import Bounds
from sweep.model.normalise import check_bounds, wanted_array
from sweep.model.targets import Target, Targets
from sweep.sheets.arrays import read_array

from . import numbers
from .file_keys import FileKeys, is_source, opened
from .habits import where_it_belongs
from .problem import Quantity
from .schema import validated


class ArrayKeys(FileKeys):
    """column: the one with the values, where a long table has several, or a netCDF file's variable."""

    column: str | None = None


def by_target(entries: Mapping[str, object], targets: Targets) -> dict[Target, object]:
    """The entries under the targets that their keys name. Two spellings of one name are refused."""
    found = {}
    for typed, written in entries.items():
        advice = where_it_belongs(typed)
        if advice is not None and not matches(typed, targets.declared) and typed not in targets.model.states:
            raise InputError(f"{quoted(typed)} is not a parameter. {advice}")
        target = targets.find(typed)
        if target in found:
            raise InputError(f'{quoted(typed)} names "{target.label}" a second time. Remove one of them.')
        found[target] = written
    return found


def assignments(
    entries: Mapping[str, object], targets: Targets, folder: Path, reading: list[str] | None = None
) -> dict[Target, np.ndarray]:
    """Each entry's value in its target's shape. Whole arrays come before single elements, which overwrite them.

    reading: `Draft.reading`, which gets what was passed over in files.
    """
    written = by_target(entries, targets)
    values = {}
    for target in sorted(written, key=_wholes_first):
        with place(f'"{target.label}"'):
            values[target] = _value(target, written[target], targets, folder, [] if reading is None else reading)
    return values


def _wholes_first(target: Target) -> tuple[bool, str]:
    """Then by label, so that the order in the file does not reach the record."""
    is_element = target.index is not None
    return is_element, target.label


def _value(target: Target, written: object, targets: Targets, folder: Path, reading: list[str]) -> np.ndarray:
    value = shaped_like(target, written, targets, folder, reading)
    check_bounds(value, targets.declared[target.name].bounds)
    return value


def shaped_like(target: Target, written: object, targets: Targets, folder: Path, reading: list[str]) -> np.ndarray:
    """The numbers that are written, in the target's shape. They need not be values of it, and may be factors."""
    declared = replace(targets.declared[target.name], dims=targets.dims(target))
    wanted = wanted_array(target.name, declared, targets.model.dims, targets.model.time_unit)
    shape = wanted.shape

    if getattr(written, "shape", None) == ():  # such as one number from xarray
        value = numbers.array(np.asarray(written))
    elif is_source(written):
        keys = validated(ArrayKeys, written)
        with place("from"), opened(keys.file, keys, folder, reading, notes=reading) as (source, account):
            if not shape:
                raise InputError("cannot be used: it holds an array, and one number is needed. Write that number.")
            value = read_array(source, wanted, account)
    else:
        value = numbers.array(written)

    if value.shape not in ((), shape):  # one number fills a whole array
        needed = f"an array of the shape {shape}" if shape else "one number; a list of values to try goes under [grid]"
        raise InputError(f"has the shape {value.shape}. Give {needed}.")
    return np.broadcast_to(value, shape).copy()


def base_values(targets: Targets, fixed: Mapping[Target, np.ndarray]) -> dict[str, np.ndarray]:
    """Every parameter and starting value by name, as it is where nothing varies it.

    NaN marks a starting value that the model computes from each cell's parameters.
    """
    computes_start = callable(targets.model.initial)
    values = {}
    for name, declared in targets.declared.items():
        values[name] = declared.value.copy()
        if computes_start and name not in targets.parameters:
            values[name][...] = np.nan

    for target, value in fixed.items():
        values[target.name][target.index or ()] = value
    return values


def check_result(value: float, bounds: Bounds, remedy: str) -> None:
    """Raises `InputError` if a formula's result is not finite or is outside the bounds. `remedy` ends the message."""
    if not np.isfinite(value):
        raise InputError(f"is {value}, as after a division by 0 or the root of a negative number.{remedy}")
    check_bounds(value, bounds, remedy)


def quantity(key: str, written: object, targets: Targets) -> Quantity:
    """A number, or the parameter that the text names. `key` is what a message calls it."""
    with place(f"{key}:"):
        # Text that starts with anything but a letter is a quotient, such as "1/7".
        if not isinstance(written, str) or not written.strip()[:1].isalpha():
            return numbers.number(written)
        target = targets.scalar(written)
        if target.state is not None:
            raise InputError(f'"{target.label}" is a starting value. Use a parameter, or one from [extra_parameters].')
        return target
