"""The rows of one sheet of an .xlsx workbook, by openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import choose, listing, quoted

from .account import Account
from .cells import Stored, as_cell
from .header import Expectation, Row, beginning, find_top

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_FORMULA = "f"  # openpyxl's type of such a cell
_TEXT_RESULT = "str"  # and of one whose formula gave text


def rows(data: bytes, name: str | None, expected: Expectation, account: Account) -> list[Row]:
    """Those of the sheet with that name. Without one, only one visible sheet may hold such a table."""
    with _as_input_error():
        book = _Workbook(data)
        if name is not None:
            name = choose(name, book.names, "one of its sheets")
            found = book.rows(name)
        else:
            name, found = _only_table(book, expected)
    account.skip_named([other for other in book.names if other != name], "other sheet")
    return found


@contextmanager
def _as_input_error() -> Iterator[None]:
    """openpyxl passes on whatever a damaged part makes its parsers raise, and warns of styles that it drops."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"cannot be read as an .xlsx workbook: {quoted(error)}. Save it again as .xlsx, or as CSV."
            ) from None


class _Workbook:
    def __init__(self, data: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
            limits.check(unpacked, limits.WORKBOOK_BYTES, "bytes when it is unpacked", "Save the one sheet as CSV.")
            # openpyxl's quick way drops the fonts of text that stands in a sheet itself, and so the raising of a digit.
            sheets = [part for part in archive.namelist() if "worksheets/" in part]
            self._is_quick = not any(b'"superscript"' in archive.read(part) for part in sheets)
        self._data = data
        self._book = self._open(results=False)
        self._cells = 0
        self.names = [sheet.title for sheet in self._book.worksheets]
        self.visible = [sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"]

    def _open(self, results: bool) -> Any:
        import openpyxl  # slow to import

        return openpyxl.load_workbook(
            io.BytesIO(self._data), read_only=self._is_quick, data_only=results, rich_text=True
        )

    def rows(self, name: str) -> list[Row]:
        """A formula gives its stored result. One that has none stays as text, so that it is not taken for empty."""
        table = self._cells_of(self._book[name])
        if any(cell.data_type == _FORMULA for row in table for cell in row):
            results = self._cells_of(self._open(results=True)[name])
            for row, row_of_results in zip(table, results, strict=True):
                for position, result in enumerate(row_of_results):
                    if result.value is not None or result.data_type == _TEXT_RESULT:
                        row[position] = result

        rows = []
        for line, row in enumerate(table, start=1):
            cells = [_text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
        return rows

    def _cells_of(self, sheet: Any) -> list[list[Any]]:
        if self._is_quick:
            sheet.reset_dimensions()  # some programs state a smaller size than the sheet has
        table = []
        for row in sheet.iter_rows():
            self._cells += len(row) + 1
            limits.check(self._cells, limits.WORKBOOK_CELLS, "cells", "Save the one sheet as CSV.")
            table.append(list(row))
        return table


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, list):  # text in several fonts, where a raised digit marks a footnote
        value = "".join(map(_text_of_run, value))
    text = as_cell(value)
    if isinstance(text, Stored) and cell.number_format.endswith("%"):
        return Stored.of(text.value, "%")
    return text


def _text_of_run(run: Any) -> str:
    is_raised = not isinstance(run, str) and run.font.vertAlign == "superscript"
    return str(run).translate(_RAISED) if is_raised else str(run)


def _only_table(book: _Workbook, expected: Expectation) -> tuple[str, list[Row]]:
    """The one sheet with numbers. Where some have known headings or labels, the others do not count."""
    with_numbers = {}
    recognised = {}
    for name in book.visible:
        found = book.rows(name)
        top = find_top(beginning(found), expected)
        if top is None:
            continue
        with_numbers[name] = found
        has_labels = bool(expected.labels) and expected.headings_in(top.first_data) > 0
        is_bare_array = bool(expected.labels) and top.first_data.is_all_values
        if top.headings or has_labels or is_bare_array:
            recognised[name] = found

    candidates = recognised or with_numbers
    if not candidates:
        raise InputError("has no rows of numbers on any visible sheet. Put the names in one row, and values below it.")
    if len(candidates) > 1:
        raise InputError(
            f'has tables on several sheets: {listing(map(quoted, candidates))}. Choose with sheet = "...".'
        )
    return candidates.popitem()
