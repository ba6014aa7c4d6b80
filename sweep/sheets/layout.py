"""From the rows of a file to a `Sheet`. Each row becomes data, or is passed over as one of these:

- a title or other line above the header, unless it looks like data;
- a comment, unless it is a row of data whose label begins with "#";
- an empty row, or a rule of dashes;
- the header again, where files or blocks were joined. Its columns may then come in another order;
- a row of units, which joins the headings;
- a note below the table, or the title of a further block.
"""

import re
from collections.abc import Sequence

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing, quoted

from . import units
from .account import Account
from .cells import is_missing, is_value
from .header import Expectation, Row, Top, beginning, find_top, without_mark
from .sheet import Column, Sheet

_RULE = re.compile(r"[-=_:+| ]{3,}|```\w*")
_NOTE = re.compile(r"(?:sources?|notes?|n\.?b\.?|data|exported|generated|created)\b.*:", re.IGNORECASE)
_FOOTNOTE_MARKS = tuple("*†‡¹²³")
_WORDS_OF_A_SENTENCE = 4


def lay_out(
    rows: Sequence[Row],
    expected: Expectation,
    account: Account,
    is_spaced: bool = False,
    is_left_out: np.ndarray | None = None,
) -> Sheet:
    """Raises `InputError` if the rows make no table, or several.

    is_spaced: whether spaces part the cells. An empty one then leaves no trace, and shifts those after it.
    is_left_out: for each line, whether it holds data though it is not among the rows. Others that lack are empty.
    """
    top = find_top(without_rules(beginning(rows)), expected)
    if top is None:
        raise InputError("has no rows of numbers. Put the names in one row, and the values below it.")

    layout = _Layout(top, expected, beginning(rows))
    previous = 0
    for row in rows:
        gap = row.line - previous - 1
        if gap and is_left_out is not None:
            gap -= int(is_left_out[previous : row.line].sum())
        if gap:
            gap = max(gap - "".join(row.cells).count("\n"), 0)  # a row may span lines
        layout.add(row, gap)
        previous = row.line
    layout.finish(account)

    header = _fitted_header(layout.header, layout.data, expected)
    if is_spaced:
        _check_equal_widths(layout.data, len(header) or len(top.first_data.cells))
    lines = np.array([row.line for row in layout.data])
    columns = _columns(header, layout.data)
    above_header = [] if is_spaced else layout.above_header  # spaces do not show what a word stands above
    return Sheet(
        columns, lines, account, comments=layout.comments, header_lines=layout.header_lines, above_header=above_header
    )


def without_rules(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not _is_rule(row)]


def _is_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row.cells if cell)


