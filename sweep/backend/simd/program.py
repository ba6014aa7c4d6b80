"""A kernel's scalar graph together with what is live in it and where its results go."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Nodes, pack
from .graph import BOOL, F64, Branch, Buffer, Graph, Loop, Node, Statement, Store, Unsupported
from .lowering import Lowering
from .machine import Block

MAX_LIVE_NODES = 120_000


@dataclass
class Program:
    statements: list[Statement]
    results: list[Buffer | Nodes]
    scratch: list[Buffer]
    live: set[Any]

    @property
    def blocks(self) -> list[Block]:
        def block(x: Buffer | Nodes, is_result: bool) -> Block:
            dtype = x.dtype if isinstance(x, Buffer) else x.flat[0].dtype if x.size else F64
            return Block(dtype.str, x.shape, isinstance(x, Buffer), is_result)

        return [block(x, True) for x in self.results] + [block(x, False) for x in self.scratch]

    def loop_size(self) -> int:
        """The most values that any loop computes on every turn."""
        loops = (statement for statement in _walk(self.statements) if isinstance(statement, Loop))
        return max((sum(part in self.live for part in loop.body) for loop in loops), default=0)


def lower(closed: Any) -> Program:
    """`closed` takes one float64 vector: a cell's inputs."""
    graph = Graph()
    count = closed.in_avals[0].size
    with np.errstate(all="ignore"):
        inputs = pack((graph.node("input", F64, attr=k) for k in range(count)), (count,))
        outputs = Lowering(graph).call(closed, [inputs])
    results: list[Buffer | Nodes] = []
    for output in outputs:
        buffer = _whole_buffer(output)
        results.append(output if buffer is None or any(buffer is seen for seen in results) else buffer)
    live = _live(graph, results)
    if len(live) > MAX_LIVE_NODES:
        raise Unsupported(f"the program is too large ({len(live):,} operations)")
    buffers = [part for part in _walk(graph.statements) if isinstance(part, Buffer) and part in live]
    return Program(graph.statements, results, [b for b in buffers if all(b is not x for x in results)], live)


def _whole_buffer(output: Nodes) -> Buffer | None:
    """The buffer that an output repeats exactly: it can then be written straight into the result."""
    if not output.size or output.flat[0].op != "load" or output.flat[0].dtype == BOOL:
        return None
    buffer: Buffer = output.flat[0].attr[0]
    same = output.shape == buffer.shape
    return buffer if same and all(x.op == "load" and x.attr == (buffer, k) for k, x in enumerate(output.flat)) else None


def _walk(statements: list[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        if isinstance(statement, Loop):
            yield from _walk(statement.head + statement.body)
        elif isinstance(statement, Branch):
            yield from _walk(statement.body)


def _live(graph: Graph, results: list[Buffer | Nodes]) -> set[Any]:
    needs: dict[Buffer, list[Any]] = {}

    def find_stores(statements: list[Statement], enclosing: list[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, Store):
                needs.setdefault(statement.buffer, []).extend([statement, *enclosing])
            elif isinstance(statement, Loop | Branch):
                find_stores(statement.body, [*enclosing, statement])

    find_stores(graph.statements, [])
    live: set[Any] = set()
    pending: list[Any] = [part for x in results for part in ([x] if isinstance(x, Buffer) else x.flat)]
    while pending:
        item = pending.pop()
        if item in live or (isinstance(item, Node) and item.constant):
            continue
        live.add(item)
        if isinstance(item, Node):
            if item.op == "unsupported":
                raise Unsupported(item.attr)
            pending += item.args
            if item.op in ("carry", "result", "load"):
                pending.append(item.attr[0] if item.op == "load" else item.attr)
        elif isinstance(item, Buffer):
            pending += [*item.initial, *needs.get(item, [])]
        elif isinstance(item, Store):
            pending += [item.position, item.value, item.mask]
        else:
            pending.append(item.go if isinstance(item, Loop) else item.guard)
    return live
