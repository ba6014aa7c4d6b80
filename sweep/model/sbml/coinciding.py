"""Events that are due at one moment.

SBML carries them out one after the other, in any order. So one may cancel another that is not persistent, change the
values that another then reads, or set off a third whose trigger the next one undoes. A model's events, however, all
read the values from before, and conditions are looked at only after the last. That is the same as the file's order,
unless an event heeds what an earlier one sets, or both bear on one third event. Such an event waits: its trigger only
marks it as due, and a second event carries it out when those before it are done.
"""

from dataclasses import replace
from typing import NamedTuple

from .algebra import ONE, ZERO, all_of, call
from .draft import Draft
from .events import Event
from .expressions import Call, Expression, Number, Symbol, Time
from .naming import Names
from .ordering import read_by
from .system import Constant, Occurrence

_HALF = Number(0.5)


class _Reading(NamedTuple):
    """The names that an event reads."""

    by_trigger: set[str]
    in_all: set[str]


def occurrences(events: list[Event], draft: Draft, names: Names) -> dict[str, Occurrence]:
    """Adds to the draft the constants that waiting events need."""
    formulas = draft.formulas()
    readings = {event.name: _reading_of(event, formulas) for event in events}
    found = {}
    none_before_is_due: list[Expression] = []
    for position, event in enumerate(events):
        rivals = [other for other in events[:position] if _may_coincide(event, other)]
        if not _heeds(event, rivals, formulas) and not _shares_a_sequel(event, rivals, readings):
            found[event.name] = event.occurrence()
            continue
        due = _new_constant(draft, names, f"{event.name}_due", f"1 while {event.name} waits for another event")
        is_due = call("gt", Symbol(due), _HALF)
        noted: dict[str, Expression] = {due: ONE}
        values = dict(event.values)
        if event.reads_early:
            for holder, value in event.values.items():
                if not isinstance(value, Number):
                    kept = _new_constant(draft, names, f"{event.name}_{holder.name}", f"what {event.name} will set")
                    noted[kept] = value
                    values[holder] = Symbol(kept)
        found[event.name] = Occurrence(event.trigger, noted, event.at_start, event.doc)

        is_its_turn = all_of(is_due, *none_before_is_due)
        if not event.is_persistent:
            is_its_turn = all_of(is_its_turn, event.trigger)
            is_cancelled = all_of(is_due, call("not", event.trigger))
            found[names.joined(event.name, "cancelled")] = Occurrence(is_cancelled, {due: ZERO}, at_start=False)
        assignments = replace(event, values=values).occurrence().assignments | {due: ZERO}
        found[names.joined(event.name, "carried_out")] = Occurrence(is_its_turn, assignments, at_start=False)
        none_before_is_due.append(call("lt", Symbol(due), _HALF))
    return found


def _new_constant(draft: Draft, names: Names, wished: str, doc: str) -> str:
    name = names.joined(wished)
    draft.constants[name] = Constant(ZERO, doc=doc)
    return name


def _reading_of(event: Event, formulas: dict[str, Expression]) -> _Reading:
    return _Reading(set(read_by([event.trigger], formulas)), set(read_by(event.expressions(), formulas)))


def _shares_a_sequel(event: Event, rivals: list[Event], readings: dict[str, _Reading]) -> bool:
    """Whether a rival may set off a third event, which must not yet see what this one sets."""
    targets = {holder.name for holder in event.values}
    for rival in rivals:
        set_by_rival = {holder.name for holder in rival.values}
        for name, reading in readings.items():
            is_third = name not in (event.name, rival.name)
            if is_third and reading.by_trigger & set_by_rival and reading.in_all & targets:
                return True
    return False


def _heeds(event: Event, rivals: list[Event], formulas: dict[str, Expression]) -> bool:
    heeded = []
    if not event.is_persistent:
        heeded.append(event.trigger)
    if not event.reads_early:
        heeded.extend(event.occurrence().assignments.values())
    read = set(read_by(heeded, formulas))
    return any(holder.name in read for other in rivals for holder in other.values)


def _may_coincide(one: Event, other: Event) -> bool:
    moments = {_moment_of(one.trigger), _moment_of(other.trigger)}
    are_apart = None not in moments and len(moments) == 2
    return not are_apart or (one.at_start and other.at_start)


def _moment_of(trigger: Expression) -> float | None:
    """The c of time > c, if that is the whole trigger and c is a plain number."""
    match trigger:
        case Call("gt" | "ge", (Time(), Number(moment))) | Call("lt" | "le", (Number(moment), Time())):
            return moment
    return None
