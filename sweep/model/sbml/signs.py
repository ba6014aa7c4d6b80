"""Which variables may go below zero without being flagged.

A species is a count, and a negative one is flagged. A parameter with a rate rule may be anything, so it is `signed`,
unless it provably stays at or above zero, as the S, I and R of a model without reactions do. The proof is by
intervals: at the file's own values, its rate is not negative where it is 0 and the other counts are not negative.
"""

import functools
import math
from dataclasses import replace

from .draft import Draft
from .evaluating import evaluate
from .expressions import Call, Expression, Number, Symbol
from .operators import OPERATORS
from .ordering import read_by
from .starts import default_values
from .system import Occurrence

_Interval = tuple[float, float]
_ANY = (-math.inf, math.inf)
_NOT_NEGATIVE = (0.0, math.inf)
_RANGES = {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "tanh": (-1.0, 1.0), "number": (0.0, 1.0)}
_RANGES |= dict.fromkeys(("exp", "abs", "sqrt", "cosh"), _NOT_NEGATIVE)
_MOST_ROUNDS = 8  # each may cost as much as the number of variables times the size of the model


def decide_signs(draft: Draft, events: dict[str, Occurrence]) -> None:
    values = default_values(draft.constants)
    known = {name: (value, value) for name, value in values.items()}
    assigned: dict[str, list[Expression]] = {}
    for event in events.values():
        for name, value in event.assignments.items():
            assigned.setdefault(name, []).append(value)
    for name in filter(values.__contains__, assigned):
        known[name] = _hull([known[name], *(_interval(value, {}) for value in assigned[name])])

    counts = set()
    for name, variable in draft.variables.items():
        if evaluate(variable.start, values.__getitem__) >= 0:
            counts.add(name)
    species = {name for name in counts if draft.variables[name].species is not None}
    formulas = draft.formulas()
    for _ in range(_MOST_ROUNDS):
        assumed = known | dict.fromkeys(counts, _NOT_NEGATIVE)
        unproved = set()
        for name in counts - species:
            may_fall = _may_be_negative([draft.variables[name].rate], assumed | {name: (0.0, 0.0)}, formulas)
            if may_fall or _may_be_negative(assigned.get(name, []), assumed, formulas):
                unproved.add(name)
        if not unproved:
            break
        counts -= unproved
    else:
        counts = species
    for name, variable in draft.variables.items():
        draft.variables[name] = replace(variable, signed=name not in counts)


def _may_be_negative(numbers: list[Expression], known: dict[str, _Interval], formulas: dict[str, Expression]) -> bool:
    known = dict(known)
    for name in filter(formulas.__contains__, read_by(numbers, formulas)):
        known[name] = _interval(formulas[name], known)
    return any(_interval(number, known)[0] < 0 for number in numbers)


def _interval(expression: Expression, known: dict[str, _Interval]) -> _Interval:
    if isinstance(expression, Symbol):
        return known.get(expression.name, _ANY)
    if isinstance(expression, Number):
        low = high = expression.value
    elif isinstance(expression, Call):
        low, high = _of_call(expression.operator, [_interval(operand, known) for operand in expression.operands])
    else:
        low, high = _NOT_NEGATIVE  # the time
    return (low, high) if low <= high else _ANY


def _of_call(name: str, operands: list[_Interval]) -> _Interval:
    lows = [low for low, _ in operands]
    highs = [high for _, high in operands]
    if OPERATORS[name].gives_condition:
        return _ANY
    if name == "where":
        return _hull(operands[1:])
    if name == "times":
        return functools.reduce(_product, operands)
    if name == "divide" and lows[1] >= 0:
        reciprocal = (1 / highs[1] if highs[1] else math.inf, 1 / lows[1] if lows[1] else math.inf)
        return _product(operands[0], reciprocal)
    if name in ("plus", "min", "max") or lows == highs:
        return OPERATORS[name].function(*lows), OPERATORS[name].function(*highs)
    if name == "negate":
        return -highs[0], -lows[0]
    if name == "power" and lows[0] >= 0:
        return _NOT_NEGATIVE
    return _RANGES.get(name, _ANY)


def _product(left: _Interval, right: _Interval) -> _Interval:
    """An infinite end stands for a large number, which 0 makes 0."""
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def _hull(intervals: list[_Interval]) -> _Interval:
    return min(low for low, _ in intervals), max(high for _, high in intervals)