class _Layout:
    """Sorts rows as they come."""

    def __init__(self, top: Top, expected: Expectation, first_rows: list[Row]) -> None:
        self._top = top
        self._expected = expected
        self._start = (top.header or top.first_data).line
        self._width = len(top.first_data.cells)
        self._own_header = _before_comment(top.header.cells, self._width, expected) if top.header else []
        self._has_values_first = self._is_first_column_values(first_rows)

        self.header = self._own_header  # with its units
        self.header_lines: list[int] = []
        self.data: list[Row] = []
        self.comments: dict[int, str] = {}
        self.above_header: list[str] = []

        self._has_marked_header = False
        self._titles: list[Row] = []
        self._notes: list[Row] = []
        self._undecided: list[Row] = []  # notes if a header or the end follows, and otherwise faulty data
        self._order: list[int] | None = None  # of the present block's columns, if it is not that of the first
        self._empty_rows = 0
        self._rules = 0
        self._inline_comments = 0

    def add(self, row: Row, gap: int) -> None:
        """gap: the number of empty rows before it."""
        if row.line > self._start:
            self._empty_rows += gap

        if self._top.header and row.line == self._start:
            self.header_lines.append(row.line)
            self._has_marked_header = row.is_marked
        elif row.is_marked:
            self._add_marked(row)
        elif row.line < self._start and not _is_rule(row):
            self._add_title(row)
        elif row.has_values and row.cells != self._own_header and not self._is_note(row, gap):
            self._add_data(row)
        else:
            self._add_text(row, gap)

    def _is_first_column_values(self, rows: list[Row]) -> bool:
        below = [row for row in rows if row.line >= self._top.first_data.line and not row.is_marked]
        firsts = [row.first for row in below if row.has_values]
        return bool(firsts) and all(map(is_value, firsts))

    def _add_marked(self, row: Row) -> None:
        is_below_header = row.line > self._start or self._top.header is None
        unmarked = without_mark(row, self._width, self._expected)
        if is_below_header and self._is_labelled_data(row):
            self._add_data(row)
        elif self.data and self._is_same_header(unmarked):
            self._begin_block(unmarked)
        elif self.data and self._has_marked_header and self._is_whole_header(unmarked):
            raise _second_table(unmarked)
        else:
            self.comments[row.line] = " ".join(row.cells)

    def _is_labelled_data(self, row: Row) -> bool:
        """Whether a row that begins with "#" has a label there, and numbers where the data have them."""
        pairs = zip(row.pattern[1:], self._top.first_data.pattern[1:], strict=False)
        if not any(map(all, pairs)) or len(row.cells) > max(self._width, len(self._own_header)):
            return False
        is_switched_off = is_value(row.first.lstrip("# "))
        if self._expected.labels and self._expected.is_heading(row.first.lstrip("# ")):
            return self._expected.is_heading(row.first)
        if not self._has_values_first:
            return len(row.cells) >= self._width or not is_switched_off

        heading = next(filter(None, self._own_header), "")
        may_be_labels = bool(heading) and not self._expected.is_heading(heading)
        return may_be_labels and not is_switched_off and row.pattern[1:] == self._top.first_data.pattern[1:]

    def _add_title(self, row: Row) -> None:
        if row.has_values and self._looks_like_data(row):
            raise InputError(
                f"row {row.line} has numbers, but the table begins at row {self._start}. Give all rows one header, or"
                ' put "#" before those that are no data.'
            )
        self._titles.append(row)
        if row.line == self._start - 1:
            self.above_header = row.cells

    def _looks_like_data(self, row: Row) -> bool:
        """As opposed to a detail of the export, such as "Seed,42"."""
        if row.is_all_values and (len(row.cells) > 1 or self._width == 1):
            return True
        is_like_the_rest = row.pattern == self._top.first_data.pattern
        if is_like_the_rest and sum(row.pattern) > 1:
            return True
        if not self._titles or self._titles[-1].has_values:
            return False
        above = self._titles[-1]
        if is_like_the_rest and len(above.cells) == len(row.cells):
            return True
        pairs = zip(above.cells, row.cells, strict=False)
        return any(heading and is_value(cell) and self._expected.is_heading(heading) for heading, cell in pairs)

    def _add_data(self, row: Row) -> None:
        self.data += self._undecided
        self._undecided = []
        beyond_header = row.cells[len(self._own_header) :] if self._own_header else []
        if beyond_header and beyond_header[0].startswith("# "):
            row = Row(row.line, row.cells[: len(self._own_header)], had_comment=True)
        self._inline_comments += row.had_comment
        if self._order is not None and len(row.cells) <= len(self._order):
            cells = row.cells + [""] * (len(self._order) - len(row.cells))
            row = Row(row.line, [cells[position] for position in self._order])
        self.data.append(row)

    def _add_text(self, row: Row, gap: int) -> None:
        follows_header = bool(self.header_lines) and (not self.data or self.data[-1].line < self.header_lines[-1])
        if _is_rule(row):
            self._rules += 1
        elif self._is_same_header(row):
            self._begin_block(row)
        elif follows_header and _is_units(row):
            self._add_units(row)
        elif self._is_note(row, gap):
            self._undecided.append(row)
        elif self.data and self._is_other_header(row):
            raise _second_table(row)
        else:
            self._add_data(row)  # whoever wants its numbers says what is wrong with them

    def _is_same_header(self, row: Row) -> bool:
        return bool(self._own_header) and sorted(_folded(row.cells)) == sorted(_folded(self._own_header))

    def _is_whole_header(self, row: Row) -> bool:
        return bool(row.cells) and self._expected.headings_in(row) == len(row.cells)

    def _is_other_header(self, row: Row) -> bool:
        own_label = 1 if self._expected.labels else 0
        return self._expected.headings_in(row) > own_label

    def _begin_block(self, row: Row) -> None:
        self._notes += self._undecided
        self._undecided = []
        self.header_lines.append(row.line)
        ours, theirs = _folded(self._own_header), _folded(row.cells)
        self._order = None
        if ours != theirs:
            if len(set(ours)) < len(ours) or self._width > len(ours):
                raise InputError(f"row {row.line} repeats the header in another order. Give all rows one order.")
            self._order = [theirs.index(heading) for heading in ours]

    def _add_units(self, row: Row) -> None:
        cells = row.cells + [""] * (len(self._own_header) - len(row.cells))
        if self._order is not None:
            cells = [cells[position] for position in self._order]
        header = []
        for heading, cell in zip(self._own_header, cells, strict=False):
            unit = cell.strip("()[]")
            has_unit = bool(units.split(heading)[1])
            header.append(f"{heading} ({unit})" if heading and unit not in ("", "-") and not has_unit else heading)
        if self.data and header != self.header:
            raise InputError(f"row {row.line} has other units than the rows above it. Give all rows the same.")
        self.header = header

    def _is_note(self, row: Row, gap: int) -> bool:
        """Whether it is set apart from the data, by an empty row or by its wording."""
        first = row.first
        if not self.data:
            return False
        if _NOTE.match(first) or (first.endswith(":") and gap):
            return row.pattern != self._top.first_data.pattern
        if row.has_values or first[0].isdecimal() or is_missing(first) or self._is_other_header(row):
            return False
        is_set_apart = bool(gap or self._undecided) or first.startswith(_FOOTNOTE_MARKS)
        if not is_set_apart and not self._has_values_first:
            return False  # it may be a label whose numbers are missing
        is_alone = sum(map(bool, row.cells)) == 1
        is_sentence = len(" ".join(row.cells).split()) >= _WORDS_OF_A_SENTENCE and not any(map(is_missing, row.cells))
        return is_sentence or (is_alone and is_set_apart)

    def finish(self, account: Account) -> None:
        self._notes += self._undecided
        account.skip_named([row.first for row in self._titles], "title line")
        account.skip(len(self.comments), "comment line")
        account.skip(self._inline_comments, "inline comment")
        account.skip(self._empty_rows, "empty row")
        account.skip(self._rules, "ruled line")
        account.skip(max(len(self.header_lines) - 1, 0), "repeated header")
        account.skip_named([row.first for row in self._notes], "note")
        if self.header != self._own_header:
            account.remark("the row below the header holds units")
        if not self.data:
            raise InputError("has no rows of numbers. Put the names in one row, and the values below it.")


