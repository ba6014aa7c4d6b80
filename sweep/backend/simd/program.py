"""The part of a kernel's graph that its results need, in the order in which it runs, and where those results go.

A statement is *live* if a result depends on it. Only those are kept, which drops whatever diffrax computes that no
output needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.base.limits import MIB

from . import strips
from .dependencies import operands, walk
from .graph import Graph, Unsupported
from .loops.fusion import fused
from .loops.mosaics import dtype_of, is_mosaic
from .loops.pieces import as_strip
from .loops.workspace import Workspace
from .machine import Block
from .nodes import BOOL, F64, Branch, Buffer, FusedLoop, Loop, Node, Nodes, Statement, Store, Write
from .ordering import in_register_order

# A larger program is left to XLA, because LLVM would take too long over it. The value is empirical.
MAX_LIVE_NODES = 120_000
# So is one whose strips need more memory than this for each lane, since every thread has a workspace of its own.
_MOST_BYTES_A_LANE = 64 * MIB


@dataclass(frozen=True)
class Result:
    """An array that the caller gets.

    contents: its scalars, which are stored at the end; or a strip, whose writes go straight into the result; or a
        buffer, which its loop fills in the result's place.
    """

    dtype: np.dtype
    shape: tuple[int, ...]
    contents: list[Node] | Node | Buffer


@dataclass
class Program:
    """All that `emit` needs.

    scratch: the buffers that are no result.
    live: the statements, with the carries and the results of branches that are needed.
    """

    statements: list[Statement]
    results: list[Result]
    scratch: list[Buffer]
    workspace: Workspace
    live: set[Statement]

    @property
    def blocks(self) -> list[Block]:
        """The memory that a caller must provide, in the order in which the code expects it. The workspace is last."""
        blocks = []
        for result in self.results:
            by_cell = isinstance(result.contents, Buffer)
            blocks.append(Block(result.dtype.str, result.shape, by_cell, is_result=True))
        for buffer in self.scratch:
            blocks.append(Block(buffer.dtype.str, buffer.shape, by_cell=True, is_result=False))
        return [*blocks, Block(F64.str, (self.workspace.size,), by_cell=False, is_result=False)]

    def loop_size(self) -> int:
        """The most values that any loop computes on every turn. A branch or an inner loop counts as one."""
        largest = 0
        for statement in walk(self.statements):
            if isinstance(statement, Loop):
                largest = max(largest, sum(map(_values_computed, statement.body)))
        return largest


def _values_computed(statement: Statement) -> int:
    if isinstance(statement, FusedLoop):
        return statement.length * len(statement.body)
    return 1


def live_program(graph: Graph, outputs: Sequence[Nodes]) -> Program:
    """The program that computes `outputs`. Raises `Unsupported` if it is too large, or needs an unknown primitive."""
    results = []
    result_buffers: set[Buffer] = set()
    for output in outputs:
        results.append(Result(dtype_of(graph, output), output.shape, _contents(graph, output, result_buffers)))

    live = _live_statements(graph, results)
    if len(live) > MAX_LIVE_NODES:
        raise Unsupported(f"the program is too large ({len(live):,} operations)")
    statements = in_register_order(fused(_only_live(graph.statements, live)))

    workspace = Workspace(statements)
    if workspace.size * F64.itemsize > _MOST_BYTES_A_LANE:
        raise Unsupported(f"its arrays are too large ({workspace.size:,} numbers for each cell)")
    scratch = [statement for statement in walk(statements) if isinstance(statement, Buffer)]
    scratch = [buffer for buffer in scratch if buffer not in result_buffers]
    return Program(statements, results, scratch, workspace, live)


def _contents(graph: Graph, output: Nodes, result_buffers: set[Buffer]) -> list[Node] | Node | Buffer:
    """For `Result.contents`. A buffer is added to `result_buffers`, since it cannot lie in a second result too."""
    nodes = [as_strip(graph, output)] if is_mosaic(output) else list(output.flat)
    buffer = _whole_buffer(nodes, output.shape)
    if buffer is not None and buffer not in result_buffers:
        result_buffers.add(buffer)
        return buffer
    if not is_mosaic(output):
        return nodes

    target = graph.variable(nodes[0].dtype, output.size)
    for write in strips.assignment(target, nodes[0]):
        graph.append(write)
    return target


def _whole_buffer(nodes: list[Node], shape: tuple[int, ...]) -> Buffer | None:
    """The buffer that an output's nodes repeat exactly, if there is one."""
    if not nodes or nodes[0].dtype == BOOL:
        return None
    buffer: Buffer = nodes[0].attr
    if any(node.op != "load" or node.attr is not buffer for node in nodes):
        return None
    positions = np.hstack([node.args[0].numbers for node in nodes])
    is_whole = shape == buffer.shape and np.array_equal(positions, np.arange(buffer.size))
    return buffer if is_whole else None


def _only_live(block: list[Statement], live: set[Statement]) -> list[Statement]:
    """The block without its dead statements. Its loops and branches lose theirs too."""
    kept = [statement for statement in block if statement in live]
    for statement in kept:
        if isinstance(statement, Loop):
            statement.carries = [carry for carry in statement.carries if carry in live]
            statement.head = _only_live(statement.head, live)
        if isinstance(statement, Branch):
            statement.results = [result for result in statement.results if result in live]
        if isinstance(statement, Loop | Branch):
            statement.body = _only_live(statement.body, live)
    return kept


def _live_statements(graph: Graph, results: list[Result]) -> set[Statement]:
    """Everything that can be reached backwards from the results. Constants are no statements, and are left out."""
    writers: dict[Statement, list[Statement]] = {}
    _find_writers(graph.statements, [], writers)

    pending: list[Statement] = []
    for result in results:
        pending.extend(result.contents if isinstance(result.contents, list) else [result.contents])

    live: set[Statement] = set()
    while pending:
        statement = pending.pop()
        if statement in live:
            continue
        if isinstance(statement, Node) and statement.is_known:
            continue
        live.add(statement)
        pending.extend(_needs(statement))
        pending.extend(writers.get(statement, ()))
    return live


def _find_writers(
    statements: list[Statement], enclosing: list[Statement], writers: dict[Statement, list[Statement]]
) -> None:
    """Adds to `writers` the statements that change each buffer or strip, with the loops and branches around them."""
    for statement in statements:
        if isinstance(statement, Store | Write):
            changed = statement.buffer if isinstance(statement, Store) else statement.target
            writers.setdefault(changed, []).extend([statement, *enclosing])
        if isinstance(statement, Loop):
            _find_writers(statement.head, [*enclosing, statement], writers)
        if isinstance(statement, Loop | Branch):
            _find_writers(statement.body, [*enclosing, statement], writers)


def _needs(statement: Statement) -> Sequence[Statement]:
    """What a statement directly depends on, but for what is written to it."""
    if isinstance(statement, Loop):
        return [statement.go]
    if isinstance(statement, Branch):
        return [statement.guard]
    if isinstance(statement, Node):
        if statement.op == "unsupported":
            raise Unsupported(statement.attr)
        if statement.op in ("carry", "result", "load"):
            loop_branch_or_buffer = statement.attr
            return [*statement.args, loop_branch_or_buffer]
    return operands(statement)
