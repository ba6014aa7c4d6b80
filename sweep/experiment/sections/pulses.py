"""[[pulses]]: a share of one state that moves to another in an instant, once or at intervals.

Any of a pulse's numbers may be a parameter that differs between cells. So it is checked over all their values.
"""

import math

from pydantic import Field

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import choose
from sweep.experiment.dates import time_quantity
from sweep.experiment.draft import Draft
from sweep.experiment.problem import Pulse, Quantity
from sweep.experiment.schema import Keys
from sweep.experiment.section import Section
from sweep.experiment.values import quantity
from sweep.experiment.varying import Extents
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target, Targets


class PulseKeys(Keys):
    at: object
    source: str = Field(alias="from")
    to: str
    fraction: object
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
    source = _state(written.source, targets)
    destination = _state(written.to, targets)
    if source == destination or _dimensions(source, targets) != _dimensions(destination, targets):
        raise InputError('needs two different states with the same dimensions as "from" and "to".')

    fraction = quantity("fraction", written.fraction, targets)
    with place("fraction"):
        check_bounds(extents.of(fraction), (0, 1))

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
    return Pulse(at, every, until, source, destination, fraction)


def _state(typed: str, targets: Targets) -> Target:
    """A state, or an element such as S[65+]. Only starting values have targets, so that one stands for it."""
    head, bracket, labels = typed.partition("[")
    name = choose(head, targets.model.states, "a state")
    return targets.find(f"initial_{name}{bracket}{labels}")


def _dimensions(state: Target, targets: Targets) -> tuple[str, ...]:
    if state.index is not None:
        return ()
    return tuple(targets.declared[state.name].dims)


def _check_interval(shortest: float, duration: float) -> None:
    if shortest <= 0:
        raise InputError(f"every is {shortest:g}. It must be above 0.")
    limits.check(duration / shortest, limits.SWITCHES, "pulses", 'Make "every" longer.')


def _record(pulses: list[Pulse], draft: Draft) -> list[dict[str, object]]:
    return [_record_of_pulse(pulse) for pulse in pulses]


def _record_of_pulse(pulse: Pulse) -> dict[str, object]:
    return {
        "at": pulse.at,
        "every": pulse.every,
        "until": pulse.until,
        "from": pulse.source.label.removeprefix("initial_"),
        "to": pulse.destination.label.removeprefix("initial_"),
        "fraction": pulse.fraction,
    }


SECTION = Section(name="pulses", schema=list[PulseKeys], default=[], resolve=_resolve, record=_record)
