"""Reading text as people really save it, and writing files that appear whole or not at all."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import platforms
from .errors import InputError
from .limits import MIB

# Python's "surrogateescape" puts these in place of bytes that are not UTF-8.
_UNDECODED = re.compile("[\udc80-\udcff]+")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 4096  # of a file, from which its encoding is judged
_PADDING = "\0\x1a"  # what old programs leave at a file's end: zeros, and the end-of-file mark of DOS


def locate(file: str, folder: Path) -> Path:
    """A path as written in an experiment, perhaps on Windows."""
    return folder / os.path.expanduser(file.strip().replace("\\", "/"))


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a regular file of at most `limit` bytes. A pipe or a device could be read for ever."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a regular file. Give the path of a file.")
        size = path.stat().st_size
        if size > limit:
            raise InputError(
                f"is {size / MIB:,.0f} MiB, over the size limit of {limit // MIB} MiB. Use a smaller file."
            )
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:  # a ValueError is for a path with a zero byte in it
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot be read: {cause}. Check the path.") from None


def is_legacy(data: bytes) -> bool:
    """Whether `decode` has to guess the code page."""
    if 0 in data[:_HEAD_BYTES]:  # UTF-16 or UTF-32
        return False
    return not data.isascii() and _as_utf8(data) is None


def _as_utf8(data: bytes) -> str | None:
    try:
        return data.decode("utf-8")
    except UnicodeError:
        return None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends. Bytes that are not Unicode are read as Windows-1252."""
    if encoding is None:
        encoding = _wide_encoding(data)
    if encoding is None:
        text = _as_utf8(data) or _UNDECODED.sub(_as_western, data.decode("utf-8", "surrogateescape"))
    else:
        text = _decode_as(data, encoding)
    if "\0" in text.rstrip("\0"):
        raise InputError("is not a text file. Save it as plain text; from a spreadsheet, as CSV.")
    if "\r\r" in text:
        text = re.sub(r"\r+\n", "\n", text)
    text = text.replace("\r\n", "\n").replace("\r", "\n")  # far quicker than a pattern, in a long table
    return text.lstrip("\ufeff").rstrip(_PADDING)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the data begin with its mark or look like it; otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of a Latin letter or a digit is zero.
    head = data[:_HEAD_BYTES]
    if head.count(0) <= len(head) // 4:
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    if zeros_come_second:
        return "utf-16-le"
    return "utf-16-be"


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'cannot be read as "{encoding}", which is no known encoding. Try "utf-8".') from None
    except UnicodeError:
        raise InputError(f"is not valid {encoding} text. Save it again as UTF-8.") from None


def _as_western(undecoded: re.Match[str]) -> str:
    original_bytes = undecoded[0].encode("utf-8", "surrogateescape")
    return original_bytes.decode("cp1252", "replace")


def flush_to_disk(path: Path) -> None:
    """Returns when the file's contents would survive a power cut."""
    descriptor = platforms.open_for_flushing(path)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def temporary_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.tmp"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` in one step if all goes well."""
    temporary = temporary_name(path.parent)
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Refuse an output path that could not be written, leaving nothing behind."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device, not a file. Give a file name with -o.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        probe = temporary_name(folder)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place with -o.") from None
