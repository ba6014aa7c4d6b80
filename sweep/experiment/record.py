"""A resolved experiment as plain data: what a cube stores, and what it is recognised by.

The record has the layout of an experiment file, with defaults filled in and files' contents in place of their names.
Each section says what goes into it. This module joins the parts, and makes them fit for JSON.
"""

import hashlib
import math
from collections.abc import Mapping

import numpy as np

from sweep.model.targets import Target

from . import document
from .draft import Draft

_LONGEST_LIST = 4096  # a longer array is recorded by its hash, which keeps the cube's attributes small

# Stored runs are recognised by a hash of the record's text, so these sections must keep this order. Any other follows
# them, in the order of the list of sections, and needs no entry here.
_STORED_ORDER = (
    "model",
    "title",
    "description",
    "storage",
    "time",
    "parameters",
    "extra_parameters",
    "grid",
    "outputs",
    "sensitivity",
    "bifurcation",
    "solver",
    "changes",
    "pulses",
    "table",
    "scenarios",
    "sample",
)


def record(resolved: Mapping[str, object], draft: Draft) -> dict[str, object]:
    """The records of all sections that have one. `resolved` holds what each section's `resolve` returned."""
    sections = document.all_sections()
    others = [name for name in sections if name not in _STORED_ORDER]

    records = {}
    for name in [*_STORED_ORDER, *others]:
        section = sections[name]
        recorded = _plain(section.record(resolved[name], draft))
        if section.is_required or not _is_empty(recorded):
            records[name] = recorded
    return records


def _is_empty(recorded: object) -> bool:
    """Zero and false are values like any other, and so are not empty."""
    return recorded in (None, "", [], {})


def _plain(value: object) -> object:
    """The value in JSON's types. A target becomes its label, and a number that is not finite becomes None."""
    if isinstance(value, Target):
        return value.label
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    if isinstance(value, dict):
        return _plain_table(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _plain_table(table: Mapping[object, object]) -> dict[object, object]:
    """Without the keys whose value is None. So a new key whose default is None changes no record while it is unset."""
    plain = {}
    for key, value in table.items():
        plain_value = _plain(value)
        if plain_value is not None:
            plain[_plain(key)] = plain_value
    return plain


def _plain_array(values: np.ndarray) -> object:
    if values.size <= _LONGEST_LIST:
        return _plain(values.tolist())
    is_text = values.dtype == object
    data = repr(values.tolist()).encode() if is_text else np.ascontiguousarray(values, "<f8").data
    return {"size": values.size, "sha256": hashlib.sha256(data).hexdigest()}
