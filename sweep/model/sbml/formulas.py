"""`Formulas`: reads a file's formulas in terms of the names that the model will have."""

from collections import ChainMap

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .algebra import ZERO, check_size
from .contents import Contents
from .derivatives import by_time
from .document import Element, at
from .draft import Draft
from .expressions import Expression, Symbol, size_of
from .mathml import Scope, Translator
from .naming import Names
from .system import Definition

_HIGHEST_DERIVATIVE = 4  # rules that take each other's rateOf would ask for ever higher ones


class Formulas:
    """initial, assigned, rates: the formulas of `Contents.setters`, by the name of what they set."""

    def __init__(self, contents: Contents) -> None:
        ids = [*contents.quantities, *contents.reactions]
        self.names = Names(ids, _unavailable(contents))
        self._scope: dict[str, Expression] = {own: Symbol(self.names[own]) for own in ids}
        self._translator = Translator(contents.model, self.rate_of)
        self._size = 0
        self._rate_names: dict[str, str] = {}  # by the name of what changes
        self._orders: dict[str, int] = {}  # by the name of a rate: 1 for a first derivative, and so on
        self._undefined_rates: list[str] = []

        setters = contents.setters
        changing = {*setters.assigned, *setters.rates, *contents.species, *contents.reactions}
        self._steady = {self.names[own] for own in ids if own not in changing}
        self.initial = self._by_name(setters.initial)
        self.assigned = self._by_name(setters.assigned)
        self.rates = self._by_name(setters.rates)

    def _by_name(self, setters: dict[str, Element]) -> dict[str, Expression]:
        found = {}
        for own, setter in setters.items():
            found[self.names[own]] = self.number(setter, f"the {setter.getElementName()} for {quoted(own)}")
        return found

    def number(self, element: Element, what: str, local: Scope | None = None) -> Expression:
        """`what` is the element, for messages. `local` names hide the file's ids."""
        with at(element, what):
            return self._counted(self._translator.number(element, ChainMap(dict(local or {}), self._scope)))

    def condition(self, element: Element, what: str) -> Expression:
        with at(element, what):
            return self._counted(self._translator.condition(element, self._scope))

    def _counted(self, expression: Expression) -> Expression:
        self._size += size_of(expression)
        check_size(self._size)
        return expression

    def rate_of(self, expression: Expression) -> Expression:
        """Its derivative by time. That may read definitions which `define_rates` has yet to add."""
        return by_time(expression, self._rate_of_name)

    def _rate_of_name(self, name: str) -> Expression:
        if name in self._steady:
            return ZERO
        if name not in self._rate_names:
            order = self._orders.get(name, 0) + 1
            if order > _HIGHEST_DERIVATIVE:
                raise InputError("takes rateOf in a circle, or too many times over. Write the rates out.")
            self._rate_names[name] = self.names.joined("rate_of", name)
            self._orders[self._rate_names[name]] = order
            self._undefined_rates.append(name)
        return Symbol(self._rate_names[name])

    def define_rates(self, draft: Draft) -> None:
        """Adds a definition for each rate of change that has been asked for, once all else is in the draft."""
        self._steady.update(draft.constants, draft.missing)
        while self._undefined_rates:
            name = self._undefined_rates.pop(0)
            rate: Expression = ZERO
            if name in self.rates:
                rate = self.rates[name]
            elif name in draft.variables:
                rate = draft.variables[name].rate
            elif name in draft.definitions:
                rate = self.rate_of(draft.definitions[name].formula)
            draft.definitions[self._rate_names[name]] = Definition(self._counted(rate), doc=f"rate of change of {name}")


def _unavailable(contents: Contents) -> set[str]:
    """The ids that would be mistaken for a starting value."""
    setters = contents.setters
    changing = {*setters.assigned, *setters.rates, *setters.by_events}
    unavailable = set()
    for own in (*contents.species, *setters.rates):
        start = f"initial_{own}"
        if start not in contents.quantities and start not in contents.reactions:
            continue
        assignment = setters.initial.get(own)
        is_its_start = assignment is not None and assignment.getMath().getName() == start
        is_fixed = start in contents.parameters and start not in changing
        if own not in setters.assigned and not (is_its_start and is_fixed):
            unavailable.add(start)
    return unavailable
