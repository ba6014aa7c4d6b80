"""Reads a vector, a matrix or a larger array, in the order of the model's labels.

In wide form a matrix has labels above its columns, beside its rows, both or neither, and a vector lies in one row. In
long form each row has the labels of one element and its value, and a vector in one column is the simplest such case.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, counted, listing, matches, quoted

from . import code_pages, sources, units
from .account import Account
from .cells import is_number
from .header import Expectation
from .labels import Dimension, numbering
from .series import is_time_heading
from .sheet import Column, Sheet
from .sources import Source
from .variables import Variable, Variables

_TOTALS = ("total", "totals", "grand total", "sum", "all", "all ages")
# Words in the headings of a long table that say which labels are a matrix's rows, and which its columns.
_ROW_WORDS = re.compile(r"from|rows?|i|var1|part|participants?|respondents?|individual|contactor|ego|origin|source")
_COLUMN_WORDS = re.compile(r"to|col|columns?|j|var2|cnt|contacts?|contacted|contactee|alter|destination|target")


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


def read_array(source: Source, wanted: Wanted, account: Account) -> np.ndarray:
    """The source's numbers in the wanted shape. Raises `InputError`."""
    labels = [label for dim in wanted.dims for label in dim.labels]
    is_matrix = len(wanted.dims) == 2 and min(wanted.shape) > 1
    found = sources.read(source, Expectation(wanted.is_label, 1 + is_matrix, labels), account)
    if isinstance(found, Variables):
        variable = found.single(source.column, wanted.name)
        return _from_variable(variable, found, wanted)
    try:
        return _from_sheet(found, wanted, source.column)
    except InputError as error:
        if found.is_guessed_text and not str(error).isascii():
            raise InputError(f"{error} {code_pages.REMEDY}") from None
        raise


def _from_variable(variable: Variable, variables: Variables, wanted: Wanted) -> np.ndarray:
    if variable.unit:
        units.check(variable.unit, wanted.unit)
    if not np.isfinite(variable.values).all():
        raise InputError("has a value that is missing or not finite. Fill it in.")
    if not variable.dims:
        return np.broadcast_to(variable.values, wanted.shape)
    if len(variable.dims) != len(wanted.dims):
        names = [dim.name for dim in wanted.dims]
        raise InputError(f"has the dimensions ({listing(variable.dims)}). It needs ({listing(names)}).")
    return in_model_order(variable.values, variable.dims, variables, wanted.dims)


def in_model_order(
    values: np.ndarray, names: tuple[str, ...], variables: Variables, dims: list[Dimension]
) -> np.ndarray:
    """The values with their last axes, which have those names, put in the order of the model's and of its labels."""
    leading = values.ndim - len(names)
    labels = [variables.labels(name) or [""] * size for name, size in zip(names, values.shape[leading:], strict=True)]
    axes = _axes(list(names), labels, dims, variables.account)
    values = values.transpose([*range(leading), *(leading + axis for axis in axes)])
    shape = tuple(map(len, dims))
    if values.shape[leading:] != shape:
        raise InputError(f"has the shape {values.shape[leading:]} over ({listing(names)}). It needs {shape}.")
    return _reordered(values, [labels[axis] for axis in axes], dims, variables.account)


def _reordered(values: np.ndarray, labels: list[list[str]], dims: list[Dimension], account: Account) -> np.ndarray:
    """Sorts the last axes by their labels. One without labels has the order of another with the same groups."""
    orders = [dim.order(cells) for dim, cells in zip(dims, labels, strict=True)]
    for axis, dim in enumerate(dims):
        order = orders[axis]
        if order is None:
            twins = [twin for twin, other in zip(orders, dims, strict=True) if twin and other.labels == dim.labels]
            order = twins[0] if twins else None
            if order is not None and order != sorted(order):
                account.remark("labels on one side only, so the other is taken to have the same order")
        if order is not None:
            values = values.take(order, axis - len(dims))
    return values


