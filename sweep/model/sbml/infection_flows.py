"""The flows between a system's states, and what drives each of them.

It is all read off the form of the rates, whatever the parameters' values, since those may be swept.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from .expressions import Call, Expression, Number, Symbol
from .operators import OPERATORS
from .ordering import read_by
from .system import System

_MOST_TERMS = 200  # a product is not multiplied out into more
_DEEPEST_DEFINITION = 4  # nor are more definitions within each other looked into

_Term = tuple[int, Expression]  # with its sign


@dataclass(frozen=True)
class Flow:
    """A reaction, or one term of a rate rule.

    name: the reaction's id, or the state that has the rate rule.
    sources, targets: the states that it takes from and adds to. A state that it leaves as it was is in neither.
    drivers: the other states that its rate goes with, such as I in βSI/N. One that only divides it is none.
    needs_drivers: whether it stops when they are all empty.
    is_product: whether it multiplies something that they drive by something else that states make up.
    """

    name: str
    rate: Expression
    sources: tuple[str, ...]
    targets: tuple[str, ...]
    drivers: frozenset[str] = frozenset()
    needs_drivers: bool = False
    is_product: bool = False


class _Response(NamedTuple):
    """An expression where all states but a few are empty: its value if that is known, and the states that move it."""

    value: float | None
    drivers: frozenset[str] = frozenset()
    is_product: bool = False


def flows_of(system: System) -> list[Flow]:
    """Those of the reactions, and then those of the rate rules."""
    responses = _Responses(system)
    flows = []
    for flow in [*_reactions(system), *_terms_of_rate_rules(system, responses)]:
        flows.append(responses.with_drivers(flow))

    losses = defaultdict(list)
    for flow in flows:
        if len(flow.sources) == 1 and not flow.targets:
            losses[flow.sources[0]].append(flow)
    return [_with_implied_source(flow, losses, responses) for flow in flows]


def _reactions(system: System) -> Iterator[Flow]:
    for name, reaction in system.reactions.items():
        signs = {state: _sign(gain, system) for state, gain in reaction.gains.items()}
        sources = tuple(state for state, sign in signs.items() if sign < 0)
        targets = tuple(state for state, sign in signs.items() if sign > 0)
        yield Flow(name, Symbol(name), sources, targets)


def _sign(gain: Expression, system: System) -> float:
    """A number with the sign of the net stoichiometry. Rates and volumes are positive, and so count as 1."""
    if isinstance(gain, Number):
        return gain.value
    if isinstance(gain, Call):
        return float(OPERATORS[gain.operator].function(*(_sign(operand, system) for operand in gain.operands)))
    if isinstance(gain, Symbol) and gain.name in system.constants:
        start = system.constants[gain.name].start
        if isinstance(start, Number) and start.value != 0:
            return start.value
    return 1.0


def states_with_rate_rules(system: System) -> list[str]:
    """The states that change, but not by reactions."""
    reacting = {state for reaction in system.reactions.values() for state in reaction.gains}
    return [name for name in _changing_states(system) if name not in reacting]


def _changing_states(system: System) -> list[str]:
    return [name for name, variable in system.variables.items() if variable.rate != Number(0.0)]


def _terms_of_rate_rules(system: System, responses: "_Responses") -> Iterator[Flow]:
    for state in states_with_rate_rules(system):
        for sign, term in _terms(system.variables[state].rate, system, responses):
            if sign > 0:
                yield Flow(state, term, sources=(), targets=(state,))
            else:
                yield Flow(state, term, sources=(state,), targets=())


def _terms(expression: Expression, system: System, responses: "_Responses", depth: int = 0) -> list[_Term]:
    """The gains and losses that it is the sum of. (βS - γ)I is multiplied out, but not (1 - p)σE or βI(N - I)."""
    if isinstance(expression, Number) and expression.value < 0:
        return [(-1, Number(-expression.value))]
    if isinstance(expression, Symbol) and expression.name in system.definitions and depth < _DEEPEST_DEFINITION:
        inner = _terms(system.definitions[expression.name].formula, system, responses, depth + 1)
        return inner if _is_balance(inner, responses) and len(inner) <= _MOST_TERMS else [(1, expression)]
    if not isinstance(expression, Call) or expression.operator not in ("plus", "minus", "negate", "times", "divide"):
        return [(1, expression)]

    of_operands = [_terms(operand, system, responses, depth) for operand in expression.operands]
    if expression.operator in ("times", "divide"):
        return _multiplied_out(expression, of_operands, responses)
    if expression.operator != "plus":
        of_operands[-1] = [(-sign, term) for sign, term in of_operands[-1]]
    return [term for terms in of_operands for term in terms]


def _multiplied_out(product: Call, of_operands: list[list[_Term]], responses: "_Responses") -> list[_Term]:
    partial: list[tuple[int, tuple[Expression, ...]]] = [(1, ())]
    for position, (operand, terms) in enumerate(zip(product.operands, of_operands, strict=True)):
        is_divisor = product.operator == "divide" and position > 0
        splits = not is_divisor and _is_balance(terms, responses) and len(partial) * len(terms) <= _MOST_TERMS
        if len(terms) > 1 and not splits:
            terms = [(1, operand)]
        partial = [(sign * own_sign, (*factors, term)) for sign, factors in partial for own_sign, term in terms]
    return [(sign, Call(product.operator, factors)) for sign, factors in partial]


def _is_balance(terms: list[_Term], responses: "_Responses") -> bool:
    """Whether it has a loss, and a gain that depends on the states. Terms that are all losses count too."""
    gains = [term for sign, term in terms if sign > 0]
    has_loss = len(gains) < len(terms)
    return has_loss and (not gains or any(responses.of(gain, ()).drivers for gain in gains))


def _with_implied_source(flow: Flow, losses: Mapping[str, list[Flow]], responses: "_Responses") -> Flow:
    """A gain βSI comes from S if S has a loss that I drives. Rate rules, and some files' reactions, are so written."""
    if flow.sources or not flow.is_product:
        return flow
    for state in sorted(responses.states_read(flow.rate) - set(flow.targets)):
        joined = responses.with_drivers(replace(flow, sources=(state,)))
        if any(loss.drivers & joined.drivers for loss in losses.get(state, ())):
            return joined
    return flow


