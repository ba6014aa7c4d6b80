"""From a cell's inputs to the values of all its parameters, and from a result to its sensitivities.

A kernel is given only what differs from cell to cell, as one vector. `cell_values` makes of that the `Values` which
the model's equations take: every parameter and starting value by name. The other functions read or change one entry.
None changes its argument.
"""

import itertools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from sweep.experiment.arithmetic import Expression, Operations
from sweep.experiment.derivation import Derivation, Limit, ModelFormula
from sweep.experiment.problem import Problem, Quantity
from sweep.experiment.values import base_values
from sweep.model.definition import start_name
from sweep.model.equations import Equations, Values
from sweep.model.targets import Target

from .operations import FORGIVING

# The key of a vector of zeros that is added to the starting state. A derivative to a starting value is taken to this
# vector, which works even where the model computes its start from its parameters.
_SHIFT = "shift of the start"


def assign(values: Values, target: Target, value: ArrayLike) -> Values:
    """`values` with the target set to `value`: the one element that it names, or else all of its elements."""
    old = values[target.name]
    if target.index is None:
        new = jnp.broadcast_to(value, np.shape(old))
    else:
        new = jnp.asarray(old).at[target.index].set(value)
    return values | {target.name: new}


def read(values: Values, quantity: Quantity | np.ndarray) -> jax.Array:
    """The value of a target in this cell, or a plain number as an array."""
    if isinstance(quantity, Target):
        whole = jnp.asarray(values[quantity.name])
        return whole[quantity.index or ()]
    return jnp.asarray(quantity, float)


def cell_values(problem: Problem, inputs: jax.Array) -> Values:
    """Every parameter and starting value of the cell with these inputs.

    inputs: (input,), in the order of `problem.space.inputs`.
    """
    derivation = problem.space.derived
    if derivation.solved is not None and derivation.solved not in problem.space.inputs:
        raise LookupError("A value that is set by R0 must be an input. See `sweep.kernel.derived.handover`.")
    return derive(problem.model.equations, derivation, given_values(problem, inputs))


def given_values(problem: Problem, inputs: jax.Array) -> Values:
    """As `cell_values`, but with its default in the place of each derived value."""
    space = problem.space
    values: Values = base_values(space.targets, space.fixed)
    first = 0
    for name, of_name in itertools.groupby(space.inputs, key=lambda target: target.name):
        targets = list(of_name)
        given = lax.slice_in_dim(inputs, first, first + len(targets))
        first += len(targets)
        shape = np.shape(values[name])
        if [target.index or () for target in targets] == list(np.ndindex(shape)):
            values[name] = lax.reshape(given, shape)  # one operation, however many elements there are
            continue
        for k, target in enumerate(targets):
            values = assign(values, target, given[k])
    for formula in space.derived.formulas:
        if isinstance(formula, ModelFormula) and formula.kept is not None:
            name = formula.target.name
            values[_kept_name(name)] = jnp.where(formula.kept & ~jnp.isnan(values[name]), 1.0, 0.0)
    no_shift = np.zeros(problem.model.equations.size)
    return values | {_SHIFT: no_shift}


def start(equations: Equations, values: Values) -> jax.Array:
    """The starting state, as (state,)."""
    pieces = [jnp.ravel(values[start_name(equations.model, name)]) for name in equations.positions]
    state = jnp.concatenate(pieces)
    if callable(equations.model.initial):
        # NaN marks a starting value that the experiment leaves to the model's own function.
        state = jnp.where(jnp.isnan(state), equations.initial(values), state)
    return state + values[_SHIFT]


def position(equations: Equations, target: Target) -> np.ndarray:
    """Where the state that a starting value belongs to lies in the state vector."""
    assert target.state is not None
    return equations.positions[target.state][target.index or ()]


def nudge(equations: Equations, values: Values, target: Target, amount: jax.Array) -> Values:
    """`values` with `amount` added to the target. Kernels differentiate to the amount, at zero."""
    if target.state is None:
        return assign(values, target, read(values, target) + amount)
    index = int(position(equations, target))
    shift = jnp.asarray(values[_SHIFT]).at[index].add(amount)
    return values | {_SHIFT: shift}


def nudge_all(equations: Equations, values: Values, targets: Sequence[Target], amounts: jax.Array) -> Values:
    """As `nudge` for each of these single elements and its amount, but with one operation for each array."""
    none = len(targets)  # the position of the 0 that follows the amounts
    sources: dict[str, np.ndarray] = {}
    for k, target in enumerate(targets):
        name = target.name if target.state is None else _SHIFT
        index = (target.index or ()) if target.state is None else position(equations, target)
        sources.setdefault(name, np.full(np.shape(values[name]), none))[index] = k
    padded = jnp.append(amounts, 0.0)
    return values | {name: values[name] + padded[positions] for name, positions in sources.items()}


