"""The text in pictures: names as a paper would print them, with their meanings and units."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import xarray

from .coordinates import ROW, date_labels, has_row_labels, holds_numbers, tick_labels

_USUAL_DIGITS = 4
_ALL_DIGITS = 17  # which tell any two floats apart
_GREEK_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
    " omega"
)
_ABBREVIATIONS = {"eps": "epsilon"}
_UNICODE_SPELLINGS = {"lambda": "lamda"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN_SIZES = (1e-4, 1e6)  # ticks between these are written without a power of ten
_TICK_DIGITS = 13  # beyond which a tick's value is round-off
_NAME = re.compile(
    r"""
    (?P<stem> [A-Za-z]+? )
    (?: _? (?P<digits> \d+ ) )?
    (?P<rest> _\w+ | \[.* )?    # a further word, or the labels of an element
    """,
    re.VERBOSE,
)


def plain(text: object) -> str:
    """The text with its dollar signs escaped. Matplotlib would read what stands between two as a formula."""
    return str(text).replace("$", r"\$")


def as_typed(text: str) -> str:
    """The reverse of `plain`."""
    return text.replace(r"\$", "$")


def symbol(name: object) -> str:
    """A name in mathematical form: beta as β, eps_1 as ε₁, R0 as R₀."""
    match = _NAME.fullmatch(str(name))
    if match is None:
        return plain(name)
    parts = match.groupdict(default="")
    subscript = parts["digits"].translate(_SUBSCRIPTS)
    return plain(_as_greek(parts["stem"]) + subscript + parts["rest"])


def _as_greek(word: str) -> str:
    """The Greek letter that the word spells out, or else the word."""
    letter = _ABBREVIATIONS.get(word.lower(), word.lower())
    if letter not in _GREEK_LETTERS.split():
        return word
    case = "CAPITAL" if word[0].isupper() else "SMALL"
    spelling = _UNICODE_SPELLINGS.get(letter, letter)
    return unicodedata.lookup(f"GREEK {case} LETTER {spelling}")


def with_unit(text: str, variable: xarray.DataArray) -> str:
    """The text and the variable's unit, unless that is a pure number."""
    unit = variable.attrs.get("units", "1")
    if unit in ("1", ""):
        return text
    return f"{text} [{plain(unit)}]"


def long_name(variable: xarray.DataArray) -> str:
    described = variable.attrs.get("long_name", variable.name)
    return plain(described).replace("R0", "R₀")


def output_label(variable: xarray.DataArray) -> str:
    """Such as "peak of I [people]"."""
    text = long_name(variable)
    if variable.attrs.get("sweep_kind") == "R0":
        text += " R₀"
    return with_unit(text, variable)


def axis_label(coordinate: xarray.DataArray) -> str:
    """Such as "transmission rate, β [1/day]", or the symbol alone if the model gives no description."""
    text = symbol(coordinate.name)
    described = long_name(coordinate)
    if described != coordinate.name:
        text = f"{described}, {text}"
    return text if date_labels(coordinate) else with_unit(text, coordinate)


def digits_to_differ(values: Iterable[float], least: int = _USUAL_DIGITS) -> int:
    """How many significant digits it takes for different numbers to look different."""
    different = set(values)
    for digits in range(least, _ALL_DIGITS):
        if len({f"{value:.{digits}g}" for value in different}) == len(different):
            return digits
    return _ALL_DIGITS


def value_labels(dim: Hashable, values: Sequence[str | float]) -> list[str]:
    """`value_label` for each, with enough digits to tell them apart."""
    digits = digits_to_differ(value for value in values if not isinstance(value, str))
    return [value_label(dim, value, digits) for value in values]


def value_label(dim: Hashable, value: str | float, digits: int = _USUAL_DIGITS) -> str:
    """One value of a coordinate: "β = 0.3" for a number, and a label by itself."""
    if not isinstance(value, str):
        return f"{symbol(dim)} = {value:.{digits}g}"
    if dim in ("parameter", "factor"):
        return symbol(value)
    return plain(value)


def position_labels(cube: xarray.Dataset | xarray.DataArray, dim: str) -> list[str]:
    """For each position along `dim`, a text that can stand alone as a title: "β = 0.3", "masks" or "age 0-19"."""
    texts = date_labels(cube[dim]) or tick_labels(cube, dim)
    if holds_numbers(cube[dim]) and not (dim == ROW and has_row_labels(cube)):
        return [f"{symbol(dim)} = {text}" for text in texts]
    if any(character.isalpha() for text in texts for character in text):
        return [value_label(dim, text) for text in texts]
    return [f"{symbol(dim)} {plain(text)}" for text in texts]


def numbers(values: Sequence[float], is_evenly_spaced: bool = False) -> list[str]:
    """The labels of ticks, each exact and complete in itself: 0.25, 20,000 or 2×10⁻⁶."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes:
        return [f"{value:zg}" for value in values]
    largest = max(sizes)
    if is_evenly_spaced:
        values = [round(value, _TICK_DIGITS - math.ceil(math.log10(largest))) for value in values]
    smallest = largest if is_evenly_spaced else min(sizes)

    if _PLAIN_SIZES[0] <= smallest and largest <= _PLAIN_SIZES[1]:
        decimals = [max(0, len(digits) - 1 - power) for digits, power in map(_digits_and_power, values)]
        if is_evenly_spaced:
            decimals = [max(decimals)] * len(values)
        comma = "," if largest >= 10_000 else ""
        texts = [f"{value:z{comma}.{count}f}" for value, count in zip(values, decimals, strict=True)]
    else:
        texts = [_with_power_of_ten(value) for value in values]
    return [text.replace("-", "−") for text in texts]


def _digits_and_power(value: float) -> tuple[str, int]:
    """("25", -3) for ±0.0025."""
    mantissa, _, power = f"{abs(value):.{_TICK_DIGITS - 1}e}".partition("e")
    return mantissa.replace(".", "").rstrip("0"), int(power or 0)


def _with_power_of_ten(value: float) -> str:
    digits, power = _digits_and_power(value)
    if not digits:
        return "0"
    sign = "-" if value < 0 else ""
    factor = "" if digits == "1" else f"{digits[0]}.{digits[1:]}".rstrip(".") + "×"
    return f"{sign}{factor}10{str(power).translate(_SUPERSCRIPTS)}"
