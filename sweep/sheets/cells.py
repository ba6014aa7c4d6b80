"""What one cell holds, as programs in different countries write it.

"1,234.5", "1.234,5", "1 234,5" and "1'234.5" are the same number, "12.5%" is 0.125 and "1/5" is 0.2. One cell cannot
always tell which mark is the decimal one, so that is an argument here. `Sheet` decides it from the whole file.
"""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable

from sweep.base.names import tidy

_DECIMAL = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_THOUSANDS_MARK = {".": ",", ",": "."}  # by the decimal mark
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_ONE_MARK_BEFORE_THREE_DIGITS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SEVERAL_NUMBERS = re.compile(r"[;|\t]|\.\d*,\d*\.")  # a quick sign of a row that was cut at the wrong delimiter
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[-+]\d+$)")
_DATE_PART = re.compile(r"0\d+")  # as in 03/04, which nobody writes for a quotient
_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", ".", "-", "–", "—", "?"})
_ODD_DIGIT = "No"  # Unicode's category of raised, lowered and circled digits, and of fractions such as ½

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LIKE_DATE = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?
    (?: \d{{1,4}} ([-/.]) \ ? \d\d? \1 \ ? \d{{1,4}}                    # 2020-03-01, 1/3/20, 1. 3. 2020
      | \d{{4}}年\d\d?月\d\d?日
      | \d{{1,4}}(?:st|nd|rd|th)? [-/., ]* {_MONTH} [-/., ]* \d{{1,4}}  # 1 March 2020, 01MAR2020
      | {_MONTH} [-/., ]+ (?:\d\d?(?:st|nd|rd|th)? [-/., ]+)? \d{{2,4}} # March 1, 2020; March 2020
      | (?:1[89]|20)\d\d (?:-\d\d|-?W\d\d?)                             # a month or a week
    )
    (?:[T, ]+\d\d?:\d\d.*)?
    """,
    re.IGNORECASE | re.VERBOSE,
)


class Stored(str):
    """A number that a workbook or a DataFrame holds as such, so that no decimal mark is in doubt."""

    value: float

    @classmethod
    def of(cls, value: float, suffix: str = "") -> "Stored":
        cell = cls(repr(value).removesuffix(".0") + suffix)
        cell.value = value
        return cell


def cleaned(text: str) -> str:
    """The text of a cell without stray spaces, invisible characters and look-alikes."""
    if text.isascii():
        return text.strip()  # `tidy` is slow, and would find nothing more
    plain = tidy(text)
    has_odd_digit = any(unicodedata.category(character) == _ODD_DIGIT for character in text)
    if has_odd_digit and not plain[:1].isalpha():
        return text.strip()  # or else 0.3¹, which has a footnote, would become 0.31
    return plain


def words(heading: str) -> list[str]:
    """In lower case, whether spaces, marks or capitals part them. A word keeps one digit at its end, as "Var1" does."""
    return re.findall(r"[^\W\d_]+\d?", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def as_cell(value: object) -> str:
    """A value from a workbook or from Python as the text of a cell."""
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value)
    if isinstance(value, numbers.Real):
        return Stored.of(float(value)) if math.isfinite(value) else str(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return cleaned(value.decode("utf-8", "replace"))
    return cleaned(str(value))


def parse_cell(cell: str, decimal: str) -> float | None:
    """The cell's finite number with that decimal mark, or None if it holds none."""
    if isinstance(cell, Stored):
        return cell.value
    value = _quotient(cell, decimal) if "/" in cell else _number(cell, decimal)
    if value is None or not math.isfinite(value):
        return None
    return value


def _bare(cell: str) -> str:
    """The cell without what is no part of its digits, sign and marks."""
    text = cell.replace("−", "-")
    text = text.removeprefix("'")  # which makes a spreadsheet keep a number as text
    text = text.removesuffix("%").strip()
    return _SPACE_BETWEEN_THOUSANDS.sub("", text)


def _number(cell: str, decimal: str) -> float | None:
    text = _FORTRAN_EXPONENT.sub("e", _bare(cell))
    thousands = _THOUSANDS_MARK[decimal]
    if thousands in text:
        in_groups_of_three = rf"[-+]?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d*)?"
        if not re.fullmatch(in_groups_of_three, text):
            return None
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    if not _DECIMAL.fullmatch(text):
        return None

    if cell.endswith("%"):
        if "e" in text.lower():
            return None
        text += "e-2"  # a division by 100 would round a second time
    return float(text)


def _quotient(cell: str, decimal: str) -> float | None:
    """Of 1/5 or 1/(365*74). With a second slash it is a date."""
    above, _, below = (part.strip() for part in cell.partition("/"))
    parts = [above, below]
    if below.startswith("(") and below.endswith(")"):
        parts = [above, *below[1:-1].split("*")]

    factors = []
    for part in parts:
        factor = _number(part.strip(), decimal)
        if factor is None or "%" in part or _DATE_PART.fullmatch(part):
            return None
        factors.append(factor)
    divisor = math.prod(factors[1:])
    return factors[0] / divisor if divisor else None


def possible_marks(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [mark for mark in _THOUSANDS_MARK if parse_cell(cell, mark) is not None]


def is_plain(cell: str, decimal: str = ".") -> bool:
    """Whether it is a number with nothing but digits, that mark, signs and an exponent."""
    return _THOUSANDS_MARK[decimal] not in cell and _DECIMAL.fullmatch(cell.replace(",", ".")) is not None


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    if _DECIMAL.fullmatch(cell):
        return True
    if not cell or cell[0].isalpha() or _SEVERAL_NUMBERS.search(cell):
        return False
    return bool(possible_marks(cell))


def has_number(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def is_like_date(cell: str) -> bool:
    """Whether it has the shape of a date. `dates.py` says whether it is one, and which."""
    return _LIKE_DATE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether it holds a number or a date, as the cells of a title or a header do not."""
    return is_number(cell) or is_like_date(cell)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_ambiguous(cell: str) -> bool:
    """Whether the two decimal marks make different numbers of it, as of "1,250" or "1/1,250"."""
    if isinstance(cell, Stored):
        return False
    return any(_ONE_MARK_BEFORE_THREE_DIGITS.fullmatch(_bare(part)) for part in cell.split("/"))
