"""Checks what was passed to `Model`, and puts it in one form. Nothing here needs JAX.

Many messages begin with a verb, as in "has the value 3". The enclosing `place` puts their subject in front.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.names import quoted, suggestion
from sweep.sheets import units
from sweep.sheets.account import Account
from sweep.sheets.arrays import read_array
from sweep.sheets.frames import is_labelled
from sweep.sheets.labels import Dimension
from sweep.sheets.sources import Source
from sweep.sheets.wanted import Wanted

from . import formulas
from .declarations import Bounds, Dims, Event, Observable, Parameter, State
from .naming import LONGEST_NAME

_Valued = TypeVar("_Valued", Parameter, State)


def dimensions(dims: object) -> Dims:
    """The labels of each dimension, as a tuple of Python's own strings or numbers."""
    result = {}
    for name, given in named(dims, "dims").items():
        labels = _plain_labels(given)
        types = set(map(type, labels))
        are_alike = types == {str} or types <= {int, float}
        if not labels or not are_alike or len(set(labels)) < len(labels):
            raise InputError(f'dims: "{name}" needs a list of different labels, all text or all numbers.')
        result[name] = labels
    return result


def parameters(declared: object, dims: Dims) -> dict[str, Parameter]:
    """Each as a `Parameter`, whose value is an array within its bounds. One with a formula is `Computed`."""
    result = {}
    defaults: dict[str, np.ndarray] = {}
    to_come = named(declared, "parameters")
    for name, given in list(to_come.items()):
        with place(f'parameter "{name}"'):
            parameter = given if isinstance(given, Parameter) else Parameter(given)
            formula = formulas.formula_of(parameter)
            parameter = Parameter(**formulas.as_keywords(parameter))
            sources: tuple[str, ...] = ()
            if formula is not None:
                value, sources = formulas.at_defaults(formula, defaults, to_come)
                parameter = replace(parameter, value=value)
            parameter = _with_array(name, parameter, dims)
            if not _are_usable(parameter.bounds):
                raise InputError(
                    f"has bounds={parameter.bounds!r}. Write (lowest, highest), with None for an open side."
                )
            check_bounds(parameter.value, parameter.bounds)
        if formula is not None and sources:  # one that reads nothing is simply its number
            keywords = formulas.as_keywords(parameter)
            parameter = formulas.Computed(**keywords, formula=formula, sources=sources, result=parameter.value)
        result[name] = parameter
        defaults[name] = parameter.value
        del to_come[name]
    return result


def states(declared: object, dims: Dims) -> dict[str, State]:
    """Each as a `State`, whose value is an array. One that starts below zero is `signed`."""
    result = {}
    size = 0
    for name, given in named(declared, "initial").items():
        with place(f'state "{name}"'):
            state = given if isinstance(given, State) else State(given)
            state = _with_array(name, state, dims)
            if len(set(state.dims)) < len(state.dims):
                raise InputError("has a dimension twice. Give the second one another name in dims.")
        starts_negative = bool((state.value < 0).any())
        result[name] = replace(state, signed=state.signed or starts_negative)
        size += state.value.size
    if not result:
        raise InputError('initial is empty. Give each state its starting value: {"S": 0.99, "I": 0.01}.')
    with place("initial"):
        limits.check(size, limits.STATES, "states", "Use fewer groups.")
    return result


def observables(declared: object, dims: Dims) -> dict[str, Observable]:
    """Each as an `Observable`. Its `dims` stay None, if they are, until the function has been traced."""
    result = {}
    for name, given in named(declared, "observables").items():
        with place(f'observable "{name}"'):
            observable = given if isinstance(given, Observable) else Observable(given)
            _check_descriptions(observable)
            if not callable(observable.function):
                raise InputError("must be a function: lambda t, y, p: y.E + y.I.")
            if observable.dims is not None:
                observable = replace(observable, dims=dimension_names(observable.dims, dims))
        result[name] = observable
    return result


def events(declared: object) -> dict[str, Event]:
    """The events in their order. What their functions return is checked when those are traced."""
    result = named(declared, "events")
    for name, event in result.items():
        with place(f'event "{name}"'):
            if not isinstance(event, Event):
                raise InputError(f"is a {type(event).__name__}. Write sweep.Event(when, sets).")
            if not callable(event.when):
                raise InputError("needs a function as `when`: lambda t, y, p: t >= 30.")
            if not callable(event.sets):
                raise InputError('needs a function as `sets`: lambda t, y, p: {"beta": p.beta / 2}.')
            if not isinstance(event.at_start, bool | np.bool_):
                raise InputError(f"has at_start={event.at_start!r}. Write True or False.")
            _check_descriptions(event)
    return result


