"""Reads values over time, such as mobility or reported cases: which column holds the time, and which the values."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, listing, matches, quoted

from . import code_pages, dates, sources, units
from .account import Account
from .cells import Stored, is_plain
from .header import Expectation
from .sheet import Column, Sheet
from .sources import Source
from .variables import Variables

_TIME_HEADINGS = ("time", "t", "day", "days")
_DATE_HEADINGS = ("date", "dates", "datetime", "timestamp", "datum", "fecha")
_PERIOD_HEADINGS = ("hour", "hours", "week", "weeks", "month", "months", "year", "years")
_TIME_WORDS = frozenset(_TIME_HEADINGS + _DATE_HEADINGS + _PERIOD_HEADINGS + ("times", "elapsed")) - {"t"}
_VALUE_HEADINGS = ("value", "values", "scale", "factor", "multiplier")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?")
_DAY_AND_MONTH = re.compile(r"\d\d?\.\d\d?\.?")
_LEAST_RUN_TOGETHER = 100_000  # a date of six digits or more, such as 200301
_DAYS = re.compile(r"(\S+) days?")  # as pandas writes a duration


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


class Series(NamedTuple):
    """times: floats in the model's unit, or datetime64. A source that has the newest first is turned round."""

    times: np.ndarray
    values: np.ndarray


def read_series(source: Source, run: Run, account: Account, may_be_missing: bool = False) -> Series:
    """The times, and the column that the source names or the only other one with numbers.

    may_be_missing: whether a value may be empty or "NA", as a report may be. It is then NaN.
    """
    found = sources.read(source, Expectation(is_time_heading, least_values=2), account)
    sheet = _as_sheet(found, source.column) if isinstance(found, Variables) else found
    chosen = None
    if source.column is not None and not isinstance(found, Variables):
        chosen = _chosen(sheet, source.column)

    others = [column for column in sheet.columns if column is not chosen]
    time, parts = _from_parts(others, sheet) or (_time_column(others, sheet, run, chosen), [])
    others = [column for column in others if column is not time and column not in parts]
    value = chosen or _value_column(others, sheet)
    others = [column for column in others if column is not value]
    if time.is_dates:
        time, others = _with_time_of_day(time, others)
    if others and _is_index(others[0], sheet):
        account.remark("row numbers skipped")
        del others[0]
    account.skip_named([column.name for column in others], "other column")

    unit = units.split(value.heading)[1]
    if units.is_percent(unit):
        sheet.check_unit(value, unit, units.Expected("", run.time_unit))
    if time.is_dates or (time.is_text and _is_headed(time, _DATE_HEADINGS)):
        times = dates.from_text(
            time.text(), source.date_order, run.date, lambda row: sheet.cell_name(row, time), account
        )
        [values] = sheet.numbers([value], may_be_missing)
    else:
        time = _without_days(time, sheet)
        sheet.decimal = sheet.decimal or sheet.proved_decimal([time, value])
        [values] = sheet.numbers([value], may_be_missing)
        times = _numbers_or_dates(time, sheet, run)

    if len(times) > 1 and (times[1:] < times[:-1]).all():
        account.remark("its rows run backwards in time")
        return Series(times[::-1], values[::-1])
    return Series(times, values)


def is_time_heading(cell: str) -> bool:
    return bool(matches(units.split(cell)[0], _TIME_HEADINGS + _DATE_HEADINGS + _PERIOD_HEADINGS))


def _is_headed(column: Column, headings: tuple[str, ...]) -> bool:
    return bool(matches(units.split(column.heading)[0], headings))


def _as_sheet(variables: Variables, chosen: str | None) -> Sheet:
    variable = variables.single(chosen)
    if len(variable.dims) != 1:
        raise InputError(f"has values over {listing(variable.dims) or 'no dimension'}. Give them over time alone.")
    [dim] = variable.dims
    times = variables.labels(dim)
    if times is None:
        raise InputError(f"has no coordinate for {quoted(dim)}. Add the times or dates.")
    unit = variables.by_name[dim].unit if dim in variables.by_name else ""
    heading = f"time ({unit})" if unit else dim
    value_heading = f"value ({variable.unit})" if variable.unit else "value"
    columns = [Column(heading, 0, times), Column(value_heading, 1, variable.values)]
    return Sheet(columns, np.arange(len(times)), variables.account)


