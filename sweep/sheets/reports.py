"""Reads reported data: several columns over the same times, with gaps, and perhaps several data sets in one table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, listing, quoted

from . import series, time_faults
from .account import Account
from .sheet import Column, Sheet
from .sources import Source
from .time_columns import Run
from .variables import Variables


class Rows(NamedTuple):
    """The rows of a table, in the order of its source.

    times: floats in the model's unit, or datetime64.
    values: (column, row), with NaN for a missing report.
    labels: of each row's data set, if there are several.
    lines: what a message calls each row.
    """

    times: np.ndarray
    values: np.ndarray
    labels: list[str] | None
    lines: np.ndarray


def read_rows(source: Source, run: Run, account: Account, headings: Sequence[str], by: str | None) -> Rows:
    """The columns with these headings. `by` is that of the column which names each row's data set."""
    found = series.read_over_time(source, account)
    sheet = _as_sheet(found, headings, by) if isinstance(found, Variables) else found
    sheet = series.without_faults(sheet)
    columns = [series.column_headed(sheet, heading) for heading in headings]
    naming = None if by is None else series.column_headed(sheet, by)
    named = columns if naming is None else [*columns, naming]
    for column in named:
        if named.count(column) > 1:
            raise InputError(f"has one column {quoted(column.name)}, which is asked for twice. Name it once.")

    time, others = series.time_and_others(sheet, run, named)
    if time in named:
        raise InputError(f'needs a column "time" or "date". It has: {listing(map(quoted, sheet.headings))}.')
    if time.heading:
        sheet.account.remark(f"the times are in {quoted(time.heading)}")
    others = series.passed_over(others, sheet)
    times, values = series.times_and_values(time, columns, sheet, source, run, may_be_missing=True)
    if naming is None:
        remedy = "Keep the rows of one, or fit each by itself with by = {} under [fit]."
        time_faults.check_is_one_series(times, others, remedy)
        return Rows(times, np.array(values), None, sheet.lines)

    labels = [str(label) for label in sheet.labels(naming)]
    if not all(labels):
        raise InputError(f"{sheet.cell_name(labels.index(''), naming)} is empty. Name the data set in every row.")
    return Rows(times, np.array(values), labels, sheet.lines)


def _as_sheet(variables: Variables, headings: Sequence[str], by: str | None) -> Sheet:
    """Variables over time, and perhaps over the dimension `by`, with a row for each element."""
    numeric = [name for name, each in variables.by_name.items() if each.is_numeric]
    numeric = [name for name in numeric if name not in variables.coordinates]
    names = [choose(heading, numeric, "one of its variables") for heading in headings]
    variables.account.skip_named([name for name in numeric if name not in names], "other variable")

    dims = variables.by_name[names[0]].dims
    naming = None if by is None else choose(by, dims, "one of its dimensions")
    over_time = [dim for dim in dims if dim != naming]
    columns: list[Column] = []
    for name in names:
        variable = variables.by_name[name]
        if len(over_time) != 1 or sorted(variable.dims) != sorted(dims):
            raise InputError(
                f"has {quoted(name)} over {listing(variable.dims) or 'no dimension'}. Give all over time alone, or"
                ' name one further dimension with by = "..." under [fit].'
            )
        values = variable.values.transpose([variable.dims.index(dim) for dim in dims])
        columns.append(Column(name, len(columns), values.ravel()))

    shape = variables.by_name[names[0]].values.shape
    for dim, positions in zip(dims, np.indices(shape), strict=True):
        labels = variables.labels(dim)
        if labels is None:
            raise InputError(f"has no coordinate for {quoted(dim)}. Add one.")
        heading = dim if dim == naming else series.time_heading(variables, dim)
        columns.append(Column(heading, len(columns), [labels[position] for position in positions.flat]))
    return Sheet(columns, np.arange(len(columns[0].cells)), variables.account)
