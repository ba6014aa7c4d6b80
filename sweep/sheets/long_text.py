"""Reads a long file of text at nearly the speed of pandas.

Its first lines show which columns are plain numbers. pandas is told so, and then fails at any line that does not fit.
It first gets all below the header at once, straight from the file. If that fails, it gets pieces, on several threads.
A piece that fails joins the outline, which is the first and last lines and the comments, and that is laid out like any
short file. If it holds a surprise, such as a second header, the whole file is read row by row instead. So this module
changes no result.
"""

import io
import mmap
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.base import limits
from sweep.base.cores import usable_cores
from sweep.base.errors import InputError
from sweep.base.files import decode

from . import delimited
from .account import Account
from .cells import cleaned, is_plain
from .header import WITHIN_ROWS, Expectation, Row
from .layout import lay_out
from .sheet import Column, Sheet

LEAST_BYTES = limits.MIB  # a shorter file is read by rows in the time that pandas takes to load
PIECE_BYTES = 2 * limits.MIB
_SHORTEST_PIECE = 4096  # bytes; calling pandas costs as much as reading so many by rows
_LAST_LINES = 20
_MOST_THREADS = 8
_PANDAS_THAT_ROUNDS_RIGHT = (3, 1)  # as Python's `float` does. An earlier one has to be asked, and is then slower.

Data = bytes | mmap.mmap
_Cells = dict[int, np.ndarray]  # by the position of the column


class _Piece(NamedTuple):
    """Whole lines, by their offsets in the file. `is_plain`: whether pandas is to try them."""

    start: int
    stop: int
    is_plain: bool


@dataclass(frozen=True)
class _Format:
    """types: by position, float for a column of plain numbers, and object for any other."""

    delimiter: str
    decimal: str
    types: dict[int, type]


def read(
    data: Data, path: Path | None, delimiter: str, expected: Expectation, decimal: str | None, account: Account
) -> Sheet | None:
    """The sheet in UTF-8 data, or None if it is not regular enough. `account` is then left as it was.

    path: the file, if the data are its very bytes.
    """
    try:
        sheet = _read(data, path, delimiter, expected, decimal)
    except InputError:
        return None  # reading by rows finds the first fault in the whole file
    if sheet is None:
        return None
    account.skipped += sheet.account.skipped
    account.remarks += sheet.account.remarks
    return replace(sheet, account=account)


def _read(data: Data, path: Path | None, delimiter: str, expected: Expectation, decimal: str | None) -> Sheet | None:
    is_spaced = delimited.is_spaced(delimiter)
    head = _head(data)
    rows, line_count = _rows(data, head, delimiter, first_line=1)
    beginning = lay_out(rows, expected, Account(), is_spaced)
    decimal = decimal or beginning.proved_decimal(beginning.columns)
    form = _format(beginning, delimiter, decimal or ("," if delimiter == ";" else "."))
    if form is None:
        return None

    beginning.decimal = decimal
    if path is not None and (sheet := _at_once(data, path, head, beginning, line_count, form)):
        return sheet

    others = list(_pieces(data, head.stop))
    with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as threads:
        parsed = list(threads.map(lambda piece: _parsed_piece(data, piece, form), others))

    parsed_from: dict[int, _Cells] = {}  # by the first line
    for piece, cells in zip(others, parsed, strict=True):
        if cells is None:
            more_rows, more_lines = _rows(data, piece, delimiter, line_count + 1)
            rows += more_rows
        else:
            parsed_from[line_count + 1] = cells
            more_lines = _length(cells)
        line_count += more_lines

    is_parsed = np.zeros(line_count, bool)
    for first_line, cells in parsed_from.items():
        is_parsed[first_line - 1 :][: _length(cells)] = True
    outline = lay_out(rows, expected, Account(), is_spaced, is_left_out=is_parsed)
    is_as_it_began = outline.header_lines == beginning.header_lines and outline.headings == beginning.headings
    goes_on_to_the_end = max(parsed_from, default=0) < outline.lines[-1]
    if not is_as_it_began or not goes_on_to_the_end or _format(outline, delimiter, form.decimal) != form:
        return None
    return _joined(replace(outline, decimal=decimal), parsed_from, is_parsed, form)


def _at_once(data: Data, path: Path, head: _Piece, beginning: Sheet, line_count: int, form: _Format) -> Sheet | None:
    """The sheet, if nothing but data follows the header. pandas is at its quickest with a whole file."""
    first_line = int(beginning.lines[0])
    is_unbroken = len(beginning.lines) == line_count - first_line + 1 and len(beginning.header_lines) <= 1
    if not is_unbroken or data.find(b"#", head.stop) >= 0:
        return None
    start = 0
    for _ in range(first_line - 1):
        start = _next_line(data, start)
    cells = _parsed(path, form, skipped_lines=first_line - 1)
    if cells is None or _has_cell_of_several_lines(data, start, cells):
        return None

    columns = []
    for column in beginning.columns:
        whole = cells[column.position]
        whole_cells = whole if form.types[column.position] is float else _cleaned(whole.tolist())
        columns.append(replace(column, cells=whole_cells))
    sheet = replace(beginning, columns=columns, lines=np.arange(first_line, first_line + _length(cells)))
    return sheet if _begins_alike(sheet, beginning) else None


def _begins_alike(sheet: Sheet, beginning: Sheet) -> bool:
    """pandas may count the lines above the data otherwise, if they have odd quotes or line ends."""
    rows = len(beginning.lines)
    for column, by_rows in zip(sheet.columns, beginning.columns, strict=True):
        expected = _floats(by_rows) if isinstance(column.cells, np.ndarray) else by_rows.text()
        if list(column.cells[:rows]) != expected:
            return False
    return True


