"""`Contents`: a file's elements by id, and what sets each of them. Contradictions among those are refused here."""

from dataclasses import dataclass

from sweep.base.errors import InputError
from sweep.base.names import quoted, suggestion

from .document import Element, at, has_math


def references_of(reaction: Element) -> list[tuple[Element, int]]:
    """Its reactants, each with -1, and its products, each with 1."""
    reactants = [(reference, -1) for reference in reaction.getListOfReactants()]
    return reactants + [(reference, 1) for reference in reaction.getListOfProducts()]


@dataclass
class Setters:
    """By the id that they set, the elements that have a formula."""

    initial: dict[str, Element]
    assigned: dict[str, Element]
    rates: dict[str, Element]
    by_events: dict[str, Element]


class Contents:
    """quantities: the compartments, species, parameters and stoichiometries, which are all that can be set.

    reacting: the species that reactions change.
    events: those that have a trigger.
    """

    def __init__(self, model: Element) -> None:
        self.model = model
        self._ids: set[str] = set()
        self._by_id(model.getListOfFunctionDefinitions())
        self.compartments = self._by_id(model.getListOfCompartments())
        self.species = self._by_id(model.getListOfSpecies())
        self.parameters = self._by_id(model.getListOfParameters())
        self.reactions = self._by_id(model.getListOfReactions())
        references = [reference for reaction in self.reactions.values() for reference, _ in references_of(reaction)]
        # Only Level 3 gives the id of a reactant or a product a value.
        self.stoichiometries = self._by_id([one for one in references if one.isSetId() and model.getLevel() > 2])
        self.quantities = self.compartments | self.species | self.parameters | self.stoichiometries
        self.events = [event for event in model.getListOfEvents() if has_math(event.getTrigger())]

        self.setters = self._find_setters()
        self.reacting: set[str] = set()
        for reference in references:
            self._add_reacting(reference)
        for species in self.species.values():
            if species.getCompartment() not in self.compartments:
                with at(species):
                    raise InputError(f"is in {quoted(species.getCompartment())}, which is no compartment. Correct it.")

    def _by_id(self, elements: list[Element]) -> dict[str, Element]:
        found = {}
        for element in elements:
            own = element.getId()
            if not own or own in self._ids:
                with at(element):
                    raise InputError("has no id of its own. Give it one that nothing else has.")
            self._ids.add(own)
            found[own] = element
        return found

    def _find_setters(self) -> Setters:
        setters = Setters({}, {}, {}, {})
        for rule in filter(has_math, self.model.getListOfRules()):
            own = self._target(rule, rule.getVariable(), setters.assigned, setters.rates)
            (setters.rates if rule.isRate() else setters.assigned)[own] = rule
        for assignment in filter(has_math, self.model.getListOfInitialAssignments()):
            own = self._target(assignment, assignment.getSymbol(), setters.assigned, setters.initial)
            setters.initial[own] = assignment
        for event in self.events:
            of_event: dict[str, Element] = {}
            for assignment in filter(has_math, event.getListOfEventAssignments()):
                of_event[self._target(assignment, assignment.getVariable(), setters.assigned, of_event)] = assignment
            setters.by_events |= of_event
        return setters

    def _target(self, setter: Element, own: str, *rivals: dict[str, Element]) -> str:
        with at(setter, setter.getElementName()):
            if own not in self.quantities:
                raise InputError(f"sets {quoted(own)}, which cannot be set. {suggestion(own, self.quantities)}")
            for rival in rivals:
                if own in rival:
                    raise InputError(f"sets {quoted(own)}, and so does line {rival[own].getLine()}. Remove one.")
            if self.quantities[own].getConstant() and setter.getElementName() != "initialAssignment":
                raise InputError(f'changes {quoted(own)}, which is declared constant. Give that constant="false".')
        return own

    def _add_reacting(self, reference: Element) -> None:
        own = reference.getSpecies()
        with at(reference, "a reaction"):
            if own not in self.species:
                raise InputError(f"names {quoted(own)}, which is no species. {suggestion(own, self.species)}")
            if self.species[own].getBoundaryCondition():
                return
            if self.species[own].getConstant() or own in self.setters.assigned or own in self.setters.rates:
                raise InputError(
                    f'changes {quoted(own)}, which is constant or has a rule. Give that boundaryCondition="true".'
                )
        self.reacting.add(own)
