"""Writes the statements on strips as LLVM IR: fused loops, and whatever else reads or writes the workspace.

Each slot of the workspace is as wide as a vector of float64, whatever it holds. A boolean is kept as an integer with
all or none of its bits set, which is how a processor without mask registers holds it anyway.
"""

from collections.abc import Callable

import numpy as np

from ..dependencies import is_uniform, operands, read_as_a_whole
from ..instructions import Carried, Operand, Writer, literal, scalar_type
from ..nodes import BOOL, F64, I64, FusedLoop, Node, Statement, Store, Write
from ..positions import POSITION, Positions, as_array
from ..strips import Location, located
from .product_code import ProductRoutines
from .workspace import Workspace

# What the reductions start from, other than a maximum or a minimum. In -1, every bit is set.
_NEUTRAL = {"add": 0, "or": 0, "mul": 1, "and": -1}
# An element that no statement has read for this many is loaded again. LLVM would copy it to the stack. Empirical.
_LONGEST_KEPT = 6


class StripWriter:
    """base: the pointer to the workspace. result_bases: to the results that are strips."""

    def __init__(self, writer: Writer, workspace: Workspace, base: str, result_bases: dict[Node, str]) -> None:
        self._writer = writer
        self._places = workspace.places
        self._base = base
        self._result_bases = result_bases
        self._slot_bytes = writer.lanes * F64.itemsize
        self._routines = ProductRoutines(writer)
        # Within a fused loop: its counter, and what this turn has computed of addresses and has read.
        self._turn = "0"
        self._shared: dict[str, str] = {}
        self._read: dict[Location, str] = {}

    def fused_loop(self, loop: FusedLoop) -> None:
        writer = self._writer
        totals = [node for node in loop.body if isinstance(node, Node) and node.op in ("reduce", "running")]
        carried = [Carried(_before(node), node.dtype, _neutral(node), writer.name_of(node)) for node in totals]
        computed_here = set(loop.body)
        written_here = {write.target for write in loop.body if isinstance(write, Write)}
        last_reads: dict[Location, int] = {}
        with writer.counted_loop(loop.length, carried) as turn:
            self._turn = turn
            for place, statement in enumerate(loop.body):
                as_a_whole = read_as_a_whole(statement)
                for operand in operands(statement):
                    if not operand.length or operand in computed_here or operand in as_a_whole:
                        continue
                    location = located(operand)
                    is_stale = place - last_reads.get(location, place) > _LONGEST_KEPT
                    if is_stale and location.source not in written_here:
                        self._read_again(location)
                    last_reads[location] = place
                    writer.aliases[operand] = self._element_of_this_turn(location)
                self.statement(statement)
        self._turn = "0"
        writer.aliases.clear()
        self._forget()

    def statement(self, statement: Statement) -> None:
        """One turn of a statement in a fused loop, or all of one outside of any."""
        writer = self._writer
        if isinstance(statement, Write):
            self._write(statement)
        elif isinstance(statement, Store):
            writer.store(statement)
        elif isinstance(statement, Node):
            self._define(statement)
        if self._turn == "0":
            self._forget()

    def _forget(self) -> None:
        self._shared.clear()
        self._read.clear()

    def _define(self, node: Node) -> None:
        writer = self._writer
        if node.op == "product":
            left, right = (located(arg).source for arg in node.args)
            pointers = [self._start_of(operand) for operand in (node, left, right)]
            self._routines.call(node.attr, pointers, (left.is_known, right.is_known))
            return

        by_op: dict[str, Callable[[Node], str]] = {
            "element": self._element,
            "fetch": self._fetch,
            "reduce": self._running_total,
            "running": self._running_total,
        }
        if node.length:
            by_op["input"] = self._input
        writer.define(node, by_op[node.op](node) if node.op in by_op else None)
        if node in self._places:
            self._store(writer.typed(node), node.dtype, self._address(node, range(node.length)))

    # ---- addresses

    def _once(self, instruction: str) -> str:
        """The name of the instruction's value, which is written unless this turn already has it."""
        if instruction not in self._shared:
            self._shared[instruction] = self._writer.temporary(instruction)
        return self._shared[instruction]

    def _moving_part(self, positions: Positions) -> tuple[str, int]:
        """This turn's position, as the name of an integer and a constant to be added to it."""
        if isinstance(positions, range):
            return self._once(f"mul i64 {self._turn}, {positions.step}"), positions.start
        entry = scalar_type(POSITION)
        address = self._once(f"getelementptr {entry}, ptr {self._writer.table(positions)}, i64 {self._turn}")
        narrow = self._once(f"load {entry}, ptr {address}")
        return self._once(f"zext {entry} {narrow} to i64"), 0

    def _position(self, positions: Positions) -> str:
        moving, start = self._moving_part(positions)
        return self._once(f"add i64 {moving}, {start}")

    def _address(self, strip: Node, positions: Positions, offset: str | None = None) -> str:
        """Of this turn's element. All strips that a loop walks alike share one pointer, and differ by constants."""
        moving, start = self._moving_part(positions)
        if offset is not None:
            moving = self._once(f"add i64 {moving}, {offset}")
        return self._slot(moving, self._places[strip] + start)

    def _slot(self, moving: str, fixed: int) -> str:
        slot = f"[{self._slot_bytes} x i8]"
        shared = self._once(f"getelementptr inbounds {slot}, ptr {self._base}, i64 {moving}")
        return self._once(f"getelementptr inbounds {slot}, ptr {shared}, i64 {fixed}")

    def _start_of(self, strip: Node) -> str:
        if strip.is_known:
            return self._writer.table(strip.numbers.tobytes())
        return self._slot("0", self._places[strip])

    # ---- reading

    def _element_of_this_turn(self, location: Location) -> str:
        if location not in self._read:
            self._read[location] = self._writer.temporary(self._reading(location))
        return self._read[location]

    def _read_again(self, location: Location) -> None:
        """LLVM does not merge a volatile load with an earlier one."""
        source, positions = location
        if source.op != "table" and source.dtype == F64:
            loading = self._loading(F64, self._address(source, positions), "load volatile")
            self._read[location] = self._writer.temporary(loading)

    def _reading(self, location: Location) -> str:
        source, positions = location
        if source.op == "table":
            return self._writer.table_entry(source.attr, source.dtype, self._position(positions))
        return self._loading(source.dtype, self._address(source, positions))

    def _loading(self, dtype: np.dtype, address: str, instruction: str = "load") -> str:
        writer = self._writer
        if dtype != BOOL:
            return f"{instruction} {writer.vector_type(dtype)}, ptr {address}, align {dtype.itemsize}"
        return self._as_boolean(self._loading(I64, address))

    def _as_boolean(self, instruction: str) -> str:
        writer = self._writer
        return f"icmp slt {writer.vector_type(I64)} {writer.temporary(instruction)}, zeroinitializer"

    def _element(self, node: Node) -> str:
        source, positions = located(node.args[0])
        position = int(as_array(positions)[node.attr])
        return self._reading(Location(source, range(position, position + 1)))

    def _fetch(self, node: Node) -> str:
        """A plain load if the position is the same in all lanes, and otherwise a gather, which is far slower."""
        writer = self._writer
        source, position = node.args
        place = self._places[located(source).source]
        if is_uniform(position):
            return self._loading(node.dtype, self._slot(writer.in_first_lane(position), place))

        stored = I64 if node.dtype == BOOL else node.dtype
        first = self._slot("0", place)
        slots = writer.temporary(f"getelementptr [{self._slot_bytes} x i8], ptr {first}, {writer.typed(position)}")
        pointers_type = f"<{writer.lanes} x ptr>"
        lanes = f"{writer.vector_type(I64)} {writer.counting(1)}"
        pointers = writer.temporary(f"getelementptr {scalar_type(stored)}, {pointers_type} {slots}, {lanes}")
        gather = writer.gather(stored, Operand(pointers_type, pointers))
        return self._as_boolean(gather) if node.dtype == BOOL else gather

    def _input(self, node: Node) -> str:
        return self._writer.input(self._turn)

    def _running_total(self, node: Node) -> str:
        """A NaN takes the place of a running maximum or minimum, and no number can take its place again."""
        writer = self._writer
        op = node.attr
        (strip,) = node.args
        pair = f"{writer.typed(strip)}, {_before(node)}"
        if op in _NEUTRAL:
            return f"{writer.arithmetic(op, node.dtype)} {pair}"

        wins = writer.temporary(f"{writer.comparison('gt' if op == 'max' else 'lt', node.dtype)} {pair}")
        booleans = writer.vector_type(BOOL)
        if node.is_float:
            is_nan = writer.temporary(f"fcmp uno {writer.typed(strip)}, zeroinitializer")
            wins = writer.temporary(f"or {booleans} {wins}, {is_nan}")
        return f"select {booleans} {wins}, {writer.typed(strip)}, {writer.vector_type(node.dtype)} {_before(node)}"

    # ---- writing

    def _write(self, write: Write) -> None:
        writer = self._writer
        target = write.target
        if target in self._result_bases:
            writer.store_result(write.value, self._result_bases[target], self._position(write.positions))
            return

        offset = None if write.offset is None else writer.in_first_lane(write.offset)
        address = self._address(target, write.positions, offset)
        value = writer.typed(write.value)
        if write.overwrites:  # whatever reads this element later in the turn must get what was there
            self._element_of_this_turn(Location(target, write.positions))
        if write.adds:
            present = writer.temporary(self._loading(target.dtype, address))
            total = writer.temporary(f"{writer.arithmetic('add', target.dtype)} {value}, {present}")
            value = f"{writer.vector_type(target.dtype)} {total}"
        # LLVM would make a masked store of a value that keeps some lanes, which is very slow in AVX2 on AMD's
        # processors. It leaves a volatile store as it is.
        self._store(value, target.dtype, address, "store volatile" if write.overwrites else "store")

    def _store(self, typed_value: str, dtype: np.dtype, address: str, instruction: str = "store") -> None:
        writer = self._writer
        if dtype == BOOL:
            integers = writer.vector_type(I64)
            typed_value = f"{integers} {writer.temporary(f'sext {typed_value} to {integers}')}"
        writer.write(f"{instruction} {typed_value}, ptr {address}, align {dtype.itemsize}")


def _before(total: Node) -> str:
    """The name of a reduction's value before this turn."""
    return f"%before{total.id}"


def _neutral(total: Node) -> str:
    """What a reduction starts from."""
    dtype = total.dtype
    if total.attr in _NEUTRAL:
        return literal(np.int64(_NEUTRAL[total.attr]).astype(dtype))
    lowest, highest = (-np.inf, np.inf) if total.is_float else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return literal(dtype.type(lowest if total.attr == "max" else highest))
