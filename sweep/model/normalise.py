"""Checks what was passed to `Model`, and puts it in one form. Nothing here needs JAX."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import quoted, suggestion

from .declarations import Observable, Parameter, State

Dims = dict[str, tuple[Any, ...]]
_Valued = TypeVar("_Valued", Parameter, State)


def named(entries: Any, what: str) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"{what} must be a dict by name, but it is a {type(entries).__name__}.")
    for name in entries:
        if not (isinstance(name, str) and name.isidentifier() and len(name) <= 100) or name.startswith("_"):
            raise InputError(f"{what}: {quoted(name)} is no usable name. Use a letter, then letters, digits and _.")
    return dict(entries)


def dimensions(dims: Any) -> Dims:
    result = {}
    for name, labels in named(dims, "dims").items():
        labels = () if isinstance(labels, str) or not np.iterable(labels) else tuple(labels)
        labels = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
        kinds = {type(label) for label in labels}
        if not labels or not (kinds == {str} or kinds <= {int, float}) or len(set(labels)) < len(labels):
            raise InputError(f'dims: "{name}" needs a list of different labels, all text or all numbers.')
        result[name] = labels
    return result


def dimension_names(declared: Sequence[str], dims: Dims) -> tuple[str, ...]:
    names = (declared,) if isinstance(declared, str) else tuple(declared)
    for name in names:
        if name not in dims:
            raise InputError(
                f"has the dimension {quoted(name)}, which is not in the model's dims. {suggestion(str(name), dims)}"
            )
    return names


def _described(item: Any) -> None:
    for key in ("unit", "doc", "source"):
        if not isinstance(getattr(item, key, ""), str):
            raise InputError(f"has {key}={getattr(item, key)!r}. Write it as text, or leave it out.")


def _with_array(item: _Valued, dims: Dims) -> _Valued:
    _described(item)
    names = dimension_names(item.dims, dims)
    shape = tuple(len(dims[name]) for name in names)
    try:
        value = np.asarray(item.value)
    except ValueError:
        raise InputError("has rows of different lengths. Give a rectangular array.") from None
    if value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise InputError(f"is {quoted(item.value)}. Give finite numbers.")
    if value.shape not in ((), shape):
        remedy = (
            f"its dims {names} need {shape}"
            if names
            else f"it has no dims. Write sweep.{type(item).__name__}(values, dims=(...))"
        )
        raise InputError(f"has the shape {value.shape}, but {remedy}.")
    return replace(item, value=np.broadcast_to(value, shape).astype(float), dims=names)


def span(bounds: tuple[float | None, float | None]) -> tuple[float, float]:
    low, high = bounds
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def check_bounds(values: Any, bounds: tuple[float | None, float | None], remedy: str = "") -> None:
    low, high = span(bounds)
    values = np.ravel(values)
    outside = values[~((values >= low) & (values <= high))]
    if outside.size:
        allowed = (
            f"at least {low:g}"
            if high == math.inf
            else f"at most {high:g}"
            if low == -math.inf
            else f"from {low:g} to {high:g}"
        )
        raise InputError(f"has the value {outside[0]:.12g}, outside its bounds: it must be {allowed}.{remedy}")


def parameters(declared: Any, dims: Dims) -> dict[str, Parameter]:
    result = {}
    for name, item in named(declared, "parameters").items():
        with place(f'parameter "{name}"'):
            result[name] = item = _with_array(item if isinstance(item, Parameter) else Parameter(item), dims)
            try:
                low, high = span(item.bounds)
            except (TypeError, ValueError):
                low, high = math.nan, math.nan
            if not low <= high:
                raise InputError(f"has bounds={item.bounds!r}. Write (lowest, highest), with None for an open side.")
            check_bounds(item.value, item.bounds)
    return result


def states(declared: Any, dims: Dims) -> dict[str, State]:
    result = {}
    for name, item in named(declared, "initial").items():
        with place(f'state "{name}"'):
            item = _with_array(item if isinstance(item, State) else State(item), dims)
            if len(set(item.dims)) < len(item.dims):
                raise InputError("has a dimension twice. Give the second one another name in dims.")
            result[name] = replace(item, signed=item.signed or bool((item.value < 0).any()))
    if not result:
        raise InputError('initial is empty. Give each state its starting value: {"S": 0.99, "I": 0.01}.')
    with place("initial"):
        limits.check(sum(item.value.size for item in result.values()), limits.STATES, "states", "Use fewer groups.")
    return result


def observables(declared: Any, dims: Dims) -> dict[str, Observable]:
    result = {}
    for name, item in named(declared, "observables").items():
        with place(f'observable "{name}"'):
            item = item if isinstance(item, Observable) else Observable(item)
            _described(item)
            if not callable(item.function):
                raise InputError("must be a function: lambda t, y, p: y.E + y.I.")
            result[name] = item if item.dims is None else replace(item, dims=dimension_names(item.dims, dims))
    return result
