"""JAX's primitives that index arrays at positions that may differ from lane to lane.

Each of them reads or writes *windows*: boxes of a fixed size, whose corner is known only at run time. A table of
constants is read from memory, with a gather. Any other array lives in registers, where a run-time index becomes a
chain of selects over all its possible values. Indices are clamped, dropped or filled as XLA does it.
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jax.extend.core import JaxprEqn

from .arrays import ArrayRule, Combine, all_constant, elementwise, move_to_end, pack, values_of, wrap
from .graph import Graph
from .jaxprs import result_type
from .nodes import BOOL, F64, I64, Node, Nodes
from .scalar_rules import clamp

# Fewer constants than this are picked by selects, and not by a gather. The value is empirical.
_SMALLEST_TABLE = 9


class _Window(NamedTuple):
    """corner: its first position along each axis, moved so that all of it lies in its array."""

    corner: list[Node]
    was_inside: Node


class IndexAxes(NamedTuple):
    """How a gather or scatter makes a window's corner from one row of its indices.

    indexed: the operand's axis that each entry of the row stands for.
    batched: the operand's axes along which the corner is the row's own position, as under `vmap`.
    batched_in_indices: the axes of the indices along which that position is counted.
    """

    indexed: Sequence[int]
    batched: Sequence[int]
    batched_in_indices: Sequence[int]


def gather_axes(eqn: JaxprEqn) -> IndexAxes:
    numbers = eqn.params["dimension_numbers"]
    return IndexAxes(numbers.start_index_map, numbers.operand_batching_dims, numbers.start_indices_batching_dims)


def scatter_axes(eqn: JaxprEqn) -> IndexAxes:
    numbers = eqn.params["dimension_numbers"]
    indexed = numbers.scatter_dims_to_operand_dims
    return IndexAxes(indexed, numbers.operand_batching_dims, numbers.scatter_indices_batching_dims)


def _clamped(graph: Graph, starts: Sequence[Node], shape: Sequence[int], sizes: Sequence[int]) -> _Window:
    """The window of `sizes` at `starts`, in an array of `shape`."""
    corner = []
    was_inside = graph.const(True, BOOL)
    for start, length, size in zip(starts, shape, sizes, strict=True):
        start = graph.convert(start, I64)
        if start.constant and 0 <= start.attr <= length - size:  # as it mostly is, so this saves much folding
            corner.append(start)
            continue
        moved = start.like(0)
        if size != length:
            moved = clamp(moved, start, start.like(length - size))
        corner.append(moved)
        was_inside = was_inside & moved.compare("eq", start)
    return _Window(corner, was_inside)


def _read(graph: Graph, x: Nodes, corner: Sequence[Node], sizes: Sequence[int]) -> Nodes:
    """The elements in a window, which must lie inside `x`."""
    known_part = []
    unknown_axes = []
    for axis, (start, size) in enumerate(zip(corner, sizes, strict=True)):
        if start.constant:
            known_part.append(slice(start.attr, start.attr + size))
        else:
            known_part.append(slice(None))
            unknown_axes.append(axis)
    x = wrap(x[tuple(known_part)])

    if unknown_axes and _is_table(x):
        return _read_table(graph, x, corner, unknown_axes, sizes)
    for axis in unknown_axes:
        x = _select_along(x, axis, corner[axis], sizes[axis])
    return x


def _select_along(x: Nodes, axis: int, start: Node, size: int) -> Nodes:
    """`size` elements along one axis, picked from among all the places where they could start."""
    chosen = x.take(range(size), axis)
    for position in range(1, x.shape[axis] - size + 1):
        candidate = x.take(range(position, position + size), axis)
        starts_here = start.compare("eq", position)
        chosen = elementwise(starts_here.where, candidate, chosen)
    return chosen


def _is_table(x: Nodes) -> bool:
    if x.size < _SMALLEST_TABLE or x.flat[0].dtype == BOOL:
        return False
    return all_constant(x)


def _read_table(
    graph: Graph, x: Nodes, corner: Sequence[Node], unknown_axes: Sequence[int], sizes: Sequence[int]
) -> Nodes:
    """A window of an array of constants, which is already cut to the window along all other axes."""

    def offset_along(axis: int) -> Node:
        stride = math.prod(x.shape[axis + 1 :])
        return corner[axis] * stride

    flat_corner = offset_along(unknown_axes[0])
    for axis in unknown_axes[1:]:
        flat_corner = flat_corner + offset_along(axis)

    table = values_of(x, x.flat[0].dtype).ravel()
    entry_at = table_reader(graph, table)
    entries = []
    for index in np.ndindex(tuple(sizes)):
        offset = int(np.ravel_multi_index(index, x.shape))
        entries.append(entry_at(flat_corner + offset))
    return pack(entries, sizes)


def table_reader(graph: Graph, table: np.ndarray) -> Callable[[Node], Node]:
    """A function from a position to the entry of a flat table. A gather is slow, so it is avoided where it can be."""
    step = _exact_step(table)
    contents = table.tobytes()

    def entry_at(position: Node) -> Node:
        if step is None:
            return graph.node("lookup", table.dtype, position, attr=contents)
        return graph.convert(position, F64) * step + table[0]

    return entry_at


def _exact_step(table: np.ndarray) -> float | None:
    """The step of a table that counts in steps of a power of two, as days do, and None for any other table.

    Only with such a step is position * step exact, so that an entry is the same whether or not LLVM fuses that product
    with the sum.
    """
    if table.dtype != F64:
        return None
    step = float(table[1] - table[0])
    mantissa, _ = math.frexp(step)
    if abs(mantissa) != 0.5:
        return None
    counted = table[0] + step * np.arange(len(table))
    return step if counted.tobytes() == table.tobytes() else None


def _write(x: Nodes, corner: Sequence[Node], update: Nodes, when: Node, combine: Combine) -> None:
    """Combines `update` into a window of `x`, in place, in the lanes where `when` holds."""
    possible_starts: list[Sequence[int]] = []
    for start, length, size in zip(corner, x.shape, update.shape, strict=True):
        if start.constant:
            possible_starts.append([int(start.attr)])
        else:
            possible_starts.append(range(length - size + 1))

    for possible_corner in itertools.product(*possible_starts):
        is_here = when
        for start, position in zip(corner, possible_corner, strict=True):
            is_here = is_here & start.compare("eq", position)
        for index in np.ndindex(update.shape):
            target = tuple(map(operator.add, possible_corner, index))
            updated = combine(x[target], update.item(index))
            x[target] = is_here.where(updated, x[target])


def replace(old: Node, new: Node) -> Node:
    """The `Combine` of a plain assignment."""
    return new


def _dynamic_slice(graph: Graph, eqn: JaxprEqn, x: Nodes, *starts: Nodes) -> Nodes:
    sizes = eqn.params["slice_sizes"]
    scalar_starts = [start.item() for start in starts]
    window = _clamped(graph, scalar_starts, x.shape, sizes)
    return _read(graph, x, window.corner, sizes)


def _dynamic_update_slice(graph: Graph, eqn: JaxprEqn, x: Nodes, update: Nodes, *starts: Nodes) -> Nodes:
    scalar_starts = [start.item() for start in starts]
    window = _clamped(graph, scalar_starts, x.shape, update.shape)
    result = x.copy()
    _write(result, window.corner, update, graph.const(True, BOOL), replace)
    return result


def _starts(graph: Graph, rank: int, indices: Nodes, row: tuple[int, ...], axes: IndexAxes) -> list[Node]:
    """Where the window of one row of the indices starts, along each of the operand's `rank` axes."""
    starts = [graph.const(0, I64)] * rank
    for axis, index in zip(axes.indexed, indices[row], strict=True):
        starts[axis] = index
    for axis, source in zip(axes.batched, axes.batched_in_indices, strict=True):
        starts[axis] = graph.const(row[source], I64)
    return starts


