"""What a dimension's positions are called."""

import datetime as dt
from collections import Counter

import numpy as np
import xarray

from sweep.experiment.calendar import Calendar, iso_text

ROW = "row"
ROW_LABEL = "row_label"  # the coordinate that holds a table's column of text, whatever its heading was
CALENDAR = "sweep_calendar"  # while a picture is drawn, the attribute of a coordinate whose numbers stand for dates
_USUAL_DIGITS = 4
_ALL_DIGITS = 17  # which tell any two floats apart


def holds_numbers(values: np.ndarray | xarray.DataArray) -> bool:
    """Whether the values are numbers, as against labels."""
    return values.dtype.kind in "iuf"


def with_coordinate(cube: xarray.Dataset, dim: str) -> xarray.Dataset:
    """The cube, with 0, 1, 2, ... along `dim` if that has no coordinate. A slice then shows where it was cut."""
    if dim in cube.coords:
        return cube
    return cube.assign_coords({dim: np.arange(cube.sizes[dim])})


def has_row_labels(cube: xarray.Dataset | xarray.DataArray) -> bool:
    if ROW_LABEL not in cube.coords or not (ROW in cube.coords or ROW in cube.dims):
        return False
    return cube[ROW_LABEL].dims == cube[ROW].dims


def tick_labels(cube: xarray.Dataset | xarray.DataArray, dim: str) -> list[str]:
    """A text for each position along `dim`, or the one text of a dimension that has been cut.

    A table's row is shown by its label. One that has none, or shares it, is shown with its number too.
    """
    values = cube[dim].values.ravel()
    if dim == ROW and has_row_labels(cube):
        return _row_texts(cube[ROW_LABEL].values.ravel(), values)
    if values.dtype.kind != "f":
        return [str(value) for value in values]

    distinct = len(np.unique(values))
    for digits in range(_USUAL_DIGITS, _ALL_DIGITS + 1):
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) >= distinct:
            break
    return texts


def date_labels(coordinate: xarray.DataArray) -> list[str] | None:
    """The dates that its values stand for, to the second. None if they are mere numbers, or dates would look alike."""
    calendar: Calendar | None = coordinate.attrs.get(CALENDAR)
    if calendar is None or calendar.start is None:
        return None
    seconds = coordinate.values.ravel() * calendar.unit.total_seconds()
    try:
        texts = [iso_text(calendar.start + dt.timedelta(seconds=round(each))) for each in seconds.tolist()]
    except (OverflowError, ValueError):
        return None
    if len(set(texts)) < len(set(seconds)):
        return None
    return [text.replace("T", " ").removesuffix(":00") for text in texts]


def _row_texts(labels: np.ndarray, numbers: np.ndarray) -> list[str]:
    counts = Counter(labels)
    texts = []
    for label, number in zip(labels, numbers, strict=True):
        if not label:
            texts.append(f"row {number}")
        elif counts[label] > 1:
            texts.append(f"{label} (row {number})")
        else:
            texts.append(str(label))
    return texts