def _chosen(sheet: Sheet, typed: str) -> Column:
    """The column with that heading, with or without its unit."""
    headings = sheet.headings
    if not matches(typed, headings):
        headings = [units.split(heading)[0] for heading in headings]
    try:
        heading = choose(typed, [heading for heading in headings if heading], "one of its columns")
    except InputError as error:
        if sheet.is_guessed_text and not typed.isascii():
            raise InputError(f"has no column {quoted(typed)}. {code_pages.REMEDY}") from None
        raise error
    if headings.count(heading) > 1:
        raise InputError(f"has two columns {quoted(heading)}. Rename one.")
    return sheet.columns[headings.index(heading)]


def _from_parts(columns: list[Column], sheet: Sheet) -> tuple[Column, list[Column]] | None:
    """A column of dates made from the three columns year, month and day, with those. None if it lacks one."""
    parts = []
    for name in ("year", "month", "day"):
        parts += [column for column in columns if column.heading.casefold() == name][:1]
    if len(parts) < 3 or any(column.is_dates for column in columns):
        return None
    cells = ["-".join(row) for row in zip(*(part.text() for part in parts), strict=True)]
    return Column("year, month and day", parts[0].position, cells), parts


def _with_time_of_day(dated: Column, others: list[Column]) -> tuple[Column, list[Column]]:
    """The dates joined with a column such as 12:00, if there is one, and the columns that are left."""
    for column in others:
        if column.is_text and all(map(_CLOCK.fullmatch, column.text())):
            cells = [f"{day} {clock}" for day, clock in zip(dated.text(), column.text(), strict=True)]
            return replace(dated, cells=cells), [other for other in others if other is not column]
    return dated, others


def _time_column(columns: list[Column], sheet: Sheet, run: Run, chosen: Column | None) -> Column:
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


def _value_column(columns: list[Column], sheet: Sheet) -> Column:
    """The only one with numbers, other than those that number the rows or tell the time once more."""
    candidates = [column for column in columns if not column.is_text and not column.is_dates] or columns
    if len(candidates) > 1:
        candidates = [column for column in candidates if not is_time_heading(column.heading)]
    if len(candidates) > 1:
        candidates = [column for column in candidates if not _is_index(column, sheet)]
    if len(candidates) != 1 or _is_index(candidates[0], sheet):
        present = listing(map(quoted, sheet.headings)) if any(sheet.headings) else len(sheet.columns)
        raise InputError(f'needs a column "time" and one of values. It has: {present}. Choose with column = "...".')
    return candidates[0]


def _is_index(column: Column, sheet: Sheet) -> bool:
    """Whether it is what pandas and R put before the columns."""
    if column is not sheet.columns[0]:
        return False
    if not any(sheet.headings):
        return len(sheet.columns) > 2 and column.counts_from(0, 1)
    return not column.heading or (column.is_bookkeeping and column.heading != "x" and column.counts_from(0, 1))


def _without_days(time: Column, sheet: Sheet) -> Column:
    """A column of durations such as "7 days" as numbers, with the unit in its heading. A quotient is refused."""
    cells = time.text()
    durations = [_DAYS.fullmatch(cell) for cell in cells]
    if all(durations):
        numbers: list[str] = [Stored.of(float(found[1])) for found in durations if found and is_plain(found[1])]
        if len(numbers) == len(cells):
            return Column("time (days)", time.position, numbers)
    for row, cell in enumerate(cells):
        if "/" in cell:
            raise InputError(
                f"{sheet.cell_name(row, time)} holds {quoted(cell)}. Write a date with its year, or a number."
            )
    return time


def _numbers_or_dates(time: Column, sheet: Sheet, run: Run) -> np.ndarray:
    """Numbers of the size of dates are dates, unless the run itself reaches such times and no heading says "date"."""
    [numbers] = sheet.numbers([time])
    name, unit = units.split(time.heading)
    says_date = "date" in name.casefold() or _is_headed(time, _DATE_HEADINGS)
    meets_run = numbers.min() <= run.end and run.start <= numbers.max()
    if says_date or not meets_run:
        moments = dates.from_numbers(numbers, sheet.account)
        if moments is not None:
            return moments
    if says_date and (numbers.max() >= _LEAST_RUN_TOGETHER or all(map(_DAY_AND_MONTH.fullmatch, time.text()))):
        raise InputError(
            f"{sheet.cell_name(0, time)} holds {quoted(time.text(1)[0])}, which is no clear date. Write it as"
            ' 2020-03-01. If these are elapsed times, head them "time".'
        )

    counted = units.time_in(unit) or (None if says_date else units.time_in(name))
    own = units.time_in(run.time_unit)
    if counted and own and counted != own:
        raise InputError(
            f"column {quoted(time.heading)} counts {counted}s, but the model's time is in {own}s. Give {own}s or dates,"
            ' under the heading "time".'
        )
    return numbers
