"""[[changes]]: a parameter that is replaced or scaled for a while, by a number, an array or a table over time.

Any of a change's numbers may be a parameter that differs between cells. So it is checked over all their values.
"""

import math

import numpy as np
from pydantic import Field

from sweep.base.errors import InputError, place
from sweep.experiment.amounts import amount_of_change, extremes
from sweep.experiment.compartments import refuse_resizing
from sweep.experiment.dates import time_quantity
from sweep.experiment.draft import Draft
from sweep.experiment.idle import note_idle_changes
from sweep.experiment.problem import Change, Course, Quantity
from sweep.experiment.schema import Keys
from sweep.experiment.section import Section
from sweep.experiment.triggers import reacting, record_of_trigger
from sweep.experiment.varying import Extents
from sweep.model.normalise import check_bounds
from sweep.model.targets import Targets


class ChangeKeys(Keys):
    parameter: str
    start: object = Field(None, alias="from")
    until: object = None
    value: object = None
    scale: object = None
    when: object = None


def _resolve(written: list[ChangeKeys], draft: Draft) -> list[Change]:
    changes = []
    for number, entry in enumerate(written, start=1):
        with place(f"[[changes]] entry {number}"):
            change = _change(entry, draft)
            add_change(draft, change)
        changes.append(change)
    return changes


def add_change(draft: Draft, change: Change) -> None:
    """Adds a change to the experiment, or raises `InputError` if it cannot act as it says in every cell.

    A section that calls this comes after "sample" in the list of sections, so that every cell's values are known.
    """
    if change.target.name not in draft.targets.model.parameters:
        raise InputError(
            f'"{change.target.label}" is not one of the model\'s own parameters. To move people between states, use'
            " [[pulses]]."
        )
    _check_in_every_cell(change, Extents(draft), draft.targets)
    draft.changes.append(change)


def _change(written: ChangeKeys, draft: Draft) -> Change:
    target = draft.targets.part(written.parameter)
    scales = written.scale is not None
    replaces = written.value is not None
    if scales == replaces:
        raise InputError('needs exactly one of "value" and "scale".')
    key = "scale" if scales else "value"
    amount = amount_of_change(key, getattr(written, key), target, draft)

    start: Quantity = -math.inf
    if written.start is not None:
        start = time_quantity("from", written.start, draft)
    until: Quantity = math.inf
    if written.until is not None:
        until = time_quantity("until", written.until, draft)
    change = Change(target, start, until, amount, scales)
    return change if written.when is None else reacting(change, written.when, draft)


def _check_in_every_cell(change: Change, extents: Extents, targets: Targets) -> None:
    """Refuses a change that acts in no cell, or that may take its parameter out of bounds in any."""
    if extents.greatest(change.until) < extents.least(change.start):
        raise InputError('ends before it begins. Make "until" later than "from".')

    reached = extremes(change.amount, extents)
    if change.scales:  # a product is at its extremes where both its factors are
        reached = reached[..., :, None] * extents.of(change.target)[..., None, :]
    with place(f'changes "{change.target.label}" so that it'):
        check_bounds(reached, targets.declared[change.target.name].bounds)


def _check(draft: Draft) -> None:
    refuse_resizing(draft)
    note_idle_changes(draft)


def _record(changes: list[Change], draft: Draft) -> list[dict[str, object]]:
    """A start or an end that was left out is infinite here, and so drops out of the record."""
    records = []
    for change in changes:
        key = "scale" if change.scales else "value"
        amount = _record_of_amount(change.amount)
        records.append({"parameter": change.target, "from": change.start, "until": change.until, key: amount})
        if change.when is not None:
            records[-1]["when"] = record_of_trigger(change)
    return records


def _record_of_amount(amount: Quantity | np.ndarray | Course) -> object:
    if not isinstance(amount, Course):
        return amount
    interpolate = "linear" if amount.linear else "step"
    return {"times": amount.times, "values": amount.values, "interpolate": interpolate}


SECTION = Section(name="changes", schema=list[ChangeKeys], default=[], resolve=_resolve, record=_record, check=_check)
