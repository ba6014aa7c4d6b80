"""The two operations that JAX is taught, each for a batch of any shape along its first axes.

`sweep_solve` runs a task on rows of inputs. `sweep_tangents` takes tangents of the inputs to those of the outputs. It
is linear in them, and solves for the derivatives only once it is known which are needed: forward mode needs those of
all outputs, but reverse mode only those of the outputs that were used. `jax.custom_jvp` alone would have to choose
before that, and `jax.custom_vjp` has no forward mode.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec

from sweep.base.errors import InputError

from .tasks import Task, Tasks

_Columns = tuple[int, ...]  # the positions in a row of what is differentiated to
_Batched = tuple[Sequence[jax.Array], list[int]]  # results, and the axis of each that is mapped over


def differentiable(tasks: Tasks, columns: Sequence[range]) -> Callable[..., dict[str, jax.Array]]:
    """The function from a vector for each input to the results. `columns` says where each lies in a row."""

    @jax.custom_jvp
    def solve(*vectors: jax.Array) -> dict[str, jax.Array]:
        values = _SOLVE.bind(jnp.concatenate(vectors), task=tasks.values)
        return dict(zip(tasks.values.results, values, strict=True))

    def with_tangents(vectors: Sequence[jax.Array], tangents: Sequence[Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        values = solve(*vectors)
        moved = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        of_values = zero_from_primal(values, symbolic_zeros=True)  # which the flags keep
        if not moved:
            return values, of_values

        row = jnp.concatenate(vectors)
        # In `shard_map`, the factor makes the tangents differ between devices if the row does.
        of_inputs = jnp.concatenate([tangents[k] for k in moved]) * jnp.ones_like(row, shape=())
        moved_columns = tuple(column for k in moved for column in columns[k])
        found = _TANGENTS.bind(row, of_inputs, tasks=tasks, columns=moved_columns)
        return values, of_values | dict(zip(_continuous(tasks), found, strict=True))

    solve.defjvp(with_tangents, symbolic_zeros=True)
    return solve


def _continuous(tasks: Tasks) -> list[str]:
    """The names of the results that have tangents, which are all but the flags."""
    return [name for name, result in tasks.values.results.items() if result.dtype == np.float64]


def _refuse_second_derivatives(*arguments: object, **parameters: object) -> NoReturn:
    raise InputError(
        "sweep.function has first derivatives only. In place of a Hessian, use differences of jax.grad, or the"
        " Gauss-Newton matrix from jax.jacfwd."
    )


# ---- sweep_solve: rows (..., input) -> each result of the task


def _solve_now(rows: jax.Array, *, task: Task) -> list[jax.Array]:
    solve = task.prepared(rows.shape[:-1])
    return jax.device_put(solve(np.asarray(rows)))


def _solve_shapes(rows: ShapedArray, *, task: Task) -> list[ShapedArray]:
    return [_like(rows, result) for result in task.results.values()]


def _like(rows: ShapedArray, result: jax.ShapeDtypeStruct) -> ShapedArray:
    """The type of a result for a batch of rows. It is spread over devices as they are."""
    batch = rows.shape[:-1]
    sharding = rows.sharding.update(spec=PartitionSpec(*tuple(rows.sharding.spec)[: len(batch)]))
    return rows.update(shape=(*batch, *result.shape), dtype=result.dtype, weak_type=False, sharding=sharding)


def _solve_later(context: Any, rows: Any, *, task: Task) -> Any:
    """A call back from the compiled program. The kernels are compiled now, so that errors reach the user as they are.

    `jax.pure_callback` would turn each batch into arrays of JAX first, which takes longer than solving a small one.
    """
    solve = task.prepared(context.avals_in[0].shape[:-1])

    def solve_in_halves(values: np.ndarray) -> list[np.ndarray]:
        return [_in_halves(result) for result in solve(values)]

    shapes = [_in_halves_shape(result) for result in context.avals_out]
    call = context.replace(avals_out=shapes)
    halves, _, _ = mlir.emit_python_callback(
        call, solve_in_halves, None, [rows], call.avals_in, shapes, has_side_effect=False, returns_token=False
    )
    return mlir.lower_fun(_joined, multiple_results=True)(context.replace(avals_in=shapes), *halves)


def _in_halves(result: np.ndarray) -> np.ndarray:
    """Each 64-bit number as two of 32 bits, along a new last axis.

    JAX rounds what a callback returns to 32 bits if its thread is in that mode. `with jax.enable_x64()` holds for the
    caller's thread only, and XLA may run the program on another.
    """
    if result.dtype != np.float64:
        return result
    return np.ascontiguousarray(result[..., None]).view(np.uint32)


def _in_halves_shape(result: ShapedArray) -> ShapedArray:
    if result.dtype != np.float64:
        return result
    return result.update(shape=(*result.shape, 2), dtype=np.dtype(np.uint32))


def _joined(*results: jax.Array) -> list[jax.Array]:
    """The inverse of `_in_halves`, for each result."""
    return [lax.bitcast_convert_type(each, np.float64) if each.dtype == np.uint32 else each for each in results]


def _solve_batched(operands: Sequence[jax.Array], axes: Sequence[int], *, task: Task) -> _Batched:
    results = _SOLVE.bind(jnp.moveaxis(operands[0], axes[0], 0), task=task)
    return results, [0] * len(results)


_SOLVE = Primitive("sweep_solve")
_SOLVE.multiple_results = True
_SOLVE.def_impl(_solve_now)
_SOLVE.def_abstract_eval(_solve_shapes)
mlir.register_lowering(_SOLVE, _solve_later, cacheable=False)  # as for JAX's own callbacks
batching.primitive_batchers[_SOLVE] = _solve_batched
ad.primitive_jvps[_SOLVE] = _refuse_second_derivatives


# ---- sweep_tangents: rows (..., input), tangents (..., column) -> the tangent of each continuous result
#
# The rows have the length 1 along an axis where only the tangents differ, as in `jacfwd`, and so are solved once.


def _jacobians(rows: jax.Array, names: Sequence[str], tasks: Tasks, columns: _Columns) -> dict[str, jax.Array]:
    """For each name, (..., the result's own shape, column). It is NaN for what [sensitivity] gives."""
    jacobians = {}
    for name in names:
        if name not in tasks.differentiable:
            jacobians[name] = jnp.full((*rows.shape[:-1], *tasks.values.results[name].shape, len(columns)), np.nan)
    solved = tuple(name for name in names if name in tasks.differentiable)
    if solved:
        jacobians |= zip(solved, _SOLVE.bind(rows, task=tasks.derivatives(solved, columns)), strict=True)
    return jacobians


def _weighted(jacobian: jax.Array, weights: jax.Array) -> jax.Array:
    """Their product, in which a derivative that is NaN does no harm where its weight is 0."""
    return jnp.where(jnp.isnan(jacobian) & (weights == 0), 0, jacobian) * weights


def _own_axes(rows: jax.Array, jacobian: jax.Array) -> tuple[int, ...]:
    """The axes of a Jacobian that its result has in one cell, such as times and groups."""
    return tuple(range(rows.ndim - 1, jacobian.ndim - 1))


def _tangents(rows: jax.Array, tangents: jax.Array, *, tasks: Tasks, columns: _Columns) -> list[jax.Array]:
    names = _continuous(tasks)
    jacobians = _jacobians(rows, names, tasks, columns)
    found = []
    for name in names:
        weights = jnp.expand_dims(tangents, _own_axes(rows, jacobians[name]))
        found.append(_weighted(jacobians[name], weights).sum(axis=-1))
    return found


def _tangents_shapes(rows: ShapedArray, tangents: ShapedArray, *, tasks: Tasks, columns: _Columns) -> list[ShapedArray]:
    return [_like(tangents, tasks.values.results[name]) for name in _continuous(tasks)]


def _tangents_batched(operands: Sequence[jax.Array], axes: Sequence[int | None], **parameters: Any) -> _Batched:
    rows, tangents = (
        operand[None] if axis is None else jnp.moveaxis(operand, axis, 0)
        for operand, axis in zip(operands, axes, strict=True)
    )
    if axes[1] is None:
        tangents = jnp.broadcast_to(tangents, (len(rows), *tangents.shape[1:]))
    results = _TANGENTS.bind(rows, tangents, **parameters)
    return results, [0] * len(results)


def _tangents_transposed(
    cotangents: Sequence[Any], rows: jax.Array, tangents: Any, *, tasks: Tasks, columns: _Columns
) -> list[jax.Array | None]:
    used = {}
    for name, cotangent in zip(_continuous(tasks), cotangents, strict=True):
        if not isinstance(cotangent, ad.Zero):
            used[name] = cotangent

    total = ad.zeros_like_aval(tangents.aval)
    for name, jacobian in _jacobians(rows, list(used), tasks, columns).items():
        total += _weighted(jacobian, jnp.expand_dims(used[name], -1)).sum(axis=_own_axes(rows, jacobian))
    return [None, total]


def _tangents_of_tangents(operands: Sequence[jax.Array], moved: Sequence[Any], **parameters: Any) -> tuple[Any, Any]:
    """It is linear in the tangents. To move the rows would take second derivatives."""
    if not isinstance(moved[0], ad.Zero):
        _refuse_second_derivatives()
    return _TANGENTS.bind(*operands, **parameters), _TANGENTS.bind(operands[0], moved[1], **parameters)


_TANGENTS = Primitive("sweep_tangents")
_TANGENTS.multiple_results = True
_TANGENTS.def_impl(_tangents)
_TANGENTS.def_abstract_eval(_tangents_shapes)
mlir.register_lowering(_TANGENTS, mlir.lower_fun(_tangents, multiple_results=True), cacheable=False)
batching.primitive_batchers[_TANGENTS] = _tangents_batched
ad.primitive_transposes[_TANGENTS] = _tangents_transposed
ad.primitive_jvps[_TANGENTS] = _tangents_of_tangents
