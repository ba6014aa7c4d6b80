"""The rows of Stan's CSV files that are no draws from the posterior. Only the comments tell them apart.

CmdStan and RStan write their settings above the header. With `save_warmup`, the warm-up comes first, and "Adaptation
terminated" follows it unless adaptation was off. Variational inference begins with the approximation's mean.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError

from .sheet import Sheet

_END_OF_WARM_UP = re.compile(r"#\s*Adaptation terminated")
_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")
_WARM_UP_HEADING = re.compile(r"(?:is[_.])?(?:warm[-_. ]?up|burn[-_. ]?in|tune)(?:__)?", re.IGNORECASE)
_TRUE = ("1", "true")
_FALSE = ("0", "false")


def only_draws(sheet: Sheet) -> Sheet:
    """The sheet without them. Files that were joined are taken one by one. Any other sheet is returned as it is."""
    if not sheet.comments or not sheet.header_lines:
        return sheet
    is_warm_up = np.zeros(len(sheet.lines), bool)
    is_mean = np.zeros(len(sheet.lines), bool)
    for header, next_header in zip(sheet.header_lines, [*sheet.header_lines[1:], math.inf], strict=True):
        rows = np.flatnonzero((header < sheet.lines) & (sheet.lines < next_header))
        settings = _settings(sheet.comments, header)
        ends = [
            line for line, text in sheet.comments.items() if header < line < next_header and _END_OF_WARM_UP.match(text)
        ]
        is_warm_up[rows] = _warm_up(sheet.lines[rows], ends, settings)
        is_mean[rows[:1]] = settings.get("method") == "variational"

    is_draw = ~is_warm_up & ~is_mean
    if is_draw.all():
        return sheet
    if not is_draw.any():
        raise InputError("has only warm-up rows. Let the sampler finish.")
    sheet.account.skip(int(is_warm_up.sum()), "warm-up row")
    sheet.account.skip(int(is_mean.sum()), "variational mean")
    return sheet.only(is_draw)


def without_marked_warm_up(sheet: Sheet, is_parameter: Callable[[str], bool]) -> Sheet:
    """Other samplers have a column that says of each row whether it is warm-up."""
    for column in sheet.columns:
        if not _WARM_UP_HEADING.fullmatch(column.heading) or is_parameter(column.heading):
            continue
        marks = [cell.casefold() for cell in column.text()]
        if set(marks) <= {*_TRUE, *_FALSE}:
            is_warm_up = np.isin(marks, _TRUE)
            sheet.account.skip(int(is_warm_up.sum()), "warm-up row")
            others = [other for other in sheet.columns if other is not column]
            return replace(sheet, columns=others).only(~is_warm_up)
    return sheet


def _settings(comments: dict[int, str], header: int) -> dict[str, str]:
    """The last value of each above that line."""
    settings = {}
    for line, text in comments.items():
        if line < header and (found := _SETTING.match(text)):
            settings[found[1]] = found[2].casefold()
    return settings


def _warm_up(lines: np.ndarray, ends: list[int], settings: dict[str, str]) -> np.ndarray:
    """Whether each of the rows below one header is warm-up."""
    if len(ends) == 1:
        return lines < ends[0]

    count = _saved_warm_up(settings)
    is_warm_up = np.zeros(len(lines), bool)
    if not ends:
        is_warm_up[: count or 0] = True
        return is_warm_up
    # Several chains under one header: nothing marks where each begins.
    if count is None and (lines < ends[0]).any():
        count = int((lines < ends[0]).sum())
    for end in ends:
        beyond = int(np.searchsorted(lines, end))
        is_warm_up[max(beyond - (count or 0), 0) : beyond] = True
    return is_warm_up


def _saved_warm_up(settings: dict[str, str]) -> int | None:
    """The number of such rows in a chain, or None if the settings do not say."""
    if "save_warmup" not in settings:
        return None
    if settings["save_warmup"] not in _TRUE or settings.get("algorithm") == "fixed_param":
        return 0
    iterations = settings.get("num_warmup", settings.get("warmup", ""))
    thin = settings.get("thin", "1")
    if not iterations.isdecimal() or not thin.isdecimal():
        raise InputError(
            'was saved with its warm-up, but does not say where that ends. Restore the line "# Adaptation terminated".'
        )
    return math.ceil(int(iterations) / max(int(thin), 1))
