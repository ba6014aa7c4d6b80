"""Numbers as an experiment writes them: plain, in nested lists, or as a quotient in quotes such as "1/(365*74)".

Rates are usually given as one over a duration, and TOML has no arithmetic. Such text is parsed here, never evaluated.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Collection
from typing import TypeGuard

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import quoted, tidy

DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DIGITS = 14  # a float has nearly 16, and spacing an axis can spoil the last one or two
_LARGEST_EXACT_POWER = 22  # of ten, in a float. NumPy rounds by multiplying with such a power.
_OTHER_NUMBER = "No"  # Unicode's category of raised, lowered and circled digits
_DEEPEST_ARRAY = 8  # lists nested deeper than this are refused as no number

# For text that is no number: a pattern and its advice. The first that is found counts.
_REMEDIES = (
    (r"^[\d.]+ *%$", "Write a share as a number: 0.05 for 5%."),
    (r"^[\d.]+ *(day|week|month|year)s?$", "Write the number alone, in the model's unit of time."),
    (r"\.(csv|tsv|txt|xlsx|nc)$", 'To read an array from a file, write { file = "..." }.'),
    (r"^(seq|c|(np\.)?\w*(space|range))\(|\d:\d|\.\d+, *\d", "Several values go under [grid], as [0.1, 0.2, 0.5]."),
    (r"10 *(\^|\*\*|[⁻⁰¹²³⁴-⁹])", "Write a power of ten with e: 1e-3 for 10^-3."),
    (r"[⁰¹²³⁴-⁹]$", "Remove the raised digit if it marks a footnote, or else multiply it out."),
    (
        r"[\w)] *[-+*/^] *[\w(*]|^(exp|log|sqrt)\(",
        "Only * and / of numbers are read here. Put a formula under [derived].",
    ),
)
_LONGEST_SEARCHED = 200  # characters


class _Product:
    """Parses text by this grammar, and raises ValueError or IndexError for any other:

    product = factor, then any number of ("*" or "/") factor
    factor = number, or "(" product ")"
    """

    def __init__(self, text: str) -> None:
        tokens = re.findall(rf"{DECIMAL}|\S", text.replace("−", "-"))
        self._unread: list[str] = tokens[::-1]  # the next one last, for `pop`

    def value(self) -> float:
        result = self._product(depth=0)
        if self._unread:
            raise ValueError("something follows the product")
        return result

    def _product(self, depth: int) -> float:
        result = self._factor(depth)
        while self._unread and self._unread[-1] in ("*", "/"):
            operator = self._unread.pop()
            if operator == "*":
                result *= self._factor(depth)
            else:
                result /= self._factor(depth)
        return result

    def _factor(self, depth: int) -> float:
        token = self._unread.pop()
        if token != "(":
            return float(token)
        if depth > limits.NESTING:
            raise ValueError("too many brackets")
        inner = self._product(depth + 1)
        if self._unread.pop() != ")":
            raise ValueError("a bracket is not closed")
        return inner


def number(value: object) -> float:
    """The finite number that was written. Raises `InputError` for anything else, including true and false."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    try:
        result = _as_float(value)
    except (ValueError, IndexError, ArithmeticError):
        raise InputError(f"is {quoted(value)}, not a number. {_remedy(value)}") from None
    if not math.isfinite(result):
        raise InputError(f"is {quoted(value)}. Give a finite number.")
    return result


def _remedy(value: object) -> str:
    if isinstance(value, str):
        for pattern, advice in _REMEDIES:
            if re.search(pattern, value[:_LONGEST_SEARCHED].strip()):
                return advice
    return 'Write 0.25, 2.5e-1 or a plain quotient such as "1/4".'


def _as_float(value: object) -> float:
    if isinstance(value, str):
        if any(unicodedata.category(character) == _OTHER_NUMBER for character in value):
            raise ValueError("`tidy` would make 102 of 10²")
        return _Product(tidy(value)).value()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    raise ValueError("neither text nor a real number")


def is_list(value: object) -> TypeGuard[Collection[object]]:
    """Whether it holds several values in order. From Python, that may be a range or any library's array."""
    if isinstance(value, list | tuple | range):
        return True
    return np.ndim(value) > 0  # type: ignore[arg-type]  # NumPy takes any object, as having no dimension


def array(value: object, depth: int = 0) -> np.ndarray:
    """A number, or nested lists of them, as an array of finite floats."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and np.isfinite(value).all():
        return value.astype(float)  # integers or floats, which need no look one by one
    if not is_list(value) or depth > _DEEPEST_ARRAY:
        return np.asarray(number(value))

    rows = [array(item, depth + 1) for item in value]
    shapes = {row.shape for row in rows}
    if len(shapes) > 1:
        raise InputError("has rows of different lengths. Give a rectangular array.")
    return np.array(rows, float)


def rounded(values: np.ndarray) -> np.ndarray:
    """Evenly spaced values without the round-off of their making, so that `.sel(beta=0.3)` finds 0.3.

    All are rounded at the 14th digit of the largest, since their round-off is relative to that one.
    """
    largest = float(abs(values).max(initial=0))
    decimals = 0
    if largest:
        decimals = _DIGITS - 1 - math.floor(math.log10(largest))
    if abs(decimals) > _LARGEST_EXACT_POWER:
        return each_rounded(values)
    return values.round(decimals) + 0.0  # the addition turns -0.0 into 0.0


def each_rounded(values: np.ndarray) -> np.ndarray:
    """Each value rounded at its own 14th digit, for values of very different sizes."""
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.tolist()])
