"""The values given under [parameters] and [scenarios]: numbers, arrays, and arrays in files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.files import locate
from sweep.base.names import choose, listing, matches, quoted
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target, Targets

from . import numbers, schema
from .spreadsheet import is_number, read_sheet


def _order(typed: Sequence[str], labels: list[str]) -> list[int]:
    found = [choose(cell, labels, "one of the model's labels") for cell in typed]
    if sorted(found) != sorted(labels):
        raise InputError(f"has the labels {listing(found)}. It needs each of {listing(labels)} once.")
    return [found.index(label) for label in labels]


def _from_file(section: schema.File, folder: Path, axes: list[list[str]]) -> np.ndarray:
    """A vector or a matrix. Where the file has labels, they decide the order."""
    if len(axes) not in (1, 2):
        raise InputError("cannot be used: a file holds a vector or a matrix. Write the value in the experiment.")
    known = axes[-1]
    textual = not any(map(is_number, known))
    sheet = read_sheet(
        locate(section.file, folder),
        section.encoding,
        section.decimal,
        lambda cell: textual and bool(matches(cell, known)),
    )
    width = max(len(cells) for _, cells in sheet.rows)
    in_one_row = len(axes) == 1 and len(sheet.rows) <= 2 and width >= len(known) > len(sheet.rows)
    columns = len(known) if len(axes) == 2 or in_one_row else 1
    rows = 1 if in_one_row else len(axes[0])
    if len(sheet.rows) == rows + 1 and not textual and columns > 1:  # labels that are numbers
        sheet.header = sheet.rows.pop(0)[1]
    if len(sheet.rows) != rows or width not in (columns, columns + 1):
        raise InputError(
            f"has {len(sheet.rows)} rows of {width} cells. It needs {rows} rows of {columns} numbers, with or without"
            " labels."
        )
    label = next((k for k in range(width) if not any(map(is_number, sheet.column(k)))), 0) if width > columns else None
    numeric = [k for k in range(width) if k != label]
    values = sheet.numbers(numeric).T
    if label is not None and not in_one_row:
        values = values[_order(sheet.column(label), axes[0])]
    if columns > 1 and any(matches(cell, known) for cell in sheet.header):
        values = values[
            :, _order(sheet.header if len(sheet.header) <= columns else [sheet.header[k] for k in numeric], known)
        ]
    return values.reshape([len(labels) for labels in axes])


def _value(target: Target, written: Any, targets: Targets, folder: Path) -> np.ndarray:
    declared = targets.declared[target.name]
    dims = () if target.index is not None else declared.dims
    axes = [[str(label) for label in targets.model.dims[dim]] for dim in dims]
    if isinstance(written, dict):
        section = schema.validated(schema.File, written)
        with place(f"from {section.file}"):
            value = _from_file(section, folder, axes)
    else:
        value = numbers.array(written)
    shape = tuple(map(len, axes))
    if value.shape not in ((), shape):
        needed = f"an array of the shape {shape}" if shape else "one number; a list of values to try goes under [grid]"
        raise InputError(f"has the shape {value.shape}. Give {needed}.")
    check_bounds(value, declared.bounds)
    return np.broadcast_to(value, shape).copy()


def by_target(entries: Mapping[str, Any], targets: Targets) -> dict[Target, Any]:
    result: dict[Target, Any] = {}
    for typed, written in entries.items():
        if (target := targets.find(typed)) in result:
            raise InputError(f'{quoted(typed)} names "{target.label}" a second time. Remove one of them.')
        result[target] = written
    return result


def assignments(entries: Mapping[str, Any], targets: Targets, folder: Path) -> dict[Target, np.ndarray]:
    """Whole arrays come before single elements, which overwrite them."""
    result = {}
    for target, written in sorted(
        by_target(entries, targets).items(), key=lambda item: (item[0].index is not None, item[0].label)
    ):
        with place(f'"{target.label}"'):
            result[target] = _value(target, written, targets, folder)
    return result


def base_values(targets: Targets, fixed: Mapping[Target, np.ndarray]) -> dict[str, np.ndarray]:
    """Every parameter and starting value, as it is where nothing sweeps it. NaN: the model computes it."""
    values = {name: declared.value.copy() for name, declared in targets.declared.items()}
    if callable(targets.model.initial):
        for name in values.keys() - targets.parameters.keys():
            values[name][...] = np.nan
    for target, value in fixed.items():
        values[target.name][... if target.index is None else target.index] = value
    return values
