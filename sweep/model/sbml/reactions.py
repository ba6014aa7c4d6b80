"""Turns each reaction into a definition of its rate, and into terms in the rates of the species that it changes."""

from collections import defaultdict
from dataclasses import replace

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .algebra import ONE, ZERO, divide, negate, plus, times
from .contents import Contents, references_of
from .document import Element, at, has_math
from .draft import Draft, no_value, place_of
from .expressions import Expression, Number, Symbol
from .formulas import Formulas
from .prose import title_of
from .quantities import Holder
from .system import Constant, Definition, Reaction
from .units import Units


class Reactions:
    """Adds them to the draft. by_name: what the `System` keeps of them."""

    def __init__(
        self, contents: Contents, formulas: Formulas, units: Units, holders: dict[str, Holder], draft: Draft
    ) -> None:
        self._contents = contents
        self._formulas = formulas
        self._units = units
        self._holders = holders
        self._draft = draft
        self._flows: dict[str, list[Expression]] = defaultdict(list)  # by the id of a species
        self.by_name = {formulas.names[own]: self._add(reaction) for own, reaction in contents.reactions.items()}
        for own, flows in self._flows.items():
            name = holders[own].name
            draft.variables[name] = replace(draft.variables[name], rate=self._as_rate(own, plus(*flows)))

    def _add(self, reaction: Element) -> Reaction:
        name = self._formulas.names[reaction.getId()]
        doc = title_of(reaction)
        self._draft.definitions[name] = Definition(self._rate(reaction, name), self._units.of_reactions(), doc)

        counts: dict[str, list[Expression]] = defaultdict(list)
        for reference, sign in references_of(reaction):
            if reference.getSpecies() in self._contents.reacting:
                count = self._stoichiometry(reference)
                counts[reference.getSpecies()].append(count if sign > 0 else negate(count))
        gains = {}
        for own, terms in counts.items():
            flow = _flow(terms, Symbol(name))
            if flow != ZERO:
                self._flows[own].append(flow)
                gains[self._holders[own].name] = self._as_rate(own, flow)
        return Reaction(
            reactants=self._variables(reaction.getListOfReactants()),
            products=self._variables(reaction.getListOfProducts()),
            modifiers=self._variables(reaction.getListOfModifiers()),
            gains=gains,
            doc=doc,
        )

    def _variables(self, references: list[Element]) -> tuple[str, ...]:
        ids = dict.fromkeys(reference.getSpecies() for reference in references)
        return tuple(self._holders[own].name for own in ids if own in self._contents.reacting)

    def _rate(self, reaction: Element, name: str) -> Expression:
        law = reaction.getKineticLaw()
        if law is None:
            with at(reaction):
                raise InputError("has no kinetic law, so its rate is not known. Give it one.")
        local = self._local_parameters(law, name)
        if not has_math(law):
            self._draft.notes.append(f"The kinetic law of {name} has no formula, so that reaction does nothing.")
            return ZERO
        return self._formulas.number(law, f"the kinetic law of {quoted(reaction.getId())}", local)

    def _local_parameters(self, law: Element, reaction: str) -> dict[str, Expression]:
        local: dict[str, Expression] = {}
        for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            own = parameter.getId()
            if own in local:
                with at(parameter):
                    raise InputError("is declared twice. Remove one.")
            name = self._formulas.names.joined(reaction, own)
            local[own] = Symbol(name)
            if parameter.isSetValue():
                unit = self._units.text(parameter.getUnits())
                doc = f"{title_of(parameter) or own} in {reaction}"
                self._draft.constants[name] = Constant(Number(parameter.getValue()), unit, doc)
            else:
                self._draft.missing[name] = place_of(parameter.getLine(), "local parameter", own)
        return local

    def _stoichiometry(self, reference: Element) -> Expression:
        what = f"the stoichiometry of {quoted(reference.getSpecies())}"
        if reference.getId() in self._contents.stoichiometries:
            return Symbol(self._formulas.names[reference.getId()])
        if has_math(reference.getStoichiometryMath()):
            return self._formulas.number(reference.getStoichiometryMath(), what)
        if reference.getLevel() > 2 and not reference.isSetStoichiometry():  # Level 2 takes it to be 1
            raise no_value(f"line {reference.getLine()}: {what}")
        return Number(reference.getStoichiometry() / reference.getDenominator())

    def _as_rate(self, own: str, flow: Expression) -> Expression:
        """What a flow into a species, in the reactions' own units, adds to the rate of its variable."""
        species = self._contents.species[own]
        factor_id = species.getConversionFactor() or self._contents.model.getConversionFactor()
        if factor_id and factor_id not in self._contents.parameters:
            with at(species):
                raise InputError(f"has the conversion factor {quoted(factor_id)}, which is no parameter. Correct it.")
        factor = Symbol(self._formulas.names[factor_id]) if factor_id else ONE
        return divide(times(factor, flow), self._holders[own].amount)


def _flow(counts: list[Expression], rate: Symbol) -> Expression:
    """The rate, times the sum of a species' stoichiometries. It may stand on both sides, as I in S + I -> 2 I."""
    number = sum(count.value for count in counts if isinstance(count, Number))
    formulas = [count for count in counts if not isinstance(count, Number)]
    if formulas:
        return times(plus(*formulas, Number(float(number))), rate)
    if number == 0:
        return ZERO
    size = times(Number(abs(number)), rate)
    return size if number > 0 else negate(size)
