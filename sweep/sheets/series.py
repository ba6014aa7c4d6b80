"""Reads values over time, such as mobility or reported cases. `time_columns.py` finds the times among the columns."""

import re
from typing import NamedTuple

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, listing, matches, quoted

from . import code_pages, dates, sources, time_faults, units
from .account import Account
from .cells import Stored, is_plain, words
from .header import Expectation
from .sheet import Column, Sheet
from .sources import Source
from .summaries import without_summaries
from .time_columns import Run, dates_from_parts, is_time_heading, says_date, time_column, with_time_of_day
from .variables import Variables

_DAY_AND_MONTH = re.compile(r"\d\d?\.\d\d?\.?")
_LEAST_RUN_TOGETHER = 100_000  # a date of six digits or more, such as 200301
_DAYS = re.compile(r"(\S+) days?")  # as pandas writes a duration


class Series(NamedTuple):
    """times: floats in the model's unit, or datetime64. A source that has the newest first is turned round."""

    times: np.ndarray
    values: np.ndarray


def read_series(source: Source, run: Run, account: Account, may_be_missing: bool = False) -> Series:
    """The times, and the column that the source names or the only other one with numbers.

    may_be_missing: whether a value may be empty or "NA", as a report may be. It is then NaN.
    """
    found = read_over_time(source, account)
    sheet = without_faults(_as_sheet(found, source.column) if isinstance(found, Variables) else found)
    chosen = [sheet.columns[-1]] if isinstance(found, Variables) else []
    if source.column is not None and not isinstance(found, Variables):
        chosen = [column_headed(sheet, source.column)]

    time, others = time_and_others(sheet, run, chosen)
    value = chosen[0] if chosen else _value_column(others, sheet)
    others = passed_over([column for column in others if column is not value], sheet)
    times, [values] = times_and_values(time, [value], sheet, source, run, may_be_missing)

    time_faults.check_is_one_series(times, others, "Keep the rows of one, or give each a column.")
    if len(times) > 1 and (times[1:] < times[:-1]).all():
        account.remark("its rows run backwards in time")
        return Series(times[::-1], values[::-1])
    return Series(times, values)


def read_over_time(source: Source, account: Account) -> Sheet | Variables:
    return sources.read(source, Expectation(is_time_heading, least_values=2), account)


def without_faults(sheet: Sheet) -> Sheet:
    """The sheet without rows that sum up the others. Refuses one whose times run along a row."""
    time_faults.check_runs_downwards(sheet)
    for position in range(len(sheet.columns)):
        sheet = without_summaries(sheet, position)
    return sheet


def time_and_others(sheet: Sheet, run: Run, chosen: list[Column]) -> tuple[Column, list[Column]]:
    """The column of times, and those that are neither a part of it nor chosen."""
    others = [column for column in sheet.columns if column not in chosen]
    first_chosen = chosen[0] if chosen else None
    time, parts = dates_from_parts(others, sheet) or (time_column(others, sheet, run, first_chosen), [])
    time_faults.check_is_whole(time, sheet)
    others = [column for column in others if column is not time and column not in parts]
    if time.is_dates:
        return with_time_of_day(time, others)
    return time, others


def passed_over(others: list[Column], sheet: Sheet) -> list[Column]:
    """Puts the unused columns in the account. Returns them, but for one that numbers the rows."""
    if others and _is_index(others[0], sheet):
        sheet.account.remark("row numbers skipped")
        others = others[1:]
    sheet.account.skip_named([column.name for column in others], "other column")
    return others


def times_and_values(
    time: Column, columns: list[Column], sheet: Sheet, source: Source, run: Run, may_be_missing: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The times as in a `Series`, and the numbers in the columns."""
    for column in columns:
        _check_unit(column, sheet, run)
    if time.is_dates or (time.is_text and says_date(time)):
        times = dates.from_text(
            time.text(), source.date_order, run.date, lambda row: sheet.cell_name(row, time), sheet.account
        )
        return times, sheet.numbers(columns, may_be_missing)

    time = _without_days(time, sheet)
    sheet.decimal = sheet.decimal or sheet.proved_decimal([time, *columns])
    values = sheet.numbers(columns, may_be_missing)
    return _numbers_or_dates(time, sheet, run), values


def time_heading(variables: Variables, dim: str) -> str:
    """The heading that a dimension of time would have in a table."""
    unit = variables.by_name[dim].unit if dim in variables.by_name else ""
    return f"time ({unit})" if unit else dim


def _check_unit(value: Column, sheet: Sheet, run: Run) -> None:
    """Percents are refused. Any other unit may be that of a factor's source, and so is only told."""
    unit = units.stated_in(value.heading)
    heading = quoted(value.heading)
    if units.is_percent(unit) and "change" in words(value.heading):
        raise InputError(
            f"column {heading} holds changes in percent. Give factors, such as 0.55 for a change of -45%, and change"
            " the heading."
        )
    if units.is_percent(unit):
        sheet.check_unit(value, unit, units.Expected("", run.time_unit))
    elif units.is_rate(unit) and units.time_in(unit) != units.time_in(run.time_unit):
        sheet.account.doubt(
            f"column {heading} is not converted to the model's unit of time, {quoted(run.time_unit)}. If it need not"
            " be, remove the unit from its heading."
        )
    elif unit and not units.is_rate(unit):
        sheet.account.remark(f"the values in {heading} are taken as they are")


def _as_sheet(variables: Variables, chosen: str | None) -> Sheet:
    variable = variables.single(chosen)
    if len(variable.dims) != 1:
        raise InputError(f"has values over {listing(variable.dims) or 'no dimension'}. Give them over time alone.")
    [dim] = variable.dims
    times = variables.labels(dim)
    if times is None:
        raise InputError(f"has no coordinate for {quoted(dim)}. Add the times or dates.")
    name = next((name for name, each in variables.by_name.items() if each is variable), "") or "value"
    value_heading = f"{name} ({variable.unit})" if variable.unit else name
    columns = [Column(time_heading(variables, dim), 0, times), Column(value_heading, 1, variable.values)]
    return Sheet(columns, np.arange(len(times)), variables.account)


def column_headed(sheet: Sheet, typed: str) -> Column:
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
    meets_run = numbers.min() <= run.end and run.start <= numbers.max()
    if says_date(time) or not meets_run:
        moments = dates.from_numbers(numbers, sheet.account)
        if moments is not None:
            return moments
    is_like_dates = numbers.max() >= _LEAST_RUN_TOGETHER or all(map(_DAY_AND_MONTH.fullmatch, time.text()))
    if says_date(time) and (is_like_dates or not meets_run):
        raise InputError(
            f"{sheet.cell_name(0, time)} holds {quoted(time.text(1)[0])}, which is no clear date. Write it as"
            ' 2020-03-01. If these are elapsed times, head them "time".'
        )

    time_faults.check_are_elapsed(time, sheet, run)
    return numbers
