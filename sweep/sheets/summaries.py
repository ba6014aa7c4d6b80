"""Rows that sum up the others, such as a total or what pandas's `describe` gives. They are no data.

They stand last, or before a gap where a further block begins. Their words may label a scenario too, as "total" does a
lockdown, so a row is passed over only where more than its label shows what it is.
"""

import re

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .cells import is_value, parse_cell
from .labels import numbering
from .sheet import Column, Sheet

_TOTAL = re.compile(r"(?:(?:sub|grand )?totals?|sum):?", re.IGNORECASE)
_NO_SET = re.compile(r"(?:average|count|sd|std|std?\.? ?dev\.?|standard (?:deviation|error)|variance):?", re.IGNORECASE)
_CENTRE = re.compile(r"(?:mean|median|avg):?", re.IGNORECASE)
_QUANTILE = re.compile(r"(?:min|max)(?:imum|\.)?:?|[\d.,]+ ?%|(?:1st|3rd) qu\.|q[\d.]+", re.IGNORECASE)
_TELLING_ROWS = 1000
_ROUNDING = 0.005  # of a total that is printed with three digits


def without_summaries(sheet: Sheet, position: int) -> Sheet:
    """The sheet without those whose word stands in a column of numbers or dates, which is at that position."""
    column = sheet.columns[position]
    rows = _summary_rows(sheet, column)
    if not rows:
        return sheet
    others = _other_labels(column, rows)
    if others and all(is_value(cell) and not cell.endswith("%") for cell in others):
        return _without(sheet, column, rows)
    return sheet


def without_labelled_summaries(sheet: Sheet, labels: Column, values: list[Column]) -> Sheet:
    """The sheet without totals that do add up the values above them. Refuses any other row that seems a summary."""
    rows = _summary_rows(sheet, labels)
    if not rows:
        return sheet
    cells = labels.text()
    others = _other_labels(labels, rows)
    are_draws = len(others) > 1 and numbering(others) is not None  # as "draw 1" and "draw 2" are

    totals = []
    for row in rows:
        label = cells[row]
        if _TOTAL.fullmatch(label) and all(_adds_up(column, row, sheet) for column in values):
            totals.append(row)
        elif _TOTAL.fullmatch(label) or _NO_SET.fullmatch(label) or (are_draws and _CENTRE.fullmatch(label)):
            raise InputError(
                f"row {sheet.lines[row]} is labelled {quoted(label)}, like a summary of other rows. Give the parameter"
                " sets themselves: delete the row, or rename it."
            )
    return _without(sheet, labels, totals) if totals else sheet


def _summary_rows(sheet: Sheet, column: Column) -> list[int]:
    """Those at the end of each block that have such a word. Quantiles alone are taken for scenarios."""
    cells = column.cells
    if isinstance(cells, np.ndarray) or not cells:
        return []
    gaps = np.diff(sheet.lines)
    before_gaps = np.flatnonzero(gaps > gaps.min(initial=sheet.lines[-1])).tolist()
    rows: list[int] = []
    first = 0
    for last in [*before_gaps, len(cells) - 1]:
        above = last
        while above >= first and (_is_statistic(cells[above]) or _QUANTILE.fullmatch(cells[above])):
            above -= 1
        if any(map(_is_statistic, cells[above + 1 : last + 1])):
            rows += range(above + 1, last + 1)
        first = last + 1
    return rows


def _is_statistic(cell: str) -> bool:
    return any(words.fullmatch(cell) for words in (_TOTAL, _NO_SET, _CENTRE))


def _other_labels(column: Column, rows: list[int]) -> list[str]:
    left_out = set(rows)
    return [cell for row, cell in enumerate(column.text(_TELLING_ROWS)) if row not in left_out]


def _adds_up(column: Column, row: int, sheet: Sheet) -> bool:
    """Whether that row holds the sum of several above it."""
    decimal = sheet.decimal or sheet.proved_decimal([column]) or sheet.usual_decimal
    *above, total = np.array([parse_cell(cell, decimal) for cell in column.text(row + 1)], float)
    return bool(np.count_nonzero(above) > 1 and np.isclose(sum(above), total, rtol=_ROUNDING, atol=0))


def _without(sheet: Sheet, column: Column, rows: list[int]) -> Sheet:
    cells = column.text()
    sheet.account.skip_named([cells[row] for row in rows], "summary row")
    is_kept = np.ones(len(cells), bool)
    is_kept[rows] = False
    return sheet.only(is_kept)
