"""[table]: a file with a parameter set in each row, as one axis of the cube. `tables.py` reads it."""

from pathlib import Path

import numpy as np
from pydantic import Field

from sweep.base import limits, shipped
from sweep.base.errors import InputError, place
from sweep.base.files import locate
from sweep.base.names import listing
from sweep.experiment import tables
from sweep.experiment.draft import Draft
from sweep.experiment.file_keys import FileKeys, Files, expanded, opened
from sweep.experiment.headings import Ignored
from sweep.experiment.schema import Names
from sweep.experiment.section import Section
from sweep.experiment.spec import Axis
from sweep.model.normalise import check_bounds, span
from sweep.model.targets import Target, Targets

DIMENSION = "row"


class TableKeys(FileKeys):
    """The rows of several files follow one another, as the chains of a sampler do."""

    file: Files
    ignore: Names = Field(default_factory=list)


def _resolve(written: TableKeys | None, draft: Draft) -> Axis | None:
    if written is None:
        return None
    ignored = Ignored(written.ignore)
    parts: list[dict[Target, np.ndarray]] = []
    row_labels: list[str] = []
    rows = 0
    with place("[table]"):
        for file in expanded(written.file, draft.folder):
            with opened(file, written, _home(file, draft.folder), draft.reading, draft.notes) as (source, account):
                table = tables.read_table(source, ignored, draft.targets, account)
                parts.append(_checked_columns(table, draft.targets))
                _check_same_parameters(parts[-1], parts[0])
            if table.labels:  # the rows of any earlier file without labels get empty ones
                row_labels += [""] * (rows - len(row_labels)) + table.labels
            rows += len(table.row_numbers)
            limits.check(rows * len(parts[0]), limits.TABLE_VALUES, "values", "Thin the draws.")

    columns = parts[0]
    if len(parts) > 1:
        columns = {target: np.concatenate([part[target] for part in parts]) for target in columns}
    labels = {}
    if row_labels:
        labels["row_label"] = np.array(row_labels + [""] * (rows - len(row_labels)), object)
    positions = np.arange(rows)
    axis = Axis(DIMENSION, positions, columns, labels=labels, section="[table]")
    draft.axes.append(axis)
    return axis


def _home(file: object, folder: Path) -> Path:
    """Where a path starts. A shipped experiment may read the cube of another, from where the user ran that."""
    if not isinstance(file, str) or locate(file, folder).exists():
        return folder
    maker = shipped.experiments().get(Path(file).stem)
    if maker is None or maker.parent != folder.resolve():
        return folder
    if not locate(file, Path()).exists():
        raise InputError(f"{file} does not exist yet. Make it with `sweep run {maker.stem}`.")
    return Path()


def _check_same_parameters(columns: dict[Target, np.ndarray], first: dict[Target, np.ndarray]) -> None:
    if columns.keys() != first.keys():
        ours, theirs = (listing(target.label for target in part) for part in (columns, first))
        raise InputError(f"sets {ours}, but the first file sets {theirs}. Give all files the same parameters.")


def _checked_columns(table: tables.Table, targets: Targets) -> dict[Target, np.ndarray]:
    if not table.columns or not len(table.row_numbers):
        raise InputError(
            f"has no values under a parameter's name. Head each column with one of {listing(targets.parameters)}."
        )
    columns = {}
    for column in table.columns:
        if column.target in columns:
            raise InputError(f'has two columns for "{column.target.label}". Delete one.')
        _check_values(column, table, targets)
        columns[column.target] = column.values
    return columns


def _check_values(column: tables.Column, table: tables.Table, targets: Targets) -> None:
    """Names the first row whose value is missing or outside the parameter's bounds."""
    bounds = targets.declared[column.target.name].bounds
    low, high = span(bounds)
    values = column.values
    is_usable = np.isfinite(values) & (values >= low) & (values <= high)
    if is_usable.all():
        return
    row = int(is_usable.argmin())
    with place(f'row {table.row_numbers[row]}, column "{column.target.label}"'):
        if not np.isfinite(values[row]):
            raise InputError("is empty or not finite. Fill it in, or delete the row.")
        check_bounds(values[row], bounds, " Correct it, or delete the row.")


def _record(axis: Axis | None, draft: Draft) -> dict[str, np.ndarray] | None:
    """The file's contents. Its name and the way it was saved do not matter."""
    if axis is None:
        return None
    columns = {target.label: values for target, values in axis.columns.items()}
    return columns | axis.labels


SECTION = Section(name="table", schema=TableKeys | None, resolve=_resolve, record=_record)
