"""[table]: a file with a parameter set in each row."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.files import locate
from sweep.base.names import listing, nearest, quoted
from sweep.model.normalise import check_bounds, span
from sweep.model.targets import Target, Targets

from . import schema
from .spec import Axis
from .spreadsheet import is_number, read_sheet

# What spreadsheets, R, pandas and samplers call the columns that they add.
_BOOKKEEPING = re.compile(
    r"|#|x|unnamed.*|\.*\d+|\.?(index|id|no\.?|nr\.?|row|run|set|label|name|sample|draw|chain|iter|iteration)|.*__",
    re.IGNORECASE,
)
_SUMMARIES = ("total", "totals", "grand total", "sum", "average")
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _target(targets: Targets, heading: str) -> Target | None:
    try:
        return targets.find(heading)
    except InputError:
        return None


def _check_unused(targets: Targets, heading: str, is_label: bool) -> None:
    """A column that sets nothing must not be a misspelt parameter."""
    if _BOOKKEEPING.fullmatch(heading) or (is_label and nearest(heading, targets.declared) is None):
        return
    try:
        targets.find(heading)
    except InputError as error:
        raise InputError(f"column {error} If it is meant to set nothing, add ignore = [{quoted(heading)}].") from None


def _from_text(
    path: Path, section: schema.Table, targets: Targets
) -> tuple[list[tuple[Target, np.ndarray]], list[str], Any]:
    sheet = read_sheet(path, section.encoding, section.decimal, lambda cell: _target(targets, cell) is not None)
    widths = {len(cells) for _, cells in sheet.rows}
    row_names = [cells[0] for _, cells in sheet.rows]
    counted = row_names == [str(k + 1) for k in range(len(row_names))]
    if widths == {len(sheet.header) + 1} and sheet.header and (counted or not any(map(is_number, row_names))):
        sheet.header.insert(0, "")  # R's write.table gives the row names no heading
    found = {k: _target(targets, heading) for k, heading in enumerate(sheet.header) if heading not in section.ignore}
    for line, cells in sheet.rows:
        if len(cells) > len(sheet.header) > 0:
            raise InputError(
                f"row {line} has {len(cells)} cells under {len(sheet.header)} headings. Give every column a heading; "
                "with decimal commas, part the columns by semicolons."
            )
    labels: list[str] = []
    for k in [k for k, target in found.items() if target is None]:
        cells = sheet.column(k)
        is_text = not any(map(is_number, cells[:1000]))
        is_count = (
            len(cells) > 2 and cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
        )
        if not sheet.header[k] and k > 0 and not is_text:
            raise InputError(f"column {k + 1} has numbers but no heading. Name it, or delete it.")
        _check_unused(targets, sheet.header[k], is_text or is_count)
        labels = labels or (cells if is_text and any(cells) else [])
    if labels and labels[-1].casefold().rstrip(":") in _SUMMARIES:
        raise InputError(
            f"row {sheet.rows[-1][0]} is labelled {quoted(labels[-1])}, like a summary of the others. Delete it, or"
            " rename it."
        )
    used = {k: target for k, target in found.items() if target is not None}
    return (list(zip(used.values(), sheet.numbers(list(used)), strict=True)), labels, [line for line, _ in sheet.rows])


def _from_netcdf(
    path: Path, section: schema.Table, targets: Targets
) -> tuple[list[tuple[Target, np.ndarray]], list[str], Any]:
    """Variables over one dimension, or over several such as (chain, draw), which are flattened."""
    import netCDF4

    columns: list[tuple[Target, np.ndarray]] = []
    labels, layouts = list[str](), set()
    try:
        with netCDF4.Dataset(path) as root:
            group = root.groups.get("posterior", root)
            for name, variable in group.variables.items():
                target, is_text = _target(targets, name), variable.dtype is str or variable.dtype.kind == "S"
                if name in section.ignore:
                    continue
                limits.check(
                    math.prod(variable.shape) * len(group.variables), limits.TABLE_VALUES, "values", "Thin the draws."
                )
                if target is None or is_text:
                    _check_unused(targets, name, is_text or name in group.dimensions)
                    labels = labels or (
                        list(map(str, variable[:])) if variable.dtype is str and variable.ndim == 1 else []
                    )
                    continue
                dims = () if target.index is not None else tuple(targets.declared[target.name].dims)
                own = dims if dims and variable.dimensions[-len(dims) :] == dims else ()
                for dim in own:
                    given = group[dim][:].tolist() if dim in group.variables else None
                    if given != list(targets.model.dims[dim]):
                        raise InputError(
                            f'variable "{name}" needs a coordinate "{dim}" with the model\'s labels in their order.'
                            " Add it."
                        )
                layouts.add(variable.dimensions[: variable.ndim - len(own)])
                elements = targets.elements(target) if own else [target]
                values = np.ma.filled(variable[:].astype(float), np.nan).reshape(-1, len(elements))
                columns += zip(elements, values.T, strict=True)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot be read as netCDF: {error}. Save it again.") from None
    if len(layouts) > 1:
        raise InputError(
            f"has parameters over different dimensions: {listing(map(str, sorted(layouts)))}. Give them the same ones."
        )
    count = len(columns[0][1]) if columns else 0
    return columns, labels if len(labels) == count else [], range(count)


def _is_netcdf(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(4) in _NETCDF


def read_table(section: schema.Table, folder: Path, targets: Targets) -> Axis:
    path = locate(section.file, folder)
    with place(section.file):
        columns, labels, rows = (_from_netcdf if _is_netcdf(path) else _from_text)(path, section, targets)
        if not columns or not len(rows):
            raise InputError(
                f"has no values under a parameter's name. Head each column with one of {listing(targets.parameters)}."
            )
        for k, (target, values) in enumerate(columns):
            if any(target == other for other, _ in columns[:k]):
                raise InputError(f'has two columns for "{target.label}". Delete one.')
            bounds = targets.declared[target.name].bounds
            low, high = span(bounds)
            for bad in np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))[:1]:
                with place(f'row {rows[bad]}, column "{target.label}"'):
                    if not np.isfinite(values[bad]):
                        raise InputError("is empty or not finite. Fill it in, or delete the row.")
                    check_bounds(values[bad], bounds, " Correct it, or delete the row.")
    return Axis(
        "row", np.arange(len(rows)), dict(columns), labels={"row_label": np.array(labels, object)} if labels else {}
    )
