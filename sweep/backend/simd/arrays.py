"""Arrays of scalar nodes, held in NumPy object arrays so that moving data around costs nothing at run time."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from jax.dtypes import float0

from .graph import BOOL, Graph, Node, Unsupported

Nodes = np.ndarray
_DTYPES = {np.dtype(code) for code in ("?", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")}


def checked(dtype: Any) -> np.dtype:
    if dtype == float0:  # the tangent of an integer, which holds nothing
        return BOOL
    if dtype not in _DTYPES:
        raise Unsupported(f"it computes with {dtype} numbers")
    return np.dtype(dtype)


def pack(nodes: Iterable[Node], shape: Sequence[int]) -> Nodes:
    return np.fromiter(nodes, object).reshape(tuple(shape))


def wrap(value: Node | Nodes) -> Nodes:
    """NumPy hands back a bare element where the result has no axes."""
    return value if isinstance(value, np.ndarray) else pack([value], ())


def elementwise(function: Callable[..., Node], *arrays: Node | Nodes) -> Nodes:
    return wrap(np.frompyfunc(function, len(arrays), 1)(*map(wrap, arrays)))


def constants(graph: Graph, values: Any, dtype: Any) -> Nodes:
    dtype = checked(np.dtype(dtype) if isinstance(dtype, str) else dtype)
    values = np.asarray(values)
    if values.dtype == float0:
        values = np.zeros(values.shape)
    return pack((graph.const(value, dtype) for value in values.flat), values.shape)


def all_constant(array: Nodes) -> bool:
    return all(node.constant for node in array.flat)


def values_of(array: Nodes, dtype: Any) -> np.ndarray:
    return np.array([node.attr for node in array.flat], dtype).reshape(array.shape)


def flatten(arrays: Iterable[Nodes]) -> list[Node]:
    return [node for array in arrays for node in array.flat]


def unflatten(nodes: Iterable[Node], like: Iterable[Any]) -> list[Nodes]:
    source = iter(nodes)
    return [pack((next(source) for _ in range(array.size)), array.shape) for array in like]
