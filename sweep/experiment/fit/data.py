"""Reads the data of a fit, refuses what cannot be a report, and gives each scenario or row its own data set."""

import math
from typing import Annotated

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import listing, quoted
from sweep.experiment.draft import Draft
from sweep.experiment.file_keys import FileKeys, opened
from sweep.experiment.schema import one_of
from sweep.experiment.sections import scenarios, table
from sweep.experiment.spec import Axis
from sweep.sheets.account import Account
from sweep.sheets.dates import ORDERS
from sweep.sheets.reports import Rows, read_rows
from sweep.sheets.time_columns import Run

from .intervals import account_for_intervals
from .spec import NOISES_OF_COUNTS, Data, Observation

_MOST_EXAMPLES = 4


class DataKeys(FileKeys):
    date_order: Annotated[str, one_of(*ORDERS)] | None = None


def read_data(keys: DataKeys, by: str | None, observations: list[Observation], draft: Draft) -> Data:
    """`by` heads the column that names each row's data set. Without [scenarios] or [table], each becomes a scenario."""
    run = Run(draft.time.start, draft.time.end, draft.targets.model.time_unit, draft.calendar.start)
    with opened(keys.file, keys, draft.folder, draft.reading, draft.notes) as (source, account):
        rows = read_rows(source, run, account, [each.column for each in observations], by)
        if rows.times.dtype.kind == "M":
            rows = rows._replace(times=draft.calendar.elapsed(rows.times))
        _check_times(rows, draft)
        for observation, values in zip(observations, rows.values, strict=True):
            _check_values(observation, values, rows, draft)
        data = _by_data_set(rows, draft)
        _check_has_reports(data, observations)
        account_for_intervals(rows, observations, draft, account)
        _doubt_cumulative(observations, account)
    return data


def _check_times(rows: Rows, draft: Draft) -> None:
    span = draft.time.observed
    described = draft.calendar.described
    is_outside = (rows.times < span.start) | (rows.times > span.end)
    if is_outside.any():
        row = is_outside.argmax()
        stretch = "run" if draft.time.observe_from is None else "observed part of the run"
        raise InputError(
            f"row {rows.lines[row]} is for {described(rows.times[row])}, outside the {stretch}, from"
            f" {described(span.start)} to {described(span.end)}. Widen [time], or delete the row."
        )

    line_of: dict[tuple[str, float], int] = {}
    labels = rows.labels or [""] * len(rows.times)
    for label, time, line in zip(labels, rows.times.tolist(), rows.lines.tolist(), strict=True):
        if (label, time) in line_of:
            raise InputError(
                f"rows {line_of[label, time]} and {line} are both for {described(time)}. Give each time once. If they"
                ' are of different data sets, name the column that tells them apart, with by = "..." under [fit].'
            )
        line_of[label, time] = line


def _check_values(observation: Observation, values: np.ndarray, rows: Rows, draft: Draft) -> None:
    """Names the first report that the noise cannot give. A missing one is NaN, and so fails no comparison."""
    noise = observation.noise
    faults = []
    if noise in NOISES_OF_COUNTS:
        faults.append((values < 0, "a negative count. Correct it, or leave the cell empty."))
        faults.append((values % 1 > 0, f'but {noise} noise needs whole counts. Give those, or use noise = "normal".'))
    if noise == "lognormal":
        remedy = 'Use "negative_binomial" for counts, or "normal", or leave the cell empty.'
        faults.append((values <= 0, f"but lognormal noise gives only values above 0. {remedy}"))
    if observation.output.kind.name in ("new", "cumulative"):
        is_at_start = rows.times == draft.time.observed.start
        cause = f"at the very start, where {observation.label} is 0. Start [time] earlier, or leave the cell empty."
        faults.append((is_at_start & (abs(values) > 0), cause))

    for is_wrong, cause in faults:
        if is_wrong.any():
            row = is_wrong.argmax()
            raise InputError(
                f"row {rows.lines[row]}, column {quoted(observation.column)} holds {values[row]:.12g}, {cause}"
            )


