"""Where a matrix may have entries other than zero. It is the same for every cell, and known before tracing."""

import functools
from typing import NamedTuple

import numpy as np

# These are empirical.
_LONG_LINE = 6  # entries, from which a row or a column may belong to a `Block`
_FILLED = 0.5  # the least share of its places that a block must have entries in


class Block(NamedTuple):
    """The part of a pattern that is nearly full, as a contact matrix makes it. It may be empty.

    rows, columns: its indices, which need not be neighbours. others: the numbers of the entries outside it.
    """

    rows: np.ndarray
    columns: np.ndarray
    others: np.ndarray


class Pattern:
    """The entries are numbered row by row. Two patterns with the same content are equal, and share their traces.

    mask: (row, column), true where there is an entry.
    rows, columns: (entry,), the place of each.
    late: a mask of the unknowns whose pivot may vanish until those that they exchange with are eliminated.
    """

    def __init__(self, mask: np.ndarray, late: np.ndarray | None = None) -> None:
        self.mask = mask
        self.rows, self.columns = np.nonzero(mask)
        self.late = np.zeros(len(mask), bool) if late is None else late
        self._content = (mask.shape, np.packbits(mask).tobytes(), self.late.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __or__(self, other: "Pattern") -> "Pattern":
        mask = self.mask | other.mask
        late = self.late | other.late
        if np.array_equal(mask, self.mask) and np.array_equal(late, self.late):
            return self
        return Pattern(mask, late)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """(row, column): the number of the entry there, or -1."""
        numbers = np.full(self.mask.shape, -1, np.int32)
        numbers[self.rows, self.columns] = np.arange(self.rows.size)
        return numbers

    @functools.cached_property
    def block(self) -> Block:
        """Where the long rows cross the long columns. As an array, that is multiplied several times as fast."""
        in_rows = self.mask.sum(axis=1) >= _LONG_LINE
        in_columns = self.mask[in_rows].sum(axis=0) >= _LONG_LINE
        in_rows &= self.mask[:, in_columns].sum(axis=1) >= _LONG_LINE
        is_inside = in_rows[self.rows] & in_columns[self.columns]
        if is_inside.sum() <= _FILLED * in_rows.sum() * in_columns.sum():
            return Block(np.zeros(0, int), np.zeros(0, int), others=np.arange(self.rows.size))
        return Block(np.flatnonzero(in_rows), np.flatnonzero(in_columns), others=np.flatnonzero(~is_inside))

    @functools.cached_property
    def colours(self) -> np.ndarray:
        """For each column a colour, such that no row has two entries of one colour.

        One derivative along the sum of a colour's columns then gives all of them (Curtis, Powell and Reid 1974). Each
        column in turn, the fullest first, takes the first colour that it can.
        """
        height, width = self.mask.shape
        colours = np.zeros(width, int)
        is_used = np.zeros((height, width + 1), bool)  # [row, colour]
        for column in np.argsort(-self.mask.sum(axis=0), kind="stable"):
            rows = self.mask[:, column]
            colour = is_used[rows].any(axis=0).argmin()
            colours[column] = colour
            is_used[rows, colour] = True
        return colours


def with_diagonal(mask: np.ndarray, late: np.ndarray | None = None) -> Pattern:
    """The pattern of a square mask, with every entry of the diagonal too, as an elimination needs it."""
    return Pattern(mask | np.eye(len(mask), dtype=bool), late)


def components(mask: np.ndarray) -> list[np.ndarray]:
    """The indices of each set of unknowns that a square mask links, directly or not, and in either direction."""
    is_linked = mask | mask.T
    is_left = np.ones(len(mask), bool)
    found = []
    while is_left.any():
        members = np.arange(len(mask)) == is_left.argmax()
        newest = members
        while newest.any():
            newest = is_linked[newest].any(axis=0) & ~members
            members = members | newest
        found.append(np.flatnonzero(members))
        is_left &= ~members
    return found
