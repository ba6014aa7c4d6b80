"""Series in memory: the arrays that diffrax's loop fills one saved time at a time.

Other arrays live in registers, where writing at a position known only at run time costs a `select` for each element.
For a series of hundreds of times that would dwarf the solver's step, so it becomes a `Buffer` and is written in place.

Writing in place is sound only if nothing can see the array's older values. So a loop's array becomes a buffer only
when `write_only` proves that the loop does nothing with it but write to it and pass it on.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Var

from .graph import Graph, Unsupported
from .jaxprs import split_while
from .loops.mosaics import constants, dtype_of, is_mosaic, known_numbers
from .loops.pieces import as_strip, elementwise
from .nodes import BOOL, I64, Buffer, Node, Nodes, Store

# equinox's `maybe_set` takes a predicate, the array, the new row and the row's index, in this order.
ARRAY_OPERAND_OF_MAYBE_SET = 1


class _Use(NamedTuple):
    eqn: JaxprEqn
    operand: int


def write_only(loop: JaxprEqn, carry: int) -> bool:
    """Whether a `while` writes to item number `carry` of its state, keeps it in that position, and never reads it."""
    test = loop.params["cond_jaxpr"].jaxpr
    in_test = test.invars[loop.params["cond_nconsts"] + carry]
    if _uses(test, in_test):
        return False

    body = loop.params["body_jaxpr"].jaxpr
    in_body = body.invars[loop.params["body_nconsts"] + carry]
    return _output_after_writes(body, in_body) == carry


def _uses(jaxpr: Jaxpr, variable: Var) -> list[_Use]:
    uses = []
    for eqn in jaxpr.eqns:
        for position, operand in enumerate(eqn.invars):
            if operand is variable:
                uses.append(_Use(eqn, position))
    return uses


def _output_after_writes(jaxpr: Jaxpr, variable: Var) -> int | None:
    """The number of the output that an array becomes through one chain of writes and copies.

    None if it is never written, or if it has any other use on the way.
    """
    is_written = False
    while True:
        uses = _uses(jaxpr, variable)
        exits = [position for position, output in enumerate(jaxpr.outvars) if output is variable]
        if len(uses) + len(exits) != 1:
            return None
        if exits:
            return exits[0] if is_written else None

        eqn, operand = uses[0]
        name = eqn.primitive.name
        if name == "copy":
            variable = eqn.outvars[0]
        elif name == "maybe_set" and operand == ARRAY_OPERAND_OF_MAYBE_SET:
            variable = eqn.outvars[0]
            is_written = True
        elif name == "while":
            state_operands = split_while(eqn, range(len(eqn.invars))).state
            if operand not in state_operands:
                return None
            carry = state_operands.index(operand)
            if not write_only(eqn, carry):
                return None
            variable = eqn.outvars[carry]
            is_written = True
        else:
            return None


def allocate(graph: Graph, initial: Nodes) -> Buffer:
    """A buffer that holds `initial` from this point of the program on."""
    numbers = known_numbers(graph, initial)
    known = None if numbers is None else graph.known(numbers.ravel())
    filler = known if known is not None and known.constant else None
    buffer = Buffer(dtype_of(graph, initial), initial.shape, filler)
    graph.append(buffer)
    if filler is None:
        _store_from(graph, buffer, graph.const(0, I64), initial, graph.const(True, BOOL))
    return buffer


def contents(graph: Graph, buffer: Buffer) -> Nodes:
    """The buffer's elements as nodes again, once its loop has ended."""

    def load(position: Node) -> Node:
        return graph.node("load", buffer.dtype, position, attr=buffer)

    positions = constants(graph, np.arange(buffer.size).reshape(buffer.shape), I64)
    return elementwise(graph, load, positions)


def store(graph: Graph, eqn: JaxprEqn, buffer: Buffer, wanted: Nodes, row: Nodes, *indices: Nodes) -> None:
    """equinox's `maybe_set`: `buffer[index] = row` where wanted. An index out of range is dropped."""
    has_options = bool(jax.tree.leaves(eqn.params["i_static"]) or eqn.params["kwargs"])
    has_one_index = len(indices) == 1 and indices[0].shape == ()
    if has_options or not has_one_index or row.shape != buffer.shape[1:]:
        raise Unsupported("it fills an array in an unusual way")

    length = buffer.shape[0]
    index = graph.convert(indices[0].item(), I64)
    counts_from_end = index < 0
    index = counts_from_end.where(index + length, index)

    mask = wanted.item() & graph.mask
    mask = mask & index.compare("ge", 0) & (index < length)
    _store_from(graph, buffer, index * row.size, row, mask)


def _store_from(graph: Graph, buffer: Buffer, start: Node, values: Nodes, mask: Node) -> None:
    """Stores the values one after the other, from a flat position on."""
    if is_mosaic(values):
        offsets = graph.known(np.arange(values.size))
        graph.append(Store(buffer, start + offsets, as_strip(graph, values), mask))
        return
    for offset, value in enumerate(values.flat):
        graph.append(Store(buffer, start + offset, value, mask))
