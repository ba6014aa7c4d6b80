"""The parts of a scalar graph: values, and the statements that give it loops, branches and memory.

A `Node` stands for one scalar of one cell. Its `op` says how it is computed from its `args`, and `attr` holds whatever
else that takes:

    op                             args                 attr
    const                                               the value, as a NumPy scalar
    input                                               its position among the cell's inputs
    add sub mul div rem            x, y
    exact_mul                      x, y                 (a product that is never fused with a sum)
    and or xor shl lshr ashr       x, y
    neg fabs sqrt                  x
    floor ceil rint round          x                    (a tie goes to even in rint, and away from zero in round)
    fma                            x, y, z              (x y + z, rounded once)
    copysign                       size, sign
    compare                        x, y                 "lt", "le", "gt", "ge", "eq" or "ne"
    select                         condition, yes, no
    convert bitcast                x
    libm                           its arguments        the name of a function of the C library
    lookup                         position             the bytes of a table of constants
    load                           position             a `Buffer`
    carry                          first, next          its `Loop`
    result                         if run, if skipped   its `Branch`
    unsupported                                         why it cannot be computed

A node with a `length` is a *strip*: that many scalars of one cell, which a loop computes one after the other. An
operation on strips works element by element, and a scalar among its args counts for every element. These make strips,
or read them in other ways:

    table                                               the bytes of its constants
    input                                               None, for all of the cell's inputs
    pick                           source               the `Positions` of the source's elements that it repeats
    element                        source               the position of the one element that it is
    fetch                          source, position     (the source's element at a position that is computed)
    copy                           x
    reduce                         x                    "add", "mul", "and", "or", "max" or "min"
    running                        x                    the same, for the reduction up to each element
    product                        left, right          a `loops.products.Layout`
    joined                         its parts            the `Positions` of each part
    carry result filled                                 (what `Write` statements put into it)
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .positions import Positions

if TYPE_CHECKING:
    from .graph import Graph

BOOL = np.dtype("bool")
I32 = np.dtype("int32")
I64 = np.dtype("int64")
F64 = np.dtype("float64")

# A NumPy array of `Node` objects, all of one dtype. It takes the place of a JAX array while compiling. A large array
# holds integers instead, which `loops.mosaics` explains.
Nodes = np.ndarray


class Node:
    """One scalar value, or a strip of them. Python's operators add nodes to its graph, so rules read like formulas.

    length: 0 for a scalar.
    depth: how many blocks lie around the one that defines it.

    `==` keeps its meaning of identity, since nodes are keys of dictionaries. Use `compare("eq", ...)` for values.
    """

    __slots__ = ("args", "attr", "depth", "dtype", "graph", "id", "length", "op")

    def __init__(self, graph: Graph, number: int, op: str, dtype: np.dtype, args: tuple[Node, ...], attr: Any) -> None:
        self.graph = graph
        self.id = number
        self.op = op
        self.dtype = dtype
        self.args = args
        self.attr = attr
        self.length = 0
        self.depth = 0

    @property
    def constant(self) -> bool:
        return self.op == "const"

    @property
    def is_known(self) -> bool:
        """Whether it is a constant or a strip of constants."""
        return self.op in ("const", "table")

    @property
    def numbers(self) -> np.ndarray:
        """The value or the values of a node that is known."""
        if self.constant:
            return np.asarray(self.attr)
        return np.frombuffer(self.attr, self.dtype)

    @property
    def is_float(self) -> bool:
        return self.dtype.kind == "f"

    def like(self, value: Node | float) -> Node:
        """A number as a constant of this node's dtype. A node is returned as it is."""
        if isinstance(value, Node):
            return value
        return self.graph.const(value, self.dtype)

    def unary(self, op: str) -> Node:
        return self.graph.unary(op, self)

    def binary(self, op: str, other: Node | float) -> Node:
        return self.graph.binary(op, self, self.like(other))

    def compare(self, relation: str, other: Node | float) -> Node:
        """A boolean node. As in IEEE 754, only "ne" holds if either side is NaN."""
        return self.graph.compare(relation, self, self.like(other))

    def is_nan(self) -> Node:
        return self.graph.compare("ne", self, self)

    def where(self, if_true: Node, if_false: Node) -> Node:
        """One of two values, chosen in each lane by this boolean. Both are computed."""
        return self.graph.select(self, if_true, if_false)

    def __add__(self, other: Node | float) -> Node:
        return self.binary("add", other)

    def __sub__(self, other: Node | float) -> Node:
        return self.binary("sub", other)

    def __rsub__(self, other: float) -> Node:
        return self.like(other) - self

    def __mul__(self, other: Node | float) -> Node:
        return self.binary("mul", other)

    def __truediv__(self, other: Node | float) -> Node:
        return self.binary("div", other)

    def __rtruediv__(self, other: float) -> Node:
        return self.like(other) / self

    def __and__(self, other: Node | int) -> Node:
        return self.binary("and", other)

    def __or__(self, other: Node) -> Node:
        return self.binary("or", other)

    def __xor__(self, other: Node | int) -> Node:
        return self.binary("xor", other)

    def __invert__(self) -> Node:
        all_ones = ~self.dtype.type(0)
        return self.binary("xor", all_ones)

    def __neg__(self) -> Node:
        if self.is_float:
            return self.unary("neg")  # 0 - x would give +0 for +0
        return 0 - self

    def __abs__(self) -> Node:
        if self.is_float:
            return self.unary("fabs")
        is_negative = self < 0
        return is_negative.where(-self, self)

    def __lt__(self, other: Node | float) -> Node:
        return self.compare("lt", other)

    def __gt__(self, other: Node | float) -> Node:
        return self.compare("gt", other)


