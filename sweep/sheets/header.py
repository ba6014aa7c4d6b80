"""Finds the header among the first rows of a file, and the row at which the data begin.

Titles, comments and details of an export may stand above it. The caller says what a heading looks like, since it knows
which names to expect. A file without such a heading has its data where the commonest kind of row begins.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .cells import is_value

WITHIN_ROWS = 200  # the header is looked for in so many rows, not counting comments
_HEADING = re.compile(r"(?:[\[(][^\[\]()]*[\])]| \([^()]*\)|[^\s,;])+")  # brackets may hold any delimiter
_TELLING_CELLS = 64  # of a row, which may have thousands


class Row(NamedTuple):
    """line: its number in the file, for messages. cells: without the empty ones at its end, and so at least one.

    had_comment: whether one followed its numbers.
    """

    line: int
    cells: list[str]
    had_comment: bool = False

    @property
    def first(self) -> str:
        """The first cell that holds something."""
        return self.cells[0] or next(cell for cell in self.cells if cell)

    @property
    def is_marked(self) -> bool:
        """Whether it begins as a comment does. So may a header or a label, and a spreadsheet's error such as #N/A."""
        first = self.first
        return first.startswith("#") and first != "#N/A" and not (first.isupper() and first.endswith(("!", "?")))

    @property
    def has_values(self) -> bool:
        return any(map(is_value, self.cells))

    @property
    def pattern(self) -> tuple[bool, ...]:
        """Which of its cells hold a number or a date."""
        return tuple(map(is_value, self.cells[:_TELLING_CELLS]))

    @property
    def is_all_values(self) -> bool:
        return all(is_value(cell) for cell in self.cells if cell)


@dataclass(frozen=True)
class Expectation:
    """What the caller knows of the table.

    least_values: how many numbers or dates a row has at least.
    labels: those of the model, if they may stand beside the rows as well as above the columns.
    has_quoted_row_numbers: whether rows begin with a number in quotes, as R writes its row names.
    """

    is_heading: Callable[[str], bool]
    least_values: int = 1
    labels: Collection[str] = ()
    has_quoted_row_numbers: bool = False

    def headings_in(self, row: Row) -> int:
        return sum(not is_value(cell) and self.is_heading(cell) for cell in row.cells if cell)


class Top(NamedTuple):
    """header: None if there is none. first_data: the first row with numbers. headings: how many are known."""

    header: Row | None
    first_data: Row
    headings: int


def beginning(rows: Sequence[Row]) -> list[Row]:
    """The rows in which the header is looked for."""
    unmarked = 0
    for count, row in enumerate(rows):
        unmarked += not row.is_marked
        if unmarked > WITHIN_ROWS:
            return list(rows[:count])
    return list(rows)


def find_top(rows: Sequence[Row], expected: Expectation) -> Top | None:
    """None if no row has numbers."""
    plain = [row for row in rows if not row.is_marked]
    if not any(row.has_values for row in plain):
        # Every row may have a label such as #1.
        plain = [row for row in rows if not row.is_marked or (len(row.cells) > 1 and row.has_values)]
    has_values = [row.has_values for row in plain]
    if not any(has_values):
        return None

    top = _with_known_headings(plain, has_values, expected)
    if top is not None:
        return top
    start = _start_of_data(plain, has_values, expected)
    first_data = plain[start]
    if not expected.labels and start + 1 < len(plain) and (headings := expected.headings_in(first_data)):
        return Top(first_data, plain[start + 1], headings)  # a header with a number in it, such as time,0

    if start + 1 < len(plain) and _is_from_pandas(first_data) and plain[start + 1].cells[0]:
        return Top(first_data, plain[start + 1], 0)

    commented = _commented_header(rows, first_data, expected)
    if commented is not None:
        return Top(commented, first_data, expected.headings_in(commented))
    if start > 0 and (recut := _cut_anew(plain[start - 1], len(first_data.cells), expected)):
        return Top(recut, first_data, len(recut.cells))
    if start > 0 and not has_values[start - 1] and _may_head(plain[start - 1], first_data):
        return Top(plain[start - 1], first_data, 0)
    return Top(None, first_data, 0)


def _with_known_headings(rows: list[Row], has_values: list[bool], expected: Expectation) -> Top | None:
    """The row without numbers that has the most headings. Of equals it is the last above the first of their data."""
    best = None
    candidate, most = None, 0
    for row, is_data in zip(rows, has_values, strict=True):
        if not is_data:
            headings = expected.headings_in(row)
            if headings and headings >= most:
                candidate, most = row, headings
        elif candidate is not None:
            if best is None or most > best.headings:
                best = Top(candidate, row, most)
            candidate, most = None, 0
    return best


def _start_of_data(rows: list[Row], has_values: list[bool], expected: Expectation) -> int:
    """The first row with a label or of the commonest kind, or any with numbers just above, since those may be data."""
    patterns = [row.pattern for row in rows]
    counts = Counter(pattern for pattern in patterns if any(pattern))
    commonest = max(counts, key=lambda pattern: (counts[pattern] * sum(pattern), len(pattern)))
    start = patterns.index(commonest)
    if expected.labels:
        labelled = (place for place, row in enumerate(rows) if has_values[place] and expected.headings_in(row))
        start = next(labelled, start)
    while start > 0 and has_values[start - 1]:
        above = rows[start - 1]
        is_parted = above.line + 1 < rows[start].line
        if is_parted and len(above.cells) < len(rows[start].cells) and not above.is_all_values:
            break
        start -= 1
    return start


def _is_from_pandas(row: Row) -> bool:
    """Whether it is ",0,1,2", the header of columns without names beside an index without one."""
    corner, *others = row.cells
    return not corner and others == [str(count) for count in range(len(others))]


def _may_head(row: Row, data: Row) -> bool:
    """Whether a row of unknown names is wide enough for a header. It may lack a cell above the rows' own names."""
    filled = sum(map(bool, row.cells))
    if filled == 1:
        return len(row.cells) == len(data.cells)
    has_row_names = data.cells[0] in ("0", "1") or not is_value(data.cells[0])
    return len(row.cells) >= len(data.cells) - has_row_names


def _commented_header(rows: Sequence[Row], data: Row, expected: Expectation) -> Row | None:
    """The last comment above the data that has known headings and their width, as NumPy's "# beta,gamma" has."""
    for row in reversed(rows):
        if row.line >= data.line or not row.is_marked:
            continue
        header = without_mark(row, len(data.cells), expected)
        if header.cells and _may_head(header, data) and expected.headings_in(header):
            return header
    return None


def _cut_anew(row: Row, width: int, expected: Expectation) -> Row | None:
    """The row as a header with another delimiter than the data have, if it then has known headings and nothing else."""
    text = " ".join(row.cells).lstrip("# ")
    recut = Row(row.line, _HEADING.findall(text))
    is_header = len(recut.cells) == width and expected.headings_in(recut) == width
    return recut if is_header else None


def without_mark(row: Row, width: int, expected: Expectation) -> Row:
    """A comment as a header of that many columns. A heading such as "# of doses" keeps its mark."""
    if recut := _cut_anew(row, width, expected):
        return recut
    first, *others = row.cells
    name = first.lstrip("# ")
    if not name and len(others) >= width:
        return Row(row.line, others)  # the mark was parted from the first heading like a cell of its own
    if name and expected.is_heading(name):
        return Row(row.line, [name, *others])
    return row
