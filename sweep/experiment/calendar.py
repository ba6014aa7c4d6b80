"""`Calendar`: turns dates into the model's time, which runs from 0 at a dated [time] start.

Dates go no further than the reading of an experiment. Kernels and the audit see plain numbers.
"""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import quoted, tidy

# The units of time that have a fixed length, by their usual spellings.
_SPELLINGS = {
    dt.timedelta(weeks=1): ("week", "weeks", "wk"),
    dt.timedelta(days=1): ("day", "days", "d"),
    dt.timedelta(hours=1): ("hour", "hours", "hr", "h"),
    dt.timedelta(minutes=1): ("minute", "minutes", "min"),
    dt.timedelta(seconds=1): ("second", "seconds", "sec", "s"),
}
_ISO_DATE = re.compile(r"\d{4}-\d\d?-\d\d?")


@dataclass(frozen=True)
class Calendar:
    """start: the moment at which the time is 0, or None if the experiment has no dates.

    unit: the length of one unit of the model's time.
    """

    start: dt.datetime | None = None
    unit: dt.timedelta = dt.timedelta(days=1)

    def elapsed(self, moments: np.ndarray) -> np.ndarray:
        """The model's time at each datetime64. Raises `InputError` if the experiment has no dated start."""
        if self.start is None:
            raise InputError(
                "has a date, but the run does not start on one. Give [time] a dated start, such as start = 2020-03-01."
            )
        # Nanoseconds, which pandas may give, would overflow for a start before 1678.
        since_start = np.asarray(moments).astype("datetime64[us]") - np.datetime64(self.start, "us")
        return since_start / np.timedelta64(self.unit)

    def time_of(self, moment: dt.datetime) -> float:
        """`elapsed`, for one moment."""
        return float(self.elapsed(np.asarray(np.datetime64(moment, "us"))))

    def described(self, time: float) -> str:
        """A time for a message: its date if there is one, and otherwise the number."""
        if self.start is None:
            return f"{time:g}"
        try:
            return iso_text(self.start + time * self.unit)
        except OverflowError:
            return f"{time:g}"


def calendar_from(start: dt.datetime, time_unit: str) -> Calendar:
    """The calendar of a model with this `time_unit`. Raises `InputError` if that unit has no fixed length."""
    _, _, origin = time_unit.casefold().partition("since")
    if _ISO_DATE.match(origin.strip()) and as_moment(origin.split()[0].upper()) != start:
        raise InputError(
            f"is {iso_text(start)}, where the time is 0, but the model counts its time in {quoted(time_unit)}. Start on"
            " that date, and use observe_from to leave out what comes first."
        )
    length = unit_length(time_unit)
    if length is not None:
        return Calendar(start, length)
    raise InputError(
        f"is a date, but the model's time_unit {quoted(time_unit)} has no fixed length. Give times as numbers, or write"
        " the model in weeks, days, hours, minutes or seconds."
    )


def unit_length(unit: str) -> dt.timedelta | None:
    """The length of a unit such as "days" or "hours since infection", or None if it is no fixed length of time."""
    name = unit.casefold().partition("since")[0].strip()
    for length, spellings in _SPELLINGS.items():
        if name in spellings:
            return length
    return None


def as_moment(written: object) -> dt.datetime | None:
    """The moment that a date, a datetime or ISO text stands for, or None for anything else. A date is its midnight."""
    if isinstance(written, np.datetime64):
        written = written.astype("datetime64[us]").item()
    if isinstance(written, str) and _ISO_DATE.match(tidy(written)):
        try:
            written = dt.datetime.fromisoformat(tidy(written))
        except ValueError:
            raise InputError(f"is {quoted(written)}, which is no date. Write YYYY-MM-DD, as in 2020-03-01.") from None

    if not isinstance(written, dt.date):
        return None
    if not isinstance(written, dt.datetime):
        return dt.datetime.combine(written, dt.time())
    if written != written:  # pandas's NaT
        raise InputError("is a missing date. Fill it in.")
    if written.tzinfo is not None:
        raise InputError(f"is {quoted(written)}, which has a time zone. Give the local date and time without one.")
    return dt.datetime.combine(written.date(), written.time())  # a plain one, also for pandas's Timestamp


def iso_text(moment: dt.datetime) -> str:
    """Such as "2020-03-01". The time of day follows unless it is midnight."""
    return moment.isoformat().removesuffix("T00:00:00")
