"""Arrays of scalar nodes, held in NumPy arrays of objects.

NumPy then does all slicing, transposing and broadcasting while compiling, and moving data costs nothing at run time.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from jax.dtypes import float0
from numpy.typing import ArrayLike

from .graph import Graph, Unsupported
from .nodes import BOOL, Node, Nodes

# A function of two scalars, such as a sum, or what a scatter makes of an element and its update.
Combine = Callable[[Node, Node], Node]
# The rule of a primitive that works on whole arrays. It takes the graph, the equation and then its operands.
ArrayRule = Callable[..., Nodes | list[Nodes]]

_DTYPES = {np.dtype(code) for code in ("?", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")}


def checked(dtype: np.dtype) -> np.dtype:
    """The dtype of the nodes that hold values of JAX's `dtype`. Raises `Unsupported` if there is none."""
    if dtype == float0:  # the tangent of an integer, which holds nothing
        return BOOL
    if dtype not in _DTYPES:
        raise Unsupported(f"it computes with {dtype} numbers")
    return np.dtype(dtype)


def pack(nodes: Iterable[Node], shape: Sequence[int]) -> Nodes:
    """An array of the nodes, which come in row-major order."""
    return np.fromiter(nodes, object).reshape(tuple(shape))


def wrap(value: Node | Nodes) -> Nodes:
    """Always an array. NumPy hands back a bare element where a result has no axes."""
    if not isinstance(value, Node):
        return np.asarray(value)
    return pack([value], ())


def elementwise(function: Callable[..., Node], *arrays: Node | Nodes) -> Nodes:
    """`function` of the corresponding elements of the arrays, which are broadcast against each other."""
    over_arrays = np.frompyfunc(function, len(arrays), 1)
    return wrap(over_arrays(*map(wrap, arrays)))


def constants(graph: Graph, values: ArrayLike, dtype: np.dtype) -> Nodes:
    """An array of constant nodes with the shape of `values`."""
    dtype = checked(dtype)
    numbers = np.asarray(values)
    if numbers.dtype == float0:
        numbers = np.zeros(numbers.shape)
    nodes = [graph.const(number, dtype) for number in numbers.flat]
    return pack(nodes, numbers.shape)


def all_constant(array: Nodes) -> bool:
    return all(node.constant for node in array.flat)


def values_of(array: Nodes, dtype: np.dtype) -> np.ndarray:
    """The numbers in an array of constant nodes."""
    numbers = [node.attr for node in array.flat]
    return np.array(numbers, dtype).reshape(array.shape)


def move_to_end(array: Nodes, axes: Sequence[int]) -> Nodes:
    """A view in which `axes` come last, in the order given."""
    return np.moveaxis(array, tuple(axes), range(-len(axes), 0))
