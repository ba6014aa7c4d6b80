"""Reads a table of parameter sets, such as draws from a posterior.

A column whose heading names a parameter sets it. The first column of text labels the rows. Any other column must be one
that programs are known to add, or be ignored by name, so that a misspelt parameter is never silently left out.
"""

import re
from typing import NamedTuple

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import listing, quoted
from sweep.model.normalise import wanted_array
from sweep.model.targets import Target, Targets
from sweep.sheets import code_pages, fitted_draws, sources, stan, summaries, units
from sweep.sheets.account import Account
from sweep.sheets.arviz_headings import plain_heading, with_plain_headings
from sweep.sheets.cells import is_missing
from sweep.sheets.header import Expectation
from sweep.sheets.ordering import in_model_order
from sweep.sheets.sheet import Column as SheetColumn
from sweep.sheets.sheet import Sheet
from sweep.sheets.sources import Source
from sweep.sheets.variables import Variable, Variables

from .headings import Headings, Ignored, Setting, stem

_TELLING_ROWS = 100
_DIMENSIONS_OF_DRAWS = (("chain", "draw"), ("sample",), ("__sample__",))  # ArviZ's, as they are and stacked
_UNNAMED_DIMENSION = re.compile(r".+_dim_\d+")  # what ArviZ calls those of an array


class Column(NamedTuple):
    target: Target
    values: np.ndarray


class Table(NamedTuple):
    """What a source holds. Its values are not yet checked against any bounds.

    labels: one for each row, or none.
    row_numbers: what a message calls each row, which in a spreadsheet is its line.
    """

    columns: list[Column]
    labels: list[str]
    row_numbers: np.ndarray


def read_table(source: Source, ignored: Ignored, targets: Targets, account: Account) -> Table:
    headings = Headings(targets)
    found = sources.read(source, Expectation(lambda cell: headings.is_known(plain_heading(cell) or cell)), account)
    if isinstance(found, Variables):
        return _from_variables(fitted_draws.only_draws(found), headings, ignored, targets)
    try:
        return _from_sheet(found, headings, ignored, targets)
    except InputError as error:
        if found.is_guessed_text and not str(error).isascii() and code_pages.REMEDY not in str(error):
            raise InputError(f"{error} {code_pages.REMEDY}") from None
        raise


def _expected_unit(target: Target, targets: Targets) -> units.Expected:
    return units.Expected(targets.declared[target.name].unit, targets.model.time_unit)


def _from_sheet(sheet: Sheet, headings: Headings, ignored: Ignored, targets: Targets) -> Table:
    _check_names_are_headings(sheet, headings)
    sheet = with_plain_headings(sheet)
    if not any(sheet.headings):
        return Table([], [], sheet.lines)
    sheet = stan.without_marked_warm_up(sheet, headings.is_known)
    settings = headings.settings(sheet.headings, ignored, sheet.account)
    sheet = _without_summaries(sheet, settings, ignored)
    labels = _labels_among_unused(sheet, settings, headings, ignored)

    used = [sheet.columns[position] for position in settings]
    for column, (target, unit) in zip(used, settings.values(), strict=True):
        sheet.check_unit(column, unit, _expected_unit(target, targets))
    columns = []
    for setting, values in zip(settings.values(), sheet.numbers(used), strict=True):
        columns.append(Column(setting.target, values))
    return Table(columns, labels, sheet.lines)


def _check_names_are_headings(sheet: Sheet, headings: Headings) -> None:
    """Refuses a table with a row for each parameter, as a sampler's summary has."""
    first, *others = sheet.columns
    if not first.is_text or any(headings.is_known(column.heading) for column in others):
        return
    if any(map(headings.is_known, first.text(_TELLING_ROWS))):
        raise InputError(
            "has a row for each parameter, as a summary of draws has. Give a column for each parameter, and a row for"
            " each draw or set."
        )


def _without_summaries(sheet: Sheet, settings: dict[int, Setting], ignored: Ignored) -> Sheet:
    """Their words are looked for in the first column, and in the one that labels the rows."""
    sheet = summaries.without_summaries(sheet, position=0)
    labels = _label_column(sheet, settings, ignored) or sheet.columns[0]
    if labels.heading in ignored or sheet.columns.index(labels) in settings:
        return sheet
    return summaries.without_labelled_summaries(sheet, labels, [sheet.columns[position] for position in settings])


def _label_column(sheet: Sheet, settings: dict[int, Setting], ignored: Ignored) -> SheetColumn | None:
    """The first column of text among those that set nothing."""
    for position, column in enumerate(sheet.columns):
        if position in settings or column.heading in ignored:
            continue
        if (column.is_text or column.is_partly_text) and not all(map(is_missing, column.text())):
            return column
    return None


