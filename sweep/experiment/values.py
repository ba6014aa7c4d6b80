"""Values that an experiment gives to parameters and starting values, for any section that gives some.

A value is a number, nested lists, or `{ file = "..." }`. It is checked against its target's shape and bounds.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches, quoted
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target, Targets

from . import numbers
from .array_files import read_array
from .habits import where_it_belongs
from .problem import Quantity
from .schema import FileKeys, validated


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


def assignments(entries: Mapping[str, object], targets: Targets, folder: Path) -> dict[Target, np.ndarray]:
    """Each entry's value in its target's shape. Whole arrays come before single elements, which overwrite them."""
    written = by_target(entries, targets)
    values = {}
    for target in sorted(written, key=_wholes_first):
        with place(f'"{target.label}"'):
            values[target] = _value(target, written[target], targets, folder)
    return values


def _wholes_first(target: Target) -> tuple[bool, str]:
    """Then by label, so that the order in the file does not reach the record."""
    is_element = target.index is not None
    return is_element, target.label


def _value(target: Target, written: object, targets: Targets, folder: Path) -> np.ndarray:
    value = shaped_like(target, written, targets, folder)
    check_bounds(value, targets.declared[target.name].bounds)
    return value


def shaped_like(target: Target, written: object, targets: Targets, folder: Path) -> np.ndarray:
    """The numbers that are written, in the target's shape. They need not be values of it, and may be factors."""
    labels_by_axis = []
    for dim in targets.dims(target):
        labels_by_axis.append([str(label) for label in targets.model.dims[dim]])
    shape = tuple(len(labels) for labels in labels_by_axis)

    if isinstance(written, dict):
        keys = validated(FileKeys, written)
        with place(f"from {keys.file}"):
            value = read_array(keys, folder, labels_by_axis)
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
