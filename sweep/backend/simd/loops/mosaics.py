"""Large arrays, as NumPy arrays of integers that name their elements.

Each integer is a *handle*: the `id` of a node in its high half, and a position in that node's strip in its low half.
NumPy slices, transposes and broadcasts handles just as it does the nodes of a small array, but takes nanoseconds for
each. An array of a jaxpr is a mosaic exactly if it has at least `Graph.shortest_strip` elements.

The functions here take arrays of either kind.
"""

import numpy as np
from jax.dtypes import float0
from numpy.typing import ArrayLike

from .. import arrays
from ..graph import Graph, check_scalars
from ..nodes import F64, Node, Nodes
from ..strips import pick

Mosaic = np.ndarray

_POSITION_BITS = 32


def is_mosaic(array: Nodes) -> bool:
    return bool(array.dtype != object)


def handles(node: Node) -> Mosaic:
    """(element,) for a strip, and an array without axes for a scalar."""
    first = np.asarray(node.id << _POSITION_BITS, np.int64)
    if not node.length:
        return first
    return first + np.arange(node.length)


def node_ids(mosaic: Mosaic) -> np.ndarray:
    return mosaic >> _POSITION_BITS


def positions_in_nodes(mosaic: Mosaic) -> np.ndarray:
    return mosaic & ((1 << _POSITION_BITS) - 1)


def as_mosaic(array: Nodes) -> Mosaic:
    if is_mosaic(array):
        return array
    check_scalars(*array.flat)
    ids = np.fromiter((node.id for node in array.flat), np.int64, array.size)
    return (ids << _POSITION_BITS).reshape(array.shape)


def as_scalars(graph: Graph, array: Nodes) -> Nodes:
    """An array with a node for each element, however large it is."""
    if not is_mosaic(array):
        return array
    flat = array.ravel()
    scalars = []
    for number, position in zip(node_ids(flat).tolist(), positions_in_nodes(flat).tolist(), strict=True):
        scalars.append(pick(graph.nodes[number], range(position, position + 1)))
    return arrays.pack(scalars, array.shape)


def settled(graph: Graph, array: Nodes) -> Nodes:
    """The array in the kind that its size calls for."""
    if array.size >= graph.shortest_strip:
        return as_mosaic(array)
    return as_scalars(graph, array)


def dtype_of(graph: Graph, array: Nodes) -> np.dtype:
    """Of the array's elements. An empty array does not remember it, and counts as float64."""
    if not array.size:
        return F64
    first = array.flat[0]
    if is_mosaic(array):
        first = graph.nodes[node_ids(first)]
    return np.dtype(first.dtype)


def constants(graph: Graph, values: ArrayLike, dtype: np.dtype) -> Nodes:
    """An array of constants with the shape of `values`."""
    numbers = np.asarray(values)
    if numbers.size < graph.shortest_strip:
        return arrays.constants(graph, numbers, dtype)
    if numbers.dtype == float0:
        numbers = np.zeros(numbers.shape)
    known = graph.known(numbers.astype(arrays.checked(dtype)).ravel())
    return np.broadcast_to(handles(known), numbers.size).reshape(numbers.shape)


def known_numbers(graph: Graph, array: Nodes) -> np.ndarray | None:
    """The numbers in the array, if all of them are known while compiling."""
    mosaic = as_mosaic(array)
    ids = node_ids(mosaic)
    numbers = np.zeros(array.shape, dtype_of(graph, array))
    for number in np.unique(ids).tolist():
        node = graph.nodes[number]
        if not node.is_known:
            return None
        is_from_node = ids == number
        numbers[is_from_node] = node.numbers.ravel()[positions_in_nodes(mosaic[is_from_node])]
    return numbers
