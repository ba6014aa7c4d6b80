"""Matching the names that people type against the names that exist."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

from .errors import InputError

_SPELLINGS = {"lamda": "lambda"}  # Unicode's own name for λ lacks the b
_INVISIBLE = "Cf"  # Unicode's category of zero-width spaces, direction marks and the like
_LONGEST_READ = 200  # characters of a user's text that are looked at for a message
_LONGEST_QUOTED = 80
_LEAST_SIMILARITY = 0.7  # difflib's ratio: it allows a slip of one letter in four
_MOST_CHOICES = 24


def tidy(text: str) -> str:
    """The text without stray spaces and invisible characters, and with look-alike forms (µ, ϕ, ₁) made plain."""
    plain = unicodedata.normalize("NFKC", text)
    visible = "".join(character for character in plain if unicodedata.category(character) != _INVISIBLE)
    return " ".join(visible.split())


def _letter_name(letter: re.Match[str]) -> str:
    """The word for a Greek letter: beta for β, and Lambda for Λ."""
    words = unicodedata.name(letter[0], "?").split()  # such as GREEK SMALL LETTER BETA
    name = words[-1].lower()
    name = _SPELLINGS.get(name, name)
    if "CAPITAL" in words:
        return name.capitalize()
    return name


def _spelt_out(text: str) -> str:
    """The text with Greek letters as words, and no spaces around brackets and commas."""
    text = re.sub(r"[Α-Ωα-ω]", _letter_name, tidy(text))
    return re.sub(r" ?([\[\],]) ?", r"\1", text)


def _loosest(text: str) -> str:
    """Also without case and word separators. Labels in brackets keep theirs, as "0-19" is not "019"."""
    name, bracket, labels = _spelt_out(text).casefold().partition("[")
    return re.sub(r"[ _-]", "", name) + bracket + labels


def matches(typed: str, known: Collection[str]) -> list[str]:
    """The known names that `typed` may mean: exactly, or else but for Greek letters, case and spacing."""
    if typed in known:
        return [typed]
    for simplified in (_spelt_out, _loosest):
        wanted = simplified(typed)
        found = [name for name in known if simplified(name) == wanted]
        if found:
            return found
    # A Greek code page looks like accented Latin letters when it is read as Windows-1252.
    as_greek = typed.encode("cp1252", "replace").decode("cp1253", "replace")
    wanted = _spelt_out(as_greek)
    return [name for name in known if _spelt_out(name) == wanted]


def listing(names: Iterable[str], most: int = 12) -> str:
    """The names with commas, as in "a, b and 3 more" if there are over `most`."""
    names = list(names)
    shown = ", ".join(names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown


def counted(count: int, noun: str) -> str:
    """Such as "1 cell" or "1,024 cells"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def printable(text: str) -> str:
    """The text with an escape in place of each character that could drive a terminal or end a line."""
    return "".join(character if character.isprintable() else repr(character).strip("'") for character in text)


def quoted(text: object) -> str:
    """A user's text for a message: in quotes, cut short, and with no character that could drive a terminal."""
    shown = printable(str(text)[:_LONGEST_READ])
    if len(shown) > _LONGEST_QUOTED:
        shown = shown[: _LONGEST_QUOTED - len("...")] + "..."
    return f'"{shown}"'


def nearest(typed: str, known: Collection[str]) -> str | None:
    """The known name that `typed` is most likely a slip for, if any is similar."""
    by_form = {_loosest(name): name for name in known}
    close = difflib.get_close_matches(_loosest(typed[:_LONGEST_READ]), by_form, n=1, cutoff=_LEAST_SIMILARITY)
    if not close:
        return None
    return by_form[close[0]]


def suggestion(typed: str, known: Collection[str]) -> str:
    """The sentence that follows an error about an unknown name."""
    name = nearest(typed, known)
    if name is not None:
        return f'Did you mean "{name}"?'
    if not known:
        return "There are none."
    return f"Choose from {listing(known, _MOST_CHOICES)}."


def choose(typed: str, known: Collection[str], what: str) -> str:
    """The one known name that `typed` means. `what` completes "... is not": "a parameter of sir"."""
    found = matches(typed, known)
    if len(found) > 1:
        raise InputError(f"{quoted(typed)} could mean {' or '.join(found)}. Write the name exactly.")
    if not found:
        raise InputError(f"{quoted(typed)} is not {what}. {suggestion(typed, known)}")
    return found[0]
