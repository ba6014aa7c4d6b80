"""Writes a program as LLVM IR: its loops, its branches, and the function around them.

The result is `void run(i64 count, ptr inputs, ptr blocks)`, which runs the program for one group of cells after the
other, with a cell in each lane.

    count   the number of cells, a positive multiple of the number of lanes
    inputs  float64, of the shape (input, cell)
    blocks  a pointer to the memory of each of `Program.blocks`

In LLVM a value is assigned only once. One that depends on the way by which a block was reached, such as a loop's
carry, is a `phi` instruction that lists a value for each block that may have come before.
"""

from .instructions import Writer, scalar_type
from .loops.writing import StripWriter
from .nodes import Branch, Buffer, FusedLoop, Loop, Node, Statement
from .program import Program

# LLVM does not align the stack for spills by itself, and a vector across two cache lines costs double.
_OPENING = """\
define void @run(i64 %count, ptr noalias %inputs, ptr noalias %blocks) nounwind alignstack(64) {
entry:
br label %cells
cells:
%cell = phi i64 [0, %entry], [%next, %advance]"""

_CLOSING = """\
br label %advance
advance:
%next = add i64 %cell, {lanes}
%more = icmp slt i64 %next, %count
br i1 %more, label %cells, label %done
done:
ret void
}}"""

# Tells LLVM that a branch is skipped eight times as often as it is run, so that it favours the code around it when it
# gives out registers. The ratio is a guess.
_RARELY_TAKEN = '!0 = !{!"branch_weights", i32 1, i32 8}'


def emit(program: Program, lanes: int) -> str:
    """The text of an LLVM module that defines `run`."""
    writer = Writer(lanes, first_label="cells")
    _Body(program, writer).write()

    lines = [_table(name, contents) for contents, name in writer.tables.items()]
    lines.extend(writer.declarations)
    lines.extend(writer.functions)
    lines.append(_OPENING)
    lines.extend(writer.lines)
    lines.append(_CLOSING.format(lanes=lanes))
    lines.append(_RARELY_TAKEN)
    return "\n".join(lines)


def _table(name: str, contents: bytes) -> str:
    """The definition of a table of constants, as a string with each byte written as a backslash and two hex digits."""
    escaped = "\\" + contents.hex("\\")
    return f'{name} = private constant [{len(contents)} x i8] c"{escaped}", align 8'


class _Body:
    """Writes what `run` does for one group of cells."""

    def __init__(self, program: Program, writer: Writer) -> None:
        self._program = program
        self._writer = writer

        self._bases = []  # the pointer to each block
        for number in range(len(program.blocks)):
            slot = writer.temporary(f"getelementptr ptr, ptr %blocks, i64 {number}")
            self._bases.append(writer.temporary(f"load ptr, ptr {slot}"))

        bases_of_strips = {}
        for result, base in zip(program.results, self._bases, strict=False):
            if isinstance(result.contents, Buffer):
                self._locate(result.contents, base, is_result=True)
            elif isinstance(result.contents, Node):
                bases_of_strips[result.contents] = base
        for buffer, base in zip(program.scratch, self._bases[len(program.results) :], strict=False):
            self._locate(buffer, base, is_result=False)
        self._strips = StripWriter(writer, program.workspace, self._bases[-1], bases_of_strips)

    def write(self) -> None:
        self._statements(self._program.statements)
        for result, base in zip(self._program.results, self._bases, strict=False):
            if isinstance(result.contents, list):
                for row, node in enumerate(result.contents):
                    self._writer.store_result(node, base, row)

    def _locate(self, buffer: Buffer, base: str, is_result: bool) -> None:
        """Finds this group's rows of a buffer. A result has a row for each cell; all groups use the same scratch."""
        writer = self._writer
        bytes_a_cell = 0
        if is_result:
            bytes_a_cell = buffer.size * buffer.dtype.itemsize
        offset = writer.temporary(f"mul i64 %cell, {bytes_a_cell}")
        writer.bases[buffer] = writer.temporary(f"getelementptr i8, ptr {base}, i64 {offset}")

    def _statements(self, statements: list[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, FusedLoop):
                self._strips.fused_loop(statement)
            elif isinstance(statement, Buffer):
                self._fill(statement)
            elif isinstance(statement, Loop):
                self._loop(statement)
            elif isinstance(statement, Branch):
                self._branch(statement)
            else:
                self._strips.statement(statement)

    def _merge(self, nodes: list[Node], first_label: str, second_label: str) -> None:
        """Gives each scalar its first or its second arg, by which of the two blocks came before this one."""
        writer = self._writer
        for node in nodes:
            if node.length:
                continue
            first, second = map(writer.name_of, node.args)
            ways = f"[{first}, %{first_label}], [{second}, %{second_label}]"
            writer.define(node, f"phi {writer.vector_type(node.dtype)} {ways}")

    def _loop(self, loop: Loop) -> None:
        writer = self._writer
        before = writer.label
        head = writer.fresh("head")
        body = writer.fresh("body")
        # The head must name the block that jumps back to it before the body's own last block is known.
        latch = writer.fresh("latch")
        after = writer.fresh("after")

        writer.write(f"br label %{head}")
        writer.start_block(head)
        self._merge(loop.carries, before, latch)
        self._statements(loop.head)
        goes_on = writer.any_lane(loop.go)
        writer.write(f"br i1 {goes_on}, label %{body}, label %{after}")

        writer.start_block(body)
        self._statements(loop.body)
        writer.write(f"br label %{latch}")

        writer.start_block(latch)
        writer.write(f"br label %{head}")
        writer.start_block(after)

    def _branch(self, branch: Branch) -> None:
        writer = self._writer
        before = writer.label
        taken = writer.fresh("taken")
        after = writer.fresh("after")

        is_needed = writer.any_lane(branch.guard)
        writer.write(f"br i1 {is_needed}, label %{taken}, label %{after}, !prof !0")

        writer.start_block(taken)
        self._statements(branch.body)
        writer.write(f"br label %{after}")
        last_inside = writer.label

        writer.start_block(after)
        self._merge(branch.results, last_inside, before)

    def _fill(self, buffer: Buffer) -> None:
        """The lanes' rows lie end to end, so one short loop of plain stores fills them all."""
        if buffer.filler is None:
            return
        writer = self._writer
        with writer.counted_loop(buffer.size, step=writer.lanes) as position:
            element = scalar_type(buffer.dtype)
            address = writer.temporary(f"getelementptr {element}, ptr {writer.bases[buffer]}, i64 {position}")
            writer.write(f"store {writer.typed(buffer.filler)}, ptr {address}, align 1")
