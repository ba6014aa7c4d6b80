"""Numbers as an experiment writes them, and the axes made from them."""

import math
import numbers
import re
from typing import Any

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import choose, quoted, tidy

DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DIGITS = 14


def _product(text: str) -> float:
    """Reads "1/(365*74)". Nothing is evaluated as code."""
    tokens = re.findall(rf"{DECIMAL}|\S", text.replace("−", "-"))[::-1]

    def factor(depth: int) -> float:
        token = tokens.pop()
        if token != "(" or depth > limits.NESTING:
            return float(token)
        inner = term(depth + 1)
        if tokens.pop() != ")":
            raise ValueError
        return inner

    def term(depth: int) -> float:
        value = factor(depth)
        while tokens and tokens[-1] in "*/":
            value = value * factor(depth) if tokens.pop() == "*" else value / factor(depth)
        return value

    result = term(0)
    if tokens:
        raise ValueError
    return result


def number(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        if isinstance(value, str):
            result = _product(tidy(value))
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            result = float(value)
        else:
            raise ValueError
    except (ValueError, IndexError, ArithmeticError):
        raise InputError(
            f'is {quoted(value)}, not a number. Write 0.25, 2.5e-1 or a plain quotient such as "1/4".'
        ) from None
    if not math.isfinite(result):
        raise InputError(f"is {quoted(value)}. Give a finite number.")
    return result


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def array(value: Any, depth: int = 0) -> np.ndarray:
    """A number, or nested lists of them."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and np.isfinite(value).all():
        return value.astype(float)
    if not is_list(value) or depth > 8:
        return np.asarray(number(value))
    rows = [array(item, depth + 1) for item in value]
    if len({row.shape for row in rows}) > 1:
        raise InputError("has rows of different lengths. Give a rectangular array.")
    return np.array(rows, float)


def rounded(values: np.ndarray) -> np.ndarray:
    """Without the round-off of their making, so that `.sel(beta=0.3)` finds 0.3."""
    largest = float(abs(values).max(initial=0))
    decimals = _DIGITS - 1 - math.floor(math.log10(largest)) if largest else 0
    return values.round(decimals) + 0.0 if abs(decimals) <= 22 else _significant(values)


def _significant(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])


def _spaced(kind: str, spec: Any) -> np.ndarray:
    ends = array(spec)
    if ends.shape != (3,) or ends[2] != round(ends[2]):
        raise InputError(f"has {kind} = {quoted(spec)}. Write [first, last, count], with a whole count.")
    first, last, count = ends.tolist()
    if count < 1:
        raise InputError(f"is empty: its count is {count:g}. Ask for at least one value.")
    limits.check(count, limits.AXIS_VALUES, "values", "Use fewer, or a [sample].")
    if kind == "geomspace" and not (min(first, last) > 0 or max(first, last) < 0):
        raise InputError("has a geomspace that touches 0. Start above 0, or use linspace.")
    if not math.isfinite(last - first):
        raise InputError("spans more than a float can hold. Use a narrower range.")
    if kind == "linspace":
        values = rounded(np.linspace(first, last, int(count)))
    else:
        values = _significant(np.geomspace(first, last, int(count)))
    values[-1], values[0] = last, first
    return values


def axis(spec: Any) -> tuple[np.ndarray, bool]:
    """A grid axis's values, and whether they are spaced geometrically."""
    kind = None
    if isinstance(spec, dict) and len(spec) == 1:
        ((key, ends),) = spec.items()
        kind = choose(str(key), ["linspace", "geomspace"], "a way to space an axis")
        values = _spaced(kind, ends)
    elif is_list(spec):
        limits.check(len(spec), limits.AXIS_VALUES, "values", "Use fewer, or a [sample].")
        values = array(spec)
    else:
        raise InputError(
            "needs a list of values, or { linspace = [first, last, count] }. A single value goes under [parameters]."
        )
    if values.size == 0:
        raise InputError("is empty. Give at least one value, or remove the axis.")
    if values.ndim != 1:
        raise InputError("has lists inside its list. Give plain numbers; whole arrays go in [scenarios].")
    unique, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"has the value {unique[counts.argmax()]:g} more than once. Give each value once.")
    return values, kind == "geomspace"
