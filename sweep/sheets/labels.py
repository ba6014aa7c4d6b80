"""Matches the labels in a file with those of a model's dimension.

An age group has many spellings: "0-19", "[0,20)", "0 to 19 years", "<20" and R's "X0.19" are one label.
"""

import math
import re
from collections.abc import Sequence

from sweep.base.errors import InputError
from sweep.base.names import listing, matches, quoted, suggestion, tidy

from .cells import is_plain

_OLDEST = 99  # a group that reaches this age is the same as one without an end
_WORDS_AROUND_AGES = re.compile(r"^(?:x|ages?d?|age[ _.]?group)[ _.]*(?=[\d\[(<>≥])|[ _.]*(?:years?(?: old)?|yrs?|y)\b")
_INTERVAL = re.compile(r"([\[(])(\d+)(?:\.0)?[,;] ?(\d+|inf|∞)(?:\.0)?([\])])")
_RANGE = re.compile(r"(\d+) ?(?:[-‐–—−_]|to) ?(\d+)")
_RANGE_FROM_R = re.compile(r"x(\d+)\.(\d*)")  # what read.csv makes of the headings 0-19 and 65+
_FROM = re.compile(r"(?:>=|≥) ?(\d+)|(\d+)[ _]?(?:\+|plus|(?:and|or|&) (?:over|older|above|more))")
_BELOW = re.compile(r"(?:<|under) ?(\d+)")
# What programs call a row or a column that has no name: 0, V1, group_1, ...1, [,1], Unnamed: 0.
_NAMES_OF_COLUMNS = {"V", "X", "...", "Column"}
_NUMBERED = re.compile(r"([A-Za-z_ .:]*|\[,?)(\d{1,9})(?:\.0+)?(?:,?\])?")


def ages(label: str) -> tuple[float, float] | None:
    """The first whole number in a range and the first beyond it, or None if the label is no range."""
    text = tidy(label).casefold()
    if found := _RANGE_FROM_R.fullmatch(text):
        return _span(float(found[1]), float(found[2] or "inf") + 1)
    text = _WORDS_AROUND_AGES.sub("", text)
    if found := _INTERVAL.fullmatch(text):
        opening, first, last, closing = found.groups()
        return _span(float(first) + (opening == "("), float(last.replace("∞", "inf")) + (closing == "]"))
    if found := _RANGE.fullmatch(text):
        return _span(float(found[1]), float(found[2]) + 1)
    if found := _FROM.fullmatch(text):
        return float(found[1] or found[2]), math.inf
    if found := _BELOW.fullmatch(text):
        return 0.0, float(found[1])
    return None


def _span(first: float, beyond: float) -> tuple[float, float]:
    if first <= _OLDEST < beyond:
        return first, math.inf
    return first, beyond


def numbering(cells: Sequence[str]) -> int | None:
    """The first number if the cells only count from the start, as 0, 1, 2 or V1, V2, V3 do. Otherwise None."""
    prefixes = set()
    counts = []
    for cell in cells:
        found = _NUMBERED.fullmatch(cell)
        if found is None:
            return None
        prefixes.add(found[1])
        counts.append(int(found[2]))
    if len(prefixes) > 1:
        return None
    for first in (0, 1, 2) if prefixes <= _NAMES_OF_COLUMNS else (0, 1):  # V1 may head the rows' labels
        if counts == list(range(first, first + len(counts))):
            return first
    return None


class Dimension:
    """One of a model's dimensions, which can find its labels in any spelling."""

    def __init__(self, name: str, labels: Sequence[object]) -> None:
        self.name = name
        self.labels = [str(label) for label in labels]
        self._found: dict[str, int | None] = {label: place for place, label in enumerate(self.labels)}

    def __len__(self) -> int:
        return len(self.labels)

    def find(self, typed: str) -> int | None:
        """The position of the one label that is meant, or None."""
        if typed not in self._found:
            meant = self._meant(typed.strip())
            self._found[typed] = self.labels.index(meant[0]) if len(meant) == 1 else None
        return self._found[typed]

    def _meant(self, typed: str) -> list[str]:
        if is_plain(typed):
            return [label for label in self.labels if is_plain(label) and float(label) == float(typed)]
        span = ages(typed)
        if span is not None:
            return [label for label in self.labels if ages(label) == span]
        return matches(typed, self.labels)

    def position(self, typed: str, what: str = "one of the model's labels") -> int:
        """As `find`, but raises `InputError` if there is none."""
        position = self.find(typed)
        if position is None:
            raise InputError(f"{quoted(typed)} is not {what}. {suggestion(typed, self.labels)}")
        return position

    def positions(self, cells: Sequence[str]) -> list[int] | None:
        """The position that each cell names, or None unless all name one. An age group may go by its first age."""
        found = [self.find(cell) for cell in cells]
        if None not in found:
            return [position for position in found if position is not None]

        spans = [ages(label) for label in self.labels]
        first_ages = [span[0] for span in spans if span is not None]
        if len(set(first_ages)) == len(self) and all(map(is_plain, cells)):
            typed_ages = [float(cell) for cell in cells]
            if set(typed_ages) == set(first_ages):
                return [first_ages.index(age) for age in typed_ages]
        return None

    def order(self, cells: Sequence[str]) -> list[int] | None:
        """Where each label stands among the cells. None if they are blank or only count, and so say nothing.

        Any other cells are refused. They are labels, though not the model's, and may be in any order.
        """
        found = self.positions(cells)
        if found is None:
            if not any(cells) or numbering(cells) is not None:
                return None
            found = [self.position(cell) for cell in cells]
        if sorted(found) != list(range(len(self))):
            raise InputError(
                f"has the labels {listing(map(quoted, cells))}. It needs each of {listing(self.labels)} once."
            )
        return [found.index(position) for position in range(len(self))]


def split(inside: str) -> list[str]:
    """The labels between the brackets of an element's name. A comma within a label such as [0,20) parts nothing."""
    return re.findall(r"(?:^|,)\s*((?:[\[(][^\[\]()]*[\])]|[^,])*)", inside)
