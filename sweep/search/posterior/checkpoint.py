"""Keeps the state of one cell's chains among the shards of its run, so that a long fit resumes within the cell."""

import contextlib
import time
import zipfile
from pathlib import Path

import numpy as np

from sweep.base.files import replacing

from .chains import State

_EVERY_SECONDS = 5.0
# What NumPy raises for a file that is missing, cut short or garbled, and `State` for the fields of another release.
_UNUSABLE = (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile)


class Checkpoint:
    """It only saves time, so any trouble with the file means starting the cell again. Without a folder it does nothing.

    versions: of all that computes the draws. A state that others reached is not taken up.
    """

    def __init__(self, folder: Path | None, cell: int, versions: str) -> None:
        self._path = None if folder is None else folder / f"chains-{cell}.npz"
        self._versions = versions
        self._last_saved = time.monotonic()

    def load(self) -> State | None:
        if self._path is None:
            return None
        with contextlib.suppress(*_UNUSABLE), self._path.open("rb") as file, np.load(file) as stored:
            fields = {name: values if values.ndim else values.item() for name, values in stored.items()}
            if fields.pop("versions") == self._versions:
                return State(**fields)
        return None

    def save_if_due(self, state: State) -> None:
        if self._path is None or time.monotonic() - self._last_saved < _EVERY_SECONDS:
            return
        with contextlib.suppress(OSError), replacing(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, versions=self._versions, **vars(state))
        self._last_saved = time.monotonic()

    def remove(self) -> None:
        if self._path is not None:
            with contextlib.suppress(OSError):
                self._path.unlink()
