"""Cuts text into rows of cells. The file does not say what parts them, so each delimiter is tried on its beginning."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sweep.base import limits
from sweep.base.errors import InputError

from .cells import cleaned, has_number, is_number, is_value
from .header import WITHIN_ROWS, Expectation, Row, Top, find_top
from .layout import without_rules

SPACES = " "
WIDE_SPACES = "  "  # two or more, as in a printed table whose labels have single ones
# The first wins a tie, and so a comma only if it shows more than a semicolon.
_DELIMITERS = (";", "\t", ",", "|", WIDE_SPACES, SPACES)

# A cell of spaced text is in quotes or has no space. A unit in brackets or a time of day belongs to the cell before it.
_SPACED_CELL = {
    SPACES: re.compile(r'"([^"]*)"|(\S+(?: \([^(),]*\)| \d\d:\d\d\S*)?)'),
    WIDE_SPACES: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
_OPENING = re.compile(r"\[|\(\d")
_MOST_PARTS_OF_A_NAME = 6  # three labels, each with a comma of its own
_TELLING_ROWS = 30  # so many rows of numbers show what parts them
_ONLY_DIGITS_AND_MARKS = re.compile(r"[\d.,;|\s]+")


class _Score(NamedTuple):
    """How much like a table the beginning looks with one delimiter. The earlier fields count first."""

    headings: int = -1
    full_rows: int = 0
    has_fitting_header: bool = False
    fewer_garbled_cells: int = 0


def is_spaced(delimiter: str) -> bool:
    return delimiter in _SPACED_CELL


def find_delimiter(head: str, expected: Expectation, decimal: str | None) -> str:
    """The one that shows the most known headings, or else the most rows of numbers."""
    scores: dict[str, _Score] = {}
    for delimiter in _DELIMITERS:
        occurs = delimiter in head or (delimiter == SPACES and "\t" in head)
        if occurs or not scores:  # the first stands for a file of one column too
            scores[delimiter] = _score(head, delimiter, expected, decimal)
    return max(scores, key=scores.__getitem__)


def _score(head: str, delimiter: str, expected: Expectation, decimal: str | None) -> _Score:
    first_rows = []
    unmarked = with_values = 0
    without_table = _Score()
    try:
        for row in rows(io.StringIO(head), delimiter):
            first_rows.append(row)
            unmarked += not row.is_marked
            with_values += not row.is_marked and row.is_all_values
            if unmarked == WITHIN_ROWS or with_values == _TELLING_ROWS:
                break
    except InputError:
        without_table = _Score(headings=0)  # unless another does better, the fault is met again, and reported
    top = find_top(without_rules(first_rows), expected)
    if top is None or (is_spaced(delimiter) and not _may_be_spaced(top)):
        return without_table

    full_rows = int(top.header is not None and top.header.is_all_values)  # which another delimiter takes for data
    garbled = 0
    for row in first_rows:
        if row.line < top.first_data.line or row.is_marked:
            continue
        values = [cell for cell in row.cells[: expected.least_values + WITHIN_ROWS] if is_value(cell)]
        full_rows += len(values) >= expected.least_values
        garbled += sum(_is_garbled(cell, decimal) for cell in row.cells[:WITHIN_ROWS])

    is_comma_decimal = delimiter == decimal == ","
    has_fitting_header = _has_fitting_header(top) and not is_spaced(delimiter) and not is_comma_decimal
    return _Score(top.headings, full_rows, has_fitting_header, -garbled)


def _may_be_spaced(top: Top) -> bool:
    """Not if the spaces only pad another delimiter."""
    cells = top.first_data.cells
    return len(cells) > 1 and not any(cell.endswith((",", ";", "|")) or cell.startswith((",", ";")) for cell in cells)


def _has_fitting_header(top: Top) -> bool:
    return top.header is not None and len(top.header.cells) == len(top.first_data.cells) > 1


def _is_garbled(cell: str, decimal: str | None) -> bool:
    """Whether it is what is left of numbers that were cut in the wrong places, such as "5;1"."""
    if not _ONLY_DIGITS_AND_MARKS.fullmatch(cell):
        return False
    if decimal == "." and re.fullmatch(r"\d+,(?!\d{3}$)\d+", cell):
        return True
    return not is_value(cell)


def rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold something. A row that spans lines has the number of its last."""
    cut = _spaced(lines, delimiter) if is_spaced(delimiter) else _delimited(lines, delimiter)
    for count, raw_cells in cut:
        cells = [cell.strip() if cell.isascii() else cleaned(cell) for cell in raw_cells]
        before_comment = _before_comment(cells, delimiter) if "#" in "".join(cells) else None
        cells = before_comment or cells
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            limits.check(len(cells), limits.TABLE_COLUMNS, "columns", "Keep only those that you need.")
            yield Row(first_line + count - 1, cells, had_comment=before_comment is not None)


def _before_comment(cells: list[str], delimiter: str) -> list[str] | None:
    """The cells up to a "#" that follows a number or a date, with no delimiter but spaces between. Else None."""
    for position, cell in enumerate(cells):
        before, mark, after = cell.partition("#")
        if not mark:
            continue
        if is_value(before.strip()) and (before[-1].isspace() or position):
            return [*cells[:position], before.strip()]
        stands_alone = is_spaced(delimiter) and not before and not after[:1].strip()
        if stands_alone and position and is_value(cells[position - 1]):
            return cells[:position]
        if not before and not position:
            return None  # the whole row may be a comment
    return None


def _spaced(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for count, line in enumerate(lines, start=1):
        yield count, [in_quotes or bare for in_quotes, bare in _SPACED_CELL[delimiter].findall(line)]


def _delimited(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(map(_without_open_quote, lines), delimiter=delimiter, skipinitialspace=True)
    previous = 0
    try:
        for cells in reader:
            if reader.line_num > previous + 1 and _has_swallowed_rows(cells, delimiter):
                raise InputError(f"row {previous + 1} opens a quote that takes in the rows below it. Close it.")
            previous = reader.line_num
            has_bracket = delimiter == "," and _OPENING.search("".join(cells))
            yield reader.line_num, _with_brackets_whole(cells) if has_bracket else cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} cannot be read: {error}. Check its quotes.") from None


def _with_brackets_whole(cells: list[str]) -> list[str]:
    """Joins what a comma has cut in a name without quotes, such as [0,20) or contacts[0-19,65+]."""
    joined: list[str] = []
    position = 0
    while position < len(cells):
        count = 1
        if _open_brackets(cells[position]) > 0:
            for tried in range(2, _MOST_PARTS_OF_A_NAME + 1):
                if _open_brackets(",".join(cells[position : position + tried])) == 0:
                    count = tried
                    break
        joined.append(",".join(cells[position : position + count]))
        position += count
    return joined


def _open_brackets(text: str) -> int:
    return text.count("[") + text.count("(") - text.count("]") - text.count(")")


def _without_open_quote(line: str) -> str:
    """A comment's quotes need not come in pairs."""
    if line.startswith("#") and line.count('"') % 2:
        return line.replace('"', "'")
    return line


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has one that looks like a row of the table."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            pieces = [piece.strip() for piece in line.split(delimiter)]
            if has_number(pieces) and (len(pieces) >= len(cells) or all(map(is_number, pieces))):
                return True
    return False
