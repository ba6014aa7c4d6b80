"""Names and notes as plain text, with no markup and no character that could drive a terminal."""

import html
import re
from typing import Any

_UNSEEN = re.compile(r"<(head|style|script)\b.*?(</\1>|\Z)|<!--.*?(-->|\Z)", re.DOTALL)
_END_OF_PARAGRAPH = re.compile(r"</(?:p|div|h\d|li|tr|pre)>|<br\s*/>")
_TAG = re.compile(r"<[^<>]*>")


def plain(text: str) -> str:
    """On one line."""
    printable = "".join(character for character in text if character.isprintable() or character.isspace())
    return " ".join(printable.split())


def notes_of(element: Any) -> str:
    """The notes of one of libsbml's elements, with a paragraph to a line."""
    markup = _UNSEEN.sub("", element.getNotesString())
    paragraphs = []
    for paragraph in _END_OF_PARAGRAPH.split(markup):
        paragraphs.append(plain(html.unescape(_TAG.sub("", paragraph))))
    return "\n".join(filter(None, paragraphs))


def title_of(element: Any) -> str:
    """The name that people gave an element, if that says more than its id."""
    name = plain(element.getName())
    return "" if name == element.getId() else name
