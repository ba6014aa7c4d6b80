"""Opens any source. Its contents tell its format, whatever its name ends in."""

import gzip
import io
import mmap
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.files import decode, is_legacy, read_bytes

from . import code_pages, delimited, frames, long_text, stan, variables, workbook
from .account import Account
from .header import Expectation
from .layout import lay_out
from .sheet import Sheet
from .variables import Variables

_ZIP_SIGNATURE = b"PK\x03\x04"  # an .xlsx file is such an archive
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_OTHER_COMPRESSION = re.compile(rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd")  # how bzip2, xz and Zstandard begin
_SIGNATURE_BYTES = 10
_QUOTED_ROW_NUMBER = re.compile(r'^"\d+(?:\.\d+)?"[ \t,;](?:.*[ \t,;])?-?\d', re.MULTILINE)
_BEYOND_ASCII = 128
_HEAD_LINES = 2000
_HEAD_BYTES = 4 * limits.MIB


@dataclass(frozen=True)
class Source:
    """A file's path, or an object from pandas or xarray. The rest is what the user has stated about it, if anything.

    column: the one with the values, or the variable.
    date_order: "dmy", "mdy" or "ymd".
    """

    content: object
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    column: str | None = None
    date_order: str | None = None


def read(source: Source, expected: Expectation, account: Account) -> Sheet | Variables:
    """What the source holds. Raises `InputError`, with a message that the source's name is to be put before."""
    content = source.content
    if isinstance(content, Path) and not _is_netcdf(content):
        return stan.only_draws(_from_file(content, source, expected, account))
    _check_names_no_sheet(source)
    if isinstance(content, Path):
        return variables.from_netcdf(content, account)
    if frames.is_xarray(content):
        return variables.from_xarray(content, account)
    sheet = frames.from_pandas(content, account)
    sheet.decimal = source.decimal
    return sheet


def _is_netcdf(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False  # `read_bytes` says what is wrong with it
    with path.open("rb") as file:
        return file.read(4) in variables.NETCDF_SIGNATURES


def _check_names_no_sheet(source: Source) -> None:
    if source.sheet is not None:
        raise InputError('is no workbook, and so has no sheets. Remove the key "sheet".')


def _from_file(path: Path, source: Source, expected: Expectation, account: Account) -> Sheet:
    with _contents(path) as data:
        if _OTHER_COMPRESSION.match(data[:_SIGNATURE_BYTES]):
            raise InputError("is compressed, and not by gzip. Unpack it first.")
        if data[:2] == _GZIP_SIGNATURE:
            _check_names_no_sheet(source)
            return _from_text(_unpacked(data[:]), None, source, expected, account)
        if data[:4] == _OLD_OFFICE_SIGNATURE:
            raise InputError("is an .xls workbook, or has a password. Save it as .xlsx without one, or as CSV.")
        if data[:4] == _ZIP_SIGNATURE:
            sheet = lay_out(workbook.rows(data[:], source.sheet, expected, account), expected, account)
            sheet.decimal = source.decimal
            return sheet
        _check_names_no_sheet(source)
        return _from_text(data, path, source, expected, account)


def _unpacked(packed: bytes) -> bytes:
    """No more is unpacked than the limit allows, however small the file is."""
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            data = file.read(limits.TABLE_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("is compressed by gzip, but is damaged or incomplete. Copy it again.") from None
    if len(data) > limits.TABLE_FILE_BYTES:
        limit = limits.TABLE_FILE_BYTES // limits.MIB
        raise InputError(f"unpacks to more than the size limit of {limit} MiB. Use a smaller file.")
    return data


@contextmanager
def _contents(path: Path) -> Iterator[long_text.Data]:
    """A long file is mapped into memory, since a copy would take as long as pandas takes to parse it."""
    with ExitStack() as stack:
        data = None
        with suppress(OSError, ValueError):  # `read_bytes` then does without, or says what is wrong
            if path.is_file() and long_text.LEAST_BYTES <= path.stat().st_size <= limits.TABLE_FILE_BYTES:
                file = stack.enter_context(path.open("rb"))
                data = stack.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        yield read_bytes(path, limits.TABLE_FILE_BYTES) if data is None else data


def _is_utf8(data: long_text.Data) -> bool:
    if data.find(b"\0") >= 0:  # UTF-16, or no text at all
        return False
    is_ascii = np.frombuffer(data, np.uint8).max(initial=0) < _BEYOND_ASCII
    return bool(is_ascii) or not is_legacy(data[:])


def _head(data: long_text.Data) -> str:
    """The first lines of UTF-8 data, in which the header is looked for."""
    end = 0
    for _ in range(_HEAD_LINES):
        end = data.find(b"\n", end) + 1 or len(data)
        if end == len(data) or end > _HEAD_BYTES:
            break
    return decode(data[:end], "utf-8")


def _from_text(
    data: long_text.Data, path: Path | None, source: Source, expected: Expectation, account: Account
) -> Sheet:
    encoding = source.encoding
    is_as_saved = encoding is None and _is_utf8(data)
    is_guessed = encoding is None and not is_as_saved and is_legacy(data[:])
    if is_guessed and (encoding := code_pages.showing(expected.labels, data[:])):
        account.remark(f"read as {encoding}, in which it has the model's labels")
        is_guessed = False
    if not is_as_saved:
        data = decode(data[:], encoding).encode("utf-8", "replace")

    head = _head(data)
    expected = replace(expected, has_quoted_row_numbers=_QUOTED_ROW_NUMBER.search(head) is not None)
    delimiter = delimited.find_delimiter(head, expected, source.decimal)
    sheet = None
    if len(data) >= long_text.LEAST_BYTES:
        sheet = long_text.read(data, path if is_as_saved else None, delimiter, expected, source.decimal, account)
    if sheet is None:
        rows = list(delimited.rows(io.StringIO(decode(data[:], "utf-8")), delimiter))
        sheet = lay_out(rows, expected, account, delimited.is_spaced(delimiter))
        sheet.decimal = source.decimal

    sheet.is_guessed_text = is_guessed
    if delimiter == ";" and delimiter in head:  # with one column, no semicolon hints at a decimal comma
        sheet.usual_decimal = ","
    return sheet