def _gather(graph: Graph, eqn: JaxprEqn, x: Nodes, indices: Nodes) -> Nodes:
    """A window of `x` for each row of `indices`. One that sticks out is moved inside, or filled if the mode says so."""
    numbers = eqn.params["dimension_numbers"]
    sizes = eqn.params["slice_sizes"]
    axes = gather_axes(eqn)
    expected = result_type(eqn)
    result = np.empty(expected.shape, object)
    result_by_row = move_to_end(result, numbers.offset_dims)  # a view: (row..., position in the window...)

    for row in np.ndindex(indices.shape[:-1]):
        starts = _starts(graph, x.ndim, indices, row, axes)
        window = _clamped(graph, starts, x.shape, sizes)
        elements = _read(graph, x, window.corner, sizes)
        if eqn.params["mode"].name == "FILL_OR_DROP":
            filler = graph.const(eqn.params["fill_value"], expected.dtype)
            elements = elementwise(window.was_inside.where, elements, filler)
        result_by_row[(*row, ...)] = elements.reshape(result_by_row.shape[len(row) :])
    return result


def scatter(combine: Combine, graph: Graph, eqn: JaxprEqn, x: Nodes, indices: Nodes, updates: Nodes) -> Nodes:
    """`x` with a window updated for each row of `indices`, in their order.

    `combine` gives an element's new value from its old one and its update. A window that sticks out is dropped, or
    moved inside if the mode says so.
    """
    numbers = eqn.params["dimension_numbers"]
    axes = scatter_axes(eqn)
    updates_by_row = move_to_end(updates, numbers.update_window_dims)
    # Along these a window has one element, and the updates have no axis.
    single_axes = sorted((*numbers.inserted_window_dims, *numbers.operand_batching_dims))

    result = x.copy()
    for row in np.ndindex(indices.shape[:-1]):
        update = np.expand_dims(updates_by_row[(*row, ...)], single_axes)
        starts = _starts(graph, x.ndim, indices, row, axes)
        window = _clamped(graph, starts, x.shape, update.shape)
        is_written = window.was_inside
        if eqn.params["mode"].name == "CLIP":
            is_written = graph.const(True, BOOL)
        _write(result, window.corner, update, is_written, combine)
    return result


RULES: dict[str, ArrayRule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
}
# `lowering` calls `scatter` for these, since their `Combine` is a jaxpr.
SCATTERS = ("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")
