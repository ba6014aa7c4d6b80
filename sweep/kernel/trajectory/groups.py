"""Adds up the terms of the error norm, so that a model is not solved more strictly for having many groups.

Where states are held to a relative error, the errors of groups do not pile up: if each age group is right to a share of
its own size, then so is their sum, and so is any mixture of them, such as a force of infection. So it is enough that
the worst group would pass as a model by itself. With S_g for the sum of the terms of the group g,

    Σ_g S_g      is replaced by      min(Σ_g S_g, n / n_1 · max_g S_g),

where n is the norm's divisor, and n_1 would be that of one group. The errors of other states are judged beside the
whole population. Those do pile up, and are summed as they are.

The groups are the elements of the infected states, if all of those have the same dimensions.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import sum_over
from .blueprint import Blueprint
from .needs import Needs

_PLAIN_MEAN_COLUMNS = 6  # up to this many columns, n is their number
_FEWEST_GROUPS = 6  # with fewer, finding the worst costs about as much as it saves


def divisor(columns: float) -> float:
    """The n of the error norm."""
    return min(columns, math.sqrt(_PLAIN_MEAN_COLUMNS * columns))


class Groups:
    """The sums for one problem. They are plain ones if it has no groups, or unless `are_wanted`."""

    def __init__(self, blueprint: Blueprint, needs: Needs, are_wanted: bool) -> None:
        self._compartments = _compartments(blueprint, needs) if are_wanted else []
        self._count = len(self._compartments[0]) if self._compartments else 1
        self._weight_of_worst = divisor(blueprint.columns) / divisor(blueprint.columns / self._count)

    def sum_over(self, terms: jax.Array, columns: np.ndarray) -> jax.Array:
        """(row,): what the masked columns add to the norm. `terms` are shaped as z."""
        whole = [compartment for compartment in self._compartments if columns[compartment].all()]
        if not whole:
            return sum_over(terms, columns)
        others = columns.copy()
        others[np.concatenate(whole)] = False
        by_group = sum(terms[:, compartment[0] : compartment[-1] + 1] for compartment in whole)
        return sum_over(terms, others) + self._of_groups(jnp.asarray(by_group))

    def sum_of(self, terms: jax.Array, columns: np.ndarray) -> jax.Array:
        """As `sum_over`, for terms that belong to a list of columns, in ascending order."""
        whole = [compartment for compartment in self._compartments if np.isin(compartment, columns).all()]
        if len(whole) * self._count != len(columns):
            return terms.sum(axis=1)
        return self._of_groups(jnp.asarray(sum(jnp.split(terms, len(whole), axis=1))))

    def _of_groups(self, by_group: jax.Array) -> jax.Array:
        plain = by_group.sum(axis=1)
        worst = self._weight_of_worst * by_group.max(axis=1)
        return jnp.where(worst < plain, worst, plain)  # which keeps a NaN


def _compartments(blueprint: Blueprint, needs: Needs) -> list[np.ndarray]:
    """The columns of each state that has an element for every group, and is held to a relative error in all."""
    equations = blueprint.equations
    states = equations.model.states
    dims_of_infected = {tuple(states[name].dims) for name in equations.model.infected}
    if len(dims_of_infected) != 1:
        return []

    is_relative = needs.infected | needs.relative
    found = []
    for name, state in states.items():
        columns = equations.positions[name].ravel()
        if tuple(state.dims) in dims_of_infected and len(columns) >= _FEWEST_GROUPS and is_relative[columns].all():
            found.append(columns)
    return found
