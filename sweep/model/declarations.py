"""The pieces that a model is declared with.

A user may give a value as a number, a list or an array. `Model` checks each piece and keeps a copy of it in which the
value is a NumPy array of floats in its full shape, and `dims` is a tuple.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

# The lowest and the highest value. Both are allowed, and None leaves a side open.
Bounds = tuple[float | None, float | None]
# By the name of a dimension, its labels: all text, or all numbers.
Dims = dict[str, tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter's default and its description. `bounds` are inclusive, and None leaves a side open.

    value: a number, an array, or a formula of earlier parameters, such as `lambda p: 1 / p.days`. Each cell works that
        out once, at the start, unless the experiment gives the parameter a value.
    """

    value: Any
    _: KW_ONLY
    unit: str = ""
    bounds: Bounds = (None, None)
    doc: str = ""
    source: str = ""
    dims: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class State:
    """A state's starting value and its description. A `signed` state may go below zero unflagged."""

    value: Any
    _: KW_ONLY
    unit: str = ""
    doc: str = ""
    dims: Sequence[str] = ()
    signed: bool = False


@dataclass(frozen=True, eq=False)
class Observable:
    """A function of (t, y, p) and its description. `dims` is needed only where its shape is ambiguous."""

    function: Callable[..., object]
    _: KW_ONLY
    unit: str = ""
    doc: str = ""
    dims: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Event:
    """Sets states or parameters at each moment at which a condition turns from false to true.

    when: `(t, y, p) -> condition`.
    sets: `(t, y, p) -> {state or parameter: new value}`, from the values just before.
    at_start: whether it also happens if the condition holds already when the run starts.
    """

    when: Callable[..., object]
    sets: Callable[..., Mapping[str, object]]
    _: KW_ONLY
    at_start: bool = False
    doc: str = ""