class _Responses:
    """Works out `_Response`s. A state that never changes, as a total N often is, counts as a parameter."""

    def __init__(self, system: System) -> None:
        self._formulas = system.formulas()
        self._states = set(_changing_states(system))
        self._known: dict[tuple[str, ...], dict[str, _Response]] = defaultdict(dict)

    def with_drivers(self, flow: Flow) -> Flow:
        response = self.of(flow.rate, flow.sources)
        return replace(
            flow, drivers=response.drivers, needs_drivers=response.value == 0, is_product=response.is_product
        )

    def states_read(self, expression: Expression) -> set[str]:
        return self._states.intersection(read_by([expression], self._formulas))

    def of(self, expression: Expression, occupied: tuple[str, ...]) -> _Response:
        """Where only the `occupied` states are not empty."""
        known = self._known[occupied]
        for name in read_by([expression], self._formulas):
            if name in self._formulas and name not in known:
                known[name] = self._response(self._formulas[name], occupied)
        return self._response(expression, occupied)

    def _response(self, expression: Expression, occupied: tuple[str, ...]) -> _Response:
        if isinstance(expression, Number):
            return _Response(expression.value)
        if isinstance(expression, Call):
            return _combined(expression.operator, [self._response(each, occupied) for each in expression.operands])
        if not isinstance(expression, Symbol):
            return _Response(None)
        if expression.name in self._states and expression.name not in occupied:
            return _Response(0.0, frozenset([expression.name]))
        return self._known[occupied].get(expression.name, _Response(None))


def _combined(operator: str, operands: list[_Response]) -> _Response:
    if operator == "times":
        return _product(operands)
    if operator == "where":
        operands = operands[1:]  # a condition switches a flow, and does not drive it
    elif operator in ("divide", "power") and operands[0].value == 0:
        return operands[0]

    values = [operand.value for operand in operands]
    value = None
    if operator == "where":
        value = values[0] if values[0] == values[1] else None
    elif operator == "min" and 0 in values:
        value = 0.0
    elif None not in values:
        value = float(OPERATORS[operator].function(*values))

    if operator == "divide":
        operands = operands[:1]
    drivers = frozenset().union(*(operand.drivers for operand in operands))
    is_known = value is not None and math.isfinite(value)
    return _Response(value if is_known else None, drivers, any(operand.is_product for operand in operands))


def _product(factors: list[_Response]) -> _Response:
    driven = [factor for factor in factors if factor.drivers]
    is_product = len(driven) > 1 or any(factor.is_product for factor in factors)
    vanishing = [factor.drivers for factor in factors if factor.value == 0]
    if vanishing:
        # In (N / (a + N)) (I / N), any member of N moves the first factor, but only I moves both.
        drivers = frozenset.intersection(*vanishing) or frozenset().union(*vanishing)
        return _Response(0.0, drivers, is_product)
    values = [factor.value for factor in factors if factor.value is not None]
    value = math.prod(values) if len(values) == len(factors) else None
    return _Response(value, frozenset().union(*(factor.drivers for factor in driven)), is_product)
