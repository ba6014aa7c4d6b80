"""Notes on interventions that do nothing in any cell, and on changes that leave a swept parameter nothing to do.

Neither is an error, but a flat result would look like a finding. One that is idle only in some cells gets no note,
since a day after the end is a common way to sweep "never".
"""

import numpy as np

from sweep.model.targets import Target

from . import varying
from .draft import Draft
from .problem import Change, Quantity


def note_idle_changes(draft: Draft) -> None:
    """Adds a note for each change that lies outside the run, or that hides what is swept."""
    if not _has_trajectory(draft):
        return
    extents = varying.Extents(draft)
    for number, change in enumerate(draft.changes, start=1):
        entry = f"[[changes]] entry {number}"
        reason = _why_outside(change.start, extents, draft)
        if extents.greatest(change.until) <= draft.time.start:
            reason = _before_the_start(change.until, extents, draft)
        if reason:
            draft.notes.append(f"{entry} {reason}, so it has no effect.")

        hidden = _hidden_by(change, extents, draft)
        if hidden:
            draft.notes.append(
                f'{entry} replaces "{hidden[0].label}" for the whole run, so the values that are swept never reach the'
                ' equations over time. Use "scale" in place of "value", or give the change a "from".'
            )


def note_idle_pulses(draft: Draft) -> None:
    """Adds a note for each pulse that lies outside the run."""
    if not _has_trajectory(draft):
        return
    extents = varying.Extents(draft)
    for number, pulse in enumerate(draft.pulses, start=1):
        reason = _why_outside(pulse.at, extents, draft)
        last = pulse.at if pulse.every is None else pulse.until
        if extents.greatest(last) < draft.time.start:
            reason = _before_the_start(last, extents, draft)
        elif extents.greatest(pulse.until) < extents.least(pulse.at):
            reason = 'has an "until" before its "at"'
        if reason:
            draft.notes.append(f"[[pulses]] entry {number} {reason}, so it has no effect.")


def _has_trajectory(draft: Draft) -> bool:
    return any(output.stage == "trajectory" for output in draft.outputs)


def _why_outside(start: Quantity, extents: varying.Extents, draft: Draft) -> str:
    """Empty unless something with this start comes too late in every cell."""
    earliest = extents.least(start)
    if earliest >= draft.time.end:
        described = draft.calendar.described
        return f"starts at {described(earliest)}, but the run ends at {described(draft.time.end)}"
    return ""


def _before_the_start(end: Quantity, extents: varying.Extents, draft: Draft) -> str:
    described = draft.calendar.described
    return f"is over at {described(extents.greatest(end))}, but the run starts at {described(draft.time.start)}"


def _hidden_by(change: Change, extents: varying.Extents, draft: Draft) -> list[Target]:
    """The swept targets that the change replaces throughout, and that no intervention reads as one of its numbers."""
    is_from_start = extents.greatest(change.start) <= draft.time.start
    is_to_end = extents.least(change.until) >= draft.time.end
    if change.scales or change.when is not None or not is_from_start or not is_to_end:
        return []

    read = []
    for intervention in (*draft.changes, *draft.pulses):
        fields = vars(intervention) | {"target": None}
        read += [value for value in fields.values() if isinstance(value, Target)]

    is_replaced = np.zeros(draft.base[change.target.name].shape, bool)
    is_replaced[change.target.index or ()] = True
    hidden = []
    for swept in varying.inputs(draft):
        if swept.name == change.target.name and is_replaced[swept.index or ()].all() and swept not in read:
            hidden.append(swept)
    return hidden
