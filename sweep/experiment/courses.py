"""Tables of a value over time, which a change can follow: in a file, or written out in the experiment."""

from typing import Annotated

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.sheets.dates import ORDERS
from sweep.sheets.series import read_series
from sweep.sheets.time_columns import Run

from . import numbers
from .calendar import as_moment
from .draft import Draft
from .file_keys import File, FileKeys, opened, source_name
from .problem import Course
from .schema import one_of, validated


class CourseKeys(FileKeys):
    """A table over time as the `value` or the `scale`: either in a file, or as `times` and `values`."""

    file: File = None
    column: str | None = None
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    times: object = None
    values: object = None
    interpolate: Annotated[str, one_of("linear", "step")] = "linear"


def read_course(written: object, draft: Draft, needs_named_times: bool = False) -> Course:
    """The table that is written as a change's `value` or `scale`. Raises `InputError`.

    needs_named_times: refuses a file in which only its position says that a column holds times.
    """
    keys = validated(CourseKeys, written)
    has_times = keys.times is not None
    has_values = keys.values is not None
    if keys.file is not None and not has_times and not has_values:
        run = Run(
            draft.time.start, draft.time.end, draft.targets.model.time_unit, draft.calendar.start, needs_named_times
        )
        with opened(keys.file, keys, draft.folder, draft.reading, draft.notes) as (source, account):
            times, values = read_series(source, run, account)
            if times.dtype.kind == "M":
                times = draft.calendar.elapsed(times)
            _check(times, values, draft)
        name = source_name(keys.file)
    elif keys.file is None and has_times and has_values:
        times = _written_times(keys.times, draft)
        values = numbers.array(keys.values)
        _check(times, values, draft)
        name = "a table of times and values"
    else:
        raise InputError('needs either file = "...", or times = [...] and values = [...].')

    _note_if_outside_run(name, times, values, draft)
    return Course(times, values, linear=keys.interpolate == "linear")


def _written_times(written: object, draft: Draft) -> np.ndarray:
    """Each may be a number or a date."""
    if not numbers.is_list(written):
        return numbers.array(written)
    times = []
    for time in written:
        moment = as_moment(time)
        times.append(time if moment is None else draft.calendar.time_of(moment))
    return numbers.array(times)


def _check(times: np.ndarray, values: np.ndarray, draft: Draft) -> None:
    if times.ndim != 1 or times.shape != values.shape or not times.size:
        raise InputError("needs one value for each time. Give two lists of one length.")
    out_of_order = np.flatnonzero(np.diff(times) <= 0)
    if out_of_order.size:
        earlier, later = map(draft.calendar.described, times[out_of_order[0] :][:2])
        raise InputError(f"has the time {later} after {earlier}. Sort the times, and give each once.")
    limits.check(times.size, limits.SWITCHES, "times", "Thin the table.")


def _note_if_outside_run(name: str, times: np.ndarray, values: np.ndarray, draft: Draft) -> None:
    """Such a table is held at one value throughout, which is hardly what was meant."""
    span = draft.time
    is_after = times[0] >= span.end
    is_before = times[-1] < span.start or (times[-1] == span.start and times.size > 1)
    if not span.length or not (is_after or is_before):
        return
    first, last, start, end = map(draft.calendar.described, (times[0], times[-1], span.start, span.end))
    held = values[0] if is_after else values[-1]
    draft.notes.append(
        f"[[changes]] {name} goes from {first} to {last}, wholly outside the run from {start} to {end}. It is held at"
        f" {held:g} throughout. Check its times, and [time]."
    )