def _axes(names: list[str], labels: list[list[str]], dims: list[Dimension], account: Account) -> list[int]:
    """For each of the model's dimensions, which of the source's it is: by name, by labels, or else as they come."""
    as_they_come = list(range(len(dims)))
    own_names = [dim.name for dim in dims]
    if len(set(own_names)) == len(dims) and all(len(matches(name, names)) == 1 for name in own_names):
        return [names.index(matches(name, names)[0]) for name in own_names]

    fitting = []
    for dim in dims:
        fitting.append([axis for axis, cells in enumerate(labels) if any(cells) and dim.positions(cells) is not None])
    certain = {place: axes[0] for place, axes in enumerate(fitting) if len(axes) == 1}
    are_distinct = len({tuple(dim.labels) for dim in dims}) == len(dims)
    if certain and are_distinct and len(set(certain.values())) == len(certain):
        others = [axis for axis in as_they_come if axis not in certain.values()]
        return [certain[place] if place in certain else others.pop(0) for place in as_they_come]

    if len(dims) == 2 and all(names):
        axes = [1, 0] if _leaning(names[0], dims) > _leaning(names[1], dims) else [0, 1]
        account.remark(f"{quoted(names[axes[0]])} gives the matrix's rows, and {quoted(names[axes[1]])} its columns")
        return axes
    return as_they_come


