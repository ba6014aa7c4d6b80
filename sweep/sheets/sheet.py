"""`Sheet`: the columns of a table, whatever it came from, and the numbers in them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import quoted

from . import code_pages, units
from .account import Account
from .cells import as_cell, has_number, is_ambiguous, is_like_date, is_missing, is_number, parse_cell, possible_marks

_TELLING_ROWS = 1000  # what kind of column it is shows in so many of its first cells
# What spreadsheets, R, pandas and samplers call the columns that they add.
_BOOKKEEPING = re.compile(
    r"""
    | \# | x | unnamed.* | \.*\d+   # no heading, or one that was made up for a column without
    | \.?(index|id|no\.?|nr\.?|row|run|set|label|name|sample|draw|chain|iter|iteration)
    | deviance                      # which JAGS and BUGS add
    | .*__                          # Stan's diagnostics, such as lp__
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(eq=False)
class Column:
    """position: in the source, from 0. cells: their text, or an array of floats if they are known to be numbers."""

    heading: str
    position: int
    cells: list[str] | np.ndarray

    @property
    def name(self) -> str:
        """For a list of columns."""
        return self.heading or f"column {self.position + 1}"

    def text(self, rows: int | None = None) -> list[str]:
        """The cells, or the first so many."""
        if isinstance(self.cells, np.ndarray):
            return [as_cell(value) for value in self.cells[:rows].tolist()]
        return self.cells[:rows]

    @property
    def is_text(self) -> bool:
        """Whether it holds no number."""
        return not isinstance(self.cells, np.ndarray) and not has_number(self.text(_TELLING_ROWS))

    @property
    def is_partly_text(self) -> bool:
        """Whether it is headed as labels are, and has some that are no numbers, or are percents such as "2.5%"."""
        is_index = self.is_bookkeeping and not self.position and not self.heading.endswith("__")
        may_be_labels = is_index or self.heading.casefold() in ("label", "name")
        if not may_be_labels or isinstance(self.cells, np.ndarray):
            return False
        filled = [cell for cell in self.text(_TELLING_ROWS) if not is_missing(cell)]
        return any(not is_number(cell) or cell.endswith("%") for cell in filled)

    @property
    def is_dates(self) -> bool:
        """Whether most of it is written as dates are."""
        filled = [cell for cell in self.text(_TELLING_ROWS) if cell]
        return 2 * sum(map(is_like_date, filled)) > len(filled)

    @property
    def is_bookkeeping(self) -> bool:
        return is_bookkeeping(self.heading)

    def counts_from(self, *firsts: int) -> bool:
        """Whether it numbers the rows, beginning with one of these."""
        for first in firsts:
            if isinstance(self.cells, np.ndarray):
                if np.array_equal(self.cells, first + np.arange(len(self.cells))):
                    return True
            elif all(cell == str(count) for count, cell in enumerate(self.cells, first)):
                return True
        return False


def is_bookkeeping(heading: str) -> bool:
    """Whether programs are known to add a column of that name."""
    return _BOOKKEEPING.fullmatch(heading) is not None


