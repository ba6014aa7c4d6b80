"""Decides at a glance how a program's arrays are held, and refuses a large one that has no chance."""

import math

from jax.extend.core import Jaxpr, JaxprEqn

from ..tracing import operations
from . import linear_rules, scalar_rules
from .arrays import checked
from .jaxprs import result_type, type_of

# The least number of elements for which an array becomes a strip. A small model runs fastest in registers, and has
# loops only over such arrays as a series. The values here are all empirical.
_SHORTEST_IN_A_SMALL_PROGRAM = 200
_SHORTEST_IN_A_LARGE_PROGRAM = 6
# A program is large if, with only those long arrays as strips, it would have this many scalar operations, and this many
# for each of its equations. The searches for a small model's equilibria are long, but not wide.
_LEAST_WORK = 20_000
_LEAST_WIDTH = 8


def shortest_strip(jaxpr: Jaxpr) -> int:
    """The number of elements from which the program's arrays are kept as arrays."""
    if _is_large(jaxpr):
        return _SHORTEST_IN_A_LARGE_PROGRAM
    return _SHORTEST_IN_A_SMALL_PROGRAM


def screen(jaxpr: Jaxpr) -> None:
    """Raises `Unsupported`. A program that passes may still be refused while it is interpreted.

    A small one is always left to the interpreter, which is quick on it and alone knows which branches are never taken.
    """
    if not _is_large(jaxpr):
        return
    for eqn in operations(jaxpr):
        if eqn.primitive.name == "lu":
            linear_rules.check_order(type_of(eqn.invars[0]).shape)
        for variable in eqn.outvars:
            checked(type_of(variable).dtype)


def _is_large(jaxpr: Jaxpr) -> bool:
    widths = [_scalar_operations(eqn) for eqn in operations(jaxpr)]
    unrolled = [min(width, _SHORTEST_IN_A_SMALL_PROGRAM) for width in widths if width]
    return sum(unrolled) >= max(_LEAST_WORK, _LEAST_WIDTH * len(unrolled))


def _scalar_operations(eqn: JaxprEqn) -> int:
    """How much arithmetic one equation does, not counting the programs inside it."""
    name = eqn.primitive.name
    if name == "dot_general":
        (summed_axes, _), _ = eqn.params["dimension_numbers"]
        left_shape = type_of(eqn.invars[0]).shape
        terms = math.prod(left_shape[axis] for axis in summed_axes)
        return 2 * terms * result_type(eqn).size  # a product and a sum for each term
    if name in scalar_rules.RULES:
        return result_type(eqn).size
    if name.startswith("reduce_"):
        return type_of(eqn.invars[0]).size
    return 0
