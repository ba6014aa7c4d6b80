"""An array with a row for each element, which has its labels and its value. A vector in a column is the simplest."""

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, counted, listing, matches, quoted

from . import units
from .labels import numbering
from .ordering import matching_axes, reordered
from .sheet import Column, Sheet
from .time_columns import is_time_heading
from .wanted import Wanted, is_named_by_labels, wrong_size


def from_long(sheet: Sheet, wanted: Wanted, chosen: str | None) -> np.ndarray:
    _check_is_not_over_time(sheet, wanted)
    value = _named_value_column(sheet, wanted, chosen)
    others = [column for column in sheet.columns if column is not value]
    with_labels = _label_columns(others, sheet, wanted, keep_one=value is None)
    others = [column for column in others if column not in with_labels]
    if value is None:
        value = _only_value_column(others, sheet, wanted)
        others.remove(value)
    if any(column.is_bookkeeping and not column.is_text for column in others):
        sheet.account.remark("row numbers skipped")
    unused = [column.name for column in others if column.is_text or not column.is_bookkeeping]
    sheet.account.skip_named(unused, "other column")

    name, unit = units.split(value.heading)
    sheet.check_unit(value, unit if matches(name, [wanted.name]) else units.stated_in(value.heading), wanted.unit)
    [values] = sheet.numbers([value])
    if len(wanted.dims) == 1:
        labels = with_labels[0].text() if with_labels else [""] * len(values)
        says_nothing = not any(labels) or numbering(labels) is not None
        if says_nothing and len(values) != wanted.shape[0]:
            raise wrong_size(sheet, wanted)
        return reordered(values, [labels], wanted.dims, sheet.account)
    if len(with_labels) != len(wanted.dims):
        raise wrong_size(sheet, wanted)
    return _scattered(values, with_labels, sheet, wanted)


def _check_is_not_over_time(sheet: Sheet, wanted: Wanted) -> None:
    """A table over time may have as many rows as a vector has elements."""
    if len(sheet.columns) < 2 or any(is_named_by_labels(column, wanted) for column in sheet.columns):
        return
    for heading in sheet.headings[:-1]:  # the last may be the values, as "days" of illness are
        if is_time_heading(heading) and not matches(heading, [dim.name for dim in wanted.dims]):
            raise InputError(f"is a table over {quoted(heading)}. Give a value for each of the model's labels.")


def _named_value_column(sheet: Sheet, wanted: Wanted, chosen: str | None) -> Column | None:
    """The one that the user has chosen, or that has numbers under the array's own name."""
    names = [units.split(heading)[0] for heading in sheet.headings]
    if chosen is not None:
        names = sheet.headings if matches(chosen, sheet.headings) else names
        name = choose(chosen, [name for name in names if name], "one of its columns")
        found = [column for column, own in zip(sheet.columns, names, strict=True) if own == name]
    else:
        pairs = zip(sheet.columns, names, strict=True)
        found = [column for column, own in pairs if matches(own, [wanted.name]) and not column.is_text]
    if len(found) > 1:
        raise InputError(f"has two columns {quoted(found[0].heading)}. Rename one.")
    return found[0] if found else None


def _label_columns(columns: list[Column], sheet: Sheet, wanted: Wanted, keep_one: bool) -> list[Column]:
    """At most one for each dimension, in the order of the file. `keep_one`: the last numbers are the values."""
    numeric = [column for column in columns if not column.is_text and not is_named_by_labels(column, wanted)]
    if keep_one and numeric:
        numeric.pop()
    named = [column for column in columns if is_named_by_labels(column, wanted)]
    headed = [column for column in numeric if matches(column.heading, [dim.name for dim in wanted.dims])]
    # An index of pandas comes last, since it may fit the labels by chance.
    by_numbers = [column for column in numeric if _has_numbers_as_labels(column, wanted)]
    by_numbers.sort(key=lambda column: not column.heading)
    unknown = [column for column in columns if column.is_text and any(column.text()) and not _is_constant(column)]
    counts = [column for column in numeric if _counts_groups(column, sheet, wanted)]
    index = [column for column in numeric if column is sheet.columns[0] and not column.heading]

    ranked = list(dict.fromkeys([*named, *headed, *by_numbers, *unknown, *counts, *index]))
    return sorted(ranked[: len(wanted.dims)], key=lambda column: column.position)


def _is_constant(column: Column) -> bool:
    return len(column.cells) > 1 and len(set(column.text())) == 1


def _has_numbers_as_labels(column: Column, wanted: Wanted) -> bool:
    cells = column.text()
    return any(len(set(cells)) == len(dim) and dim.positions(cells) is not None for dim in wanted.dims)


def _counts_groups(column: Column, sheet: Sheet, wanted: Wanted) -> bool:
    """Whether it numbers the groups from 0 or 1. For a vector, a heading such as "value" says that it does not."""
    if len(wanted.dims) == 1:
        numbers_rows = column is sheet.columns[0] and len(column.cells) > 2 and numbering(_distinct(column)) is not None
        is_shuffled = numbers_rows and len(_distinct(column)) == len(column.cells) and not column.counts_from(0, 1)
        is_nameless = column.is_bookkeeping or column.heading == "V1"
        return is_nameless or "group" in column.heading.casefold() or is_shuffled
    distinct = _distinct(column)
    return len(distinct) in wanted.shape and numbering(distinct) is not None


def _distinct(column: Column) -> list[str]:
    """Its cells once each, with whole numbers in their order."""
    return sorted(set(column.text()), key=lambda cell: (len(cell), cell))


def _only_value_column(columns: list[Column], sheet: Sheet, wanted: Wanted) -> Column:
    candidates = [column for column in columns if not column.is_text]
    if len(candidates) > 1:
        first = candidates[0]
        is_index = first.is_bookkeeping and any(sheet.headings) and (not first.heading or first.counts_from(0, 1))
        candidates = candidates[1:] if is_index or (not first.heading and first.counts_from(0, 1)) else candidates
    if len(candidates) == 1:
        return candidates[0]
    if not candidates or not any(sheet.headings) or any(map(wanted.is_label, sheet.headings)):
        raise wrong_size(sheet, wanted)
    names = listing(quoted(column.name) for column in candidates)
    raise InputError(f'has several columns of numbers: {names}. Choose with column = "...".')


def _scattered(values: np.ndarray, with_labels: list[Column], sheet: Sheet, wanted: Wanted) -> np.ndarray:
    """Each row's value at the element that its labels name. Every element needs exactly one."""
    headings = [column.heading for column in with_labels]
    axes = matching_axes(headings, [_distinct(column) for column in with_labels], wanted.dims, sheet.account)
    indices = []
    for dim, axis in zip(wanted.dims, axes, strict=True):
        distinct = _distinct(with_labels[axis])
        positions = dim.positions(distinct)
        if positions is None and len(distinct) == len(dim) and numbering(distinct) is not None:
            positions = list(range(len(dim)))
        position_of = dict(zip(distinct, positions or map(dim.position, distinct), strict=True))
        indices.append([position_of[cell] for cell in with_labels[axis].text()])

    rows_of = np.zeros(wanted.shape, int)
    np.add.at(rows_of, tuple(indices), 1)
    if (rows_of != 1).any():
        index = tuple(np.argwhere(rows_of != 1)[0])
        element = ",".join(dim.labels[position] for dim, position in zip(wanted.dims, index, strict=True))
        raise InputError(
            f"has {counted(rows_of[index], 'row')} for [{element}]. Give each element one, with 0 if need be."
        )
    array = np.zeros(wanted.shape)
    array[tuple(indices)] = values
    return array