@dataclass
class Sheet:
    """A table without its titles, comments and empty rows. If it has no header, all headings are empty.

    lines: what a message calls each row. In a file that is its line.
    decimal: the decimal mark, if it is known.
    usual_decimal: the one that goes with the file's delimiter.
    is_guessed_text: whether its code page is a guess.
    comments: their text by line.
    header_lines: where the header stands, and where it is repeated.
    above_header: the cells of the row just above it, by position, which may name the columns as a whole.
    """

    columns: list[Column]
    lines: np.ndarray
    account: Account
    decimal: str | None = None
    usual_decimal: str = "."
    is_guessed_text: bool = False
    comments: dict[int, str] = field(default_factory=dict)
    header_lines: list[int] = field(default_factory=list)
    above_header: list[str] = field(default_factory=list)

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    def only(self, is_kept: np.ndarray) -> "Sheet":
        """The sheet with some of its rows."""
        rows = np.flatnonzero(is_kept)
        columns = []
        for column in self.columns:
            cells = column.cells
            kept = cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows.tolist()]
            columns.append(replace(column, cells=kept))
        return replace(self, columns=columns, lines=self.lines[rows])

    def cell_name(self, row: int, column: Column) -> str:
        """As a message calls it: by its line in the file, and its heading if it has one."""
        heading = quoted(column.heading) if column.heading else column.position + 1
        return f"row {self.lines[row]}, column {heading}"

    def labels(self, column: Column) -> list[str]:
        """The column's text, where that is kept. Raises `InputError` if it seems to be in another code page."""
        labels = column.text()
        if self.is_guessed_text:
            code_pages.check_legible(labels)
            self.account.remark("not UTF-8, so read as Windows-1252")
        return labels

    def check_unit(self, column: Column, unit: str, expected: units.Expected) -> None:
        """Refuses a column whose heading has a unit that is not the expected one."""
        if not unit:
            return
        if units.is_percent(unit) and all(cell.endswith("%") or is_missing(cell) for cell in column.text()):
            return  # each cell says so itself, and is read as a fraction
        with place(f"column {quoted(column.heading)}"):
            units.check(unit, expected, self.account)

    def numbers(self, wanted: Sequence[Column], may_be_missing: bool = False) -> list[np.ndarray]:
        """The columns as finite numbers. Raises `InputError` at the first cell that is none.

        may_be_missing: whether a cell that is empty or says "NA" is allowed. It becomes NaN.
        """
        decimal = self.decimal or self.proved_decimal(wanted) or self._unproved_decimal(wanted)
        return [self._parse(column, decimal, may_be_missing) for column in wanted]

    def proved_decimal(self, columns: Sequence[Column]) -> str | None:
        """The mark of the first cell that is a number with only one of them. A cell such as "1,250" proves nothing."""
        for column in columns:
            if isinstance(column.cells, np.ndarray) or not re.search("[.,]", "".join(column.cells)):
                continue
            for cell in column.cells:
                marks = possible_marks(cell)
                if len(marks) == 1 and not is_ambiguous(cell):
                    return marks[0]
        return None

    def _unproved_decimal(self, columns: Sequence[Column]) -> str:
        """The usual mark. If a cell has the other, the user has to say what that means."""
        other = "." if self.usual_decimal == "," else ","
        for column in columns:
            if isinstance(column.cells, np.ndarray):
                continue
            for row, cell in enumerate(column.cells):
                if other in cell and is_ambiguous(cell):
                    raise InputError(
                        f"{self.cell_name(row, column)} holds {quoted(cell)}, whose mark may be decimal or part the"
                        ' thousands. Add decimal = "." or decimal = ",".'
                    )
        return self.usual_decimal

    def _parse(self, column: Column, decimal: str, may_be_missing: bool) -> np.ndarray:
        values = column.cells if isinstance(column.cells, np.ndarray) else _plain_numbers(column.cells, decimal)
        if values is not None and np.isfinite(values).all():
            return values

        parsed = []
        for row, cell in enumerate(column.text()):
            value = parse_cell(cell, decimal)
            if value is None and not (may_be_missing and is_missing(cell)):
                raise InputError(f"{self.cell_name(row, column)} {_why_no_number(cell, decimal, may_be_missing)}")
            parsed.append(np.nan if value is None else value)
        return np.array(parsed)


def _plain_numbers(cells: list[str], decimal: str) -> np.ndarray | None:
    """The column if `float` can read all of it, and else None. Most are like that, and it is much quicker."""
    if not re.fullmatch(rf"[-+0-9eE{decimal}]*", "".join(cells)):
        return None
    try:
        return np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return None


def _why_no_number(cell: str, decimal: str, may_be_missing: bool) -> str:
    if cell in ("", "nan"):
        return "is empty. Fill it in, or delete the row."
    if cell.startswith("="):
        return f"holds the formula {quoted(cell)} without its result. Open the file in a spreadsheet, and save it."
    if is_number(cell) and parse_cell(cell, "," if decimal == "." else ".") is not None:
        return f'holds {quoted(cell)}, but the decimal mark is "{decimal}". Use one mark throughout.'
    # Deleting a row of reports would join its interval to the next.
    otherwise = "leave the cell empty" if may_be_missing else "delete the row"
    return f"holds {quoted(cell)}, which is not a finite number. Correct it, or {otherwise}."
