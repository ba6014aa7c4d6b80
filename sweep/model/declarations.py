"""The pieces that a model is declared with."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter's default and its description. `bounds` are inclusive, and None leaves a side open."""

    value: Any
    _: KW_ONLY
    unit: str = ""
    bounds: tuple[float | None, float | None] = (None, None)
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

    function: Callable[..., Any]
    _: KW_ONLY
    unit: str = ""
    doc: str = ""
    dims: Sequence[str] | None = None
