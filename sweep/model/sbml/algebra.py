"""Builds expressions, leaving out what does nothing, and refusing those that are too large to work with."""

import math
from collections.abc import Iterable, Mapping, Sequence

from sweep.base import limits

from .expressions import Call, Expression, Number, Symbol, Time
from .operators import OPERATORS

ZERO = Number(0.0)
ONE = Number(1.0)
UNDEFINED = Number(math.nan)
TRUE = Call("true", ())
FALSE = Call("false", ())

_LONGEST_CHAIN = 16  # of cases, each nested in the one before


def check_size(size: int) -> None:
    limits.check(
        size, limits.FORMULA_PARTS, "terms, with functions and rules written out", "Simplify the model's formulas."
    )


def check_depth(depth: int) -> None:
    limits.check(depth, limits.FORMULA_NESTING, "levels of nesting in one formula", "Split it into several rules.")


def call(operator: str, *operands: Expression) -> Call:
    made = Call(operator, operands)
    check_size(made.size)
    check_depth(made.depth)
    return made


def is_call(expression: Expression, *operators: str) -> bool:
    return isinstance(expression, Call) and expression.operator in operators


def _joined(operator: str, operands: Iterable[Expression], neutral: Expression) -> Expression:
    kept = [operand for operand in operands if operand != neutral]
    if not kept:
        return neutral
    if len(kept) == 1:
        return kept[0]
    first = kept[0]
    if isinstance(first, Call) and first.operator == operator:  # only the first, so that the round-off stays the same
        kept[:1] = first.operands
    return call(operator, *kept)


def plus(*terms: Expression) -> Expression:
    return _joined("plus", terms, ZERO)


def times(*factors: Expression) -> Expression:
    return _joined("times", factors, ONE)


def all_of(*conditions: Expression) -> Expression:
    return _joined("and", conditions, TRUE)


def any_of(*conditions: Expression) -> Expression:
    return _joined("or", conditions, FALSE)


def negate(operand: Expression) -> Expression:
    if isinstance(operand, Number):
        return Number(0.0 - operand.value)
    if isinstance(operand, Call) and operand.operator == "negate":
        return operand.operands[0]
    return call("negate", operand)


def minus(left: Expression, right: Expression) -> Expression:
    return plus(left, negate(right))


def divide(dividend: Expression, divisor: Expression) -> Expression:
    return dividend if divisor == ONE else call("divide", dividend, divisor)


def power(base: Expression, exponent: Expression) -> Expression:
    return base if exponent == ONE else call("power", base, exponent)


def in_pairs(operator: str, operands: Sequence[Expression]) -> Expression:
    """An operator of two operands, for which their grouping does not matter, applied to one or more."""
    if len(operands) == 1:
        return operands[0]
    middle = len(operands) // 2
    return call(operator, in_pairs(operator, operands[:middle]), in_pairs(operator, operands[middle:]))


def first_that_holds(cases: Sequence[tuple[Expression, Expression]], otherwise: Expression) -> Expression:
    """The value of the first (condition, value) whose condition holds. A long list is halved, to stay shallow."""
    if len(cases) > _LONGEST_CHAIN:
        middle = len(cases) // 2
        early, late = cases[:middle], cases[middle:]
        is_early = any_of(*(condition for condition, _ in early))
        _, last_early_value = early[-1]
        return call(
            "where", is_early, first_that_holds(early[:-1], last_early_value), first_that_holds(late, otherwise)
        )
    result = otherwise
    for condition, value in reversed(cases):
        if condition == TRUE:
            result = value
        elif condition != FALSE:
            result = call("where", condition, value, result)
    return result


def _is_condition(expression: Expression) -> bool:
    return isinstance(expression, Call) and OPERATORS[expression.operator].gives_condition


def as_number(expression: Expression) -> Expression:
    """True is 1 and false is 0 (SBML Level 3 Version 2, section 3.4)."""
    if expression in (TRUE, FALSE):
        return Number(float(expression == TRUE))
    return call("number", expression) if _is_condition(expression) else expression


def as_condition(expression: Expression) -> Expression:
    """Every number but 0 is true."""
    if _is_condition(expression):
        return expression
    if isinstance(expression, Number):
        return FALSE if expression == ZERO else TRUE
    if isinstance(expression, Call) and expression.operator == "number":
        return expression.operands[0]
    return call("ne", expression, ZERO)


def substituted(expression: Expression, values: Mapping[Symbol | Time, Expression]) -> Expression:
    """The expression with these in place of some of its symbols, or of the time."""
    if isinstance(expression, Number):
        return expression
    if isinstance(expression, Call):
        return call(expression.operator, *[substituted(operand, values) for operand in expression.operands])
    return values.get(expression, expression)
