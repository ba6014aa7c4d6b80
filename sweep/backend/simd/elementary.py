"""exp, log, pow and their relatives as branch-free lane arithmetic, in float64, good to a few ulp.

The series are plain Taylor series, long enough for the reduced ranges. Special cases follow C99.
"""

import math
from collections.abc import Sequence

from .graph import F64, I64, Node

_LN2_HIGH, _LN2_LOW = math.log(2), 2.3190468138462996e-17
_HALF_PI = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LARGEST_REDUCED_ANGLE = 1e9


def _fma(a: Node, b: Node | float, c: Node | float) -> Node:
    return a.graph.node("fma", F64, a, a.like(b), a.like(c))


def _two_product(a: Node, b: Node | float) -> tuple[Node, Node]:
    product = a.binary("exact_mul", b)
    return product, _fma(a, b, -product)


def _ordered_two_sum(large: Node, small: Node) -> tuple[Node, Node]:
    total = large + small
    return total, (large - total) + small


def _polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """Even and odd terms run as two chains, which halves the latency of Horner's rule."""
    square = x * x
    chains = []
    for terms in (coefficients[0::2], coefficients[1::2]):
        chain = x.like(terms[-1])
        for term in reversed(terms[:-1]):
            chain = chain * square + term
        chains.append(chain)
    return chains[1] * x + chains[0]


def _low_bits(whole: Node) -> Node:
    return whole.graph.bitcast(whole + _ROUNDER, I64)


def _power_of_two(whole: Node) -> Node:
    return whole.graph.bitcast((_low_bits(whole) + 1023).binary("shl", 52), F64)


def _clamp(x: Node, low: float, high: float) -> Node:
    x = (x < low).where(x.like(low), x)
    return (x > high).where(x.like(high), x)


def _reduce_exponent(x: Node, tail: Node | float = 0.0) -> tuple[Node, Node]:
    """n and e such that exp(x + tail) = 2^n (1 + e)."""
    n = x.graph.unary("rint", x * (1 / _LN2_HIGH))
    r = _fma(n, -_LN2_LOW, _fma(n, -_LN2_HIGH, x)) + tail
    return n, r * r * _polynomial(r, [1 / math.factorial(k) for k in range(2, 14)]) + r


def exp(x: Node, tail: Node | float = 0.0) -> Node:
    n, excess = _reduce_exponent(_clamp(x, -750.0, 720.0), tail)
    half = x.graph.unary("floor", n * 0.5)  # two factors reach the subnormals and infinity
    return (excess + 1.0) * _power_of_two(half) * _power_of_two(n - half)


def expm1(x: Node) -> Node:
    n, excess = _reduce_exponent(_clamp(x, -50.0, 710.0))
    half_scale = _power_of_two(n - 1.0)
    return (abs(x) < 1e-100).where(x, _fma(excess, half_scale, half_scale - 0.5) * 2.0)


def _split(x: Node) -> tuple[Node, Node]:
    """e and f such that x = 2^e (1 + f), with 1 + f between sqrt(1/2) and sqrt(2)."""
    graph = x.graph
    subnormal = x < 2.0**-1022
    bits = graph.bitcast(subnormal.where(x * 2.0**54, x), I64)
    exponent = (bits - _SQRT_HALF_BITS).binary("ashr", 52)
    mantissa = graph.bitcast(bits - exponent.binary("shl", 52), F64)
    whole = graph.bitcast(exponent + _low_bits(x.like(0.0)), F64) - _ROUNDER
    return subnormal.where(whole - 54.0, whole), mantissa - 1.0


def _with_log_special_cases(x: Node, ordinary: Node) -> Node:
    unusual = x.compare("eq", 0).where(x.like(-math.inf), (x < 0).where(x.like(math.nan), x))
    return ((x > 0) & (x < math.inf)).where(ordinary, unusual)


def log(x: Node) -> Node:
    exponent, f = _split(x)
    s = f / (f + 2.0)
    series = s * s * _polynomial(s * s, [2 / k for k in range(3, 23, 2)])
    small = _fma(exponent, _LN2_LOW, f - s * (f - series))
    return _with_log_special_cases(x, _fma(exponent, _LN2_HIGH, small))


def log1p(x: Node) -> Node:
    u = x + 1.0
    lost = ((u > 0) & (u < math.inf)).where((x - (u - 1.0)) / u, x.like(0.0))
    return (abs(x) < 1e-100).where(x, log(u) + lost)


def _extended_log(x: Node) -> tuple[Node, Node]:
    """log(x) as an unevaluated sum: pow multiplies its error by up to 700."""
    exponent, f = _split(x)
    below, below_low = _ordered_two_sum(x.like(2.0), f)
    inverse = 1.0 / below
    s = f.binary("exact_mul", inverse)
    s_low = (_fma(-s, below, f) - s * below_low) * inverse
    square, square_low = _two_product(s, s)
    cube, cube_low = _two_product(square, s)
    third, third_low = _two_product(cube, 2 / 3)
    rest = cube * square * _polynomial(square, [2 / k for k in range(5, 27, 2)])
    rest = rest + (cube_low + square_low * s) * (2 / 3) + cube * 3.700743415417188e-17 + third_low
    part, part_low = _ordered_two_sum(s + s, third)
    whole, whole_low = _two_product(exponent, _LN2_HIGH)
    high, low = _ordered_two_sum(whole, part)
    low = low + (part_low + whole_low + exponent * _LN2_LOW + rest + (square + 1.0) * s_low * 2.0)
    return _ordered_two_sum(high, low)


def power(x: Node, y: Node) -> Node:
    graph, size = x.graph, abs(x)
    high, low = _extended_log(size)
    product, product_low = _two_product(_with_log_special_cases(size, high), y)
    result = exp(product, (abs(product) < 800.0).where(_fma(low, y, product_low), x.like(0.0)))
    whole = graph.unary("floor", y).compare("eq", y)
    odd = whole & graph.unary("floor", y * 0.5).compare("ne", y * 0.5)
    result = (odd & (graph.bitcast(x, I64) < 0)).where(-result, result)
    result = ((x < 0) & (x > -math.inf) & ~whole).where(x.like(math.nan), result)
    one = y.compare("eq", 0) | x.compare("eq", 1) | (size.compare("eq", 1) & abs(y).compare("eq", math.inf))
    return one.where(x.like(1.0), result)


def _sine(x: Node, quarter_turns: int, name: str) -> Node:
    graph = x.graph
    n = graph.unary("rint", x * (2 / math.pi))
    r = x
    for piece in _HALF_PI:
        r = _fma(n, -piece, r)
    square = r * r
    sine = r * square * _polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]) + r
    cosine = square * _polynomial(square, [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]) + 1.0
    quadrant = _low_bits(n) + quarter_turns
    result = (quadrant & 1).compare("eq", 0).where(sine, cosine)
    result = (quadrant & 2).compare("eq", 0).where(result, -result)
    huge = abs(x) > _LARGEST_REDUCED_ANGLE
    return graph.branch(huge, lambda: [graph.node("libm", F64, x, attr=name)], [result])[0]


def sin(x: Node) -> Node:
    return x.compare("eq", 0).where(x, _sine(x, 0, "sin"))


def cos(x: Node) -> Node:
    return _sine(x, 1, "cos")


def tan(x: Node) -> Node:
    return sin(x) / cos(x)


def tanh(x: Node) -> Node:
    shrunk = expm1(abs(x) * -2.0)
    return x.graph.node("copysign", F64, shrunk / (shrunk + 2.0), x)


def logistic(x: Node) -> Node:
    return 1.0 / (exp(-x) + 1.0)