def named(entries: object, what: str) -> dict[str, Any]:
    """`entries` as a dict, once its keys are known to be usable names. `what` is the argument that it was given as."""
    if not isinstance(entries, Mapping):
        raise InputError(f'{what} must be a dict by name, but it is a {type(entries).__name__}. Write {{"name": ...}}.')
    for name in entries:
        is_identifier = isinstance(name, str) and name.isidentifier()
        if not is_identifier or len(name) > LONGEST_NAME or name.startswith("_"):
            raise InputError(f"{what}: {quoted(name)} is no usable name. Use a letter, then letters, digits and _.")
    return dict(entries)


def dimension_names(declared: Sequence[str], dims: Dims) -> tuple[str, ...]:
    """`declared` as a tuple of the model's dimensions. A single name may stand alone."""
    names = (declared,) if isinstance(declared, str) else tuple(declared)
    for name in names:
        if name not in dims:
            raise InputError(
                f"has the dimension {quoted(name)}, which is not in the model's dims. {suggestion(str(name), dims)}"
            )
    return names


def span(bounds: Bounds) -> tuple[float, float]:
    """The bounds as numbers, with an infinity for an open side."""
    low, high = bounds
    if low is None:
        low = -math.inf
    if high is None:
        high = math.inf
    return float(low), float(high)


def check_bounds(values: ArrayLike, bounds: Bounds, remedy: str = "") -> None:
    """Raises `InputError` for the first value that is outside the bounds, or NaN. `remedy` ends the message."""
    low, high = span(bounds)
    flat = np.ravel(values)
    is_within = (low <= flat) & (flat <= high)
    if is_within.all():
        return
    if high == math.inf:
        allowed = f"at least {low:g}"
    elif low == -math.inf:
        allowed = f"at most {high:g}"
    else:
        allowed = f"from {low:g} to {high:g}"
    outside = flat[~is_within][0]
    raise InputError(f"has the value {outside:.12g}, outside its bounds: it must be {allowed}.{remedy}")


def _are_usable(bounds: Bounds) -> bool:
    try:
        low, high = span(bounds)
    except (TypeError, ValueError):
        return False
    return low <= high


def _plain_labels(given: Any) -> tuple[object, ...]:
    """Empty if `given` is no list of labels."""
    if isinstance(given, str) or not np.iterable(given):
        return ()
    labels = []
    for label in given:
        labels.append(label.item() if isinstance(label, np.generic) else label)
    return tuple(labels)


def _check_descriptions(item: Parameter | State | Observable | Event) -> None:
    for key in ("unit", "doc", "source"):
        text = getattr(item, key, "")
        if not isinstance(text, str):
            raise InputError(f"has {key}={text!r}. Write it as text, or leave it out.")


def wanted_array(name: str, item: Parameter | State, dims: Dims, time_unit: str = "") -> Wanted:
    """What the reader of files needs to know of a quantity."""
    own = [Dimension(dim, dims[dim]) for dim in item.dims]
    return Wanted(name, own, units.Expected(item.unit, time_unit))


def _by_label(name: str, item: Parameter | State, dims: Dims) -> np.ndarray:
    """The value, which is from pandas or xarray, in the order of the model's labels."""
    account = Account()
    value = read_array(Source(item.value), wanted_array(name, item, dims), account)
    if account.skipped:  # a model has no summary that could say so
        raise InputError(f"holds more than its values: {'; '.join(account.skipped)}. Select the values first.")
    return value


def _with_array(name: str, item: _Valued, dims: Dims) -> _Valued:
    """A copy whose value is an array of floats in the shape of its dimensions. A single number fills that shape."""
    _check_descriptions(item)
    names = dimension_names(item.dims, dims)
    shape = tuple(len(dims[dim]) for dim in names)
    if names and is_labelled(item.value):
        item = replace(item, value=_by_label(name, replace(item, dims=names), dims))
    try:
        value = np.asarray(item.value)
    except ValueError:
        raise InputError("has rows of different lengths. Give a rectangular array.") from None

    is_numeric = value.dtype.kind in ("i", "u", "f")  # which leaves out True, text and complex numbers
    if not is_numeric or not np.isfinite(value).all():
        if callable(item.value):
            raise InputError("is a function. Give a number, or make all of initial one function of p.")
        manner = ", without quotes" if value.dtype.kind == "U" else ""
        raise InputError(f"is {quoted(item.value)}. Give finite numbers{manner}.")
    if value.shape not in ((), shape):
        if names:
            raise InputError(f"has the shape {value.shape}, but its dims {names} need {shape}.")
        raise InputError(
            f"has the shape {value.shape}, but it has no dims. Write sweep.{type(item).__name__}(values, dims=(...))."
        )
    return replace(item, value=np.broadcast_to(value, shape).astype(float), dims=names)
