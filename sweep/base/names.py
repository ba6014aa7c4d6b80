"""Matching the names that people type against the names that exist."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

from .errors import InputError

_SPELLINGS = {"lamda": "lambda"}  # Unicode's own


def tidy(text: str) -> str:
    """Without stray spaces and invisible characters, and with look-alike forms (µ, ϕ, ₁) made plain."""
    text = unicodedata.normalize("NFKC", text)
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())


def _spell(match: re.Match[str]) -> str:
    words = unicodedata.name(match[0], "?").split()
    name = _SPELLINGS.get(words[-1].lower(), words[-1].lower())
    return name.capitalize() if "CAPITAL" in words else name


def _spelt_out(text: str) -> str:
    text = re.sub(r"[Α-Ωα-ω]", _spell, tidy(text))
    return re.sub(r" ?([\[\],]) ?", r"\1", text)


def _loosest(text: str) -> str:
    head, bracket, labels = _spelt_out(text).casefold().partition("[")
    return re.sub(r"[ _-]", "", head) + bracket + labels


def matches(typed: str, known: Collection[str]) -> list[str]:
    """The known names that `typed` may mean: exactly, or else but for Greek letters, case and spacing."""
    if typed in known:
        return [typed]
    for form in (_spelt_out, _loosest):
        wanted = form(typed)
        if found := [name for name in known if form(name) == wanted]:
            return found
    # A Greek code page looks like accented Latin letters when it is read as Windows-1252.
    greek = typed.encode("cp1252", "replace").decode("cp1253", "replace")
    return [name for name in known if _spelt_out(name) == _spelt_out(greek)]


def listing(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(text: object) -> str:
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)[:200])
    return f'"{text if len(text) <= 80 else text[:77] + "..."}"'


def nearest(typed: str, known: Collection[str]) -> str | None:
    by_form = {_loosest(name): name for name in known}
    close = difflib.get_close_matches(_loosest(typed[:200]), by_form, 1, 0.7)
    return by_form[close[0]] if close else None


def suggestion(typed: str, known: Collection[str]) -> str:
    if (name := nearest(typed, known)) is not None:
        return f'Did you mean "{name}"?'
    return f"Choose from {listing(known, 24)}." if known else "There are none."


def choose(typed: str, known: Collection[str], what: str) -> str:
    """The one known name that `typed` means. `what` completes "... is not": "a parameter of sir"."""
    found = matches(typed, known)
    if len(found) > 1:
        raise InputError(f"{quoted(typed)} could mean {' or '.join(found)}. Write the name exactly.")
    if not found:
        raise InputError(f"{quoted(typed)} is not {what}. {suggestion(typed, known)}")
    return found[0]
