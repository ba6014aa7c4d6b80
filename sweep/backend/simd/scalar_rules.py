"""JAX's elementwise primitives on one scalar, with XLA's meaning for NaN, overflow and division by zero.

LLVM leaves some of those cases undefined, and a processor may trap on them. A lane that is masked out still computes,
on whatever it holds, so no rule may let such an operand reach the instruction.
"""

import functools
import math
import operator
from collections.abc import Callable
from enum import Enum

import numpy as np

from . import exponentials, trigonometry
from .graph import Unsupported
from .nodes import BOOL, F64, Node

Rule = Callable[..., Node]


def maximum(x: Node, y: Node) -> Node:
    """The larger, or NaN if either is."""
    if x.dtype == BOOL:
        return x | y
    return _extreme("gt", x, y)


def minimum(x: Node, y: Node) -> Node:
    """The smaller, or NaN if either is."""
    if x.dtype == BOOL:
        return x & y
    return _extreme("lt", x, y)


def _extreme(relation: str, x: Node, y: Node) -> Node:
    if x.constant:
        x, y = y, x  # the test of y for NaN then folds away
    if not x.is_float:
        return x.compare(relation, y).where(x, y)
    chosen = y.compare(relation, x).where(y, x)  # x if either is NaN
    return y.is_nan().where(y, chosen)


def clamp(low: Node, x: Node, high: Node) -> Node:
    return minimum(maximum(x, low), high)


def compare_in_total_order(relation: str, x: Node, y: Node) -> Node:
    """The comparison that sorting uses: -0 is below 0, and NaN lies beyond the infinity of its sign."""
    return _ordered_bits(x).compare(relation, _ordered_bits(y))


def _ordered_bits(x: Node) -> Node:
    """An integer that grows with x. A negative float's bits grow with its size, so all but its sign are flipped."""
    if not x.is_float:
        return x
    bits = _bits(x)
    all_but_sign = np.iinfo(bits.dtype).max
    return (bits < 0).where(bits ^ all_but_sign, bits)


def _bits(x: Node) -> Node:
    """A float's bits, as a signed integer."""
    return x.graph.bitcast(x, np.dtype(f"i{x.dtype.itemsize}"))


def _divide(op: str, x: Node, y: Node) -> Node:
    """The quotient for "div" and the remainder for "rem". Integers round toward zero.

    In XLA an integer divided by zero has every bit set, and leaves itself as the remainder. The lowest signed integer
    divided by -1 is itself, as if divided by 1.
    """
    if x.is_float:
        return x.binary(op, y)

    is_by_zero = y.compare("eq", 0)
    if_by_zero = ~x.like(0) if op == "div" else x
    would_trap = is_by_zero
    if x.dtype.kind == "i":
        overflows = x.compare("eq", np.iinfo(x.dtype).min) & y.compare("eq", -1)
        would_trap = would_trap | overflows
    safe_divisor = would_trap.where(y.like(1), y)
    return is_by_zero.where(if_by_zero, x.binary(op, safe_divisor))


def _shift(op: str, x: Node, count: Node) -> Node:
    """A count that is negative, or no less than the width, shifts every bit out."""
    width = 8 * x.dtype.itemsize
    is_within = count.compare("ge", 0) & (count < width)
    safe_count = is_within.where(count, count.like(width - 1))
    shifted = x.binary(op, safe_count)
    if op == "ashr":
        return shifted  # copies of the sign are all that is left after width - 1, too
    return is_within.where(shifted, x.like(0))


def _sign(x: Node) -> Node:
    """1 or -1. A zero keeps its sign, and NaN stays NaN."""
    is_positive = x > 0
    one = x.like(1)
    otherwise = (x < 0).where(x.like(-1), x)
    return is_positive.where(one, otherwise)


def _integer_pow(x: Node, *, y: int) -> Node:
    """x to a fixed whole power, by repeated squaring."""
    result = x.like(1)
    repeated_square = x
    for bit in reversed(f"{abs(y):b}"):
        if bit == "1":
            result = result * repeated_square
        repeated_square = repeated_square * repeated_square
    return result if y >= 0 else 1 / result


def _square(x: Node) -> Node:
    return x * x


def _one_minus_square(x: Node) -> Node:
    """As a product, which keeps its accuracy where x is near 1 or -1."""
    return (x + 1) * (1 - x)


def _polynomial(x: Node, *coefficients: Node) -> Node:
    """By Horner's rule. The constant term comes first."""
    result = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def _rsqrt(x: Node) -> Node:
    return 1 / x.unary("sqrt")


def _is_finite(x: Node) -> Node:
    return abs(x) < math.inf


