"""The routines that multiply matrices, in LLVM IR, with a cell in each lane.

The result is made tile by tile. A tile's sums stay in registers while a loop runs over the terms, so that each element
that is loaded serves a whole row or column of the tile (Goto and van de Geijn 2008, ACM Trans. Math. Softw. 34, 12).
Products of one layout share a routine, as the stages of a Runge-Kutta step do.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ..instructions import Carried, Writer
from ..nodes import F64
from .products import Factor, Layout

# A tile's rows, by its columns. It has enough sums to hide the latency of a multiply-add, and with its operands it fits
# the 16 registers of AVX2.
_TILE_ROWS = {1: 8, 2: 6, 3: 4}


class _Lines(NamedTuple):
    """The rows or the columns of a tile. first: the name of an integer."""

    first: str
    size: int


class ProductRoutines:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._names: dict[tuple[Layout, tuple[bool, bool]], str] = {}

    def call(self, layout: Layout, pointers: list[str], are_tables: tuple[bool, bool]) -> None:
        """pointers: to the result and the two operands. are_tables: whether each operand is one for all lanes."""
        key = (layout, are_tables)
        if key not in self._names:
            self._names[key] = f"@product{len(self._names)}"
            self._writer.functions.extend(_Routine(self._writer.lanes, layout, are_tables).text(self._names[key]))
        arguments = ", ".join(f"ptr {pointer}" for pointer in pointers)
        self._writer.write(f"call void {self._names[key]}({arguments})")


class _Routine:
    def __init__(self, lanes: int, layout: Layout, are_tables: tuple[bool, bool]) -> None:
        self._writer = Writer(lanes, first_label="entry")
        self._layout = layout
        self._are_tables = are_tables
        self._vector = self._writer.vector_type(F64)

    def text(self, name: str) -> list[str]:
        layout = self._layout
        # Four columns make two equal tiles, where three at a time would leave a lone one.
        tile_columns = 2 if layout.columns == 4 else min(layout.columns, max(_TILE_ROWS))
        with self._writer.counted_loop(layout.batches) as batch:
            for columns in self._tiles(layout.columns, tile_columns):
                for rows in self._tiles(layout.rows, _TILE_ROWS[columns.size]):
                    self._tile(batch, rows, columns)
        opening = f"define internal void {name}(ptr noalias %result, ptr %left, ptr %right) nounwind noinline {{"
        return [opening, "entry:", *self._writer.lines, "ret void", "}"]

    def _tiles(self, total: int, size: int) -> Iterator[_Lines]:
        """Yields once inside a loop over the whole tiles, and once for what is left."""
        whole, left_over = divmod(total, size)
        if whole:
            with self._writer.counted_loop(whole) as tile:
                yield _Lines(self._writer.temporary(f"mul i64 {tile}, {size}"), size)
        if left_over:
            yield _Lines(str(whole * size), left_over)

    def _tile(self, batch: str, rows: _Lines, columns: _Lines) -> None:
        writer = self._writer
        layout = self._layout
        places = list(itertools.product(range(rows.size), range(columns.size)))
        sums = [Carried(writer.fresh("%before"), F64, "zeroinitializer", writer.fresh("%sum")) for _ in places]

        with writer.counted_loop(layout.terms, sums) as term:
            left = self._elements("%left", layout.left, self._are_tables[0], batch, rows, term)
            right = list(self._elements("%right", layout.right, self._are_tables[1], batch, columns, term))
            totals = iter(sums)
            for of_row in left:  # each is loaded only now, so that one register serves them all
                for of_column, total in zip(right, totals, strict=False):
                    product = writer.temporary(f"fmul contract {self._vector} {of_row}, {of_column}")
                    writer.write(f"{total.following} = fadd contract {self._vector} {total.name}, {product}")

        corner = self._sum((batch, layout.rows * layout.columns), (columns.first, layout.rows), (rows.first, 1))
        for (row, column), total in zip(places, sums, strict=True):
            address = self._address("%result", self._vector, corner, column * layout.rows + row)
            writer.write(f"store {self._vector} {total.following}, ptr {address}, align 8")

    def _elements(
        self, base: str, factor: Factor, is_table: bool, batch: str, lines: _Lines, term: str
    ) -> Iterator[str]:
        """The element of each of the tile's lines for one term."""
        writer = self._writer
        first = self._sum((batch, factor.batch_stride), (lines.first, factor.line_stride), (term, factor.term_stride))
        element_type = "double" if is_table else self._vector
        for line in range(lines.size):
            address = self._address(base, element_type, first, factor.start + line * factor.line_stride)
            element = writer.temporary(f"load {element_type}, ptr {address}, align 8")
            yield writer.temporary(writer.in_all_lanes(element, F64)) if is_table else element

    def _sum(self, *terms: tuple[str, int]) -> str:
        """Of integers, each times its stride."""
        total = "0"
        for index, stride in terms:
            scaled = self._writer.temporary(f"mul i64 {index}, {stride}")
            total = self._writer.temporary(f"add i64 {total}, {scaled}")
        return total

    def _address(self, base: str, element_type: str, moving: str, fixed: int) -> str:
        shared = self._writer.temporary(f"getelementptr {element_type}, ptr {base}, i64 {moving}")
        return self._writer.temporary(f"getelementptr {element_type}, ptr {shared}, i64 {fixed}")