def _floats(column: Column) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in column.text()]


def _head(data: Data) -> _Piece:
    """The lines in which the header is looked for."""
    start = unmarked = 0
    while unmarked <= WITHIN_ROWS and start < len(data):
        unmarked += data[start] not in b"#\r\n"
        start = _next_line(data, start)
    return _Piece(0, start, is_plain=False)


def _pieces(data: Data, start: int) -> Iterator[_Piece]:
    """From that offset on. The last has any notes below the table, and each comment is one of its own."""
    last_lines = len(data)
    for _ in range(_LAST_LINES):
        last_lines = max(data.rfind(b"\n", start, last_lines - 1) + 1, start)
    while start < last_lines:
        if data[start] == ord("#"):
            piece = _Piece(start, _next_line(data, start), is_plain=False)
        else:
            stop = min(_next_line(data, start + PIECE_BYTES), last_lines)
            if data.find(b"#", start, stop) >= 0:  # far quicker than looking for two bytes
                stop = data.find(b"\n#", start, stop) + 1 or stop
            piece = _Piece(start, stop, is_plain=stop - start >= _SHORTEST_PIECE)
        yield piece
        start = piece.stop
    yield _Piece(start, len(data), is_plain=False)


def _next_line(data: Data, offset: int) -> int:
    return data.find(b"\n", offset) + 1 or len(data)


def _rows(data: Data, piece: _Piece, delimiter: str, first_line: int) -> tuple[list[Row], int]:
    """The piece's rows, and its number of lines."""
    text = decode(data[piece.start : piece.stop], "utf-8")
    if text.count('"') % 2 and not text.startswith("#"):
        raise InputError("has a quote that runs from one piece into the next.")
    lines = io.StringIO(text).readlines()
    return list(delimited.rows(lines, delimiter, first_line)), len(lines)


def _format(sheet: Sheet, delimiter: str, decimal: str) -> _Format | None:
    """None if pandas could not tell a row of data from any other line."""
    types: dict[int, type] = {}
    for column in sheet.columns:
        types[column.position] = float if all(is_plain(cell, decimal) for cell in column.text()) else object
    if float not in types.values() or delimiter == decimal:
        return None
    if delimiter == delimited.WIDE_SPACES and object in types.values():
        return None
    return _Format(delimiter, decimal, types)


def _parsed_piece(data: Data, piece: _Piece, form: _Format) -> _Cells | None:
    if not piece.is_plain:
        return None
    text = data[piece.start : piece.stop]
    cells = _parsed(io.BytesIO(text), form)
    return None if cells is None or _has_cell_of_several_lines(text, 0, cells) else cells


def _has_cell_of_several_lines(data: Data, start: int, cells: _Cells) -> bool:
    """Whether the lines from that offset on outnumber the rows, as when a stray quote has taken some in."""
    if data.find(b'"', start) < 0:
        return False
    return data[start:].rstrip(b"\n").count(b"\n") + 1 != _length(cells)


def _parsed(source: Path | io.BytesIO, form: _Format, skipped_lines: int = 0) -> _Cells | None:
    """The columns, or None unless each line is a row that fits."""
    import pandas  # slow to import

    is_spaced = delimited.is_spaced(form.delimiter)
    release = tuple(map(int, pandas.__version__.split(".")[:2]))
    exactly = {"float_precision": "round_trip"} if release < _PANDAS_THAT_ROUNDS_RIGHT else {}
    try:
        frame = pandas.read_csv(
            source,
            compression=None,
            skiprows=skipped_lines,
            sep=r"\s+" if is_spaced else form.delimiter,
            decimal=form.decimal,
            header=None,
            dtype=defaultdict(lambda: object, form.types),
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            **exactly,
        )
    except ValueError:
        return None

    cells = {position: column.to_numpy() for position, column in frame.items()}
    if not form.types.keys() <= cells.keys():
        return None
    for position, column in cells.items():
        if position not in form.types and (column != "").any():  # a column that the first lines leave empty
            return None
        if is_spaced and column.dtype == object and (column == "").any():
            return None
    return cells


def _length(cells: _Cells) -> int:
    return len(next(iter(cells.values())))


def _joined(outline: Sheet, parsed_from: dict[int, _Cells], is_parsed: np.ndarray, form: _Format) -> Sheet:
    """The outline's rows and the parsed ones, in the order of their lines."""
    is_data = is_parsed.copy()
    is_data[outline.lines - 1] = True
    lines = np.flatnonzero(is_data)
    lines += 1
    outline_rows = lines.searchsorted(outline.lines)
    first_rows = lines.searchsorted(list(parsed_from)).tolist()

    columns = []
    for column in outline.columns:
        is_numeric = form.types[column.position] is float
        whole: np.ndarray = np.empty(len(lines), form.types[column.position])
        whole[outline_rows] = _floats(column) if is_numeric else column.text()
        for first_row, cells in zip(first_rows, parsed_from.values(), strict=True):
            whole[first_row:][: _length(cells)] = cells[column.position]
        columns.append(Column(column.heading, column.position, whole if is_numeric else _cleaned(whole.tolist())))
    return replace(outline, columns=columns, lines=lines)


def _cleaned(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    if not joined.isascii():
        return list(map(cleaned, cells))
    if " " in joined or "\t" in joined:
        return list(map(str.strip, cells))
    return cells
