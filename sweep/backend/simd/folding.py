"""Computes operations on constants while compiling, where NumPy gives exactly what the machine would."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_ALIKE_FOR_ALL_TYPES: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "exact_mul": np.multiply,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "neg": np.negative,
    "fabs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "ceil": np.ceil,
    "rint": np.rint,
    "select": np.where,
}

_REDUCTIONS: dict[str, np.ufunc] = {
    "add": np.add,
    "mul": np.multiply,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "max": np.maximum,
    "min": np.minimum,
}


def folded(op: str, dtype: np.dtype, args: list[np.ndarray], attr: Any) -> np.ndarray | None:
    """The value of a node with these args, or None if it is left to the machine."""
    if op in _ALIKE_FOR_ALL_TYPES:
        result = _ALIKE_FOR_ALL_TYPES[op](*args)
    elif op == "compare":
        result = getattr(operator, attr)(*args)
    elif op == "bitcast":
        result = args[0].view(dtype)
    elif op == "convert" and _converts_alike(args[0], dtype):
        result = args[0].astype(dtype)
    elif op == "div" and dtype.kind == "f":
        result = np.divide(*args)
    elif op in ("div", "rem") and dtype.kind != "f":
        result = _integer_division(op, *args)
    elif op == "reduce":
        result = _REDUCTIONS[attr].reduce(args[0], dtype=dtype)
    else:
        return None
    return np.asarray(result, dtype)


def _converts_alike(numbers: np.ndarray, dtype: np.dtype) -> bool:
    """False for floats that may not fit the integer type, where NumPy's result depends on the processor."""
    if numbers.dtype.kind != "f" or dtype.kind == "f":
        return True
    safely_in_range = np.iinfo(dtype).max / 2  # the limit itself may round up, as a float
    return bool(((numbers >= 0) & (numbers <= safely_in_range)).all())


def _integer_division(op: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Rounded toward zero, where NumPy's own quotient is rounded down. The rules let no zero divisor get this far."""
    remainder = np.fmod(x, y)
    if op == "rem":
        return np.asarray(remainder)
    return np.asarray((x - remainder) // y)