def _leaning(name: str, dims: list[Dimension]) -> int:
    """Below 0 if the name suggests a matrix's rows, and above 0 if its columns."""
    if dims[0].name != dims[1].name and name in (dims[0].name, dims[1].name):
        return -1 if name == dims[0].name else 1
    words = re.findall(r"[a-z]+\d?", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return any(map(_COLUMN_WORDS.fullmatch, words)) - any(map(_ROW_WORDS.fullmatch, words))


def _from_sheet(sheet: Sheet, wanted: Wanted, chosen: str | None) -> np.ndarray:
    sheet = _without_totals(_with_header_of_numbers(sheet, wanted), wanted)
    rows = len(sheet.lines)
    if len(wanted.dims) == 1:
        is_long = rows > 1 or wanted.shape == (1,)
    elif len(wanted.dims) == 2:
        with_labels = [column for column in sheet.columns if _is_named_by_labels(column, wanted)]
        is_long = len(with_labels) >= 2 or (rows == math.prod(wanted.shape) and rows not in wanted.shape)
    else:
        is_long = True
    if is_long:
        return _from_long(sheet, wanted, chosen)
    if chosen is not None:
        raise InputError('has its values in several columns, so "column" cannot choose one. Remove that key.')
    return _from_wide(sheet, wanted)


def _is_named_by_labels(column: Column, wanted: Wanted) -> bool:
    """Whether it is text, some of which is labels."""
    cells = set(column.text())
    return any(not is_number(cell) and wanted.is_label(cell) for cell in cells)


def _with_header_of_numbers(sheet: Sheet, wanted: Wanted) -> Sheet:
    """Headings such as pandas's 0,1,2 were taken for a row of values. They show by there being a row too many."""
    if any(sheet.headings) or len(sheet.lines) < 2:
        return sheet
    first = [column.text(1)[0] for column in sheet.columns]
    if not first[-1]:  # there is no cell above the labels
        first = ["", *first[:-1]]
    rows = len(sheet.lines) - 1

    is_header = False
    for dim in wanted.dims:
        last = first[-len(dim) :]
        names_columns = len(last) == len(dim) > 1 and (dim.positions(last) is not None or numbering(last) is not None)
        is_vector_in_a_row = len(wanted.dims) == 1 and rows == 1 and not _is_two_rows_of_long_form(sheet, wanted)
        is_matrix = len(wanted.dims) == 2 and rows * len(dim) == math.prod(wanted.shape)
        is_header |= names_columns and (is_vector_in_a_row or is_matrix)
    is_of_series = len(first) > 1 and first[-1] == "0" and not any(map(wanted.is_label, first[:-1]))
    is_header |= is_of_series and rows == math.prod(wanted.shape) and not any(map(is_number, first[:-1]))
    if not is_header:
        return sheet
    columns = [replace(column, heading=heading) for column, heading in zip(sheet.columns, first, strict=True)]
    return replace(sheet, columns=columns).only(np.arange(rows + 1) > 0)


def _is_two_rows_of_long_form(sheet: Sheet, wanted: Wanted) -> bool:
    """A vector of two may have its labels in the first row or in the first column. The column wins."""
    cells = sheet.columns[0].text()
    return wanted.shape == (2,) and (wanted.dims[0].positions(cells) is not None or numbering(cells) is not None)


def _without_totals(sheet: Sheet, wanted: Wanted) -> Sheet:
    def is_total(cell: str) -> bool:
        return cell.casefold().rstrip(":") in _TOTALS and not wanted.is_label(cell)

    if any(wanted.is_label(heading) for heading in sheet.headings):
        sheet.account.skip_named([heading for heading in sheet.headings if is_total(heading)], "summary column")
        sheet = replace(sheet, columns=[column for column in sheet.columns if not is_total(column.heading)])
    is_kept = np.ones(len(sheet.lines), bool)
    for column in sheet.columns:
        if _is_named_by_labels(column, wanted):
            is_kept &= [not is_total(cell) for cell in column.text()]
    sheet.account.skip(int((~is_kept).sum()), "summary row")
    return sheet.only(is_kept)


def _wrong_size(sheet: Sheet, wanted: Wanted) -> InputError:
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


def _from_wide(sheet: Sheet, wanted: Wanted) -> np.ndarray:
    rows = len(sheet.lines)
    size = math.prod(wanted.shape)
    if rows not in (wanted.shape if len(wanted.dims) == 2 else (1,)):
        raise _wrong_size(sheet, wanted)

    with_values = [column for column in sheet.columns if wanted.is_label(column.heading)]
    if len(with_values) != size // rows:
        with_values = [column for column in sheet.columns if not column.is_text]
        with_values = with_values[-(size // rows) :]  # numbers before these are the rows' labels, or count the rows
    if len(with_values) != size // rows:
        _check_known_headings(sheet, wanted)
        raise _wrong_size(sheet, wanted)
    others = [column for column in sheet.columns if column not in with_values]
    headings = [column.heading for column in with_values]
    values = np.array(sheet.numbers(with_values)).T

    if len(wanted.dims) == 1:
        _pass_over(others, sheet, wanted)
        return _reordered(values[0], [headings], wanted.dims, sheet.account)

    label_column = _row_labels(others, wanted)
    _pass_over([column for column in others if column is not label_column], sheet, wanted)
    labels = [label_column.text() if label_column else [""] * rows, headings]
    axes = _axes(["", ""], labels, wanted.dims, sheet.account)
    values = values.transpose(axes)
    if values.shape != wanted.shape:
        raise _wrong_size(sheet, wanted)
    return _reordered(values, [labels[axis] for axis in axes], wanted.dims, sheet.account)


def _check_known_headings(sheet: Sheet, wanted: Wanted) -> None:
    """A column under a label that holds no number is the likelier fault than the size."""
    sheet.numbers([column for column in sheet.columns if wanted.is_label(column.heading)])


def _row_labels(columns: list[Column], wanted: Wanted) -> Column | None:
    """The column that has the model's labels, or else the one that is most like labels, which will be refused."""

    def likeness(column: Column) -> tuple[bool, ...]:
        cells = column.text()
        has_all = any(dim.positions(cells) is not None for dim in wanted.dims)
        only_counts = not column.heading and numbering(cells) is not None
        return has_all and not only_counts, _is_named_by_labels(column, wanted), has_all, numbering(cells) is None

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
                raise _wrong_size(sheet, wanted)
        else:
            raise _wrong_size(sheet, wanted)
    sheet.account.skip_named(with_text, "text column")


def _from_long(sheet: Sheet, wanted: Wanted, chosen: str | None) -> np.ndarray:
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

    sheet.check_unit(value, units.split(value.heading)[1], wanted.unit)
    [values] = sheet.numbers([value])
    if len(wanted.dims) == 1:
        labels = with_labels[0].text() if with_labels else [""] * len(values)
        says_nothing = not any(labels) or numbering(labels) is not None
        if says_nothing and len(values) != wanted.shape[0]:
            raise _wrong_size(sheet, wanted)
        return _reordered(values, [labels], wanted.dims, sheet.account)
    if len(with_labels) != len(wanted.dims):
        raise _wrong_size(sheet, wanted)
    return _scattered(values, with_labels, sheet, wanted)


def _check_is_not_over_time(sheet: Sheet, wanted: Wanted) -> None:
    """A table over time may have as many rows as a vector has elements."""
    if len(sheet.columns) < 2 or any(_is_named_by_labels(column, wanted) for column in sheet.columns):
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
    numeric = [column for column in columns if not column.is_text and not _is_named_by_labels(column, wanted)]
    if keep_one and numeric:
        numeric.pop()
    named = [column for column in columns if _is_named_by_labels(column, wanted)]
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
        return column.is_bookkeeping or "group" in column.heading.casefold() or is_shuffled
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
        raise _wrong_size(sheet, wanted)
    names = listing(quoted(column.name) for column in candidates)
    raise InputError(f'has several columns of numbers: {names}. Choose with column = "...".')


def _scattered(values: np.ndarray, with_labels: list[Column], sheet: Sheet, wanted: Wanted) -> np.ndarray:
    """Each row's value at the element that its labels name. Every element needs exactly one."""
    headings = [column.heading for column in with_labels]
    axes = _axes(headings, [_distinct(column) for column in with_labels], wanted.dims, sheet.account)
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
