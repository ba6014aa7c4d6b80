"""The experiment file as a whole: its sections, the order of their resolving, and the schema that they make up.

All of it follows from the list in `sections/__init__.py`.
"""

import functools
import importlib
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError, create_model

from sweep.base.errors import InputError
from sweep.base.names import matches

from . import schema, sections
from .section import Section

# Each section has types of its own, which the loader only hands from one of its functions to the next.
AnySection = Section[Any, Any]


# For the sections that are often written as one line, such as `time = 365`: a line of their own.
_EXAMPLES = {
    "time": "end = 365",
    "outputs": 'values = ["R0", "peak_I"]',
    "table": 'file = "draws.csv"',
    "solver": 'method = "dopri5"',
    "sensitivity": 'to = ["beta"]',
    "bifurcation": 'parameter = "beta"',
    "optimize": 'minimize = "peak_I"',
}


def all_sections() -> dict[str, AnySection]:
    """The sections by name, in the order of their list."""
    found = {}
    for name in sections.NAMES:
        section = importlib.import_module(f"{sections.__name__}.{name}").SECTION
        if section.name != name:
            raise LookupError(f'sections/{name}.py defines the section "{section.name}". Give both the same name.')
        found[name] = section
    return found


def in_resolving_order() -> list[AnySection]:
    """The sections in the order of their list, but with those that one names in `after` moved before it."""
    by_name = all_sections()
    ordered: dict[str, AnySection] = {}

    def add(section: AnySection) -> None:
        for earlier in section.after:
            add(by_name[earlier])
        ordered.setdefault(section.name, section)

    for section in by_name.values():
        add(section)
    return list(ordered.values())


def document_schema() -> type[schema.Keys]:
    """The schema of a whole file, with one key for each section."""
    return _schema_of(sections.NAMES)


@functools.cache  # pydantic takes longer to build it than an experiment takes to load
def _schema_of(names: tuple[str, ...]) -> type[schema.Keys]:
    by_name = all_sections()
    fields: dict[str, Any] = {}
    for name in names:
        fields[name] = (by_name[name].schema, by_name[name].default)
    return create_model("Document", __base__=schema.Keys, **fields)


def written_sections(entries: Mapping[str, object]) -> dict[str, object]:
    """What is written for each section, or its default. Raises `InputError` for the first wrong key or type."""
    try:
        return dict(document_schema().model_validate(entries))
    except ValidationError as refusal:
        error = refusal.errors()[0]

    path = schema.path_to(error)
    if path == ["model"]:
        raise InputError(_why_no_model(entries))
    if path[:1] == ["scenarios"] and error["type"] == "dict_type":
        raise InputError("Each scenario needs a header with its name, such as [scenarios.masks], and its values below.")
    if len(path) == 1 and error["type"] in ("model_type", "dict_type"):
        example = _EXAMPLES.get(path[0], "KEY = VALUE")
        raise InputError(
            f"{path[0]} must be a section. Write the header [{path[0]}], and below it {example} or the like."
        )

    is_inside_section = len(path) > 1
    is_about_whole_table = len(path) == 1 and isinstance(error["input"], dict) and error["type"] != "missing"
    if is_inside_section and _is_list_of_tables(path[0]):
        path[0] = f"[[{path[0]}]]"
    elif is_inside_section or is_about_whole_table:
        path[0] = f"[{path[0]}]"
    raise InputError(schema.explained(error, path))


def _why_no_model(entries: Mapping[str, object]) -> str:
    for name, section in entries.items():
        if _has_model(section):
            return (
                f'has "model" under [{name}]. Move that line to the top of the file: a key belongs to the last [header]'
                " above it."
            )
    return (
        'needs the key "model". Add model = "sir" or model = "flu.py" at the top. `sweep models` lists those built in.'
    )


def _has_model(written: object) -> bool:
    if isinstance(written, list):
        return any(map(_has_model, written))
    if not isinstance(written, dict):
        return False
    return bool(matches("model", list(map(str, written)))) or _has_model(list(written.values()))


def _is_list_of_tables(name: str) -> bool:
    """Whether TOML heads the section's entries with double brackets."""
    return typing.get_origin(all_sections()[name].schema) is list
