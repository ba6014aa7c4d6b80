"""Orders the statements of each block, and gathers those on strips into fused loops.

A block is run in *rounds*. A round runs its statements on scalars, its matrix products, loops and branches, and then
one fused loop for each length of strip. An operation that reads a strip element by element can be in the same loop as
the one that computes it, and then takes it from a register. Any other reader has to wait for a later round.

At first every statement goes into the latest round that its readers allow. So a value is computed where it is used, and
is stored only if it is needed again later. A Runge-Kutta step then has at most one loop between each product with a
contact matrix and the next. In a block that is repeated, `lifetimes` moves statements back where that stores less.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..dependencies import loop_length, operands, read_as_a_whole, source_of, touches_a_buffer, walk
from ..nodes import Branch, FusedLoop, Loop, Node, Statement, Write
from ..ordering import depth_first
from ..positions import as_array
from ..strips import located
from .lifetimes import Dependencies, with_brief_lifetimes

# A loop keeps the order in which its operations were made, if no more values than this then wait for a reader. It is
# more than there are registers, since a few spills cost less than waiting on one long chain of operations. Empirical.
_MOST_WAITING = 40


def fused(block: list[Statement], is_repeated: bool = False) -> list[Statement]:
    """The block, and all blocks inside it, with every statement on strips in a `FusedLoop`. All must be live."""
    ordered = block
    if any(loop_length(statement) or isinstance(statement, Write) for statement in block):
        ordered = _Schedule(block, is_repeated).statements()
    for statement in block:
        if isinstance(statement, Loop):
            statement.head = fused(statement.head)
        if isinstance(statement, Loop | Branch):
            statement.body = fused(statement.body, is_repeated=isinstance(statement, Loop))
    return ordered


def _overwrites(statement: Statement) -> bool:
    return isinstance(statement, Write) and statement.overwrites


class _Schedule:
    """The rounds of one block, which are counted backwards from its end."""

    def __init__(self, block: list[Statement], is_repeated: bool) -> None:
        self._block = block
        self._lengths = {statement: loop_length(statement) for statement in block}
        self._waits_for: Dependencies = {}
        self._find_dependencies()

        self._overwritten: dict[Node, list[Write]] = defaultdict(list)
        for statement in block:
            if isinstance(statement, Write) and statement.overwrites and self._lengths[statement]:
                self._overwritten[statement.target].append(statement)

        self._rounds = {statement: int(self._would_read_too_late(statement)) for statement in block}
        for statement in reversed(block):
            for earlier, rounds in self._waits_for[statement].items():
                self._rounds[earlier] = max(self._rounds[earlier], self._rounds[statement] + rounds)
        if is_repeated:
            self._rounds = with_brief_lifetimes(self._rounds, self._waits_for, set(filter(_overwrites, block)))

    def statements(self) -> list[Statement]:
        by_round: dict[int, dict[int, list[Statement]]] = defaultdict(lambda: defaultdict(list))
        at_the_end = []
        for statement in self._block:
            length = self._lengths[statement]
            if _overwrites(statement) and not length:
                at_the_end.append(statement)
            else:
                by_round[self._rounds[statement]][length].append(statement)

        ordered: list[Statement] = []
        for number in sorted(by_round, reverse=True):
            by_length = by_round[number]
            ordered.extend(by_length.pop(0, []))
            for length, body in by_length.items():
                ordered.append(FusedLoop(length, self._in_order(body)))
        return ordered + at_the_end

    def _find_dependencies(self) -> None:
        makers: dict[Node, list[Statement]] = defaultdict(list)  # of each value, so far
        last_on_a_buffer = None
        for statement in self._block:
            waits_for = self._waits_for[statement] = {}
            inside = list(walk([statement]))
            for part in inside:
                as_a_whole = read_as_a_whole(part)
                for operand in operands(part):
                    for maker in makers.get(source_of(operand), ()):
                        is_in_step = maker is operand and operand not in as_a_whole and self._lengths[statement]
                        self._wait(waits_for, maker, in_one_loop=bool(is_in_step and operand.length))

            for target in _written(inside):
                if not isinstance(statement, Write) or statement.adds:  # plain writes fill separate parts
                    for maker in makers[target]:
                        self._wait(waits_for, maker, in_one_loop=False)
                if not _overwrites(statement):
                    makers[target].append(statement)
            for value in _defined(statement):
                makers[value].append(statement)

            if any(map(touches_a_buffer, inside)):
                if last_on_a_buffer is not None:
                    self._wait(waits_for, last_on_a_buffer, in_one_loop=False)
                last_on_a_buffer = statement

    def _wait(self, waits_for: dict[Statement, int], maker: Statement, in_one_loop: bool) -> None:
        needs_a_later_round = bool(self._lengths[maker]) and not in_one_loop
        waits_for[maker] = max(waits_for.get(maker, 0), int(needs_a_later_round))

    def _would_read_too_late(self, statement: Statement) -> bool:
        """Whether, in the last round, the statement might read an element that has already been overwritten.

        Reading the very positions that a write replaces is safe, since both then happen in one turn of one loop.
        """
        if not self._lengths[statement]:
            return False
        for operand in operands(statement):
            if not operand.length:
                continue
            source, positions = located(operand)
            writes = self._overwritten.get(source, [])
            if writes and operand in read_as_a_whole(statement):
                return True
            if any(write.positions == positions for write in writes):
                continue
            for write in writes:
                if np.isin(as_array(write.positions), as_array(positions)).any():
                    return True
        return False

    def _in_order(self, body: list[Statement]) -> list[Statement]:
        """The statements of one loop.

        They were made one operation after the other, each for all compartments. In that order neighbours do not wait
        for each other, and share their constants. But a value for each compartment is then held at once.
        """
        places = {statement: place for place, statement in enumerate(body)}
        last_reads = dict(places)
        for place, statement in enumerate(body):
            for maker in self._waits_for[statement].keys() & places.keys():
                last_reads[maker] = place
        ending = np.bincount(list(last_reads.values()), minlength=len(body))
        waiting = np.cumsum(1 - ending)
        return body if waiting.max() <= _MOST_WAITING else self._depth_first(body)

    def _depth_first(self, body: list[Statement]) -> list[Statement]:
        """The same statements, each just before its first reader, so that few values are in registers at a time."""
        members = set(body)
        are_read = {maker for statement in body for maker in self._waits_for[statement]}

        def makers_of(statement: Statement) -> list[Statement]:
            return [maker for maker in self._waits_for[statement] if maker in members]

        return depth_first([statement for statement in body if statement not in are_read], makers_of)


def _written(statements: list[Statement]) -> list[Node]:
    targets = (statement.target for statement in statements if isinstance(statement, Write))
    return list(dict.fromkeys(targets))


def _defined(statement: Statement) -> Iterator[Node]:
    """The values that a statement gives to those after it, other than by writes."""
    if isinstance(statement, Node):
        yield statement
    elif isinstance(statement, Loop):
        yield from (carry for carry in statement.carries if not carry.length)
    elif isinstance(statement, Branch):
        yield from (result for result in statement.results if not result.length)
