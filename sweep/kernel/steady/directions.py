"""The directions that outputs are differentiated to, taken a whole parameter at a time.

A contact matrix has hundreds of elements, and a kernel that moved each by an operation of its own would be as long.
"""

import jax
import jax.numpy as jnp
import numpy as np

from sweep.experiment.arithmetic import Operations
from sweep.experiment.problem import Problem
from sweep.model.equations import Values

from ..cell import follow, magnitudes, nudge, slope_name
from ..operations import FORGIVING
from ..sparse.indexing import added, taken


class Directions:
    """count: their number. Vectors over them are in the order of `problem.request.directions`."""

    def __init__(self, problem: Problem) -> None:
        self._equations = problem.model.equations
        self._derivation = problem.space.derived
        self._targets = problem.request.directions
        self.count = len(self._targets)

        self._single: list[int] = []  # numbers and starting values
        self._of_arrays: dict[str, list[int]] = {}
        for k, target in enumerate(self._targets):
            if target.state is None and target.index:
                self._of_arrays.setdefault(target.name, []).append(k)
            else:
                self._single.append(k)

    def _elements(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """Where the directions of this parameter lie in it, once it is flattened."""
        indices = np.array([self._targets[k].index for k in self._of_arrays[name]])
        return np.ravel_multi_index(tuple(indices.T), shape)

    def nudged(self, values: Values, amounts: jax.Array, operations: Operations = FORGIVING) -> Values:
        """`values`, with an amount added in each direction, and with the derived values following."""
        nudged = self._with_amounts(values, amounts)
        if not self._derivation:
            return nudged
        derived = self._derivation.names
        by_target = {}
        for k, target in enumerate(self._targets):
            if target.name in derived or slope_name(target) in values:  # `follow` reads no other amount
                by_target[target] = amounts[k]
        return follow(self._equations, self._derivation, values, nudged, by_target, operations)

    def _with_amounts(self, values: Values, amounts: jax.Array) -> Values:
        for k in self._single:
            values = nudge(self._equations, values, self._targets[k], amounts[k])
        for name, numbers in self._of_arrays.items():
            old = jnp.asarray(values[name], float)
            new = added(old.ravel(), self._elements(name, old.shape), taken(amounts, np.array(numbers)))
            values = values | {name: new.reshape(old.shape)}
        return values

    def magnitudes(self, values: Values) -> jax.Array:
        """The cell's own value in each direction."""
        pieces = [magnitudes(self._equations, values, [self._targets[k] for k in self._single])]
        order = list(self._single)
        for name, numbers in self._of_arrays.items():
            whole = jnp.asarray(values[name], float)
            pieces.append(taken(whole.ravel(), self._elements(name, whole.shape)))
            order += numbers
        return taken(jnp.concatenate(pieces), np.argsort(order))
