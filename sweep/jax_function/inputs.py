"""`Inputs`: what a function takes, from the names that it is made with to the numbers that it is called with."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import listing, nearest, quoted
from sweep.experiment.derivation import overlap
from sweep.experiment.problem import Space
from sweep.model.normalise import check_bounds
from sweep.model.targets import Target


class Inputs:
    """Raises `InputError` for names that cannot be inputs.

    elements: the single numbers of all inputs, in the order of a row.
    columns: for each input, where its numbers lie in a row.
    """

    def __init__(self, names: Iterable[str], space: Space) -> None:
        self._space = space
        self._targets: dict[str, Target] = {}  # by the name as it was typed, which is its key in each call
        self.elements: list[Target] = []
        self.columns: list[range] = []
        for typed in _as_names(names):
            with place("inputs:"):
                self._add(typed)

    def _add(self, typed: str) -> None:
        target = self._space.targets.find(typed)
        if any(overlap(target, earlier) for earlier in self._targets.values()):
            raise InputError(f'"{target.label}" is named a second time, as a whole or in part. Remove one of them.')
        if any(overlap(target, derived) for derived in self._space.derived.written):
            raise InputError(
                f'"{target.label}" is set in [derived]. Name what it is derived from, or remove it from [derived].'
            )
        self._targets[typed] = target
        first = len(self.elements)
        self.elements += self._space.targets.elements(target)
        self.columns.append(range(first, len(self.elements)))

    def flattened(self, values: Mapping[str, Any]) -> list[jax.Array]:
        """Each input as a vector of 64-bit numbers. Raises `InputError` for what does not fit."""
        self._check_keys(values)
        vectors = []
        for typed, target in self._targets.items():
            with place(f"The input {quoted(typed)}"):
                vectors.append(self._vector(target, values[typed]))
        return vectors

    def _check_keys(self, values: object) -> None:
        if not isinstance(values, Mapping):
            example = ", ".join(f"{quoted(typed)}: ..." for typed in self._targets)
            raise InputError(f"The function takes a dict of its inputs. Call it with {{{example}}}.")
        missing = [typed for typed in self._targets if typed not in values]
        for key in values:
            if key not in self._targets:
                similar = nearest(str(key), missing)
                remedy = f'Did you mean "{similar}"?' if similar else "Add it to inputs, or leave it out of the call."
                raise InputError(f"{quoted(key)} is not an input of this function. {remedy}")
        if missing:
            raise InputError(f"The function got no value for {listing(missing)}. Give one for each of its inputs.")

    def _vector(self, target: Target, value: Any) -> jax.Array:
        declared = self._space.targets.declared[target.name]
        array = _as_numbers(value)
        shape = np.shape(declared.value[target.index or ()])
        if array.shape != shape:
            needed = f"an array of the shape {shape}" if shape else "one number"
            raise InputError(f"has the shape {array.shape}. Give {needed}, and use jax.vmap for many cells.")
        if isinstance(array, np.ndarray):  # a traced value is checked when it is known, in `admission`
            check_bounds(array, declared.bounds)
        return jnp.asarray(array.reshape(-1), np.float64)


def _as_names(names: object) -> list[str]:
    listed = []
    if isinstance(names, str):
        listed = [names]
    elif isinstance(names, Iterable):
        listed = list(names)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError('inputs must name at least one parameter or starting value, as in inputs=["beta"].')
    return listed


def _as_numbers(value: Any) -> np.ndarray | jax.Array:
    """An array of NumPy if the numbers are known, and of JAX if they are traced."""
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    try:
        array = jnp.asarray(value) if is_traced else np.asarray(value)
    except (TypeError, ValueError):
        raise InputError("is neither a number nor an array of numbers. Give one of those.") from None
    if not jnp.issubdtype(array.dtype, np.floating) and not jnp.issubdtype(array.dtype, np.integer):
        raise InputError("is neither a real number nor an array of them. Give one of those.")
    has_labels = hasattr(value, "dims") or hasattr(value, "iloc")  # as in xarray and pandas
    if has_labels and array.ndim:
        raise InputError("has labels, which would be ignored. Give a plain array in the model's order of groups.")
    return array
