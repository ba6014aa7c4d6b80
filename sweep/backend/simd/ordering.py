"""Puts the operations on scalars in an order that needs few registers.

A jaxpr does one operation for a whole array, and then the next. Taken apart into scalars, that leaves every element of
every intermediate array waiting for its reader, and AVX2 has only 16 registers to wait in. The rest go to the stack and
back, and a Runge-Kutta step with three tangents then outgrows the processor's cache of decoded instructions.

So most values are computed only when their first reader needs them. That finishes one tangent's stage before it begins
the next. A *lasting* value, such as a stage's slope, is still read much later. It must be stored anyway, so it keeps
its place, and frees the values that it is made from.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import TypeVar

from .nodes import Branch, Loop, Node, Statement

# A value is lasting if a chain of more than this many operations can lie between it and its last reader. Empirical:
# from 2 to 8, the number of loads and stores in a step differs by a few percent.
_LONGEST_BRIEF_WAIT = 5

_Item = TypeVar("_Item")


def depth_first(wanted: Iterable[_Item], makers_of: Callable[[_Item], Iterable[_Item]]) -> list[_Item]:
    """The wanted items in their order, each after those of its direct and indirect makers that have not yet come."""
    ordered = []
    seen = set()
    for item in wanted:
        if item in seen:
            continue
        seen.add(item)
        path = [(item, iter(makers_of(item)))]
        while path:
            reader, makers = path[-1]
            for maker in makers:
                if maker not in seen:
                    seen.add(maker)
                    path.append((maker, iter(makers_of(maker))))
                    break
            else:
                ordered.append(reader)
                path.pop()
    return ordered


def in_register_order(block: list[Statement]) -> list[Statement]:
    """The block, and all blocks inside it, reordered. Nothing passes a loop, a branch or a write to memory."""
    for statement in block:
        if isinstance(statement, Loop | Branch):
            statement.body = in_register_order(statement.body)

    ordered: list[Statement] = []
    for are_scalars, statements in itertools.groupby(block, key=_is_scalar):
        if are_scalars:
            ordered += _reordered([statement for statement in statements if isinstance(statement, Node)])
        else:
            ordered += statements
    return ordered


def _is_scalar(statement: Statement) -> bool:
    return isinstance(statement, Node) and not statement.length


def _reordered(nodes: list[Node]) -> list[Node]:
    # A node's height is the longest chain of operations from it to the end. Readers come later, so they are lower.
    heights = dict.fromkeys(nodes, 0)
    lowest_readers: dict[Node, int] = {}

    def makers_of(node: Node) -> list[Node]:
        return [arg for arg in node.args if arg in heights]

    for node in reversed(nodes):
        height = heights[node]
        for maker in makers_of(node):
            heights[maker] = max(heights[maker], height + 1)
            lowest_readers[maker] = min(lowest_readers.get(maker, height), height)

    def keeps_its_place(node: Node) -> bool:
        if node not in lowest_readers:
            return True  # only later statements read it
        return heights[node] - lowest_readers[node] > _LONGEST_BRIEF_WAIT

    return depth_first(filter(keeps_its_place, nodes), makers_of)
