"""Builds a program over scalars and strips, with structured loops and branches, and simplifies it on the way.

Every value stands for scalars of one cell; `emit` later widens each to a vector with a lane a cell. All lanes run
the same instructions, so a loop goes on until its last lane has finished, and a branch is run if any lane takes it.
A lane that should not be there keeps its old values by a `select`.

Building folds constants and shares repeated expressions. Only rewrites that hold for NaN and infinities are made:
x * 0 stays a multiplication. As in XLA, x + 0 is x, whatever the sign of a zero.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from . import strips
from .folding import folded
from .nodes import BOOL, Branch, Loop, Node, Statement

# Building stops here, to bound its time and memory. It is five times `program.MAX_LIVE_NODES`, and a kernel builds one
# to two nodes for each that is live.
MAX_NODES = 600_000

_COMMUTATIVE = {"add", "mul", "and", "or", "xor"}
# The right operand that leaves the left one as it is.
_NEUTRAL_OPERANDS = {"add": 0, "sub": 0, "or": 0, "xor": 0, "mul": 1, "div": 1}


class Unsupported(Exception):
    """The program cannot be compiled to lanes. The message follows "because" in the run's summary."""


def check_scalars(*nodes: Node) -> None:
    """The function in `x.at[...].apply(function)` is given whole strips, which works only for plain arithmetic."""
    if any(node.length for node in nodes):
        raise Unsupported("it applies a function with loops or arrays to the elements of a large array")


@dataclass
class _Scope:
    """A block that is being built.

    outside: for the head or the body of a loop, the depth of the block that holds the loop.
    expressions: those made in it. They cannot be used once it is closed, since it may not have run.
    """

    block: list[Statement]
    outside: int | None = None
    expressions: dict[Hashable, Node] = field(default_factory=dict)


