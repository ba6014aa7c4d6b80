"""Reads an SBML file as a `System`. Importing this module needs no libsbml."""

import importlib.util
from pathlib import Path

from sweep.base.errors import InputError, place

from .system import System
from .xml_text import read_text


def read_system(path: Path) -> System:
    """Raises `InputError` for a file that is faulty, or that uses a part of SBML which cannot be solved here."""
    return read_with_text(path)[0]


def read_with_text(path: Path) -> tuple[System, str]:
    with place(str(path)):
        text = read_text(path)
        if importlib.util.find_spec("libsbml") is None:
            raise InputError('is read as SBML, which needs the extra "sbml". Run: pip install "episweep[sbml]".')
        from .assembling import system_of

        return system_of(text, path.stem), text
