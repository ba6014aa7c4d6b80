"""Reads a vector, a matrix or a larger array, in the order of the model's labels.

This module tells which form the source has. `wide_form.py` and `long_form.py` read the two that a sheet can have.
"""

import math
from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing, quoted

from . import code_pages, sources, units
from .account import Account
from .cells import is_like_date, is_number
from .header import Expectation
from .labels import numbering
from .long_form import from_long
from .ordering import in_model_order
from .sheet import Sheet
from .sources import Source
from .variables import Variable, Variables
from .wanted import Wanted, is_named_by_labels
from .wide_form import from_wide

_TOTALS = ("total", "totals", "grand total", "sum", "all", "all ages")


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
        _check_no_label_became_date(found, wanted)
        if found.is_guessed_text and not str(error).isascii():
            raise InputError(f"{error} {code_pages.REMEDY}") from None
        raise


def _check_no_label_became_date(sheet: Sheet, wanted: Wanted) -> None:
    """A spreadsheet makes October 2019 of the age group 10-19."""
    first_row = [cell for column in sheet.columns for cell in column.text(1)]
    for cells in (sheet.headings, first_row, sheet.columns[0].text()):
        dates = list(filter(is_like_date, cells))
        if dates and any(wanted.is_label(cell) and not is_number(cell) for cell in cells):
            raise InputError(
                f"has the date {quoted(dates[0])} among its labels. A spreadsheet makes dates of labels such as 10-19."
                " Format those cells as text, and type them again."
            )


def _from_variable(variable: Variable, variables: Variables, wanted: Wanted) -> np.ndarray:
    if variable.unit:
        units.check(variable.unit, wanted.unit, variables.account)
    if not np.isfinite(variable.values).all():
        raise InputError("has a value that is missing or not finite. Fill it in.")
    if not variable.dims:
        return np.broadcast_to(variable.values, wanted.shape)
    if len(variable.dims) != len(wanted.dims):
        names = [dim.name for dim in wanted.dims]
        raise InputError(f"has the dimensions ({listing(variable.dims)}). It needs ({listing(names)}).")
    return in_model_order(variable.values, variable.dims, variables, wanted.dims)


def _from_sheet(sheet: Sheet, wanted: Wanted, chosen: str | None) -> np.ndarray:
    sheet = _without_totals(_with_header_of_numbers(sheet, wanted), wanted)
    rows = len(sheet.lines)
    if len(wanted.dims) == 1:
        is_long = rows > 1 or wanted.shape == (1,)
    elif len(wanted.dims) == 2:
        with_labels = [column for column in sheet.columns if is_named_by_labels(column, wanted)]
        is_long = len(with_labels) >= 2 or (rows == math.prod(wanted.shape) and rows not in wanted.shape)
    else:
        is_long = True
    if is_long:
        return from_long(sheet, wanted, chosen)
    if chosen is not None:
        raise InputError('has its values in several columns, so "column" cannot choose one. Remove that key.')
    return from_wide(sheet, wanted)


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
        if is_named_by_labels(column, wanted):
            is_kept &= [not is_total(cell) for cell in column.text()]
    sheet.account.skip(int((~is_kept).sum()), "summary row")
    return sheet.only(is_kept)
