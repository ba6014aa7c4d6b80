"""Finds and parses an experiment file, and applies `--set` to it."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.base import limits, shipped
from sweep.base.errors import InputError, place
from sweep.base.files import decode, is_legacy, read_bytes
from sweep.base.names import matches, nearest, quoted

from .schema import Document

# A string or a comment, which is left alone, or else a bare key that TOML would want in quotes.
_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
    r"|(?P<word>[\w-]+)|(?P<space>[\u00a0\u2000-\u200b\u202f\ufeff])",
    re.DOTALL,
)


@dataclass(frozen=True)
class Source:
    entries: dict[str, Any]
    name: str
    label: str
    folder: Path
    notes: tuple[str, ...] = ()


def _mend(match: re.Match[str]) -> str:
    if match["space"]:
        return " "
    return f'"{match[0]}"' if match["word"] and not match[0].isascii() else match[0]


def _copied(value: Any, depth: int = 0) -> Any:
    if depth > limits.NESTING:
        raise InputError(f"is nested deeper than the limit of {limits.NESTING} levels. Flatten it.")
    if isinstance(value, Mapping):
        return {key: _copied(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def parse(text: str) -> dict[str, Any]:
    if re.search(rf"^[ \t\[]*(?:[\w\"'-]+[ \t]*\.[ \t]*){{{limits.NESTING}}}", text, re.MULTILINE):
        raise InputError(f"has a key nested deeper than the limit of {limits.NESTING} levels. Flatten it.")
    try:
        return _copied(tomllib.loads(_TOKEN.sub(_mend, text)))
    except RecursionError:
        raise InputError(f"is nested deeper than the limit of {limits.NESTING} levels. Flatten it.") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        if re.search("[“”‘’]", line):
            remedy = 'Write straight quotes (") in place of the curly ones.'
        elif re.search(r"=\s*-?\d+,\d+\s*$", line):
            remedy = "Write a decimal point in place of the comma."
        elif "\\" in line:
            remedy = "Write paths with / in place of a backslash."
        else:
            remedy = 'Text, quotients ("1/365") and keys with brackets need quotes, and a key may stand only once.'
        raise InputError(
            f"is not valid TOML: {str(error)[:200]}{', in ' + quoted(line) if line else ''}. {remedy}"
        ) from None


def read(experiment: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    if isinstance(experiment, Mapping):
        with place("experiment"):
            return Source(_copied(experiment), "experiment", "experiment", Path())
    if not isinstance(experiment, str | os.PathLike):
        raise InputError(f"An experiment is a path or a dict, but this is a {type(experiment).__name__}.")
    path, built_in = Path(experiment), shipped.experiments()
    if not os.path.exists(path) or (path.is_dir() and str(path) in built_in):
        if str(path) not in built_in:
            beside = [file.name for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
            close = nearest(path.name, [*beside, *built_in])
            hint = f'Did you mean "{close}"?' if close else "`sweep models` lists the shipped ones."
            raise InputError(f"{path} is neither a file nor a shipped experiment. {hint}")
        path = built_in[str(path)]
    with place(str(path)):
        data = read_bytes(path, limits.TEXT_FILE_BYTES)
        note = f"{path.name} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, save it as UTF-8."
        return Source(parse(decode(data)), path.stem, path.name, path.parent, (note,) * is_legacy(data))


def settings(pairs: Iterable[str]) -> dict[str, Any]:
    """The KEY=VALUE of `--set`. A value is TOML if it can be, and otherwise text."""
    result = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"--set {quoted(pair)} is not KEY=VALUE. Write, for example, --set beta=0.8 or --set time.end=100."
            )
        try:
            result[key.strip()] = parse(f"value = {text}")["value"]
        except InputError:
            result[key.strip()] = text.strip()
    return result


def _section(entries: dict[str, Any], name: str) -> Any:
    return entries.setdefault(next(iter(matches(name, list(map(str, entries)))), name), {})


def _remove(entries: Any, name: str) -> None:
    if isinstance(entries, dict):
        for key in [key for key in entries if matches(name, [str(key)]) and (name not in entries or key == name)]:
            del entries[key]


def override(entries: dict[str, Any], key: str, value: Any) -> None:
    """A dotted key sets that entry. A parameter's name fixes it, in place of any grid axis over it."""
    head, bracket, labels = key.partition("[")
    path = head.split(".")
    path[-1] += bracket + labels
    if len(path) == 1 and key not in ("model", "title", "description"):
        path.insert(0, "parameters")
    elif not matches(path[0], Document.model_fields):
        raise InputError(f"--set {quoted(key)} is in no known section. Write a parameter's name, or SECTION.KEY.")
    if path[0] in ("parameters", "grid") and len(path) == 2:
        _remove(_section(entries, "grid" if path[0] == "parameters" else "parameters"), path[1])
    for name in path[:-1]:
        entries = _section(entries, name)
        if not isinstance(entries, dict):
            raise InputError(f'--set {quoted(key)}: "{name}" is not a table of keys. Change it in the file.')
    if path[-1] not in entries:
        _remove(entries, path[-1])
    entries[path[-1]] = _copied(value)
