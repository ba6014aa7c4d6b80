"""Tables over time that cannot be read as they are, or only on an assumption. Each is told by its cause."""

import re

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import listing, quoted

from . import units
from .cells import is_like_date, is_number, words
from .sheet import Column, Sheet
from .time_columns import Run, says_date

_ELAPSED = {"time", "times", "t", "elapsed"}
# These count from the beginning of a year or a month, and not from that of the run.
_PLACE_IN_CALENDAR = re.compile(
    r"\b(?:(?:day|week) ?(?:of|in) ?(?:the )?(?:year|month)|doy|woy|yday|year ?day|julian|kw|kalenderwoche"
    r"|(?:epi|iso|mmwr|calendar) ?(?:week|wk))\b"
)
_YEAR_AND_NUMBER = re.compile(r"\d{4}[-/]\d\d?")
_HOW_TO_WRITE_WEEKS = "Write each as an ISO week, such as 2020-W10, or as the date on which it begins."


def check_runs_downwards(sheet: Sheet) -> None:
    """Refuses a table with a column for each date."""
    dated = sum(map(is_like_date, sheet.headings))
    if not any(sheet.headings):
        tops = [column.text(2) for column in sheet.columns]
        dated = sum(is_like_date(top[0]) and is_number(top[-1]) for top in tops)
    if dated > 1:
        raise InputError("has its dates along a row. Transpose it, so that each date has a row of its own.")


def check_is_whole(time: Column, sheet: Sheet) -> None:
    """Refuses a year with a week or a month in another column, and weeks that would pass for months."""
    for column in sheet.columns:
        part = units.time_in(column.heading)
        is_part = part in ("week", "month") and len(words(column.heading)) == 1
        if words(time.heading) == ["year"] and is_part and not time.is_dates:
            example = "2020-W10" if part == "week" else "2020-03"
            raise InputError(
                f'has the year and the {part} in two columns. Join them in one that is headed "date", as {example}.'
            )
    first = time.text(1)[0]
    says_week = any(units.time_in(word.removeprefix("year")) == "week" for word in words(time.heading))
    if says_week and _YEAR_AND_NUMBER.fullmatch(first):
        raise InputError(
            f"{sheet.cell_name(0, time)} holds {quoted(first)}, a week that is written like a month."
            f" {_HOW_TO_WRITE_WEEKS}"
        )


def check_are_elapsed(time: Column, sheet: Sheet, run: Run) -> None:
    """Refuses numbers whose heading says that they are not the model's times. If it says nothing, that is a doubt."""
    name, unit = units.split(time.heading)
    heading = quoted(time.heading)
    counted = units.time_in(unit) or (None if says_date(time) else units.time_in(name))
    own = units.time_in(run.time_unit)
    if counted and own and counted != own:
        raise InputError(
            f"column {heading} counts {counted}s, but the model's time is in {own}s. Give {own}s or dates,"
            ' under the heading "time".'
        )
    if run.date is not None and _PLACE_IN_CALENDAR.search(" ".join(words(time.heading))):
        raise InputError(
            f"column {heading} counts from the beginning of a year or month, but the run from its start on"
            f' {run.date.date()}. Give dates, or the time since that start under the heading "time".'
        )
    is_known = counted or (set(words(name)) <= _ELAPSED and unit in ("", run.time_unit))
    if not is_known and time.heading != run.time_unit:
        sheet.account.doubt(
            f"column {heading} is taken for the model's time, with the unit {quoted(run.time_unit)}. If that is right,"
            ' head it "time". If not, give dates.'
        )


def check_is_one_series(times: np.ndarray, others: list[Column], remedy: str) -> None:
    """Refuses a table that has the same times for several places or groups. In `remedy`, {} is their column."""
    if len(np.unique(times)) == len(times):
        return
    for column in others:
        groups = dict.fromkeys(column.text())
        has_each_once = len(set(zip(times.tolist(), column.text(), strict=True))) == len(times)
        if column.is_text and has_each_once:
            raise InputError(
                f"has a series for each {quoted(column.name)}: {listing(map(quoted, groups))}."
                f" {remedy.format(quoted(column.name))}"
            )
