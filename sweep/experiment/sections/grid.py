"""[grid]: one axis of the cube for each parameter, with its values listed or evenly spaced."""

import math
import re

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import quoted
from sweep.experiment import numbers
from sweep.experiment.draft import Draft
from sweep.experiment.habits import choose_word
from sweep.experiment.section import Section
from sweep.experiment.spec import Axis
from sweep.experiment.values import by_target
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target

from . import scenarios, table

_SPACINGS = ("linspace", "geomspace")
_HOW_TO_SPACE = "Write { linspace = [first, last, count] }, with a count and not a step; geomspace; or a list."
_LARGEST_EXPONENT = 300  # of ten, in a float


def _resolve(written: dict[str, object], draft: Draft) -> list[Axis]:
    axes = []
    with place("[grid]"):
        limits.check(len(written), limits.AXES, "axes", "Use a [sample] for so many parameters.")
        for target, entry in by_target(written, draft.targets).items():
            with place(f'"{target.label}"'):
                axis = _axis(target, entry)
                check_bounds(axis.coordinate, draft.targets.declared[target.name].bounds)
            axes.append(axis)
        for axis in axes:
            if axis.name in (scenarios.DIMENSION, table.DIMENSION):
                raise InputError(
                    f'"{axis.name}" is the name of one of the cube\'s own dimensions. Rename that parameter.'
                )
    draft.axes += axes
    return axes


def _axis(target: Target, written: object) -> Axis:
    is_geometric = False
    if isinstance(written, dict) and len(written) == 1:
        [(typed, arguments)] = written.items()
        _refuse_logspace(str(typed), arguments)
        spacing = choose_word(str(typed), _SPACINGS, "a way to space an axis", otherwise=_HOW_TO_SPACE)
        is_geometric = spacing == "geomspace"
        first, last, count = _ends_and_count(spacing, arguments)
        values = _spaced(first, last, count, is_geometric)
    elif numbers.is_list(written):
        _check_length(len(written))
        values = numbers.array(written)
    elif isinstance(written, dict):
        raise InputError(f"has the keys {quoted(', '.join(map(str, written)))}. {_HOW_TO_SPACE}")
    else:
        raise InputError(
            "needs a list of values, or { linspace = [first, last, count] }. A single value goes under [parameters]."
        )
    _check_can_label_axis(values)
    return Axis(target.label, values, {target: values}, is_geometric)


def _refuse_logspace(typed: str, arguments: object) -> None:
    """Some mean NumPy's, whose ends are powers of ten, and some mean the ends themselves. So it is not accepted."""
    if not re.search("(?i)log|lseq", typed):
        return
    advice = "Write geomspace = [first, last, count], with the values themselves as its ends."
    ends = numbers.array(arguments if numbers.is_list(arguments) else [])
    if ends.shape == (3,) and (ends % 1 == 0).all() and abs(ends[:2]).max() < _LARGEST_EXPONENT:
        first, last, count = ends.tolist()
        advice += f" If these are powers of ten, that is geomspace = [{10**first:g}, {10**last:g}, {count:g}]."
    raise InputError(f"{quoted(typed)} is not a way to space an axis. {advice}")


def _check_length(count: float) -> None:
    limits.check(count, limits.AXIS_VALUES, "values", "Use fewer, or a [sample].")


def _ends_and_count(spacing: str, written: object) -> tuple[float, float, int]:
    arguments = numbers.array([] if isinstance(written, dict) else written)
    if arguments.shape != (3,) or arguments[2] != round(arguments[2]):
        raise InputError(
            f"has {spacing} = {quoted(written)}. Write [first, last, count], with a whole count and not a step."
        )
    first, last, count = arguments.tolist()
    if count < 1:
        raise InputError(f"is empty: its count is {count:g}. Ask for at least one value.")
    _check_length(count)
    return first, last, int(count)


def _spaced(first: float, last: float, count: int, is_geometric: bool) -> np.ndarray:
    """Values from exactly `first` to exactly `last`. Those between are rounded, so that they can be typed."""
    has_one_sign = min(first, last) > 0 or max(first, last) < 0
    if is_geometric and not has_one_sign:
        raise InputError("has a geomspace that touches 0. Start above 0, or use linspace.")
    if not math.isfinite(last - first):
        raise InputError("spans more than a float can hold. Use a narrower range.")

    if is_geometric:
        values = numbers.each_rounded(np.geomspace(first, last, count))
    else:
        values = numbers.rounded(np.linspace(first, last, count))
    values[-1] = last
    values[0] = first  # which wins if there is only one
    return values


def _check_can_label_axis(values: np.ndarray) -> None:
    if values.size == 0:
        raise InputError("is empty. Give at least one value, or remove the axis.")
    if values.ndim != 1:
        raise InputError("has lists inside its list. Give plain numbers; whole arrays go in [scenarios].")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"has the value {distinct[counts.argmax()]:g} more than once. Give each value once.")


def _record(axes: list[Axis], draft: Draft) -> dict[str, np.ndarray]:
    return {axis.name: axis.coordinate for axis in axes}


SECTION = Section(
    name="grid",
    schema=dict[str, object],
    default={},
    resolve=_resolve,
    record=_record,
    after=("table", "scenarios"),  # the order of the cube's dimensions
)
