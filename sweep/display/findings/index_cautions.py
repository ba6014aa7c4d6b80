"""Tells the stored cautions that concern only global indices from those that concern a whole result.

A cube stores them as text, which `sweep.indices.messages` writes. One that is not known here counts as general.
"""

import json
import re

import xarray

_OF_ONE_OUTPUT = re.compile(r"(.+?) is (?:not monotonic in|constant over) ")
_OF_EVERY_PRCC = "The PRCC of "


def stored(cube: xarray.Dataset) -> list[str]:
    """All that concern only indices."""
    notes = json.loads(cube.attrs.get("global_indices", "{}")).get("notes", [])
    return [note for note in notes if _OF_ONE_OUTPUT.match(note) or note.startswith(_OF_EVERY_PRCC)]


def about(cube: xarray.Dataset, output: str) -> list[str]:
    """Those that concern this output's indices."""
    notes = []
    for note in stored(cube):
        named = _OF_ONE_OUTPUT.match(note)
        if note.startswith(_OF_EVERY_PRCC) or (named and named[1] == output):
            notes.append(note)
    return notes
