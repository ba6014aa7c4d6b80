"""The LLVM instruction for each node, with its scalar widened to a vector of lanes.

The syntax is that of the LLVM Language Reference, https://llvm.org/docs/LangRef.html. A node's value is called %v and
its number, and any other value %t and a number. The code may use the names that `emit` defines: %inputs, %count for
the number of cells, and %cell for the cell in the first lane.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .dependencies import is_uniform
from .nodes import BOOL, F64, I64, Buffer, Node, Store

# `contract` lets LLVM fuse a product and a sum into one instruction that rounds once. No other liberty is given.
_FLOAT_ARITHMETIC = {
    "add": "fadd contract",
    "sub": "fsub contract",
    "mul": "fmul contract",
    "exact_mul": "fmul",
    "div": "fdiv",
    "rem": "frem",
}
# These have the same name in LLVM as in the graph, whatever the sign of the integer type.
_INTEGER_ARITHMETIC = {"add", "sub", "mul", "and", "or", "xor", "shl", "lshr", "ashr"}
# These are calls of llvm.fabs and so on.
_INTRINSICS = {"fabs", "sqrt", "floor", "ceil", "rint", "round", "fma", "copysign"}
# An "ordered" comparison is false if either side is NaN, and an "unordered" one true.
_FLOAT_RELATIONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
_FLOAT_TYPES = {4: "float", 8: "double"}

_ALL_LANES = "splat (i1 true)"


class Operand(NamedTuple):
    """An argument of a call."""

    type: str
    name: str


class Carried(NamedTuple):
    """A vector that a counted loop changes: its name within a turn, its first value, and the name of its next."""

    name: str
    dtype: np.dtype
    first: str
    following: str


def scalar_type(dtype: np.dtype) -> str:
    """LLVM's name for a dtype. Its integers have no sign; the instructions have."""
    if dtype.kind == "f":
        return _FLOAT_TYPES[dtype.itemsize]
    if dtype == BOOL:
        return "i1"
    return f"i{8 * dtype.itemsize}"


def literal(value: np.generic) -> str:
    """A constant that is the same in all lanes. LLVM takes a float of either width exactly as the bits of a double."""
    text = str(value.item()).lower()
    if value.dtype.kind == "f":
        text = "0x" + struct.pack(">d", value.item()).hex()
    return f"splat ({scalar_type(value.dtype)} {text})"


def _sign_letter(dtype: np.dtype) -> str:
    """What the name of an integer instruction starts with, where the sign matters."""
    return "s" if dtype.kind == "i" else "u"


