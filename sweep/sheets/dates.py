"""The dates in a column, however they are spelt.

A cell is never read by itself. Each order of day, month and year is tried on the whole column, by the strict formats of
`datetime.strptime`, so one 13th settles what 03/04/2020 means. dateutil knows the names of months and weekdays, and
reads times of day. Its parser is not given the dates, since it would swap day and month in just the cells that need it.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from dateutil import parser

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .account import Account

Days = list[datetime.datetime]

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Formats for cells whose parts have been joined by "-", with an M before a month that was named. The value is the order
# that the format assumes, or None where no other is possible.
_FORMATS = {
    "%Y-%m-%d": None,
    "%Y-M%m-%d": None,
    "%d-M%m-%Y": None,
    "M%m-%d-%Y": None,
    "M%m-%d-%y": None,
    "%d-%m-%Y": "dmy",
    "%m-%d-%Y": "mdy",
    "%d-%m-%y": "dmy",
    "%m-%d-%y": "mdy",
    "%y-%m-%d": "ymd",
    "%d-M%m-%y": "dmy",
    "%y-M%m-%d": "ymd",
    "%Y-%m": None,
    "M%m-%Y": None,
    "%G-W-%V-%u": None,
}
_REMARKS = {
    "%Y-%m": "a month stands for its first day",
    "M%m-%Y": "a month stands for its first day",
    "%G-W-%V-%u": "a week stands for its Monday, as ISO 8601 counts them",
}
_NAMES = parser.parserinfo()
_TIME_OF_DAY = re.compile(r"[T, ]+(\d\d?:\d\d.*)")
_ORDINAL_ENDINGS = ("st", "nd", "rd", "th")
_NEAR = datetime.timedelta(days=2 * 365)  # a table that begins so close to the run is taken to be about it
_LEAST_ROWS_TO_SHOW_ORDER = 3  # two are sorted one way or the other, however they are read

# Numbers that may be dates: their range, their origin, and the seconds in one. Each range spans about 1955 to 2100.
_COUNTS = {
    "a spreadsheet's serial numbers": (20_000, 75_000, "1899-12-30", 86_400),
    "seconds since 1970": (3e8, 4e9, "1970-01-01", 1),
    "milliseconds since 1970": (3e11, 4e12, "1970-01-01", 1e-3),
}
_EIGHT_DIGITS = (15_000_101, 22_001_231)  # as in 20200301


def have_their_size(numbers: np.ndarray) -> bool:
    """Whether `from_numbers` would take them for dates."""
    ranges = [_EIGHT_DIGITS, *(count[:2] for count in _COUNTS.values())]
    return any(low <= numbers.min() and numbers.max() <= high for low, high in ranges)


def from_numbers(numbers: np.ndarray, account: Account) -> np.ndarray | None:
    """The dates that the numbers stand for, or None if they are of no size that dates have."""
    least, greatest = numbers.min(), numbers.max()
    if _EIGHT_DIGITS[0] <= least and greatest <= _EIGHT_DIGITS[1] and (numbers % 1 == 0).all():
        days = _read_all([f"{number:.0f}" for number in numbers], "%Y%m%d")
        if len(days) < len(numbers):
            raise InputError(f"has {numbers[len(days)]:.0f} among dates such as 20200301, but it is none. Correct it.")
        return np.array(days, "datetime64[us]")

    for name, (low, high, origin, seconds) in _COUNTS.items():
        if low <= least and greatest <= high:
            account.remark(f"its times are dates, as {name}")
            elapsed = np.round(numbers * seconds).astype("timedelta64[s]")  # a serial number is not exact beyond that
            return np.datetime64(origin, "us") + elapsed
    return None


def from_text(
    cells: Sequence[str],
    order: str | None,
    near: datetime.datetime | None,
    cell_name: Callable[[int], str],
    account: Account,
) -> np.ndarray:
    """The cells as datetime64. Raises `InputError` if one is no date, or if the column can be read in two ways.

    order: a key of `ORDERS`, if the user has stated it.
    near: when the run starts, which shows where a year of two digits stands.
    """
    spelt = []
    clocks = []
    for row, cell in enumerate(cells):
        day, *clock = _TIME_OF_DAY.split(cell, maxsplit=1)
        spelt.append(_joined_parts(day))
        try:
            clocks.append(_time_of_day(clock[0]) if clock else datetime.time())
        except (ValueError, OverflowError):
            raise InputError(
                f"{cell_name(row)} holds {quoted(cell)}, whose time of day cannot be read. Correct it."
            ) from None

    tried = {
        form: _read_all(spelt, form) for form, assumed in _FORMATS.items() if order is None or assumed in (order, None)
    }
    readings = {form: days for form, days in tried.items() if len(days) == len(cells)}
    if not readings:
        row = max(map(len, tried.values()))
        raise InputError(
            f"{cell_name(row)} holds {quoted(cells[row])}, which is no date{' like those above it' if row else ''}."
            " Write all dates alike, best as 2020-03-01."
        )

    form = _settled(readings, near, cells, cell_name)
    assumed = _FORMATS[form]
    if assumed is not None and order is None:
        account.remark(f"dates read with the {ORDERS[assumed]}")
    if form in _REMARKS:
        account.remark(_REMARKS[form])
    return _with_clocks(readings[form], clocks, account)


def _joined_parts(day: str) -> str:
    """Such as "1-M3-2020" for "Sunday, 1st March 2020"."""
    parts = []
    for part in re.findall(r"\d+|[A-Za-z]+", day):
        if month := _NAMES.month(part):
            parts.append(f"M{month}")
        elif _NAMES.weekday(part) is None and part.casefold() not in _ORDINAL_ENDINGS:
            parts.append(part.upper())
    if parts[1:2] == ["W"] and len(parts) == 3:
        parts.append("1")  # Monday
    return "-".join(parts)


def _time_of_day(text: str) -> datetime.time:
    try:
        return datetime.time.fromisoformat(text)  # far quicker
    except ValueError:
        return parser.parse(text, tzinfos=_zone).timetz()


def _zone(name: str | None, offset: int | None) -> datetime.tzinfo | None:
    """A zone that is only named, such as CET, is taken for the run's own."""
    if offset is None:
        return None
    return datetime.timezone(datetime.timedelta(seconds=offset))


