"""The conditions of a model's events and their new values, at many points at once.

A condition can turn only where one of its discrete values changes, so it is watched through their signature, as `jumps`
does for the field. A condition that holds only for a moment then shows too: its two ends change different values.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from sweep.model.equations import Values
from sweep.model.operations import COMPARISONS, acts_on_reals
from sweep.model.rewriting import apply, evaluate, without_branches

from .cells import Setting
from .jumps import discrete_values, uses_time

_POINTS_A_CALL = 256
_LARGEST_WEIGHT = 2**20  # weights are whole numbers, so that their sum has no round-off


class Reading(NamedTuple):
    """What is seen at some points, which are along the leading axes."""

    holds: np.ndarray  # (..., event)
    signature: np.ndarray  # (...)
    left: np.ndarray  # (..., comparison): the two sides of each comparison of real numbers in the conditions
    right: np.ndarray
    subjects: np.ndarray  # (..., reacting change): what each watches


class Conditions:
    """Making one compiles its two programs."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._equations = setting.equations
        self._whens = [change.when for change in setting.problem.interventions.reacting if change.when is not None]
        self.use_time = uses_time(self._equations.traced_events.jaxpr)
        watched = [(when.subject, when.element) for when in self._whens]
        self._watch = setting.program(f"conditions and {watched}", self._watched, _POINTS_A_CALL)
        self._new_values = setting.program("new values", self._after_each, _POINTS_A_CALL)

        # (event, state + column): what each event sets.
        states = self._equations.size
        self.targets = np.zeros((len(self._equations.event_names), states + setting.columns.width), bool)
        for own, event in zip(self.targets, self._equations.event_names, strict=True):
            own[:states] = self._equations.event_states(event)
            for name in self._equations.event_targets(event):
                if name in self._equations.defaults:
                    own[states + setting.columns.by_name[name]] = True

    def read(self, t: np.ndarray, y: np.ndarray, parameters: np.ndarray) -> Reading:
        """`t` may have any shape, which the results keep. `y` and `parameters` have a row for each of its elements."""
        flat = self._watch(t.ravel(), y, parameters).reshape(*t.shape, -1)
        ends = np.cumsum([len(self.targets), 1, len(self._whens)])
        holds, signature, subjects, sides = np.split(flat, ends, axis=-1)
        left, right = np.split(sides, 2, axis=-1)
        return Reading(holds > 0, signature[..., 0], left, right, subjects)

    def new_values(self, t: np.ndarray, y: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """(point, event, state + column). Only what is among the `targets` means anything."""
        return self._new_values(t, y, parameters).reshape(len(t), *self.targets.shape)

    def _watched(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        discrete: list[jax.Array] = []
        left: list[jax.Array] = []
        right: list[jax.Array] = []

        def note(operation: JaxprEqn, operands: list[jax.Array]) -> list[jax.Array] | None:
            opened = without_branches(operation, operands, note)
            if opened is not None or operation.primitive.name == "jit":
                return opened
            results = apply(operation, operands)
            discrete.extend(discrete_values(operation, operands, results))
            if operation.primitive.name in COMPARISONS and acts_on_reals(operation):
                for side, operand in zip((left, right), jnp.broadcast_arrays(*operands), strict=True):
                    side.append(operand)
            return results

        program = jax.make_jaxpr(self._equations.event_conditions)(t, y, p)
        conditions: jax.Array = evaluate(program, (t, y, p), note)[0]
        values = jnp.nan_to_num(_end_to_end([conditions, *discrete]), posinf=0, neginf=0)
        weights = np.random.default_rng(0).integers(1, _LARGEST_WEIGHT, values.size)
        signature = jnp.sum(values * weights)
        subjects = [self._equations.observe(when.subject, t, y, p)[when.element] for when in self._whens]
        return _end_to_end([conditions, signature, *subjects, *left, *right])

    def _after_each(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        pieces = []
        for event in self._equations.event_names:
            after, new = self._equations.after_event(event, t, y, p)
            pieces += [after, *(new.get(name, p[name]) for name in self._setting.columns.by_name)]
        return _end_to_end(pieces)


def _end_to_end(arrays: list[Any]) -> jax.Array:
    return jnp.concatenate([jnp.ravel(array).astype(float) for array in arrays])