def value_of(
    equations: Equations, values: Values, expression: Expression[Target], operations: Operations = FORGIVING
) -> jax.Array:
    """The result of a formula. A starting value counts with its nudge."""

    def leaf(target: Target) -> jax.Array:
        if target.state is None:
            return read(values, target)
        return read(values, target) + jnp.asarray(values[_SHIFT])[position(equations, target)]

    return jnp.asarray(expression.evaluate(leaf, operations))


def derive(
    equations: Equations,
    derivation: Derivation,
    values: Values,
    operations: Operations = FORGIVING,
    held: Target | None = None,
) -> Values:
    """`values` with each formula worked out anew. The `held` target stays as it is, even if it has one."""
    for formula in derivation.formulas:
        target = formula.target
        if isinstance(formula, ModelFormula):
            sources = [values[source.name] for source in formula.expression.leaves]
            result = equations.formulas.result(target.name, *sources)
        else:
            result = value_of(equations, values, formula.expression, operations)
        own_nudge = values.get(_nudge_name(target.name))
        if own_nudge is not None:
            result = result + own_nudge[target.index or ()]
        if isinstance(formula, ModelFormula) and formula.kept is not None:
            result = jnp.where(values[_kept_name(target.name)] == 1, values[target.name], result)

        derived = assign(values, target, result)
        if held is not None and held.name == target.name:
            derived = assign(derived, held, read(values, held))
        values = derived
    return values


def follow(
    equations: Equations,
    derivation: Derivation,
    values: Values,
    nudged: Values,
    amounts: Mapping[Target, jax.Array],
    operations: Operations = FORGIVING,
) -> Values:
    """`nudged`, which is `values` with `amounts` added, once the derived values have followed.

    One that was nudged itself keeps that amount, on top of its formula. The solved value moves by its slopes.
    """
    for name in sorted({formula.target.name for formula in derivation.formulas} & {each.name for each in amounts}):
        nudged = nudged | {_nudge_name(name): jnp.asarray(nudged[name]) - values[name]}  # 0 for a starting value
    for target, amount in amounts.items():
        slope = values.get(slope_name(target))
        if slope is not None and derivation.solved is not None:
            nudged = nudge(equations, nudged, derivation.solved, slope * amount)
    return derive(equations, derivation, nudged, operations)


def _nudge_name(name: str) -> str:
    return f"nudge of {name}"


def _kept_name(name: str) -> str:
    """The key of an array that is 1 where this cell gives the parameter a value, and 0 where its formula does."""
    return f"kept of {name}"


def slope_name(direction: Target) -> str:
    """The key of the solved value's derivative in that direction. There is none where it is sure to be 0."""
    return f"slope to {direction.label}"


def are_within(equations: Equations, values: Values, limits: Sequence[Limit]) -> jax.Array:
    """Whether all the limits hold."""
    holds = jnp.asarray(True)
    for limit in limits:
        holds &= limit.holds(value_of(equations, values, limit.expression)).all()
    return holds


def magnitudes(equations: Equations, values: Values, targets: Sequence[Target]) -> jax.Array:
    """The value of each target, as (target,). For a starting value, it is the one that the cell really starts from."""
    if not targets:
        return jnp.zeros(0)
    state = start(equations, values)
    found = []
    for target in targets:
        if target.state is None:
            found.append(read(values, target))
        else:
            index = int(position(equations, target))
            found.append(state[index])
    return jnp.stack(found)


def sensitivities(name: str, value: jax.Array, derivative: jax.Array, sizes: jax.Array) -> dict[str, jax.Array]:
    """An output's derivative dy/dp and its index (p / y) dy/dp, under their names in the cube.

    Both are NaN where the value or the derivative is not finite. The index is NaN where the value is zero, too.

    value: (...). derivative: (..., direction). sizes: (direction,), from `magnitudes`.
    """
    value = value[..., None]
    is_defined = jnp.isfinite(value) & jnp.isfinite(derivative)
    derivative = jnp.where(is_defined, derivative, jnp.nan)
    reciprocal = 1 / jnp.where(value == 0, jnp.nan, value)
    return {
        f"{name}_derivative": derivative,
        f"{name}_index": derivative * sizes * reciprocal,
    }