def _nextafter(x: Node, toward: Node) -> Node:
    """The float next to x in the direction of `toward`. Adding 1 to a float's bits moves it away from zero."""
    graph = x.graph
    if x.constant and toward.constant:
        return x.like(np.nextafter(x.attr, toward.attr))

    bits = _bits(x)
    moves_outward = (toward > x) ^ (x < 0)
    neighbour = graph.bitcast(moves_outward.where(bits + 1, bits - 1), x.dtype)

    smallest = x.like(np.finfo(x.dtype).smallest_subnormal)
    next_to_zero = graph.node("copysign", x.dtype, smallest, toward)
    has_arrived = x.compare("eq", toward)
    moved = x.compare("eq", 0).where(next_to_zero, neighbour)
    moved = has_arrived.where(toward, moved)
    has_nan = x.is_nan() | toward.is_nan()
    return has_nan.where(x.like(math.nan), moved)


def _select_n(which: Node, *cases: Node) -> Node:
    """`cases[which]`, or the nearest case if there is no such one."""
    if which.dtype == BOOL:
        return which.where(cases[-1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], 1):
        result = which.compare("ge", number).where(case, result)
    return result


_ROUNDINGS = {"TO_NEAREST_EVEN": "rint", "AWAY_FROM_ZERO": "round"}


def _round(x: Node, *, rounding_method: Enum) -> Node:
    return x.unary(_ROUNDINGS[rounding_method.name])


def _convert(x: Node, *, new_dtype: np.dtype) -> Node:
    return x.graph.convert(x, new_dtype)


def _bitcast(x: Node, *, new_dtype: np.dtype) -> Node:
    if x.dtype.itemsize != new_dtype.itemsize:
        raise Unsupported("it reinterprets numbers at another width")
    return x.graph.bitcast(x, new_dtype)


def _in_double(function: Rule) -> Rule:
    """The rule for any float, from a function of float64."""

    def rule(*args: Node) -> Node:
        graph = args[0].graph
        doubles = [graph.convert(arg, F64) for arg in args]
        return graph.convert(function(*doubles), args[0].dtype)

    return rule


def _from_c_library(name: str) -> Rule:
    """A rule that calls the C function of this name for one lane after the other."""

    def call(*args: Node) -> Node:
        return args[0].graph.node("libm", F64, *args, attr=name)

    return _in_double(call)


def _unary(op: str) -> Rule:
    return lambda x: x.unary(op)


def _comparison(relation: str) -> Rule:
    return lambda x, y: x.compare(relation, y)


# These are too rare in models to earn a vector form. JAX and C give them the same names.
_IN_C_LIBRARY = (
    "acos",
    "acosh",
    "asin",
    "asinh",
    "atan",
    "atan2",
    "atanh",
    "cbrt",
    "cosh",
    "erf",
    "erfc",
    "lgamma",
    "sinh",
)

ELEMENTARY: dict[str, Rule] = {
    "exp": _in_double(exponentials.exp),
    "exp2": _in_double(exponentials.exp2),
    "expm1": _in_double(exponentials.expm1),
    "log": _in_double(exponentials.log),
    "log2": _in_double(exponentials.log2),
    "log1p": _in_double(exponentials.log1p),
    "pow": _in_double(exponentials.power),
    "tanh": _in_double(exponentials.tanh),
    "logistic": _in_double(exponentials.logistic),
    "sin": _in_double(trigonometry.sin),
    "cos": _in_double(trigonometry.cos),
    "tan": _in_double(trigonometry.tan),
    **{name: _from_c_library(name) for name in _IN_C_LIBRARY},
}

RULES: dict[str, Rule] = {
    # Arithmetic
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": functools.partial(_divide, "div"),
    "rem": functools.partial(_divide, "rem"),
    "neg": operator.neg,
    "abs": abs,
    "sign": _sign,
    "square": _square,
    "one_minus_square": _one_minus_square,
    "integer_pow": _integer_pow,
    "polynomial": _polynomial,
    "sqrt": _unary("sqrt"),
    "rsqrt": _rsqrt,
    # Bits and booleans
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shift_left": functools.partial(_shift, "shl"),
    "shift_right_logical": functools.partial(_shift, "lshr"),
    "shift_right_arithmetic": functools.partial(_shift, "ashr"),
    # Comparing and choosing
    "lt": _comparison("lt"),
    "le": _comparison("le"),
    "gt": _comparison("gt"),
    "ge": _comparison("ge"),
    "eq": _comparison("eq"),
    "ne": _comparison("ne"),
    "lt_to": functools.partial(compare_in_total_order, "lt"),
    "le_to": functools.partial(compare_in_total_order, "le"),
    "eq_to": functools.partial(compare_in_total_order, "eq"),
    "is_finite": _is_finite,
    "max": maximum,
    "min": minimum,
    "clamp": clamp,
    "select_n": _select_n,
    # Rounding and converting
    "floor": _unary("floor"),
    "ceil": _unary("ceil"),
    "round": _round,
    "nextafter": _nextafter,
    "convert_element_type": _convert,
    "bitcast_convert_type": _bitcast,
    **ELEMENTARY,
}

# The parameter of the equation that a rule takes as a keyword.
PARAMETERS = {
    "integer_pow": "y",
    "round": "rounding_method",
    "convert_element_type": "new_dtype",
    "bitcast_convert_type": "new_dtype",
}
