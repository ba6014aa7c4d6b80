"""Finds and reads an experiment's file, and applies `--set` to its entries. Nothing here looks at the model."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from sweep.base import limits, mixups, shipped
from sweep.base.errors import InputError, place
from sweep.base.files import decode, is_legacy, read_bytes
from sweep.base.names import matches, nearest, quoted

from . import document
from .toml_text import copied, copied_table, parse

# A parameter may be in only one of these two sections, so setting it in one takes it out of the other.
_RIVAL_SECTION = {"parameters": "grid", "grid": "parameters"}


@dataclass(frozen=True)
class Source:
    """An experiment's entries, not yet checked, and where they came from.

    name: the file's name without its ending.
    label: what messages call the experiment.
    folder: where its relative paths start.
    notes: what the user should know of how it was read.
    """

    entries: dict[str, object]
    name: str
    label: str
    folder: Path
    notes: tuple[str, ...] = ()


def read(experiment: str | os.PathLike[str] | Mapping[str, object]) -> Source:
    """The entries of a file, of a shipped experiment by its name, or of a dict."""
    if isinstance(experiment, Mapping):
        with place("experiment"):
            return Source(copied_table(experiment), name="experiment", label="experiment", folder=Path())
    if not isinstance(experiment, str | os.PathLike):
        raise InputError(f"An experiment is a path or a dict, but this is a {type(experiment).__name__}.")

    path = _find(Path(experiment))
    with place(str(path)):
        try:
            data = read_bytes(path, limits.TEXT_FILE_BYTES)
            entries = parse(decode(data))
        except InputError:
            _refuse_other_kind(path)
            raise
    notes = []
    if is_legacy(data):
        notes.append(
            f"{path.name} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, save it as UTF-8."
        )
    return Source(entries, name=path.stem, label=path.name, folder=path.parent, notes=tuple(notes))


def _refuse_other_kind(path: Path) -> None:
    """For what could not be read as an experiment: says what it is instead, if that can be told."""
    if path.is_dir():
        inside = sorted(path.glob("*.toml"))
        if inside:
            raise InputError(f'is a folder. Did you mean "{inside[0]}"?')
    kind = mixups.what_it_is(path)
    if kind is not None and path.suffix.lower() != ".toml":
        raise InputError(kind)


def _find(path: Path) -> Path:
    """The file that is meant. A user's file hides a shipped experiment of the same name, but a folder does not."""
    built_in = shipped.experiments()
    exists = os.path.exists(path)
    if str(path) in built_in and (not exists or path.is_dir()):
        return built_in[str(path)]
    if exists:
        return path

    if os.path.isfile(f"{path}.toml"):
        raise InputError(f'{path} is neither a file nor a shipped experiment. Did you mean "{path}.toml"?')
    if matches(str(path), shipped.models()):
        raise InputError(f"{path} is a model, not an experiment. {mixups.as_model(str(path))}")

    beside = []
    if os.path.isdir(path.parent):
        beside = [file.name for file in path.parent.glob("*.toml")]
    similar = nearest(path.name, [*beside, *built_in])
    hint = f'Did you mean "{similar}"?' if similar else "`sweep models` lists the shipped ones."
    raise InputError(f"{path} is neither a file nor a shipped experiment. {hint}")


def settings(pairs: Iterable[str]) -> dict[str, object]:
    """The values by key, from the KEY=VALUE of `--set`. A value is TOML if it can be, and otherwise text."""
    values = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        key = key.strip()
        if not equals or not key:
            raise InputError(
                f"--set {quoted(pair)} is not KEY=VALUE. Write, for example, --set beta=0.8 or --set time.end=100."
            )
        try:
            values[key] = parse(f"value = {text}")["value"]
        except InputError:
            values[key] = text.strip()
    return values


def override(entries: dict[str, object], key: str, value: object) -> None:
    """Applies one `--set` in place. A dotted key sets that entry, and a parameter's name fixes it."""
    *table_names, last = _path(key)
    if len(table_names) == 1 and table_names[0] in _RIVAL_SECTION:
        rival = _entry(entries, _RIVAL_SECTION[table_names[0]])
        if isinstance(rival, dict):
            _remove(rival, last)

    table = entries
    for name in table_names:
        inner = _entry(table, name)
        if not isinstance(inner, dict):
            raise InputError(f'--set {quoted(key)}: "{name}" is not a table of keys. Change it in the file.')
        table = inner
    if last not in table:
        _remove(table, last)  # it may be there in another spelling
    table[last] = copied(value)


def _path(key: str) -> list[str]:
    """The keys that lead from the top of the file to the entry."""
    head, bracket, labels = key.partition("[")  # an element's labels may have dots in them
    path = head.split(".")
    path[-1] += bracket + labels

    sections = document.all_sections()
    is_single_value = key in sections and sections[key].is_single_value
    if len(path) == 1 and not is_single_value:
        return ["parameters", *path]
    if not matches(path[0], sections):
        raise InputError(f"--set {quoted(key)} is in no known section. Write a parameter's name, or SECTION.KEY.")
    return path


def _entry(table: dict[str, object], name: str) -> object:
    """What the table has under that name in any spelling. If it has nothing, it gets an empty table."""
    spellings = matches(name, [str(key) for key in table])
    if spellings:
        name = spellings[0]
    return table.setdefault(name, {})


def _remove(table: dict[str, object], name: str) -> None:
    """Removes the key that is spelt exactly so, or else each that the name may mean."""
    if name in table:
        del table[name]
        return
    for key in list(table):
        if matches(name, [str(key)]):
            del table[key]
