"""What a model declares, as the modules that trace and check it need it.

`Model` has its `Equations`, and the equations are made from the model. They depend on this description of it, and not
on the class, so that imports run one way.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from .declarations import Dims, Event, Observable, Parameter, State

# A user's function of (t, y, p), or of p alone, that gives a value for each of some states.
ByState = Callable[..., Mapping[str, object]]


class Definition(Protocol):
    """The attributes are the arguments of `Model`, checked and in one standard form."""

    name: str
    field: ByState
    initial: Mapping[str, object] | ByState
    new_infections: ByState | None
    disease_free: ByState | None
    states: dict[str, State]
    parameters: dict[str, Parameter]
    observables: dict[str, Observable]
    events: dict[str, Event]
    infected: tuple[str, ...]
    dims: Dims
    _system: Any


def start_name(model: Definition, state: str) -> str:
    """The key, among a cell's values, of the value that a state is given to start from.

    Where the model has a parameter `initial_X`, that keeps the name, and reaches the state through `initial`.
    """
    name = f"initial_{state}"
    return f"start of {state}" if name in model.parameters else name  # no name of a user's has a space
