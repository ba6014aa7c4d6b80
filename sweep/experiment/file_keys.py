"""The keys by which an experiment names a file, and the opening of what they name. `sweep.sheets` reads it.

From Python, a DataFrame, a Series or a DataArray may stand for `file`, or for the whole table of keys.
"""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, model_validator

from sweep.base.errors import InputError, place
from sweep.base.files import locate
from sweep.base.names import quoted
from sweep.sheets.account import Account
from sweep.sheets.frames import is_labelled
from sweep.sheets.sources import Source

from .schema import DecimalMark, Keys


def _one_file(written: object) -> object:
    if written is None or isinstance(written, str) or is_labelled(written):
        return written
    raise InputError(f"is {quoted(written)}. Write it as text in quotes: the path of one file.")


def _some_files(written: object) -> list[object]:
    files = written if isinstance(written, list) else [written]
    if not files or any(file is None for file in files):
        raise InputError("is empty. Give the path of a file.")
    return [_one_file(file) for file in files]


def _sheet_name(written: object) -> object:
    """A sheet may be named 2020."""
    return str(written) if type(written) is int else written


File = Annotated[object, BeforeValidator(_one_file)]
Files = Annotated[list[object], BeforeValidator(_some_files)]


class FileKeys(Keys):
    """The base of every schema with a file. The keys but `file` are needed only where the contents leave a doubt."""

    file: File
    encoding: str | None = None
    decimal: DecimalMark | None = None
    sheet: Annotated[str | None, BeforeValidator(_sheet_name)] = None

    @model_validator(mode="before")
    @classmethod
    def _with_key_for_object(cls, entries: object) -> object:
        return {"file": entries} if is_labelled(entries) else entries


def is_source(written: object) -> bool:
    """Whether a value is a table of keys, or an object that stands for one."""
    return isinstance(written, dict) or is_labelled(written)


def source_name(file: object) -> str:
    """What messages and the summary call it."""
    return file if isinstance(file, str) else f"the {type(file).__name__}"


@contextmanager
def opened(
    file: object, keys: FileKeys, folder: Path, reading: list[str], notes: list[str]
) -> Iterator[tuple[Source, Account]]:
    """The source to read, and the account to keep of it. Errors get its name.

    The account is added to `reading`, and its doubts to `notes`.
    """
    stated = {key: getattr(keys, key, None) for key in ("encoding", "decimal", "sheet", "column", "date_order")}
    source = Source(locate(file, folder) if isinstance(file, str) else file, **stated)
    account = Account()
    with place(source_name(file)):
        yield source, account
    reading += [line for line in account.lines(source_name(file)) if line not in reading]
    for doubt in account.doubts:
        note = f"{source_name(file)}: {doubt}"
        if note not in notes:
            notes.append(note)


def expanded(files: list[object], folder: Path) -> list[object]:
    """With the files that match in place of a name such as "chain_*.csv", sorted by name."""
    found: list[object] = []
    for file in files:
        if isinstance(file, str) and "*" in file and not os.path.exists(locate(file, folder)):
            pattern = glob.escape(str(locate(file, Path()))).replace("[*]", "*")
            matching = sorted(glob.glob(pattern, root_dir=folder))
            if not matching:
                raise InputError(f"{file} matches no file. Check the path.")
            found += matching
        else:
            found.append(file)

    paths = [os.path.abspath(locate(file, folder)) for file in found if isinstance(file, str)]
    if len(set(paths)) < len(paths):
        raise InputError('names a file twice under "file". Give each once.')
    return found