@dataclass(eq=False)
class Buffer:
    """An array in memory, one for each lane, that a loop writes at positions known only at run time.

    As a statement, it fills that memory with `filler`, a constant, if it has one.
    """

    dtype: np.dtype
    shape: tuple[int, ...]
    filler: Node | None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(eq=False)
class Store:
    """Writes `value` at a flat `position` of the buffer, in the lanes where `mask` holds."""

    buffer: Buffer
    position: Node
    value: Node
    mask: Node


@dataclass(eq=False)
class Write:
    """Puts a strip's elements, or one scalar again and again, at `positions` of the strip `target`.

    offset: an integer that is the same in all lanes, and is added to the positions.
    overwrites: whether its block may read what it replaces. Such a write comes last, and no read sees it.
    adds: whether the elements are added to what is there. Positions may then repeat.
    """

    target: Node
    positions: Positions
    value: Node
    offset: Node | None = None
    overwrites: bool = False
    adds: bool = False


@dataclass(eq=False)
class FusedLoop:
    """Runs statements on strips of one length, all of them for one element before any for the next."""

    length: int
    body: list[Statement]


@dataclass(eq=False)
class Loop:
    """Runs `body` while `go`, which `head` computes, holds in any lane.

    carries: the values that change from turn to turn. The args of a scalar are its first value and its next.
    """

    carries: list[Node]
    go: Node
    head: list[Statement] = field(default_factory=list)
    body: list[Statement] = field(default_factory=list)


@dataclass(eq=False)
class Branch:
    """Runs `body` if `guard` holds in any lane.

    results: the values that leave it. The args of a scalar are its value if the body ran, and if it was skipped.
    """

    guard: Node
    body: list[Statement] = field(default_factory=list)
    results: list[Node] = field(default_factory=list)


Statement = Node | Buffer | Store | Write | FusedLoop | Loop | Branch

# What a variable of a jaxpr holds while it is interpreted.
Value = Nodes | Buffer


def only_arrays(values: Sequence[Value]) -> list[Nodes]:
    """The same values, where none can be a buffer: `buffers.write_only` keeps those from all that would read them."""
    arrays = []
    for value in values:
        if isinstance(value, Buffer):
            raise TypeError("an array that was taken to be write-only is read")
        arrays.append(value)
    return arrays
