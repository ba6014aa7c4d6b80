"""JAX's primitives that only move elements, to positions that are known when compiling. They add no work to a kernel.

Each rule takes the graph, the equation and its operands. `jax.lax` documents what the parameters mean.
"""

import numpy as np
from jax.extend.core import JaxprEqn

from .arrays import ArrayRule, wrap
from .graph import Graph
from .jaxprs import result_type
from .loops.mosaics import constants
from .nodes import Nodes


def _broadcast_in_dim(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    """Axis k of `x` becomes axis `broadcast_dimensions[k]` of the result. Those may come in any order."""
    shape = eqn.params["shape"]
    destinations = eqn.params["broadcast_dimensions"]
    lengths = [1] * len(shape)
    for axis, length in zip(destinations, x.shape, strict=True):
        lengths[axis] = length
    in_order = x.transpose(np.argsort(destinations).tolist())
    return np.broadcast_to(in_order.reshape(lengths), shape)


def _reshape(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    """The primitive may transpose its operand first."""
    axis_order = eqn.params.get("dimensions")
    if axis_order is not None:
        x = x.transpose(axis_order)
    return x.reshape(result_type(eqn).shape)


def _squeeze(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    return x.reshape(result_type(eqn).shape)


def _transpose(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    return x.transpose(eqn.params["permutation"])


def _rev(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    return wrap(np.flip(x, eqn.params["dimensions"]))


def _tile(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    return np.tile(x, eqn.params["reps"])


def _concatenate(graph: Graph, eqn: JaxprEqn, *arrays: Nodes) -> Nodes:
    return np.concatenate(arrays, eqn.params["dimension"])


def _stack(graph: Graph, eqn: JaxprEqn, *arrays: Nodes) -> Nodes:
    return np.stack(arrays, eqn.params["axis"])


def _unstack(graph: Graph, eqn: JaxprEqn, x: Nodes) -> list[Nodes]:
    layers = np.moveaxis(x, eqn.params["axis"], 0)
    return [wrap(layer) for layer in layers]


def _split(graph: Graph, eqn: JaxprEqn, x: Nodes) -> list[Nodes]:
    ends = np.cumsum(eqn.params["sizes"])
    return np.split(x, ends[:-1], eqn.params["axis"])


def _slice(graph: Graph, eqn: JaxprEqn, x: Nodes) -> Nodes:
    starts = eqn.params["start_indices"]
    limits = eqn.params["limit_indices"]
    strides = eqn.params["strides"]
    if strides is None:
        strides = [1] * x.ndim
    window = tuple(map(slice, starts, limits, strides))
    return wrap(x[window])


def _pad(graph: Graph, eqn: JaxprEqn, x: Nodes, filler: Nodes) -> Nodes:
    """Each axis has fillers before, after and between its elements. A negative number of them cuts elements off."""
    shape = result_type(eqn).shape
    sources = []
    destinations = []
    for axis, (before, _after, between) in enumerate(eqn.params["padding_config"]):
        moved = before + np.arange(x.shape[axis]) * (between + 1)
        is_inside = (moved >= 0) & (moved < shape[axis])
        sources.append(np.flatnonzero(is_inside))
        destinations.append(moved[is_inside])
    result = np.full(shape, filler.item(), x.dtype)
    result[np.ix_(*destinations)] = x[np.ix_(*sources)]
    return result


def _iota(graph: Graph, eqn: JaxprEqn) -> Nodes:
    """An array that counts up along one axis."""
    counts_by_axis = np.indices(eqn.params["shape"])
    return constants(graph, counts_by_axis[eqn.params["dimension"]], eqn.params["dtype"])


RULES: dict[str, ArrayRule] = {
    "broadcast_in_dim": _broadcast_in_dim,
    "concatenate": _concatenate,
    "iota": _iota,
    "pad": _pad,
    "reshape": _reshape,
    "rev": _rev,
    "slice": _slice,
    "split": _split,
    "squeeze": _squeeze,
    "stack": _stack,
    "tile": _tile,
    "transpose": _transpose,
    "unstack": _unstack,
}
