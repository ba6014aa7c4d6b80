"""A matrix as it is printed, with labels above its columns, beside its rows, both or neither; or a vector in a row."""

import math

import numpy as np

from .axis_headings import axis_headings
from .labels import numbering
from .ordering import matching_axes, reordered
from .sheet import Column, Sheet
from .wanted import Wanted, is_named_by_labels, wrong_size


def from_wide(sheet: Sheet, wanted: Wanted) -> np.ndarray:
    rows = len(sheet.lines)
    size = math.prod(wanted.shape)
    if rows not in (wanted.shape if len(wanted.dims) == 2 else (1,)):
        raise wrong_size(sheet, wanted)

    with_values = [column for column in sheet.columns if wanted.is_label(column.heading)]
    if len(with_values) != size // rows:
        with_values = [column for column in sheet.columns if not column.is_text]
        with_values = with_values[-(size // rows) :]  # numbers before these are the rows' labels, or count the rows
    if len(with_values) != size // rows:
        _check_known_headings(sheet, wanted)
        raise wrong_size(sheet, wanted)
    others = [column for column in sheet.columns if column not in with_values]
    headings = [column.heading for column in with_values]
    values = np.array(sheet.numbers(with_values)).T

    if len(wanted.dims) == 1:
        _pass_over(others, sheet, wanted)
        return reordered(values[0], [headings], wanted.dims, sheet.account)

    label_column = _row_labels(others, wanted)
    _pass_over([column for column in others if column is not label_column], sheet, wanted)
    labels = [label_column.text() if label_column else [""] * rows, headings]
    names = axis_headings(sheet, label_column, with_values[0], wanted)
    axes = matching_axes(names, labels, wanted.dims, sheet.account)
    values = values.transpose(axes)
    if values.shape != wanted.shape:
        raise wrong_size(sheet, wanted)
    return reordered(values, [labels[axis] for axis in axes], wanted.dims, sheet.account)


def _check_known_headings(sheet: Sheet, wanted: Wanted) -> None:
    """A column under a label that holds no number is the likelier fault than the size."""
    sheet.numbers([column for column in sheet.columns if wanted.is_label(column.heading)])


def _row_labels(columns: list[Column], wanted: Wanted) -> Column | None:
    """The column that has the model's labels, or else the one that is most like labels, which will be refused."""

    def likeness(column: Column) -> tuple[bool, ...]:
        cells = column.text()
        has_all = any(dim.positions(cells) is not None for dim in wanted.dims)
        only_counts = not column.heading and numbering(cells) is not None
        return has_all and not only_counts, is_named_by_labels(column, wanted), has_all, numbering(cells) is None

    filled = [column for column in columns if any(column.text())]
    return max(filled, key=likeness, default=None)


def _pass_over(columns: list[Column], sheet: Sheet, wanted: Wanted) -> None:
    """Columns beside a wide table may hold text or count the rows. Other numbers would be lost, and are refused."""
    with_text = []
    for column in columns:
        if column.is_text:
            with_text.append(column.name)
        elif column.is_bookkeeping and (column.counts_from(0, 1) or (any(sheet.headings) and not column.position)):
            if any(sheet.headings):
                sheet.account.remark("row numbers skipped")
            else:
                raise wrong_size(sheet, wanted)
        else:
            raise wrong_size(sheet, wanted)
    sheet.account.skip_named(with_text, "text column")
