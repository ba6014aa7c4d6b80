"""Which column of a table holds the times: one of dates, one that is headed so, or in the last resort the first."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing, matches, quoted

from . import dates, units
from .cells import is_plain
from .sheet import Column, Sheet

_TIME_HEADINGS = ("time", "t", "day", "days")
_DATE_HEADINGS = ("date", "dates", "datetime", "timestamp", "datum", "fecha")
_PERIOD_HEADINGS = ("hour", "hours", "week", "weeks", "month", "months", "year", "years")
_TIME_WORDS = frozenset(_TIME_HEADINGS + _DATE_HEADINGS + _PERIOD_HEADINGS + ("times", "elapsed")) - {"t"}
_VALUE_HEADINGS = ("value", "values", "scale", "factor", "multiplier")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?")


@dataclass(frozen=True)
class Run:
    """The run that a table is for: its first and last time, its unit of time, and the date of its start, if any.

    needs_named_times: whether the first column must not be taken for the times unless its heading or its dates say so.
    """

    start: float
    end: float
    time_unit: str
    date: datetime.datetime | None
    needs_named_times: bool = False


def is_time_heading(cell: str) -> bool:
    return bool(matches(units.split(cell)[0], _TIME_HEADINGS + _DATE_HEADINGS + _PERIOD_HEADINGS))


def says_date(column: Column) -> bool:
    """Whether its heading does."""
    return "date" in units.split(column.heading)[0].casefold() or _is_headed(column, _DATE_HEADINGS)


def _is_headed(column: Column, headings: tuple[str, ...]) -> bool:
    return bool(matches(units.split(column.heading)[0], headings))


def dates_from_parts(columns: list[Column], sheet: Sheet) -> tuple[Column, list[Column]] | None:
    """A column of dates made from the three columns year, month and day, with those. None if it lacks one."""
    parts = []
    for name in ("year", "month", "day"):
        parts += [column for column in columns if column.heading.casefold() == name][:1]
    if len(parts) < 3 or any(column.is_dates for column in columns):
        return None
    cells = ["-".join(row) for row in zip(*(part.text() for part in parts), strict=True)]
    return Column("year, month and day", parts[0].position, cells), parts


def with_time_of_day(dated: Column, others: list[Column]) -> tuple[Column, list[Column]]:
    """The dates joined with a column such as 12:00, if there is one, and the columns that are left."""
    for column in others:
        if column.is_text and all(map(_CLOCK.fullmatch, column.text())):
            cells = [f"{day} {clock}" for day, clock in zip(dated.text(), column.text(), strict=True)]
            return replace(dated, cells=cells), [other for other in others if other is not column]
    return dated, others


def time_column(columns: list[Column], sheet: Sheet, run: Run, chosen: Column | None) -> Column:
    """A column of dates or one that is headed as a time. If there are both, the run's start says which is used."""
    numeric = [column for column in columns if not column.is_text]
    dated = [column for column in columns if column.is_dates or _is_headed(column, _DATE_HEADINGS)]
    if len(dated) > 1:
        dated = [column for column in dated if _is_headed(column, _DATE_HEADINGS)] or dated
    timed = [column for column in numeric if _is_headed(column, _TIME_HEADINGS)]
    # A column "day" beside dates may be the day of the month, or of the year.
    if dated and timed and run.date is None and not _repeats_day_of_month(timed[0], dated[0]):
        dated = []

    in_words = [column for column in numeric if _has_time_word(column.heading)]
    unreadable = [column for column in columns if _is_headed(column, _TIME_HEADINGS)]
    for candidates in (dated, timed[:1], unreadable[:1]):
        if len(candidates) > 1:
            names = listing(quoted(column.name) for column in candidates)
            raise InputError(f'has several columns of dates: {names}. Head the one to use "date", and no other.')
        if candidates:
            return candidates[0]
    periods = [column for column in in_words if _is_headed(column, _PERIOD_HEADINGS)]
    for candidates in (periods, in_words):
        is_only_column_of_values = chosen is None and len(numeric) == 1
        if len(candidates) == 1 and not is_only_column_of_values and _may_be_times(candidates[0], sheet):
            return candidates[0]
    if run.needs_named_times:
        raise InputError('has no column "time" or "date". Head the times so, or add interpolate = "linear".')
    return _unnamed_time_column(columns, sheet, chosen)


def _has_time_word(heading: str) -> bool:
    """As "days since 1 March" has, but not "contacts per day"."""
    name = units.split(heading)[0].casefold()
    return not _TIME_WORDS.isdisjoint(re.findall("[a-z]+", name))


def _may_be_times(column: Column, sheet: Sheet) -> bool:
    """Whether it stands first or counts up, unlike "time at home"."""
    return column is sheet.columns[0] or _counts_up(column)


def _repeats_day_of_month(column: Column, dated: Column) -> bool:
    pairs = zip(column.text(), dated.text(), strict=True)
    return all(day.lstrip("0") in re.findall(r"[1-9]\d*", date) for day, date in pairs)


def _unnamed_time_column(columns: list[Column], sheet: Sheet, chosen: Column | None) -> Column:
    """One whose numbers are dates. Or else the first, unless that may be the rows' numbers or the values."""
    first = sheet.columns[0]
    has_header = any(sheet.headings)
    numeric = [column for column in sheet.columns if not column.is_text]
    later = [column for column in columns if column is not first]
    is_row_number = first.counts_from(0, 1) and _may_hold_times_too(first, later, numeric)

    by_size = [column for column in later if _counts_up(column) and dates.have_their_size(_plain_numbers(column))]
    if len(by_size) == 1 and (is_row_number or not _counts_up(first) or first is chosen):
        return by_size[0]
    holds_values = first is chosen or _is_headed(first, _VALUE_HEADINGS)
    if is_row_number or holds_values or len(sheet.columns) < 2:
        present = listing(map(quoted, sheet.headings)) if has_header else len(sheet.columns)
        raise InputError(f'needs a column "time" or "date", and one of values. It has: {present}. Head the times so.')
    if has_header:
        sheet.account.remark(f"the times are in {quoted(first.heading) if first.heading else 'its index'}")
    return first


def _may_hold_times_too(counting: Column, later: list[Column], numeric: list[Column]) -> bool:
    """Whether the times may be in a later column, so that one which counts the rows does no more than that."""
    if any(_has_digits_throughout(column) for column in later if column.is_text):
        return True
    return len(numeric) > 2 and (counting.is_bookkeeping or any(map(_counts_up, later)))


def _has_digits_throughout(column: Column) -> bool:
    """As dates have in a spelling that is not known."""
    cells = column.text()
    return len(set(cells)) == len(cells) and all(re.search(r"\d", cell) for cell in cells)


def _plain_numbers(column: Column) -> np.ndarray:
    """Empty unless all its cells are plain numbers."""
    cells = column.text()
    return np.array([float(cell) for cell in cells] if all(map(is_plain, cells)) else [])


def _counts_up(column: Column) -> bool:
    """Whether it rises by at least 1 from each row to the next."""
    numbers = _plain_numbers(column)
    return len(numbers) > 1 and bool((np.diff(numbers) >= 1).all())
