"""Reads a file's events. Their triggers and assignments are in the draft's names."""

from dataclasses import dataclass, replace

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .algebra import ZERO, all_of, any_of, call, is_call, times
from .contents import Contents
from .derivatives import by_time
from .document import Element, has_math
from .draft import Draft
from .evaluating import evaluate
from .expressions import Call, Expression, Number, Symbol, Time, parts
from .formulas import Formulas
from .ordering import read_by
from .prose import title_of
from .quantities import Holder
from .starts import default_values, fix
from .system import Occurrence

_MOVING = Symbol("")  # stands for a rate that is not zero


@dataclass(frozen=True)
class Event:
    """An event as SBML has it.

    place: where it is in the file, for messages.
    values: by id, what the file assigns, with what holds that.
    is_persistent: whether it still happens if another event at the same moment makes its trigger false.
    reads_early: whether its values are from before the other events at that moment.
    """

    name: str
    place: str
    trigger: Expression
    values: dict[Holder, Expression]
    delay: Expression
    at_start: bool
    is_persistent: bool
    reads_early: bool
    doc: str

    def occurrence(self) -> Occurrence:
        """A new concentration is turned into an amount by the size that its compartment had before the event."""
        assignments = {holder.name: times(value, holder.per_value) for holder, value in self.values.items()}
        return Occurrence(self.trigger, assignments, self.at_start, self.doc)

    def expressions(self) -> list[Expression]:
        return [self.trigger, self.delay, *self.occurrence().assignments.values()]


def read_events(contents: Contents, formulas: Formulas, holders: dict[str, Holder]) -> list[Event]:
    """Those that set anything."""
    events = []
    for number, element in enumerate(contents.events, start=1):
        event = _read(element, number, formulas, holders)
        if event.values:
            events.append(event)
    return events


def _read(element: Element, number: int, formulas: Formulas, holders: dict[str, Holder]) -> Event:
    name = formulas.names.joined(element.getId() or f"event_{number}")
    what = f"event {quoted(element.getId() or name)}"
    values = {}
    for assignment in filter(has_math, element.getListOfEventAssignments()):
        values[holders[assignment.getVariable()]] = formulas.number(assignment, f"an assignment of {what}")
    trigger, delay = element.getTrigger(), element.getDelay()
    is_level_2 = element.getLevel() == 2
    return Event(
        name=name,
        place=f"line {element.getLine()}: {what}",
        trigger=formulas.condition(trigger, f"the trigger of {what}"),
        values=values,
        delay=formulas.number(delay, f"the delay of {what}") if has_math(delay) else ZERO,
        at_start=not (is_level_2 or trigger.getInitialValue()),
        is_persistent=is_level_2 or trigger.getPersistent(),
        reads_early=not element.isSetUseValuesFromTriggerTime() or element.getUseValuesFromTriggerTime(),
        doc=title_of(element),
    )


def refuse_delays(events: list[Event], draft: Draft, set_by_events: set[str]) -> None:
    """A delay that is always 0 is none. The constants that make it so are fixed, since a sweep could change that."""
    formulas = draft.formulas()
    values = default_values(draft.constants)
    starts = {name: constant.start for name, constant in draft.constants.items()}
    to_fix: dict[str, None] = {}
    for event in events:
        sources = read_by([event.delay], formulas | starts)
        through = [event.delay, *(formulas[name] for name in sources if name in formulas)]
        varies = any(Time() in parts(formula) for formula in through)
        varies |= any(name in set_by_events or name in draft.variables for name in sources)
        if not varies:
            for name in filter(formulas.__contains__, sources):
                values[name] = evaluate(formulas[name], values.__getitem__)
        if varies or evaluate(event.delay, values.__getitem__) != 0:
            raise InputError(
                f"{event.place} has a delay, which is not supported. If its time is known, put that in the trigger."
            )
        to_fix.update(dict.fromkeys(filter(starts.__contains__, sources)))
    fix(draft, to_fix, set_by_events, "keeps an event's delay at 0")


class Equalities:
    """Deals with == and != in triggers, which hold for a mere instant if one side moves."""

    def __init__(self, draft: Draft) -> None:
        self._notes = draft.notes
        self._formulas = draft.formulas()  # in order
        self._moving = {name for name, variable in draft.variables.items() if variable.rate != ZERO}
        for name, formula in self._formulas.items():
            if self._moves(formula):
                self._moving.add(name)

    def rewritten(self, event: Event) -> Event:
        """With inequalities in place of an equality with the time. Any other that moves is refused."""
        trigger = self._without(event.trigger)
        fleeting = self._fleeting_operators(trigger)
        if "eq" in fleeting:
            raise InputError(
                f"{event.place} is triggered by an exact equality of something that changes continuously, which a"
                " solver steps over. Write >= or <=."
            )
        if "ne" in fleeting:
            self._notes.append(
                f"The trigger of {event.name} asks whether two values differ. It does not notice one passing the other."
            )
        moment = self._moment(event.trigger)
        if is_call(event.trigger, "eq") and isinstance(moment, Number) and not event.at_start:
            trigger = call("ge", Time(), moment)  # which turns true at the same moment, and is simpler
        return replace(event, trigger=trigger)

    def _fleeting_operators(self, trigger: Expression) -> set[str]:
        """Which of "eq" and "ne" it applies to something that moves, itself or through definitions."""
        through = [self._formulas[name] for name in read_by([trigger], self._formulas) if name in self._formulas]
        found = set()
        for formula in (trigger, *through):
            for part in parts(formula):
                if isinstance(part, Call) and part.operator in ("eq", "ne") and any(map(self._moves, part.operands)):
                    found.add(part.operator)
        return found

    def _moves(self, number: Expression) -> bool:
        try:
            return by_time(number, lambda name: _MOVING if name in self._moving else ZERO) != ZERO
        except InputError:  # it has a derivative, which cannot be written down
            return True

    def _is_time(self, expression: Expression) -> bool:
        while isinstance(expression, Symbol) and expression.name in self._formulas:
            expression = self._formulas[expression.name]
        return expression == Time()

    def _moment(self, part: Expression) -> Expression | None:
        """The c of time == c, or of time != c."""
        if isinstance(part, Call) and is_call(part, "eq", "ne"):
            for one, other in (part.operands, part.operands[::-1]):
                if self._is_time(one) and not self._moves(other):
                    return other
        return None

    def _without(self, part: Expression) -> Expression:
        if not isinstance(part, Call):
            return part
        moment = self._moment(part)
        if moment is None:
            return call(part.operator, *map(self._without, part.operands))
        if part.operator == "eq":
            return all_of(call("ge", Time(), moment), call("le", Time(), moment))
        return any_of(call("lt", Time(), moment), call("gt", Time(), moment))
