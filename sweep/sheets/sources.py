"""Opens any source. Its contents tell its format, whatever its name ends in."""

import io
import os
from dataclasses import dataclass
from pathlib import Path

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
        return _from_file(content, source, expected, account)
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
    data = read_bytes(path, limits.TABLE_FILE_BYTES)
    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError("is an .xls workbook, or has a password. Save it as .xlsx without one, or as CSV.")
    if data.startswith(_ZIP_SIGNATURE):
        sheet = lay_out(workbook.rows(data, source.sheet, expected, account), expected, account)
        sheet.decimal = source.decimal
    else:
        _check_names_no_sheet(source)
        sheet = _from_text(data, source, expected, account)
    return stan.only_draws(sheet)


def _from_text(data: bytes, source: Source, expected: Expectation, account: Account) -> Sheet:
    encoding = source.encoding
    is_guessed = encoding is None and is_legacy(data)
    if is_guessed and (encoding := code_pages.showing(expected.labels, data)):
        account.remark(f"read as {encoding}, in which it has the model's labels")
        is_guessed = False
    text = decode(data, encoding)

    delimiter = delimited.find_delimiter(text, expected, source.decimal)
    sheet = None
    if len(text) >= long_text.LEAST_CHARACTERS:
        sheet = long_text.read(text, delimiter, expected, source.decimal, account)
    if sheet is None:
        rows = list(delimited.rows(io.StringIO(text), delimiter))
        sheet = lay_out(rows, expected, account, delimited.is_spaced(delimiter))
        sheet.decimal = source.decimal

    sheet.is_guessed_text = is_guessed
    if delimiter == ";" and delimiter in text:  # with one column, no semicolon hints at a decimal comma
        sheet.usual_decimal = ","
    return sheet
