"""Numbers, shares and names as the findings write them."""

from collections.abc import Sequence

import numpy as np
import xarray

from sweep.base.names import counted

from .fields import Field

_DIGITS = 3
_MOST_DIGITS = 12
_MOST_NAMED = 8
_WRITTEN_OUT_BELOW = 1e12


def number(value: float, digits: int = _DIGITS) -> str:
    """To so many digits, but with all those before the decimal point, as in 12,345."""
    if 10**digits - 0.5 <= abs(value) < _WRITTEN_OUT_BELOW:
        return f"{value:,.0f}"
    return f"{value:z.{digits}g}"


def digits_apart(low: float, high: float) -> int:
    """The fewest digits, from the usual number on, with which the two do not look the same."""
    for digits in range(_DIGITS, _MOST_DIGITS):
        if number(low, digits) != number(high, digits):
            return digits
    return _DIGITS


def span(low: float, high: float) -> str:
    digits = digits_apart(low, high)
    return f"{number(low, digits)} to {number(high, digits)}"


def between(low: float, high: float) -> str:
    """Such as "from 0.2 to 0.9", or one number if the two look the same."""
    return number(low) if number(low) == number(high) else f"from {span(low, high)}"


def unit(variable: xarray.DataArray) -> str:
    """What follows a value of this variable: a blank and its unit, or nothing for a pure number."""
    name = str(variable.attrs.get("units", "1"))
    if name in ("1", "count", ""):
        return ""
    if name in ("hour", "day", "week", "month", "year"):
        return f" {name}s"
    if name.startswith("1/"):
        return f" per {name.removeprefix('1/')}"
    return f" {name}"


def percent(share: float) -> str:
    """It is never rounded to 0% or 100%, which would claim that there is no exception."""
    if 0 < share < 0.01:
        return "under 1%"
    if 0.99 < share < 1:
        return "over 99%"
    return f"{share:.0%}"


def part_of(count: int, total: int, noun: str) -> str:
    """Such as "3 of the 12 cells (25%)"."""
    if total == 1:
        return f"the one {noun}" if count else f"no {noun}"
    if count == total:
        return f"all {counted(total, noun)}"
    if count == 0:
        return f"none of the {counted(total, noun)}"
    return f"{count:,} of the {counted(total, noun)} ({percent(count / total)})"


def having_value(field: Field) -> str:
    """What follows a count of the field's cells, if they are not all the cube's."""
    if field.is_thinned:
        return " that were read and have a value" if np.isnan(field.values).any() else " that were read"
    return " with a value" if np.isnan(field.values).any() and field.noun != "value" else ""


def joined(texts: Sequence[str], conjunction: str = "and") -> str:
    """Such as "a, b and c". The end of a long list is counted."""
    if len(texts) > _MOST_NAMED + 1:
        texts = [*texts[:_MOST_NAMED], f"{len(texts) - _MOST_NAMED:,} more"]
    if len(texts) == 1:
        return texts[0]
    return f"{', '.join(texts[:-1])} {conjunction} {texts[-1]}"


def all_but(field: Field, *kept: str) -> str:
    """What is pooled if these dimensions are kept, such as "all runs and all values of beta"."""
    rest = [dim for dim in field.dims if dim not in (*kept, field.draws)]
    texts = [f"all {field.draws.replace('sample', 'run')}s"] if field.draws else []
    if rest:
        texts.append(f"all values of {joined(rest)}")
    return " and ".join(texts)


def explained(variable: xarray.DataArray) -> str:
    """Such as "beta (transmission rate)", or the name alone if there is no more to say."""
    meaning = str(variable.attrs.get("long_name", variable.name))
    if meaning == variable.name or variable.name in ("scenario", "row"):
        return str(variable.name)
    return f"{variable.name} ({meaning})"


def heading(variable: xarray.DataArray) -> str:
    """Such as "peak_I: peak of I (infectious)"."""
    meaning = variable.attrs.get("long_name", variable.name)
    return str(meaning) if f"{meaning} ".startswith(f"{variable.name} ") else f"{variable.name}: {meaning}"


def place(field: Field, flat_position: int) -> str:
    """Where one value lies, such as: beta = 0.3 and scenario “masks”."""
    phrases = []
    for dim, position in zip(field.dims, np.unravel_index(flat_position, field.values.shape), strict=True):
        if field.is_ordered(dim):
            phrases.append(f"{dim} = {number(field.data[dim].values[position], _DIGITS + 1)}")
        else:
            phrases.append(f"{dim} “{field.labels(dim)[position]}”")
    return joined(phrases)
