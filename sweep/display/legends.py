"""A picture's one legend. It stands under the axes, where it can hide no data, in as few rows as will hold it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from .lettering import SHORTENED, Extent, Lettering
from .style import LegendEntry

# In font sizes.
_HANDLE_LENGTH = 1.8
_HANDLE_PAD = 0.5
_COLUMN_GAP = 1.2
_ROW_GAP = 0.25
_NARROWEST_TEXT = 7

_MOST_LINES = 3  # of an entry


class _Plan(NamedTuple):
    texts: list[str]
    columns: int
    extent: Extent
    is_shortened: bool = False


class FittedLegend:
    """If the caller removes or replaces the legend later, it stays so."""

    def __init__(self, ax: Axes, entries: Sequence[LegendEntry], title: str, lettering: Lettering) -> None:
        self._ax = ax
        self._handles = [entry.handle for entry in entries]
        self._labels = [lettering.legible(entry.label) for entry in entries]
        self._title = title
        self._lettering = lettering
        self._made = ax.get_legend()
        self._plan: _Plan | None = None

    @property
    def artist(self) -> Legend | None:
        is_ours = self._plan is not None and self._ax.get_legend() is self._made
        return self._made if is_ours else None

    def fit(self, room: Extent) -> list[str]:
        """Makes the legend, no wider than the room and if possible no higher. Returns what was lost."""
        if not self._labels or self._ax.get_legend() is not self._made:
            return []
        plan = self._best_plan(room)
        if plan != self._plan:
            self._make(plan, room.width)
        return [SHORTENED] if plan.is_shortened else []

    def _best_plan(self, room: Extent) -> _Plan:
        """The lowest that shows every label whole. If that is too high, the one that shortens them least."""
        size = self._lettering.small
        widths = {}  # of the text, by the number of columns
        for columns in range(1, len(self._labels) + 1):
            column = (room.width + size * _COLUMN_GAP) / columns
            width = column - size * (_COLUMN_GAP + _HANDLE_LENGTH + _HANDLE_PAD)
            if columns == 1 or width >= size * _NARROWEST_TEXT:
                widths[columns] = width

        whole = [self._measured(self._labels, columns) for columns in range(1, len(self._labels) + 1)]
        whole = [plan for plan in whole if plan.extent.width <= room.width]
        for columns, width in widths.items():
            if columns == 1 or self._lettering.widest_word(self._labels, size) <= width:
                whole.append(
                    self._measured([self._lettering.wrapped(text, width, size) for text in self._labels], columns)
                )
        plan = min(whole, key=lambda plan: (round(plan.extent.height / size), plan.columns))
        if plan.extent.height <= room.height:
            return plan

        for columns, width in widths.items():
            rows = -(-len(self._labels) // columns)
            lines = int(room.height / rows / (size * (1 + _ROW_GAP)))
            if lines >= 1 or columns == max(widths):
                fitted = self._lettering.fitted(self._labels, width, np.clip(lines, 1, _MOST_LINES), size)
                short = self._measured(fitted.texts, columns)._replace(is_shortened=fitted.is_shortened)
                return min(plan, short, key=lambda plan: plan.extent.height)
        return plan

    def _measured(self, texts: list[str], columns: int) -> _Plan:
        """Matplotlib fills the columns in turn, with the longer ones first."""
        size = self._lettering.small
        extents = np.array([self._lettering.extent(text, size) for text in texts])
        width = -size * _COLUMN_GAP
        height = 0.0
        for column in np.array_split(extents, columns):
            width += column[:, 0].max() + size * (_HANDLE_LENGTH + _HANDLE_PAD + _COLUMN_GAP)
            height = max(height, (column[:, 1] + size * _ROW_GAP).sum())
        return _Plan(texts, columns, Extent(width, height))

    def _make(self, plan: _Plan, width: float) -> None:
        size = self._lettering.small
        legend = self._ax.legend(
            self._handles,
            [" "] * len(self._handles),  # some versions of Matplotlib drop a label that begins with an underscore
            ncols=plan.columns,
            loc="upper center",
            fontsize=size,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handlelength=_HANDLE_LENGTH,
            handletextpad=_HANDLE_PAD,
            columnspacing=_COLUMN_GAP,
            labelspacing=_ROW_GAP,
            title=self._title,
        )
        self._lettering.write(legend.get_title(), self._lettering.wrapped(self._title, width, size), size)
        for artist, text in zip(legend.get_texts(), plan.texts, strict=True):
            self._lettering.write(artist, text, size)
        self._made = legend
        self._plan = plan
