"""`Along`: how a cell's values change as a search moves one parameter, with the formulas of [derived] following it.

A value that is set by R0 does not follow. If it did, R0 would stay where it is.
"""

import jax
import jax.numpy as jnp
import numpy as np

from sweep.model.equations import Values
from sweep.model.normalise import span
from sweep.model.targets import Target

from ..cell import are_within, assign, derive, read
from .compartments import Compartments


def search_range(parts: Compartments, target: Target) -> tuple[float, float]:
    """The parameter's bounds. One with no lower bound and no negative default is a rate, and stays non-negative."""
    declared = parts.equations.model.parameters[target.name]
    low, high = span(declared.bounds)
    if low == -np.inf and (declared.value >= 0).all():
        low = 0.0
    return low, high


def typical_size(parts: Compartments, target: Target) -> float:
    """The magnitude of the parameter's default, or 1 if that is zero."""
    default = parts.equations.defaults[target.name][target.index or ()]
    return abs(float(default)) or 1.0


class Along:
    """The target is one number. If the model does not declare it, its value in the cell stands in for a default."""

    def __init__(self, parts: Compartments, target: Target) -> None:
        self._parts = parts
        self._target = target
        self._is_declared = target.name in parts.equations.model.parameters
        self._has_followers = bool(parts.derivation.followers([target]))

    def here(self, p: Values) -> jax.Array:
        return read(p, self._target)

    def at(self, p: Values, x: jax.Array) -> Values:
        """The values with the target at `x`."""
        moved = assign(p, self._target, x)
        if not self._has_followers:
            return moved
        return derive(self._parts.equations, self._parts.derivation, moved, held=self._target)

    def allows(self, p: Values, x: jax.Array) -> jax.Array:
        """Whether the values that follow the target are within their bounds there."""
        if not self._has_followers:
            return jnp.asarray(True)
        return are_within(self._parts.equations, self.at(p, x), self._parts.derivation.bounds)

    def range(self, p: Values) -> jax.Array:
        """The lowest and the highest value that a search may try."""
        if self._is_declared:
            return jnp.array(search_range(self._parts, self._target))
        return jnp.stack([jnp.where(self.here(p) >= 0, 0.0, -jnp.inf), jnp.asarray(jnp.inf)])

    def size(self, p: Values) -> jax.Array:
        """A magnitude that is typical of the target, and not zero."""
        if self._is_declared:
            return jnp.asarray(typical_size(self._parts, self._target))
        return jnp.where(self.here(p) == 0, 1.0, abs(self.here(p)))
