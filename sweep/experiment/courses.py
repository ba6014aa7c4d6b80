"""Tables of a value over time, which a change can follow: in a file, or written out in the experiment."""

from typing import Annotated

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.files import locate
from sweep.base.names import choose, listing, matches

from . import numbers
from .draft import Draft
from .problem import Course
from .schema import DecimalMark, Keys, one_of, validated
from .spreadsheet import Sheet, read_sheet

_TIME_HEADINGS = ("time", "t", "day", "days")


class CourseKeys(Keys):
    """A table over time as the `value` or the `scale`: either in a file, or as `times` and `values`."""

    file: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    column: str | None = None
    times: object = None
    values: object = None
    interpolate: Annotated[str, one_of("linear", "step")] = "linear"


def read_course(written: object, draft: Draft) -> Course:
    """The table that is written as a change's `value` or `scale`. Raises `InputError`."""
    return _course(validated(CourseKeys, written), draft)


def _course(written: CourseKeys, draft: Draft) -> Course:
    has_times = written.times is not None
    has_values = written.values is not None
    if written.file is not None and not has_times and not has_values:
        with place(written.file):
            sheet = read_sheet(locate(written.file, draft.folder), written.encoding, written.decimal, _is_time_heading)
            times, values = sheet.numbers(_time_and_value_columns(sheet, written.column))
    elif written.file is None and has_times and has_values:
        times = numbers.array(written.times)
        values = numbers.array(written.values)
    else:
        raise InputError('needs either file = "...", or times = [...] and values = [...].')

    if times.ndim != 1 or times.shape != values.shape or not times.size:
        raise InputError("needs one value for each time. Give two lists of one length.")
    out_of_order = np.flatnonzero(np.diff(times) <= 0)
    if out_of_order.size:
        first = out_of_order[0]
        raise InputError(
            f"has the time {times[first + 1]:g} after {times[first]:g}. Sort the times, and give each once."
        )
    limits.check(times.size, limits.SWITCHES, "times", "Thin the table.")
    return Course(times, values, linear=written.interpolate == "linear")


def _is_time_heading(cell: str) -> bool:
    return bool(matches(cell, _TIME_HEADINGS))


def _time_and_value_columns(sheet: Sheet, chosen: str | None) -> tuple[int, int]:
    """Their positions. Without a heading for the time it is the first, and without `chosen` only one may be left."""
    time_column = 0
    for column, heading in enumerate(sheet.header):
        if _is_time_heading(heading):
            time_column = column
            break

    if chosen is not None:
        heading = choose(chosen, sheet.header, "one of its columns")
        candidates = {sheet.header.index(heading)}
    else:
        candidates = set(range(sheet.width))
        if sheet.header and not sheet.header[0]:
            candidates.discard(0)  # the row numbers that pandas and R write
    candidates.discard(time_column)

    if len(candidates) != 1:
        present = listing(sheet.header) or sheet.width
        raise InputError(f'needs a column "time" and one of values. It has: {present}. Choose with column = "...".')
    return time_column, candidates.pop()
