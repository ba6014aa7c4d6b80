"""Makes a `Model` of a `System`. Its functions walk the expressions, and can be pickled."""

from dataclasses import dataclass
from typing import Any

from sweep.model.declarations import Event, Observable, Parameter, State
from sweep.model.model import Model
from sweep.model.namespace import Namespace

from .algebra import plus
from .evaluating import evaluate
from .expressions import Expression, Number, Symbol
from .ordering import read_by
from .system import Constant, Infection, System


def model_of(system: System, infection: Infection | None = None) -> Model:
    formulas = system.formulas()
    calculator = _Calculator(formulas, frozenset(system.variables))

    observables = {}
    for name, described in (system.definitions | system.constants).items():
        observables[name] = Observable(calculator.one(Symbol(name)), unit=described.unit, doc=described.doc)
    events = {}
    for name, event in system.events.items():
        when, sets = calculator.one(event.trigger), calculator.several(event.assignments)
        events[name] = Event(when, sets, at_start=event.at_start, doc=event.doc)

    model = Model(
        calculator.several({name: variable.rate for name, variable in system.variables.items()}),
        _initial(system),
        {name: _parameter(constant) for name, constant in system.constants.items()},
        infected=infection.infected if infection else (),
        new_infections=calculator.several(new_infections(system, infection)) if infection else None,
        observables=observables,
        name=system.name,
        doc=system.doc,
        time_unit=system.time_unit,
        events=events,
    )
    model._system = system
    return model


def new_infections(system: System, infection: Infection) -> dict[str, Expression]:
    """By infected variable, what the reactions of the infection add to it."""
    found = {}
    for name in infection.infected:
        gains = [system.reactions[reaction].gains.get(name) for reaction in infection.reactions]
        if any(gains):
            found[name] = plus(*filter(None, gains))
    return found


@dataclass(frozen=True)
class _Calculator:
    """Makes functions of (t, y, p). Each works out just the definitions that it reads, and each of those once."""

    formulas: dict[str, Expression]
    variables: frozenset[str]

    def several(self, expressions: dict[str, Expression]) -> Any:
        def function(t: Any, y: Namespace, p: Namespace) -> dict[str, Any]:
            return dict(zip(expressions, self.values(list(expressions.values()), t, y, p), strict=True))

        return function

    def one(self, expression: Expression) -> Any:
        def function(t: Any, y: Namespace, p: Namespace) -> Any:
            return self.values([expression], t, y, p)[0]

        return function

    def values(self, expressions: list[Expression], t: Any, y: Namespace, p: Namespace) -> list[Any]:
        known: dict[str, Any] = {}
        for name in read_by(expressions, self.formulas):
            if name in self.formulas:
                known[name] = evaluate(self.formulas[name], known.__getitem__, t)
            else:
                known[name] = y[name] if name in self.variables else p[name]
        return [evaluate(expression, known.__getitem__, t) for expression in expressions]


def _parameter(constant: Constant) -> Parameter:
    start = constant.start
    if isinstance(start, Number):
        return Parameter(start.value, unit=constant.unit, doc=constant.doc)
    return Parameter(lambda p: evaluate(start, p.__getitem__), unit=constant.unit, doc=constant.doc)


def _initial(system: System) -> Any:
    """The states, or if any has a formula, a function of the parameters that gives them."""
    variables = system.variables

    def initial(p: Any) -> dict[str, State]:
        states = {}
        for name, variable in variables.items():
            start = evaluate(variable.start, p.__getitem__)
            states[name] = State(start, unit=variable.unit, doc=variable.doc, signed=variable.signed)
        return states

    are_numbers = all(isinstance(variable.start, Number) for variable in variables.values())
    return initial({}) if are_numbers else initial
