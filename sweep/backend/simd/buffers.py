"""Series in memory: the arrays that diffrax's loop fills one saved time at a time.

Writing in place is sound only if nothing can see the array's older values. So a loop's array becomes a
buffer only when `write_only` proves that the loop does nothing with it but write to it and pass it on.
"""

import math
from typing import Any

import jax
import numpy as np

from .arrays import Nodes, pack
from .graph import I64, Buffer, Graph, Store, Unsupported


def _follow(jaxpr: Any, start: int) -> tuple[int, bool] | None:
    """The output that input number `start` becomes and whether it was written, unless it has another use."""
    var, written = jaxpr.invars[start], False
    while True:
        uses = [(eqn, k) for eqn in jaxpr.eqns for k, used in enumerate(eqn.invars) if used is var]
        exits = [k for k, output in enumerate(jaxpr.outvars) if output is var]
        if len(uses) + len(exits) != 1:
            return None
        if exits:
            return exits[0], written
        eqn, k = uses[0]
        name = eqn.primitive.name
        if name == "maybe_set" and k == 1:
            var, written = eqn.outvars[0], True
        elif name == "copy":
            var = eqn.outvars[0]
        elif name == "while":
            carry = k - eqn.params["cond_nconsts"] - eqn.params["body_nconsts"]
            if carry < 0 or not write_only(eqn, carry):
                return None
            var, written = eqn.outvars[carry], True
        else:
            return None


def write_only(loop: Any, carry: int) -> bool:
    test = loop.params["cond_jaxpr"].jaxpr
    tested = test.invars[loop.params["cond_nconsts"] + carry]
    if any(var is tested for eqn in test.eqns for var in eqn.invars):
        return False
    return _follow(loop.params["body_jaxpr"].jaxpr, loop.params["body_nconsts"] + carry) == (carry, True)


def allocate(graph: Graph, initial: Nodes) -> Buffer:
    buffer = Buffer(initial.flat[0].dtype, initial.shape, list(initial.flat))
    graph.append(buffer)
    return buffer


def contents(graph: Graph, buffer: Buffer) -> Nodes:
    size = math.prod(buffer.shape)
    return pack((graph.node("load", buffer.dtype, attr=(buffer, k)) for k in range(size)), buffer.shape)


def store(graph: Graph, eqn: Any, wanted: Nodes, buffer: Buffer, row: Nodes, *indices: Nodes) -> Buffer:
    """equinox's `maybe_set`: `buffer[index] = row` where wanted. An index out of range is dropped."""
    plain = jax.tree.leaves(eqn.params["i_static"]) == [] and not eqn.params["kwargs"]
    if not plain or [index.shape for index in indices] != [()] or row.shape != buffer.shape[1:]:
        raise Unsupported("it fills an array in an unusual way")
    length, index = buffer.shape[0], graph.convert(indices[0].item(), I64)
    index = (index < 0).where(index + length, index)
    mask = wanted.item() & graph.mask & index.compare("ge", 0) & (index < length)
    for offset, value in enumerate(np.ravel(row)):
        graph.append(Store(buffer, index * row.size + offset, value, mask))
    return buffer
