"""JAX's `cond`, `while` and `scan`, as the graph's branches and loops.

Each rule takes a `Lowering`, to interpret the jaxprs of branches, tests and bodies, and returns the equation's results.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from . import buffers, scalar_rules, strips
from .arrays import wrap
from .jaxprs import ScanOperands, WhileOperands, split_scan, split_while, type_of
from .loops.mosaics import as_mosaic, constants, dtype_of, handles, is_mosaic, settled
from .loops.pieces import as_strip, elementwise, flatten, unflatten
from .loops.reductions import reduce_along
from .nodes import BOOL, I64, Buffer, Node, Nodes, Value, Write, only_arrays

if TYPE_CHECKING:
    from .lowering import Lowering

# A scan is unrolled if that takes no more than about this many nodes. Unrolled, its rows are picked while compiling;
# in a loop, each costs a gather or a chain of selects. The value is empirical.
_UNROLLED_NODES = 6000


def _cond(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """The results of the branch that the first operand picks. An index out of range picks the nearest branch."""
    graph = lowering.graph
    branches = eqn.params["branches"]
    last = len(branches) - 1
    index, *operands = only_arrays(args)
    which = index.item()
    if which.constant:
        picked = int(np.clip(which.attr, 0, last))
        return lowering.call(branches[picked], operands)

    def run(number: int) -> list[Node]:
        return flatten(graph, lowering.call_on_arrays(branches[number], operands))

    # The results start from a default, and each branch replaces them in its own lanes. A branch that computes
    # nothing is the best default, since it then needs no test.
    result_types = [type_of(variable) for variable in eqn.outvars]
    shortest_first = sorted(range(len(branches)), key=lambda number: len(branches[number].jaxpr.eqns))
    if branches[shortest_first[0]].jaxpr.eqns:
        results = flatten(graph, [constants(graph, np.zeros(result.shape), result.dtype) for result in result_types])
    else:
        results = run(shortest_first.pop(0))

    for number in shortest_first:
        if number == 0:
            is_taken = which.compare("le", number)
        elif number == last:
            is_taken = which.compare("ge", number)
        else:
            is_taken = which.compare("eq", number)
        results = graph.branch(is_taken, functools.partial(run, number), results)
    return unflatten(graph, results, result_types)


def _while(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """The final state. The arrays that the loop only writes to go to memory, and the rest stays in registers."""
    graph = lowering.graph
    test = eqn.params["cond_jaxpr"]
    body = eqn.params["body_jaxpr"]
    if test.out_avals[0].shape:
        return _mapped_while(lowering, eqn, split_while(eqn, only_arrays(args)))

    operands = split_while(eqn, args)
    state = list(operands.state)
    own_buffers: dict[int, Buffer] = {}  # any other buffer in the state belongs to an enclosing loop
    for position, value in enumerate(operands.state):
        if isinstance(value, Buffer) or not _fits_a_buffer(lowering, value):
            continue
        if buffers.write_only(eqn, position):
            own_buffers[position] = buffers.allocate(graph, value)
            state[position] = own_buffers[position]
    first = _in_registers(state)

    def state_with(carried: list[Node]) -> list[Value]:
        arrays = iter(unflatten(graph, carried, first))
        whole: list[Value] = []
        for value in state:
            whole.append(value if isinstance(value, Buffer) else next(arrays))
        return whole

    def goes_on(carried: list[Node]) -> Node:
        (answer,) = lowering.call_on_arrays(test, operands.test_constants + state_with(carried))
        return answer.item()

    def advance(carried: list[Node]) -> list[Node]:
        following = lowering.call(body, operands.body_constants + state_with(carried))
        return flatten(graph, _in_registers(following))

    final = state_with(graph.loop(flatten(graph, first), goes_on, advance))
    for position, buffer in own_buffers.items():
        final[position] = buffers.contents(graph, buffer)
    return final


def _fits_a_buffer(lowering: Lowering, array: Nodes) -> bool:
    """Not booleans, which are a bit each in a vector and a byte each in memory."""
    return array.size > 0 and dtype_of(lowering.graph, array) != BOOL


def _in_registers(values: Sequence[Value]) -> list[Nodes]:
    return [value for value in values if not isinstance(value, Buffer)]


def _mapped_while(lowering: Lowering, eqn: JaxprEqn, operands: WhileOperands[Nodes]) -> list[Nodes]:
    """The final state of a loop under `vmap`, whose test gives an array.

    That array's axes are the first axes of each part of the state. Where it is false, the state stays as it is.
    """
    graph = lowering.graph

    def test(carried: list[Node]) -> Nodes:
        state = unflatten(graph, carried, operands.state)
        (answers,) = lowering.call_on_arrays(eqn.params["cond_jaxpr"], operands.test_constants + state)
        return answers

    def any_goes_on(carried: list[Node]) -> Node:
        answers = test(carried)
        if not answers.size:
            return graph.const(False, BOOL)
        return reduce_along(graph, "or", as_mosaic(answers), range(answers.ndim)).item()

    def advance(carried: list[Node]) -> list[Node]:
        going = test(carried)  # the graph shares these nodes with the loop's head
        before = unflatten(graph, carried, operands.state)
        after = lowering.call_on_arrays(eqn.params["body_jaxpr"], operands.body_constants + before)
        chosen = []
        for new, old in zip(after, before, strict=True):
            further_axes = (1,) * (old.ndim - going.ndim)
            along_first_axes = going.reshape(going.shape + further_axes)
            chosen.append(settled(graph, elementwise(graph, Node.where, along_first_axes, new, old)))
        return flatten(graph, chosen)

    final = graph.loop(flatten(graph, operands.state), any_goes_on, advance)
    return unflatten(graph, final, operands.state)


def _scan(lowering: Lowering, eqn: JaxprEqn, args: Sequence[Value]) -> Sequence[Value]:
    """The final carry, and then the stacked results. It is unrolled if that stays small, and otherwise a real loop."""
    operands = split_scan(eqn, only_arrays(args))
    stacks = []
    for variable in eqn.outvars[len(operands.carry) :]:
        stack = type_of(variable)
        stacks.append(constants(lowering.graph, np.zeros(stack.shape), stack.dtype))

    unrolled_nodes = _estimated_nodes(eqn.params["jaxpr"].jaxpr) * eqn.params["length"]
    if unrolled_nodes <= _UNROLLED_NODES:
        return _unrolled_scan(lowering, eqn, operands, stacks)
    return _looped_scan(lowering, eqn, operands, stacks)


def _unrolled_scan(
    lowering: Lowering, eqn: JaxprEqn, operands: ScanOperands[Nodes], stacks: list[Nodes]
) -> list[Nodes]:
    graph = lowering.graph
    stacks = [as_mosaic(stack).copy() for stack in stacks]
    turns = list(range(eqn.params["length"]))
    if eqn.params["reverse"]:
        turns.reverse()

    carry = operands.carry
    carry_count = len(carry)
    for turn in turns:
        rows = [settled(graph, array[turn, ...]) for array in operands.scanned]
        results = lowering.call_on_arrays(eqn.params["jaxpr"], operands.constants + carry + rows)
        carry = results[:carry_count]
        for stack, row in zip(stacks, results[carry_count:], strict=True):
            stack[turn, ...] = as_mosaic(row)
    return carry + stacks


def _looped_scan(lowering: Lowering, eqn: JaxprEqn, operands: ScanOperands[Nodes], stacks: list[Nodes]) -> list[Nodes]:
    """The loop's state is the number of turns done, the carry, and the small stacks as far as they are filled.

    A large stack lies in memory, where each turn writes its own row.
    """
    graph = lowering.graph
    length = eqn.params["length"]
    carry_count = len(operands.carry)
    in_memory = {}
    small_stacks = []
    for number, stack in enumerate(stacks):
        if is_mosaic(stack):
            in_memory[number] = graph.variable(dtype_of(graph, stack), stack.size)
        else:
            small_stacks.append(stack)
    first = [constants(graph, 0, I64), *operands.carry, *small_stacks]

    def goes_on(carried: list[Node]) -> Node:
        turns_done = carried[0]
        return turns_done < length

    def advance(carried: list[Node]) -> list[Node]:
        turns_done = carried[0]
        state = unflatten(graph, carried, first)[1:]
        turn = turns_done
        if eqn.params["reverse"]:
            turn = (length - 1) - turns_done

        rows = lowering.call_function(_rows_at, [wrap(turn), *operands.scanned])
        results = lowering.call_on_arrays(eqn.params["jaxpr"], operands.constants + state[:carry_count] + rows)
        following = results[:carry_count]
        partly_filled = iter(state[carry_count:])
        for number, row in enumerate(results[carry_count:]):
            if number in in_memory:
                for value, positions in strips.parts_of(as_strip(graph, row), row.size):
                    graph.append(Write(in_memory[number], positions, value, offset=turn * row.size))
            else:
                following += lowering.call_function(_with_row, [wrap(turn), next(partly_filled), row])
        return [turns_done + 1, *flatten(graph, following)]

    final = graph.loop(flatten(graph, first), goes_on, advance, in_step=True)
    results = unflatten(graph, final, first)[1:]
    for number, strip in in_memory.items():
        results.insert(carry_count + number, handles(strip).reshape(stacks[number].shape))
    return results


def _rows_at(turn: jax.Array, *arrays: jax.Array) -> list[jax.Array]:
    return [array[turn] for array in arrays]


def _with_row(turn: jax.Array, stack: jax.Array, row: jax.Array) -> jax.Array:
    return stack.at[turn].set(row)


def _estimated_nodes(jaxpr: Jaxpr) -> int:
    """Roughly the number of nodes that a jaxpr becomes. Only arithmetic counts, since moving data is free."""
    total = 0
    for eqn in jaxpr.eqns:
        name = eqn.primitive.name
        inside = sum(_estimated_nodes(closed.jaxpr) for closed in _called_jaxprs(eqn))
        if inside:
            most_copies = max(_UNROLLED_NODES // inside, 1)  # an inner scan is unrolled only so far
            total += inside * min(eqn.params.get("length", 1), most_copies)
        elif name in scalar_rules.RULES or name.startswith(("reduce", "dot")):
            variables = [*eqn.invars, *eqn.outvars]
            total += max(type_of(variable).size for variable in variables)
    return total


def _called_jaxprs(eqn: JaxprEqn) -> list[ClosedJaxpr]:
    """The bodies, tests and branches among an equation's parameters."""
    found = []
    for parameter in eqn.params.values():
        candidates = parameter if type(parameter) is tuple else (parameter,)
        for candidate in candidates:
            if isinstance(candidate, ClosedJaxpr):
                found.append(candidate)
    return found


RULES: dict[str, Callable[[Lowering, JaxprEqn, Sequence[Value]], Sequence[Value]]] = {
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
