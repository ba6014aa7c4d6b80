"""Reads CSV and TSV files as people really save them, and refuses to guess where they are ambiguous."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.files import decode, read_bytes
from sweep.base.names import quoted, tidy

from .numbers import DECIMAL

Row = tuple[int, list[str]]
_DELIMITERS = (";", "\t", ",", "|")
_HEADER_WITHIN = 200
_GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold something, each with its line number and without empty cells at its end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() if cell.isascii() else tidy(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) == 1)):
                limits.check(len(cells), limits.TABLE_COLUMNS, "columns", "Keep only those that you need.")
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} cannot be read: {error}. Check its quotes.") from None


def _plain(cell: str) -> str:
    cell = cell.replace("−", "-").removeprefix("'").removesuffix("%").strip()
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell)


def _parsed(cell: str, decimal: str) -> float | None:
    text, group = _plain(cell), "," if decimal == "." else "."
    if group in text:
        if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?", text):
            return None
        text = text.replace(group, "")
    text = text.replace(",", ".")
    if not re.fullmatch(DECIMAL, text):
        return None
    value = float(text + "e-2") if cell.endswith("%") and "e" not in text.lower() else float(text)
    return value if math.isfinite(value) and not (cell.endswith("%") and "e" in text.lower()) else None


def is_number(cell: str) -> bool:
    return _parsed(cell, ".") is not None or _parsed(cell, ",") is not None


@dataclass
class Sheet:
    header: list[str]
    rows: list[Row]
    delimiter: str
    decimal: str | None

    def column(self, k: int) -> list[str]:
        return [cells[k] if k < len(cells) else "" for _, cells in self.rows]

    def _place(self, row: int, k: int) -> str:
        name = quoted(self.header[k]) if k < len(self.header) and self.header[k] else k + 1
        return f"row {self.rows[row][0]}, column {name}"

    def _decimal_mark(self, columns: dict[int, list[str]]) -> str:
        if self.decimal is not None:
            return self.decimal
        if self.delimiter != ";" and not any("," in "".join(cells) for cells in columns.values()):
            return "."
        doubtful = None
        for k, cells in columns.items():
            for row, cell in enumerate(cells):
                if _GROUPED_OR_DECIMAL.fullmatch(_plain(cell)):
                    if doubtful is None and ("," in cell) != (self.delimiter == ";"):
                        doubtful = f"{self._place(row, k)} holds {quoted(cell)}"
                elif (_parsed(cell, ".") is None) != (_parsed(cell, ",") is None):
                    return "," if _parsed(cell, ".") is None else "."
        if doubtful:
            raise InputError(
                f'{doubtful}, whose mark may be decimal or part the thousands. Add decimal = "." or decimal = ",".'
            )
        return "," if self.delimiter == ";" else "."

    def numbers(self, wanted: Sequence[int]) -> np.ndarray:
        """(column, row)"""
        columns = {k: self.column(k) for k in wanted}
        decimal = self._decimal_mark(columns)
        return np.array([self._numbers(k, cells, decimal) for k, cells in columns.items()])

    def _numbers(self, k: int, cells: list[str], decimal: str) -> np.ndarray:
        if re.fullmatch(rf"[-+0-9eE{decimal}]*", "".join(cells)):
            try:
                quick = np.array([float(cell.replace(",", ".")) for cell in cells])
                if np.isfinite(quick).all():
                    return quick
            except ValueError:
                pass
        values = [_parsed(cell, decimal) for cell in cells]
        if None in values:
            row = values.index(None)
            if not cells[row]:
                raise InputError(f"{self._place(row, k)} is empty. Fill it in, or delete the row.")
            if is_number(cells[row]):
                raise InputError(
                    f'{self._place(row, k)} holds {quoted(cells[row])}, but the decimal mark is "{decimal}". Use one'
                    " mark throughout."
                )
            raise InputError(
                f"{self._place(row, k)} holds {quoted(cells[row])}, which is not a finite number. Correct it, or delete"
                " the row."
            )
        return np.array(values)


def _drop_empty_columns(rows: list[Row]) -> None:
    for k in reversed(range(len(rows[0][1]) if rows else 0)):
        if not any(k < len(cells) and cells[k] for _, cells in rows):
            for _, cells in rows:
                del cells[k : k + 1]


def read_sheet(path: Path, encoding: str | None, decimal: str | None, is_heading: Callable[[str], bool]) -> Sheet:
    """The header is the row with the most headings. Without one, the rows start where the numbers do."""
    text = decode(read_bytes(path, limits.TABLE_FILE_BYTES), encoding)

    def merit(delimiter: str) -> tuple[int, int, int]:
        head = [cells for _, cells in itertools.islice(_rows(text[: 4 * limits.MIB], delimiter), _HEADER_WITHIN)]
        numeric = [any(map(is_number, cells)) for cells in head]
        first = next((k for k, cells in enumerate(head) if numeric[k] and all(numeric[k : k + 3])), len(head))
        headings, at = max(
            ((sum(map(is_heading, cells)), k) for k, cells in enumerate(head[: first + 1])), default=(0, 0)
        )
        # A row label that is a heading too must not make a data row the header.
        if headings < 2 and at == first:
            headings, at = max(
                ((sum(map(is_heading, cells)), k) for k, cells in enumerate(head[:first])), default=(0, 0)
            )
        return headings, sum(numeric), at if headings else first - 1

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    delimiter = max(merits, key=lambda key: merits[key][:2])
    rows, at = list(_rows(text, delimiter)), merits[delimiter][2]
    _drop_empty_columns(rows[max(at, 0) :])
    header = rows[at][1] if at >= 0 else []
    sheet = Sheet(header, [row for row in rows[at + 1 :] if row[1] != header], delimiter, decimal)
    if not sheet.rows:
        raise InputError("has no rows of numbers. Put the names in one row, and the values below it.")
    if delimiter not in text:  # one column: nothing hints at a decimal comma
        sheet.delimiter = "\t"
    return sheet
