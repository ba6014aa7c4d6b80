"""Reads and writes windows of mosaics. `indexing` says what a window is, and does the same for small arrays.

Indices that are known only rearrange the mosaic. With others, a read costs as much as its window, and a write as much
as the whole array.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax.extend.core import JaxprEqn

from .. import strips
from ..arrays import ArrayRule, Combine, move_to_end, wrap
from ..graph import Graph
from ..indexing import IndexAxes, gather_axes, replace, scatter_axes, table_reader
from ..jaxprs import result_type
from ..nodes import BOOL, I64, Buffer, Node, Nodes, Write
from ..positions import as_positions
from ..scalar_rules import clamp
from .mosaics import Mosaic, as_mosaic, constants, dtype_of, handles, known_numbers, node_ids
from .pieces import as_strip, elementwise, pieces


class _Windows(NamedTuple):
    """Windows that are moved into their array. All arrays have one entry for each window.

    corners: for each axis, the first position along it.
    """

    corners: list[Nodes]
    were_inside: Nodes


def _clamped(graph: Graph, starts: Sequence[Nodes], shape: Sequence[int], sizes: Sequence[int]) -> _Windows:
    corners = []
    were_inside = constants(graph, True, BOOL)
    for start, length, size in zip(starts, shape, sizes, strict=True):
        start = elementwise(graph, functools.partial(graph.convert, dtype=I64), start)
        corner = elementwise(graph, functools.partial(_within, highest=length - size), start)
        is_unmoved = elementwise(graph, functools.partial(graph.compare, "eq"), corner, start)
        were_inside = elementwise(graph, operator.and_, were_inside, is_unmoved)
        corners.append(corner)
    return _Windows(corners, were_inside)


def _within(start: Node, highest: int) -> Node:
    if highest == 0:
        return start.like(0)
    return clamp(start.like(0), start, start.like(highest))


def _flat_positions(graph: Graph, corners: Sequence[Nodes], shape: Sequence[int], sizes: Sequence[int]) -> Nodes:
    """(window..., position in it...): where the windows' elements lie in an array of `shape`."""
    first = constants(graph, 0, I64)
    for axis, corner in enumerate(corners):
        stride = constants(graph, math.prod(shape[axis + 1 :]), I64)
        first = elementwise(graph, operator.add, first, elementwise(graph, operator.mul, corner, stride))
    offsets = np.ravel_multi_index(tuple(np.indices(sizes)), shape) if sizes else 0
    first = first.reshape(first.shape + (1,) * len(sizes))
    return elementwise(graph, operator.add, first, constants(graph, offsets, I64))


def take(graph: Graph, x: Mosaic, positions: Nodes) -> Nodes:
    """The elements of `x` at flat positions, which lie inside it in every lane."""
    known_positions = known_numbers(graph, positions)
    if known_positions is not None:
        return wrap(x.ravel()[known_positions])

    table = known_numbers(graph, x)
    if table is not None and table.size > 1 and table.dtype != BOOL:
        return elementwise(graph, table_reader(graph, table.ravel()), positions)

    buffer = _buffer_of(graph, x)
    if buffer is not None:
        return elementwise(graph, lambda position: graph.node("load", buffer.dtype, position, attr=buffer), positions)

    source = strips.in_memory(as_strip(graph, x))

    def fetch(position: Node) -> Node:
        return graph.node("fetch", source.dtype, source, position, length=position.length)

    return elementwise(graph, fetch, positions)


def _buffer_of(graph: Graph, x: Mosaic) -> Buffer | None:
    """The buffer whose whole contents `x` is, if there is one. It can then be read where it lies, without a copy."""
    node = graph.nodes[node_ids(x.flat[0])]
    if node.op != "load" or not node.args[0].is_known:
        return None
    buffer: Buffer = node.attr
    loads_all = np.array_equal(node.args[0].numbers, np.arange(buffer.size))
    return buffer if loads_all and np.array_equal(x.ravel(), handles(node)) else None


def _updated(graph: Graph, x: Mosaic, corner: Sequence[Nodes], update: Mosaic, when: Nodes, combine: Combine) -> Mosaic:
    """`x` with `update` combined into one window, in the lanes where `when` holds."""
    reachable = []  # the part of x in which the window may lie
    is_in_window = when
    in_update = []  # along each axis, the position in the update of each reachable element
    for axis, (start, size) in enumerate(zip(corner, update.shape, strict=True)):
        along_axis = [-1 if other == axis else 1 for other in range(x.ndim)]
        known_start = known_numbers(graph, start)
        if known_start is not None:
            reachable.append(slice(int(known_start), int(known_start) + size))
            in_update.append(constants(graph, np.arange(size).reshape(along_axis), I64))
            continue
        reachable.append(slice(None))
        positions = constants(graph, np.arange(x.shape[axis]).reshape(along_axis), I64)
        relative = _clamped(graph, [elementwise(graph, operator.sub, positions, start)], [size], [1])
        in_update.append(relative.corners[0])
        is_in_window = elementwise(graph, operator.and_, is_in_window, relative.were_inside)

    flat_positions = _flat_positions(graph, in_update, update.shape, ())
    old = wrap(x[tuple(reachable)])
    new = elementwise(graph, combine, old, take(graph, update, flat_positions))
    result = x.copy()
    result[tuple(reachable)] = as_mosaic(elementwise(graph, Node.where, is_in_window, new, old))
    return result


