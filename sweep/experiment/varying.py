"""What differs from cell to cell, over the sample and all axes together.

Several sections vary things, and none sees the others. So the checks that span them are here: that nothing is set
twice, and that the cells are not too many. `Extents` lets a later section check a value for every cell at once.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.model.targets import Target

from .derivation import overlap
from .draft import Draft
from .problem import Course, Quantity


class _Varied(NamedTuple):
    """A target that differs between cells.

    section: the one that varies it, as messages write it.
    may_be_fixed: whether it may be under [parameters] as well.
    """

    target: Target
    section: str
    may_be_fixed: bool
    least: float
    greatest: float


def _varied(draft: Draft) -> list[_Varied]:
    """In the order of a row of inputs: the sample's factors, the columns of each axis, and what is free."""
    varied = []
    if draft.sample is not None:
        for factor in draft.sample.factors:
            least, greatest = factor.extent
            # `plusminus` is centred on the fixed value.
            varied.append(_Varied(factor.target, "[sample]", True, least, greatest))
    for axis in draft.axes:
        for target, column in axis.columns.items():
            varied.append(_Varied(target, axis.section, axis.falls_back_on_fixed, column.min(), column.max()))
    for free in draft.free:
        varied.append(_Varied(free.target, free.section, True, free.low, free.high))
    return varied


def inputs(draft: Draft) -> list[Target]:
    """The targets of a row of inputs, in its order. Raises `InputError` if two sections set the same one."""
    varied = _varied(draft)
    _check_set_once(varied, draft)
    return [each.target for each in varied]


def gaps(draft: Draft) -> set[str]:
    """The names of what some scenarios give a value, and others leave to the model. Those have NaN."""
    names = set()
    for axis in draft.axes:
        names |= {target.name for target, column in axis.columns.items() if np.isnan(column).any()}
    return names


def section_that_varies(target: Target, draft: Draft) -> str | None:
    """The section that varies any element of the target, as messages write it."""
    for each in _varied(draft):
        if overlap(each.target, target):
            return each.section
    return None


def _check_set_once(varied: list[_Varied], draft: Draft) -> None:
    owners: dict[Target, str] = {}
    for each in varied:
        if each.target in draft.fixed and not each.may_be_fixed:
            raise _set_twice(each.target, "[parameters]", each.section)
        for element in draft.targets.elements(each.target):
            if element in owners:
                raise _set_twice(element, owners[element], each.section)
            owners[element] = each.section


def _set_twice(target: Target, first: str, second: str) -> InputError:
    return InputError(f'"{target.label}" is set both in {first} and in {second}. Remove one of them.')


def check_cell_count(draft: Draft) -> None:
    cells = math.prod(len(axis.coordinate) for axis in draft.axes)
    if draft.sample is not None:
        cells *= draft.sample.settings.n * draft.sample.runs_per_point
    limits.check(cells, limits.CELLS, "cells", "Use fewer values, or a [sample].")


class Extents:
    """The least and the greatest value that each parameter has in any cell, as far as the draft has got.

    Of a derived value they are only the extremes that `TrialCells` has seen. Each cell checks its own again.
    """

    def __init__(self, draft: Draft) -> None:
        varied = _varied(draft)
        _check_set_once(varied, draft)  # or else a target would have two extents

        self._by_name: dict[str, np.ndarray] = {}
        for name, value in draft.base.items():
            self._by_name[name] = np.stack([value, value], axis=-1)
        for each in varied:
            self._by_name[each.target.name][each.target.index or ()] = (each.least, each.greatest)
        for target, extent in draft.derived_extents.items():
            self._by_name[target.name][target.index or ()] = extent

    def of(self, quantity: Quantity | Course) -> np.ndarray:
        """The least and the greatest value: (2,), or (..., 2) for each element of a whole array."""
        if isinstance(quantity, Course):
            return np.array([quantity.values.min(), quantity.values.max()])
        if isinstance(quantity, Target):
            return self._by_name[quantity.name][quantity.index or ()]
        return np.array([quantity, quantity])

    def least(self, quantity: Quantity) -> float:
        return float(self.of(quantity)[0])

    def greatest(self, quantity: Quantity) -> float:
        return float(self.of(quantity)[1])
