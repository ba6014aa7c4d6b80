"""Reads a long file of text at the speed of pandas.

Its outline, which is its first and last lines and all comments and empty lines, is laid out like any short file. pandas
then parses the rows of data. It is told which columns are plain numbers, and fails at any line that does not fit, such
as a second header. The whole file is then read row by row, so this module changes no result.
"""

import io
import warnings
from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError

from . import delimited
from .account import Account
from .cells import cleaned, is_plain
from .header import WITHIN_ROWS, Expectation, Row
from .layout import lay_out
from .sheet import Column, Sheet

LEAST_CHARACTERS = 2**20  # a shorter file is read by rows in the time that pandas takes to load
_LAST_LINES = 20
_PANDAS_THAT_ROUNDS_RIGHT = (3, 1)  # as Python's `float` does. An earlier one has to be asked, and is then slower.
_MOST_OUTLINE_SHARE = 0.75  # of the lines; with more, nothing is gained


class _Lines:
    """The lines of a text, numbered from 1."""

    def __init__(self, text: str) -> None:
        self._data = (text if text.endswith("\n") else text + "\n").encode("utf-8", "replace")
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._starts = np.concatenate([[0], np.flatnonzero(self._bytes == ord("\n")) + 1])

    def outline(self) -> np.ndarray:
        """Whether each line is in it."""
        first_bytes = self._bytes[self._starts[:-1]]
        is_in = (first_bytes == ord("#")) | (first_bytes == ord("\n"))
        first_others = np.flatnonzero(~is_in)[: WITHIN_ROWS + 1]
        is_in[first_others] = True
        is_in[-_LAST_LINES:] = True
        return is_in

    def runs(self, is_wanted: np.ndarray) -> list[tuple[int, memoryview]]:
        """Each stretch of wanted lines, with the number of its first."""
        edges = np.flatnonzero(np.diff(is_wanted, prepend=False, append=False))
        data = memoryview(self._data)
        runs = []
        for first, beyond in edges.reshape(-1, 2).tolist():
            runs.append((first + 1, data[self._starts[first] : self._starts[beyond]]))
        return runs


def read(text: str, delimiter: str, expected: Expectation, decimal: str | None, account: Account) -> Sheet | None:
    """The sheet, or None if the file is not regular enough. `account` is then left as it was."""
    lines = _Lines(text)
    is_outline = lines.outline()
    if is_outline.mean() > _MOST_OUTLINE_SHARE:
        return None
    outline = _laid_out(lines, is_outline, delimiter, expected)
    if outline is None or len(outline.header_lines) > 1:
        return None
    unseen = np.flatnonzero(~is_outline) + 1
    if not outline.lines[0] < unseen[0] <= unseen[-1] < outline.lines[-1]:
        return None

    is_data = ~is_outline
    is_data[outline.lines - 1] = True
    known_decimal = decimal or outline.proved_decimal(outline.columns)
    body = b"".join(run for _, run in lines.runs(is_data))
    columns = _parsed(body, delimiter, known_decimal or ("," if delimiter == ";" else "."), outline.columns)
    if columns is None or len(columns[0].cells) != is_data.sum():
        return None

    account.skipped += outline.account.skipped
    account.remarks += outline.account.remarks
    return replace(outline, columns=columns, lines=np.flatnonzero(is_data) + 1, account=account, decimal=known_decimal)


def _laid_out(lines: _Lines, is_outline: np.ndarray, delimiter: str, expected: Expectation) -> Sheet | None:
    rows: list[Row] = []
    try:
        for first_line, run in lines.runs(is_outline):
            rows += delimited.rows(io.StringIO(str(run, "utf-8")), delimiter, first_line)
        return lay_out(rows, expected, Account(), delimited.is_spaced(delimiter), is_left_out=~is_outline)
    except InputError:
        return None  # reading by rows finds the first fault in the whole file


def _parsed(body: bytes, delimiter: str, decimal: str, outline: list[Column]) -> list[Column] | None:
    """The columns in full, or None if some line does not fit them."""
    import pandas  # slow to import

    plain = [column.position for column in outline if all(is_plain(cell, decimal) for cell in column.text())]
    if not plain or delimiter == decimal or delimiter == delimited.WIDE_SPACES:
        return None
    is_spaced = delimited.is_spaced(delimiter)
    release = tuple(map(int, pandas.__version__.split(".")[:2]))
    exactly = {"float_precision": "round_trip"} if release < _PANDAS_THAT_ROUNDS_RIGHT else {}
    types = {column.position: float if column.position in plain else object for column in outline}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pandas.errors.DtypeWarning)
            frame = pandas.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if is_spaced else delimiter,
                decimal=decimal,
                header=None,
                dtype=types,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **exactly,
            )
    except (ValueError, pandas.errors.DtypeWarning):
        return None

    if not set(types) <= set(frame.columns):
        return None
    for position in set(frame.columns) - set(types):  # empty throughout the outline
        if (frame[position] != "").any():
            return None

    columns = []
    for column in outline:
        values = frame[column.position].to_numpy()
        cells = values if column.position in plain else _cleaned(values.tolist())
        if is_spaced and isinstance(cells, list) and "" in cells:
            return None
        columns.append(replace(column, cells=cells))
    return columns


def _cleaned(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    if not joined.isascii():
        return list(map(cleaned, cells))
    if " " in joined or "\t" in joined:
        return list(map(str.strip, cells))
    return cells
