"""The operators that expressions are made of. The rest of MathML is written in terms of these few.

Every operand is a number, except where `conditions` says otherwise. So a condition that a file uses as a number stands
inside "number", and a number that it uses as a condition inside "ne".
"""

import functools
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Operator:
    """
    arity: how many operands it has. None means two or more, combined from left to right.
    function: computes it, with JAX if an operand is an array of JAX's, and with NumPy otherwise.
    library_name: its name in both `numpy` and `jax.numpy`, if it has one.
    conditions: which of its operands are conditions.
    """

    arity: int | None
    function: Callable[..., Any]
    library_name: str | None = None
    conditions: Literal["none", "first", "all"] = "none"
    gives_condition: bool = False


def _has_jax_array(operands: tuple[Any, ...]) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(operand, jax.Array) for operand in operands)


def _call(name: str, *operands: Any) -> Any:
    """A function of the array libraries. A single number comes back as Python's, which suits either precision."""
    if _has_jax_array(operands):
        return getattr(sys.modules["jax.numpy"], name)(*operands)
    with np.errstate(all="ignore"):  # SBML's arithmetic is IEEE's, in which 1 / 0 is infinite
        result = getattr(np, name)(*operands)
    return result.item() if result.ndim == 0 else result


def _from_the_left(name: str, *operands: Any) -> Any:
    return functools.reduce(functools.partial(_call, name), operands)


def _power(base: Any, exponent: Any) -> Any:
    """A whole exponent makes a product, which is quicker and has a derivative at 0 and below."""
    if _has_jax_array((base,)) and isinstance(exponent, float) and is_small_whole(exponent):
        return operator.pow(base, int(exponent))
    return _call("power", base, exponent)


def is_small_whole(exponent: float) -> bool:
    """Whether a power with this exponent is worked out as a product."""
    return exponent.is_integer() and abs(exponent) <= 64


def _factorial(number: Any) -> Any:
    """Γ(n + 1), and exact for a whole n whose factorial has up to 14 digits."""
    if _has_jax_array((number,)):
        gamma = _call("exp", sys.modules["jax"].lax.lgamma(number + 1.0))
    else:
        from scipy.special import gammaln

        gamma = _call("exp", gammaln(number + 1.0))
    is_whole = _call("equal", _call("floor", number), number)
    return _call("where", is_whole, _call("round", gamma), gamma)


def _number(condition: Any) -> Any:
    return _call("where", condition, 1.0, 0.0)


def _library(name: str, arity: int | None, **kinds: Any) -> Operator:
    function = _from_the_left if arity is None else _call
    return Operator(arity, functools.partial(function, name), name, **kinds)


_OF_ONE_NUMBER = (
    *("sqrt", "exp", "log", "log10", "abs", "floor", "ceil"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)

OPERATORS: dict[str, Operator] = {
    "plus": _library("add", None),
    "minus": _library("subtract", 2),
    "negate": _library("negative", 1),
    "times": _library("multiply", None),
    "divide": _library("divide", 2),
    "power": Operator(2, _power, "power"),
    "rem": _library("fmod", 2),  # with the sign of the dividend, which % does not give
    "min": _library("minimum", 2),
    "max": _library("maximum", 2),
    "factorial": Operator(1, _factorial),
    **{name: _library(name, 1) for name in _OF_ONE_NUMBER},
    "lt": _library("less", 2, gives_condition=True),
    "le": _library("less_equal", 2, gives_condition=True),
    "gt": _library("greater", 2, gives_condition=True),
    "ge": _library("greater_equal", 2, gives_condition=True),
    "eq": _library("equal", 2, gives_condition=True),
    "ne": _library("not_equal", 2, gives_condition=True),
    "and": _library("logical_and", None, conditions="all", gives_condition=True),
    "or": _library("logical_or", None, conditions="all", gives_condition=True),
    "xor": _library("logical_xor", 2, conditions="all", gives_condition=True),
    "not": _library("logical_not", 1, conditions="all", gives_condition=True),
    "true": Operator(0, lambda: True, gives_condition=True),
    "false": Operator(0, lambda: False, gives_condition=True),
    "number": Operator(1, _number, conditions="all"),  # 1 if its condition holds, and 0 if not
    "where": _library("where", 3, conditions="first"),  # the condition, the value if it holds, and the value if not
}
