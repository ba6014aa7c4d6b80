"""A batch of matrix products as one node, which `product_code` turns into a routine of its own."""

from typing import NamedTuple

import numpy as np

from .. import strips
from ..graph import Graph
from ..nodes import F64, Node
from ..positions import as_array
from .mosaics import Mosaic, as_mosaic, constants, handles, known_numbers, node_ids, positions_in_nodes
from .pieces import as_strip


class Factor(NamedTuple):
    """Where the element [batch, line, term] of one operand lies in its strip. A line is a row or a column."""

    start: int
    batch_stride: int
    line_stride: int
    term_stride: int


class Layout(NamedTuple):
    """result[batch, column, row] = Σ_term left[batch, row, term] · right[batch, column, term]."""

    batches: int
    rows: int
    columns: int
    terms: int
    left: Factor
    right: Factor


def blocked_product(graph: Graph, left: Mosaic, right: Mosaic) -> Mosaic:
    """(batch, row, column), from float64 operands of the shapes (batch, row, term) and (batch, column, term)."""
    batches, rows, terms = left.shape
    columns = right.shape[1]
    if rows < columns:  # the longer axis is to lie side by side in the result, for the loops that read it
        return blocked_product(graph, right, left).swapaxes(1, 2)

    left_numbers = known_numbers(graph, left)
    right_numbers = known_numbers(graph, right)
    if left_numbers is not None and right_numbers is not None:
        return as_mosaic(constants(graph, left_numbers @ right_numbers.swapaxes(1, 2), F64))

    left_strip, left_factor = _factor(graph, left)
    right_strip, right_factor = _factor(graph, right)
    layout = Layout(batches, rows, columns, terms, left_factor, right_factor)
    product = graph.node("product", F64, left_strip, right_strip, attr=layout, length=batches * rows * columns)
    return handles(product).reshape(batches, columns, rows).swapaxes(1, 2)


def _factor(graph: Graph, matrices: Mosaic) -> tuple[Node, Factor]:
    """A strip that holds the operand, and how. The operand is copied only if it has no strides in any one strip.

    Constants stay a table. They are the same in all lanes, and so take a fraction of the room in the cache.
    """
    _, lines, terms = matrices.shape
    row_major = Factor(0, lines * terms, terms, 1)
    numbers = known_numbers(graph, matrices)
    if numbers is not None:
        known = graph.known(numbers.ravel())
        return known, row_major if known.length else Factor(0, 0, 0, 0)

    ids = node_ids(matrices)
    source = graph.nodes[ids.flat[0]]
    if source.length and (ids == source.id).all():
        source, positions = strips.located(source)
        factor = _strides(as_array(positions)[positions_in_nodes(matrices)])
        if factor is not None and source.op != "table":
            return source, factor
    return strips.in_memory(as_strip(graph, matrices)), row_major


def _strides(positions: np.ndarray) -> Factor | None:
    """None unless the positions are evenly spaced along each axis."""
    strides = []
    for axis in range(positions.ndim):
        steps = np.diff(positions, axis=axis)
        stride = int(steps.flat[0]) if steps.size else 0
        if (steps != stride).any():
            return None
        strides.append(stride)
    return Factor(int(positions.flat[0]), *strides)
