"""How much an intervention does: a number, a parameter, an array, or a table over time."""

import contextlib
import copy

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches
from sweep.model.targets import Target

from . import numbers
from .courses import CourseKeys, read_course
from .draft import Draft
from .file_keys import is_source
from .problem import Course, Quantity
from .values import ArrayKeys, quantity, shaped_like
from .varying import Extents


def quantity_or_array(key: str, written: object, target: Target, draft: Draft) -> Quantity | np.ndarray:
    """One number for all of the target, or an array in its shape. `key` is what a message calls it."""
    is_one_number = not is_source(written) and not numbers.is_list(written)
    if is_one_number or not draft.targets.dims(target):
        return quantity(key, written, draft.targets)
    with place(f"{key}:"):
        return shaped_like(target, written, draft.targets, draft.folder, draft.reading)


def amount_of_change(key: str, written: object, target: Target, draft: Draft) -> Quantity | np.ndarray | Course:
    """As `quantity_or_array`, where a table over time may be meant too."""
    if not is_source(written):
        return quantity_or_array(key, written, target, draft)
    keys_of_tables = set(CourseKeys.key_names()) - set(ArrayKeys.key_names())
    is_table = isinstance(written, dict) and any(matches(str(typed), keys_of_tables) for typed in written)
    with place(f"{key}:"):
        if is_table or not draft.targets.dims(target):
            return read_course(written, draft)
        return _array_or_course(written, target, draft)


def _array_or_course(written: object, target: Target, draft: Draft) -> np.ndarray | Course:
    """What a file for an array holds. Only its contents tell."""
    try:
        array = shaped_like(target, written, draft.targets, draft.folder, draft.reading)
    except InputError as as_array:
        return _course_in_place_of_array(written, target, draft, as_array)

    if array.ndim == 1 and _has_other_values_as_course(written, array, draft):
        draft.notes.append(
            f'The file of the change of "{target.label}" was read as a vector that begins with {array[0]:g}. If it is a'
            ' table over time, add interpolate = "linear" or "step".'
        )
    return array


def _course_in_place_of_array(written: object, target: Target, draft: Draft, as_array: InputError) -> Course:
    """An array of the wrong size may pass for a table over time, so one that does not name its times gets a note."""
    with contextlib.suppress(InputError):
        return read_course(written, draft, needs_named_times=True)
    try:
        course = read_course(written, draft)
    except InputError as as_course:
        raise InputError(f"{as_array} If a table over time is meant: {as_course}") from None
    draft.notes.append(
        f'The file of the change of "{target.label}" was read as a table over time, with the times in its first column.'
        f' If that is right, head that column "time". If an array is meant: {as_array}'
    )
    return course


def _has_other_values_as_course(written: object, vector: np.ndarray, draft: Draft) -> bool:
    """As the line "10,2" has, which is one number with a decimal comma, or a time and a value."""
    trial = copy.copy(draft)
    trial.notes = []  # what this reading has to say does not concern the user
    trial.reading = []
    try:
        course = read_course(written, trial)
    except InputError:
        return False
    return not np.array_equal(np.sort(course.values), np.sort(vector))


def extremes(amount: Quantity | np.ndarray | Course, extents: Extents) -> np.ndarray:
    """The least and the greatest value in any cell: (2,), or (..., 2) for each element of an array."""
    if isinstance(amount, np.ndarray):
        return np.stack([amount, amount], axis=-1)
    return extents.of(amount)
