"""Finds a place for each strip that must be in memory, in one workspace of *slots*.

A slot holds one element for all lanes. A strip has its slots from the statement that first writes it to the one that
last reads it, where a loop or a branch counts as one statement. After that they serve another strip, which keeps the
workspace small enough for the processor's caches.
"""

from collections import defaultdict

from ..dependencies import operands, read_as_a_whole, source_of, walk
from ..nodes import Branch, FusedLoop, Loop, Node, Statement, Write


class Workspace:
    """places: the first slot of each strip that is in memory. size: the number of slots."""

    def __init__(self, statements: list[Statement]) -> None:
        self.places: dict[Node, int] = {}
        self.size = 0
        self._in_memory = _in_memory(statements)
        self._taken: dict[Node, range] = {}
        if self._in_memory:
            self._place_block(statements)

    def _place_block(self, block: list[Statement]) -> None:
        """Places the strips that no block around this one has placed, unless only one block inside it touches them."""
        touched = [self._touched(statement) for statement in block]
        steps: dict[Node, list[int]] = defaultdict(list)
        for step, strips in enumerate(touched):
            for strip in strips:
                steps[strip].append(step)

        ending: dict[int, list[Node]] = defaultdict(list)
        for step, statement in enumerate(block):
            inner = _inner_block(statement)
            for strip in touched[step]:
                is_left_to_inner_block = bool(inner) and steps[strip] == [step]
                if strip not in self.places and not is_left_to_inner_block:
                    self._take(strip)
                    ending[steps[strip][-1]].append(strip)
            if inner:
                self._place_block(inner)
            for strip in ending.pop(step, []):
                del self._taken[strip]

    def _touched(self, statement: Statement) -> list[Node]:
        """The strips in memory that a statement, or any inside it, reads or writes."""
        nodes: list[Node] = []
        for part in walk([statement]):
            nodes.extend(map(source_of, operands(part)))
            if isinstance(part, Write):
                nodes.append(part.target)
            elif isinstance(part, Node):
                nodes.append(part)
        return [node for node in dict.fromkeys(nodes) if node in self._in_memory]

    def _take(self, strip: Node) -> None:
        """Gives it the first gap that is long enough.

        The number of slots is odd. Strips that are read side by side would otherwise compete for the same few places
        in the cache if their length is a power of two.
        """
        slots = strip.length | 1
        start = 0
        for taken in sorted(self._taken.values(), key=lambda taken: taken.start):
            if taken.start - start >= slots:
                break
            start = taken.stop
        self._taken[strip] = range(start, start + slots)
        self.places[strip] = start
        self.size = max(self.size, start + slots)


def _inner_block(statement: Statement) -> list[Statement]:
    if isinstance(statement, Loop):
        return statement.head + statement.body
    return statement.body if isinstance(statement, Branch) else []


def _in_memory(block: list[Statement]) -> set[Node]:
    """The strips that are read anywhere but element by element in the loop that computes them."""
    strips = set()
    for statement in block:
        parts = statement.body if isinstance(statement, FusedLoop) else [statement]
        computed_here = set(parts)
        for part in parts:
            as_a_whole = read_as_a_whole(part)
            for operand in operands(part):
                if operand.length and (operand not in computed_here or operand in as_a_whole):
                    strips.add(source_of(operand))
        strips |= _in_memory(_inner_block(statement))
    return {strip for strip in strips if strip.op != "table"}
