"""Asks the traced equations which states their results are made of, whatever the time and the parameters are.

`sweep.model.influence` does the work. Its answer may name a state that has no effect, but it never misses one.
"""

from typing import NamedTuple

import jax
import numpy as np

from sweep.model.equations import Equations, Values
from sweep.model.influence import AFFINE, Influence, described, follow

_UNKNOWN = np.nan  # how an Influence says that a value may be anything


class Described(NamedTuple):
    """How each result of a model depends on its states."""

    rates: Influence
    new_infections: Influence
    observables: dict[str, Influence]


def described_results(equations: Equations, empty: np.ndarray | bool = False) -> Described:
    """The model's results, while the states in the mask `empty` stay at 0 and the others may have any value."""
    flat_results = follow(equations.traced.jaxpr, any_arguments(equations.size, equations.defaults, empty))
    results = jax.tree.unflatten(jax.tree.structure(equations.traced.out_info), flat_results)
    return Described(results["rates"], results["new"], results["observables"])


def states_read_by_events(equations: Equations) -> np.ndarray:
    """A mask of the states that conditions or new values are made of."""
    mask = np.zeros(equations.size, bool)
    if equations.event_names:
        for result in follow(equations.traced_events.jaxpr, any_arguments(equations.size, equations.defaults)):
            mask |= as_mask(result.sources, equations.size)
    return mask


def any_arguments(size: int, parameters: Values, empty: np.ndarray | bool = False) -> list[Influence]:
    """The flat (t, y, p) of a program with `size` states. Each may have any value, but the `empty` states are 0."""
    own_bits = np.array([1 << state for state in range(size)], object)
    values = np.where(empty, 0.0, _UNKNOWN)
    sources = np.where(empty, 0, own_bits)

    arguments = [described(_UNKNOWN), described(values, sources, AFFINE)]  # the time and the states
    for default in jax.tree.leaves(parameters):
        arguments.append(described(np.full(np.shape(default), _UNKNOWN)))
    return arguments


def as_mask(sources: np.ndarray, size: int) -> np.ndarray:
    """(state,): a mask of the states that any element of an Influence's `sources` names."""
    bits = np.bitwise_or.reduce(sources.ravel(), initial=0)
    return np.array([bool(bits >> state & 1) for state in range(size)])
