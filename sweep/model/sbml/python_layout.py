"""Lays out Python code within a width, and makes any text safe to stand in a string or a comment.

What fits on a line stays there. What does not is opened at its brackets, with an item or an operand on each line.
"""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from sweep.base.names import printable

WIDTH = 120
INDENT = "    "
_LONGEST_PIECE = 96  # columns of a string that is written as several, with its escapes


@dataclass(frozen=True)
class Chain:
    """Operands of equal precedence, each with the operator before it. That of the first is empty."""

    links: Sequence[tuple[str, "Code"]]
    level: int = -1


@dataclass(frozen=True)
class Bracketed:
    """is_list: whether its items have commas. If not, it has one item, and is a pair of parentheses."""

    opening: str
    items: Sequence["Code"]
    closing: str
    is_list: bool = True
    always_open: bool = False


@dataclass(frozen=True)
class Joined:
    """Pieces that follow each other directly, such as a key and its value."""

    pieces: Sequence["Code"]


Code = str | Chain | Bracketed | Joined


def call(function: str, arguments: Sequence[Code]) -> Bracketed:
    return Bracketed(f"{function}(", arguments, ")")


def table(entries: dict[str, Code], always_open: bool = True) -> Bracketed:
    """A dict whose keys are identifiers."""
    items = [Joined([f'"{name}": ', value]) for name, value in entries.items()]
    return Bracketed("{", items, "}", always_open=always_open and bool(items))


def string(text: str) -> Code:
    """A literal that gives exactly the text. A long one is several literals in a row."""
    pieces = [""]
    for word in re.split("(?<= )", text):
        escaped = [_escaped(character) for character in word]
        if pieces[-1] and _columns(pieces[-1] + "".join(escaped)) > _LONGEST_PIECE:
            pieces.append("")
        for character in escaped:
            if _columns(pieces[-1] + character) > _LONGEST_PIECE:
                pieces.append("")
            pieces[-1] += character
    if len(pieces) == 1:
        return f'"{pieces[0]}"'
    return Chain([("", f'"{piece}"') for piece in pieces])


def docstring(text: str) -> list[str]:
    """The lines that go between its quotes."""
    lines = []
    for line in text.splitlines():
        escaped = "".join(map(_escaped, line.strip()))
        lines += _wrapped(escaped, WIDTH - len('"""')) or [""]
    return lines


def comment(text: str) -> list[str]:
    """Its lines. None may be the first or second of a file, where Python would obey a coding line."""
    return [f"# {line}" for line in _wrapped(printable(text), WIDTH - len("# "))]


def _wrapped(text: str, width: int) -> list[str]:
    """It is safe for escaped text: a word is cut only where no escape is under way."""
    width = width if text.isascii() else width // 2
    lines = []
    for line in textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False):
        while len(line) > width:
            cut = width
            while cut > 0 and "\\" in line[max(cut - len(r"\U00000000"), 0) : cut]:
                cut -= 1
            if cut == 0:
                break
            lines.append(line[:cut])
            line = line[cut:]
        lines.append(line)
    return lines


def _escaped(character: str) -> str:
    return "\\" + character if character in '\\"' else printable(character)


def _columns(text: str) -> int:
    """At most: a character outside ASCII may take two."""
    return len(text) if text.isascii() else sum(1 if character.isascii() else 2 for character in text)


def on_one_line(code: Code) -> str:
    if isinstance(code, str):
        return code
    if isinstance(code, Joined):
        return "".join(map(on_one_line, code.pieces))
    if isinstance(code, Chain):
        return " ".join(f"{sign} {on_one_line(operand)}".lstrip() for sign, operand in code.links)
    return code.opening + ", ".join(map(on_one_line, code.items)) + code.closing


def lines_of(code: Code, indent: str = "", before: str = "", after: str = "", is_enclosed: bool = False) -> list[str]:
    """
    before, after: what stands on its first and last line.
    is_enclosed: whether it is a whole item between brackets, so that a chain needs none of its own.
    """
    line = indent + before + on_one_line(code) + after
    if _columns(line) <= WIDTH and not _must_open(code):
        return [line]
    if isinstance(code, Joined):
        return _joined_lines(code, indent, before, after)

    if isinstance(code, Chain) and is_enclosed:
        lines = []
        for position, (sign, operand) in enumerate(code.links, 1):
            ending = after if position == len(code.links) else ""
            lead = before if position == 1 else f"{sign} ".lstrip()
            lines += lines_of(operand, indent, lead, ending, is_enclosed=True)
        return lines
    if isinstance(code, str) and is_enclosed:
        return [line]
    if not isinstance(code, Bracketed):
        code = Bracketed("(", [code], ")", is_list=False)
    lines = [indent + before + code.opening]
    for item in code.items:
        lines += lines_of(item, indent + INDENT, after="," if code.is_list else "", is_enclosed=True)
    return [*lines, indent + code.closing + after]


def _joined_lines(code: Joined, indent: str, before: str, after: str) -> list[str]:
    """The longest piece is opened."""
    texts = [on_one_line(piece) for piece in code.pieces]
    can_open = [at for at, piece in enumerate(code.pieces) if not isinstance(piece, str)] or [len(texts) - 1]
    at = max(can_open, key=lambda position: len(texts[position]))
    return lines_of(code.pieces[at], indent, before + "".join(texts[:at]), "".join(texts[at + 1 :]) + after)


def _must_open(code: Code) -> bool:
    if isinstance(code, Bracketed):
        return code.always_open or any(map(_must_open, code.items))
    return isinstance(code, Joined) and any(map(_must_open, code.pieces))
