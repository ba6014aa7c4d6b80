"""Refuses an event that waits for two moving numbers to be equal, as `t == 30` and `y.I == 0.1` do.

A solver steps over that instant, so the event would never happen. An `==` is left alone where both sides move only by
jumps, as a flag or `jnp.floor(t)` does, and where it only chooses between numbers, as in a guard against 0 / 0.
"""

from enum import IntEnum

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from sweep.base.errors import InputError

from .equations import Equations
from .operations import is_real
from .rewriting import interpret, no_rule
from .structure import Structure
from .user_errors import line_of

_WHOLE_NUMBERS = ("floor", "ceil", "round", "sign")


class _Kind(IntEnum):
    stepwise = 0  # a constant too
    gliding = 1  # a real number that may move continuously
    fleeting = 2  # a truth value that hangs on an `==` with such a number


# The state vector alone is described element by element.
_Value = _Kind | np.ndarray


def check_equalities(equations: Equations) -> None:
    """Raises `InputError` for the first such event."""
    if not _has_fleeting_condition(equations, np.ones(equations.size, bool)).any():
        return  # without the cost of finding which states move
    is_moving = Structure(equations, equations.defaults, equations.defaults).is_moving
    for name, is_fleeting in zip(equations.event_names, _has_fleeting_condition(equations, is_moving), strict=True):
        if is_fleeting:
            raise InputError(
                f'{line_of(equations.model.events[name].when)} the event "{name}" tests with == something that moves'
                " continuously, and would be stepped over. Write >= or <=: it happens once, when that turns true."
            )


def _has_fleeting_condition(equations: Equations, is_moving: np.ndarray) -> np.ndarray:
    """A mask over the events, given the mask of the states that move."""

    def operation(eqn: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        if eqn.primitive.name == "slice" and isinstance(operands[0], np.ndarray):
            operands = [operands[0][eqn.params["start_indices"][0] : eqn.params["limit_indices"][0]]]
        kinds = [_Kind(int(np.max(operand))) for operand in operands]
        return [_result(eqn, kinds, is_real(result)) for result in eqn.outvars]

    arguments: list[_Value] = [_Kind.gliding, is_moving, *[_Kind.stepwise] * len(equations.defaults)]
    traced = equations.traced_events
    results = interpret(traced.jaxpr, arguments, no_rule, operation, lambda value: _Kind.stepwise)
    return np.array([kind is _Kind.fleeting for kind in jax.tree.unflatten(traced.out_tree, results)["truths"]])


def _result(eqn: JaxprEqn, kinds: list[_Kind], is_real_number: bool) -> _Kind:
    name = eqn.primitive.name
    if is_real_number:
        glides = _Kind.gliding in kinds and name not in _WHOLE_NUMBERS
        return _Kind.gliding if glides else _Kind.stepwise
    if name == "eq" and _Kind.gliding in kinds and not _has_infinity(eqn):
        return _Kind.fleeting
    return _Kind.fleeting if _Kind.fleeting in kinds else _Kind.stepwise


def _has_infinity(eqn: JaxprEqn) -> bool:
    """`jnp.isinf` is such a comparison."""
    return any(isinstance(operand, Literal) and np.isinf(operand.val).all() for operand in eqn.invars)
