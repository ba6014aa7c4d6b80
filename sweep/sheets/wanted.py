"""`Wanted`: the array that is to be read, and what a sheet must have for it."""

import math
from dataclasses import dataclass

from sweep.base.errors import InputError
from sweep.base.names import counted

from . import units
from .cells import is_number
from .labels import Dimension
from .sheet import Column, Sheet


@dataclass(frozen=True)
class Wanted:
    """The array that is to be read: its name, its dimensions and its unit."""

    name: str
    dims: list[Dimension]
    unit: units.Expected

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims))

    def is_label(self, cell: str) -> bool:
        return any(dim.find(cell) is not None for dim in self.dims)


def is_named_by_labels(column: Column, wanted: Wanted) -> bool:
    """Whether it is text, some of which is labels."""
    cells = set(column.text())
    return any(not is_number(cell) and wanted.is_label(cell) for cell in cells)


def wrong_size(sheet: Sheet, wanted: Wanted) -> InputError:
    size = math.prod(wanted.shape)
    if len(wanted.dims) == 1:
        needed = f"{counted(size, 'number')} in one row or column, with or without labels"
    elif len(wanted.dims) == 2:
        rows, columns = wanted.shape
        needed = f"{rows} rows of {columns} numbers, with or without labels, or {size} rows of two labels and a number"
    else:
        needed = f"{size:,} rows, each with {len(wanted.dims)} labels and a number"
    return InputError(
        f"has {counted(len(sheet.lines), 'row')} of {counted(len(sheet.columns), 'cell')}. It needs {needed}."
    )
