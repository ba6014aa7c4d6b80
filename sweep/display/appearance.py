"""The options that say how a picture looks, as against what it shows. They are checked before anything is read."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from sweep.base.errors import InputError, place
from sweep.base.names import quoted
from sweep.experiment.numbers import is_list, number

from .labels import plain

SizeLike = str | Sequence[float]
LimitsLike = str | Sequence[float | None]

DEFAULT_DPI = 300
MM_PER_INCH = 25.4
_DEFAULT_WIDTH = 170 / MM_PER_INCH  # two columns of a journal
_PER_INCH = {"mm": MM_PER_INCH, "cm": MM_PER_INCH / 10, "in": 1}
_SIZE = re.compile(r"([\d.]+) *(mm|cm|in)? *(?:[x×] *([\d.]+) *(mm|cm|in)?)?")
_SIDES = (1, 50)  # the least and the most inches
_DPIS = (30, 2400)
_MOST_PIXELS = 200_000_000  # which take 800 MB while they are drawn


class Size(NamedTuple):
    """In inches. Without a height, the picture is as high as it needs."""

    width: float
    height: float | None

    def __str__(self) -> str:
        sides = [f"{side * MM_PER_INCH:.0f}" for side in self if side is not None]
        return "x".join(sides) + "mm"


class Limits(NamedTuple):
    """The range of the output. An end that is None follows the values."""

    low: float | None = None
    high: float | None = None

    @property
    def are_given(self) -> bool:
        return self != (None, None)

    def applied_to(self, least: float, most: float) -> tuple[float, float]:
        """The range for values that run from `least` to `most`."""
        low = least if self.low is None else self.low
        high = most if self.high is None else self.high
        if self.are_given and low >= high:
            raise InputError(
                f"--limits leaves nothing to draw: the picture runs from {least:g} to {most:g}. Give both ends."
            )
        return low, high


class Appearance(NamedTuple):
    """The texts are ready for Matplotlib, and None where the picture's own are wanted."""

    size: Size
    dpi: float
    limits: Limits
    title: str | None
    xlabel: str | None
    ylabel: str | None
    colorlabel: str | None


def appearance_from(
    size: SizeLike | None, dpi: float | None, limits: LimitsLike | None, log: bool, *texts: str | None
) -> Appearance:
    """texts: the title, and the labels of the two axes and of the colour bar."""
    inches = _size_from(size)
    escaped = []
    for name, text in zip(("title", "xlabel", "ylabel", "colorlabel"), texts, strict=True):
        if text is not None and not isinstance(text, str):
            raise InputError(f'{name} must be text. Put it in quotes, or give "" for none.')
        escaped.append(None if text is None else plain(text))
    return Appearance(inches, _dpi_from(dpi, inches), _limits_from(limits, log), *escaped)


def _size_from(written: SizeLike | None) -> Size:
    if written is None:
        return Size(_DEFAULT_WIDTH, None)
    with place("--size"):
        if isinstance(written, str):
            size = _size_in_text(written)
        elif is_list(written) and len(written) == 2:
            size = Size(*map(number, written))
        else:
            raise InputError('must be text such as "85x60mm", or a pair of inches such as (3.5, 2.6).')
        for side in size:
            if side is not None and not _SIDES[0] <= side <= _SIDES[1]:
                raise InputError(
                    f"has a side of {side:.3g} inches ({side * MM_PER_INCH:.0f} mm). Give sides of {_SIDES[0]} to"
                    f" {_SIDES[1]} inches, such as 85x60mm or 3.5x2.6in."
                )
    return size


def _size_in_text(written: str) -> Size:
    match = _SIZE.fullmatch(written.strip().lower())
    if match is None or not (match[2] or match[4]):
        raise InputError(
            f"{quoted(written)} is not a size with a unit (mm, cm or in). Write the width and the height, as in 85x60mm"
            " or 3.5x2.6in, or the width alone, as in 85mm."
        )
    width, width_unit, height, height_unit = match.groups()
    inches_high = None if height is None else number(height) / _PER_INCH[height_unit or width_unit]
    return Size(number(width) / _PER_INCH[width_unit or height_unit], inches_high)


def _dpi_from(written: float | None, size: Size) -> float:
    if written is None:
        written = DEFAULT_DPI
    with place("--dpi"):
        dpi = number(written)
        most = min(_DPIS[1], math.isqrt(int(_MOST_PIXELS / size.width / (size.height or size.width))))
        if not _DPIS[0] <= dpi <= most:
            raise InputError(
                f"is {dpi:g}. At this size, give {_DPIS[0]} to {most} dots per inch; journals ask for 300 or 600."
            )
    return dpi


def _limits_from(written: LimitsLike | None, is_logarithmic: bool) -> Limits:
    if written is None:
        return Limits()
    with place("--limits"):
        ends = written
        if isinstance(written, str):
            ends = [end.strip() or None for end in written.split(":")]  # type: ignore[misc]
        if not is_list(ends) or len(ends) != 2:
            raise InputError("must be LOW:HIGH, or in Python a pair. Write, for example, 0:5000, or 0: to fix one end.")
        low, high = (None if end is None else number(end) for end in ends)
        if low is not None and high is not None and low >= high:
            raise InputError(f"runs from {low:g} to {high:g}. Give the lower end first, and a higher one after it.")
        if is_logarithmic and any(end is not None and end <= 0 for end in (low, high)):
            raise InputError("must be above 0 on a logarithmic scale. Raise them, or leave out --log.")
    return Limits(low, high)