class Graph:
    """A program under construction. Each method returns a node with the value asked for, new or already there.

    shortest_strip: the number of elements from which an array is kept as an array, and not taken apart.
    statements: the outermost block, in the order of execution.
    nodes: all of them, by their `id`.
    mask: true in the lanes for which the code now being built really runs.
    """

    def __init__(self, shortest_strip: int) -> None:
        self.shortest_strip = shortest_strip
        self.statements: list[Statement] = []
        self.nodes: list[Node] = []
        self._constants: dict[tuple[np.dtype, bytes], Node] = {}
        self._scopes = [_Scope(self.statements)]  # outermost first
        self.mask = self.const(True, BOOL)

    @property
    def depth(self) -> int:
        """Of the block being built."""
        return len(self._scopes) - 1

    @property
    def blocks_of_strips(self) -> dict[Hashable, Node]:
        """Where `strips` remembers what it has rebuilt in the block being built."""
        return self._scopes[-1].expressions

    def const(self, value: ArrayLike, dtype: np.dtype) -> Node:
        """A constant. It belongs to no block, and is written out wherever it is used."""
        number = np.asarray(value).astype(dtype)
        key = (dtype, number.tobytes())  # bytes tell -0 from 0, and find NaN again
        if key not in self._constants:
            self._constants[key] = self._new_node("const", dtype, (), number[()], depth=0)
        return self._constants[key]

    def known(self, numbers: np.ndarray) -> Node:
        """A strip of these constants, or a single constant if they are all the same."""
        contents = numbers.tobytes()
        if contents == contents[: numbers.itemsize] * numbers.size:
            return self.const(numbers.flat[0], numbers.dtype)
        key = (numbers.dtype, contents)
        if key not in self._constants:
            self._constants[key] = self._new_node("table", numbers.dtype, (), contents, numbers.size, depth=0)
        return self._constants[key]

    def node(self, op: str, dtype: np.dtype, *args: Node, attr: Hashable = None, length: int | None = None) -> Node:
        """The operation as it stands, unless its result is known or an equal one can be used again.

        length: by default, that of the strips among the args.
        """
        if args and all(arg.is_known for arg in args):
            numbers = folded(op, dtype, [arg.numbers for arg in args], attr)
            if numbers is not None:
                return self.known(numbers)

        if length is None:
            length = max((arg.length for arg in args), default=0)
        key = (op, dtype, attr, args, length)
        # A branch computes its own strips. Sharing one would make the code around it store that strip for it.
        stays_in_branch = length > 0 and op not in ("pick", "joined", "product")
        for scope in reversed(self._scopes):
            if key in scope.expressions:
                return scope.expressions[key]
            if stays_in_branch and scope.outside is None:
                break

        depth = self._best_depth(op, args)
        made = self._new_node(op, dtype, args, attr, length, depth)
        scope = self._scopes[depth]
        scope.expressions[key] = made
        if op == "joined":
            scope.block.extend(strips.assignment(made, made))
        elif op != "pick":  # which is read where it is used
            scope.block.append(made)
        return made

    def variable(self, dtype: np.dtype, length: int) -> Node:
        """A new strip, which has no value until something is written to it."""
        return self._new_node("filled", dtype, (), None, length)

    def append(self, statement: Statement) -> None:
        """Adds a statement to the block being built."""
        self._scopes[-1].block.append(statement)

    def unary(self, op: str, x: Node) -> Node:
        return self.node(op, x.dtype, x)

    def binary(self, op: str, x: Node, y: Node) -> Node:
        if x.constant and y.constant:
            return self.node(op, x.dtype, x, y)

        # One order of the operands, with a constant last, lets x + y and y + x be the same node.
        if op in _COMMUTATIVE and (x.constant, x.id) > (y.constant, y.id):
            x, y = y, x

        if y.constant:
            if op in _NEUTRAL_OPERANDS and y.attr == _NEUTRAL_OPERANDS[op]:
                return x
            if x.dtype == BOOL and op == "and":
                return x if y.attr else y
            if x.dtype == BOOL and op == "or":
                return y  # it is true, since false is neutral
        if x is y and op in ("and", "or"):
            return x
        return self.node(op, x.dtype, x, y)

    def compare(self, relation: str, x: Node, y: Node) -> Node:
        """relation: the name of a comparison in Python's `operator`, such as "le"."""
        return self.node("compare", BOOL, x, y, attr=relation)

    def select(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        if condition.constant:
            return if_true if condition.attr else if_false
        if if_true is if_false:
            return if_true
        if if_true.op == "select" and if_true.args[2] is if_false:
            # where(a, where(b, new, old), old) is where(a & b, new, old), and many values can share a & b.
            inner_condition, new, _ = if_true.args
            return self.select(condition & inner_condition, new, if_false)
        return self.node("select", if_true.dtype, condition, if_true, if_false)

    def convert(self, x: Node, dtype: np.dtype) -> Node:
        """The same number in another dtype. As in XLA, a float saturates at an integer's limits, and NaN gives 0."""
        if x.dtype == dtype:
            return x
        if dtype == BOOL:
            return x.compare("ne", 0)
        if x.dtype == BOOL:
            return x.where(self.const(1, dtype), self.const(0, dtype))
        return self.node("convert", dtype, x)

    def bitcast(self, x: Node, dtype: np.dtype) -> Node:
        """The same bits, read as another dtype of the same width."""
        return self.node("bitcast", dtype, x)

    def loop(
        self,
        first: Sequence[Node],
        condition: Callable[[list[Node]], Node],
        body: Callable[[list[Node]], Sequence[Node]],
        *,
        in_step: bool = False,
    ) -> list[Node]:
        """The values after `while condition(values): values = body(values)`. A finished lane keeps its values.

        in_step: all lanes are known to finish together, so that none needs to keep anything.
        """
        loop = Loop(carries=[], go=self.mask)
        outside = self.depth
        for value in first:
            args = () if value.length else (value,)
            loop.carries.append(self._new_node("carry", value.dtype, args, loop, value.length, outside + 1))

        changing = set()
        with self._inside(_Scope(loop.head, outside), self.mask):
            loop.go = condition(loop.carries) & self.mask
            check_scalars(loop.go)
            with self._inside(_Scope(loop.body, outside), loop.go):
                is_updated = self.const(True, BOOL) if in_step else loop.go
                for carry, following in zip(loop.carries, body(loop.carries), strict=True):
                    if self._update(carry, following, is_updated):
                        changing.add(carry)

        final = []
        for carry, initial in zip(loop.carries, first, strict=True):
            carry.depth = outside
            final.append(carry if carry in changing else initial)
            if carry.length and carry in changing:
                self._scopes[-1].block.extend(strips.assignment(carry, initial))
            elif carry.length:
                strips.make_alias(carry, initial)
        self.append(loop)
        return final

    def branch(self, condition: Node, body: Callable[[], Sequence[Node]], otherwise: Sequence[Node]) -> list[Node]:
        """`body()` where the condition holds and `otherwise` elsewhere. The body is skipped if no lane needs it."""
        if condition.constant:
            return list(body() if condition.attr else otherwise)

        is_needed = strips.reduced("or", condition) if condition.length else condition
        branch = Branch(guard=is_needed & self.mask)
        outside = self.depth
        merged = []
        with self._inside(_Scope(branch.body), branch.guard):
            for new, old in zip(body(), otherwise, strict=True):
                result = old
                if new is not old:
                    result = self._new_node("result", old.dtype, (), branch, old.length, outside)
                    branch.results.append(result)
                    self._merge(result, condition, new, old)
                merged.append(result)

        for result, old in zip(merged, otherwise, strict=True):
            if result.length and result is not old:
                self._scopes[-1].block.extend(strips.assignment(result, old))
        self.append(branch)
        return merged

    def _update(self, carry: Node, following: Node, where: Node) -> bool:
        """Gives a carry its next value in some lanes. Returns whether that can differ from its present one."""
        if not carry.length:
            check_scalars(following)
            carry.args = (carry.args[0], where.where(following, carry))
            return carry.args[1] is not carry
        writes = strips.update(carry, following, where, old=carry)
        self._scopes[-1].block.extend(writes)
        return bool(writes)

    def _merge(self, result: Node, condition: Node, new: Node, old: Node) -> None:
        """Gives a result of the branch being built its value."""
        if result.length:
            self._scopes[-1].block.extend(strips.update(result, new, condition, old))
        else:
            check_scalars(condition, new)
            result.args = (condition.where(new, old), old)

    def _best_depth(self, op: str, args: tuple[Node, ...]) -> int:
        """Where an operation is put: before any loops in which it would give the same on every turn.

        LLVM would do that for scalars, but not for strips. Nothing is taken out of a branch, which may seldom run.
        """
        needed = max((arg.depth for arg in args), default=self.depth)
        if op == "pick":
            return needed
        if op == "load":  # it also depends on the stores before it
            return self.depth
        depth = self.depth
        while (outside := self._scopes[depth].outside) is not None and needed <= outside:
            depth = outside
        return depth

    def _new_node(
        self, op: str, dtype: np.dtype, args: tuple[Node, ...], attr: object, length: int = 0, depth: int | None = None
    ) -> Node:
        if len(self.nodes) > MAX_NODES:
            raise Unsupported("the program is too large")
        made = Node(self, len(self.nodes), op, dtype, args, attr)
        made.length = length
        made.depth = self.depth if depth is None else depth
        self.nodes.append(made)
        return made

    @contextmanager
    def _inside(self, scope: _Scope, mask: Node) -> Iterator[None]:
        """Sends new statements to the scope's block, which runs for the lanes in `mask`."""
        outer_mask = self.mask
        self.mask = mask
        self._scopes.append(scope)
        yield
        self._scopes.pop()
        self.mask = outer_mask
