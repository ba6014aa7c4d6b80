"""What each statement reads and writes."""

from collections.abc import Iterator, Sequence

from .nodes import Branch, Buffer, FusedLoop, Loop, Node, Statement, Store, Write
from .positions import count
from .strips import located


def walk(statements: Sequence[Statement]) -> Iterator[Statement]:
    """Every statement, with those inside loops and branches."""
    for statement in statements:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.head)
        if isinstance(statement, Loop | Branch | FusedLoop):
            yield from walk(statement.body)


def operands(statement: Statement) -> Sequence[Node]:
    """The nodes that a statement itself reads, without those that statements inside it read."""
    if isinstance(statement, Node):
        return statement.args
    if isinstance(statement, Store):
        return [statement.position, statement.value, statement.mask]
    if isinstance(statement, Write):
        return [statement.value] if statement.offset is None else [statement.value, statement.offset]
    if isinstance(statement, Loop):
        return [statement.go, *(arg for carry in statement.carries if not carry.length for arg in carry.args)]
    if isinstance(statement, Branch):
        return [statement.guard, *(arg for result in statement.results for arg in result.args)]
    return []


def source_of(node: Node) -> Node:
    """The node itself, or the strip that it is picked from."""
    return located(node).source if node.op == "pick" else node


def loop_length(statement: Statement) -> int:
    """The number of turns of the loop that a statement on strips must be put in. It is 0 for any other."""
    if isinstance(statement, Node):
        if statement.op == "reduce":
            return statement.args[0].length
        return 0 if statement.op == "product" else statement.length
    if isinstance(statement, Store):
        return max(statement.position.length, statement.value.length)
    if isinstance(statement, Write):
        positions = count(statement.positions)
        return positions if positions > 1 else statement.value.length
    return 0


def read_as_a_whole(statement: Statement) -> Sequence[Node]:
    """The strips that a statement reads at positions of its own choosing, and that must therefore be in memory."""
    if not isinstance(statement, Node):
        return []
    if statement.op in ("element", "fetch"):
        return statement.args[:1]
    return statement.args if statement.op == "product" else []


def touches_a_buffer(statement: Statement) -> bool:
    return isinstance(statement, Buffer | Store) or (isinstance(statement, Node) and statement.op == "load")


def is_uniform(node: Node) -> bool:
    """Whether a value is sure to be the same in all lanes, as the counter of a loop with a fixed number of turns is."""
    pending = [node]
    seen = set()
    while pending:
        node = pending.pop()
        if node in seen or node.is_known:
            continue
        if not node.args or node.op == "load":  # an input, or what statements have put into memory
            return False
        seen.add(node)
        pending.extend(node.args)
    return True
