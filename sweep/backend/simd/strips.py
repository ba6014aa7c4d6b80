"""Takes strips apart and puts them together. `nodes` says what a strip is.

Picking elements out of a strip moves nothing: whatever uses them reads them from the strip's memory. Joining strips
does move them, and so is put off until something needs them side by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .nodes import Node, Write
from .positions import Positions, as_array, composed, count

# Strips that live in memory from the start, and are filled by `Write` statements.
VARIABLES = ("joined", "carry", "result", "filled")
# Strips whose elements do not follow from the same elements of their args.
_NOT_ELEMENTWISE = (*VARIABLES, "table", "pick", "input", "load", "fetch", "product", "running", "unsupported")

# A block of a strip is computed anew from blocks of its args, if it is between these shares of the strip, and only
# through this many operations. These bound the size of the code, the work done twice, and the depth of Python's stack.
_LEAST_SHARE = 1 / 128
_GREATEST_SHARE = 0.8
_DEEPEST_REBUILDING = 60


class Part(NamedTuple):
    """A strip, or a scalar that is repeated, and where it lies in a longer strip."""

    value: Node
    positions: Positions


class Location(NamedTuple):
    """The strip that holds the elements of another, and their positions in it."""

    source: Node
    positions: Positions


def located(strip: Node) -> Location:
    if strip.op != "pick":
        return Location(strip, range(strip.length))
    source = strip.args[0]
    if source.op != "pick":
        return Location(source, strip.attr)
    inner = located(source)
    return Location(inner.source, composed(inner.positions, strip.attr))


def pick(source: Node, positions: Positions, rebuilding: int = 0) -> Node:
    """The source's elements at these positions. It is a scalar if they are all the same."""
    graph = source.graph
    if not source.length or positions == range(source.length):
        return source
    if source.op == "table":
        return graph.known(source.numbers[as_array(positions)])
    if source.op == "pick":
        return pick(source.args[0], composed(source.attr, positions))

    if count(positions) == 1 or _is_one_repeated(positions):
        position = int(as_array(positions)[0])
        return graph.node("element", source.dtype, source, attr=position, length=0)
    if rebuilding < _DEEPEST_REBUILDING and _is_better_rebuilt(source, positions):
        return _rebuilt_block(source, positions, rebuilding)
    return graph.node("pick", source.dtype, source, attr=positions, length=count(positions))


def _is_one_repeated(positions: Positions) -> bool:
    if isinstance(positions, range):
        return False
    array = as_array(positions)
    return bool((array == array[0]).all())


def _is_better_rebuilt(source: Node, positions: Positions) -> bool:
    """Whether the positions are a block of a strip that was computed in the code now being built.

    Such blocks are mostly a model's compartments. Computed by themselves, they can share a loop with what uses them,
    and the long strip is dropped.
    """
    if source.op in _NOT_ELEMENTWISE or source.depth != source.graph.depth:
        return False
    return _LEAST_SHARE <= count(positions) / source.length <= _GREATEST_SHARE


def _rebuilt_block(source: Node, positions: Positions, rebuilding: int) -> Node:
    """The source's operation on the same positions of its args."""
    graph = source.graph
    remembered = graph.blocks_of_strips
    key = (source, positions)
    if key in remembered:
        return remembered[key]

    args = [pick(arg, positions, rebuilding + 1) for arg in source.args]
    if source.op == "select":
        block = graph.select(*args)
    elif source.op in ("add", "sub", "mul", "div", "and", "or", "xor"):
        block = graph.binary(source.op, *args)
    else:
        block = graph.node(source.op, source.dtype, *args, attr=source.attr)
    remembered[key] = block
    return block


def joined(parts: Sequence[Part]) -> Node:
    """A strip in memory, of parts that fill it without overlapping."""
    values = [part.value for part in parts]
    positions = tuple(part.positions for part in parts)
    length = sum(map(count, positions))
    return values[0].graph.node("joined", values[0].dtype, *values, attr=positions, length=length)


def in_memory(strip: Node) -> Node:
    """The same strip, with its elements side by side and a value in each lane."""
    if strip.op in ("pick", "table"):
        return joined([Part(strip, range(strip.length))])
    return strip


def make_alias(carry: Node, initial: Node) -> None:
    """Turns the carry of a loop that never changes it into another name for its first value, which saves a copy."""
    carry.op = "pick"
    carry.args = (in_memory(initial),)
    carry.attr = range(carry.length)


def reduced(op: str, strip: Node) -> Node:
    """One scalar from all elements. `nodes` lists the operations."""
    return strip.graph.node("reduce", strip.dtype, strip, attr=op, length=0)


def running(op: str, strip: Node) -> Node:
    """At each position, the reduction of the elements up to it."""
    return strip.graph.node("running", strip.dtype, strip, attr=op)


def parts_of(value: Node, length: int) -> list[Part]:
    """What a strip of this length is made of. A strip that is only written elsewhere is thus never joined itself."""
    if value.op == "joined":
        return list(map(Part, value.args, value.attr))
    return [Part(value, range(length))]


def assignment(target: Node, value: Node) -> list[Write]:
    """The statements that give a variable its first value."""
    return [Write(target, part.positions, part.value) for part in parts_of(value, target.length)]


def update(target: Node, new: Node, where: Node, old: Node) -> list[Write]:
    """The statements that put `new` into a variable where a mask holds. Until then it holds the same as `old`."""
    graph = target.graph
    old_parts = {part.positions: part.value for part in parts_of(old, target.length)}
    writes = []
    for value, positions in parts_of(new, target.length):
        present = pick(target, positions)
        if value is present or value is old_parts.get(positions):
            continue
        value = pick(where, positions).where(value, present)
        if value.length and value.op in ("pick", *VARIABLES):
            # The read needs a statement of its own, which can run before whatever overwrites its source.
            value = graph.unary("copy", value)
        writes.append(Write(target, positions, value, overwrites=True))
    return writes