class Writer:
    """Collects the lines of one function, and what must be declared before it.

    The methods that return an instruction do not write it, but may write others that it needs.

    label: of the block being written.
    declarations: of the functions called, as an ordered set.
    functions: the lines of those that are defined in the same module.
    tables: the global name of each table of constants, by its bytes.
    bases: for each buffer, the pointer to its row for the first lane.
    aliases: within a fused loop, the name of this turn's element of each strip that it reads from memory.
    """

    def __init__(self, lanes: int, first_label: str) -> None:
        self.lanes = lanes
        self.label = first_label
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.functions: list[str] = []
        self.tables: dict[bytes, str] = {}
        self.bases: dict[Buffer, str] = {}
        self.aliases: dict[Node, str] = {}
        self._names_given = 0

    def vector_type(self, dtype: np.dtype) -> str:
        return f"<{self.lanes} x {scalar_type(dtype)}>"

    def name_of(self, node: Node) -> str:
        """How an instruction refers to a node. A constant is written in place."""
        if node.constant:
            return literal(node.attr)
        return self.aliases.get(node) or f"%v{node.id}"

    def typed(self, node: Node) -> str:
        return f"{self.vector_type(node.dtype)} {self.name_of(node)}"

    def fresh(self, stem: str) -> str:
        """A name that has not been used yet."""
        self._names_given += 1
        return f"{stem}{self._names_given}"

    def write(self, line: str) -> None:
        self.lines.append(line)

    def temporary(self, instruction: str) -> str:
        """Writes the instruction, and returns the name of its value."""
        name = self.fresh("%t")
        self.write(f"{name} = {instruction}")
        return name

    def define(self, node: Node, instruction: str | None = None) -> None:
        """Writes the instructions that compute a node, of which the last may be given."""
        self.write(f"%v{node.id} = {instruction or self._instruction(node)}")

    def start_block(self, label: str) -> None:
        self.write(f"{label}:")
        self.label = label

    @contextmanager
    def counted_loop(self, turns: int, carried: Sequence[Carried] = (), step: int = 1) -> Iterator[str]:
        """What is written inside is repeated, at least once. Gives the name of the counter, which starts at 0."""
        before = self.label
        turn = self.fresh("turn")
        self.write(f"br label %{turn}")
        self.start_block(turn)
        self.write(f"%{turn}.at = phi i64 [0, %{before}], [%{turn}.next, %{turn}.end]")
        for name, dtype, first, following in carried:
            self.write(f"{name} = phi {self.vector_type(dtype)} [{first}, %{before}], [{following}, %{turn}.end]")
        yield f"%{turn}.at"
        self.write(f"br label %{turn}.end")
        self.start_block(f"{turn}.end")
        self.write(f"%{turn}.next = add nuw nsw i64 %{turn}.at, {step}")
        more = self.temporary(f"icmp ne i64 %{turn}.next, {turns * step}")
        self.write(f"br i1 {more}, label %{turn}, label %{turn}.after")
        self.start_block(f"{turn}.after")

    def any_lane(self, mask: Node) -> str:
        """The name of a single boolean, which tells whether the mask holds in any lane."""
        function = f"llvm.vector.reduce.or.v{self.lanes}i1"
        return self.temporary(self._call("i1", function, self._operand(mask)))

    def in_first_lane(self, integer: Node) -> str:
        """The name of a single integer."""
        return self.temporary(f"extractelement {self.typed(integer)}, i32 0")

    def in_all_lanes(self, single: str, dtype: np.dtype) -> str:
        vector = self.vector_type(dtype)
        in_first = self.temporary(f"insertelement {vector} poison, {scalar_type(dtype)} {single}, i32 0")
        return f"shufflevector {vector} {in_first}, {vector} poison, <{self.lanes} x i32> zeroinitializer"

    def counting(self, step: int) -> str:
        """The constant that holds each lane's number times `step`."""
        return "<" + ", ".join(f"i64 {lane * step}" for lane in range(self.lanes)) + ">"

    def table(self, contents: bytes) -> str:
        """The pointer to these constants."""
        return self.tables.setdefault(contents, f"@table{len(self.tables)}")

    def table_entry(self, contents: bytes, dtype: np.dtype, position: str) -> str:
        """One constant of a table, for all lanes. A boolean takes a byte there."""
        stored = "i8" if dtype == BOOL else scalar_type(dtype)
        address = self.temporary(f"getelementptr {stored}, ptr {self.table(contents)}, i64 {position}")
        entry = self.temporary(f"load {stored}, ptr {address}")
        if dtype == BOOL:
            entry = self.temporary(f"trunc i8 {entry} to i1")
        return self.in_all_lanes(entry, dtype)

    def input(self, row: int | str) -> str:
        return f"load {self.vector_type(F64)}, ptr {self._column_address('%inputs', F64, row)}, align 8"

    def store_result(self, node: Node, base: str, row: int | str) -> None:
        value = self.typed(node)
        if node.dtype == BOOL:  # LLVM would store a bit for each lane, where NumPy has a byte
            as_bytes = f"<{self.lanes} x i8>"
            widened = self.temporary(f"zext {value} to {as_bytes}")
            value = f"{as_bytes} {widened}"
        self.write(f"store {value}, ptr {self._column_address(base, node.dtype, row)}, align 1")

    def store(self, store: Store) -> None:
        """Writes a store into each lane's own row of a buffer, where the mask holds."""
        function = f"llvm.masked.scatter.{self._suffix(store.buffer.dtype)}.v{self.lanes}p0"
        pointers = self._buffer_addresses(store.buffer, store.position)
        self.write(self._call("void", function, self._operand(store.value), pointers, self._operand(store.mask)))

    def arithmetic(self, op: str, dtype: np.dtype) -> str:
        """The start of the instruction for a binary operation."""
        if dtype.kind == "f":
            return _FLOAT_ARITHMETIC[op]
        return op if op in _INTEGER_ARITHMETIC else _sign_letter(dtype) + op

    def comparison(self, relation: str, dtype: np.dtype) -> str:
        """The start of the instruction that compares two values of this dtype."""
        if dtype.kind == "f":
            return f"fcmp {_FLOAT_RELATIONS[relation]}"
        if relation not in ("eq", "ne"):
            relation = _sign_letter(dtype) + relation
        return f"icmp {relation}"

    def _column_address(self, base: str, dtype: np.dtype, row: int | str) -> str:
        """A pointer to the lanes' values in one row of an array of the shape (row, cell)."""
        row_start = self.temporary(f"mul i64 %count, {row}")
        offset = self.temporary(f"add i64 {row_start}, %cell")
        return self.temporary(f"getelementptr i{8 * dtype.itemsize}, ptr {base}, i64 {offset}")

    def _instruction(self, node: Node) -> str:
        op = node.op
        if op in _FLOAT_ARITHMETIC or op in _INTEGER_ARITHMETIC:
            return f"{self.arithmetic(op, node.dtype)} {self._pair(node)}"
        if op == "select":
            operands = ", ".join(map(self.typed, node.args))
            return f"select {operands}"
        if op == "compare":
            return f"{self.comparison(node.attr, node.args[0].dtype)} {self._pair(node)}"
        if op == "neg":
            return f"fneg {self.typed(node.args[0])}"
        if op in _INTRINSICS:
            function = f"llvm.{op}.{self._suffix(node.dtype)}"
            return self._call(self.vector_type(node.dtype), function, *map(self._operand, node.args))
        if op == "convert":
            return self._conversion(node.args[0], node.dtype)
        if op in ("bitcast", "copy"):
            return f"bitcast {self.typed(node.args[0])} to {self.vector_type(node.dtype)}"
        if op == "input":
            return self.input(node.attr)
        if op == "load":
            return self.gather(node.dtype, self._buffer_addresses(node.attr, node.args[0]))
        if op == "lookup":
            return self._lookup(node)
        if op == "libm":
            return self._lane_by_lane(node)
        raise ValueError(f'no instruction computes a node of the kind "{op}"')

    def _pair(self, node: Node) -> str:
        """The operands of a binary instruction, which share one type."""
        left, right = node.args
        return f"{self.typed(left)}, {self.name_of(right)}"

    def _conversion(self, x: Node, dtype: np.dtype) -> str:
        """Between any two types of numbers. The graph has turned conversions of booleans into other nodes."""
        to_float = dtype.kind == "f"
        if x.is_float and not to_float:
            # The plain instruction is undefined out of range. This one saturates, and gives 0 for NaN.
            function = f"llvm.fpto{_sign_letter(dtype)}i.sat.{self._suffix(dtype)}.{self._suffix(x.dtype)}"
            return self._call(self.vector_type(dtype), function, self._operand(x))

        widens = dtype.itemsize > x.dtype.itemsize
        if x.is_float:
            op = "fpext" if widens else "fptrunc"
        elif to_float:
            op = f"{_sign_letter(x.dtype)}itofp"
        elif widens:
            op = "sext" if x.dtype.kind == "i" else "zext"
        elif dtype.itemsize == x.dtype.itemsize:
            op = "bitcast"
        else:
            op = "trunc"
        return f"{op} {self.typed(x)} to {self.vector_type(dtype)}"

    def _lookup(self, node: Node) -> str:
        (position,) = node.args
        if is_uniform(position):
            return self.table_entry(node.attr, node.dtype, self.in_first_lane(position))
        table = self.table(node.attr)
        pointers = self.temporary(f"getelementptr {scalar_type(node.dtype)}, ptr {table}, {self.typed(position)}")
        return self.gather(node.dtype, Operand(f"<{self.lanes} x ptr>", pointers))

    def _lane_by_lane(self, node: Node) -> str:
        """Calls a C function of doubles for each lane, and puts the results into a vector."""

        def insert_result(vector: str, lane: int) -> str:
            arguments = []
            for arg in node.args:
                element = self.temporary(f"extractelement {self.typed(arg)}, i32 {lane}")
                arguments.append(Operand("double", element))
            result = self.temporary(self._call("double", node.attr, *arguments))
            return f"insertelement {self.vector_type(node.dtype)} {vector}, double {result}, i32 {lane}"

        last_lane = self.lanes - 1
        vector = "poison"  # LLVM's word for a value that is never used
        for lane in range(last_lane):
            vector = self.temporary(insert_result(vector, lane))
        return insert_result(vector, last_lane)

    def _buffer_addresses(self, buffer: Buffer, position: Node) -> Operand:
        """A pointer for each lane, to a position in that lane's own row of the buffer."""
        integers = self.vector_type(I64)
        offsets = self.temporary(f"add {self.typed(position)}, {self.counting(buffer.size)}")
        base = self.bases[buffer]
        pointers = self.temporary(f"getelementptr {scalar_type(buffer.dtype)}, ptr {base}, {integers} {offsets}")
        return Operand(f"<{self.lanes} x ptr>", pointers)

    def gather(self, dtype: np.dtype, pointers: Operand) -> str:
        function = f"llvm.masked.gather.{self._suffix(dtype)}.v{self.lanes}p0"
        lanes_loaded = Operand(self.vector_type(BOOL), _ALL_LANES)
        in_other_lanes = Operand(self.vector_type(dtype), "poison")
        return self._call(self.vector_type(dtype), function, pointers, lanes_loaded, in_other_lanes)

    def _call(self, result_type: str, function: str, *arguments: Operand) -> str:
        types = ", ".join(argument.type for argument in arguments)
        self.declarations[f"declare {result_type} @{function}({types})"] = None
        values = ", ".join(f"{argument.type} {argument.name}" for argument in arguments)
        return f"call {result_type} @{function}({values})"

    def _operand(self, node: Node) -> Operand:
        return Operand(self.vector_type(node.dtype), self.name_of(node))

    def _suffix(self, dtype: np.dtype) -> str:
        """A vector type as the names of LLVM's intrinsic functions spell it, such as v8f64."""
        letter = "f" if dtype.kind == "f" else "i"
        return f"v{self.lanes}{letter}{8 * dtype.itemsize}"