def _by_data_set(rows: Rows, draft: Draft) -> Data:
    times, reports = np.unique(rows.times, return_inverse=True)
    labels: list[str] = []
    sets = np.zeros(len(reports), int)
    stride = 1
    if rows.labels is not None:
        axis, labels = _axis_for(list(dict.fromkeys(rows.labels)), draft)
        position_of = {label: position for position, label in enumerate(labels)}
        sets = np.array([position_of[label] for label in rows.labels])
        later_axes = draft.axes[draft.axes.index(axis) + 1 :]
        stride = math.prod(len(later.coordinate) for later in later_axes)

    shape = (max(len(labels), 1), len(times))
    limits.check(len(times), limits.SAVED_TIMES, "different times", "Sum the reports over longer intervals.")
    limits.check(math.prod(shape), limits.TABLE_VALUES, "times in all its data sets", "Fit fewer at once.")
    has_row = np.zeros(shape, bool)
    has_row[sets, reports] = True
    values = np.full((len(rows.values), *shape), np.nan)
    values[:, sets, reports] = rows.values
    return Data(times, values, has_row, labels, stride)


def _axis_for(labels: list[str], draft: Draft) -> tuple[Axis, list[str]]:
    """The axis whose positions have exactly these labels, and the labels in its order."""
    candidates = [axis for axis in draft.axes if axis.name in (scenarios.DIMENSION, table.DIMENSION)]
    if not candidates:
        draft.axes.append(Axis(scenarios.DIMENSION, np.array(labels, object), {}, section="[fit]"))
        return draft.axes[-1], labels

    fitting = [axis for axis in candidates if sorted(_labels_of(axis)) == sorted(labels)]
    if len(fitting) > 1:
        raise InputError("has data sets whose names fit both [table] and [scenarios]. Rename the scenarios.")
    if fitting:
        return fitting[0], _labels_of(fitting[0])

    nearest = max(candidates, key=lambda axis: len(set(_labels_of(axis)) & set(labels)))
    own = _labels_of(nearest)
    unknown = sorted(set(labels) - set(own))
    lacking = sorted(set(own) - set(labels))
    if unknown:
        raise InputError(
            f"has data for {listing(map(quoted, unknown), _MOST_EXAMPLES)}, but {nearest.section} has"
            f" {listing(map(quoted, own), _MOST_EXAMPLES)}. Use the same names in both."
        )
    if lacking:
        raise InputError(
            f"has no data for {listing(map(quoted, lacking), _MOST_EXAMPLES)} of {nearest.section}. Add them, or remove"
            " those."
        )
    raise InputError(f"cannot be shared out, since {nearest.section} has a label twice. Give each row its own.")


def _labels_of(axis: Axis) -> list[str]:
    """The names of scenarios, or the labels of a table's rows, or else their numbers from 0."""
    return [str(label) for label in axis.labels.get("row_label", axis.coordinate)]


def _check_has_reports(data: Data, observations: list[Observation]) -> None:
    is_reported = ~np.isnan(data.values)
    for observation, of_column in zip(observations, is_reported, strict=True):
        if not of_column.any():
            raise InputError(f"has no report in the column {quoted(observation.column)}. Fill it in, or remove it.")
    for label, has_reports in zip(data.labels, is_reported.any(axis=(0, 2)), strict=False):
        if not has_reports:
            raise InputError(f"has no report for {quoted(label)}. Fill some in, or remove that data set.")


def _doubt_cumulative(observations: list[Observation], account: Account) -> None:
    for observation in observations:
        if observation.output.kind.name == "cumulative":
            new = observation.label.replace("cumulative_", "new_", 1)
            account.doubt(
                f"the reports of {quoted(observation.column)} are taken to be independent, which running totals are"
                " not, so the intervals may be far too narrow. Give the differences between the reports, with"
                f" of = {quoted(new)}."
            )
