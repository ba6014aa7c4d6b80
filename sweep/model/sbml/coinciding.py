"""Events that are due at one moment.

SBML carries them out one after the other, in any order. So one may cancel another that is not persistent, or change the
values that another then reads. A model's events, however, all read the values from before. That is the same as the
file's order, unless an event heeds what an earlier one sets. Such an event waits: its trigger only marks it as due, and
a second event carries it out when those before it are done.
"""

from dataclasses import replace

from .algebra import ONE, ZERO, all_of, call
from .draft import Draft
from .events import Event
from .expressions import Call, Expression, Number, Symbol, Time
from .naming import Names
from .ordering import read_by
from .system import Constant, Occurrence

_HALF = Number(0.5)


def occurrences(events: list[Event], draft: Draft, names: Names) -> dict[str, Occurrence]:
    """Adds to the draft the constants that waiting events need."""
    formulas = draft.formulas()
    found = {}
    none_before_is_due: list[Expression] = []
    for position, event in enumerate(events):
        if not _has_to_wait(event, events[:position], formulas):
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


def _has_to_wait(event: Event, earlier: list[Event], formulas: dict[str, Expression]) -> bool:
    heeded = []
    if not event.is_persistent:
        heeded.append(event.trigger)
    if not event.reads_early:
        heeded.extend(event.occurrence().assignments.values())
    read = set(read_by(heeded, formulas))
    rivals = [other for other in earlier if _may_coincide(event, other)]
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
