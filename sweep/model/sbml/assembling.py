"""The steps from the text of an SBML file to its `System`."""

from sweep.base import limits
from sweep.base.names import counted, listing

from . import coinciding
from .algebra import ONE, ZERO
from .contents import Contents
from .document import Element, has_math, read_document
from .draft import Draft
from .events import Equalities, Event, read_events, refuse_delays
from .expressions import names_in
from .formulas import Formulas
from .ordering import in_order
from .prose import notes_of, plain
from .quantities import Quantities
from .reactions import Reactions
from .signs import decide_signs
from .starts import fix_what_is_not_finite, settle_starts
from .system import System, Variable
from .units import UNKNOWN_TIME, Units


def system_of(text: str, name: str) -> System:
    document = read_document(text)  # which owns all of libsbml's other objects
    model = document.getModel()
    contents = Contents(model)
    limits.check(len({*contents.reacting, *contents.setters.rates}), limits.STATES, "states", "Use a smaller model.")
    formulas = Formulas(contents)
    units = Units(model)

    draft = Draft()
    holders = Quantities(contents, formulas, units, draft).holders
    reactions = Reactions(contents, formulas, units, holders, draft).by_name
    events = read_events(contents, formulas, holders)
    formulas.define_rates(draft)
    _deal_with_missing_values(draft, events)

    set_by_events = {holder.name for event in events for holder in event.values}
    starts_at_zero = settle_starts(draft)
    refuse_delays(events, draft, set_by_events)
    fix_what_is_not_finite(draft, set_by_events)
    _order_definitions(draft)
    if events:
        equalities = Equalities(draft)
        events = [equalities.rewritten(event) for event in events]
    decide_signs(draft, {event.name: event.occurrence() for event in events})
    occurrences = coinciding.occurrences(events, draft, formulas.names)
    if not draft.variables:
        doc = "stands in for a state, since the file has none"
        draft.variables[formulas.names.new("placeholder")] = Variable(ONE, ZERO, doc=doc)

    time_unit = _time_unit(units, text, draft)
    _note_what_is_not_heeded(model, draft)
    if starts_at_zero:
        draft.notes.append("Some starting values depend on the time. They are those for a run that starts at 0.")
    return System(
        name=name,
        doc="\n\n".join(filter(None, [plain(model.getName()), notes_of(model)])),
        time_unit=time_unit,
        constants=draft.constants,
        variables=draft.variables,
        definitions=draft.definitions,
        reactions=reactions,
        events=occurrences,
        notes=(*draft.notes, *formulas.names.notes()),
        starts_at_zero=starts_at_zero,
    )


def _deal_with_missing_values(draft: Draft, events: list[Event]) -> None:
    """Refuses the file if its equations need one, and otherwise leaves them out."""
    if not draft.missing:
        return
    for name in draft.conveniences:
        if not draft.missing.keys().isdisjoint(names_in(draft.definitions[name].formula)):
            del draft.definitions[name]
    needed = list(draft.formulas().values())
    needed += [constant.start for constant in draft.constants.values()]
    for variable in draft.variables.values():
        needed += [variable.start, variable.rate]
    for event in events:
        needed += event.expressions()
    draft.require(needed)
    draft.notes.append(f"The file gives no value for {listing(draft.missing)}, and the equations need none.")


def _order_definitions(draft: Draft) -> None:
    order = in_order(draft.definitions, draft.formulas())
    draft.definitions = {name: draft.definitions[name] for name in order if name in draft.definitions}


def _time_unit(units: Units, text: str, draft: Draft) -> str:
    """Dates rely on it, so it is left unknown where the file's word cannot be trusted."""
    stated = units.of_time()
    if stated == "second" and "COPASI" in text:
        draft.notes.append(
            "The file gives its time in seconds, which COPASI writes unless it is told otherwise. So the unit of time"
            " is taken as unknown. Times are in whichever unit the rates are."
        )
        return UNKNOWN_TIME
    return UNKNOWN_TIME if stated in ("", "1") else stated


def _note_what_is_not_heeded(model: Element, draft: Draft) -> None:
    constraints = sum(map(has_math, model.getListOfConstraints()))
    if constraints:
        draft.notes.append(f"The file has {counted(constraints, 'constraint')}. Constraints are not enforced.")