def _read_all(spelt: list[str], form: str) -> Days:
    """As many as fit the format, up to the first that does not."""
    days = []
    for text in spelt:
        try:
            days.append(datetime.datetime.strptime(text, form))
        except ValueError:
            break
    return days


def _settled(
    readings: dict[str, Days], near: datetime.datetime | None, cells: Sequence[str], cell_name: Callable[[int], str]
) -> str:
    """The format that is meant, of those that fit every cell."""
    forms = list(readings)
    if near is not None and all("%y" in form for form in forms):
        places_of_year = {form.startswith("%y") for form in forms if abs(min(readings[form]) - near) <= _NEAR}
        forms = [form for form in forms if form.startswith("%y") in places_of_year] or forms
    if len(cells) >= _LEAST_ROWS_TO_SHOW_ORDER:
        forms = [form for form in forms if _is_sorted(readings[form])] or forms

    first = readings[forms[0]]
    for other in forms[1:]:
        for row, (one, another) in enumerate(zip(first, readings[other], strict=True)):
            if one != another:
                raise InputError(
                    f"{cell_name(row)} holds {quoted(cells[row])}, which may be {one.date()} or {another.date()},"
                    f' and no other row settles it. Add date_order = "{_FORMATS[forms[0]]}" or "{_FORMATS[other]}".'
                )
    return forms[0]


def _is_sorted(days: Days) -> bool:
    """In either direction."""
    return all(one <= later for one, later in pairwise(days)) or all(one >= later for one, later in pairwise(days))


def _with_clocks(days: Days, clocks: list[datetime.time], account: Account) -> np.ndarray:
    """A run has no time zone. Midnights stand for their own dates, and other times with an offset are taken in UTC."""
    are_midnights = all(clock.replace(tzinfo=None) == datetime.time() for clock in clocks)
    moments = []
    for day, clock in zip(days, clocks, strict=True):
        moment = datetime.datetime.combine(day, clock.replace(tzinfo=None))
        offset = clock.utcoffset()
        if offset and not are_midnights:
            account.remark("times with an offset taken in UTC")
            moment -= offset
        moments.append(moment)
    return np.array(moments, "datetime64[us]")
