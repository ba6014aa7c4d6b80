"""Computes expressions, from Python's numbers or from JAX's arrays."""

import functools
from collections.abc import Callable
from typing import Any

from .algebra import is_call
from .expressions import Call, Expression, Number, Symbol, Time
from .operators import OPERATORS, is_small_whole

# For each operator that is not finite everywhere, the operand that decides that, and a value at which it is.
_SAFE_OPERANDS = {
    "divide": (1, 1.0),
    "rem": (1, 1.0),
    "power": (0, 1.0),
    "sqrt": (0, 1.0),
    "log": (0, 1.0),
    "log10": (0, 1.0),
    "exp": (0, 0.0),
    "arcsin": (0, 0.0),
    "arccos": (0, 0.0),
    "arctanh": (0, 0.0),
    "arccosh": (0, 2.0),
    "factorial": (0, 1.0),
}
# The conditions of the "where"s around a part, each with whether it holds when that part is chosen.
_Branch = tuple[tuple[Any, bool], ...]


def evaluate(expression: Expression, value_of: Callable[[str], Any], time: Any = None) -> Any:
    """`value_of` gives the value of a symbol."""

    def of(part: Expression, branch: _Branch) -> Any:
        if isinstance(part, Number):
            return part.value
        if isinstance(part, Symbol):
            return value_of(part.name)
        if isinstance(part, Time):
            return time
        if part.operator == "plus":
            return total(part, branch)
        if part.operator == "where":
            condition, chosen, other = part.operands
            holds = of(condition, branch)
            return _apply("where", holds, of(chosen, (*branch, (holds, True))), of(other, (*branch, (holds, False))))
        operands = [of(operand, branch) for operand in part.operands]
        return _apply(part.operator, *_made_safe(part.operator, operands, branch))

    def total(whole: Call, branch: _Branch) -> Any:
        result = of(whole.operands[0], branch)
        for term in whole.operands[1:]:
            if isinstance(term, Call) and is_call(term, "negate"):
                result = _apply("minus", result, of(term.operands[0], branch))
            else:
                result = _apply("plus", result, of(term, branch))
        return result

    return of(expression, ())


def _apply(operator: str, *operands: Any) -> Any:
    return OPERATORS[operator].function(*operands)


def _made_safe(operator: str, operands: list[Any], branch: _Branch) -> list[Any]:
    """The operands, changed only where the result is not used, so that the result is finite there.

    A gradient multiplies the slopes of a branch that is not taken by 0. For an infinite slope that would give NaN.
    """
    if operator not in _SAFE_OPERANDS:
        return operands
    position, safe = _SAFE_OPERANDS[operator]
    exponent = operands[-1]
    is_product = operator == "power" and isinstance(exponent, float) and exponent >= 0 and is_small_whole(exponent)
    if is_product or isinstance(operands[position], float):
        return operands

    def guarded(value: Any, choice: tuple[Any, bool]) -> Any:
        holds, is_taken_if_so = choice
        return _apply("where", holds, value, safe) if is_taken_if_so else _apply("where", holds, safe, value)

    return [*operands[:position], functools.reduce(guarded, branch, operands[position]), *operands[position + 1 :]]
