"""Decides for each compartment, parameter and species whether it is a constant, a variable or a definition.

Reactions change a species' amount, while formulas read its concentration unless it `hasOnlySubstanceUnits`. Where its
compartment keeps its size, the variable is what formulas read. Where the size varies, it is the amount.
"""

from dataclasses import dataclass

from .algebra import ONE, ZERO, divide, plus, times
from .contents import Contents
from .document import Element
from .draft import Draft, no_value, place_of
from .expressions import Expression, Number, Symbol, Time, parts
from .formulas import Formulas
from .ordering import in_order
from .prose import title_of
from .system import Constant, Definition, Variable
from .units import Units, per


@dataclass(frozen=True)
class Holder:
    """The constant or the variable that holds a quantity's value.

    per_value: what it is, for each unit of what formulas read.
    amount: the amount of a species, for each unit of it.
    """

    name: str
    per_value: Expression = ONE
    amount: Expression = ONE


class Quantities:
    """Adds them to the draft. The variables of species have no rates from reactions yet.

    holders: by id, for all that reactions or events can change.
    """

    def __init__(self, contents: Contents, formulas: Formulas, units: Units, draft: Draft) -> None:
        self._contents = contents
        self._formulas = formulas
        self._units = units
        self._draft = draft
        self.holders: dict[str, Holder] = {}
        names = formulas.names
        self._set_by_events = {names[own] for own in contents.setters.by_events}
        fixed = {*contents.compartments, *contents.parameters, *contents.stoichiometries}
        self._fixed = {names[own] for own in fixed} - self._set_by_events - set(formulas.rates)

        for parameter in contents.parameters.values():
            self._add(parameter, parameter.isSetValue(), parameter.getValue(), units.text(parameter.getUnits()))
        for compartment in contents.compartments.values():
            self._add(compartment, compartment.isSetSize(), compartment.getSize(), units.of_size(compartment))
        for reference in contents.stoichiometries.values():
            self._add(reference, reference.isSetStoichiometry(), reference.getStoichiometry(), "")
        for species in contents.species.values():
            self._add_species(species)

    def _add(self, element: Element, has_value: bool, value: float, unit: str) -> None:
        draft, formulas = self._draft, self._formulas
        name = formulas.names[element.getId()]
        doc = title_of(element)
        start = formulas.initial.get(name, Number(value) if has_value else None)
        self.holders[element.getId()] = Holder(name)
        if name in formulas.assigned:
            draft.definitions[name] = Definition(formulas.assigned[name], unit, doc)
        elif start is None and name not in self._fixed:
            raise no_value(_place(element))
        elif start is None:
            draft.missing[name] = _place(element)
        elif name in formulas.rates:
            draft.variables[name] = Variable(start, formulas.rates[name], signed=True, unit=unit, doc=doc)
        else:
            draft.constants[name] = Constant(start, unit, doc)

    def _add_species(self, species: Element) -> None:
        draft, formulas = self._draft, self._formulas
        own = species.getId()
        name = formulas.names[own]
        compartment = self._contents.compartments[species.getCompartment()]
        size = Symbol(formulas.names[compartment.getId()])
        # Level 3 lets a compartment of no dimensions have a size, and then treats it like any other.
        has_no_size = compartment.getLevel() == 2 or size.name in draft.missing
        is_point = has_no_size and compartment.getSpatialDimensionsAsDouble() == 0
        is_amount = species.getHasOnlySubstanceUnits() or is_point
        amount_per_value = ONE if is_amount else size

        doc = title_of(species)
        amount_unit = self._units.of_amount(species)
        concentration_unit = per(amount_unit, self._units.of_size(compartment))
        unit = amount_unit if is_amount else concentration_unit
        amount_name = formulas.names.joined(name, "amount")
        amount = Definition(times(Symbol(name), amount_per_value), amount_unit, f"amount of {doc or name}")

        if name in formulas.assigned:
            draft.definitions[name] = Definition(formulas.assigned[name], unit, doc)
        elif is_amount or not self._needs_amount(name, size):
            self.holders[own] = Holder(name, amount=amount_per_value)
            start = self._start_of(species, size, as_amount=is_amount)
            rate = formulas.rates.get(name, ZERO)
            self._hold(species, name, Variable(start, rate, own, None if is_amount else size.name, unit=unit, doc=doc))
        else:
            self.holders[own] = Holder(amount_name, per_value=size)
            draft.definitions[name] = Definition(divide(Symbol(amount_name), size), unit, doc)
            start = self._start_of_amount(species, size, unit)
            rate = self._rate_of_amount(name, size)
            self._hold(species, amount_name, Variable(start, rate, own, unit=amount.unit, doc=amount.doc))

        if amount_name not in draft.variables and amount_name not in draft.definitions:
            self._add_convenience(amount_name, amount)
        if not is_point:
            concentration = divide(Symbol(name), size) if is_amount else Symbol(name)
            definition = Definition(concentration, concentration_unit, f"concentration of {doc or name}")
            self._add_convenience(formulas.names.joined(name, "concentration"), definition)

    def _add_convenience(self, name: str, definition: Definition) -> None:
        self._draft.definitions[name] = definition
        self._draft.conveniences.add(name)

    def _needs_amount(self, name: str, size: Symbol) -> bool:
        """Whether a concentration changes with the size of its compartment. Under a rate rule, only events do that."""
        assigned = self._formulas.assigned
        sources = in_order([size.name], assigned)
        if name in self._formulas.rates:
            return not self._set_by_events.isdisjoint(sources)
        reads_time = any(Time() in parts(assigned[source]) for source in sources if source in assigned)
        return reads_time or not self._fixed.issuperset(sources)

    def _hold(self, species: Element, name: str, variable: Variable) -> None:
        """A species that nothing changes needs no variable."""
        own = species.getId()
        setters = self._contents.setters
        if own in self._contents.reacting or own in setters.rates or own in setters.by_events:
            self._draft.variables[name] = variable
            return
        start = self._starting_constant(name, variable.start, variable.unit)
        self._draft.definitions[name] = Definition(start, variable.unit, variable.doc)

    def _starting_constant(self, name: str, start: Expression, unit: str) -> Symbol:
        symbol = Symbol(f"initial_{name}")
        if start != symbol:  # the file may have just that parameter
            self._draft.constants[symbol.name] = Constant(start, unit, f"starting value of {name}")
        return symbol

    def _start_of(self, species: Element, size: Symbol, as_amount: bool) -> Expression:
        """In the measure that formulas read."""
        name = self._formulas.names[species.getId()]
        if name in self._formulas.initial:
            return self._formulas.initial[name]
        if species.isSetInitialAmount():
            amount = Number(species.getInitialAmount())
            return amount if as_amount or amount == ZERO else divide(amount, size)
        if species.isSetInitialConcentration():
            concentration = Number(species.getInitialConcentration())
            return times(concentration, size) if as_amount and concentration != ZERO else concentration
        raise no_value(_place(species))

    def _start_of_amount(self, species: Element, size: Symbol, unit: str) -> Expression:
        name = self._formulas.names[species.getId()]
        if species.isSetInitialAmount() and name not in self._formulas.initial:
            return Number(species.getInitialAmount())
        concentration = self._starting_constant(name, self._start_of(species, size, as_amount=False), unit)
        self._draft.stated_starts[name] = concentration
        return times(concentration, size)

    def _rate_of_amount(self, name: str, size: Symbol) -> Expression:
        """From a rate rule for the concentration, if there is one."""
        if name not in self._formulas.rates:
            return ZERO
        growth = self._formulas.rate_of(size)
        by_growth = ZERO if growth == ZERO else times(Symbol(name), growth)
        return plus(times(self._formulas.rates[name], size), by_growth)


def _place(element: Element) -> str:
    return place_of(element.getLine(), element.getElementName(), element.getId())
