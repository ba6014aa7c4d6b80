"""The stretch of time that each report of a `new_X` counts: says what it is, and doubts it where a row seems absent."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from sweep.base.names import listing, quoted
from sweep.experiment.calendar import Calendar
from sweep.experiment.draft import Draft
from sweep.sheets.account import Account
from sweep.sheets.reports import Rows

from .spec import Observation

# A first interval that is so many times as long as any other was hardly meant.
_SUSPICIOUS_LENGTH = 1.5
_SAME_LENGTH = 0.01  # of the spacing. Times such as sevenths of a week are written with few digits
_NEW_SCHEDULE = 3  # so many equal intervals in a row are a spacing of their own, and no gaps
_MOST_EXAMPLES = 4
_DAY = dt.timedelta(days=1)


class _DataSet(NamedTuple):
    """Its rows in the order of time. Each counts from its start to its end.

    has_report: (column, row), for the columns of `new_X`.
    steps: each row's length in units of the regular spacing, or None if there is no such spacing.
    """

    lines: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    has_report: np.ndarray
    steps: np.ndarray | None


def account_for_intervals(rows: Rows, observations: list[Observation], draft: Draft, account: Account) -> None:
    is_new = np.array([observation.output.kind.name == "new" for observation in observations])
    if not is_new.any():
        return
    columns = [observation.column for observation, counts in zip(observations, is_new, strict=True) if counts]
    sets = _data_sets(rows._replace(values=rows.values[is_new]), draft)
    _tell_first_full(sets, columns, draft.calendar, account)
    _doubt_first(sets, columns, draft.calendar, account)
    _doubt_gaps(sets, draft.calendar, account)


def _data_sets(rows: Rows, draft: Draft) -> list[_DataSet]:
    by_label: dict[str, list[int]] = {}
    for row in np.argsort(rows.times).tolist():
        by_label.setdefault(rows.labels[row] if rows.labels else "", []).append(row)

    sets = []
    for own in by_label.values():
        edges = np.append(draft.time.observed.start, rows.times[own])
        steps = _steps(_lengths(edges, draft.calendar))
        sets.append(_DataSet(rows.lines[own], edges[:-1], edges[1:], ~np.isnan(rows.values[:, own]), steps))
    return sets


def _lengths(edges: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Of the intervals between the edges. Monthly rows are measured in months, which makes them regular."""
    if calendar.start is not None:
        moments = [calendar.start + edge * calendar.unit for edge in edges.tolist()]
        are_last_days = all((moment + _DAY).day == 1 for moment in moments[1:])
        if are_last_days or len({moment.day for moment in moments[1:]}) == 1:
            months = np.diff([12 * moment.year + moment.month for moment in moments])
            if months[1:].all():
                return months
    return np.diff(edges)


def _steps(lengths: np.ndarray) -> np.ndarray | None:
    """The lengths in units of the one that more than half of them have, if any. Nearly whole numbers become whole."""
    positive = lengths[lengths > 0]
    if not positive.size:
        return None
    steps = lengths / np.sort(positive)[positive.size // 2]  # a majority's value is also the median
    steps = np.where(abs(steps - steps.round()) <= _SAME_LENGTH, steps.round(), steps)
    is_regular = steps == 1
    has_majority = is_regular.mean() > 0.5 or 2 * is_regular[1:].sum() > len(steps) - 1  # the first may be a part
    return steps if has_majority else None


def _tell_first_full(sets: list[_DataSet], columns: list[str], calendar: Calendar, account: Account) -> None:
    """One example shows the user whether dates were taken as meant."""
    for data in sets:
        is_full = data.ends > data.starts if data.steps is None else data.steps == 1
        for row, column in np.argwhere((data.has_report & is_full).T)[:1]:
            stretch = _stretch(data.starts[row], data.ends[row], calendar)
            account.remark(f"row {data.lines[row]} of {quoted(columns[column])} is taken to count {stretch}")
            return


def _stretch(start: float, end: float, calendar: Calendar) -> str:
    if calendar.start is None:
        return f"from time {start:g} to {end:g}"
    first, after = (calendar.start + time * calendar.unit for time in (start, end))
    if first.time() != dt.time() or after.time() != dt.time():
        return f"from {calendar.described(start)} to {calendar.described(end)}"
    last = after - _DAY
    days = f"the day {last.date()}" if first == last else f"the days {first.date()} to {last.date()}"
    return f"{days}, and not its own date, {after.date()}"


def _doubt_first(sets: list[_DataSet], columns: list[str], calendar: Calendar, account: Account) -> None:
    for position, column in enumerate(columns):
        for data in sets:
            first, *later = data.ends - data.starts
            if later and first > _SUSPICIOUS_LENGTH * max(later) and data.has_report[position, 0]:
                account.doubt(
                    f"the first report of {quoted(column)} is taken to count all since"
                    f" {calendar.described(data.starts[0])}, a longer interval than any other. If it does not, add a"
                    " row with an empty cell at the time when its counting began."
                )
                break


def _doubt_gaps(sets: list[_DataSet], calendar: Calendar, account: Account) -> None:
    gaps = []
    for data in sets:
        for row in _rows_after_gaps(data):
            before, after = (calendar.described(times[row]) for times in (data.starts, data.ends))
            gaps.append(f"rows {data.lines[row - 1]} and {data.lines[row]} ({before} and {after})")
    if gaps:
        account.doubt(
            f"its regular spacing skips a time between {listing(gaps, _MOST_EXAMPLES)}. The report after a gap is taken"
            " to count all since the row before, which biases the fit if a report is merely missing. In that case, add"
            " a row with an empty cell for each time that is skipped."
        )


def _rows_after_gaps(data: _DataSet) -> list[int]:
    """Those with a report whose interval is a whole multiple of the regular spacing."""
    if data.steps is None:
        return []
    found = []
    changes = 1 + np.flatnonzero(np.diff(data.steps))
    for alike in np.split(np.arange(len(data.steps)), changes):
        step = data.steps[alike[0]]
        if step > 1 and step % 1 == 0 and len(alike) < _NEW_SCHEDULE:
            found += [row for row in alike.tolist() if row > 0 and data.has_report[:, row].any()]
    return found
