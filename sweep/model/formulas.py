"""Parameters that the model works out from earlier ones, as in `Parameter(lambda p: p.N - p.initial_I)`.

A formula is called once with the defaults, which needs no JAX. That gives its own default, and shows what it reads.
"""

import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sweep.base.errors import InputError

from .declarations import Parameter
from .namespace import Namespace, UnknownName
from .optional_jax import on_host_if_imported
from .user_errors import calling


@dataclass(frozen=True, eq=False, kw_only=True)
class Computed(Parameter):
    """A parameter with a formula, as `Model` keeps it. Its `value` is the result at the defaults.

    sources: the parameters that the formula reads.
    result: the very array that `value` was at first. A copy that is given another value thereby loses its formula.
    """

    formula: Callable[..., object]
    sources: tuple[str, ...]
    result: np.ndarray


def formula_of(parameter: Parameter) -> Callable[..., object] | None:
    """The formula of a parameter as a user gives it, which may be taken from another model."""
    if isinstance(parameter, Computed) and parameter.value is parameter.result:
        return parameter.formula
    return parameter.value if callable(parameter.value) else None


def as_keywords(parameter: Parameter) -> dict[str, Any]:
    """Its value and its description, without any formula."""
    return {field.name: getattr(parameter, field.name) for field in fields(Parameter)}


def computed(parameters: Mapping[str, Parameter]) -> dict[str, Computed]:
    """Those that have a formula, in their order."""
    return {name: parameter for name, parameter in parameters.items() if isinstance(parameter, Computed)}


class _Watched(Namespace):
    """Notes in `read` what is read of it. The names of `to_come` have no value yet."""

    def __init__(self, values: Mapping[str, object], to_come: Collection[str], read: dict[str, None]) -> None:
        super().__init__("parameter", {})
        self.__dict__.update(_names=(*values, *to_come), _values=values, _to_come=to_come, _read=read)

    def __getattr__(self, name: str) -> Any:
        if name in self._to_come:
            raise UnknownName(f'a formula can read only the parameters above it, and "{name}" is not. Reorder them.')
        if name not in self._values:
            return super().__getattr__(name)
        self._read[name] = None
        # A function that is written for JAX may use methods, such as .at, that NumPy's arrays lack.
        library = sys.modules.get("jax.numpy", np)
        return library.array(self._values[name])


def called(
    function: Callable[..., object], values: Mapping[str, object], to_come: Collection[str] = ()
) -> tuple[object, tuple[str, ...]]:
    """What a user's function of `p` returns at these values, not yet checked, and the names that it has read."""
    read: dict[str, None] = {}
    with on_host_if_imported(), calling(function, ("p",), states=(), parameters=values):
        returned = function(_Watched(values, to_come, read))
    return returned, tuple(read)


def at_defaults(
    formula: Callable[..., object], earlier: Mapping[str, object], to_come: Collection[str]
) -> tuple[object, tuple[str, ...]]:
    """As `called`, for a formula."""
    code = getattr(inspect.unwrap(formula), "__code__", None)
    arguments = code.co_varnames[: code.co_argcount] if code else ()
    if "t" in arguments or "time" in arguments:
        raise InputError(
            "is a function of the time. Give a number or a formula, `lambda p: ...`, and let it vary with t in the"
            " field or by [[changes]]."
        )
    with np.errstate(all="ignore"):
        result, sources = called(formula, earlier, to_come)
    if result is None or isinstance(result, str | Mapping) or callable(result):
        what = "nothing" if result is None else f"a {type(result).__name__}"
        raise InputError(f"has a formula that returns {what}. Return a number or an array: lambda p: 1 / p.days.")
    if getattr(result, "dtype", None) == np.dtype(bool):  # a comparison, which counts as 0 or 1
        result = np.asarray(result, float)
    if getattr(result, "dtype", None) == np.dtype(float) and not np.isfinite(np.asarray(result)).all():
        raise InputError(
            "has a formula that is not finite at the defaults, as after a division by 0 or the root of a negative"
            " number. Change the formula, or the defaults that it reads."
        )
    return result, sources