def _before_comment(header: list[str], width: int, expected: Expectation) -> list[str]:
    """The header up to a "#" that follows a known heading above the last of that many columns."""
    name, mark, _ = header[:width][-1].partition(" # ")
    if mark and len(header) >= width and expected.is_heading(name.strip()):
        return [*header[: width - 1], name.strip()]
    return header


def _second_table(row: Row) -> InputError:
    return InputError(
        f"row {row.line} begins a second table, with other headings: {listing(map(quoted, row.cells))}. Give all rows"
        " the same columns, or each table a file."
    )


def _folded(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells]


def _is_units(row: Row) -> bool:
    return any(map(units.is_unit, row.cells))


def _fitted_header(header: list[str], data: list[Row], expected: Expectation) -> list[str]:
    """The header with a cell for each column. R's write.table leaves out the one above the rows' names or numbers."""
    if not header:
        return header
    header = header + [""] * (expected.least_values - len(header))  # values over time need no heading
    if {len(row.cells) for row in data} == {len(header) + 1}:
        names = Column("", 0, [row.cells[0] for row in data])
        if expected.has_quoted_row_numbers or names.counts_from(1) or (names.is_text and any(names.cells)):
            return ["", *header]
    for line, cells, _ in data:
        if len(cells) > len(header):
            raise InputError(
                f"row {line} has {len(cells)} cells under {len(header)} headings. Give every column a heading; "
                "with decimal commas, part the columns by semicolons."
            )
    return header


def _check_equal_widths(data: list[Row], width: int) -> None:
    for line, cells, _ in data[1:]:  # the first may be a header of numbers, without a cell above the labels
        if len(cells) != max(width, len(data[-1].cells)) or len(cells) - len(data[0].cells) > 1:
            raise InputError(
                f"row {line} has {len(cells)} cells, unlike the rows around it. Where spaces part the columns, write"
                " NA in an empty cell, and put quotes around a label with a space."
            )


def _columns(header: list[str], data: list[Row]) -> list[Column]:
    """Without those that hold nothing, not even a heading."""
    width = max(len(header), max(len(row.cells) for row in data))
    columns = []
    for position in range(width):
        heading = header[position] if position < len(header) else ""
        cells = [cells[position] if position < len(cells) else "" for _, cells, _ in data]
        if heading or any(cells):
            columns.append(Column(heading, position, cells))
    return columns
