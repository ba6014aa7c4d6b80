"""[time]: the stretch that is solved, its dates and its burn-in, and the spacing at which series are saved."""

import datetime as dt
import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.experiment import numbers
from sweep.experiment.calendar import Calendar, as_moment, calendar_from, iso_text
from sweep.experiment.draft import Draft
from sweep.experiment.problem import Span
from sweep.experiment.schema import Keys, Positive
from sweep.experiment.section import Section

# 0.3 / 0.1 is just under 3 in floating point. This much slack keeps the last saved time in such a case.
_ROUND_OFF = 1e-12


def _number_or_moment(written: object) -> float | dt.datetime:
    return as_moment(written) or numbers.number(written)


_When = Annotated[float | dt.datetime, BeforeValidator(_number_or_moment)]


class TimeKeys(Keys):
    start: _When = 0.0
    end: _When | None = None
    every: Positive = 1.0
    observe_from: _When | None = None
    period: Positive | None = None


class Timing(NamedTuple):
    """The resolved section. `end` is in the model's time, and is None only if nothing is solved over time."""

    calendar: Calendar
    end: float | None
    every: float


def calendar_of(written: object, time_unit: str) -> Calendar:
    """The calendar that the section sets. Other sections need it before this one can be resolved."""
    if not isinstance(written, TimeKeys) or not isinstance(written.start, dt.datetime):
        return Calendar()
    with place("[time] start"):
        return calendar_from(written.start, time_unit)


def _resolve(written: TimeKeys | None, draft: Draft) -> Timing | None:
    solved = [output.name for output in draft.outputs if output.stage == "trajectory"]
    if written is None:
        if solved:
            raise InputError(f'[time] is missing, and "{solved[0]}" needs it. Add [time] with end = 365 or the like.')
        return None

    calendar = draft.calendar
    draft.period = written.period
    start = _time("start", written.start, calendar)
    _check_start_of_sbml(start, draft)
    if written.end is None:
        if solved or written.period is None or written.observe_from is not None:
            raise InputError('[time] needs the key "end". Add it.')
        draft.time = Span(start, start)
        return Timing(calendar, None, written.every)

    end = _time("end", written.end, calendar)
    if not 0 < end - start < math.inf:
        raise InputError(
            f"[time] end is {calendar.described(end)}. It must be later than the start, {calendar.described(start)}."
        )
    if calendar.start is not None and end > calendar.time_of(dt.datetime.max):
        raise InputError(f"[time] end is {end:g}, which is after the year 9999. Give a date such as 2020-12-31.")

    first = start
    if written.observe_from is not None:
        first = _time("observe_from", written.observe_from, calendar)
    if not start <= first < end:
        raise InputError(
            f"[time] observe_from is {calendar.described(first)}. It must be at or after the start,"
            f" {calendar.described(start)}, and before the end, {calendar.described(end)}."
        )

    saved = np.zeros(0)
    if any(output.kind.is_series for output in draft.outputs):
        saved = _saved_times(first, end, written.every)
    draft.time = Span(start, end, saved, observe_from=first if first > start else None)
    return Timing(calendar, end, written.every)


def _check_start_of_sbml(start: float, draft: Draft) -> None:
    """An SBML file gives its starting values for the time 0."""
    system = draft.targets.model._system
    if system is None or start == 0:
        return
    remedy = "Start at 0, and use observe_from to leave out what comes first."
    if system.starts_at_zero:
        raise InputError(f"[time] start is {start:g}, but the model's starting values are worked out for 0. {remedy}")
    draft.notes.append(f"[time] start is {start:g}, so the file's values for the time 0 are used there. {remedy}")


def _time(key: str, written: float | dt.datetime, calendar: Calendar) -> float:
    if not isinstance(written, dt.datetime):
        return written
    with place(f"[time] {key}"):
        return calendar.time_of(written)


def _saved_times(first: float, end: float, every: float) -> np.ndarray:
    """`first`, and each `every` after it. The end is among them only if the spacing meets it."""
    steps = (end - first) / every
    with place("[time]"):
        limits.check(steps + 1, limits.SAVED_TIMES + 1, "saved times", 'Make "every" longer.')
    whole_steps = math.floor(steps * (1 + _ROUND_OFF))
    times = numbers.rounded(first + every * np.arange(whole_steps + 1))
    return times.clip(first, end)


def _record(timing: Timing | None, draft: Draft) -> dict[str, object] | None:
    """Only the start is recorded as a date. So an end means the same whether it was a date or a number."""
    if timing is None:
        return None
    start: float | str = draft.time.start
    if timing.calendar.start is not None:
        start = iso_text(timing.calendar.start)
    return {
        "start": start,
        "end": timing.end,
        "every": timing.every,
        "observe_from": draft.time.observe_from,
        "period": draft.period,
    }


SECTION = Section(
    name="time",
    schema=TimeKeys | None,
    resolve=_resolve,
    record=_record,
    after=("outputs", "sensitivity"),  # which decide whether it is needed, and whether any series is saved
)