def _labels_among_unused(sheet: Sheet, settings: dict[int, Setting], headings: Headings, ignored: Ignored) -> list[str]:
    """The rows' labels, or []. Refuses a column that sets nothing but may be meant to."""
    unused = [column for position, column in enumerate(sheet.columns) if position not in settings]
    label_column = _label_column(sheet, settings, ignored)
    is_label = {}
    for column in unused:
        if column.heading in ignored:
            continue
        is_text = column.is_text
        if not column.heading and column is not sheet.columns[0] and not is_text:
            raise InputError(f"column {column.position + 1} has numbers but no heading. Name it, or delete it.")
        # One or two values could be a parameter's by chance.
        is_label[column.heading] = is_text or (len(sheet.lines) > 2 and column.counts_from(0, 1))
    headings.check_may_set_nothing(is_label, ignored)

    skipped = [column for column in unused if column is not label_column]
    if skipped and not skipped[0].heading and skipped[0] is sheet.columns[0]:
        sheet.account.remark("row numbers skipped")
        del skipped[0]
    sheet.account.skip_named([column.name for column in skipped], "column", kind_of=stem)
    return sheet.labels(label_column) if label_column else []


def _from_variables(variables: Variables, headings: Headings, ignored: Ignored, targets: Targets) -> Table:
    """The rows lie along one dimension, or along several such as (chain, draw), which are flattened."""
    names = [name for name, variable in variables.by_name.items() if variable.is_numeric]
    settings = headings.settings(names, ignored, variables.account)
    used = {names[position]: setting.target for position, setting in settings.items()}
    unused = {name: each for name, each in variables.by_name.items() if name not in used}
    for name in [name for name, each in unused.items() if each.is_noise]:
        variables.account.remark(f"{quoted(name)} passed over, since it describes the reports and not the model")
        del unused[name]
    is_label = {name: not each.is_numeric for name, each in unused.items() if name not in variables.coordinates}
    headings.check_may_set_nothing({name: is_label[name] for name in is_label if name not in ignored}, ignored)

    row_dims = _row_dimensions(used, variables, targets)
    columns = []
    for name, target in used.items():
        with place(f"variable {quoted(name)}"):
            columns += _columns_of(variables.by_name[name], target, row_dims, variables, targets)

    texts = [name for name, each in unused.items() if each.dims == row_dims and not each.is_numeric]
    label_names = [name for name in texts if name not in ignored and isinstance(unused[name].values.flat[0], str)][:1]
    variables.account.skip_named([name for name in is_label if name not in label_names], "variable")
    labels = unused[label_names[0]].text() if label_names else []
    return Table(columns, labels, np.arange(len(columns[0].values) if columns else 0))


def _row_dimensions(used: dict[str, Target], variables: Variables, targets: Targets) -> tuple[str, ...]:
    """A sampler's, or else those of the first variable that belong to no array of the model."""
    for name, target in used.items():
        dims = variables.by_name[name].dims
        for of_draws in _DIMENSIONS_OF_DRAWS:
            if set(of_draws) <= set(dims):
                return tuple(dim for dim in dims if dim in of_draws)
        if "draw" in dims[:-1] and dims[0] not in targets.model.dims:
            return dims[: dims.index("draw") + 1]
        own = [dim for dim in dims if dim in targets.model.dims or _UNNAMED_DIMENSION.fullmatch(dim)]
        own_count = len(targets.declared[target.name].dims) if target.index is None else 0
        if own_count and not own and len(dims) > own_count:
            own = list(dims[-own_count:])
        if len(own) < len(dims) or own_count:
            return tuple(dim for dim in dims if dim not in own)
        return dims
    return ()


def _columns_of(
    variable: Variable, target: Target, row_dims: tuple[str, ...], variables: Variables, targets: Targets
) -> list[Column]:
    """One for each element if the variable has the array's dimensions. Otherwise one number fills the array."""
    if not set(row_dims) <= set(variable.dims):
        raise InputError(
            f"lies over ({listing(variable.dims)}), but the rows over ({listing(row_dims)}). Give all parameters the"
            " same dimensions."
        )
    if variable.unit:
        units.check(variable.unit, _expected_unit(target, targets), variables.account)
    row_axes = [variable.dims.index(dim) for dim in row_dims]
    own_axes = [axis for axis in range(len(variable.dims)) if axis not in row_axes]
    own_dims = tuple(variable.dims[axis] for axis in own_axes)
    values = variable.values.transpose(row_axes + own_axes)

    declared = targets.declared[target.name]
    is_array = target.index is None and bool(declared.dims)
    if not own_dims or (not is_array and all(variable.values.shape[axis] == 1 for axis in own_axes)):
        return [Column(target, values.ravel())]
    if not is_array or len(own_dims) != len(declared.dims):
        needed = f"the dimensions ({listing(declared.dims)})" if is_array else "one number"
        raise InputError(
            f"has values over ({listing(own_dims)}) in each row, but {target.label} has {needed}. Select what is meant."
        )
    wanted = wanted_array(target.name, declared, targets.model.dims, targets.model.time_unit)
    values = in_model_order(values, own_dims, variables, wanted.dims)
    elements = targets.elements(target)
    return [Column(*pair) for pair in zip(elements, values.reshape(-1, len(elements)).T, strict=True)]
