"""Checks what a user's function has returned, and turns it into an array."""

import re
from collections.abc import Callable, Mapping
from typing import Literal

import jax
import jax.numpy as jnp

from sweep.base.errors import InputError
from sweep.base.names import listing, quoted, suggestion

from .declarations import State
from .definition import ByState, Definition
from .user_errors import line_of, users_code

_STATES_IN_AN_EXAMPLE = 3

# The argument of `Model` that a function was given as.
Argument = Literal["field", "new_infections", "initial", "disease_free"]


def as_vector(model: Definition, function: ByState, argument: Argument, returned: object) -> jax.Array:
    """(state,), from the dict by state that a user's function returned. A state that it may omit gets 0."""
    entries = _checked_entries(model, function, argument, returned)
    pieces = []
    for name, state in model.states.items():
        shape = state.value.shape
        entry = entries.get(name, 0.0)
        given = entry.value if isinstance(entry, State) else entry
        value = as_real(given, function, name)

        # A bare number may stand for a whole array. A computed rate of that shape is more likely a sum too many.
        is_computed_rate = isinstance(entry, jax.Array) and argument in ("field", "new_infections")
        stands_for_all = value.ndim == 0 and not is_computed_rate
        if value.shape != shape and not stands_for_all:
            raise InputError(
                f'{line_of(function, name)} {argument} gives "{name}" the shape {value.shape}, but that state has '
                f"the shape {shape}. Return one value for each element of the state."
            )
        pieces.append(jnp.broadcast_to(value, shape).ravel())
    return jnp.concatenate(pieces)


def _checked_entries(
    model: Definition, function: ByState, argument: Argument, returned: object
) -> Mapping[str, object]:
    """`returned`, once it is known to be a dict with the right states as its keys."""
    allowed = list(model.states)
    what_is_allowed = "a state"
    if argument == "new_infections":
        allowed = list(model.infected)
        what_is_allowed = "an infected state"

    if not isinstance(returned, Mapping):
        example = ", ".join(f'"{name}": ...' for name in allowed[:_STATES_IN_AN_EXAMPLE])
        what = "nothing" if returned is None else f"a {type(returned).__name__}"
        if isinstance(returned, jax.Array):
            what = "values without names"
        raise InputError(f"{line_of(function)} {argument} returns {what}. Return a dict by state: {{{example}}}.")
    for name in returned:
        if name not in allowed:
            state = re.sub(r"^d(.+?)(/?_?dt)?$", r"\1", str(name))  # as in dS or dS/dt
            meant = state if state in allowed else str(name)
            raise InputError(
                f"{line_of(function, str(name))} {argument} returns {quoted(name)}, which is not"
                f" {what_is_allowed}. {suggestion(meant, allowed)}"
            )
    missing = [name for name in model.states if name not in returned]
    if missing and argument in ("field", "initial"):
        raise InputError(
            f'{line_of(function)} {argument} omits the state {listing(missing)}. Add "{missing[0]}": ..., with 0.0'
            " if it is zero."
        )
    return returned


def as_real(value: object, function: Callable[..., object], name: str) -> jax.Array:
    """What `function` gave for `name`, as a real array."""
    with users_code(lambda: line_of(function, name)):
        is_no_number = value is None or isinstance(value, str | Mapping)
        if is_no_number or jnp.iscomplexobj(jnp.asarray(value)):
            raise InputError(f'"{name}" is {quoted(value)}. Give a real number or an array of them.')
        return jnp.asarray(value, float)
