"""Where a picture, a report or a table goes. A file that this package did not make is never replaced unasked."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from sweep.base.errors import InputError
from sweep.base.files import check_writable, replacing

from .slices import CubeLike

MARK = "made by episweep"
_MARK_WITHIN = 2**26


def destination(
    cube: CubeLike, output: str | os.PathLike[str] | None, suffixes: tuple[str, ...], overwrite: bool
) -> Path:
    if output is None and not isinstance(cube, str | os.PathLike):
        raise InputError("A cube in memory has no place of its own. Give an output path.")
    path = Path(output) if output is not None else Path(os.fspath(cube)).with_suffix(suffixes[0])
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}. Give another name with -o.")
    check_writable(path)
    if not overwrite and path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if suffixes[0] == ".csv" or MARK.encode() not in file.read(_MARK_WITHIN):
                raise InputError(f"{path} exists already. Add --overwrite to replace it, or give another name with -o.")
    return path


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        yield temporary