def _dynamic_slice(graph: Graph, eqn: JaxprEqn, x: Mosaic, *starts: Mosaic) -> Nodes:
    sizes = eqn.params["slice_sizes"]
    window = _clamped(graph, starts, x.shape, sizes)
    return take(graph, x, _flat_positions(graph, window.corners, x.shape, sizes))


def _dynamic_update_slice(graph: Graph, eqn: JaxprEqn, x: Mosaic, update: Mosaic, *starts: Mosaic) -> Nodes:
    window = _clamped(graph, starts, x.shape, update.shape)
    return _updated(graph, x, window.corners, update, constants(graph, True, BOOL), replace)


def _starts(graph: Graph, rank: int, indices: Mosaic, axes: IndexAxes) -> list[Nodes]:
    """For each of the operand's `rank` axes, where the window of each row of the indices starts."""
    rows_shape = indices.shape[:-1]
    starts = [constants(graph, np.zeros(rows_shape), I64)] * rank
    for entry, axis in enumerate(axes.indexed):
        starts[axis] = indices[..., entry]
    for axis, source in zip(axes.batched, axes.batched_in_indices, strict=True):
        starts[axis] = constants(graph, np.indices(rows_shape)[source], I64)
    return starts


def _gather(graph: Graph, eqn: JaxprEqn, x: Mosaic, indices: Mosaic) -> Nodes:
    """A window of `x` for each row of `indices`. One that sticks out is moved inside, or filled if the mode says so."""
    numbers = eqn.params["dimension_numbers"]
    sizes = eqn.params["slice_sizes"]
    windows = _clamped(graph, _starts(graph, x.ndim, indices, gather_axes(eqn)), x.shape, sizes)
    elements = take(graph, x, _flat_positions(graph, windows.corners, x.shape, sizes))
    if eqn.params["mode"].name == "FILL_OR_DROP":
        were_inside = windows.were_inside.reshape(windows.were_inside.shape + (1,) * x.ndim)
        filler = constants(graph, eqn.params["fill_value"], dtype_of(graph, x))
        elements = choose(graph, were_inside, filler, elements)

    result = np.empty(result_type(eqn).shape, np.int64)
    result_by_row = move_to_end(result, numbers.offset_dims)  # a view: (row..., position in the window...)
    result_by_row[...] = as_mosaic(elements).reshape(result_by_row.shape)
    return result


def choose(graph: Graph, which: Nodes, if_false: Nodes, if_true: Nodes) -> Nodes:
    """`select_n` by booleans. If they are known, it only rearranges the mosaics."""
    known = known_numbers(graph, which)
    if known is None:
        return elementwise(graph, Node.where, which, if_true, if_false)
    return np.where(known, as_mosaic(if_true), as_mosaic(if_false))


def scatter(combine: Combine, graph: Graph, eqn: JaxprEqn, x: Mosaic, indices: Mosaic, updates: Mosaic) -> Nodes:
    """As `indexing.scatter`."""
    numbers = eqn.params["dimension_numbers"]
    rows_shape = indices.shape[:-1]
    # Along these a window has one element, and the updates have no axis.
    single_axes = sorted((*numbers.inserted_window_dims, *numbers.operand_batching_dims))
    updates_by_row = move_to_end(updates, numbers.update_window_dims)
    updates_by_row = np.expand_dims(updates_by_row, [len(rows_shape) + axis for axis in single_axes])
    sizes = updates_by_row.shape[len(rows_shape) :]

    windows = _clamped(graph, _starts(graph, x.ndim, indices, scatter_axes(eqn)), x.shape, sizes)
    is_written = windows.were_inside
    if eqn.params["mode"].name == "CLIP":
        is_written = constants(graph, True, BOOL)
    is_written = np.broadcast_to(is_written, rows_shape)

    targets = known_numbers(graph, _flat_positions(graph, windows.corners, x.shape, sizes))
    written_rows = known_numbers(graph, is_written)
    if targets is not None and written_rows is not None:
        targets = targets[written_rows].ravel()
        updates = updates_by_row[written_rows].ravel()
        is_sum = eqn.primitive.name == "scatter-add" and dtype_of(graph, x) != BOOL
        if is_sum and len(targets) >= graph.shortest_strip and not isinstance(as_positions(targets), range):
            return _with_added(graph, x, targets, updates)
        return _at_known_places(graph, x, targets, updates, combine)

    for row in np.ndindex(rows_shape):
        at_row = (*row, ...)
        corner = [starts[at_row] for starts in windows.corners]
        x = _updated(graph, x, corner, updates_by_row[at_row], is_written[at_row], combine)
    return x


def _with_added(graph: Graph, x: Mosaic, targets: np.ndarray, updates: Mosaic) -> Mosaic:
    """A copy of `x`, to which a loop adds one update after the other, however often a target repeats."""
    total = graph.variable(dtype_of(graph, x), x.size)
    for write in strips.assignment(total, as_strip(graph, x)):
        graph.append(write)
    for where, (value,) in pieces(graph, [updates]):
        graph.append(Write(total, as_positions(targets[where]), value, adds=True))
    return handles(total).reshape(x.shape)


def _at_known_places(graph: Graph, x: Mosaic, targets: np.ndarray, updates: Mosaic, combine: Combine) -> Mosaic:
    """Each round gives every element the first of the updates that it is still due."""
    result = x.flatten()
    while len(targets):
        places, first = np.unique(targets, return_index=True)
        if combine is replace:
            result[places] = updates[first]
        else:
            result[places] = elementwise(graph, combine, result[places], updates[first])
        targets = np.delete(targets, first)
        updates = np.delete(updates, first)
    return result.reshape(x.shape)


RULES: dict[str, ArrayRule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
}
