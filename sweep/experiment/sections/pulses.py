"""[[pulses]]: people who move to a state in an instant, from another or from outside, once or at intervals.

Any of a pulse's numbers may be a parameter that differs between cells. So it is checked over all their values.
"""

import math

import numpy as np
from pydantic import Field

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import choose
from sweep.experiment.amounts import extremes, quantity_or_array
from sweep.experiment.compartments import refuse_pulses_between_measures
from sweep.experiment.dates import time_quantity
from sweep.experiment.draft import Draft
from sweep.experiment.idle import note_idle_pulses
from sweep.experiment.problem import Pulse, Quantity
from sweep.experiment.schema import Keys
from sweep.experiment.section import Section
from sweep.experiment.values import quantity
from sweep.experiment.varying import Extents
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target, Targets


class PulseKeys(Keys):
    at: object
    source: str | None = Field(None, alias="from")
    to: str
    fraction: object = None
    amount: object = None
    every: object = None
    until: object = None


def _resolve(written: list[PulseKeys], draft: Draft) -> list[Pulse]:
    extents = Extents(draft)
    pulses = []
    for number, entry in enumerate(written, start=1):
        with place(f"[[pulses]] entry {number}"):
            pulses.append(_pulse(entry, extents, draft))
    draft.pulses += pulses
    return pulses


def _pulse(written: PulseKeys, extents: Extents, draft: Draft) -> Pulse:
    targets = draft.targets
    destination = _state(written.to, targets)
    source = None
    if written.source is not None:
        source = _state(written.source, targets)
        if source == destination or targets.dims(source) != targets.dims(destination):
            raise InputError('needs two different states with the same dimensions as "from" and "to".')
    size = _size(written, destination, extents, draft)

    every = None
    if written.every is not None:
        every = quantity("every", written.every, targets)
        _check_interval(extents.least(every), draft.time.length)

    until: Quantity = math.inf
    if written.until is not None:
        if every is None:
            raise InputError('has "until" but does not repeat. Add "every", or remove "until".')
        until = time_quantity("until", written.until, draft)

    at = time_quantity("at", written.at, draft)
    return Pulse(at, every, until, source, destination, size, is_fraction=written.fraction is not None)


def _size(written: PulseKeys, destination: Target, extents: Extents, draft: Draft) -> Quantity | np.ndarray:
    """The fraction or the amount."""
    is_fraction = written.fraction is not None
    if is_fraction == (written.amount is not None):
        raise InputError('needs exactly one of "fraction" and "amount".')
    if is_fraction and written.source is None:
        raise InputError('has a "fraction" but no "from". Name the state, or give an "amount" that comes from outside.')

    key = "fraction" if is_fraction else "amount"
    size = quantity_or_array(key, getattr(written, key), destination, draft)
    with place(key):
        check_bounds(extremes(size, extents), (0, 1 if is_fraction else None))

    if not is_fraction and draft.targets.dims(destination) and not isinstance(size, np.ndarray):
        draft.notes.append(
            f'The amount of the pulse to "{_label(destination)}" goes to each of its groups, and is not shared among'
            " them. To choose, name one group in brackets, or give a list with an amount for each."
        )
    return size


def _state(typed: str, targets: Targets) -> Target:
    """A state, or a part such as S[65+]. Only starting values have targets, so that one stands for it."""
    head, bracket, labels = typed.partition("[")
    name = choose(head, targets.model.states, "a state")
    return targets.of_state(targets.part(f"initial_{name}{bracket}{labels}"))


def _label(state: Target | None) -> str | None:
    if state is None:
        return None
    return state.label.removeprefix("initial_")


def _check_interval(shortest: float, duration: float) -> None:
    if shortest <= 0:
        raise InputError(f"every is {shortest:g}. It must be above 0.")
    limits.check(duration / shortest, limits.SWITCHES, "pulses", 'Make "every" longer.')


def _record(pulses: list[Pulse], draft: Draft) -> list[dict[str, object]]:
    return [_record_of_pulse(pulse) for pulse in pulses]


def _check(draft: Draft) -> None:
    refuse_pulses_between_measures(draft)
    note_idle_pulses(draft)


def _record_of_pulse(pulse: Pulse) -> dict[str, object]:
    return {
        "at": pulse.at,
        "every": pulse.every,
        "until": pulse.until,
        "from": _label(pulse.source),
        "to": _label(pulse.destination),
        "fraction" if pulse.is_fraction else "amount": pulse.size,
    }


SECTION = Section(name="pulses", schema=list[PulseKeys], default=[], resolve=_resolve, record=_record, check=_check)
