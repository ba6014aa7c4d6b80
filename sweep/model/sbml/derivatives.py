"""The derivative of an expression by time, for SBML's `rateOf`. At a jump or a kink it is that of one side."""

import math
from collections.abc import Callable

from sweep.base.errors import InputError

from .algebra import ONE, ZERO, call, divide, minus, negate, plus, power, times
from .expressions import Call, Expression, Number, Symbol, Time

_TWO = Number(2.0)


def _square(x: Expression) -> Expression:
    return power(x, _TWO)


# By the name of a function of one number, its slope.
_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "negate": lambda x: Number(-1.0),
    "sqrt": lambda x: divide(Number(0.5), call("sqrt", x)),
    "exp": lambda x: call("exp", x),
    "log": lambda x: divide(ONE, x),
    "log10": lambda x: divide(Number(1 / math.log(10)), x),
    "abs": lambda x: call("where", call("lt", x, ZERO), Number(-1.0), ONE),
    "sin": lambda x: call("cos", x),
    "cos": lambda x: negate(call("sin", x)),
    "tan": lambda x: divide(ONE, _square(call("cos", x))),
    "arcsin": lambda x: divide(ONE, call("sqrt", minus(ONE, _square(x)))),
    "arccos": lambda x: divide(Number(-1.0), call("sqrt", minus(ONE, _square(x)))),
    "arctan": lambda x: divide(ONE, plus(ONE, _square(x))),
    "sinh": lambda x: call("cosh", x),
    "cosh": lambda x: call("sinh", x),
    "tanh": lambda x: divide(ONE, _square(call("cosh", x))),
    "arcsinh": lambda x: divide(ONE, call("sqrt", plus(_square(x), ONE))),
    "arccosh": lambda x: divide(ONE, call("sqrt", minus(_square(x), ONE))),
    "arctanh": lambda x: divide(ONE, minus(ONE, _square(x))),
}
STEPS = ("floor", "ceil", "number")  # which are flat between their jumps


def by_time(expression: Expression, of_symbol: Callable[[str], Expression]) -> Expression:
    """`of_symbol` gives the derivative of what has this name."""
    if isinstance(expression, Time):
        return ONE
    if isinstance(expression, Symbol):
        return of_symbol(expression.name)
    if isinstance(expression, Number) or expression.operator in STEPS:
        return ZERO
    numbers = expression.operands[1:] if expression.operator == "where" else expression.operands
    rates = [by_time(operand, of_symbol) for operand in numbers]
    if all(rate == ZERO for rate in rates):
        return ZERO
    return _by_chain_rule(expression, rates)


def _scaled(rate: Expression, *factors: Expression) -> Expression:
    return ZERO if rate == ZERO else times(*factors, rate)


def _by_chain_rule(whole: Call, rates: list[Expression]) -> Expression:
    name, operands = whole.operator, whole.operands
    if name in _SLOPES:
        return times(_SLOPES[name](operands[0]), rates[0])
    if name == "plus":
        return plus(*rates)
    if name == "times":
        return plus(*(_scaled(rate, *operands[:k], *operands[k + 1 :]) for k, rate in enumerate(rates)))
    if name == "where":
        return call("where", operands[0], *rates)
    if name == "factorial":
        raise InputError("needs the rate of change of a factorial, which has none. Write it another way.")

    left, right = operands
    left_rate, right_rate = rates
    if name == "divide":
        return divide(minus(left_rate, _scaled(right_rate, whole)), right)
    if name == "power":
        by_base = _scaled(left_rate, right, power(left, minus(right, ONE)))
        return plus(by_base, _scaled(right_rate, whole, call("log", left)))
    if name == "rem":
        quotient = divide(minus(left, whole), right)
        return minus(left_rate, _scaled(right_rate, quotient))
    takes_left = call({"min": "le", "max": "ge"}[name], left, right)
    return call("where", takes_left, left_rate, right_rate)
