"""The formulas of [optimize] at many points, with their slopes by the chain rule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep.evaluator import Arrays
from sweep.experiment.arithmetic import IN_NUMPY
from sweep.experiment.optimization import OfInput, OfOutput, Term


class Sloped(NamedTuple):
    """value: (point,). slope: (point, free), or None where it is 0 or is not wanted."""

    value: np.ndarray
    slope: np.ndarray | None = None


# By the name of an operation: its derivative to each operand, from those and the result.
_PARTIALS: dict[str, Callable[..., tuple[np.ndarray | float, ...]]] = {
    "+": lambda a, b, result: (1, 1),
    "-": lambda a, b, result: (1, -1),
    "*": lambda a, b, result: (b, a),
    "/": lambda a, b, result: (1 / b, -result / b),
    "^": lambda a, b, result: (b * a ** (b - 1), result * np.log(a)),
    "negative": lambda a, result: (-1,),
    "exp": lambda a, result: (result,),
    "log": lambda a, result: (1 / a,),
    "sqrt": lambda a, result: (0.5 / result,),
    "min": lambda a, b, result: (a <= b, a > b),
    "max": lambda a, b, result: (a >= b, a < b),
}


def _as_sloped(operand: Sloped | np.ndarray) -> Sloped:
    return operand if isinstance(operand, Sloped) else Sloped(operand)


def _with_slopes(name: str) -> Callable[..., Sloped]:
    def operation(*given: Sloped | np.ndarray) -> Sloped:
        operands = [_as_sloped(operand) for operand in given]
        values = [operand.value for operand in operands]
        result = IN_NUMPY[name](*values)
        slope = None
        for operand, partial in zip(operands, _PARTIALS[name](*values, result), strict=True):
            if operand.slope is not None:
                part = np.asarray(partial)[..., None] * operand.slope
                slope = part if slope is None else slope + part
        return Sloped(result, slope)

    return operation


_OPERATIONS = {name: _with_slopes(name) for name in IN_NUMPY}


def evaluate(term: Term, inputs: np.ndarray, results: Arrays, slopes: int) -> tuple[np.ndarray, np.ndarray]:
    """The value, (point,), and its slopes, (point, slopes).

    inputs, results: an evaluator's.
    slopes: the number of free inputs, or 0 if the results have no derivatives.
    """
    first_free = inputs.shape[1] - slopes

    def read(leaf: OfOutput | OfInput) -> Sloped:
        if isinstance(leaf, OfInput):
            slope = np.eye(slopes)[leaf.column - first_free] if leaf.column >= first_free else None
            return Sloped(inputs[:, leaf.column], slope)
        element: tuple[slice | int, ...] = (slice(None), *leaf.index)
        return Sloped(results[leaf.name][element], results[f"{leaf.name}_derivative"][element] if slopes else None)

    with np.errstate(all="ignore"):
        value, slope = _as_sloped(term.evaluate(read, _OPERATIONS))
    shape = (len(inputs), slopes)
    return np.broadcast_to(value, len(inputs)), np.broadcast_to(0.0 if slope is None else slope, shape)
