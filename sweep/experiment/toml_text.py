"""Parses TOML as people type it, and says how to mend what cannot be parsed.

It accepts two things that TOML does not, since they have only one meaning: Greek letters in a key without quotes, and
the no-break and invisible spaces that come with text pasted from a paper.
"""

import os
import re
import tomllib
from collections.abc import Mapping

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import quoted
from sweep.sheets.frames import is_labelled

from .toml_advice import remedy

# Strings and comments are matched too, so that nothing inside them is taken for a word or a space.
_TOKEN = re.compile(
    "|".join(
        [
            r'"""(?:\\.|[^\\])*?"""',
            r"'''.*?'''",
            r'"(?:\\.|[^"\\\n])*"',
            r"'[^'\n]*'",
            r"#[^\n]*",
            r"(?P<word>[\w-]+)",
            r"(?P<space>[\u00a0\u2000-\u200b\u202f\ufeff])",
        ]
    ),
    re.DOTALL,
)
# A key or a header such as a.b.c... with too many parts. It is refused unparsed, since tomllib is very slow on one.
_DEEP_KEY = re.compile(rf"^[ \t\[]*(?:[\w\"'-]+[ \t]*\.[ \t]*){{{limits.NESTING}}}", re.MULTILINE)
_TOO_DEEP = f"nested deeper than the limit of {limits.NESTING} levels. Flatten it."
_LONGEST_REASON = 200  # characters of tomllib's message, which may quote a key of any length
_LONGEST_LINE = 200  # characters that are searched for the cause


def parse(text: str) -> dict[str, object]:
    """The entries of a TOML document. Raises `InputError`."""
    if _DEEP_KEY.search(text):
        raise InputError(f"has a key {_TOO_DEEP}")
    try:
        entries = tomllib.loads(_TOKEN.sub(_mended, text))
    except RecursionError:
        raise InputError(f"is {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(_explained(error, text)) from None
    return copied_table(entries)


def _mended(token: re.Match[str]) -> str:
    if token["space"]:
        return " "
    if token["word"] and not token["word"].isascii():
        return f'"{token["word"]}"'
    return token[0]


def _explained(error: ValueError, text: str) -> str:
    """tomllib's reason, the line that it is about, and the likeliest remedy."""
    reason = str(error)[:_LONGEST_REASON]
    line = ""
    line_number = re.search(r"line (\d+)", str(error))
    if line_number:
        line = text.split("\n")[int(line_number[1]) - 1].strip()
    elif "end of document" in reason:
        line = text.strip().rpartition("\n")[2].strip()
    if line:
        reason += f", in {quoted(line)}"
    return f"is not valid TOML: {reason}. {remedy(line[:_LONGEST_LINE], str(error)[:_LONGEST_REASON])}"


def copied_table(entries: Mapping[str, object], depth: int = 0) -> dict[str, object]:
    """`copied`, for a table."""
    return {key: copied(value, depth + 1) for key, value in entries.items()}


def copied(value: object, depth: int = 0) -> object:
    """A copy in the types that TOML gives: dicts, lists, and text for paths. Refuses one that is nested too deeply.

    So a dict from Python is treated as a file would be, and `--set` never alters the caller's own.
    """
    if depth > limits.NESTING:
        raise InputError(f"is {_TOO_DEEP}")
    if isinstance(value, Mapping) and not is_labelled(value):  # xarray's Dataset is a mapping too
        return copied_table(value, depth)
    if isinstance(value, list | tuple):
        return [copied(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value
