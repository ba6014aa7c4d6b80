"""Checks what the functions of an event return, while they are being recorded."""

from collections.abc import Mapping
from typing import Generic, TypedDict, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import quoted, suggestion

from .definition import Definition
from .user_errors import line_of

_Leaf = TypeVar("_Leaf")


class EventResults(TypedDict, Generic[_Leaf]):
    """What the functions of a model's events give at one point, as arrays or as descriptions of arrays.

    conditions: (event,), 1.0 where the condition holds and 0.0 where it does not.
    sets: by event, and then by state or parameter, the new value in that one's own shape.
    truths: the conditions one by one, as truth values.
    """

    conditions: _Leaf
    sets: dict[str, dict[str, _Leaf]]
    truths: list[_Leaf]


def as_condition(model: Definition, event: str, returned: object) -> jax.Array:
    """What `when` returned, as one truth value."""
    where = f'{line_of(model.events[event].when)} `when` of the event "{event}"'
    if not isinstance(returned, bool | np.bool_ | np.ndarray | jax.Array) or jnp.asarray(returned).dtype != bool:
        if isinstance(returned, list | tuple):
            raise InputError(f"{where} returns several things. Join conditions with & or |: (t >= 10) & (y.I > 0.1).")
        what = "a number" if isinstance(returned, int | float | np.ndarray | jax.Array) else quoted(returned)
        raise InputError(f"{where} returns {what}. Return a comparison, such as y.I > 0.1 or t >= 30.")
    condition = jnp.asarray(returned)
    if condition.size != 1:
        raise InputError(
            f"{where} returns conditions in the shape {condition.shape}, but an event has one. Compare a sum or one"
            " element, or write jnp.any(...) or jnp.all(...)."
        )
    return condition.reshape(())


def checked_targets(model: Definition, event: str, returned: object) -> Mapping[str, object]:
    """What `sets` returned, once it is known to be a dict whose keys each name one state or parameter."""
    function = model.events[event].sets
    subject = f'the event "{event}"'
    if not isinstance(returned, Mapping):
        raise InputError(
            f"{line_of(function)} `sets` of {subject} returns no dict. Return the new values by state or parameter:"
            f' {{"{next(iter(model.states))}": ...}}.'
        )
    for name in returned:
        is_state = name in model.states
        is_parameter = name in model.parameters
        if is_state != is_parameter:
            continue
        where = f"{line_of(function, str(name))} {subject} sets {quoted(name)}"
        if is_state:
            raise InputError(f"{where}, which is both a state and a parameter. Rename one of them.")
        if name in model.observables:
            raise InputError(f"{where}, which is an observable. Set the states or parameters that it is computed from.")
        known = [*model.states, *model.parameters]
        raise InputError(f"{where}, which is no state or parameter. {suggestion(str(name), known)}")
    return returned


def in_shape_of_target(model: Definition, event: str, name: str, value: jax.Array) -> jax.Array:
    """The new value of the state or parameter `name`. A single number stands for each of its elements."""
    target = model.states[name] if name in model.states else model.parameters[name]
    shape = target.value.shape
    if value.shape not in ((), shape):
        raise InputError(
            f'{line_of(model.events[event].sets, name)} the event "{event}" gives "{name}" the shape {value.shape},'
            f" but it has the shape {shape}. Give a value for each of its elements, or one number for all."
        )
    return jnp.broadcast_to(value, shape)
